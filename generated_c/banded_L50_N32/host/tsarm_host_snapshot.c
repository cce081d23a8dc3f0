/* The robust profile's state as a list of numbers that does not depend on the compiler, the back
 * end or the size of the build. Their order is the snapshot format. Each version adds numbers at
 * the end, so an older list is one that stops early, and is migrated here. */
#include <math.h>

#include "tsarm_host.h"
#include "../src/tsarm_internal.h"

typedef struct {
    double *numbers;
    int64_t size, at;
    int loading, sound;
} cursor_t;

static void reals(cursor_t *c, double *values, int count)
{
    for (int i = 0; i < count; ++i, ++c->at) {
        if (c->at >= c->size)
            c->sound = 0;
        else if (c->loading)
            c->sound &= isfinite(values[i] = c->numbers[c->at]) != 0;
        else
            c->numbers[c->at] = values[i];
    }
}

static int64_t whole(cursor_t *c, int64_t value, double low, double high)
{
    double number = (double)value;
    reals(c, &number, 1);
    c->sound &= number >= low && number <= high;
    return c->loading && c->sound ? (int64_t)number : value;
}

static void small(cursor_t *c, int32_t *value, int32_t high)
{
    *value = (int32_t)whole(c, *value, 0.0, high);
}

static void time_tag(cursor_t *c, int64_t *time_ns)
{
    const int64_t seconds = whole(c, *time_ns / 1000000000, -9e9, 9e9);
    *time_ns = seconds * 1000000000 + whole(c, *time_ns % 1000000000, -1e9, 1e9);
}

static void divergence(cursor_t *c, tsarm_divergence_t *s)
{
    reals(c, &s->level_m, 1), reals(c, &s->slope_mps, 1), reals(c, s->covariance, 3);
    reals(c, &s->applied_mps, 1), reals(c, &s->doppler_mps, 1), small(c, &s->has_doppler, 1);
}

static void clock_estimate(cursor_t *c, tsarm_clock_t *k)
{
    time_tag(c, &k->time_ns), reals(c, k->x, 2), reals(c, k->covariance, 3);
    reals(c, k->sensitivity, 2), reals(c, &k->systematic_m, 1);
}

static void refit(cursor_t *c, tsarm_refit_t *f)
{
    time_tag(c, &f->time_ns), reals(c, f->x, 4);
    for (int i = 0; i < 4; ++i) reals(c, f->covariance[i], 4);
    reals(c, f->sensitivity, 4), reals(c, &f->common_variance, 1), reals(c, &f->unchecked_m, 1);
    for (int k = 0; k < 2; ++k) small(c, &f->attacked[k], 1), small(c, &f->quiet[k], 10);
    divergence(c, &f->divergence);
    clock_estimate(c, &f->clock);
}

static void screen(cursor_t *c, tsarm_screen_t *s)
{
    reals(c, s->squares, 2), reals(c, s->freedom, 2), small(c, &s->several, 1),
        small(c, &s->disagreed, 1);
}

static void slot(cursor_t *c, tsarm_slot_t *s)
{
    time_tag(c, &s->time_ns), reals(c, s->fused.z, 2), reals(c, s->fused.precision, 2);
    s->gated = (uint8_t)whole(c, s->gated, 0.0, 3.0);
    s->found = (uint8_t)whole(c, s->found, 0.0, 3.0);
    s->used = (uint8_t)whole(c, s->used, 0.0, 3.0);
#if TSARM_UNFUSED
    if (c->loading) s->fused.share[0][0] = s->fused.share[0][1] = 1.0;
#endif
}

/* Version 1 kept no clock from before an alarm, so under one its worst case is unknown. */
static void from_version_1(tsarm_t *tracker, int64_t last_ns)
{
    tsarm_robust_t *robust = &tracker->robust;
    tsarm_timeline_t *t = &robust->timeline;
    t->started = 1;
    robust->systems.system[TSARM_SYSTEM_GPS].weight = FIRST_SYSTEM_WEIGHT;
    robust->systems.system[TSARM_SYSTEM_GPS].samples = OFFSET_SAMPLES;
    t->tag_ns = t->counted_ns = tracker->last_ns = last_ns;
    t->measured_ns = tracker->habits.last_ns;
    robust->unchecked_m = robust->head.attacked[0] ? HUGE_VAL : 0.0;
    robust->doubt.firm = robust->ever_alarmed = robust->head.attacked[0];
    for (int i = 0; i < 2; ++i) { /* Nor did it note how a drag began, so none counts as natural. */
        tsarm_refit_t *f = i ? &robust->head : &robust->tail;
        f->natural.attack_m = f->x[2] - f->x[0];
        f->natural.settled_mps = f->x[3] - f->x[1];
    }
}

static void timeline(cursor_t *c, tsarm_timeline_t *t, int64_t last_ns)
{
    int64_t excess_ns = t->tag_ns - t->counted_ns;
    time_tag(c, &excess_ns), time_tag(c, &t->elapsed_ns), time_tag(c, &t->measured_ns);
    time_tag(c, &t->relabelled_ns), time_tag(c, &t->jumped_ns), time_tag(c, &t->last_gap_ns);
    for (int i = 0; i < 3; ++i) time_tag(c, &t->steps_ns[i]);
    reals(c, &t->slip_s, 1), reals(c, &t->error_s, 1), small(c, &t->started, 1);
    small(c, &t->has_count, 1), small(c, &t->by_count, 1), small(c, &t->certain, 1);
    c->sound &= fabs((double)last_ns + (double)excess_ns) <= 4.1e18;
    if (c->sound) t->counted_ns = last_ns, t->tag_ns = last_ns + excess_ns;
}

