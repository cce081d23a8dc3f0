/* Decides whether a pull on the drift is an attack or the clock's own.
 * tsarm.model.robust.doubt is the same in Python. */
#include "tsarm_robust.h"

double tsarm_median_of_three(double a, double b, double c)
{
    return tsarm_max(tsarm_min(a, b), tsarm_min(tsarm_max(a, b), c));
}

/* The drift at a slot and the two before it, without a spike. NaN if one of them has no Doppler. */
static double filtered_mps(const tsarm_slot_t *slot)
{
    for (int l = -2; l <= 0; ++l)
        if (!tsarm_positive(slot[l].fused.precision[DRIFT])) return (double)NAN;
    return tsarm_median_of_three(slot[-2].fused.z[DRIFT], slot[-1].fused.z[DRIFT],
                                 slot[0].fused.z[DRIFT]);
}

/* Holds the drift's newest changes to the clock's record, and to what any crystal does at once. */
static void compare_with_record(tsarm_doubt_t *doubt, const tsarm_t *tracker)
{
    const tsarm_slot_t *newest = &tracker->slot[tracker->count - 1];
    for (int k = 0; k < TSARM_SPANS && (1 << k) + 2 < tracker->count; ++k) {
        const tsarm_slot_t *before = newest - (1 << k);
        const double change_mps = fabs(filtered_mps(newest) - filtered_mps(before));
        const double span_s = tsarm_seconds(before[-1].time_ns, newest[-1].time_ns);
        if (isnan(change_mps)) continue;
        doubt->beyond_record |=
            change_mps > RECORD_RATIO * tsarm_record_usual_mps(&tracker->robust.record, k, span_s);
        doubt->firm |= span_s <= SUDDEN_S && change_mps > tracker->robust.model.max_jump_mps;
    }
}

/* The rate at which the attack estimate grows, without a spike. */
static double pull_mps(tsarm_doubt_t *doubt, const tsarm_slot_t *slot, const tsarm_result_t *result)
{
    const double dt_s = tsarm_seconds(doubt->last_ns, slot->time_ns), before_mps = doubt->last_mps;
    if (tsarm_positive(slot->fused.precision[DRIFT]))
        doubt->last_mps = result->attack_drift_mps;
    else
        doubt->last_mps +=
            (result->attack_m - doubt->last_m - dt_s * before_mps) / (dt_s + RANGE_RATE_MEMORY_S);
    doubt->last_m = result->attack_m;
    doubt->last_ns = slot->time_ns;
    return tsarm_median_of_three(before_mps, doubt->last_mps, doubt->pull_mps);
}

/* Counts the times that the pull has turned, and notes when it last moved on. */
static void follow_swings(tsarm_doubt_t *doubt, int64_t time_ns, double noise_mps)
{
    const double moved_mps = doubt->pull_mps - doubt->extreme_mps;
    const int turned = moved_mps * doubt->direction < 0.0;
    if (fabs(moved_mps) > (turned ? TURN_SIGMAS : GROWTH_SIGMAS) * noise_mps) {
        doubt->turns += turned && doubt->turns < TURNS_WHEN_STEADY;
        doubt->direction = copysign(1.0, moved_mps);
        doubt->extreme_mps = doubt->pull_mps;
        doubt->moved_ns = time_ns;
    }
    if (fabs(doubt->extreme_mps) > doubt->peak_mps) {
        doubt->peak_mps = fabs(doubt->extreme_mps);
        doubt->rise_s = tsarm_seconds(doubt->onset_ns, time_ns);
    }
}

/* Counts changes of the pull that are faster than weather makes. */
static void count_lurches(tsarm_doubt_t *doubt, int64_t time_ns, double change_mps, double dt_s,
                          double noise_mps)
{
    if (dt_s <= SUDDEN_S) doubt->jump_mps = tsarm_max(doubt->jump_mps, change_mps);
    if (change_mps <= tsarm_max(LURCH_MPS2 * dt_s, TURN_SIGMAS * noise_mps)) return;
    doubt->lurched_ns = time_ns;
    doubt->firm |= ++doubt->lurches >= LURCHES_OF_AN_ATTACK;
    doubt->alarm |= change_mps > tsarm_max(LEAP_MPS2 * dt_s, RECORD_RATIO * noise_mps);
}

