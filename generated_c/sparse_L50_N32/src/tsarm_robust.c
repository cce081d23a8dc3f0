/* The robust profile. Each epoch goes one way:
 *
 *     measurements -> estimator -> witnesses -> decide -> action -> ledger -> result
 *
 * Only this file passes anything from one of them to another.
 * tsarm.model.robust.profile is the same in Python. */
#include "tsarm_robust.h"

#include <string.h>

/* What one epoch needs on its way. */
typedef struct {
    tsarm_view_t view;
    tsarm_finding_t findings[WITNESSES];
    tsarm_selection_t selection;
    tsarm_slot_t slot;
    tsarm_refit_t spare; /* for an epoch between two slots, or for a checkpoint */
} work_t;

void tsarm_robust_update_model(tsarm_t *tracker)
{
    tracker->robust.model = tracker->config;
    tsarm_stability_describe(&tracker->robust.stability, &tracker->robust.model);
}

void tsarm_robust_init(tsarm_t *tracker)
{
    tsarm_config_t *config = &tracker->config;
    if (!tsarm_positive(config->max_jump_mps)) config->max_jump_mps = USUAL_JUMP_MPS;
    if (!tsarm_positive(config->range_mps))
        config->range_mps = tsarm_max(USUAL_RANGES_MPS[1] * config->max_jump_mps / USUAL_JUMP_MPS,
                                      USUAL_RANGES_MPS[0]);
    if (!tsarm_positive(config->hold_s)) config->hold_s = HOLD_S;
    if (!tsarm_positive(config->longest_attack_s)) config->longest_attack_s = LONGEST_ATTACK_S;
    tsarm_ranges_start(&tracker->robust.ranges);
    tsarm_envelope_reset(&tracker->robust.envelope, config);
    tsarm_robust_update_model(tracker);
}

/* Puts a move into the ledger. A warm-up is trusted. */
static TSARM_COMPACT void enter(tsarm_robust_t *robust, double size_m, int32_t cause, double step_m)
{
    if (tsarm_positive(size_m) && !tsarm_estimator_is_warming(robust)) {
        const tsarm_entry_t entry = {tsarm_timeline_now_ns(&robust->timeline), size_m, 0.0, step_m,
                                     0.0};
        tsarm_ledger_enter(&robust->ledger, &entry, cause);
    }
}

static TSARM_COMPACT double count_error_s(const tsarm_epoch_t *epoch)
{
    return tsarm_positive(epoch->elapsed_error_s) ? epoch->elapsed_error_s : HUGE_VAL;
}

/* Whether a measurement's tag fits the count. Takes out a jump of the tag and the ranges
 * together. */
static int check_tag(tsarm_t *tracker, const tsarm_epoch_t *epoch, const tsarm_fused_t *fused)
{
    tsarm_robust_t *robust = &tracker->robust;
    tsarm_steps_t *steps = &tracker->receiver_steps;
    /* A pulse's timestamp moves with its phase under any attack, and that is no receiver's step. */
    const double innovation_m =
        tsarm_tracks_a_phase(tracker)
            ? 0.0
            : tsarm_receiver_steps_innovation_m(steps, robust->timeline.counted_ns, fused);
    tsarm_tag_check_t checked = tsarm_timeline_check_tag(&robust->timeline, epoch, innovation_m,
                                                         fused->precision[BIAS], steps->pull[BIAS]);
    const int relabelled = checked.own_ns > NEAR_NS || checked.own_ns < -NEAR_NS;

    if (checked.refused) return 0;
    if (steps->event && !relabelled) /* only the count has bridged the time since then */
        tsarm_raise(&checked.unchecked_s,
                    count_error_s(epoch) +
                        COUNT_RATE_ERROR *
                            tsarm_seconds(robust->head.time_ns, robust->timeline.counted_ns));
    enter(robust, checked.unchecked_s * TSARM_LIGHT_MPS,
          steps->event ? TSARM_CAUSE_RESET : checked.cause, 0.0);
    steps->offset_m += tsarm_in_metres(checked.own_ns);
    robust->own_jump |= relabelled;
    return 1;
}

