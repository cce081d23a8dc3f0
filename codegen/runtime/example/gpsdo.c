/* Steers an OCXO to the corrected phase. Generate the tree with --oscillator ocxo. */
#include "gpsdo.h"

#include <math.h>

#define LIGHT_MPS 299792458.0
#define TIME_CONSTANT_S 100.0 /* of the loop */
#define LARGEST_SLEW_S 1e-4   /* a larger phase is stepped out */
#define GAIN_ERROR 0.1        /* the tolerance of the OCXO's tuning slope */

static tsarm_t tracker;

int gpsdo_start(void)
{
    const tsarm_config_t config = tsarm_default_config();
    if (tsarm_init(&tracker, &config) != TSARM_OK) return 0;
    /* At the first start neither copy is valid, and the tracker stays new. */
    if (tsarm_restore(&tracker, board_backup(0), TSARM_SAVE_BYTES) != TSARM_OK)
        (void)tsarm_restore(&tracker, board_backup(1), TSARM_SAVE_BYTES);
    return 1;
}

void gpsdo_second(void)
{
    tsarm_phase_t sample = {0};
    tsarm_result_t result;

    board_read_pulse(&sample);
    sample.steering = board_steering();
    sample.steering_sigma = GAIN_ERROR * fabs(sample.steering);
    if (tsarm_step_phase(&tracker, &sample, &result) < TSARM_OK) return;

    /* The result has any attack taken out, and coasts when there is no pulse. So the same rule
     * holds in every state: move toward the frequency that takes the phase out in time. */
    if (result.state != TSARM_STATE_WARMUP && isfinite(result.bound_m)) {
        const double phase_s = result.bias_m / LIGHT_MPS;
        const double too_fast = result.drift_mps / LIGHT_MPS + phase_s / TIME_CONSTANT_S;
        if (fabs(phase_s) > LARGEST_SLEW_S)
            board_step(-phase_s);
        else
            board_steer(sample.steering - too_fast * 4.0 / TIME_CONSTANT_S);
    }
    /* A reset can cut one copy short, but not both. */
    for (int copy = 0; copy < 2; ++copy)
        (void)tsarm_save(&tracker, board_backup(copy), TSARM_SAVE_BYTES);
    board_show(&result);
}
