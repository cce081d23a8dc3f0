/* Where the attack acts: the robust profile's use of the window QP.
 * tsarm.model.robust.locate is the same in Python. */
#include "tsarm_robust.h"

/* What the penalties depend on. */
typedef struct {
    double dt_s;         /* the shortest step */
    double slope_mps;    /* by which ranges and Doppler may disagree */
    double precision[2]; /* summed over the window */
    double jerk_squares; /* of second differences of the measured drift */
    int32_t jerks;
} window_summary_t;

/* Fills the QP's steps. The bias is taken half a step early, which makes Q diagonal. Otherwise an
 * attack on the ranges alone would leak into the drift through Q's correlation. */
static window_summary_t make_window(tsarm_t *tracker)
{
    const tsarm_robust_t *robust = &tracker->robust;
    /* The newest estimate would learn a slow attack on the ranges before the QP could see it. */
    const tsarm_divergence_t *divergence =
        robust->tail.divergence.covariance[2] < robust->warmup_divergence.covariance[2]
            ? &robust->tail.divergence
            : &robust->warmup_divergence;
    tsarm_slot_t *slot = tracker->slot;
    tsarm_transition_t *step = tracker->qp.step;
    window_summary_t summary = {HUGE_VAL, 0.0, {0.0, 0.0}, 0.0, 0};
    int32_t run = tsarm_positive(slot[0].fused.precision[DRIFT]); /* epochs in a row with Doppler */

    for (int32_t l = 0; l + 1 < tracker->count; ++l) {
        const int64_t dt_ns = slot[l + 1].time_ns - slot[l].time_ns;
        if (l > 0 && dt_ns == slot[l].time_ns - slot[l - 1].time_ns) {
            step[l] = step[l - 1];
            continue;
        }
        step[l].dt_s = tsarm_in_seconds(dt_ns);
        step[l].skew_s = 0.0;
        tsarm_clock_noise(&tracker->robust.model, step[l].dt_s, step[l].variance);
        summary.dt_s = tsarm_min(summary.dt_s, step[l].dt_s);
    }
    summary.slope_mps = MULTIPATH_MPS + tsarm_divergence_error_mps(divergence);
    if (!run) slot[0].fused.z[DRIFT] = robust->head.x[SHOWN + DRIFT];
    tsarm_set_base(tracker);
    for (int32_t l = 0; l < tracker->count; ++l) {
        summary.precision[BIAS] += slot[l].fused.precision[BIAS];
        summary.precision[DRIFT] += slot[l].fused.precision[DRIFT];
        if (l == 0) continue;
        run = tsarm_positive(slot[l].fused.precision[DRIFT]) ? run + 1 : 0;
        step[l - 1].base[BIAS] -=
            step[l - 1].dt_s *
            ((run > 1 ? 0.5 * step[l - 1].base[DRIFT] : 0.0) + divergence->slope_mps);
        if (run > 2) {
            const double jerk = step[l - 1].base[DRIFT] - step[l - 2].base[DRIFT];
            summary.jerk_squares += tsarm_square(jerk);
            summary.jerks += 1;
        }
    }
    return summary;
}

/* The penalties are set for evenly spaced epochs. A gap would give the ranges' noise a longer lever
 * on the drift, so it ties its two sides less closely. */
static void loosen_gaps(tsarm_t *tracker, const window_summary_t *summary)
{
    for (int32_t l = 1; l < tracker->count; ++l) {
        tsarm_transition_t *step = &tracker->qp.step[l - 1];
        if (tsarm_less(summary->dt_s, step->dt_s))
            step->variance[BIAS] +=
                tsarm_square((step->dt_s / summary->dt_s - 1.0) / LOOSE_GAP_EPOCHS) *
                tracker->count / summary->precision[BIAS];
    }
}

static void limit_increments(tsarm_qp_t *qp)
{
    for (tsarm_transition_t *step = qp->step; step < qp->step + qp->epochs - 1; ++step)
        for (int k = 0; k < 2; ++k) step->base[k] = tsarm_clip(step->base[k], LARGEST_INCREMENT);
}

