/* The witness that holds the ranges to the Doppler over minutes, with a CUSUM test for each sign.
 * tsarm.model.robust.ranges is the same in Python. */
#include <string.h>

#include "tsarm_robust.h"

static void start_side(tsarm_side_t *side, const tsarm_ranges_t *ranges, double variance,
                       double attack_m)
{
    const double known_s = tsarm_max(ranges->total_s, 1e-3);
    memset(side, 0, sizeof *side);
    side->slope_mps = ranges->total_m / known_s;
    side->allowance_mps =
        RANGES_ALLOWANCE_MPS + (RANGES_WANDER_M + BOUND_SIGMAS * tsarm_sqrt(variance)) / known_s;
    side->variance = variance;
    side->attack_m = attack_m;
}

void tsarm_ranges_start(tsarm_ranges_t *ranges)
{
    memset(ranges, 0, sizeof *ranges);
    for (int i = 0; i < 2; ++i) ranges->side[i].allowance_mps = MAX_DRIFT_MPS;
}

int tsarm_ranges_pulled(const tsarm_ranges_t *ranges)
{
    return ranges->side[0].alarm || ranges->side[1].alarm;
}

const tsarm_side_t *tsarm_ranges_take(tsarm_ranges_t *ranges, const tsarm_slot_t *slot,
                                      const tsarm_step_facts_t *facts)
{
    const tsarm_fused_t *now = &slot->fused, *before = &slot[-1].fused;
    const double dt_s = tsarm_seconds(slot[-1].time_ns, slot->time_ns),
                 variance = tsarm_inverse(now->precision[BIAS]);
    const double gained_m =
        now->z[BIAS] - before->z[BIAS] - 0.5 * dt_s * (now->z[DRIFT] + before->z[DRIFT]);
    /* The Doppler at the two ends of a gap does not say what the clock did in between. */
    const int counts = facts->comparable && tsarm_positive(now->precision[DRIFT]) &&
                       before->precision[DRIFT] > 0.0 && dt_s <= RANGES_GAP_STEPS * ranges->step_s;
    const tsarm_side_t *newly = NULL;

    if (counts && !tsarm_ranges_pulled(ranges)) {
        const double kept = tsarm_min(RANGES_MEMORY_S / (ranges->total_s + dt_s), 1.0);
        ranges->total_m = kept * (ranges->total_m + gained_m);
        ranges->total_s = kept * (ranges->total_s + dt_s);
    }
    for (int i = 0; i < 2; ++i) {
        tsarm_side_t *side = &ranges->side[i];
        const double sign = i ? -1.0 : 1.0, excess_m = gained_m - side->slope_mps * dt_s;
        double limit_m;
        if (!counts) {
            /* The noise of the ranges on both sides of this step no longer cancels. */
            side->variance += ranges->counted ? 2.0 * variance : 0.0;
            side->attack_m += facts->attack_m - ranges->attack_m;
            if (side->alarm && sign * (facts->attack_m - ranges->attack_m) < -side->sum_m / 2.0)
                side->sum_m = 0.0;
        } else {
            side->variance += facts->clock_variance + tsarm_square(dt_s) / now->precision[DRIFT];
            side->attack_m += excess_m + facts->attack_drift_mps * dt_s;
            side->excess_m += excess_m;
            side->allowed_m += side->allowance_mps * dt_s;
            side->sum_m += sign * excess_m - side->allowance_mps * dt_s;
        }
        if (!tsarm_positive(side->sum_m)) start_side(side, ranges, variance, facts->attack_m);
        limit_m = RANGES_LIMIT_M + RANGES_SIGMAS * tsarm_sqrt(side->variance + variance);
        if (side->sum_m > limit_m && !side->alarm) {
            side->alarm = 1;
            ranges->total_m = side->slope_mps * ranges->total_s;
            newly = side;
        }
        if (side->alarm) side->sum_m = tsarm_min(side->sum_m, RANGES_LIMIT_M);
    }
    ranges->counted = counts;
    ranges->step_s = dt_s;
    ranges->attack_m = facts->attack_m;
    return newly;
}