/* Takes the receiver's own step out of a measurement, and gives it to the estimator. */
static void take(tsarm_t *tracker, work_t *work)
{
    tsarm_robust_t *robust = &tracker->robust;
    tsarm_slot_t *slot = &work->slot;
    tsarm_taken_t *taken = &work->view.taken;
    const int32_t event = tracker->receiver_steps.event;
    const int restarted = event == TSARM_CLOCK_RESTART;
    const int64_t time_ns = tsarm_timeline_now_ns(&robust->timeline);
    const tsarm_own_step_t step = tsarm_receiver_steps_follow(
        &tracker->receiver_steps, tracker->config.receiver_steps, time_ns, &slot->fused,
        count_error_s(work->view.epoch) * TSARM_LIGHT_MPS, robust->disagreement.size > USUAL);

    enter(robust, fabs(step.unchecked_m), step.cause, event ? 0.0 : step.unchecked_m);
    slot->time_ns = time_ns;
    slot->gated = tsarm_ranges_pulled(&robust->ranges) ? ON_BIAS : 0U;
    slot->own_jump = robust->own_jump || tsarm_nonzero(step.size_m);
    tsarm_jitter_weigh(&robust->jitter, &robust->model, slot);
    *taken = tsarm_estimator_take(tracker, slot, restarted, &work->spare);
    robust->own_jump = slot->own_jump && !taken->is_slot;
    if ((taken->started || restarted) && robust->envelope.started) {
        tsarm_envelope_reset(&robust->envelope, &tracker->config);
        robust->stability.known_s = 0.0;
    }
    if (taken->started) {
        robust->systems.since = 0;
        tsarm_ranges_start(&robust->ranges);
        memset(&work->findings[TSARM_WITNESS_RANGES], 0,
               (TSARM_WITNESS_ENVELOPE - TSARM_WITNESS_RANGES + 1) * sizeof *work->findings);
    }
}

/* Asks every witness, each after those whose findings it reads. */
static void ask(tsarm_robust_t *robust, const tsarm_view_t *view, tsarm_finding_t findings[])
{
    tsarm_timeline_test(&robust->timeline, view, &findings[TSARM_WITNESS_TIME]);
    tsarm_signals_test(&robust->signals, view, &findings[TSARM_WITNESS_SIGNALS]);
    tsarm_reference_test(&robust->reference, view, &findings[WITNESS_REFERENCE]);
    tsarm_ranges_test(&robust->ranges, view, &findings[TSARM_WITNESS_RANGES]);
    tsarm_envelope_test(&robust->envelope, view, &findings[TSARM_WITNESS_ENVELOPE]);
    tsarm_oscillator_test(&robust->disagreement, view, &findings[TSARM_WITNESS_OSCILLATOR]);
    tsarm_systems_test(&robust->systems, view, &findings[TSARM_WITNESS_SYSTEMS]);
}

static void note_move(tsarm_robust_t *robust, const tsarm_view_t *view)
{
    const tsarm_clock_t coasted = tsarm_clock_coasted(&view->before, &robust->model, view->time_ns);
    tsarm_ledger_note_move(&robust->ledger, &robust->model, &coasted, &robust->head.clock, 1);
}

/* Moves the output onto the satellites. */
static void follow(tsarm_t *tracker, const tsarm_view_t *view)
{
    tsarm_robust_t *robust = &tracker->robust;
    tsarm_refit_t *head = &robust->head;
    tsarm_disagreement_t *ended = &robust->disagreement;

    if (ended->size == DISPUTED && tracker->config.hold_s < HUGE_VAL)
        tsarm_stability_teach(&robust->stability, ended, &robust->model);
    if (tsarm_ranges_pulled(&robust->ranges)) { /* their gain on the Doppler is learnt again */
        tsarm_ranges_start(&robust->ranges);
        memset(&head->divergence, 0, sizeof head->divergence);
        head->divergence.covariance[2] = UNKNOWN_VARIANCE;
        robust->warmup_divergence = head->divergence;
    }
    tsarm_refit_follow(head);
    tsarm_estimator_restart_window(tracker, tsarm_newest_slot(view));
    if (ended->size == REFUTED) /* the loops have followed the output's error meanwhile */
        tsarm_envelope_shift(&robust->envelope, ended->bias_m);
    if (view->findings[TSARM_WITNESS_OSCILLATOR].holds) { /* it has not come back to the past */
        tsarm_envelope_set(&robust->envelope, &tracker->config, &head->clock, 1);
        if (tsarm_stability_is_out_of_range(&robust->stability, head, &robust->model))
            robust->stability.known_s = 0.0;
    }
    if (!ended->stepped || !tsarm_ledger_undo(&robust->ledger, ended->bias_m))
        note_move(robust, view);
    memset(ended, 0, sizeof *ended);
}

