/* The robust profile: the QP finds where an attack acts, and a Kalman refit how large it is.
 * tsarm.model.robust.profile is the same in Python. */
#include "tsarm_robust.h"

#include <string.h>

void tsarm_robust_update_model(tsarm_t *tracker)
{
    tsarm_config_t *model = &tracker->robust.model;
    *model = tracker->config;
    if (!tsarm_positive(model->max_jump_mps)) model->max_jump_mps = USUAL_JUMP_MPS;
    if (tsarm_learns(model)) tsarm_record_describe(&tracker->robust.record, model);
}

void tsarm_robust_init(tsarm_t *tracker)
{
    tsarm_ranges_start(&tracker->robust.ranges);
    tsarm_robust_update_model(tracker);
}

static void append(tsarm_t *tracker, const tsarm_slot_t *slot)
{
    if (tracker->count == tracker->config.window) {
        tsarm_qp_t *qp = &tracker->qp;
        if (tsarm_learns(&tracker->config) && !tracker->robust.head.attacked[BIAS]) {
            tsarm_record_learn(&tracker->robust.record, tracker->slot, tracker->count);
            tsarm_robust_update_model(tracker);
        }
        tsarm_drop_oldest(tracker, 1);
        if (qp->warm) {
            memmove(qp->x, qp->x + 1, sizeof qp->x - sizeof *qp->x);
            memmove(qp->s, qp->s + 1, sizeof qp->s - sizeof *qp->s);
#if TSARM_BANDED
            memmove(qp->multiplier, qp->multiplier + 1,
                    sizeof qp->multiplier - sizeof *qp->multiplier);
#endif
        }
        tsarm_refit_advance(&tracker->robust.tail, &tracker->robust.model, &tracker->slot[0],
                            tracker->slot[0].used);
    }
    tracker->slot[tracker->count++] = *slot;
}

/* Sets each slot's used flags, closing short holes. Returns whether any but the newest changed. */
static int close_holes(tsarm_t *tracker)
{
    uint8_t used[TSARM_MAX_WINDOW];
    int changed = 0;
    for (int32_t l = 1; l < tracker->count; ++l)
        used[l] = tracker->slot[l].gated | tracker->slot[l].found;
    for (int k = 0; k < 2; ++k) {
        int32_t last = -tracker->robust.tail.quiet[k];
        for (int32_t l = 1; l < tracker->count; ++l) {
            if (!(used[l] >> k & 1)) continue;
            for (int32_t hole = l - 1; l - last <= QUIET_EPOCHS && hole > last && hole > 0; --hole)
                used[hole] |= (uint8_t)(1 << k);
            last = l;
        }
    }
    for (int32_t l = 1; l < tracker->count; ++l) {
        changed |= l + 1 < tracker->count && used[l] != tracker->slot[l].used;
        tracker->slot[l].used = used[l];
    }
    return changed;
}

/* While the earlier flags stand, the filter only has to take the newest epoch. */
static void refit(tsarm_t *tracker)
{
    tsarm_robust_t *robust = &tracker->robust;
    int32_t l = tracker->count - 1;
    if (close_holes(tracker)) {
        robust->head = robust->tail;
        l = 1;
    }
    for (; l < tracker->count; ++l)
        tsarm_refit_advance(&robust->head, &robust->model, &tracker->slot[l],
                            tracker->slot[l].used);
}

/* Starts the window again with one slot, which the head must already have taken. */
static void start_window(tsarm_t *tracker, const tsarm_slot_t *slot)
{
    tracker->robust.tail = tracker->robust.head;
    tracker->slot[0] = *slot;
    tracker->count = 1;
    tracker->qp.warm = 0;
}

static int is_warming(const tsarm_robust_t *robust)
{
    return robust->steady < STEADY_WARMUP && robust->taken < LONGEST_WARMUP;
}

/* Holds a measurement's tag to the count, and takes the receiver's own jumps out of it. Returns
 * TSARM_CAUSE_TIME_JUMP, or what could not be checked. */