static void set_penalties(tsarm_t *tracker, const window_summary_t *summary)
{
    const double n = tracker->count, dt_s = summary->dt_s;
    const double natural[2] = {summary->slope_mps * dt_s,
                               tracker->robust.model.max_drift_rate_mps2 * dt_s};
    const double parabola[2] = {0.0, tsarm_square(n) * n * dt_s * dt_s * summary->precision[BIAS] /
                                         720.0};
    double clock[2], edge[2] = {EDGE_SIGMAS, EDGE_SIGMAS};

    tsarm_clock_noise(&tracker->robust.model, dt_s, clock);
    if (summary->jerks >= LEAST_SAMPLES) {
        const double instability = summary->jerk_squares / (2.0 * clock[DRIFT] * summary->jerks);
        const double stable =
            (UNSTABLE_SHARE - instability) * (1.0 / (UNSTABLE_SHARE - STABLE_SHARE));
        edge[DRIFT] -=
            (EDGE_SIGMAS - STABLE_EDGE_SIGMAS) * tsarm_at_least_zero(tsarm_min(stable, 1.0));
    }
    for (int k = 0; k < 2; ++k) {
        const double variance =
            clock[k] + tsarm_inverse(n * summary->precision[k] / 12.0 + parabola[k]);
        const double sigma = tsarm_sqrt(variance);
        const double allowance =
            tsarm_max(natural[k] + ALLOWANCE_SIGMAS * sigma,
                      0.5 * natural[k] + WHOLE_WINDOW_SIGMAS * sigma / tsarm_sqrt(n - 1.0));
        tracker->qp.lambda[k] = edge[k] / sigma;
        tracker->qp.mu[k] = allowance / variance;
        tracker->qp.threshold[k] = FLAG_SIGMAS * sigma;
    }
}

static uint8_t flags_of(const tsarm_qp_t *qp, int32_t l)
{
    if (fabs(qp->step[l].base[DRIFT] + qp->s[l][DRIFT]) > qp->threshold[DRIFT]) return ON_BOTH;
    return fabs(qp->step[l].base[BIAS] + qp->s[l][BIAS]) > qp->threshold[BIAS] ? ON_BIAS : 0U;
}

static void flag_precursors(const tsarm_t *tracker, uint8_t *flags)
{
    const tsarm_transition_t *step = tracker->qp.step;
    const int32_t steps =
        (tracker->count < TSARM_MAX_WINDOW ? tracker->count : TSARM_MAX_WINDOW) - 1;
    for (int32_t onset = PRECURSOR_STEPS + LEAST_SAMPLES; onset < steps; ++onset) {
        const int32_t first = onset - PRECURSOR_STEPS;
        const int32_t samples = first < HISTORY_STEPS ? first : HISTORY_STEPS;
        double squares = 0.0;
        if ((flags[onset] | tracker->slot[onset + 1].gated) != ON_BOTH ||
            (flags[onset - 1] | tracker->slot[onset].gated) == ON_BOTH)
            continue;
        for (int32_t l = first - samples; l < first; ++l)
            squares += tsarm_square(step[l].base[DRIFT]);
        for (int32_t l = first; l < onset; ++l)
            if (tsarm_square(step[l].base[DRIFT]) * samples >
                PRECURSOR_SIGMAS * PRECURSOR_SIGMAS * squares)
                flags[l] = ON_BOTH;
    }
}

/* The QP does not know what came before its window, so the oldest flags are left as they are.
 * Only a new alarm may revise them, since its onset may lie there. */
static void revise(tsarm_t *tracker, const uint8_t *flags)
{
    const int32_t steps = tracker->count - 1, first = SETTLED_PERCENT * steps / 100;
    tsarm_slot_t *slot = tracker->slot;
    unsigned now = 0, before = 0;
    for (int32_t l = 0; l <= steps; ++l) before |= slot[l].used;
    for (int32_t l = first; l < steps; ++l) now |= slot[l + 1].found = flags[l];
    for (int32_t l = 0; l < first && now && !before; ++l) slot[l + 1].found = flags[l];
}

int32_t tsarm_locate(tsarm_t *tracker)
{
    const window_summary_t summary = make_window(tracker);
    uint8_t flags[TSARM_MAX_WINDOW] = {0};
    int32_t iterations = 0;

    loosen_gaps(tracker, &summary);
    set_penalties(tracker, &summary);
    if (!TSARM_STANDARD_QP) limit_increments(&tracker->qp);
    if (tracker->config.max_iterations != NO_SOLVE &&
        !(TSARM_STANDARD_QP && tsarm_is_clean(tracker))) {
        if (!tsarm_solve(tracker)) {
            /* Distrust the epoch until a solve says otherwise. */
            tracker->slot[tracker->count - 1].found = ON_BOTH;
            tracker->qp.warm = 0;
            return -1;
        }
        iterations = tracker->qp.iterations;
        for (int32_t l = 0; l + 1 < tracker->count; ++l) flags[l] = flags_of(&tracker->qp, l);
    }
    tracker->qp.warm = iterations > 0;
    flag_precursors(tracker, flags);
    /* Warm-up is trusted, because there is no earlier clock to compare it with. */
    for (int32_t l = 1; l < tracker->count && tracker->slot[l].time_ns <= tracker->robust.warmup_ns;
         ++l)
        flags[l - 1] = 0;
    revise(tracker, flags);
    return iterations;
}