/* Takes tags that were refused as right. */
static TSARM_COMPACT void give_in(tsarm_robust_t *robust, int32_t cause)
{
    enter(robust, tsarm_timeline_give_in(&robust->timeline) * TSARM_LIGHT_MPS, cause, 0.0);
}

/* Does what was decided. Nothing else moves the output. */
static void act(tsarm_t *tracker, int action, work_t *work)
{
    tsarm_robust_t *robust = &tracker->robust;
    tsarm_timeline_t *timeline = &robust->timeline;
    tsarm_view_t *view = &work->view;

    if (action == RETURN && view->taken.measured) {
        if (work->findings[TSARM_WITNESS_ENVELOPE].asks) {
            /* The output goes back on what it had followed. The clock may have made that itself. */
            const double by_m = tsarm_clock_bias_at(&robust->head.clock, view->time_ns) -
                                tsarm_clock_bias_at(&view->checkpoint->clock, view->time_ns);
            robust->disagreement.bias_m += by_m;
            robust->disagreement.own_m += by_m;
        }
        robust->head = *view->checkpoint;
        tsarm_estimator_restart_window(tracker, tsarm_newest_slot(view));
    } else if (action == RETURN) { /* the time now comes from another system */
        robust->head = robust->systems.agreed;
        tsarm_estimator_restart_window(tracker, &robust->systems.agreed_slot);
        tsarm_ranges_start(&robust->ranges);
    } else if (action == RESTART) {
        enter(robust, fabs(work->selection.overturned_m), TSARM_CAUSE_FOLLOWED, 0.0);
        give_in(robust, TSARM_CAUSE_GAP);
        tsarm_estimator_forget(tracker);
        tracker->receiver_steps.has_last = 0;
        view->time_ns = tsarm_timeline_now_ns(timeline);
        tsarm_timeline_test(timeline, view, &work->findings[TSARM_WITNESS_TIME]);
        take(tracker, work);
    } else if (action == FOLLOW && tsarm_timeline_jump_ns(timeline)) {
        give_in(robust, TSARM_CAUSE_FOLLOWED);
    } else if (action == FOLLOW) {
        follow(tracker, view);
    } else if (robust->disagreement.size == DISPUTED) { /* the QP may not end an alarm */
        tsarm_estimator_keep_flags(tracker);
    }
    view->count = tracker->count;
}

/* Keeps the ledger. Under an alarm the worst case coasts from before its onset, and from before any
 * take-over, and nothing expires. */
static void account(tsarm_t *tracker, const tsarm_decision_t *decision, const tsarm_view_t *view)
{
    tsarm_robust_t *robust = &tracker->robust;
    tsarm_ledger_t *ledger = &robust->ledger;
    const tsarm_refit_t *refit = view->taken.refit;
    const double *accepted = robust->envelope.accepted,
                 doubted_m = tracker->receiver_steps.doubted_m;

    if (tsarm_positive(accepted[BIAS])) {
        const tsarm_entry_t entry = {view->time_ns, accepted[BIAS], accepted[DRIFT], 0.0, 0.0};
        tsarm_ledger_enter(ledger, &entry, TSARM_CAUSE_FOLLOWED);
    }
    if (robust->disagreement.size <= USUAL) {
        enter(robust, fabs(doubted_m), TSARM_CAUSE_RESET, doubted_m);
        tracker->receiver_steps.doubted_m = 0.0;
    }
    if (decision->state == TSARM_STATE_ATTACK &&
        (!decision->action || decision->action == RETURN)) {
        const double apart_m = view->findings[TSARM_WITNESS_SYSTEMS].evidence.apart_m;
        tsarm_ledger_note_alarm(ledger, view->time_ns,
                                refit->attacked[BIAS] ? &refit->onset : &refit->clock, apart_m);
        if (robust->signals.remembers)
            tsarm_ledger_note_alarm(ledger, view->time_ns, &robust->signals.before, apart_m);
    } else if (decision->state == TSARM_STATE_NOMINAL) {
        tsarm_ledger_expire(ledger, view->time_ns, tracker->config.longest_attack_s);
    }
}