/* A restless model flags only the steep part of a gust, and takes the way back for the clock's. */
static int is_undone(const tsarm_doubt_t *doubt, const tsarm_refit_t *head, double age_s)
{
    const double back_mps = copysign(1.0, doubt->pull_mps) * (doubt->onset_mps - head->x[DRIFT]);
    return age_s <= GUST_S && doubt->jump_mps < SUDDEN_SHARE * doubt->peak_mps &&
           back_mps > tsarm_max(fabs(doubt->pull_mps) / 2.0, SHELTERED_MPS);
}

int tsarm_doubt_weigh(tsarm_t *tracker, const tsarm_result_t *result)
{
    const tsarm_robust_t *robust = &tracker->robust;
    tsarm_doubt_t *doubt = &tracker->robust.doubt;
    const tsarm_slot_t *slot = &tracker->slot[tracker->count - 1];
    const double interval_s = tsarm_max(robust->record.interval_s, 1.0),
                 before_mps = doubt->last_mps;
    double noise_mps = tsarm_record_usual_mps(&robust->record, 1, 2.0 * interval_s), age_s, still_s,
           dt_s, change_mps;

    if (!doubt->open) {
        doubt->open = 1;
        doubt->last_ns = doubt->onset_ns = robust->head.onset_ns;
        doubt->moved_ns = slot->time_ns;
        doubt->onset_mps = robust->head.x[DRIFT];
    }
    if (!tsarm_positive(slot->fused.precision[DRIFT]))
        noise_mps += tsarm_sqrt(tsarm_inverse(slot->fused.precision[BIAS])) /
                     (interval_s + RANGE_RATE_MEMORY_S);
    dt_s = tsarm_seconds(doubt->last_ns, slot->time_ns);
    doubt->pull_mps = pull_mps(doubt, slot, result);
    change_mps = doubt->last_mps - before_mps;
    if (tracker->count > 1 && tsarm_positive(slot[-1].fused.precision[DRIFT]) &&
        slot->fused.precision[DRIFT] > 0.0) {
        change_mps = slot->fused.z[DRIFT] - slot[-1].fused.z[DRIFT];
        dt_s = tsarm_seconds(slot[-1].time_ns, slot->time_ns);
    }
    count_lurches(doubt, slot->time_ns, fabs(change_mps), dt_s, noise_mps);
    follow_swings(doubt, slot->time_ns, noise_mps);
    compare_with_record(doubt, tracker);
    age_s = tsarm_seconds(doubt->onset_ns, slot->time_ns);
    still_s = tsarm_seconds(doubt->moved_ns, slot->time_ns);
    doubt->beyond_record |=
        fabs(doubt->pull_mps) >
        RECORD_RATIO *
            tsarm_max(noise_mps, tsarm_record_usual_mps(&robust->record, TSARM_SPANS - 1, age_s));
    doubt->firm |= fabs(doubt->pull_mps) > CRYSTAL_LIMIT_MPS;
    doubt->steady |= doubt->alarm && still_s >= STEADY_S;
    if (doubt->firm) return 0;
    if (doubt->lurches && tsarm_seconds(doubt->lurched_ns, slot->time_ns) < 2.0 * SUDDEN_S)
        return 0;

    if (is_undone(doubt, &robust->head, age_s)) return 1;
    if (doubt->steady) return doubt->turns >= TURNS_WHEN_STEADY;
    if (fabs(doubt->pull_mps) < RETURNED_SHARE * doubt->peak_mps ||
        doubt->turns >= TURNS_OF_A_CLOCK)
        return 1;
    doubt->alarm |= doubt->beyond_record && age_s >= DOUBT_S;
    /* Ranges that are still flagged alone are left to their own witness. */
    return !doubt->beyond_record && !doubt->alarm && still_s >= STOPPED_S && slot->used != ON_BIAS;
}
