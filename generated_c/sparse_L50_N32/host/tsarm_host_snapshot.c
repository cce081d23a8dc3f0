/* The robust profile's state as a list of numbers that does not depend on the compiler, the back
 * end or the size of the build. Their order is the snapshot format. Up to the slots every version
 * is the same. There version 1 ends, and later ones from 3 on go on with a mark. */
#include "tsarm_host_snapshot.h"

#include "tsarm_host.h"

static void divergence(cursor_t *c, tsarm_divergence_t *s)
{
    real(c, &s->level_m), real(c, &s->slope_mps), reals(c, s->covariance, 3);
    real(c, &s->applied_mps), real(c, &s->doppler_mps), small(c, &s->has_doppler, 1);
}

void tsarm_snapshot_clock(cursor_t *c, tsarm_clock_t *k)
{
    time_tag(c, &k->time_ns), reals(c, k->x, 2), reals(c, k->covariance, 3);
    reals(c, k->sensitivity, 2), real(c, &k->systematic_m);
}

void tsarm_snapshot_filter(cursor_t *c, tsarm_refit_t *f)
{
    time_tag(c, &f->time_ns), reals(c, f->x, 4);
    for (int i = 0; i < 4; ++i) reals(c, f->covariance[i], 4);
    reals(c, f->sensitivity, 4), real(c, &f->common_variance), real(c, &f->unchecked_m);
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
    reals(c, s->squares, 2), reals(c, s->freedom, 2);
    small(c, &s->several, 1), small(c, &s->disagreed, 1);
}

void tsarm_snapshot_slot(cursor_t *c, tsarm_slot_t *s)
{
    time_tag(c, &s->time_ns), reals(c, s->fused.z, 2), reals(c, s->fused.precision, 2);
    s->gated = (uint8_t)whole(c, s->gated, 0.0, 3.0);
    s->found = (uint8_t)whole(c, s->found, 0.0, 3.0);
    s->used = (uint8_t)whole(c, s->used, 0.0, 3.0);
#if TSARM_UNFUSED
    if (c->loading) s->fused.share[0][0] = s->fused.share[0][1] = 1.0;
#endif
}

void tsarm_snapshot_timeline(cursor_t *c, tsarm_timeline_t *t, int64_t last_ns)
{
    int64_t excess_ns = t->tag_ns - t->counted_ns;
    time_tag(c, &excess_ns), time_tag(c, &t->elapsed_ns), time_tag(c, &t->measured_ns);
    time_tag(c, &t->relabelled_ns), time_tag(c, &t->jumped_ns), time_tag(c, &t->last_gap_ns);
    for (int i = 0; i < 3; ++i) time_tag(c, &t->steps_ns[i]);
    real(c, &t->slip_s), real(c, &t->error_s), small(c, &t->started, 1);
    small(c, &t->has_count, 1), small(c, &t->by_count, 1), small(c, &t->certain, 1);
    c->sound &= fabs((double)last_ns + (double)excess_ns) <= 4.1e18;
    if (c->sound) t->counted_ns = last_ns, t->tag_ns = last_ns + excess_ns;
}

void tsarm_snapshot_stability(cursor_t *c, tsarm_stability_t *r)
{
    reals(c, r->density, TSARM_SPANS), real(c, &r->trend_mps2);
    real(c, &r->interval_s), small(c, &r->samples, 1000000);
    c->sound &= r->samples == 0 || r->interval_s > 0.0;
}

void tsarm_snapshot_ranges(cursor_t *c, tsarm_ranges_t *r)
{
    for (tsarm_side_t *s = r->side; s < r->side + 2; ++s) {
        real(c, &s->sum_m), real(c, &s->slope_mps), real(c, &s->allowance_mps);
        real(c, &s->excess_m), real(c, &s->allowed_m), real(c, &s->variance);
        real(c, &s->attack_m), small(c, &s->alarm, 1);
    }
    real(c, &r->total_m), real(c, &r->total_s), real(c, &r->attack_m);
    real(c, &r->step_s), small(c, &r->counted, 1);
}

