/* The robust profile. Each epoch goes one way:
 *
 *     measurements -> estimator -> witnesses -> decide -> ledger -> result
 *
 * Only this file passes anything from one of them to another.
 * tsarm.model.robust.profile is the same in Python. */
#include "tsarm_robust.h"

#include <string.h>

void tsarm_robust_update_model(tsarm_t *tracker)
{
    tsarm_config_t *model = &tracker->robust.model;
    *model = tracker->config;
    if (tsarm_learns(model)) tsarm_stability_describe(&tracker->robust.stability, model);
}

void tsarm_robust_init(tsarm_t *tracker)
{
    if (!tsarm_positive(tracker->config.max_jump_mps))
        tracker->config.max_jump_mps = USUAL_JUMP_MPS;
    tsarm_ranges_start(&tracker->robust.ranges);
    tsarm_envelope_reset(&tracker->robust.envelope, &tracker->config);
    tsarm_robust_update_model(tracker);
}

/* Notes the tracker's state, after an epoch in which the systems agreed. */
static void note_agreement(tsarm_t *tracker, const tsarm_selection_t *selection,
                           const tsarm_refit_t *refit)
{
    tsarm_robust_t *robust = &tracker->robust;
    const tsarm_clock_t served = tsarm_clock_coasted(&refit->clock, &robust->model, refit->time_ns);
    tsarm_systems_mark(&robust->systems, selection, &robust->head,
                       &tracker->slot[tracker->count - 1],
                       served.x[BIAS] + tracker->receiver_steps.offset_m);
}

/* Forgets what was taken from a system since it last agreed with the others. */
static void return_to_agreement(tsarm_t *tracker)
{
    tsarm_robust_t *robust = &tracker->robust;
    robust->head = robust->systems.agreed;
    tsarm_estimator_restart_window(tracker, &robust->systems.agreed_slot);
    tsarm_ranges_start(&robust->ranges);
    tracker->receiver_steps.has_last = 0;
}

/* Forgets the clock, which was taken from a system that no other had checked. */
static void start_again(tsarm_t *tracker, double moved_m)
{
    tsarm_robust_t *robust = &tracker->robust;
    const double amount[2] = {fabs(moved_m), 0.0};
    if (!tsarm_estimator_is_warming(robust))
        tsarm_ledger_enter(&robust->ledger, tsarm_timeline_now_ns(&robust->timeline), amount,
                           TSARM_CAUSE_FOLLOWED);
    tsarm_estimator_forget(tracker);
    tracker->receiver_steps.has_last = 0;
}

/* Compares a measurement's tag with the count, and takes the receiver's own jumps out of it. */
static tsarm_tag_check_t take_tag(tsarm_t *tracker, const tsarm_epoch_t *epoch,
                                  tsarm_fused_t *fused)
{
    tsarm_robust_t *robust = &tracker->robust;
    tsarm_timeline_t *timeline = &robust->timeline;
    tsarm_receiver_steps_t *receiver_steps = &tracker->receiver_steps;
    const double count_error_s =
        tsarm_positive(epoch->elapsed_error_s) ? epoch->elapsed_error_s : HUGE_VAL;
    const int warming = tsarm_estimator_is_warming(robust);
    tsarm_own_step_t step;
    tsarm_tag_check_t tag_check = tsarm_timeline_check_tag(
        timeline, epoch,
        tsarm_receiver_steps_innovation_m(receiver_steps, timeline->counted_ns, fused),
        fused->precision[BIAS], receiver_steps->pull[BIAS]);
    const int relabelled = fabs((double)tag_check.own_ns) > NEAR_MS * 1e6;

    if (tag_check.action == REFUSE && !warming) {
        fused->z[BIAS] -= receiver_steps->offset_m;
        return tag_check;
    }
    if (tag_check.action != TAKE) {
        tag_check.action = warming ? TAKE : START_AGAIN;
        tsarm_timeline_accept(timeline, 0);
        tsarm_estimator_forget(tracker);
        receiver_steps->has_last = 0;
    }

    if (receiver_steps->event && !relabelled)
        tag_check.unchecked_s = tsarm_max(tag_check.unchecked_s, count_error_s);
    if (tsarm_positive(tag_check.unchecked_s) && !warming) {
        const double amount[2] = {tag_check.unchecked_s * TSARM_LIGHT_MPS, 0.0};
        tsarm_ledger_enter(&robust->ledger, tsarm_timeline_now_ns(timeline), amount,
                           receiver_steps->event ? TSARM_CAUSE_RESET : tag_check.cause);
    }
    receiver_steps->offset_m += (double)tag_check.own_ns / NS_PER_M;
    step = tsarm_receiver_steps_follow(receiver_steps, tsarm_timeline_now_ns(timeline), fused,
                                       count_error_s * TSARM_LIGHT_MPS);
    /* A spoofer who is already at work can also make a step that was foreseen. */
    if (step.size_m != 0.0 && (!step.foreseen || robust->head.attacked[BIAS]) && !warming) {
        const double amount[2] = {fabs(step.size_m), 0.0};
        tsarm_ledger_enter(&robust->ledger, tsarm_timeline_now_ns(timeline), amount,
                           TSARM_CAUSE_RESET);
    }
    robust->own_jump |= relabelled || step.size_m != 0.0;
    return tag_check;
}