static void natural(cursor_t *c, tsarm_natural_t *n)
{
    reals(c, &n->bias_m, 1), reals(c, &n->drift_mps, 1), reals(c, &n->episode_m, 1);
    reals(c, &n->attack_m, 1), reals(c, &n->settled_mps, 1), small(c, &n->beyond, 1);
}

static void record(cursor_t *c, tsarm_record_t *r)
{
    reals(c, r->density, TSARM_SPANS), reals(c, &r->trend_mps2, 1);
    reals(c, &r->interval_s, 1), small(c, &r->samples, 1000000);
    c->sound &= r->samples == 0 || r->interval_s > 0.0;
}

static void doubt(cursor_t *c, tsarm_doubt_t *d)
{
    time_tag(c, &d->onset_ns), time_tag(c, &d->moved_ns), time_tag(c, &d->last_ns);
    time_tag(c, &d->lurched_ns), reals(c, &d->last_m, 1), reals(c, &d->last_mps, 1);
    reals(c, &d->pull_mps, 1), reals(c, &d->extreme_mps, 1), reals(c, &d->direction, 1);
    reals(c, &d->peak_mps, 1), reals(c, &d->rise_s, 1), reals(c, &d->onset_mps, 1);
    reals(c, &d->jump_mps, 1), small(c, &d->turns, 1000), small(c, &d->lurches, 1000),
        small(c, &d->open, 1);
    small(c, &d->beyond_record, 1), small(c, &d->alarm, 1), small(c, &d->steady, 1);
    small(c, &d->firm, 1);
}

static void ranges(cursor_t *c, tsarm_ranges_t *r)
{
    for (tsarm_side_t *s = r->side; s < r->side + 2; ++s) {
        reals(c, &s->sum_m, 1), reals(c, &s->slope_mps, 1), reals(c, &s->allowance_mps, 1);
        reals(c, &s->excess_m, 1), reals(c, &s->allowed_m, 1), reals(c, &s->variance, 1);
        reals(c, &s->attack_m, 1), small(c, &s->alarm, 1);
    }
    reals(c, &r->total_m, 1), reals(c, &r->total_s, 1), reals(c, &r->attack_m, 1);
    reals(c, &r->step_s, 1), small(c, &r->counted, 1);
}

static void later_refit(cursor_t *c, tsarm_refit_t *f)
{
    clock_estimate(c, &f->last_trusted), small(c, &f->alarmed, 1);
    natural(c, &f->natural), time_tag(c, &f->onset_ns);
}

static void systems(cursor_t *c, tsarm_systems_t *all)
{
    for (tsarm_system_state_t *s = all->system; s < all->system + TSARM_SYSTEMS; ++s) {
        reals(c, &s->offset_m, 1), reals(c, &s->weight, 1), reals(c, &s->off_course_m, 1);
        small(c, &s->samples, INT32_MAX), small(c, &s->calm, 10);
        c->sound &= s->samples == 0 || s->weight > 0.0;
    }
    refit(c, &all->agreed), later_refit(c, &all->agreed), slot(c, &all->agreed_slot);
    small(c, &all->since, 2), small(c, &all->suspect, 7), small(c, &all->distrusted, 7);
}

static void version_2(cursor_t *c, tsarm_t *tracker, int64_t last_ns)
{
    tsarm_robust_t *robust = &tracker->robust;
    double unchecked_m = isinf(robust->unchecked_m) ? -1.0 : robust->unchecked_m;
    timeline(c, &robust->timeline, last_ns);
    tracker->last_ns = robust->timeline.tag_ns;
    reals(c, &unchecked_m, 1);
    robust->unchecked_m = unchecked_m < 0.0 ? HUGE_VAL : unchecked_m;
    later_refit(c, &robust->tail), later_refit(c, &robust->head);
    screen(c, &robust->screen[1]), screen(c, &robust->screen[2]), systems(c, &robust->systems);
    record(c, &robust->record), doubt(c, &robust->doubt), ranges(c, &robust->ranges);
    small(c, &robust->ever_alarmed, 1), small(c, &robust->own_jump, 1);
}

int64_t tsarm_host_snapshot(tsarm_t *tracker, double *numbers, int64_t size, int32_t loading)
{
    cursor_t cursor = {numbers, size, 0, loading, 1}, *c = &cursor;
    tsarm_habits_t *habits = &tracker->habits;
    tsarm_robust_t *robust = &tracker->robust;
    tsarm_jitter_t *jitter = &robust->jitter;

    int64_t last_ns = robust->timeline.counted_ns; /* never a tag that was refused */

    time_tag(c, &last_ns);
    reals(c, &habits->offset_m, 1), time_tag(c, &habits->last_ns), reals(c, &habits->last_m, 1);
    reals(c, &habits->drift_mps, 1), small(c, &habits->has_last, 1), small(c, &habits->event, 2);
    reals(c, habits->pull, 2), time_tag(c, &robust->warmup_ns);
    small(c, &robust->taken, 20), small(c, &robust->steady, 20),
        divergence(c, &robust->warmup_divergence);
    screen(c, &robust->screen[0]);
    time_tag(c, &jitter->time_ns[0]), time_tag(c, &jitter->time_ns[1]),
        reals(c, jitter->drift_mps, 2);
    reals(c, &jitter->excess, 1), small(c, &jitter->recent, 2), small(c, &jitter->samples, 100);
    refit(c, &robust->tail), refit(c, &robust->head);
    small(c, &tracker->count, tracker->config.window);
    for (int32_t l = 0; l < tracker->count; ++l) slot(c, &tracker->slot[l]);
    if (loading && c->at == size)
        from_version_1(tracker, last_ns);
    else
        version_2(c, tracker, last_ns);
    if (loading && c->sound) tsarm_robust_update_model(tracker);
    return c->sound ? c->at : -1;
}