/* Lets the epoch count toward what is normal, as far as that is allowed. This and `estimate` are
 * not inlined, which keeps their clocks off the stack during a solve. */
static TSARM_COMPACT void learn(tsarm_t *tracker, const tsarm_decision_t *decision, work_t *work)
{
    tsarm_robust_t *robust = &tracker->robust;
    tsarm_steps_t *steps = &tracker->receiver_steps;
    tsarm_selection_t *selection = &work->selection;
    const tsarm_view_t *view = &work->view;
    const tsarm_taken_t *taken = &view->taken;
    const tsarm_clock_t served =
        tsarm_clock_coasted(&taken->refit->clock, &robust->model, view->time_ns);

    if (taken->measured) {
        tsarm_jitter_learn(&robust->jitter, decision->learn);
        tsarm_refit_attack(taken->refit, view->time_ns, steps->pull);
        if (selection->agreed)
            tsarm_systems_mark(&robust->systems, selection, &robust->head, tsarm_newest_slot(view),
                               served.x[BIAS] + steps->offset_m);
    }
    /* In a warm-up, a third system may join to settle a dispute between the other two. */
    if (decision->learn || decision->state == TSARM_STATE_WARMUP) {
        tsarm_systems_learn(&robust->systems, selection, !decision->learn);
        steps->offset_m += selection->moved_m;
        if (tsarm_nonzero(selection->moved_m) && !taken->warming) {
            tsarm_clock_t moved = served;
            moved.x[BIAS] += selection->moved_m;
            tsarm_ledger_note_move(&robust->ledger, &robust->model, &served, &moved, 0);
        }
    }
    if (decision->learn && taken->is_slot && view->count > 1) {
        const tsarm_slot_t *slot = tsarm_newest_slot(view);
        tsarm_ranges_learn(&robust->ranges);
        tsarm_envelope_learn(&robust->envelope, &tracker->config);
        if (!taken->warming)
            tsarm_stability_remember(&robust->stability, served.x[DRIFT],
                                     tsarm_seconds(slot[-1].time_ns, slot->time_ns));
        if (tsarm_learns(&tracker->config) && tracker->count == tracker->config.window)
            tsarm_stability_learn(&robust->stability, tracker->slot, tracker->count);
    }
    tsarm_robust_update_model(tracker);
}

/* Fills in the clock, the attack and the bounds. The bound covers wherever a witness puts the true
 * clock. The envelope and the signals are often suspect with no attack, so only the worst case
 * covers those. */
