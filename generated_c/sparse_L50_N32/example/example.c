/* A 1 Hz loop on made-up measurements, with an 8,000 m step from the 30th second. Like the library
 * it uses no stdio: it exits with 0 if the corrected time stayed within 100 ns of the truth. */
#include "tsarm.h"

#define SATELLITES (TSARM_MAX_SATELLITES < 4 ? TSARM_MAX_SATELLITES : 4)
#define DRIFT_MPS 60.0

static tsarm_t tracker;

int main(void)
{
    const tsarm_config_t config = tsarm_default_config();
    if (tsarm_init(&tracker, &config) != TSARM_OK) return 1;

    for (int second = 0; second < 90; ++second) {
        const double true_bias_m = DRIFT_MPS * second;
        tsarm_residual_t residuals[SATELLITES];
        tsarm_epoch_t epoch = {0};
        tsarm_result_t result;

        /* A receiver would call tsarm_make_residual here for each satellite in view. */
        for (int n = 0; n < SATELLITES; ++n) {
            residuals[n].bias_m = true_bias_m + (second >= 30 ? 8000.0 : 0.0);
            residuals[n].bias_sigma_m = 3.0;
            residuals[n].drift_mps = DRIFT_MPS;
            residuals[n].drift_sigma_mps = 0.05;
            residuals[n].has_drift = 1;
        }
        epoch.time_ns = (INT64_C(1400000000) + second) * 1000000000;
        epoch.residuals = residuals;
        epoch.count = SATELLITES;
        epoch.leap_s = 18;

        if (tsarm_step(&tracker, &epoch, &result) != TSARM_OK) return 2;
        if (result.bias_m > true_bias_m + 30.0 || result.bias_m < true_bias_m - 30.0) return 3;
    }
    return 0;
}
