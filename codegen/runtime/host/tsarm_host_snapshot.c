/* The service's snapshots, and the migrations of those of earlier releases. What these lack starts
 * as in a new tracker. */
#include <string.h>

#include "../src/tsarm_snapshot.h"
#include "tsarm_host.h"

#define PHASE_AHEAD_S 10 /* by which a phase was kept away from zero */

static void skip(cursor_t *c, int count)
{
    double unused = 0.0;
    while (count-- > 0) real(c, &unused);
}

/* Versions 2 and 3 kept the part of the attack that jumps of the frequency could have made. */
static double natural_m(cursor_t *c)
{
    double parts[3] = {0.0, 0.0, 0.0};
    reals(c, parts, 3), skip(c, 3);
    return parts[0] + parts[2];
}

/* They had a flag for an alarm, and one for a pull that no crystal could make. */
static void size(cursor_t *c, tsarm_disagreement_t *now, int numbers_between)
{
    int32_t alarm = 0, impossible = 0;
    small(c, &now->size, 1), small(c, &now->unusual, 1), small(c, &alarm, 1);
    skip(c, numbers_between), small(c, &impossible, 1);
    now->unusual |= alarm;
    if (now->size && (alarm || impossible)) now->size = impossible ? REFUTED : DISPUTED;
}

/* Version 1 kept no clock from before an alarm, so under one its worst case is unknown. Nor did it
 * note how a drag began, so none counts as natural. */
static void version_1(tsarm_t *tracker, int64_t last_ns)
{
    tsarm_robust_t *robust = &tracker->robust;
    tsarm_timeline_t *t = &robust->timeline;
    t->started = 1;
    t->tag_ns = t->counted_ns = last_ns;
    t->measured_ns = tracker->receiver_steps.last_ns;
    robust->systems.system[TSARM_SYSTEM_GPS].weight = FIRST_SYSTEM_WEIGHT;
    robust->systems.system[TSARM_SYSTEM_GPS].samples = OFFSET_SAMPLES;
    robust->head.onset = robust->head.clock, robust->tail.onset = robust->tail.clock;
    if (robust->head.attacked[BIAS]) {
        robust->ledger.entry[0].size_m = HUGE_VAL;
        robust->disagreement.size = REFUTED;
        robust->disagreement.last_ns = robust->head.time_ns;
    }
}

/* Version 2 kept the clock from before the first alarm or doubt, and only the time of a later
 * onset. Returns that clock. */
static tsarm_clock_t refit_2(cursor_t *c, tsarm_refit_t *f, const tsarm_config_t *config,
                             double *own_m)
{
    tsarm_clock_t first;
    int32_t has_first = 0;
    int64_t onset_ns = 0;
    memset(&first, 0, sizeof first);
    tsarm_snapshot_clock(c, &first), small(c, &has_first, 1);
    *own_m = natural_m(c);
    time_tag(c, &onset_ns);
    if (!has_first) first = f->clock;
    f->onset = first.time_ns < onset_ns ? tsarm_clock_coasted(&first, config, onset_ns) : first;
    return first;
}

/* The numbers that are skipped described the shape of the pull. */
static void version_2(cursor_t *c, tsarm_t *tracker, int64_t last_ns)
{
    tsarm_robust_t *robust = &tracker->robust;
    tsarm_systems_t *systems = &robust->systems;
    tsarm_disagreement_t *now = &robust->disagreement;
    double unused_m;

    tsarm_snapshot_timeline(c, &robust->timeline, last_ns);
    magnitude(c, &robust->ledger.entry[0].size_m);
    (void)refit_2(c, &robust->tail, &tracker->config, &unused_m);
    robust->ledger.trusted = refit_2(c, &robust->head, &tracker->config, &now->own_m);
    tsarm_snapshot_offsets(c, systems);
    tsarm_snapshot_filter(c, &systems->agreed);
    (void)refit_2(c, &systems->agreed, &tracker->config, &unused_m);
    tsarm_snapshot_agreement(c, systems);
    tsarm_snapshot_stability(c, &robust->stability);
    skip(c, 4), time_tag(c, &now->last_ns), skip(c, 3);
    real(c, &now->newest_mps), real(c, &now->pull_mps), skip(c, 2), real(c, &now->peak_mps);
    skip(c, 5), size(c, now, 1);
    tsarm_snapshot_ranges(c, &robust->ranges);
    small(c, &robust->ledger.alarmed, 1), small(c, &robust->own_jump, 1);
}

/* Returns the natural part of the attack. */
static double refit_3(cursor_t *c, tsarm_refit_t *f)
{
    double own_m;
    tsarm_snapshot_clock(c, &f->onset);
    own_m = natural_m(c);
    small(c, &f->coasts, 1);
    return own_m;
}

/* A tight horizon of a named oscillator started late, by the envelope's age. */
static void envelope_3(cursor_t *c, tsarm_envelope_t *envelope, const tsarm_config_t *config)
{
    tsarm_snapshot_loops(c, envelope), skip(c, 2);
    envelope->lesson_ns = envelope->fed_ns;
    for (int k = 0; k < TSARM_HORIZONS && !tsarm_learns(config); ++k) {
        const double h = SHORTEST_HORIZON_S * (1 << k);
        if (tsarm_within(config->envelope_m[k], 1e-9, FIRST_DRIFT_ERROR_MPS * h))
            envelope->horizon[k].late_s =
                tsarm_min(0.5 * h, YOUNG_S) - tsarm_seconds(envelope->start_ns, envelope->fed_ns);
    }
}