static TSARM_COMPACT void estimate(const tsarm_t *tracker, const tsarm_view_t *view,
                                   tsarm_result_t *result)
{
    const tsarm_robust_t *robust = &tracker->robust;
    const tsarm_steps_t *steps = &tracker->receiver_steps;
    const tsarm_ledger_t *ledger = &robust->ledger;
    const tsarm_refit_t *refit = view->taken.refit;
    const tsarm_finding_t *found = view->findings, *reference = &found[WITNESS_REFERENCE];
    const tsarm_clock_t served = tsarm_clock_coasted(&refit->clock, view->model, view->time_ns);
    const double envelope_m = found[TSARM_WITNESS_ENVELOPE].evidence.apart_m;
    const double time_m = found[TSARM_WITNESS_TIME].evidence.apart_m;
    /* A follow or a restart leaves the oscillator's finding behind, and a return runs ahead. */
    const double own_m =
        (refit->attacked[BIAS] ? found[TSARM_WITNESS_OSCILLATOR].evidence.apart_m : 0.0) +
        (found[TSARM_WITNESS_ENVELOPE].asks ? envelope_m : 0.0);
    double attack[2], bound_m, worst_m;

    tsarm_refit_attack(refit, view->time_ns, attack);
    bound_m = tsarm_clock_bound(&served, view->model, BIAS) + own_m +
              found[TSARM_WITNESS_SYSTEMS].evidence.apart_m + fabs(view->selection->moved_m) +
              tsarm_receiver_steps_error_m(steps, tsarm_refit_range_error_m(refit), attack[BIAS]);
    worst_m = tsarm_ledger_worst_case_m(ledger, view->model, &served, bound_m) +
              (envelope_m + found[TSARM_WITNESS_SIGNALS].evidence.apart_m + time_m);
    /* What looks like an attack may be the end of one that was too gentle to be seen. */
    if (refit->attacked[BIAS] && fabs(attack[BIAS]) <= tsarm_class_reach_m(view->model, DAY_S))
        worst_m = tsarm_max(worst_m, fabs(attack[BIAS]) + 2.0 * tsarm_refit_range_error_m(refit));
    bound_m += time_m;
    if (tsarm_timeline_is_unbridged(&robust->timeline)) worst_m = HUGE_VAL;
    if (reference->evidence.status == TSARM_EVIDENCE_FAILED && !reference->sees_spoofer)
        bound_m = worst_m = tsarm_max(bound_m, reference->evidence.apart_m);
    else if (reference->evidence.status &&
             !(ledger->count &&
               ledger->entry[ledger->count - 1].time_ns > robust->reference.time_ns))
        worst_m = tsarm_min(worst_m, reference->evidence.apart_m);

    result->bias_m = served.x[BIAS] - steps->doubted_m;
    result->drift_mps = served.x[DRIFT];
    result->attack_m = attack[BIAS] + steps->doubted_m;
    result->attack_drift_mps = attack[DRIFT];
    result->bound_m = tsarm_min(bound_m, worst_m);
    result->worst_case_m = worst_m;
    for (int w = 0; w < WITNESSES; ++w)
        if (found[w].evidence.status == TSARM_EVIDENCE_FAILED)
            tsarm_raise(&result->alarm_ends_s, tsarm_max(found[w].wait_s, 1.0));
}

