/* What the automatic oscillator has learnt: how far this clock's drift changes over 1 to 32 epochs.
 * tsarm.model.robust.record is the same in Python. */
#include "tsarm_robust.h"

#define PI 3.14159265358979323846
/* Turns h_minus2 into the variance that it adds to the drift each second. */
#define DENSITY_PER_H (TSARM_LIGHT_MPS * TSARM_LIGHT_MPS * 2.0 * PI * PI)

int tsarm_learns(const tsarm_config_t *config)
{
    return config->learn && config->h0 == AUTO_START[0] && config->h_minus2 == AUTO_START[1] &&
           config->max_drift_rate_mps2 == AUTO_START[2];
}

void tsarm_record_learn(tsarm_record_t *record, const tsarm_slot_t *slot, int32_t count)
{
    unsigned flags = 0;
    if (count <= 1 << FIRST_WANDER_SPAN || !tsarm_positive(slot[0].fused.precision[DRIFT])) return;
    for (int32_t l = 0; l < count; ++l) flags |= slot[l].used;
    if (flags) return;
    record->samples += record->samples < RECORD_MEMORY_EPOCHS;
    for (int k = 0; k < TSARM_SPANS && 1 << k < count; ++k) {
        const tsarm_slot_t *later = &slot[1 << k];
        const double change = later->fused.z[DRIFT] - slot[0].fused.z[DRIFT];
        const double rate_mps2 = change / tsarm_seconds(slot[0].time_ns, later->time_ns);
        if (!tsarm_positive(later->fused.precision[DRIFT])) continue;
        record->density[k] +=
            (tsarm_min(change * rate_mps2, LARGEST_SAMPLE_M2PS3) - record->density[k]) /
            record->samples;
        if (k == FIRST_WANDER_SPAN)
            record->trend_mps2 += (rate_mps2 - record->trend_mps2) / record->samples;
    }
    record->interval_s +=
        (tsarm_seconds(slot[0].time_ns, slot[1].time_ns) - record->interval_s) / record->samples;
}

/* The weight that the starting values still have. */
static double novice(const tsarm_record_t *record, double epochs)
{
    const double share = epochs / (epochs + record->samples);
    return tsarm_square(share) * share;
}

double tsarm_record_usual_mps(const tsarm_record_t *record, int span, double span_s)
{
    const double start = novice(record, RECORD_TRUST_EPOCHS) * DENSITY_PER_H * AUTO_START[1];
    double density = record->density[span];
    /* A short window never sees the long spans. */
    while (span > 0 && !tsarm_positive(density)) density = record->density[--span];
    return tsarm_sqrt(span_s * tsarm_max(density + start, LEAST_RECORD_M2PS3));
}

static double with_margin(double seen, double start, const double range[2])
{
    return tsarm_min(
        tsarm_max(tsarm_max(RESTLESS_MARGIN * seen, tsarm_min(LEARNT_MARGIN * seen, start)),
                  range[0]),
        range[1]);
}

void tsarm_record_describe(const tsarm_record_t *record, tsarm_config_t *model)
{
    const double start = novice(record, MODEL_TRUST_EPOCHS);
    /* A steady drift rate is no wander, but a steeper one than warming gives is a gust's flank. */
    const double trend_mps2 = tsarm_min(fabs(record->trend_mps2), AUTO_START[2]);
    double wander = 0.0, rate_mps2 = 0.0;
    if (record->samples == 0) return;
    for (int k = FIRST_WANDER_SPAN; k < TSARM_SPANS; ++k) {
        /* The Doppler's own noise is in every change alike, so one epoch's change takes it out. */
        const double epochs = 1 << k, span_s = epochs * record->interval_s;
        const double unsteady = record->density[k] - tsarm_square(trend_mps2) * span_s;
        wander = tsarm_max(wander, (epochs * unsteady - record->density[0]) / (epochs - 1.0));
        if (tsarm_positive(record->density[k])) rate_mps2 = tsarm_sqrt(record->density[k] / span_s);
    }
    wander = with_margin(wander, DENSITY_PER_H * AUTO_START[1], WANDER_RANGE_M2PS3);
    rate_mps2 = with_margin(rate_mps2, AUTO_START[2], RATE_RANGE_MPS2);
    model->h_minus2 = start * AUTO_START[1] + (1.0 - start) * wander / DENSITY_PER_H;
    model->max_drift_rate_mps2 = start * AUTO_START[2] + (1.0 - start) * rate_mps2;
}
