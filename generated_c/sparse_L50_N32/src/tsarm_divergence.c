/* The steady rate at which some receivers' ranges diverge from their integrated Doppler.
 * tsarm.model.robust.divergence is the same in Python. */
#include "tsarm_robust.h"

TSARM_COMPACT double tsarm_divergence_error_mps(const tsarm_divergence_t *divergence)
{
    return tsarm_min(DIVERGENCE_ERROR_SIGMAS * tsarm_sqrt(divergence->covariance[2]),
                     DIVERGENCE_ERROR_LIMIT_MPS);
}

TSARM_COMPACT void tsarm_divergence_set(tsarm_divergence_t *divergence, double slope_mps)
{
    const double limit = tsarm_max(
        SIGNIFICANT_SIGMAS * SIGNIFICANT_SIGMAS * divergence->covariance[2], LEAST_MPS * LEAST_MPS);
    divergence->slope_mps = slope_mps;
    divergence->applied_mps = tsarm_square(slope_mps) > limit ? slope_mps : 0.0;
}

void tsarm_divergence_learn(tsarm_divergence_t *divergence, const tsarm_fused_t *fused,
                            const double variance[2], double dt_s, double clock_variance,
                            int trusted)
{
    const double noise = RANGE_CORRELATION_EPOCHS * variance[BIAS];
    const int has_doppler = tsarm_positive(fused->precision[DRIFT]);
    double *p = divergence->covariance;

    if (trusted && has_doppler && divergence->has_doppler) {
        const double level =
            divergence->level_m +
            dt_s * (divergence->slope_mps + 0.5 * (fused->z[DRIFT] + divergence->doppler_mps));
        const double cross = p[1] + dt_s * p[2];
        const double own = p[0] + dt_s * (p[1] + cross + dt_s * variance[DRIFT]) + clock_variance;
        const double inverse = tsarm_inverse(own + noise);
        const double innovation = (fused->z[BIAS] - level) * inverse;
        divergence->level_m = level + own * innovation;
        divergence->slope_mps += cross * innovation;
        p[0] = own * noise * inverse;
        p[1] = cross * noise * inverse;
        p[2] += DIVERGENCE_WANDER_M2PS3 * dt_s - tsarm_square(cross) * inverse;
    } else {
        divergence->level_m = fused->z[BIAS];
        p[0] = noise;
        p[1] = 0.0;
    }
    divergence->doppler_mps = fused->z[DRIFT];
    divergence->has_doppler = has_doppler;
    tsarm_divergence_set(divergence, divergence->slope_mps);
}
