/* Algorithm 1 of the paper, with the attack accumulated exactly: a[l+1] = F a[l] + s[l].
 * tsarm.model.paper is the same algorithm in Python.
 *
 * Between a solve and the next step, qp.x holds each settled epoch's corrected state and qp.s,
 * one place earlier, its attack. */
#include <string.h>

#include "tsarm_internal.h"

/* By state, since this profile has nothing else to go by. */
static const int32_t PLAIN_CAUSES[] = {TSARM_CAUSE_WARMUP, TSARM_CAUSE_NONE, TSARM_CAUSE_STEP,
                                       TSARM_CAUSE_NO_SIGNAL};

/* The profile coasts from its first measurement, so this is the bound of that coast. */
static double bound(const tsarm_t *tracker, int64_t time_ns)
{
    const tsarm_paper_t *paper = &tracker->mode.paper;
    const double t = tsarm_seconds(paper->first_ns, time_ns);
    double q[2], variance;
    tsarm_clock_noise(&tracker->config, t, q);
    variance = paper->first_variance[BIAS] + q[BIAS] +
               t * t * (paper->first_variance[DRIFT] + 0.25 * q[DRIFT]);
    return BOUND_SIGMAS * tsarm_sqrt(variance) + 0.5 * tracker->config.max_drift_rate_mps2 * t * t;
}

static TSARM_COMPACT void describe(const tsarm_t *tracker, const tsarm_slot_t *slot,
                                   double measured_m, tsarm_result_t *result)
{
    const double noise_m =
        slot->satellites ? tsarm_sqrt(tsarm_inverse(slot->fused.precision[BIAS])) : 0.0;
    result->satellites = slot->satellites;
    result->measured_bias_m = slot->satellites ? measured_m : (double)NAN;
    result->worst_case_m = result->bound_m = bound(tracker, slot->time_ns);
    if (!slot->satellites || result->iterations < 0)
        result->state = TSARM_STATE_HOLDOVER;
    else if (fabs(result->attack_m) > result->bound_m + 2.0 * BOUND_SIGMAS * noise_m)
        result->state = TSARM_STATE_ATTACK;
    else
        result->state = TSARM_STATE_NOMINAL;
    result->cause = result->iterations < 0 ? TSARM_CAUSE_UNCONVERGED : PLAIN_CAUSES[result->state];
}

/* Without Doppler the first drift is the slope of the first two ranges. */
static void start(tsarm_t *tracker)
{
    tsarm_fused_t *first = &tracker->slot[0].fused;
    for (int32_t l = 1; l < tracker->count && !tsarm_positive(first->precision[DRIFT]); ++l) {
        const tsarm_fused_t *next = &tracker->slot[l].fused;
        const double dt_s = tsarm_seconds(tracker->slot[0].time_ns, tracker->slot[l].time_ns);
        if (!tracker->slot[l].satellites) continue;
        first->z[DRIFT] = (next->z[BIAS] - first->z[BIAS]) / dt_s;
        first->precision[DRIFT] =
            dt_s * dt_s /
            (tsarm_inverse(first->precision[BIAS]) + tsarm_inverse(next->precision[BIAS]));
    }
    tracker->mode.paper.first_ns = tracker->mode.paper.newest_ns = tracker->slot[0].time_ns;
    tsarm_variances(first, tracker->mode.paper.first_variance);
    memcpy(tracker->mode.paper.newest, first->z, sizeof first->z);
}

static int solve(tsarm_t *tracker)
{
    tsarm_qp_t *qp = &tracker->qp;
    for (int32_t l = 0; l + 1 < tracker->count; ++l) {
        tsarm_transition_t *step = &qp->step[l];
        step->dt_s = tsarm_seconds(tracker->slot[l].time_ns, tracker->slot[l + 1].time_ns);
        step->skew_s = 0.5 * step->dt_s;
        tsarm_clock_noise(&tracker->config, step->dt_s, step->variance);
    }
    tsarm_set_base(tracker);
    qp->lambda[BIAS] = qp->lambda[DRIFT] = tracker->config.paper_lambda;
    qp->mu[BIAS] = qp->mu[DRIFT] = 0.0;
    qp->iterations = 0;
    if (tracker->count >= MIN_WINDOW) {
        if (tsarm_solve(tracker)) return 1;
        qp->iterations = -1;
    }
    /* With no solution, the base point: it puts every change down to the attack, and so coasts. */
    memset(qp->x, 0, sizeof qp->x);
    memset(qp->s, 0, sizeof qp->s);
    return qp->iterations == 0;
}