static void restart_window(tsarm_t *tracker, tsarm_view_t *view)
{
    tsarm_estimator_restart_window(tracker, &tracker->slot[tracker->count - 1]);
    view->count = tracker->count;
}

/* Compares the newest step's ranges with its Doppler, and takes out any pull that this shows. */
static void test_ranges(tsarm_t *tracker, tsarm_view_t *view)
{
    tsarm_robust_t *robust = &tracker->robust;
    const tsarm_side_t *correction;
    robust->evidence[TSARM_WITNESS_RANGES] =
        tsarm_ranges_test(&robust->ranges, view, robust->own_jump, &correction);
    robust->own_jump = 0;
    if (correction) {
        tsarm_refit_take_out(&robust->head, &tracker->slot[tracker->count - 1].fused, correction);
        restart_window(tracker, view);
    }
}

/* Compares the clock with its past, and goes back to the onset of any pull that this shows. */
static void test_envelope(tsarm_t *tracker, tsarm_view_t *view)
{
    tsarm_robust_t *robust = &tracker->robust;
    const tsarm_proof_t proof = tsarm_oscillator_proof(&robust->oscillator, view);
    tsarm_finding_t finding;
    robust->evidence[TSARM_WITNESS_ENVELOPE] =
        tsarm_envelope_test(&robust->envelope, &tracker->config, &robust->head, proof,
                            robust->signals.remembers, &finding);
    if (finding.go_back) {
        tsarm_refit_go_back(&robust->head, &finding.onset);
        restart_window(tracker, view);
    } else if (tsarm_positive(finding.accepted[BIAS])) {
        tsarm_ledger_enter(&robust->ledger, robust->head.time_ns, finding.accepted,
                           TSARM_CAUSE_FOLLOWED);
    }
}

/* Gives a measurement to the estimator, and asks the three witnesses of the clock about it. */
static tsarm_view_t track(tsarm_t *tracker, tsarm_slot_t *slot, int restarted,
                          tsarm_refit_t *between)
{
    tsarm_robust_t *robust = &tracker->robust;
    tsarm_evidence_t *evidence = robust->evidence;
    tsarm_view_t view;

    tsarm_jitter_weigh(&robust->jitter, &robust->model, slot);
    slot->gated = tsarm_ranges_pulled(&robust->ranges) ? ON_BIAS : 0U;
    view = tsarm_estimator_take(tracker, slot, restarted, between);
    if (view.started || restarted) tsarm_envelope_reset(&robust->envelope, &tracker->config);
    if (view.started) {
        robust->systems.since = 0;
        tsarm_ranges_start(&robust->ranges);
        memset(&evidence[TSARM_WITNESS_RANGES], 0, sizeof *evidence);
        memset(&evidence[TSARM_WITNESS_OSCILLATOR], 0, sizeof *evidence);
        memset(&evidence[TSARM_WITNESS_ENVELOPE], 0, sizeof *evidence);
    }
    if (view.is_slot && view.count > 1) test_ranges(tracker, &view);
    if (view.warming) return view;
    if (view.is_slot) test_envelope(tracker, &view);
    evidence[TSARM_WITNESS_OSCILLATOR] =
        tsarm_oscillator_test(&robust->oscillator, &view,
                              tsarm_ranges_pulled(&robust->ranges) || robust->signals.remembers);
    /* Rule 2: an alarm that rests on the QP's flags must not end because the QP takes them back. */
    if (evidence[TSARM_WITNESS_OSCILLATOR].status == TSARM_EVIDENCE_FAILED &&
        tsarm_oscillator_proof(&robust->oscillator, &view) == UNPROVEN)
        tsarm_estimator_keep_flags(tracker);
    return view;
}

