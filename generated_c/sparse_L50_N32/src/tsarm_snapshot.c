/* The robust profile's state as a list of numbers that does not depend on the compiler, the back
 * end or the size of the build. Their order is the snapshot format. Up to the slots every version
 * is the same. There version 1 ends, and later ones from 3 on go on with a mark. */
#include "tsarm_snapshot.h"

#include <string.h>

#define NS_PER_S INT64_C(1000000000)
#define MOST_SAMPLES 1000000000 /* of an offset between systems, with room to count on */
#define LONGEST_SLIP_S 1e9      /* its nanoseconds fit 64 bits */

double tsarm_snapshot_number(cursor_t *c, double value, double low, double high)
{
    const size_t first = c->at * NUMBER_BYTES;
    double number = value;
    uint64_t bits = 0U;
    if (!c->sound || c->at >= c->size) {
        c->sound = 0;
        return 0.0;
    }
    if (c->walk == SAVING) {
        memcpy(&bits, &number, sizeof bits);
        for (size_t i = 0U; i < NUMBER_BYTES; ++i, bits >>= 8) c->to[first + i] = (uint8_t)bits;
    } else if (c->walk != COUNTING) {
        for (size_t i = NUMBER_BYTES; i > 0U; --i) bits = bits << 8 | c->from[first + i - 1U];
        memcpy(&number, &bits, sizeof number);
    }
    c->at += 1U;
    c->sound = tsarm_within(number, low, high);
    return c->sound ? number : 0.0;
}

int64_t tsarm_snapshot_time(cursor_t *c, int64_t *time_ns, int64_t low_ns, int64_t high_ns)
{
    const double seconds = tsarm_snapshot_number(c, (double)(*time_ns / NS_PER_S), -9e9, 9e9);
    const double rest_ns = tsarm_snapshot_number(c, (double)(*time_ns % NS_PER_S), -1e9, 1e9);
    int64_t ns = (int64_t)seconds * NS_PER_S + (int64_t)rest_ns;
    c->sound &= ns >= low_ns && ns <= high_ns;
    if (!c->sound) ns = 0;
    if (c->walk == LOADING) *time_ns = ns;
    return ns;
}

static void flags(cursor_t *c, uint8_t *value)
{
    int32_t wide = *value;
    small(c, &wide, ON_BOTH);
    if (c->walk == LOADING) *value = (uint8_t)wide;
}

static void divergence(cursor_t *c, tsarm_divergence_t *s)
{
    real(c, &s->level_m), real(c, &s->slope_mps), reals(c, s->covariance, 3);
    real(c, &s->applied_mps), real(c, &s->doppler_mps), small(c, &s->has_doppler, 1);
}

void tsarm_snapshot_clock(cursor_t *c, tsarm_clock_t *k)
{
    time_tag(c, &k->time_ns), reals(c, k->x, 2), reals(c, k->covariance, 3);
    reals(c, k->sensitivity, 2), amount(c, &k->systematic_m);
}

void tsarm_snapshot_filter(cursor_t *c, tsarm_refit_t *f)
{
    time_tag(c, &f->time_ns), reals(c, f->x, 4);
    for (int i = 0; i < 4; ++i) reals(c, f->covariance[i], 4);
    reals(c, f->sensitivity, 4), amount(c, &f->common_variance), amount(c, &f->unchecked_m);
    for (int k = 0; k < 2; ++k) small(c, &f->attacked[k], 1), small(c, &f->quiet[k], QUIET_EPOCHS);
    divergence(c, &f->divergence);
    tsarm_snapshot_clock(c, &f->clock);
}

static void rest_of_refit(cursor_t *c, tsarm_refit_t *f)
{
    tsarm_snapshot_clock(c, &f->onset), small(c, &f->coasts, 1);
}

static void screen(cursor_t *c, tsarm_screen_t *s)
{
    reals(c, s->squares, 2), amount(c, &s->freedom[BIAS]), amount(c, &s->freedom[DRIFT]);
    small(c, &s->several, 1), small(c, &s->disagreed, 1);
}

/* Returns its time. */
int64_t tsarm_snapshot_slot(cursor_t *c, tsarm_slot_t *s)
{
    const int64_t time_ns = time_tag(c, &s->time_ns);
    reals(c, s->fused.z, 2);
    amount(c, &s->fused.precision[BIAS]), amount(c, &s->fused.precision[DRIFT]);
    flags(c, &s->gated), flags(c, &s->found), flags(c, &s->used);
#if TSARM_UNFUSED
    if (c->walk == LOADING) s->fused.share[0][0] = s->fused.share[0][1] = 1.0;
#endif
    return time_ns;
}

