/* Doppler noise that all satellites share, which neither their sigmas nor their scatter shows.
 * tsarm.model.robust.jitter is the same in Python. */
#include "tsarm_robust.h"

void tsarm_jitter_weigh(tsarm_jitter_t *jitter, const tsarm_config_t *config, tsarm_slot_t *slot)
{
    const double z = slot->fused.z[DRIFT];
    double variance;
    jitter->has_newest = 0;
    if (!tsarm_positive(slot->fused.precision[DRIFT])) return;
    variance = tsarm_inverse(slot->fused.precision[DRIFT]);
    if (jitter->recent == 2) {
        const double dt_s = tsarm_seconds(jitter->time_ns[1], slot->time_ns);
        const double jerk = z - 2.0 * jitter->drift_mps[1] + jitter->drift_mps[0];
        double clock[2], excess;
        tsarm_clock_noise(config, dt_s, clock);
        excess = tsarm_square(jerk) - JITTER_MARGIN * (2.0 * clock[DRIFT] + 6.0 * variance);
        jitter->newest = tsarm_clip(excess, JITTER_LARGEST_M2PS2) / 6.0;
        jitter->has_newest =
            tsarm_distance(dt_s, tsarm_seconds(jitter->time_ns[0], jitter->time_ns[1])) <
            JITTER_EVEN * dt_s;
    }
    jitter->time_ns[0] = jitter->time_ns[1], jitter->time_ns[1] = slot->time_ns;
    jitter->drift_mps[0] = jitter->drift_mps[1], jitter->drift_mps[1] = z;
    jitter->recent += jitter->recent < 2;
    if (tsarm_positive(jitter->excess))
        slot->fused.precision[DRIFT] =
            tsarm_inverse(variance + jitter->excess * (1.0 + JITTER_FEW_SAMPLES / jitter->samples));
}

void tsarm_jitter_learn(tsarm_jitter_t *jitter, int trusted)
{
    if (!trusted) {
        jitter->recent = 0;
    } else if (jitter->has_newest) {
        jitter->samples += jitter->samples < JITTER_MEMORY_EPOCHS;
        jitter->excess += (jitter->newest - jitter->excess) / jitter->samples;
    }
}