/* The worst case coasts from before the alarm's onset, and from before any take-over. */
static void note_alarm(tsarm_robust_t *robust, const tsarm_refit_t *refit)
{
    const double apart_m = robust->evidence[TSARM_WITNESS_SYSTEMS].apart_m;
    tsarm_ledger_note_alarm(&robust->ledger, refit->attacked[BIAS] ? &refit->onset : &refit->clock,
                            apart_m);
    if (robust->signals.remembers)
        tsarm_ledger_note_alarm(&robust->ledger, &robust->signals.before, apart_m);
}

/* Learns the offsets between the systems, and accounts for any move of the time. */
static void learn_offsets(tsarm_t *tracker, const tsarm_view_t *view,
                          const tsarm_selection_t *selection, int new_only)
{
    tsarm_robust_t *robust = &tracker->robust;
    const double moved_m = tsarm_systems_learn(&robust->systems, selection, new_only);
    tracker->receiver_steps.offset_m += moved_m;
    robust->evidence[TSARM_WITNESS_SYSTEMS].apart_m += fabs(moved_m); /* asked before the move */
    if (moved_m != 0.0 && !view->warming)
        tsarm_ledger_note_step(&robust->ledger, view->refit->time_ns, moved_m,
                               tsarm_clock_bound(&view->refit->clock, &robust->model, BIAS));
}

/* Lets the newest slot count toward what is normal for this clock. */
static void learn_clock(tsarm_t *tracker, const tsarm_view_t *view)
{
    tsarm_robust_t *robust = &tracker->robust;
    if (view->count > 1) tsarm_ranges_learn(&robust->ranges);
    tsarm_envelope_learn(&robust->envelope, &tracker->config);
    if (tsarm_learns(&tracker->config) && tracker->count == tracker->config.window) {
        tsarm_stability_learn(&robust->stability, tracker->slot, tracker->count);
        tsarm_robust_update_model(tracker);
    }
}

/* Fills in the clock, the attack and the bounds. The bound covers wherever a witness puts the true
 * clock. The envelope and the signals are often suspect with no attack, so only the worst case
 * covers those. */
static void estimate(tsarm_t *tracker, const tsarm_refit_t *refit, tsarm_result_t *result)
{
    tsarm_robust_t *robust = &tracker->robust;
    tsarm_evidence_t *evidence = robust->evidence;
    const int64_t time_ns = tsarm_timeline_now_ns(&robust->timeline);
    const tsarm_clock_t served = tsarm_clock_coasted(&refit->clock, &robust->model, time_ns);
    double attack[2];

    tsarm_refit_attack(refit, time_ns, attack);
    result->bias_m = served.x[BIAS];
    result->drift_mps = served.x[DRIFT];
    result->attack_m = attack[BIAS];
    result->attack_drift_mps = attack[DRIFT];
    evidence[TSARM_WITNESS_OSCILLATOR].apart_m =
        tsarm_oscillator_apart_m(&robust->oscillator, &tracker->config, refit, time_ns);
    result->bound_m = tsarm_clock_bound(&served, &robust->model, BIAS) +
                      evidence[TSARM_WITNESS_OSCILLATOR].apart_m +
                      evidence[TSARM_WITNESS_SYSTEMS].apart_m;
    /* What looks like an attack may be the return of a system that the tracker has followed. */
    result->bound_m += tsarm_min(robust->systems.disputed_m, fabs(attack[BIAS]));
    /* The size of each steering step is measured, and has a range's error. */
    if (tsarm_positive(tracker->receiver_steps.band_m))
        result->bound_m += tsarm_sqrt(refit->common_variance);
    result->worst_case_m =
        tsarm_ledger_worst_case_m(&robust->ledger, &robust->model, &served, result->bound_m) +
        evidence[TSARM_WITNESS_ENVELOPE].apart_m + evidence[TSARM_WITNESS_SIGNALS].apart_m +
        evidence[TSARM_WITNESS_TIME].apart_m;
    result->bound_m += evidence[TSARM_WITNESS_TIME].apart_m;
    if (tsarm_timeline_is_unbridged(&robust->timeline)) result->worst_case_m = HUGE_VAL;
}

