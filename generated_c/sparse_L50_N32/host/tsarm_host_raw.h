/* What Python needs of the checks on raw measurements. It calls these only in the package's own
 * library, so they are no promise. */
#ifndef TSARM_HOST_RAW_H
#define TSARM_HOST_RAW_H

#include "tsarm_motion.h"
#include "tsarm_signs.h"

/* BEGIN INTERFACE */

int64_t tsarm_host_signs_size(void);

/* tsarm_find_motion for many epochs, whose satellites follow each other in the three arrays. */
tsarm_status_t tsarm_host_find_motions(int64_t epochs, const int32_t *counts,
                                       const tsarm_residual_t *residuals, const uint8_t *systems,
                                       const double *toward_m, tsarm_motion_t *motions);

/* END INTERFACE */

#endif