static int32_t judge_tags(tsarm_t *tracker, const tsarm_epoch_t *epoch, tsarm_fused_t *fused)
{
    tsarm_robust_t *robust = &tracker->robust;
    tsarm_habits_t *habits = &tracker->habits;
    const double innovation_m =
        tsarm_habits_innovation_m(habits, robust->timeline.counted_ns, fused);
    const double count_error_s =
        tsarm_positive(epoch->elapsed_error_s) ? epoch->elapsed_error_s : HUGE_VAL;
    tsarm_ruling_t ruling =
        tsarm_timeline_rule(&robust->timeline, epoch, innovation_m, habits->pull[BIAS]);
    const int warming = is_warming(robust);
    int32_t cause = TSARM_CAUSE_NONE;

    if (ruling.action == REFUSE && !warming) {
        fused->z[BIAS] -= habits->offset_m;
        return TSARM_CAUSE_TIME_JUMP;
    }
    if (ruling.action != TAKE) {
        if (!warming) cause = TSARM_CAUSE_TIME_JUMP, robust->taken = 0;
        tsarm_timeline_accept(&robust->timeline, 0);
        habits->has_last = tracker->count = robust->steady = 0;
    }

    habits->offset_m += (double)ruling.own_ns / NS_PER_M;
    if (habits->event && !ruling.own_ns)
        ruling.unchecked_s = tsarm_max(ruling.unchecked_s, count_error_s);
    if (tsarm_positive(ruling.unchecked_s) && !warming) {
        robust->unchecked_m += ruling.unchecked_s * TSARM_LIGHT_MPS;
        if (!cause) cause = ruling.own_ns || habits->event ? TSARM_CAUSE_RESET : TSARM_CAUSE_GAP;
    }
    tsarm_habits_follow(habits, tsarm_timeline_now_ns(&robust->timeline), fused,
                        count_error_s * TSARM_LIGHT_MPS);
    return cause;
}

static void estimate(const tsarm_robust_t *robust, const tsarm_refit_t *refit, int64_t time_ns,
                     tsarm_result_t *result)
{
    tsarm_refit_result(refit, &robust->model, time_ns, robust->doubt.open && !robust->doubt.firm,
                       result);
    result->worst_case_m += robust->unchecked_m;
}

/* For an alarm that the refit has not raised itself. */
static void note_alarm(tsarm_robust_t *robust)
{
    if (!robust->head.alarmed) {
        robust->head.last_trusted = robust->tail.last_trusted = robust->head.clock;
        robust->head.alarmed = robust->tail.alarmed = 1;
    }
    robust->ever_alarmed = 1;
}

/* For an epoch with no measurement, or with one whose tag has jumped. */
static void coast(tsarm_t *tracker, const tsarm_fused_t *fused, tsarm_result_t *result)
{
    tsarm_robust_t *robust = &tracker->robust;
    const tsarm_timeline_t *timeline = &robust->timeline;
    const double jump_m = (double)tsarm_timeline_jump_ns(timeline) / NS_PER_M;
    const int attack = result->satellites > 0 && timeline->certain;
    double more_m;

    if (attack) note_alarm(robust);
    estimate(robust, &robust->head, tsarm_timeline_now_ns(timeline), result);
    if (tsarm_timeline_is_unbridged(timeline)) result->worst_case_m = HUGE_VAL;
    if (jump_m == 0.0) return;
    /* The messages may only be late, and then the tag is right after all. */
    more_m = timeline->error_s * TSARM_LIGHT_MPS + (timeline->certain ? 0.0 : fabs(jump_m));
    if (result->satellites > 0) result->measured_bias_m = fused->z[BIAS];
    result->attack_m =
        (result->satellites > 0 ? fused->z[BIAS] : result->bias_m + result->attack_m) -
        result->bias_m - jump_m;
    result->bound_m += more_m;
    result->worst_case_m += more_m;
    result->state = attack ? TSARM_STATE_ATTACK : TSARM_STATE_HOLDOVER;
    result->cause = TSARM_CAUSE_TIME_JUMP;
}

/* Weighs what the witnesses have said, the gravest first. The cause so far is that of judge_tags.
 */
static void give_verdict(const tsarm_robust_t *robust, const tsarm_refit_t *newest, int warming,
                         tsarm_result_t *result)
{
    if (result->cause == TSARM_CAUSE_TIME_JUMP) {
        result->state = TSARM_STATE_ATTACK;
    } else if (result->iterations < 0) {
        result->cause = TSARM_CAUSE_UNCONVERGED;
    } else if (warming) {
        result->state = TSARM_STATE_WARMUP;
        if (!result->cause) result->cause = TSARM_CAUSE_WARMUP;
    } else if (newest->attacked[BIAS] && !robust->doubt.firm && !robust->doubt.alarm) {
        result->cause = TSARM_CAUSE_DOUBT;
    } else if (newest->attacked[BIAS]) {
        result->state = TSARM_STATE_ATTACK;
        result->cause = tsarm_ranges_pulled(&robust->ranges) ? TSARM_CAUSE_RANGES
                        : newest->attacked[DRIFT]            ? TSARM_CAUSE_DRAG
                                                             : TSARM_CAUSE_STEP;
    } else {
        result->state = TSARM_STATE_NOMINAL;
        if (!result->cause && tsarm_positive(robust->unchecked_m))
            result->cause = TSARM_CAUSE_UNCHECKED;
    }
}

