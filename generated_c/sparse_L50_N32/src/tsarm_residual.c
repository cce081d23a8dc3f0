/* The measurement equation: from an observation to what it says about the clock. */
#include <string.h>

#include "tsarm_internal.h"

/* Reads the bits, because a compiler that is told to assume finite numbers drops any other test. */
static int is_finite(double value)
{
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return (bits >> 52 & 0x7FFU) != 0x7FFU;
}

int tsarm_within(double value, double low, double high)
{
    return is_finite(value) && !tsarm_less(value, low) && !tsarm_less(high, value);
}

tsarm_status_t tsarm_check_residual(const tsarm_residual_t *r)
{
    if (!tsarm_within(r->bias_m, -MAX_BIAS_M, MAX_BIAS_M) ||
        (r->has_drift && !tsarm_within(r->drift_mps, -MAX_DRIFT_MPS, MAX_DRIFT_MPS)))
        return TSARM_ERROR_VALUE;
    if (!IN_RANGE(r->bias_sigma_m, SIGMA_RANGE) ||
        (r->has_drift && !IN_RANGE(r->drift_sigma_mps, SIGMA_RANGE)))
        return TSARM_ERROR_SIGMA;
    return TSARM_OK;
}

tsarm_status_t tsarm_make_residual(const tsarm_observation_t *observation,
                                   const tsarm_satellite_t *satellite, const double antenna_m[3],
                                   tsarm_residual_t *residual)
{
    tsarm_residual_t made = {0.0, 0.0, 0.0, 0.0, 0};
    tsarm_status_t status;
    double square = 0.0, along = 0.0, range_m;
    if (observation == NULL || satellite == NULL || antenna_m == NULL || residual == NULL)
        return TSARM_ERROR_NULL;

    for (int i = 0; i < 3; ++i) {
        const double line_m = satellite->position_m[i] - antenna_m[i];
        square += tsarm_square(line_m);
        along += line_m * satellite->velocity_mps[i];
    }
    range_m = tsarm_sqrt(square);
    made.bias_m = observation->pseudorange_m - range_m + TSARM_LIGHT_MPS * satellite->clock_bias_s;
    made.bias_sigma_m = observation->pseudorange_sigma_m;
    if (observation->has_rate) {
        made.drift_mps =
            observation->rate_mps - along / range_m + TSARM_LIGHT_MPS * satellite->clock_drift_sps;
        made.drift_sigma_mps = observation->rate_sigma_mps;
        made.has_drift = 1;
    }
    status = tsarm_check_residual(&made);
    if (status == TSARM_OK) *residual = made;
    return status;
}
