/* The steady amount by which some receivers' range slope and Doppler disagree.
 * tsarm.model.skew is the same in Python, and gives the reason for each constant. */
#include "tsarm_robust.h"

#define WANDER_M2PS3 1e-6
#define CORRELATION 4.0
#define SIGNIFICANT_SIGMAS 4.0
#define LEAST_MPS 0.3
#define DOUBT_SIGMAS 2.0
#define DOUBT_LIMIT_MPS 20.0

double tsarm_skew_doubt_mps(const tsarm_skew_t *skew)
{
    return tsarm_min(DOUBT_SIGMAS * sqrt(skew->p[2]), DOUBT_LIMIT_MPS);
}

void tsarm_skew_learn(tsarm_skew_t *skew, const tsarm_fused_t *fused, const double variance[2],
                      double dt_s, double clock_variance, int trusted)
{
    const double noise = CORRELATION * variance[BIAS];
    const int has_doppler = fused->precision[DRIFT] > 0.0;
    double *p = skew->p, limit;

    if (trusted && has_doppler && skew->has_doppler) {
        const double level =
            skew->level_m + dt_s * (skew->slope_mps + 0.5 * (fused->z[DRIFT] + skew->doppler_mps));
        const double cross = p[1] + dt_s * p[2];
        const double own = p[0] + dt_s * (p[1] + cross + dt_s * variance[DRIFT]) + clock_variance;
        const double inverse = 1.0 / (own + noise);
        const double surprise = (fused->z[BIAS] - level) * inverse;
        skew->level_m = level + own * surprise;
        skew->slope_mps += cross * surprise;
        p[0] = own * noise * inverse;
        p[1] = cross * noise * inverse;
        p[2] += WANDER_M2PS3 * dt_s - cross * cross * inverse;
    } else {
        skew->level_m = fused->z[BIAS];
        p[0] = noise;
        p[1] = 0.0;
    }
    skew->doppler_mps = fused->z[DRIFT];
    skew->has_doppler = has_doppler;
    limit = tsarm_max(SIGNIFICANT_SIGMAS * SIGNIFICANT_SIGMAS * p[2], LEAST_MPS * LEAST_MPS);
    skew->applied_mps = skew->slope_mps * skew->slope_mps > limit ? skew->slope_mps : 0.0;
}
