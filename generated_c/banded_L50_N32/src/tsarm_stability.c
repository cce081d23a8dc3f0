/* The learnt frequency stability of `auto`: the drift's RMS change over 1 to 32 epochs.
 * tsarm.model.robust.stability is the same in Python. */
#include "tsarm_robust.h"

#define PI 3.14159265358979323846
/* Turns h_minus2 into the variance that it adds to the drift each second. */
#define DENSITY_PER_H (TSARM_LIGHT_MPS * TSARM_LIGHT_MPS * 2.0 * PI * PI)

int tsarm_learns(const tsarm_config_t *config)
{
    return config->learn && config->h0 == AUTO_START[0] && config->h_minus2 == AUTO_START[1] &&
           config->max_drift_rate_mps2 == AUTO_START[2];
}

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
static double prior_weight(const tsarm_stability_t *stability, double epochs)
{
    const double share = epochs / (epochs + stability->samples);
    return tsarm_square(share) * share;
}

double tsarm_stability_usual_mps(const tsarm_stability_t *stability, int span, double span_s)
{
    const double start =
        prior_weight(stability, STABILITY_TRUST_EPOCHS) * DENSITY_PER_H * AUTO_START[1];
    double density = stability->density[span];
    /* A short window never sees the long spans. */
    while (span > 0 && !tsarm_positive(density)) density = stability->density[--span];
    return tsarm_sqrt(span_s * tsarm_max(density + start, LEAST_DENSITY_M2PS3));
}

static double with_margin(double seen, double start, const double range[2])
{
    return tsarm_min(
        tsarm_max(tsarm_max(UNSTABLE_MARGIN * seen, tsarm_min(LEARNT_MARGIN * seen, start)),
                  range[0]),
        range[1]);
}

void tsarm_stability_describe(const tsarm_stability_t *stability, tsarm_config_t *model)
{
    const double start = prior_weight(stability, MODEL_TRUST_EPOCHS);
    /* A steady drift rate does not count as wander, up to the rate that a warm-up gives. A steeper
     * one is part of a thermal transient, and does count. */
    const double trend_mps2 = tsarm_min(fabs(stability->trend_mps2), AUTO_START[2]);
    double wander = 0.0, rate_mps2 = 0.0;
    if (stability->samples == 0) return;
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