void tsarm_snapshot_timeline(cursor_t *c, tsarm_timeline_t *t, int64_t last_ns)
{
    int64_t excess_ns = t->tag_ns - t->counted_ns, relabelled_ns;
    excess_ns = tsarm_snapshot_time(c, &excess_ns, -MAX_TIME_NS - last_ns, MAX_TIME_NS - last_ns);
    if (c->walk == LOADING) t->counted_ns = last_ns, t->tag_ns = last_ns + excess_ns;
    time_tag(c, &t->elapsed_ns), time_tag(c, &t->measured_ns);
    /* A phase's count may start again anywhere. All of its tags' excess is then relabelled. */
    relabelled_ns = tsarm_snapshot_time(c, &t->relabelled_ns, -2 * MAX_TIME_NS, 2 * MAX_TIME_NS);
    c->sound &= relabelled_ns == excess_ns ||
                (relabelled_ns >= -MAX_RELABEL_NS && relabelled_ns <= MAX_RELABEL_NS);
    time_tag(c, &t->jumped_ns), tsarm_snapshot_time(c, &t->last_gap_ns, 0, 2 * LATEST_NS);
    for (int i = 0; i < 3; ++i) tsarm_snapshot_time(c, &t->steps_ns[i], 0, 2 * MAX_TIME_NS);
    ranged(c, &t->slip_s, -LONGEST_SLIP_S, LONGEST_SLIP_S), amount(c, &t->error_s);
    small(c, &t->started, 1), small(c, &t->has_count, RESTORED_IN_A_JUMP);
    small(c, &t->by_count, BY_A_LOST_COUNT), small(c, &t->certain, 1);
}

void tsarm_snapshot_stability(cursor_t *c, tsarm_stability_t *r)
{
    double interval_s;
    reals(c, r->density, TSARM_SPANS), real(c, &r->trend_mps2);
    interval_s = amount(c, &r->interval_s);
    if (small(c, &r->samples, MOST_SAMPLES) > 0) c->sound &= interval_s > 0.0;
}

void tsarm_snapshot_ranges(cursor_t *c, tsarm_ranges_t *r)
{
    for (tsarm_side_t *s = r->side; s < r->side + 2; ++s) {
        real(c, &s->sum_m), real(c, &s->slope_mps), amount(c, &s->allowance_mps);
        real(c, &s->excess_m), amount(c, &s->allowed_m), real(c, &s->variance);
        real(c, &s->attack_m), small(c, &s->alarm, 1);
    }
    real(c, &r->total_m), real(c, &r->total_s), real(c, &r->attack_m);
    real(c, &r->step_s), small(c, &r->counted, 1);
}

void tsarm_snapshot_offsets(cursor_t *c, tsarm_systems_t *all)
{
    screen(c, &all->screen[1]), screen(c, &all->screen[2]);
    for (tsarm_system_state_t *s = all->system; s < all->system + TSARM_SYSTEMS; ++s) {
        double weight;
        real(c, &s->offset_m), weight = amount(c, &s->weight), real(c, &s->off_prediction_m);
        if (small(c, &s->samples, MOST_SAMPLES) > 0) c->sound &= weight > 0.0;
        small(c, &s->agreeing, QUIET_EPOCHS);
    }
}

void tsarm_snapshot_agreement(cursor_t *c, tsarm_systems_t *all)
{
    tsarm_snapshot_slot(c, &all->agreed_slot);
    small(c, &all->since, 2), small(c, &all->suspect, 7), small(c, &all->distrusted, 7);
}

void tsarm_snapshot_unlearnt(cursor_t *c, tsarm_systems_t *all)
{
    for (int i = 0; i < TSARM_SYSTEMS; ++i) real(c, &all->system[i].unlearnt_m);
    small(c, &all->seen_unlearnt, 7);
}

void tsarm_snapshot_dispute(cursor_t *c, tsarm_systems_t *all)
{
    small(c, &all->dispute, QUIET_EPOCHS), time_tag(c, &all->compared_ns),
        amount(c, &all->apart[BIAS]), amount(c, &all->apart[DRIFT]);
    magnitude(c, &all->gap_m);
}

static void systems(cursor_t *c, tsarm_systems_t *all)
{
    tsarm_snapshot_offsets(c, all), tsarm_snapshot_unlearnt(c, all);
    tsarm_snapshot_filter(c, &all->agreed), rest_of_refit(c, &all->agreed);
    tsarm_snapshot_agreement(c, all), tsarm_snapshot_dispute(c, all);
    real(c, &all->unseen_m), time_tag(c, &all->checked_ns), time_tag(c, &all->contradicted_ns);
    small(c, &all->contested, 1), small(c, &all->gave_way, 1);
}

