/* A program written against the tsarm.h of the first release. It must always build and exit with 0.
 */
#include <math.h>
#include <string.h>

#include "tsarm.h"

static tsarm_t tracker, copy;

static int run(int32_t profile)
{
    static const double antenna_m[3] = {0.0, 0.0, 6.4e6};
    tsarm_status_t (*const start)(tsarm_t *, const tsarm_config_t *) = tsarm_init;
    /* Filled by position, and not from tsarm_default_config. */
    const tsarm_config_t config = {profile, 10, 2, 0, 8e-19, 2e-20, 0.1, 5e-10};
    tsarm_result_t result;
    int settled = 0;

    if (start(&tracker, &config) != TSARM_OK) return 1;
    for (int second = 0; second < 60; ++second) {
        const double bias_m = 60.0 * second, attack_m = second >= 30 ? 8000.0 : 0.0;
        const tsarm_observation_t seen = {2e7 + bias_m + attack_m, 3.0, 60.0, 0.05, 1};
        const tsarm_satellite_t satellite = {{0.0, 0.0, 2.64e7}, {0.0, 0.0, 0.0}, 0.0, 0.0};
        tsarm_residual_t residuals[4];
        const tsarm_epoch_t epoch = {
            (INT64_C(1400000000) + second) * 1000000000, residuals, 4, 18, TSARM_CLOCK_NONE, 0.0};

        memset(residuals, 0x7F, sizeof residuals);
        for (int n = 0; n < 4; ++n)
            if (tsarm_make_residual(&seen, &satellite, antenna_m, &residuals[n]) != TSARM_OK)
                return 2;
        if (tsarm_step(&tracker, &epoch, &result) != TSARM_OK) return 3;
        if (fabs(result.bias_m - bias_m) > 1.0 || fabs(result.attack_m - attack_m) > 1.0) return 4;
        if ((result.state == TSARM_STATE_ATTACK) != (second >= 30)) return 5;
        while (tsarm_settled(&tracker, &result)) settled += 1;
        copy = tracker;
        if (tsarm_step(&copy, &epoch, &result) != TSARM_ERROR_TIME) return 6;
    }
    if (tsarm_finish(&tracker) != TSARM_OK) return 7;
    while (tsarm_settled(&tracker, &result)) settled += 1;
    return settled == (profile == TSARM_PROFILE_PAPER ? 60 : 0) ? 0 : 8;
}

int main(void)
{
    if (tsarm_default_config().window != TSARM_MAX_WINDOW || !*tsarm_status_text(TSARM_OK))
        return 9;
    return run(TSARM_PROFILE_ROBUST) + 10 * run(TSARM_PROFILE_PAPER);
}
