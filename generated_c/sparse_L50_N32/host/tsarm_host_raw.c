#include "tsarm_host_raw.h"

int64_t tsarm_host_signs_size(void) { return (int64_t)sizeof(tsarm_signs_t); }

tsarm_status_t tsarm_host_find_motions(int64_t epochs, const int32_t *counts,
                                       const tsarm_residual_t *residuals, const uint8_t *systems,
                                       const double *toward_m, tsarm_motion_t *motions)
{
    int64_t first = 0;
    for (int64_t n = 0; n < epochs; first += counts[n++]) {
        const tsarm_epoch_t epoch = {
            .residuals = residuals + first, .systems = systems + first, .count = counts[n]};
        const tsarm_status_t status = tsarm_find_motion(&epoch, toward_m + 3 * first, &motions[n]);
        if (status != TSARM_OK) return status;
    }
    return TSARM_OK;
}