static void disagreement(cursor_t *c, tsarm_disagreement_t *d)
{
    time_tag(c, &d->began_ns), time_tag(c, &d->last_ns), real(c, &d->bias_m);
    real(c, &d->newest_mps), real(c, &d->pull_mps), real(c, &d->peak_m), real(c, &d->peak_mps);
    real(c, &d->own_m), real(c, &d->jump_mps), real(c, &d->rate_mps2), small(c, &d->size, REFUTED);
    small(c, &d->unusual, 1), small(c, &d->stepped, 1), small(c, &d->dragged, 1);
    small(c, &d->withdrawn, 1), small(c, &d->steady, 1), small(c, &d->undoes, 1);
}

void tsarm_snapshot_loops(cursor_t *c, tsarm_envelope_t *e)
{
    int64_t start_ns;
    for (tsarm_horizon_t *h = e->horizon; h < e->horizon + TSARM_HORIZONS; ++h) {
        reals(c, h->x, 2), real(c, &h->innovation_m), amount(c, &h->square_m2);
        ranged(c, &h->usual_m, 1.0 / LARGEST_NUMBER, LARGEST_NUMBER), real(c, &h->trend_mps2);
        time_tag(c, &h->onset_ns), reals(c, h->onset, 2);
    }
    start_ns = time_tag(c, &e->start_ns), time_tag(c, &e->fed_ns), amount(c, &e->gained[BIAS]),
    amount(c, &e->gained[DRIFT]);
    if (!small(c, &e->started, 1)) c->sound &= start_ns <= 0 && start_ns >= -OLDEST_ENVELOPE_NS;
}

static void lessons(cursor_t *c, tsarm_stability_t *s, tsarm_envelope_t *e)
{
    real(c, &s->mean_mps), amount(c, &s->known_s), amount(c, &s->jump_mps);
    ranged(c, &s->rate_mps2, 0.0, DRIFT_RATE_RANGE_MPS2[1]), magnitude(c, &s->idle_s);
    for (tsarm_horizon_t *h = e->horizon; h < e->horizon + TSARM_HORIZONS; ++h)
        real(c, &h->late_s), real(c, &h->taught_m), magnitude(c, &h->idle_s), real(c, &h->seen_m);
    time_tag(c, &e->lesson_ns), small(c, &e->disputed, 1);
}

void tsarm_snapshot_evidence(cursor_t *c, tsarm_evidence_t *e)
{
    magnitude(c, &e->test_ratio), magnitude(c, &e->apart_m);
    small(c, &e->status, TSARM_EVIDENCE_FAILED), small(c, &e->cause, TSARM_CAUSE_REFERENCE);
}

static void reference(cursor_t *c, tsarm_reference_t *r)
{
    time_tag(c, &r->time_ns), tsarm_snapshot_evidence(c, &r->evidence);
    small(c, &r->holds, 1), small(c, &r->sees_spoofer, 1), small(c, &r->asks, 1);
}

void tsarm_snapshot_alarms(cursor_t *c, tsarm_ledger_t *l)
{
    real(c, &l->small_moves_m), tsarm_snapshot_clock(c, &l->trusted);
    small(c, &l->alarmed, 1), small(c, &l->unreported, TSARM_CAUSE_REFERENCE);
}

static void ledger(cursor_t *c, tsarm_ledger_t *l)
{
    int32_t count;
    tsarm_snapshot_alarms(c, l), time_tag(c, &l->alarm_ns);
    count = small(c, &l->count, TSARM_ENTRIES);
    for (tsarm_entry_t *e = l->entry; e < l->entry + count; ++e) {
        time_tag(c, &e->time_ns), magnitude(c, &e->size_m), amount(c, &e->growth_mps);
        real(c, &e->step_m), amount(c, &e->doubt_m);
    }
}

void tsarm_snapshot_measuring(cursor_t *c, tsarm_t *tracker, int64_t last_ns)
{
    tsarm_robust_t *robust = &tracker->robust;
    tsarm_snapshot_stability(c, &robust->stability), small(c, &robust->own_jump, 1);
    tsarm_snapshot_timeline(c, &robust->timeline, last_ns);
    real(c, &robust->timeline.together_odds), magnitude(c, &tracker->receiver_steps.band_m);
    real(c, &tracker->receiver_steps.unfollowed_m);
    tsarm_snapshot_ranges(c, &robust->ranges);
    magnitude(c, &robust->ranges.step_variance), magnitude(c, &robust->ranges.total_variance);
}

