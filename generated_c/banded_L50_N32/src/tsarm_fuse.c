/* N satellites into one measurement. The weighted mean with the summed weight gives the QP the
 * same minimiser, so the solver does not grow with N. */
#include "tsarm_internal.h"

void tsarm_mean(const double *value, const double *precision, int32_t count, int k,
                tsarm_fused_t *fused)
{
    double origin = 0.0, total = 0.0, sum = 0.0;
    for (int32_t n = 0; n < count; ++n) {
        if (!(precision[n] > 0.0)) continue;
        if (!(total > 0.0)) origin = value[n]; /* summing offsets keeps a large bias's digits */
        total += precision[n];
        sum += precision[n] * (value[n] - origin);
    }
    fused->z[k] = total > 0.0 ? origin + sum / total : 0.0;
    fused->precision[k] = total;
#if TSARM_UNFUSED
    for (int32_t n = 0; n < TSARM_MAX_SATELLITES; ++n) {
        const int used = n < count && precision[n] > 0.0;
        fused->offset[n][k] = used ? value[n] - fused->z[k] : 0.0;
        fused->share[n][k] = used ? precision[n] / total : (n == 0 && !(total > 0.0) ? 1.0 : 0.0);
    }
#endif
}

void tsarm_gather(const tsarm_epoch_t *epoch, int k, double *value, double *precision)
{
    for (int32_t n = 0; n < epoch->count; ++n) {
        const tsarm_residual_t *r = &epoch->residuals[n];
        value[n] = precision[n] = 0.0;
        if (k == BIAS || r->has_drift) {
            const double sigma = k == BIAS ? r->bias_sigma_m : r->drift_sigma_mps;
            value[n] = k == BIAS ? r->bias_m : r->drift_mps;
            precision[n] = 1.0 / (sigma * sigma);
        }
    }
}

void tsarm_fuse(const tsarm_epoch_t *epoch, tsarm_fused_t *fused)
{
    double value[TSARM_MAX_SATELLITES] = {0.0}, precision[TSARM_MAX_SATELLITES] = {0.0};
    for (int k = 0; k < 2; ++k) {
        tsarm_gather(epoch, k, value, precision);
        tsarm_mean(value, precision, epoch->count, k, fused);
    }
}
