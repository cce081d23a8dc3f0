/* One walk over the tracker's fields, which saves them as a list of numbers or loads them from it.
 *
 * The walk can also be made without writing anything, to check the numbers first. So a walk never
 * assigns to a field or reads it back: it calls the functions below, and uses what they return. */
#ifndef TSARM_SNAPSHOT_H
#define TSARM_SNAPSHOT_H

#include "tsarm_robust.h"

/* Of the list. A later version reads its new fields only if the cursor's version has them. */
#define SNAPSHOT_VERSION 4
/* Less than any number of seconds, with which version 2 goes on after its slots. */
#define MARK(version) (-1e10 * (version))
#define NUMBER_BYTES 8
/* Far above the square of any length that a tracker can hold, and far from overflow. */
#define LARGEST_NUMBER 1e90
/* A place on the timeline: a tag, less the receiver's own jumps. */
#define LATEST_NS (MAX_TIME_NS + 2 * MAX_RELABEL_NS)

typedef enum { COUNTING, SAVING, CHECKING, LOADING } walk_t;

/* Each number is an IEEE 754 double, with its lowest byte first. */
typedef struct {
    walk_t walk;
    const uint8_t *from; /* for CHECKING and LOADING */
    uint8_t *to;         /* for SAVING */
    size_t size, at;     /* in numbers */
    int version;
    int sound; /* every number so far was there, and within its range */
} cursor_t;

/* Gives the next number: the list's when that is being read, and else `value`. One that is not
 * from `low` to `high` makes the cursor unsound, and from then on all are 0. */
double tsarm_snapshot_number(cursor_t *c, double value, double low, double high);
/* For a time from `low_ns` to `high_ns`. It takes two numbers: seconds and nanoseconds. */
int64_t tsarm_snapshot_time(cursor_t *c, int64_t *time_ns, int64_t low_ns, int64_t high_ns);

static inline double ranged(cursor_t *c, double *value, double low, double high)
{
    const double number = tsarm_snapshot_number(c, *value, low, high);
    if (c->walk == LOADING) *value = number;
    return number;
}

static inline double real(cursor_t *c, double *value)
{
    return ranged(c, value, -LARGEST_NUMBER, LARGEST_NUMBER);
}

static inline void reals(cursor_t *c, double *values, int count)
{
    for (int i = 0; i < count; ++i) real(c, &values[i]);
}

/* One that is never negative. */
static inline double amount(cursor_t *c, double *value)
{
    return ranged(c, value, 0.0, LARGEST_NUMBER);
}

/* A size that may be infinite, which is stored as -1. */
static inline void magnitude(cursor_t *c, double *value)
{
    double number = *value > LARGEST_NUMBER ? -1.0 : *value;
    real(c, &number);
    if (c->walk == LOADING) *value = number < 0.0 ? HUGE_VAL : number;
}

/* A whole number from 0 to `high`. */
static inline int32_t small(cursor_t *c, int32_t *value, int32_t high)
{
    const double number = tsarm_snapshot_number(c, *value, 0.0, high);
    const int32_t whole = (int32_t)number;
    c->sound &= whole == number;
    if (c->walk == LOADING) *value = whole;
    return whole;
}

static inline int64_t time_tag(cursor_t *c, int64_t *time_ns)
{
    return tsarm_snapshot_time(c, time_ns, -LATEST_NS, LATEST_NS);
}

/* The whole list is these two, in this order. The first is the same in every version, and returns
 * the last epoch's place on the timeline. Load only into a tracker that is fresh from tsarm_init,
 * and then call tsarm_snapshot_loaded. */
int64_t tsarm_snapshot_up_to_the_slots(cursor_t *c, tsarm_t *tracker);
void tsarm_snapshot_after_the_slots(cursor_t *c, tsarm_t *tracker, int64_t last_ns);
void tsarm_snapshot_loaded(tsarm_t *tracker);

/* Parts that versions 2 and 3 had in the same order. Only the service stored those versions, so
 * their migrations are in host/. */
void tsarm_snapshot_clock(cursor_t *c, tsarm_clock_t *clock);
void tsarm_snapshot_filter(cursor_t *c, tsarm_refit_t *refit);
int64_t tsarm_snapshot_slot(cursor_t *c, tsarm_slot_t *slot);
void tsarm_snapshot_timeline(cursor_t *c, tsarm_timeline_t *timeline, int64_t last_ns);
void tsarm_snapshot_offsets(cursor_t *c, tsarm_systems_t *systems);
void tsarm_snapshot_stability(cursor_t *c, tsarm_stability_t *stability);
void tsarm_snapshot_ranges(cursor_t *c, tsarm_ranges_t *ranges);
void tsarm_snapshot_agreement(cursor_t *c, tsarm_systems_t *systems);
void tsarm_snapshot_unlearnt(cursor_t *c, tsarm_systems_t *systems);
void tsarm_snapshot_dispute(cursor_t *c, tsarm_systems_t *systems);
void tsarm_snapshot_loops(cursor_t *c, tsarm_envelope_t *envelope);
void tsarm_snapshot_evidence(cursor_t *c, tsarm_evidence_t *evidence);
void tsarm_snapshot_alarms(cursor_t *c, tsarm_ledger_t *ledger);
void tsarm_snapshot_measuring(cursor_t *c, tsarm_t *tracker, int64_t last_ns);
void tsarm_snapshot_signals(cursor_t *c, tsarm_signals_t *signals);

#endif