void tsarm_snapshot_signals(cursor_t *c, tsarm_signals_t *s)
{
    time_tag(c, &s->seen_ns), small(c, &s->remembers, 1), magnitude(c, &s->usual_ratio);
    tsarm_snapshot_clock(c, &s->before);
}

static void slots(cursor_t *c, tsarm_t *tracker)
{
    const int32_t count = small(c, &tracker->count, tracker->config.window);
    int64_t before_ns = INT64_MIN;
    for (int32_t l = 0; l < count; ++l) {
        const int64_t time_ns = tsarm_snapshot_slot(c, &tracker->slot[l]);
        c->sound &= time_ns > before_ns;
        before_ns = time_ns;
    }
}

int64_t tsarm_snapshot_up_to_the_slots(cursor_t *c, tsarm_t *tracker)
{
    tsarm_steps_t *receiver_steps = &tracker->receiver_steps;
    tsarm_robust_t *robust = &tracker->robust;
    tsarm_jitter_t *jitter = &robust->jitter;
    int64_t last_ns = robust->timeline.counted_ns; /* never a tag that was refused */

    last_ns = time_tag(c, &last_ns);
    real(c, &receiver_steps->offset_m), time_tag(c, &receiver_steps->last_ns),
        real(c, &receiver_steps->last_m);
    real(c, &receiver_steps->drift_mps), small(c, &receiver_steps->has_last, 1),
        small(c, &receiver_steps->event, 2);
    reals(c, receiver_steps->pull, 2), time_tag(c, &robust->warmup_ns);
    small(c, &robust->taken, LONGEST_WARMUP), small(c, &robust->steady, LONGEST_WARMUP);
    divergence(c, &robust->warmup_divergence);
    screen(c, &robust->systems.screen[0]);
    time_tag(c, &jitter->time_ns[0]), time_tag(c, &jitter->time_ns[1]);
    reals(c, jitter->drift_mps, 2), real(c, &jitter->excess), small(c, &jitter->recent, 2);
    small(c, &jitter->samples, JITTER_MEMORY_EPOCHS);
    tsarm_snapshot_filter(c, &robust->tail), tsarm_snapshot_filter(c, &robust->head);
    slots(c, tracker);
    return last_ns;
}

static void pulses(cursor_t *c, tsarm_pulses_t *p)
{
    int32_t flags = p->off + 2 * p->restarted;
    time_tag(c, &p->time_ns), real(c, &p->course_s), amount(c, &p->age_s), real(c, &p->rate);
    real(c, &p->rate_doubt), amount(c, &p->sigma_s), small(c, &p->count, INT16_MAX);
    flags = small(c, &flags, 3);
    if (c->walk == LOADING) p->off = (uint8_t)(flags % 2), p->restarted = (uint8_t)(flags / 2);
}

static void steered(cursor_t *c, tsarm_steered_t *s)
{
    reals(c, s->x, 2), reals(c, s->covariance, 3), reals(c, s->if_free, 3);
    ranged(c, &s->gain_error, -1.0, 1.0), ranged(c, &s->gain_limit, 0.0, 1.0);
    amount(c, &s->gain_variance), reals(c, s->with_gain, 2), real(c, &s->added_mps);
    real(c, &s->steering.value), amount(c, &s->steering.sigma);
}

void tsarm_snapshot_after_the_slots(cursor_t *c, tsarm_t *tracker, int64_t last_ns)
{
    tsarm_robust_t *robust = &tracker->robust;
    tsarm_steps_t *steps = &tracker->receiver_steps;
    (void)tsarm_snapshot_number(c, MARK(c->version), MARK(c->version), MARK(c->version));
    rest_of_refit(c, &robust->tail), rest_of_refit(c, &robust->head);
    tsarm_snapshot_measuring(c, tracker, last_ns);
    real(c, &steps->doubted_m), amount(c, &steps->refused_m), real(c, &steps->far_s);
    small(c, &steps->declares, 1);
    disagreement(c, &robust->disagreement);
    tsarm_snapshot_signals(c, &robust->signals);
    tsarm_snapshot_loops(c, &robust->envelope);
    lessons(c, &robust->stability, &robust->envelope);
    systems(c, &robust->systems);
    reference(c, &robust->reference);
    for (int w = 0; w < TSARM_WITNESSES; ++w) tsarm_snapshot_evidence(c, &robust->evidence[w]);
    ledger(c, &robust->ledger);
    pulses(c, &tracker->mode.phase.pulses), steered(c, &tracker->mode.phase.steered);
}

void tsarm_snapshot_loaded(tsarm_t *tracker)
{
    if (tracker->robust.timeline.started) tracker->last_ns = tracker->robust.timeline.tag_ns;
    tsarm_robust_update_model(tracker);
}
