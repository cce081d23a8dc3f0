/* Loads the snapshots of earlier releases. They have no envelope, so that starts from the output.
 */
#include <string.h>

#include "tsarm_host_snapshot.h"

static void skip(cursor_t *c, int count)
{
    double unused = 0.0;
    while (count-- > 0) real(c, &unused);
}

/* The attack estimate so far stands for its peak. */
static void resume_attack(tsarm_robust_t *robust)
{
    double attack[2];
    tsarm_refit_attack(&robust->head, robust->head.time_ns, attack);
    robust->oscillator.peak_m = fabs(attack[BIAS]);
    robust->oscillator.away_ns = robust->head.time_ns;
    robust->oscillator.settled_mps = robust->head.onset.x[DRIFT];
}

/* Version 1 kept no clock from before an alarm, so under one its worst case is unknown. */
void tsarm_snapshot_from_version_1(tsarm_t *tracker, int64_t last_ns)
{
    tsarm_robust_t *robust = &tracker->robust;
    tsarm_timeline_t *t = &robust->timeline;
    t->started = 1;
    t->tag_ns = t->counted_ns = last_ns;
    t->measured_ns = tracker->receiver_steps.last_ns;
    robust->systems.system[TSARM_SYSTEM_GPS].weight = FIRST_SYSTEM_WEIGHT;
    robust->systems.system[TSARM_SYSTEM_GPS].samples = OFFSET_SAMPLES;
    robust->ledger.bias_m = robust->head.attacked[BIAS] ? HUGE_VAL : 0.0;
    robust->oscillator.impossible = robust->head.attacked[BIAS];
    for (int i = 0; i < 2; ++i) { /* Nor did it note how a drag began, so none counts as natural. */
        tsarm_refit_t *f = i ? &robust->head : &robust->tail;
        f->onset = f->clock;
        f->natural.attack_m = f->x[SHOWN + BIAS] - f->x[BIAS];
        f->natural.settled_mps = f->x[SHOWN + DRIFT] - f->x[DRIFT];
    }
    resume_attack(robust);
}

/* Version 2 kept the clock from before the first alarm or doubt, and only the time of a later
 * onset. Returns that clock. */
static tsarm_clock_t rest_of_refit(cursor_t *c, tsarm_refit_t *f, const tsarm_config_t *config)
{
    tsarm_clock_t first;
    int32_t has_first = 0;
    int64_t onset_ns = 0;
    memset(&first, 0, sizeof first);
    tsarm_snapshot_clock(c, &first);
    small(c, &has_first, 1);
    tsarm_snapshot_natural(c, &f->natural);
    time_tag(c, &onset_ns);
    if (!has_first) first = f->clock;
    f->onset = first.time_ns < onset_ns ? tsarm_clock_coasted(&first, config, onset_ns) : first;
    return first;
}

/* The numbers that are skipped described the shape of the pull. */
static void doubt(cursor_t *c, tsarm_oscillator_t *witness)
{
    skip(c, 4);
    time_tag(c, &witness->last_ns);
    skip(c, 2);
    real(c, &witness->last_m);
    real(c, &witness->last_mps);
    real(c, &witness->pull_mps);
    skip(c, 2);
    real(c, &witness->peak_mps);
    skip(c, 5);
    small(c, &witness->open, 1);
    small(c, &witness->unusual, 1);
    small(c, &witness->alarm, 1);
    skip(c, 1);
    small(c, &witness->impossible, 1);
    witness->unusual |= witness->alarm;
}

void tsarm_snapshot_from_version_2(cursor_t *c, tsarm_t *tracker, int64_t last_ns)
{
    tsarm_robust_t *robust = &tracker->robust;
    tsarm_systems_t *systems = &robust->systems;

    tsarm_snapshot_timeline(c, &robust->timeline, last_ns);
    magnitude(c, &robust->ledger.bias_m);
    (void)rest_of_refit(c, &robust->tail, &tracker->config);
    robust->ledger.trusted = rest_of_refit(c, &robust->head, &tracker->config);
    tsarm_snapshot_offsets(c, systems);
    tsarm_snapshot_filter(c, &systems->agreed);
    (void)rest_of_refit(c, &systems->agreed, &tracker->config);
    tsarm_snapshot_slot(c, &systems->agreed_slot);
    small(c, &systems->since, 2);
    small(c, &systems->suspect, 7);
    small(c, &systems->distrusted, 7);
    tsarm_snapshot_stability(c, &robust->stability);
    doubt(c, &robust->oscillator);
    tsarm_snapshot_ranges(c, &robust->ranges);
    small(c, &robust->ledger.alarmed, 1);
    small(c, &robust->own_jump, 1);
    if (!robust->head.attacked[BIAS]) memset(&robust->oscillator, 0, sizeof robust->oscillator);
    resume_attack(robust);
}