/* Corrects the epochs that no earlier window has, and their measurements with them. */
static tsarm_status_t correct(tsarm_t *tracker)
{
    tsarm_paper_t *paper = &tracker->mode.paper;
    tsarm_qp_t *qp = &tracker->qp;
    double attack[2] = {0.0, 0.0};
    const int converged = solve(tracker);

    for (int32_t l = 0; l < tracker->count; ++l) {
        tsarm_fused_t *fused = &tracker->slot[l].fused;
        if (l > 0) {
            const tsarm_transition_t *step = &qp->step[l - 1];
            attack[BIAS] += step->dt_s * attack[DRIFT] + step->base[BIAS] + qp->s[l - 1][BIAS];
            attack[DRIFT] += step->base[DRIFT] + qp->s[l - 1][DRIFT];
        }
        if (l < paper->corrected) continue;
        for (int k = 0; k < 2; ++k) {
            qp->x[l][k] += fused->z[k] - attack[k];
            if (tsarm_positive(fused->precision[k])) {
                fused->z[k] -= attack[k];
                paper->attack[k] = attack[k];
            } else {
                fused->z[k] = qp->x[l][k];
                fused->precision[k] = STAND_IN_PRECISION[k];
            }
            if (l > 0) qp->s[l - 1][k] = paper->attack[k];
            paper->newest[k] = qp->x[l][k];
        }
        paper->newest_ns = tracker->slot[l].time_ns;
    }
    paper->unread = paper->corrected;
    paper->corrected = tracker->count;
    return converged ? TSARM_OK : TSARM_NOT_CONVERGED;
}

tsarm_status_t tsarm_paper_step(tsarm_t *tracker, const tsarm_epoch_t *epoch,
                                tsarm_result_t *result)
{
    tsarm_paper_t *paper = &tracker->mode.paper;
    tsarm_status_t status = TSARM_OK;
    tsarm_slot_t *slot;
    double measured_m;

    tsarm_fused_t fused;
    const int32_t satellites = tsarm_fuse(epoch, &fused);
    if (tracker->count == 0 && satellites == 0) return TSARM_OK;
    if (tracker->count == tracker->config.window) {
        tsarm_drop_oldest(tracker, tracker->config.lag);
        paper->corrected = tracker->count;
    }
    paper->unread = paper->corrected;
    slot = &tracker->slot[tracker->count++];
    slot->time_ns = epoch->time_ns;
    slot->leap_s = (int16_t)epoch->leap_s;
    slot->satellites = (uint8_t)satellites;
    slot->fused = fused;
    tsarm_receiver_steps_note(&tracker->receiver_steps, epoch);
    if (satellites > 0)
        (void)tsarm_receiver_steps_follow(&tracker->receiver_steps, TSARM_STEPS_ANY, epoch->time_ns,
                                          &slot->fused, HUGE_VAL, 0);
    slot->offset_m = tracker->receiver_steps.offset_m;
    measured_m = slot->fused.z[BIAS];
    if (paper->corrected == 0) start(tracker);
    if (tracker->count == tracker->config.window) {
        status = correct(tracker);
        result->iterations = tracker->qp.iterations;
    }

    result->provisional = 1;
    result->drift_mps = paper->newest[DRIFT];
    result->bias_m = paper->newest[BIAS] +
                     tsarm_seconds(paper->newest_ns, epoch->time_ns) * paper->newest[DRIFT];
    result->attack_m = slot->satellites ? measured_m - result->bias_m : paper->attack[BIAS];
    result->attack_drift_mps = paper->attack[DRIFT];
    describe(tracker, slot, measured_m, result);
    if (paper->corrected == 0 && slot->satellites) {
        result->state = TSARM_STATE_WARMUP;
        result->cause = TSARM_CAUSE_WARMUP;
    }
    return status;
}

tsarm_status_t tsarm_paper_finish(tsarm_t *tracker)
{
    return tracker->mode.paper.corrected < tracker->count ? correct(tracker) : TSARM_OK;
}

int32_t tsarm_paper_settled(tsarm_t *tracker, tsarm_result_t *result)
{
    const int32_t l = tracker->mode.paper.unread;
    const tsarm_slot_t *slot;
    if (l >= tracker->mode.paper.corrected) return 0;
    slot = &tracker->slot[l];
    tracker->mode.paper.unread += 1;

    tsarm_clear_result(result);
    result->bias_m = tracker->qp.x[l][BIAS];
    result->drift_mps = tracker->qp.x[l][DRIFT];
    result->attack_m = l > 0 ? tracker->qp.s[l - 1][BIAS] : 0.0;
    result->attack_drift_mps = l > 0 ? tracker->qp.s[l - 1][DRIFT] : 0.0;
    result->iterations = tracker->qp.iterations;
    describe(tracker, slot, slot->fused.z[BIAS] + result->attack_m, result);
    tsarm_stamp(result, slot->time_ns, slot->leap_s, slot->offset_m, 0);
    return 1;
}
