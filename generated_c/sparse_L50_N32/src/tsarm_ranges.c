/* The witness that compares the ranges with the Doppler over minutes, with a CUSUM test for each
 * sign. tsarm.model.robust.witnesses.ranges is the same in Python. */
#include <string.h>

#include "tsarm_robust.h"

static void start_side(tsarm_side_t *side, const tsarm_ranges_t *ranges, double variance,
                       double walk_m2ps, double attack_m)
{
    const double known_s = tsarm_max(ranges->total_s, 1e-3);
    const double noise_m = BOUND_SIGMAS * tsarm_sqrt(tsarm_max(variance, ranges->total_variance));
    memset(side, 0, sizeof *side);
    side->slope_mps = ranges->total_m / known_s;
    side->allowance_mps = RANGES_ALLOWANCE_MPS + (RANGES_WANDER_M + noise_m) / known_s +
                          BOUND_SIGMAS * tsarm_sqrt(walk_m2ps / known_s);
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

/* Takes the step into the newest slot. Returns the side that shows a pull which the refit has
 * missed, or null. */
static const tsarm_side_t *take_step(tsarm_ranges_t *ranges, const tsarm_view_t *view,
                                     tsarm_evidence_t *evidence)
{
    const tsarm_slot_t *slot = tsarm_newest_slot(view);
    const tsarm_side_t *correction = NULL;
    const tsarm_fused_t *now = &slot->fused, *before = &slot[-1].fused;
    const double *x = view->taken.refit->x, attack_m = x[SHOWN + BIAS] - x[BIAS];
    const double dt_s = tsarm_seconds(slot[-1].time_ns, slot->time_ns),
                 variance = tsarm_inverse(now->precision[BIAS]);
    const double gained_m =
        now->z[BIAS] - before->z[BIAS] - 0.5 * dt_s * (now->z[DRIFT] + before->z[DRIFT]);
    const int has_doppler =
        tsarm_positive(now->precision[DRIFT]) && tsarm_positive(before->precision[DRIFT]);
    /* The Doppler at the two ends of a gap does not say what the clock did in between. */
    const int comparable = has_doppler && slot->used != ON_BOTH && !slot->own_jump &&
                           dt_s <= RANGES_GAP_STEPS * ranges->step_s;
    const int counts = comparable && !view->taken.gate.stepped;
    double noise[2], walk_m2ps;

    /* A clock that has been learnt to be stable does not tighten this test. */
    tsarm_clock_noise(view->model->h_minus2 > view->config->h_minus2 ? view->model : view->config,
                      dt_s, noise);
    /* At long intervals the clock wanders between two Dopplers, and blurs the usual slope. */
    walk_m2ps = noise[DRIFT] * dt_s / 12.0;
    memset(evidence, 0, sizeof *evidence);
    for (int i = 0; i < 2; ++i) {
        tsarm_side_t *side = &ranges->side[i];
        const double sign = i ? -1.0 : 1.0, excess_m = gained_m - side->slope_mps * dt_s;
        /* The refit's estimate also changes when it revises earlier steps, which are summed here
         * already. So it stands in only where the Doppler cannot. */
        const double added_m = comparable ? excess_m + (x[SHOWN + DRIFT] - x[DRIFT]) * dt_s
                                          : attack_m - ranges->attack_m;
        double limit_m;
        side->attack_m += added_m;
        if (counts) {
            side->variance += noise[BIAS] + tsarm_square(dt_s) / now->precision[DRIFT];
            side->excess_m += excess_m;
            side->allowed_m += side->allowance_mps * dt_s;
            side->sum_m += sign * excess_m - side->allowance_mps * dt_s;
        } else {
            /* The noise of the ranges on both sides of this step no longer cancels. */
            side->variance += ranges->counted ? 2.0 * variance : 0.0;
            if (side->alarm && sign * added_m < -side->sum_m / 2.0) side->sum_m = 0.0;
        }
        if (!tsarm_positive(side->sum_m)) start_side(side, ranges, variance, walk_m2ps, attack_m);
        limit_m = RANGES_LIMIT_M + RANGES_SIGMAS * tsarm_sqrt(side->variance + variance);
        if (side->sum_m > limit_m && !side->alarm) {
            side->alarm = 1;
            ranges->total_m = side->slope_mps * ranges->total_s;
            if (tsarm_distance(side->attack_m, attack_m) >
                side->allowed_m / 2.0 + fabs(side->excess_m) / 4.0)
                correction = side;
        }
        if (side->alarm) side->sum_m = tsarm_min(side->sum_m, RANGES_LIMIT_M);
        tsarm_raise(&evidence->test_ratio, (sign * side->excess_m - side->allowed_m) / limit_m);
    }
    ranges->counted = counts;
    ranges->step_s = dt_s;
    ranges->gained_m = gained_m;
    ranges->step_variance = tsarm_max(variance, tsarm_inverse(before->precision[BIAS]));
    ranges->attack_m = correction ? correction->attack_m : attack_m;

    if (tsarm_ranges_pulled(ranges)) {
        evidence->status = TSARM_EVIDENCE_FAILED;
        evidence->cause = TSARM_CAUSE_RANGES;
    } else if (has_doppler) {
        evidence->status = TSARM_EVIDENCE_OK;
    }
    return correction;
}

void tsarm_ranges_test(tsarm_ranges_t *ranges, const tsarm_view_t *view, tsarm_finding_t *finding)
{
    const tsarm_side_t *correction = NULL;
    if (view->taken.is_slot && view->count > 1)
        correction = take_step(ranges, view, &finding->evidence);
    finding->sees_spoofer = tsarm_ranges_pulled(ranges) != 0;
    if (correction) {
        *view->checkpoint = *view->taken.refit;
        tsarm_refit_take_out(view->checkpoint, &tsarm_newest_slot(view)->fused, correction);
        finding->asks = RETURN;
    }
}

void tsarm_ranges_learn(tsarm_ranges_t *ranges)
{
    const double kept = tsarm_min(RANGES_MEMORY_S / (ranges->total_s + ranges->step_s), 1.0);
    if (!ranges->counted) return;
    ranges->total_m = kept * (ranges->total_m + ranges->gained_m);
    ranges->total_s = kept * (ranges->total_s + ranges->step_s);
    ranges->total_variance = tsarm_max(kept * ranges->total_variance, ranges->step_variance);
}
