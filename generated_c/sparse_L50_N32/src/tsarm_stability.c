/* What is learnt of a clock's frequency: its mean, what disputes have taught, and for `auto` its
 * RMS change over 1 to 32 epochs. tsarm.model.robust.stability is the same in Python. */
#include "tsarm_robust.h"

#define PI 3.14159265358979323846
/* Turns h_minus2 into the variance that it adds to the drift each second. */
#define DENSITY_PER_H (TSARM_LIGHT_MPS * TSARM_LIGHT_MPS * 2.0 * PI * PI)

void tsarm_stability_learn(tsarm_stability_t *stability, const tsarm_slot_t *slot, int32_t count)
{
    unsigned flags = 0;
    if (count <= 1 << FIRST_WANDER_SPAN || !tsarm_positive(slot[0].fused.precision[DRIFT])) return;
    for (int32_t l = 0; l < count; ++l) flags |= slot[l].used;
    if (flags) return;
    stability->samples += stability->samples < STABILITY_MEMORY_EPOCHS;
    for (int k = 0; k < TSARM_SPANS && 1 << k < count; ++k) {
        const tsarm_slot_t *later = &slot[1 << k];
        const double change = later->fused.z[DRIFT] - slot[0].fused.z[DRIFT];
        const double rate_mps2 = change / tsarm_seconds(slot[0].time_ns, later->time_ns);
        if (!tsarm_positive(later->fused.precision[DRIFT])) continue;
        stability->density[k] +=
            (tsarm_min(change * rate_mps2, LARGEST_SAMPLE_M2PS3) - stability->density[k]) /
            stability->samples;
        if (k == FIRST_WANDER_SPAN)
            stability->trend_mps2 += (rate_mps2 - stability->trend_mps2) / stability->samples;
    }
    stability->interval_s +=
        (tsarm_seconds(slot[0].time_ns, slot[1].time_ns) - stability->interval_s) /
        stability->samples;
}

/* The weight that the starting values still have. */
static TSARM_COMPACT double prior_weight(const tsarm_stability_t *stability, double epochs)
{
    const double share = epochs / (epochs + stability->samples);
    return tsarm_square(share) * share;
}

TSARM_COMPACT double tsarm_stability_usual_mps(const tsarm_stability_t *stability, int span,
                                               double span_s)
{
    const double start =
        prior_weight(stability, STABILITY_TRUST_EPOCHS) * DENSITY_PER_H * AUTO_START[1];
    int known = span < TSARM_SPANS ? span : TSARM_SPANS - 1;
    /* A short window never sees the long spans. */
    while (known > 0 && !tsarm_positive(stability->density[known])) --known;
    return tsarm_sqrt(span_s * tsarm_max(stability->density[known] + start, LEAST_DENSITY_M2PS3));
}

TSARM_COMPACT double tsarm_kept_share(double idle_s, double dt_s)
{
    return tsarm_inverse(1.0 + idle_s * dt_s * (2.0 / (MEMORY_S * MEMORY_S)));
}

TSARM_COMPACT void tsarm_stability_remember(tsarm_stability_t *stability, double drift_mps,
                                            double dt_s)
{
    double kept;
    stability->idle_s += dt_s;
    kept = tsarm_kept_share(stability->idle_s, dt_s);
    stability->known_s = tsarm_min(stability->known_s + dt_s, MEMORY_S);
    stability->mean_mps +=
        (drift_mps - stability->mean_mps) * tsarm_min(tsarm_divide(dt_s, stability->known_s), 1.0);
    stability->jump_mps *= kept;
    stability->rate_mps2 *= kept;
}

void tsarm_stability_teach(tsarm_stability_t *stability, const tsarm_disagreement_t *ended,
                           const tsarm_config_t *model)
{
    const double usual_mps = tsarm_max(UNUSUAL_RATIO * tsarm_stability_usual_mps(stability, 1, 2.0),
                                       stability->jump_mps);
    const double most_mps = tsarm_min(LESSON_GROWTH * usual_mps, model->max_jump_mps);
    const double most_mps2 =
        tsarm_min(LESSON_GROWTH * model->max_drift_rate_mps2, tsarm_class_rate_mps2(model));
    stability->idle_s = 0.0;
    tsarm_raise(&stability->jump_mps, tsarm_min(MARGIN * ended->jump_mps, most_mps));
    tsarm_raise(&stability->rate_mps2, tsarm_min(MARGIN * ended->rate_mps2, most_mps2));
}

int tsarm_stability_is_out_of_range(const tsarm_stability_t *stability, const tsarm_refit_t *refit,
                                    const tsarm_config_t *model)
{
    const double away_mps = tsarm_distance(tsarm_refit_shown_mps(refit), stability->mean_mps);
    double walk_mps;
    if (!tsarm_less(YOUNG_S, stability->known_s) || tsarm_less(away_mps, model->range_mps))
        return 0;
    walk_mps =
        DERIVED_SIGMAS * tsarm_sqrt(DENSITY_PER_H * model->h_minus2 * stability->known_s / 3.0);
    return away_mps > tsarm_max(model->range_mps, walk_mps) + tsarm_refit_shown_error_mps(refit) +
                          FIRST_DRIFT_ERROR_MPS;
}

static TSARM_COMPACT double with_margin(double seen, double start, const double range[2])
{
    return tsarm_min(
        tsarm_max(tsarm_max(UNSTABLE_MARGIN * seen, tsarm_min(LEARNT_MARGIN * seen, start)),
                  range[0]),
        range[1]);
}

static void describe_noise(const tsarm_stability_t *stability, tsarm_config_t *model)
{
    const double start = prior_weight(stability, MODEL_TRUST_EPOCHS);
    /* A steady drift rate does not count as wander, up to the rate that a warm-up gives. A steeper
     * one is part of a thermal transient, and does count. */
    const double trend_mps2 = tsarm_min(fabs(stability->trend_mps2), AUTO_START[2]);
    double wander = 0.0, rate_mps2 = 0.0;
    for (int k = FIRST_WANDER_SPAN; k < TSARM_SPANS; ++k) {
        /* The Doppler's own noise is in every change alike, so one epoch's change takes it out. */
        const double epochs = 1 << k, span_s = epochs * stability->interval_s;
        const double unsteady = stability->density[k] - tsarm_square(trend_mps2) * span_s;
        wander = tsarm_max(wander, (epochs * unsteady - stability->density[0]) / (epochs - 1.0));
        if (tsarm_positive(stability->density[k]))
            rate_mps2 = tsarm_sqrt(stability->density[k] / span_s);
    }
    wander = with_margin(wander, DENSITY_PER_H * AUTO_START[1], WANDER_RANGE_M2PS3);
    rate_mps2 = with_margin(rate_mps2, AUTO_START[2], RATE_RANGE_MPS2);
    model->h_minus2 = start * AUTO_START[1] + (1.0 - start) * wander / DENSITY_PER_H;
    model->max_drift_rate_mps2 = start * AUTO_START[2] + (1.0 - start) * rate_mps2;
}

void tsarm_stability_describe(const tsarm_stability_t *stability, tsarm_config_t *model)
{
    if (stability->samples > 0 && tsarm_learns(model)) describe_noise(stability, model);
    tsarm_raise(&model->max_drift_rate_mps2, stability->rate_mps2);
}