static void version_3(cursor_t *c, tsarm_t *tracker, int64_t last_ns)
{
    tsarm_robust_t *robust = &tracker->robust;
    tsarm_systems_t *systems = &robust->systems;
    tsarm_disagreement_t *now = &robust->disagreement;
    tsarm_entry_t *sum = &robust->ledger.entry[0];

    skip(c, 1);
    (void)refit_3(c, &robust->tail);
    now->own_m = refit_3(c, &robust->head);
    tsarm_snapshot_measuring(c, tracker, last_ns);
    time_tag(c, &now->last_ns), skip(c, 1), real(c, &now->newest_mps), real(c, &now->pull_mps);
    real(c, &now->peak_m), real(c, &now->peak_mps), size(c, now, 0), skip(c, 5);
    tsarm_snapshot_signals(c, &robust->signals);
    envelope_3(c, &robust->envelope, &tracker->config);
    tsarm_snapshot_offsets(c, systems), tsarm_snapshot_unlearnt(c, systems);
    tsarm_snapshot_filter(c, &systems->agreed), (void)refit_3(c, &systems->agreed);
    tsarm_snapshot_agreement(c, systems), tsarm_snapshot_dispute(c, systems);
    for (int w = 0; w < TSARM_WITNESSES; ++w) tsarm_snapshot_evidence(c, &robust->evidence[w]);
    time_tag(c, &sum->time_ns), magnitude(c, &sum->size_m), real(c, &sum->growth_mps);
    tsarm_snapshot_alarms(c, &robust->ledger);
}

/* No earlier version had waits. An alarm's runs from its onset, and all others from the snapshot.
 */
static void migrate(cursor_t *c, tsarm_t *tracker, int64_t last_ns, int of_a_phase)
{
    tsarm_robust_t *robust = &tracker->robust;
    tsarm_disagreement_t *now = &robust->disagreement;
    tsarm_entry_t *sum = &robust->ledger.entry[0];
    double attack[2];

    sum->time_ns = last_ns;
    if (c->version == 1)
        version_1(tracker, last_ns);
    else if (c->version == 3)
        version_3(c, tracker, last_ns);
    else
        version_2(c, tracker, last_ns);

    /* The timeline and the filters of a phase stay ahead, as after a receiver's reset. */
    if (of_a_phase) {
        robust->timeline.tag_ns -= PHASE_AHEAD_S * INT64_C(1000000000);
        robust->timeline.relabelled_ns -= PHASE_AHEAD_S * INT64_C(1000000000);
        tracker->receiver_steps.offset_m -= PHASE_AHEAD_S * TSARM_LIGHT_MPS;
    }
    sum->size_m += sum->growth_mps * fabs(tsarm_seconds(sum->time_ns, last_ns));
    sum->time_ns = robust->ledger.alarm_ns = robust->systems.contradicted_ns = last_ns;
    robust->ledger.count = tsarm_positive(sum->size_m);
    robust->systems.checked_ns =
        robust->systems.since ? robust->systems.agreed.time_ns : robust->warmup_ns;
    if (!robust->head.attacked[BIAS] || !now->size) {
        memset(now, 0, sizeof *now);
        return;
    }
    tsarm_refit_attack(&robust->head, robust->head.time_ns, attack);
    now->began_ns = robust->head.onset.time_ns;
    now->bias_m = attack[BIAS];
    now->peak_m = tsarm_max(now->peak_m, fabs(attack[BIAS]));
    now->dragged = now->size == REFUTED && fabs(attack[DRIFT]) > tracker->config.max_jump_mps;
    if (now->size < REFUTED) now->own_m = attack[BIAS];
}

/* Version 1 ends after the slots, and version 2 has no mark there. */
static int version_at(cursor_t ahead)
{
    double mark = 0.0;
    if (ahead.at == ahead.size) return 1;
    real(&ahead, &mark);
    for (int version = 3; version <= SNAPSHOT_VERSION; ++version)
        if (mark == MARK(version)) return version;
    return 2;
}

/* Turns this machine's doubles into the walk's, or back. */
static void reorder(uint8_t *bytes, size_t numbers)
{
    const uint16_t one = 1U;
    if (*(const uint8_t *)&one) return;
    for (uint8_t *number = bytes; number < bytes + numbers * NUMBER_BYTES; number += NUMBER_BYTES) {
        for (int i = 0; i < NUMBER_BYTES / 2; ++i) {
            const uint8_t kept = number[i];
            number[i] = number[NUMBER_BYTES - 1 - i];
            number[NUMBER_BYTES - 1 - i] = kept;
        }
    }
}

int64_t tsarm_host_snapshot(tsarm_t *tracker, double *numbers, int64_t size, int32_t loading)
{
    uint8_t *bytes = (uint8_t *)numbers;
    cursor_t c = {loading ? LOADING : SAVING, bytes, bytes, (size_t)size, 0U, SNAPSHOT_VERSION, 1};
    int64_t last_ns;

    if (size < 0) return -1;
    reorder(bytes, c.size);
    last_ns = tsarm_snapshot_up_to_the_slots(&c, tracker);
    if (loading) c.version = version_at(c);
    if (c.version < 4)
        migrate(&c, tracker, last_ns, loading == 2);
    else
        tsarm_snapshot_after_the_slots(&c, tracker, last_ns);
    if (loading && c.sound) tsarm_snapshot_loaded(tracker);
    reorder(bytes, c.size);
    return c.sound ? (int64_t)c.at : -1;
}