/* Holds the newest step's ranges to its Doppler, and takes out any pull that this shows. */
static void check_ranges(tsarm_t *tracker, unsigned gate)
{
    tsarm_robust_t *robust = &tracker->robust;
    tsarm_refit_t *head = &robust->head;
    tsarm_slot_t *slot = &tracker->slot[tracker->count - 1];
    const tsarm_side_t *side;
    tsarm_step_facts_t facts;
    double noise[2];

    tsarm_clock_noise(robust->model.h_minus2 > tracker->config.h_minus2 ? &robust->model
                                                                        : &tracker->config,
                      tsarm_seconds(slot[-1].time_ns, slot->time_ns), noise);
    facts.comparable = !(gate & STEPPED) && slot->used != ON_BOTH && !robust->own_jump;
    facts.clock_variance = noise[BIAS];
    facts.attack_m = head->x[SHOWN + BIAS] - head->x[BIAS];
    facts.attack_drift_mps = head->x[SHOWN + DRIFT] - head->x[DRIFT];
    robust->own_jump = 0;
    if ((side = tsarm_ranges_take(&robust->ranges, slot, &facts)) == NULL) return;
    robust->doubt.firm = 1;
    if (fabs(side->attack_m - facts.attack_m) >
        side->allowed_m / 2.0 + fabs(side->excess_m) / 4.0) {
        tsarm_refit_take_out(head, &slot->fused, side);
        robust->ranges.attack_m = side->attack_m;
        slot->used = slot->gated |= ON_BIAS;
        start_window(tracker, slot);
    }
}

/* Opens, weighs and ends a doubt, after the refit has taken the newest slot. */
static void weigh_doubt(tsarm_t *tracker)
{
    tsarm_robust_t *robust = &tracker->robust;
    tsarm_refit_t *head = &robust->head;
    tsarm_slot_t *slot = &tracker->slot[tracker->count - 1];
    tsarm_result_t now;
    int clocks_own = !head->attacked[BIAS] && head->alarmed && !robust->ever_alarmed;

    if (head->attacked[BIAS] && !robust->doubt.firm) {
        estimate(robust, head, slot->time_ns, &now);
        if ((clocks_own = tsarm_doubt_weigh(tracker, &now)) != 0 && tracker->count > 1 &&
            robust->doubt.lurches <= LURCHES_OF_A_SPIKE) {
            tsarm_record_admit(&robust->record, robust->doubt.peak_mps,
                               tsarm_max(robust->doubt.rise_s, 1.0),
                               tsarm_seconds(slot[-1].time_ns, slot->time_ns));
            tsarm_robust_update_model(tracker);
        }
    }
    if (clocks_own) {
        tsarm_refit_follow(head);
        head->alarmed = robust->ever_alarmed;
        slot->gated = slot->found = slot->used = 0;
        start_window(tracker, slot);
    }
    if (!head->attacked[BIAS]) memset(&robust->doubt, 0, sizeof robust->doubt);
}