/* Adds to the attack what was refused before the refit saw it: a jump of the tags, or a system. */
static void add_refused(const tsarm_t *tracker, const tsarm_selection_t *selection,
                        tsarm_result_t *result)
{
    const double jump_m = (double)tsarm_robust_jump_ns(tracker) / NS_PER_M;
    if (jump_m != 0.0) {
        if (result->satellites > 0) result->attack_m = result->measured_bias_m - result->bias_m;
        result->attack_m -= jump_m;
    } else if (result->state == TSARM_STATE_ATTACK &&
               result->cause == tracker->robust.evidence[TSARM_WITNESS_SYSTEMS].cause) {
        result->measured_bias_m += selection->pull[BIAS];
        result->attack_m += selection->pull[BIAS];
        result->attack_drift_mps += selection->pull[DRIFT];
    }
}

/* A nominal time says what the ledger has just taken in, and later that it is not empty. */
static int32_t cause_with_ledger(tsarm_ledger_t *ledger, const tsarm_decision_t *decision)
{
    int32_t cause;
    if (decision->state != TSARM_STATE_NOMINAL) return decision->cause;
    if ((cause = tsarm_ledger_report(ledger)) != TSARM_CAUSE_NONE) return cause;
    if (decision->cause) return decision->cause;
    return tsarm_positive(ledger->bias_m) ? TSARM_CAUSE_UNCHECKED : TSARM_CAUSE_NONE;
}

