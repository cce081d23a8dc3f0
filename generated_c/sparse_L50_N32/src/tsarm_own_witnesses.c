/* tsarm_step_with: the caller's own witnesses go through the tracker's decision, its waits and its
 * ledger. Their state stays with the caller. */
#include "tsarm_robust.h"

#define OVERRULED_SHARE                                                                            \
    0.5 /* of a witness's distance, within which a reference ends its objection */

static int is_valid(const tsarm_own_witness_t *w)
{
    const tsarm_evidence_t *e = &w->evidence;
    return e->status >= TSARM_EVIDENCE_UNAVAILABLE && e->status <= TSARM_EVIDENCE_FAILED &&
           e->cause >= (e->status == TSARM_EVIDENCE_FAILED ? TSARM_CAUSE_WARMUP + 1 : 0) &&
           e->cause <= TSARM_CAUSE_REFERENCE && e->apart_m >= 0.0 && w->age_s >= 0.0 &&
           w->wait_s >= 0.0 && w->unchecked_m >= 0.0;
}

static void enter(tsarm_t *tracker, double size_m)
{
    const tsarm_entry_t entry = {tracker->robust.timeline.counted_ns, size_m, 0.0, 0.0, 0.0};
    if (tsarm_positive(size_m))
        tsarm_ledger_enter(&tracker->robust.ledger, &entry, TSARM_CAUSE_FOLLOWED);
}

/* It waits as any refuted disagreement does. */
static double wait_s(const tsarm_config_t *config, const tsarm_own_witness_t *w)
{
    const double needed_s =
        tsarm_max(config->longest_attack_s, w->evidence.apart_m / config->range_mps);
    if (tsarm_positive(w->wait_s)) return w->wait_s;
    return needed_s < HUGE_VAL ? needed_s - w->age_s : HUGE_VAL;
}

/* Whether a reference since the failure leaves the true time no room to be so far off. */
static int is_overruled(const tsarm_t *tracker, const tsarm_own_witness_t *w)
{
    const tsarm_reference_t *reference = &tracker->robust.reference;
    const double age_s =
        fabs(tsarm_seconds(reference->time_ns, tracker->robust.timeline.counted_ns));
    return reference->evidence.status == TSARM_EVIDENCE_OK && age_s < w->age_s - 1.0 &&
           reference->evidence.apart_m + 2.0 * tracker->config.range_mps * age_s <
               OVERRULED_SHARE * w->evidence.apart_m;
}

/* The receiver's clock has started again. What was unchecked before stays so. */
static void start_again(tsarm_t *tracker)
{
    tsarm_robust_t *robust = &tracker->robust;
    tsarm_ledger_t ledger = robust->ledger;
    double alarms_m = 0.0;
    if (ledger.alarmed) { /* its trusted clock is of the old start */
        const tsarm_clock_t last =
            tsarm_clock_coasted(&robust->head.clock, &robust->model, robust->head.time_ns);
        ledger.count = 0;
        alarms_m = tsarm_ledger_worst_case_m(&ledger, &robust->model, &last, 0.0);
        ledger.count = robust->ledger.count, ledger.alarmed = 0;
    }
    (void)tsarm_accept(tracker);
    robust->ledger = ledger;
    robust->stability.known_s = 0.0;
    enter(tracker, alarms_m);
}

tsarm_status_t tsarm_own_witnesses_hear(tsarm_t *tracker, const tsarm_epoch_t *epoch,
                                        tsarm_own_witness_t *witnesses, int32_t count)
{
    int32_t *objection = &tracker->robust.objection;
    tsarm_status_t status = count < 0 ? TSARM_ERROR_VALUE : tsarm_check_epoch(tracker, epoch);
    for (int32_t n = 0; n < count; ++n)
        if (!is_valid(&witnesses[n])) status = TSARM_ERROR_VALUE;
    for (int32_t n = 0; n < count && status == TSARM_OK; ++n) {
        tsarm_own_witness_t *w = &witnesses[n];
        const int failed = w->evidence.status == TSARM_EVIDENCE_FAILED;
        const int waited = failed && !tsarm_positive(wait_s(&tracker->config, w));
        if (w->vouches) start_again(tracker);
        w->ended = waited || (failed && is_overruled(tracker, w));
        if (failed && !w->ended && (!*objection || *objection == TSARM_CAUSE_PULSE))
            *objection = w->evidence.cause;
    }
    return status;
}

void tsarm_own_witnesses_cover(tsarm_t *tracker, const tsarm_own_witness_t *witnesses,
                               int32_t count, tsarm_result_t *result)
{
    tracker->robust.objection = TSARM_CAUSE_NONE;
    for (int32_t n = 0; n < count; ++n) {
        const tsarm_own_witness_t *w = &witnesses[n];
        const int waited = w->ended && !tsarm_positive(wait_s(&tracker->config, w));
        const double moved_m = w->unchecked_m + (waited ? w->evidence.apart_m : 0.0);
        enter(tracker, moved_m);
        result->worst_case_m += moved_m;
        if (w->ended) continue;
        result->worst_case_m += w->evidence.apart_m;
        if (w->evidence.status != TSARM_EVIDENCE_FAILED) continue;
        result->bound_m += w->evidence.apart_m;
        tsarm_raise(&result->alarm_ends_s, tsarm_max(wait_s(&tracker->config, w), 1.0));
    }
}

tsarm_status_t tsarm_step_with(tsarm_t *tracker, const tsarm_epoch_t *epoch,
                               tsarm_own_witness_t *witnesses, int32_t count,
                               tsarm_result_t *result)
{
    tsarm_status_t status;
    if (tracker == NULL || epoch == NULL || result == NULL || (count > 0 && witnesses == NULL))
        return TSARM_ERROR_NULL;
    if (tracker->magic != READY || tracker->config.profile != TSARM_PROFILE_ROBUST)
        return TSARM_ERROR_CONFIG;
    status = tsarm_own_witnesses_hear(tracker, epoch, witnesses, count);
    if (status != TSARM_OK) return status;
    status = tsarm_step(tracker, epoch, result);
    tsarm_own_witnesses_cover(tracker, witnesses, count, result);
    return status;
}
