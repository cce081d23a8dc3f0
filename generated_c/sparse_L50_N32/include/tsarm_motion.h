/* Tells when the satellites agree that the antenna is not at rest where it should be. Either it has
 * moved, or its position is wrong or spoofed. The epoch's residuals then give a wrong time, and the
 * tracker cannot tell, since it does not know where the satellites are.
 *
 * This header is the whole contract. C99 or C++; no heap, no stdio, no state.
 */
#ifndef TSARM_MOTION_H
#define TSARM_MOTION_H

#include "tsarm.h"

#ifdef __cplusplus
extern "C" {
#endif

/* BEGIN INTERFACE */

/* Each is 0 where it is not clear, which it never is with fewer than six satellites of one system,
 * and one more for each further system. */
typedef struct {
    double off_m;      /* how far the antenna is from its place; from 100 m on */
    double speed_mps;  /* how fast it moves; from 0.5 m/s on */
    double likely_mps; /* the speed on weaker evidence, which means something only if it lasts */
} tsarm_motion_t;

/* Reads the epoch's residuals, systems and count, which may be over TSARM_MAX_SATELLITES. toward_m
 * holds x, y and z for each residual in turn: the satellite's position less the antenna's. A
 * residual that tsarm_step would refuse is passed over, and so is one with no direction. Of three
 * systems, two that put the antenna at rest in its place outvote the third.
 *
 * If off_m or speed_mps is not 0, give tsarm_step the epoch with a count of 0.
 * Thread-safe. Fails with TSARM_ERROR_NULL, or TSARM_ERROR_SATELLITES for a negative count, and
 * then leaves `motion` as it was. */
tsarm_status_t tsarm_find_motion(const tsarm_epoch_t *epoch, const double *toward_m,
                                 tsarm_motion_t *motion);

/* END INTERFACE */

#ifdef __cplusplus
}
#endif

#endif