tsarm_status_t tsarm_robust_step(tsarm_t *tracker, const tsarm_epoch_t *epoch,
                                 tsarm_result_t *result)
{
    tsarm_robust_t *robust = &tracker->robust;
    tsarm_timeline_t *timeline = &robust->timeline;
    tsarm_tag_check_t tag_check = {REFUSE, 0, 0.0, TSARM_CAUSE_NONE};
    tsarm_situation_t now = {0};
    tsarm_selection_t selection;
    tsarm_decision_t decision;
    tsarm_view_t view = {0};
    tsarm_refit_t between;
    tsarm_clock_t before;
    tsarm_slot_t slot;
    int restarted, was_apart;

    memset(&slot, 0, sizeof slot);
    tsarm_timeline_advance(timeline, epoch);
    tsarm_receiver_steps_note(&tracker->receiver_steps, epoch);
    robust->evidence[TSARM_WITNESS_SYSTEMS] =
        tsarm_systems_test(&robust->systems, epoch, tsarm_timeline_now_ns(timeline), &robust->model,
                           tracker->receiver_steps.offset_m, &slot.fused, &selection);
    if (selection.misled) return_to_agreement(tracker);
    /* A warm-up that rests on one system alone would keep that system's faults. */
    if (selection.overturned_m != 0.0 ||
        (selection.joined && tsarm_estimator_is_warming(robust) && tracker->count > OFFSET_SAMPLES))
        start_again(tracker, selection.overturned_m);
    before = robust->head.clock;
    was_apart = robust->head.attacked[BIAS] || tsarm_timeline_has_lapsed(timeline);
    restarted = tracker->receiver_steps.event == TSARM_CLOCK_RESTART;
    now.measured = selection.satellites > 0;
    if (now.measured) tag_check = take_tag(tracker, epoch, &slot.fused);
    slot.time_ns = tsarm_timeline_now_ns(timeline);
    view.refit = &robust->head;
    robust->evidence[TSARM_WITNESS_SIGNALS] =
        tsarm_signals_test(&robust->signals, epoch->signal_test_ratio,
                           tsarm_estimator_is_warming(robust) ? NULL : &before, slot.time_ns);
    if (tag_check.action != REFUSE) view = track(tracker, &slot, restarted, &between);
    if (tracker->count > 0)
        robust->evidence[TSARM_WITNESS_TIME] =
            tsarm_timeline_evidence(timeline, epoch, tag_check.action == START_AGAIN);

    if (!now.measured)
        now.no_update = epoch->count > 1 ? TSARM_CAUSE_DISAGREEMENT : TSARM_CAUSE_NO_SIGNAL;
    if (view.iterations < 0) now.no_update = TSARM_CAUSE_UNCONVERGED;
    now.warming = view.warming;
    now.holds_attack = view.refit->attacked[BIAS];
    decision = tsarm_decide(robust->evidence, &now);

    if (decision.follow) {
        tsarm_refit_follow(&robust->head);
        restart_window(tracker, &view);
        tsarm_oscillator_forget(&robust->oscillator);
    }
    if (was_apart && view.is_slot && !view.warming && !robust->head.attacked[BIAS])
        tsarm_ledger_note_move(&robust->ledger, &robust->model, &before, &robust->head.clock);
    if (decision.state == TSARM_STATE_ATTACK) note_alarm(robust, view.refit);
    if (tag_check.action != REFUSE) {
        tsarm_jitter_learn(&robust->jitter, decision.learn);
        if (selection.agreed) note_agreement(tracker, &selection, view.refit);
    }
    /* In a warm-up, a third system may join to settle a dispute between the other two. */
    if (decision.learn || decision.state == TSARM_STATE_WARMUP)
        learn_offsets(tracker, &view, &selection, !decision.learn);
    if (decision.learn && view.is_slot) learn_clock(tracker, &view);

    if (tracker->count > 0) estimate(tracker, view.refit, result);
    if (tag_check.action != REFUSE) {
        tracker->receiver_steps.pull[BIAS] = result->attack_m;
        tracker->receiver_steps.pull[DRIFT] = result->attack_drift_mps;
    }
    if (now.measured) result->measured_bias_m = slot.fused.z[BIAS];
    result->state = decision.state;
    result->cause = cause_with_ledger(&robust->ledger, &decision);
    result->satellites = selection.satellites;
    result->iterations = view.iterations;
    result->distrusted = tsarm_systems_left_out(&robust->systems);
    result->gps_bias_m = selection.bias_m[TSARM_SYSTEM_GPS];
    result->galileo_bias_m = selection.bias_m[TSARM_SYSTEM_GALILEO];
    result->beidou_bias_m = selection.bias_m[TSARM_SYSTEM_BEIDOU];
    add_refused(tracker, &selection, result);
    for (int w = 0; w < TSARM_WITNESSES; ++w) {
        robust->evidence[w].test_ratio = tsarm_min(robust->evidence[w].test_ratio, LARGEST_RATIO);
        result->evidence[w] = robust->evidence[w];
    }
    return view.iterations < 0 ? TSARM_NOT_CONVERGED : TSARM_OK;
}

int64_t tsarm_robust_jump_ns(const tsarm_t *tracker)
{
    const int tracking = tracker->robust.timeline.started && tracker->count > 0;
    return tracking ? tsarm_timeline_jump_ns(&tracker->robust.timeline) : 0;
}

tsarm_config_t tsarm_learnt_config(const tsarm_t *tracker) { return tracker->robust.model; }

double tsarm_unseen_gain_m(const tsarm_t *tracker)
{
    if (tracker == NULL || tracker->config.profile != TSARM_PROFILE_ROBUST) return HUGE_VAL;
    return tsarm_envelope_unseen_gain_m(&tracker->robust.envelope, &tracker->config);
}