/* Adds to the attack what was refused before the refit saw it: a jump of the tags, or a system. */
static void add_refused(const tsarm_t *tracker, const tsarm_selection_t *selection,
                        tsarm_result_t *result)
{
    const double jump_m = tsarm_in_metres(tsarm_robust_jump_ns(tracker));
    if (tsarm_nonzero(jump_m)) {
        if (result->satellites > 0) result->attack_m = result->measured_bias_m - result->bias_m;
        result->attack_m -= jump_m;
    } else if (result->state == TSARM_STATE_ATTACK &&
               result->cause == result->evidence[TSARM_WITNESS_SYSTEMS].cause) {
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
    return ledger->count ? TSARM_CAUSE_UNCHECKED : TSARM_CAUSE_NONE;
}

/* Takes an epoch as far as the estimator, and fills in the view of it. Returns whether the
 * output has been coasting. */
static int measure(tsarm_t *tracker, const tsarm_epoch_t *epoch, work_t *work)
{
    tsarm_robust_t *robust = &tracker->robust;
    tsarm_steps_t *steps = &tracker->receiver_steps;
    tsarm_view_t *view = &work->view;
    int coasted;

    memset(work, 0, sizeof *work);
    for (int w = 0; w < TSARM_WITNESSES; ++w) work->findings[w].evidence = robust->evidence[w];
    view->epoch = epoch, view->config = &tracker->config, view->model = &robust->model;
    view->stability = &robust->stability, view->ledger = &robust->ledger;
    view->disagreement = &robust->disagreement, view->findings = work->findings;
    view->selection = &work->selection, view->slots = tracker->slot;
    view->checkpoint = &work->spare, view->before = robust->head.clock;
    view->taken.refit = &robust->head, view->taken.warming = tsarm_estimator_is_warming(robust);

    tsarm_timeline_advance(&robust->timeline, epoch);
    tsarm_receiver_steps_note(steps, epoch);
    /* A warm-up that rests on one system alone would keep that system's faults. */
    tsarm_systems_select(&robust->systems, epoch, tsarm_timeline_now_ns(&robust->timeline),
                         &robust->model, steps->offset_m,
                         view->taken.warming && tracker->count > OFFSET_SAMPLES, &work->slot.fused,
                         &work->selection);
    coasted =
        view->before.time_ns < robust->head.time_ns || tsarm_timeline_has_lapsed(&robust->timeline);
    view->has_shown = work->selection.satellites > 0;
    view->shown_m = work->slot.fused.z[BIAS];
    if (work->selection.asks) steps->has_last = 0;
    if (view->has_shown && check_tag(tracker, epoch, &work->slot.fused) && !work->selection.asks)
        take(tracker, work);
    if (!view->taken.refit->attacked[BIAS])
        memset(&robust->disagreement, 0, sizeof robust->disagreement);
    view->count = tracker->count;
    view->time_ns = tsarm_timeline_now_ns(&robust->timeline);
    view->offset_m = steps->offset_m - steps->doubted_m +
                     tsarm_in_metres(tsarm_timeline_jump_ns(&robust->timeline));
    return coasted;
}

tsarm_status_t tsarm_robust_step(tsarm_t *tracker, const tsarm_epoch_t *epoch,
                                 tsarm_result_t *result)
{
    tsarm_robust_t *robust = &tracker->robust;
    work_t work;
    const int coasted = measure(tracker, epoch, &work);
    const tsarm_taken_t *taken = &work.view.taken;
    tsarm_situation_t now = {TSARM_CAUSE_NONE, taken->warming, 0, robust->objection};
    tsarm_decision_t decision;

    ask(robust, &work.view, work.findings);
    if (!work.view.has_shown)
        now.no_update = epoch->count > 1 ? TSARM_CAUSE_DISAGREEMENT : TSARM_CAUSE_NO_SIGNAL;
    if (taken->iterations < 0) now.no_update = TSARM_CAUSE_UNCONVERGED;
    now.can_follow = taken->is_slot && robust->disagreement.steady;
    decision = tsarm_decide(work.findings, &now);
    act(tracker, decision.action, &work);
    if (work.view.has_shown)
        result->measured_bias_m = work.view.shown_m - tracker->receiver_steps.offset_m;
    if (coasted && robust->head.clock.time_ns == work.view.time_ns && taken->is_slot &&
        !taken->warming && !decision.action)
        note_move(robust, &work.view);
    account(tracker, &decision, &work.view);
    learn(tracker, &decision, &work);

    if (tracker->count > 0) estimate(tracker, &work.view, result);
    result->state = decision.state;
    result->cause = cause_with_ledger(&robust->ledger, &decision);
    result->satellites = work.selection.satellites;
    result->iterations = taken->iterations;
    result->distrusted = tsarm_systems_left_out(&robust->systems);
    result->gps_bias_m = work.selection.bias_m[TSARM_SYSTEM_GPS];
    result->galileo_bias_m = work.selection.bias_m[TSARM_SYSTEM_GALILEO];
    result->beidou_bias_m = work.selection.bias_m[TSARM_SYSTEM_BEIDOU];
    for (int w = 0; w < WITNESSES; ++w) {
        tsarm_evidence_t *evidence = &work.findings[w].evidence;
        evidence->test_ratio = tsarm_min(evidence->test_ratio, LARGEST_RATIO);
        *(w < TSARM_WITNESSES ? &result->evidence[w] : &result->reference) = *evidence;
    }
    memcpy(robust->evidence, result->evidence, sizeof robust->evidence);
    add_refused(tracker, &work.selection, result);
    return taken->iterations < 0 ? TSARM_NOT_CONVERGED : TSARM_OK;
}

int64_t tsarm_robust_jump_ns(const tsarm_t *tracker)
{
    const int tracking = tracker->robust.timeline.started && tracker->count > 0;
    return tracking ? tsarm_timeline_jump_ns(&tracker->robust.timeline) : 0;
}

tsarm_config_t tsarm_learnt_config(const tsarm_t *tracker) { return tracker->robust.model; }

static double unseen_gain_m(const tsarm_t *tracker, double span_s)
{
    if (tracker == NULL || tracker->config.profile != TSARM_PROFILE_ROBUST) return HUGE_VAL;
    return tsarm_envelope_unseen_gain_m(&tracker->robust.envelope, &tracker->config, span_s) +
           tsarm_receiver_steps_unseen_gain_m(&tracker->receiver_steps,
                                              tracker->config.receiver_steps, span_s);
}

double tsarm_unseen_gain_m(const tsarm_t *tracker) { return unseen_gain_m(tracker, HOUR_S); }

double tsarm_unseen_day_gain_m(const tsarm_t *tracker) { return unseen_gain_m(tracker, DAY_S); }
