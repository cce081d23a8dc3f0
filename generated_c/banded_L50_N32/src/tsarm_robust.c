/* The robust profile: the QP finds where an attack acts, and a Kalman refit how large it is.
 * tsarm.model.robust.profile is the same in Python. */
#include "tsarm_robust.h"

#include <string.h>

static void append(tsarm_t *tracker, const tsarm_slot_t *slot)
{
    if (tracker->count == tracker->config.window) {
        tsarm_qp_t *qp = &tracker->qp;
        tsarm_drop_oldest(tracker, 1);
        if (qp->warm) {
            memmove(qp->x, qp->x + 1, sizeof qp->x - sizeof *qp->x);
            memmove(qp->s, qp->s + 1, sizeof qp->s - sizeof *qp->s);
        }
        tsarm_refit_advance(&tracker->robust.tail, &tracker->config, &tracker->slot[0],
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
        tsarm_refit_advance(&robust->head, &tracker->config, &tracker->slot[l],
                            tracker->slot[l].used);
}

static void start(tsarm_t *tracker, const tsarm_slot_t *slot)
{
    tracker->slot[0] = *slot;
    tracker->slot[0].gated = 0;
    tracker->count = 1;
    tracker->robust.steady = 0;
    tsarm_refit_start(&tracker->robust.head, slot);
    tracker->robust.tail = tracker->robust.head;
}

tsarm_status_t tsarm_robust_step(tsarm_t *tracker, const tsarm_epoch_t *epoch,
                                 tsarm_result_t *result)
{
    tsarm_robust_t *robust = &tracker->robust;
    const tsarm_config_t *config = &tracker->config;
    const int warming = robust->steady < STEADY_WARMUP && robust->taken < LONGEST_WARMUP;
    const tsarm_refit_t *newest = &robust->head;
    tsarm_refit_t between;
    tsarm_slot_t slot;

    memset(&slot, 0, sizeof slot);
    slot.time_ns = epoch->time_ns;
    result->satellites = tsarm_screen(&robust->screen, epoch, &slot.fused);
    tsarm_follow_habits(&tracker->habits, epoch, &slot.fused);
    if (result->satellites == 0) {
        if (tracker->count > 0) tsarm_refit_result(newest, config, epoch->time_ns, result);
        return TSARM_OK;
    }

    tsarm_jitter_weigh(&robust->jitter, config, &slot);
    if (tracker->count > 0) slot.gated = (uint8_t)tsarm_refit_gate(newest, config, &slot);
    if (tracker->count == 0 || (warming && slot.gated)) {
        start(tracker, &slot);
    } else if (slot.time_ns - newest->time_ns < SLOT_SPACING_NS) {
        between = *newest;
        tsarm_refit_advance(&between, config, &slot,
                            slot.gated | tracker->slot[tracker->count - 1].used);
        newest = &between;
    } else {
        append(tracker, &slot);
        if (!warming && tracker->count >= MIN_WINDOW) result->iterations = tsarm_locate(tracker);
        refit(tracker);
    }

    tsarm_jitter_learn(&robust->jitter, !newest->attacked[BIAS]);
    result->measured_bias_m = slot.fused.z[BIAS];
    tsarm_refit_result(newest, config, epoch->time_ns, result);
    tracker->habits.pull[BIAS] = result->attack_m;
    tracker->habits.pull[DRIFT] = result->attack_drift_mps;
    if (result->iterations < 0) return TSARM_NOT_CONVERGED;
    result->state = newest->attacked[BIAS] ? TSARM_STATE_ATTACK : TSARM_STATE_NOMINAL;
    if (warming) {
        robust->taken += 1;
        robust->steady += 1;
        robust->warmup_ns = epoch->time_ns;
        robust->warmup_divergence = newest->divergence;
        result->state = TSARM_STATE_WARMUP;
    }
    return TSARM_OK;
}
