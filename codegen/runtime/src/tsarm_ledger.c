/* The ledger of all that was taken from the satellites without proof, in the last
 * longest_attack_s. tsarm.model.robust.ledger is the same in Python. */
#include <string.h>

#include "tsarm_robust.h"

static TSARM_COMPACT double size_at(const tsarm_entry_t *entry, int64_t time_ns)
{
    return entry->size_m + entry->growth_mps * fabs(tsarm_seconds(entry->time_ns, time_ns));
}

static void add(tsarm_entry_t *sum, const tsarm_entry_t *entry)
{
    sum->size_m += size_at(entry, sum->time_ns);
    sum->growth_mps += entry->growth_mps;
    sum->step_m += entry->step_m;
    sum->doubt_m += entry->doubt_m;
}

static void drop(tsarm_ledger_t *ledger, int32_t at)
{
    ledger->count -= 1;
    memmove(&ledger->entry[at], &ledger->entry[at + 1],
            (size_t)(ledger->count - at) * sizeof *ledger->entry);
}

/* When it is full, the smallest entry is added to the next, and so expires later. */
void tsarm_ledger_enter(tsarm_ledger_t *ledger, const tsarm_entry_t *entry, int32_t cause)
{
    tsarm_entry_t newest = *entry, *kept = ledger->entry;
    if (ledger->count == TSARM_ENTRIES) {
        int32_t at = 0;
        for (int32_t i = 1; i < TSARM_ENTRIES; ++i)
            if (size_at(&kept[i], newest.time_ns) < size_at(&kept[at], newest.time_ns)) at = i;
        add(at + 1 < TSARM_ENTRIES ? &kept[at + 1] : &newest, &kept[at]);
        drop(ledger, at);
    }
    kept[ledger->count++] = newest;
    if (!ledger->unreported) ledger->unreported = cause;
}

void tsarm_ledger_note_move(tsarm_ledger_t *ledger, const tsarm_config_t *model,
                            const tsarm_clock_t *coasted, const tsarm_clock_t *after, int coasts)
{
    tsarm_entry_t entry = {after->time_ns, 0.0, 0.0, 0.0, 0.0};
    ledger->small_moves_m += after->x[BIAS] - coasted->x[BIAS];
    if (fabs(ledger->small_moves_m) <= tsarm_clock_bound(after, model, BIAS)) return;
    if (coasts) {
        entry.doubt_m = tsarm_clock_bound(coasted, model, BIAS);
        entry.growth_mps = tsarm_distance(after->x[DRIFT], coasted->x[DRIFT]) +
                           tsarm_clock_bound(coasted, model, DRIFT);
    }
    entry.step_m = ledger->small_moves_m;
    entry.size_m = fabs(entry.step_m) + entry.doubt_m;
    ledger->small_moves_m = 0.0;
    tsarm_ledger_enter(ledger, &entry, TSARM_CAUSE_FOLLOWED);
}

TSARM_COMPACT void tsarm_ledger_note_alarm(tsarm_ledger_t *ledger, int64_t time_ns,
                                           const tsarm_clock_t *trusted, double apart_m)
{
    ledger->unreported = TSARM_CAUSE_NONE;
    ledger->alarm_ns = time_ns;
    if (ledger->alarmed && ledger->trusted.time_ns <= trusted->time_ns) return;
    ledger->alarmed = 1;
    ledger->trusted = *trusted;
    ledger->trusted.systematic_m += apart_m;
}

TSARM_COMPACT void tsarm_ledger_expire(tsarm_ledger_t *ledger, int64_t time_ns, double longest_s)
{
    for (int32_t i = ledger->count; i-- > 0;)
        if (fabs(tsarm_seconds(ledger->entry[i].time_ns, time_ns)) > longest_s) drop(ledger, i);
    if (ledger->alarmed && fabs(tsarm_seconds(ledger->alarm_ns, time_ns)) > longest_s)
        ledger->alarmed = 0;
}

/* Sums group n: each entry in turn, alone and with all the later ones. Returns the group's mask,
 * and says how far a step is from undoing it. */
static TSARM_COMPACT int group(const tsarm_ledger_t *ledger, int n, double step_m,
                               tsarm_entry_t *sum, double *miss_m)
{
    const int first = n / 2, end = n % 2 ? (int)ledger->count : first + 1;
    *sum = ledger->entry[first];
    for (int i = first + 1; i < end; ++i) add(sum, &ledger->entry[i]);
    *miss_m = fabs(step_m + sum->step_m) - RETURNED_SHARE * fabs(sum->step_m);
    return (1 << end) - (1 << first);
}

TSARM_COMPACT int tsarm_ledger_undone_by(const tsarm_ledger_t *ledger, double step_m,
                                         double pull_mps)
{
    for (int n = 0; n < 2 * ledger->count; ++n) {
        tsarm_entry_t sum;
        double miss_m;
        const int mask = group(ledger, n, step_m, &sum, &miss_m);
        if (miss_m < 0.0 && pull_mps <= sum.growth_mps) return mask;
    }
    return 0;
}

TSARM_COMPACT int tsarm_ledger_undo(tsarm_ledger_t *ledger, double step_m)
{
    const int undone = tsarm_ledger_undone_by(ledger, step_m, 0.0);
    for (int i = 0; i < TSARM_ENTRIES; ++i) {
        if (!(undone >> i & 1)) continue;
        ledger->entry[i].doubt_m += (1.0 + RETURNED_SHARE) * fabs(ledger->entry[i].step_m);
        ledger->entry[i].step_m = 0.0;
    }
    return undone != 0;
}

TSARM_COMPACT int tsarm_ledger_may_hide(const tsarm_ledger_t *ledger, double step_m)
{
    for (int n = 0; n < 2 * ledger->count; ++n) {
        tsarm_entry_t sum;
        double miss_m;
        (void)group(ledger, n, step_m, &sum, &miss_m);
        if (miss_m <= sum.doubt_m) return 1;
    }
    return 0;
}

TSARM_COMPACT double tsarm_ledger_growth_mps(const tsarm_ledger_t *ledger)
{
    double growth_mps = 0.0;
    for (int32_t i = 0; i < ledger->count; ++i) growth_mps += ledger->entry[i].growth_mps;
    return growth_mps;
}

int32_t tsarm_ledger_report(tsarm_ledger_t *ledger)
{
    const int32_t cause = ledger->unreported;
    ledger->unreported = TSARM_CAUSE_NONE;
    return cause;
}

TSARM_COMPACT double tsarm_ledger_worst_case_m(const tsarm_ledger_t *ledger,
                                               const tsarm_config_t *model,
                                               const tsarm_clock_t *served, double bound_m)
{
    double total_m = 0.0;
    if (ledger->alarmed) {
        const tsarm_clock_t trusted = tsarm_clock_coasted(&ledger->trusted, model, served->time_ns);
        bound_m = tsarm_max(bound_m, tsarm_distance(served->x[BIAS], trusted.x[BIAS]) +
                                         tsarm_clock_bound(&trusted, model, BIAS));
    }
    for (int32_t i = 0; i < ledger->count; ++i)
        total_m += size_at(&ledger->entry[i], served->time_ns);
    return bound_m + total_m;
}
