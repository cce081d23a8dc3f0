/* Walks a list of numbers, to save fields into it or load them from it. */
#ifndef TSARM_HOST_SNAPSHOT_H
#define TSARM_HOST_SNAPSHOT_H

#include "../src/tsarm_robust.h"

/* Less than any number of seconds, with which version 2 goes on after its slots. */
#define MARK(version) (-1e10 * (version))

typedef struct {
    double *numbers;
    int64_t size, at;
    int loading;
    int sound; /* every number so far was there, and within its range */
} cursor_t;

static inline void reals(cursor_t *c, double *values, int count)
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

static inline void real(cursor_t *c, double *value) { reals(c, value, 1); }

/* A size that may be infinite, which is stored as -1. */
static inline void magnitude(cursor_t *c, double *value)
{
    double number = isinf(*value) ? -1.0 : *value;
    real(c, &number);
    *value = number < 0.0 ? HUGE_VAL : number;
}

static inline int64_t whole(cursor_t *c, int64_t value, double low, double high)
{
    double number = (double)value;
    real(c, &number);
    c->sound &= number >= low && number <= high;
    return c->loading && c->sound ? (int64_t)number : value;
}

static inline void small(cursor_t *c, int32_t *value, int32_t high)
{
    *value = (int32_t)whole(c, *value, 0.0, high);
}

/* Two numbers, since one double does not hold the nanoseconds. */
static inline void time_tag(cursor_t *c, int64_t *time_ns)
{
    const int64_t seconds = whole(c, *time_ns / 1000000000, -9e9, 9e9);
    *time_ns = seconds * 1000000000 + whole(c, *time_ns % 1000000000, -1e9, 1e9);
}

/* tsarm_host_snapshot.c: parts that later versions have kept in the same order. */
void tsarm_snapshot_clock(cursor_t *c, tsarm_clock_t *clock);
void tsarm_snapshot_filter(cursor_t *c, tsarm_refit_t *refit);
void tsarm_snapshot_slot(cursor_t *c, tsarm_slot_t *slot);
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

/* tsarm_host_migrate.c: loads what an earlier version has after the slots. */
void tsarm_snapshot_migrate(cursor_t *c, tsarm_t *tracker, int64_t last_ns);

#endif