/* For a measurement that is taken. */
static void track(tsarm_t *tracker, tsarm_slot_t *slot, int restarted, tsarm_result_t *result)
{
    tsarm_robust_t *robust = &tracker->robust;
    const tsarm_config_t *config = &robust->model;
    const tsarm_refit_t *newest = &robust->head;
    tsarm_refit_t between;
    const int warming = is_warming(robust);
    unsigned gate = 0;

    tsarm_jitter_weigh(&robust->jitter, config, slot);
    if (tracker->count > 0) {
        if (restarted) tsarm_refit_allow_for_restart(&robust->head, slot->time_ns);
        gate = tsarm_refit_gate(newest, config, slot);
        slot->gated =
            (uint8_t)((gate & ON_BOTH) | (tsarm_ranges_pulled(&robust->ranges) ? ON_BIAS : 0U));
        robust->doubt.firm |= (gate & STEPPED) || !tsarm_learns(&tracker->config);
    }
    if (tracker->count == 0 || (warming && slot->gated)) {
        slot->gated = 0;
        robust->steady = robust->systems.since = 0;
        tsarm_ranges_start(&robust->ranges);
        tsarm_refit_start(&robust->head, slot);
        start_window(tracker, slot);
    } else if (restarted) { /* the window starts again too, or the QP would flag the new frequency
                             */
        slot->used = slot->gated;
        tsarm_refit_advance(&robust->head, config, slot, slot->used);
        start_window(tracker, slot);
    } else if (slot->time_ns - newest->time_ns < SLOT_SPACING_NS) {
        between = *newest;
        tsarm_refit_advance(&between, config, slot,
                            slot->gated | tracker->slot[tracker->count - 1].used);
        newest = &between;
    } else {
        append(tracker, slot);
        if (!warming && tracker->count >= MIN_WINDOW) result->iterations = tsarm_locate(tracker);
        refit(tracker);
        check_ranges(tracker, gate);
    }
    if (newest == &robust->head) weigh_doubt(tracker);

    tsarm_jitter_learn(&robust->jitter, !newest->attacked[BIAS]);
    if (warming) {
        robust->taken += 1;
        robust->steady += 1;
        robust->warmup_ns = slot->time_ns;
        robust->warmup_divergence = newest->divergence;
    }
    result->measured_bias_m = slot->fused.z[BIAS];
    estimate(robust, newest, slot->time_ns, result);
    tracker->habits.pull[BIAS] = result->attack_m;
    tracker->habits.pull[DRIFT] = result->attack_drift_mps;
    give_verdict(robust, newest, warming, result);
    robust->ever_alarmed |= result->state == TSARM_STATE_ATTACK;
}

/* Forgets what was taken from a system since it last agreed with the others. */
static void go_back(tsarm_t *tracker)
{
    tsarm_robust_t *robust = &tracker->robust;
    robust->head = robust->systems.agreed;
    start_window(tracker, &robust->systems.agreed_slot);
    tsarm_ranges_start(&robust->ranges);
    tracker->habits.has_last = 0;
}

/* Adds the word of the other systems to a result. An attack on all that are left is the graver. */
static void add_hearing(tsarm_t *tracker, const tsarm_hearing_t *hearing, tsarm_result_t *result)
{
    result->bound_m += hearing->other_m;
    result->worst_case_m += hearing->other_m;
    if (hearing->agreed) tsarm_systems_mark(tracker, result);
    if (!hearing->cause || result->state == TSARM_STATE_WARMUP ||
        result->state == TSARM_STATE_ATTACK)
        return;
    note_alarm(&tracker->robust);
    result->state = TSARM_STATE_ATTACK;
    result->cause = hearing->cause;
    result->measured_bias_m += hearing->pull[BIAS];
    result->attack_m += hearing->pull[BIAS];
    result->attack_drift_mps += hearing->pull[DRIFT];
}

tsarm_status_t tsarm_robust_step(tsarm_t *tracker, const tsarm_epoch_t *epoch,
                                 tsarm_result_t *result)
{
    tsarm_robust_t *robust = &tracker->robust;
    tsarm_slot_t slot;
    tsarm_hearing_t hearing;
    double offset_m;
    int restarted;

    memset(&slot, 0, sizeof slot);
    tsarm_timeline_advance(&robust->timeline, epoch);
    tsarm_habits_note(&tracker->habits, epoch);
    hearing = tsarm_systems_hear(tracker, epoch, &slot.fused, result);
    if (hearing.misled) go_back(tracker);
    result->satellites = hearing.satellites;
    offset_m = tracker->habits.offset_m;
    restarted = tracker->habits.event == TSARM_CLOCK_RESTART;
    if (result->satellites > 0)
        result->cause = judge_tags(tracker, epoch, &slot.fused);
    else if (epoch->count > 1)
        result->cause = TSARM_CAUSE_DISAGREEMENT;
    robust->own_jump |= tracker->habits.offset_m != offset_m;

    slot.time_ns = tsarm_timeline_now_ns(&robust->timeline);
    if (result->satellites > 0 && !(result->cause == TSARM_CAUSE_TIME_JUMP && tracker->count > 0)) {
        track(tracker, &slot, restarted, result);
        add_hearing(tracker, &hearing, result);
    } else if (tracker->count > 0) {
        coast(tracker, &slot.fused, result);
    }
    return result->iterations < 0 ? TSARM_NOT_CONVERGED : TSARM_OK;
}

int64_t tsarm_robust_jump_ns(const tsarm_t *tracker)
{
    const int tracking = tracker->robust.timeline.started && tracker->count > 0;
    return tracking ? tsarm_timeline_jump_ns(&tracker->robust.timeline) : 0;
}

tsarm_config_t tsarm_learnt_config(const tsarm_t *tracker) { return tracker->robust.model; }