void tsarm_snapshot_offsets(cursor_t *c, tsarm_systems_t *all)
{
    screen(c, &all->screen[1]), screen(c, &all->screen[2]);
    for (tsarm_system_state_t *s = all->system; s < all->system + TSARM_SYSTEMS; ++s) {
        real(c, &s->offset_m), real(c, &s->weight), real(c, &s->off_prediction_m);
        small(c, &s->samples, INT32_MAX), small(c, &s->agreeing, QUIET_EPOCHS);
        c->sound &= s->samples == 0 || s->weight > 0.0;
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
    small(c, &all->dispute, QUIET_EPOCHS), time_tag(c, &all->compared_ns), reals(c, all->apart, 2);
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
    small(c, &d->withdrawn, 1), small(c, &d->steady, 1);
}

void tsarm_snapshot_loops(cursor_t *c, tsarm_envelope_t *e)
{
    for (tsarm_horizon_t *h = e->horizon; h < e->horizon + TSARM_HORIZONS; ++h) {
        reals(c, h->x, 2), real(c, &h->innovation_m), real(c, &h->square_m2);
        real(c, &h->usual_m), real(c, &h->trend_mps2);
        time_tag(c, &h->onset_ns), reals(c, h->onset, 2);
        c->sound &= h->usual_m > 0.0 && h->square_m2 >= 0.0;
    }
    time_tag(c, &e->start_ns), time_tag(c, &e->fed_ns), reals(c, e->gained, 2);
    small(c, &e->started, 1);
}

static void lessons(cursor_t *c, tsarm_stability_t *s, tsarm_envelope_t *e)
{
    real(c, &s->mean_mps), real(c, &s->known_s), real(c, &s->jump_mps), real(c, &s->rate_mps2);
    magnitude(c, &s->idle_s);
    c->sound &= s->known_s >= 0.0 && IN_RANGE(s->rate_mps2, DRIFT_RATE_RANGE_MPS2);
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
    tsarm_snapshot_alarms(c, l), time_tag(c, &l->alarm_ns), small(c, &l->count, TSARM_ENTRIES);
    for (tsarm_entry_t *e = l->entry; e < l->entry + l->count; ++e) {
        time_tag(c, &e->time_ns), magnitude(c, &e->size_m), real(c, &e->growth_mps);
        real(c, &e->step_m), real(c, &e->doubt_m);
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

static void up_to_the_slots(cursor_t *c, tsarm_t *tracker)
{
    tsarm_steps_t *receiver_steps = &tracker->receiver_steps;
    tsarm_robust_t *robust = &tracker->robust;
    tsarm_jitter_t *jitter = &robust->jitter;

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
    small(c, &tracker->count, tracker->config.window);
    for (int32_t l = 0; l < tracker->count; ++l) tsarm_snapshot_slot(c, &tracker->slot[l]);
}

static void present_version(cursor_t *c, tsarm_t *tracker, int64_t last_ns)
{
    tsarm_robust_t *robust = &tracker->robust;
    tsarm_steps_t *steps = &tracker->receiver_steps;
    double mark = MARK(4);
    real(c, &mark);
    rest_of_refit(c, &robust->tail), rest_of_refit(c, &robust->head);
    tsarm_snapshot_measuring(c, tracker, last_ns);
    real(c, &steps->doubted_m), real(c, &steps->refused_m), real(c, &steps->far_s);
    small(c, &steps->declares, 1);
    disagreement(c, &robust->disagreement);
    tsarm_snapshot_signals(c, &robust->signals);
    tsarm_snapshot_loops(c, &robust->envelope);
    lessons(c, &robust->stability, &robust->envelope);
    systems(c, &robust->systems);
    reference(c, &robust->reference);
    for (int w = 0; w < TSARM_WITNESSES; ++w) tsarm_snapshot_evidence(c, &robust->evidence[w]);
    ledger(c, &robust->ledger);
}

int64_t tsarm_host_snapshot(tsarm_t *tracker, double *numbers, int64_t size, int32_t loading)
{
    cursor_t cursor = {numbers, size, 0, loading, 1}, *c = &cursor;
    int64_t last_ns = tracker->robust.timeline.counted_ns; /* never a tag that was refused */

    time_tag(c, &last_ns);
    up_to_the_slots(c, tracker);
    if (!c->sound) return -1;
    if (loading && (c->at == size || numbers[c->at] != MARK(4)))
        tsarm_snapshot_migrate(c, tracker, last_ns);
    else
        present_version(c, tracker, last_ns);
    if (loading && c->sound) {
        tracker->last_ns = tracker->robust.timeline.tag_ns;
        tsarm_robust_update_model(tracker);
    }
    return c->sound ? c->at : -1;
}
