/* Takes the satellites' time as true on the caller's word. It forgets where the clock was and what
 * each witness holds against the satellites, and keeps how the clock and the receiver behave. */
#include <string.h>

#include "tsarm_robust.h"

static int systems_disagree(const tsarm_systems_t *systems)
{
    return systems->distrusted || systems->dispute || systems->contested;
}

/* Whether the last epoch's time came from the satellites, and no witness objected. */
static int follows_the_satellites(const tsarm_robust_t *robust)
{
    return robust->timeline.measured_ns == tsarm_timeline_now_ns(&robust->timeline) &&
           !robust->head.attacked[BIAS] && !systems_disagree(&robust->systems) &&
           robust->reference.evidence.status != TSARM_EVIDENCE_FAILED;
}

/* Enters the move as an alarm that ends by waiting does. The worst case also goes on coasting from
 * the last trusted clock, which covers whatever the warm-up will take. */
static void enter_the_move(tsarm_t *tracker)
{
    tsarm_robust_t *robust = &tracker->robust;
    tsarm_refit_t *head = &robust->head;
    const double jump_m = tsarm_timeline_give_in(&robust->timeline) * TSARM_LIGHT_MPS;
    const tsarm_entry_t entry = {tsarm_timeline_now_ns(&robust->timeline),
                                 jump_m + fabs(tracker->receiver_steps.doubted_m), 0.0, 0.0, 0.0};

    tsarm_ledger_note_alarm(&robust->ledger, entry.time_ns,
                            head->attacked[BIAS] ? &head->onset : &head->clock, 0.0);
    if (tsarm_positive(entry.size_m))
        tsarm_ledger_enter(&robust->ledger, &entry, TSARM_CAUSE_FOLLOWED);
    if (head->attacked[BIAS]) {
        const tsarm_clock_t coasted =
            tsarm_clock_coasted(&head->clock, &robust->model, head->time_ns);
        tsarm_refit_follow(head);
        tsarm_ledger_note_move(&robust->ledger, &robust->model, &coasted, &head->clock, 1);
    }
}

/* The cadence is kept. */
static void forget_the_tags(tsarm_t *tracker)
{
    tsarm_timeline_t *timeline = &tracker->robust.timeline;
    timeline->started = timeline->by_count = timeline->certain = 0;
    timeline->relabelled_ns = timeline->last_gap_ns = 0;
    timeline->slip_s = timeline->error_s = 0.0;
    tracker->last_ns = INT64_MIN;
}

/* The kind of steps that the receiver makes is kept. */
static void forget_the_last_measurement(tsarm_steps_t *steps)
{
    steps->has_last = 0;
    steps->pull[BIAS] = steps->pull[DRIFT] = 0.0;
    steps->unfollowed_m = steps->doubted_m = steps->refused_m = 0.0;
}

/* The loops start again after the warm-up, with their limits and their age. No lesson is taken from
 * what they have seen since the last one. */
static void pause_the_envelope(tsarm_envelope_t *envelope)
{
    const int64_t age_ns = envelope->fed_ns - envelope->start_ns;
    envelope->start_ns = age_ns < 0                    ? 0
                         : age_ns < OLDEST_ENVELOPE_NS ? -age_ns
                                                       : -OLDEST_ENVELOPE_NS;
    envelope->fed_ns = 0;
    envelope->started = envelope->disputed = 0;
    envelope->gained[BIAS] = envelope->gained[DRIFT] = 0.0;
    for (int k = 0; k < TSARM_HORIZONS; ++k) envelope->horizon[k].seen_m = 0.0;
}

/* Offsets under which the systems disagree would raise the same alarm again. */
static void forget_the_dispute(tsarm_systems_t *systems)
{
    if (systems_disagree(systems)) memset(systems, 0, sizeof *systems);
    systems->since = systems->suspect = 0;
    systems->gap_m = 0.0;
}

tsarm_status_t tsarm_accept(tsarm_t *tracker)
{
    tsarm_robust_t *robust;
    if (tracker == NULL) return TSARM_ERROR_NULL;
    if (tracker->magic != READY) return TSARM_ERROR_CONFIG;
    if (tracker->config.profile == TSARM_PROFILE_PAPER)
        return tsarm_init(tracker, &tracker->config);

    robust = &tracker->robust;
    if (!tsarm_estimator_is_warming(robust)) { /* so a second call at once changes nothing */
        if (follows_the_satellites(robust))
            memset(&robust->ledger, 0, sizeof robust->ledger);
        else
            enter_the_move(tracker);
        if (tsarm_stability_is_out_of_range(&robust->stability, &robust->head, &robust->model))
            robust->stability.known_s = 0.0;
    }
    tsarm_estimator_forget(tracker);
    forget_the_tags(tracker);
    forget_the_last_measurement(&tracker->receiver_steps);
    pause_the_envelope(&robust->envelope);
    forget_the_dispute(&robust->systems);
    tsarm_ranges_start(&robust->ranges);
    robust->taken = robust->jitter.recent = 0;
    memset(&robust->disagreement, 0, sizeof robust->disagreement);
    memset(&robust->signals, 0, sizeof robust->signals);
    memset(&robust->reference, 0, sizeof robust->reference);
    memset(robust->evidence, 0, sizeof robust->evidence);
    return TSARM_OK;
}
