/* N satellites into one measurement. The weighted mean with the summed weight gives the QP the
 * same minimiser, so the solver does not grow with N. */
#include "tsarm_internal.h"

void tsarm_mean(const double *value, const double *precision, int32_t count, int k,
                tsarm_fused_t *fused)
{
    double origin = 0.0, total = 0.0, sum = 0.0;
    for (int32_t n = 0; n < count; ++n) {
        if (!tsarm_positive(precision[n])) continue;
        if (!tsarm_positive(total))
            origin = value[n]; /* summing offsets keeps a large bias's digits */
        total += precision[n];
        sum += precision[n] * (value[n] - origin);
    }
    fused->z[k] = tsarm_positive(total) ? origin + tsarm_divide(sum, total) : 0.0;
    fused->precision[k] = total;
#if TSARM_UNFUSED
    for (int32_t n = 0; n < TSARM_MAX_SATELLITES; ++n) {
        const int used = n < count && tsarm_positive(precision[n]);
        fused->offset[n][k] = used ? value[n] - fused->z[k] : 0.0;
        fused->share[n][k] =
            used ? precision[n] / total : (n == 0 && !tsarm_positive(total) ? 1.0 : 0.0);
    }
#endif
}

int32_t tsarm_gather(const tsarm_epoch_t *epoch, int system, int k, double *value,
                     double *precision)
{
    int32_t count = 0;
    for (int32_t n = 0; n < epoch->count; ++n) {
        const tsarm_residual_t *r = &epoch->residuals[n];
        value[n] = precision[n] = 0.0;
        if ((epoch->systems ? epoch->systems[n] : TSARM_SYSTEM_GPS) != system) continue;
        count += 1;
        if (k == BIAS || r->has_drift) {
            const double sigma = k == BIAS ? r->bias_sigma_m : r->drift_sigma_mps;
            value[n] = k == BIAS ? r->bias_m : r->drift_mps;
            precision[n] = tsarm_inverse(tsarm_square(sigma));
        }
    }
    return count;
}

void tsarm_variances(const tsarm_fused_t *fused, double variance[2])
{
    for (int k = 0; k < 2; ++k)
        variance[k] = tsarm_positive(fused->precision[k]) ? tsarm_inverse(fused->precision[k])
                                                          : UNKNOWN_VARIANCE;
}

int32_t tsarm_fuse(const tsarm_epoch_t *epoch, tsarm_fused_t *fused)
{
    double value[TSARM_MAX_SATELLITES] = {0.0}, precision[TSARM_MAX_SATELLITES] = {0.0};
    int32_t count = 0;
    for (int k = 0; k < 2; ++k) {
        count = tsarm_gather(epoch, TSARM_SYSTEM_GPS, k, value, precision);
        tsarm_mean(value, precision, epoch->count, k, fused);
    }
    return count;
}
