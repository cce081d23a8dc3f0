/* The window of slots, and the refit that runs through it. The QP finds where an attack acts, and
 * the refit how large it is. tsarm.model.robust.estimator is the same in Python. */
#include <string.h>

#include "tsarm_robust.h"

static void drop_oldest(tsarm_t *tracker)
{
    tsarm_qp_t *qp = &tracker->qp;
    tsarm_drop_oldest(tracker, 1);
    if (qp->warm) {
        memmove(qp->x, qp->x + 1, sizeof qp->x - sizeof *qp->x);
        memmove(qp->s, qp->s + 1, sizeof qp->s - sizeof *qp->s);
#if TSARM_BANDED
        memmove(qp->multiplier, qp->multiplier + 1, sizeof qp->multiplier - sizeof *qp->multiplier);
#endif
    }
    tsarm_refit_advance(&tracker->robust.tail, &tracker->robust.model, &tracker->slot[0],
                        tracker->slot[0].used);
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

void tsarm_estimator_restart_window(tsarm_t *tracker, const tsarm_slot_t *slot)
{
    tracker->robust.tail = tracker->robust.head;
    tracker->slot[0] = *slot;
    tracker->slot[0].gated = tracker->slot[0].found = tracker->slot[0].used = 0;
    tracker->count = 1;
    tracker->qp.warm = 0;
}

void tsarm_estimator_keep_flags(tsarm_t *tracker)
{
    for (int32_t l = 0; l < tracker->count; ++l) tracker->slot[l].gated |= tracker->slot[l].used;
}

void tsarm_estimator_forget(tsarm_t *tracker)
{
    tsarm_robust_t *robust = &tracker->robust;
    if (!tsarm_estimator_is_warming(robust)) robust->taken = 0;
    tracker->count = robust->steady = 0;
}

int tsarm_estimator_is_warming(const tsarm_robust_t *robust)
{
    return robust->steady < STEADY_WARMUP && robust->taken < LONGEST_WARMUP;
}

/* Without Doppler, the QP would take the window's noise for a slope that the gap refutes. */
static int ends_a_long_gap(const tsarm_t *tracker, const tsarm_slot_t *slot)
{
    const int64_t newest_ns = tracker->slot[tracker->count - 1].time_ns;
    const int64_t span_ns = newest_ns - tracker->slot[0].time_ns;
    return !tsarm_positive(slot->fused.precision[DRIFT]) && span_ns > 0 &&
           span_ns < (slot->time_ns - newest_ns) / 2;
}

tsarm_taken_t tsarm_estimator_take(tsarm_t *tracker, tsarm_slot_t *slot, int restarted,
                                   tsarm_refit_t *between)
{
    tsarm_robust_t *robust = &tracker->robust;
    tsarm_refit_t *head = &robust->head;
    tsarm_taken_t taken;

    memset(&taken, 0, sizeof taken);
    taken.refit = head;
    taken.measured = taken.is_slot = 1;
    taken.warming = tsarm_estimator_is_warming(robust);
    if (tracker->count > 0) {
        if (restarted) tsarm_refit_allow_for_restart(head, slot->time_ns);
        taken.gate = tsarm_refit_gate(head, &robust->model, slot);
        slot->gated |= (uint8_t)taken.gate.flags;
    }
    if (tracker->count == 0 || (taken.warming && slot->gated)) {
        taken.started = 1;
        robust->steady = 0;
        tsarm_refit_start(head, slot);
        tsarm_estimator_restart_window(tracker, slot);
    } else if (restarted ||
               ends_a_long_gap(tracker, slot)) { /* the QP would flag the new frequency */
        tsarm_refit_advance(head, &robust->model, slot, slot->gated);
        tsarm_estimator_restart_window(tracker, slot);
    } else if (slot->time_ns - head->time_ns < SLOT_SPACING_NS) {
        *between = *head;
        tsarm_refit_advance(between, &robust->model, slot,
                            slot->gated | tracker->slot[tracker->count - 1].used);
        taken.refit = between;
        taken.is_slot = 0;
    } else {
        if (tracker->count == tracker->config.window) drop_oldest(tracker);
        tracker->slot[tracker->count++] = *slot;
        if (!taken.warming && tracker->count >= MIN_WINDOW)
            taken.iterations = tsarm_locate(tracker);
        refit(tracker);
    }
    if (taken.warming) {
        robust->taken += 1;
        robust->steady += 1;
        robust->warmup_ns = slot->time_ns;
        robust->warmup_divergence = taken.refit->divergence;
    }
    return taken;
}
