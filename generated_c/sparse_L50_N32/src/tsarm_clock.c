/* An estimate of the true clock, and how it coasts.
 * tsarm.model.robust.clock is the same in Python. */
#include "tsarm_robust.h"

tsarm_clock_t tsarm_clock_coasted(const tsarm_clock_t *clock, const tsarm_config_t *model,
                                  int64_t time_ns)
{
    const double t = tsarm_seconds(clock->time_ns, time_ns), *p = clock->covariance;
    tsarm_clock_t later = *clock;
    double noise[2];
    if (time_ns == clock->time_ns) return later;
    tsarm_clock_noise(model, t, noise);
    later.time_ns = time_ns;
    later.x[BIAS] += t * clock->x[DRIFT];
    later.covariance[0] += noise[BIAS] + t * (2.0 * p[1] + t * (p[2] + 0.25 * noise[DRIFT]));
    later.covariance[1] += t * (p[2] + 0.5 * noise[DRIFT]);
    later.covariance[2] += noise[DRIFT];
    later.sensitivity[BIAS] += t * (clock->sensitivity[DRIFT] + 0.5 * t);
    later.sensitivity[DRIFT] += t;
    return later;
}

TSARM_COMPACT double tsarm_clock_bound(const tsarm_clock_t *clock, const tsarm_config_t *model,
                                       int k)
{
    return BOUND_SIGMAS * tsarm_sqrt(tsarm_at_least_zero(clock->covariance[2 * k])) +
           model->max_drift_rate_mps2 * fabs(clock->sensitivity[k]) +
           (k == BIAS ? clock->systematic_m : 0.0);
}

TSARM_COMPACT double tsarm_clock_bias_at(const tsarm_clock_t *clock, int64_t time_ns)
{
    return clock->x[BIAS] + clock->x[DRIFT] * tsarm_seconds(clock->time_ns, time_ns);
}
