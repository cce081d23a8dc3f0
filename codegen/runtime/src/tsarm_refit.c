/* The Kalman refit: given where the attack acts, how large it is and how sure that is.
 * tsarm.model.refit is the same in Python, and gives the reason for each constant. */
#include <string.h>

#include "tsarm_robust.h"

#define GATE_SIGMAS 7.0
#define ANCHOR_SIGMAS 4.0
#define COMMON_SIGMAS 2.0
#define COMMON_GROWTH 1.2
#define DOPPLER_ERROR_MPS 0.05

static void variances(const tsarm_fused_t *fused, double variance[2])
{
    for (int k = 0; k < 2; ++k)
        variance[k] = fused->precision[k] > 0.0 ? 1.0 / fused->precision[k] : UNKNOWN_VARIANCE;
}

static double slack_m(const tsarm_refit_t *f)
{
    return COMMON_SIGMAS * sqrt(f->common_variance) + f->unchecked_m;
}

static void keep_true_clock(tsarm_refit_t *f)
{
    tsarm_clock_t *clock = &f->clock;
    clock->time_ns = f->time_ns;
    clock->x[BIAS] = f->x[BIAS];
    clock->x[DRIFT] = f->x[DRIFT] + f->skew.applied_mps;
    clock->p[0] = f->p[BIAS][BIAS];
    clock->p[1] = f->p[BIAS][DRIFT];
    clock->p[2] = f->p[DRIFT][DRIFT] + (f->skew.applied_mps != 0.0 ? f->skew.p[2] : 0.0);
    clock->lag[BIAS] = f->lag[BIAS];
    clock->lag[DRIFT] = f->lag[DRIFT];
    clock->slack_m = slack_m(f);
    if (f->loose[BIAS]) clock->slack_m += COMMON_SIGMAS * sqrt(f->common_variance);
}

void tsarm_refit_start(tsarm_refit_t *f, const tsarm_slot_t *slot)
{
    double variance[2];
    variances(&slot->fused, variance);
    memset(f, 0, sizeof *f);
    f->time_ns = slot->time_ns;
    for (int i = 0; i < 4; ++i) {
        f->x[i] = slot->fused.z[i % 2];
        f->p[i][i % 2] = f->p[i][SHOWN + i % 2] = variance[i % 2];
    }
    f->quiet[BIAS] = f->quiet[DRIFT] = QUIET_EPOCHS;
    f->common_variance = variance[BIAS];
    f->skew.p[2] = UNKNOWN_VARIANCE;
    tsarm_skew_learn(&f->skew, &slot->fused, variance, 0.0, 0.0, 0);
    keep_true_clock(f);
}

/* `noise` is tsarm_clock_noise for dt_s. */
static void predict(tsarm_refit_t *f, double dt_s, const double noise[2])
{
    const double cross = 0.5 * dt_s * noise[DRIFT], own = noise[BIAS] + 0.5 * dt_s * cross;
    for (int i = 0; i < 4; i += 2) {
        f->x[i] += dt_s * (f->x[i + 1] + f->skew.applied_mps);
        f->lag[i] += dt_s * (f->lag[i + 1] + 0.5 * dt_s);
        f->lag[i + 1] += dt_s;
        for (int j = i; j < 4; j += 2) {
            const double dd = f->p[i + 1][j + 1], moved = dt_s * dd + cross;
            const double bd = f->p[i][j + 1], db = f->p[i + 1][j];
            f->p[j][i] = f->p[i][j] += dt_s * (bd + db + dt_s * dd) + own;
            f->p[j + 1][i] = f->p[i][j + 1] = bd + moved;
            f->p[j][i + 1] = f->p[i + 1][j] = db + moved;
            f->p[j + 1][i + 1] = f->p[i + 1][j + 1] = dd + noise[DRIFT];
        }
    }
}

/* Learns of one combination h of the states: column is P h, and lag is h . f->lag. */
static void update(tsarm_refit_t *f, const double column[4], double variance, double innovation,
                   double lag)
{
    double inverse;
    if (!(variance > 0.0)) return;
    inverse = 1.0 / variance;
    for (int i = 0; i < 4; ++i) {
        const double gain = column[i] * inverse;
        f->x[i] += gain * innovation;
        f->lag[i] -= gain * lag;
        for (int j = i; j < 4; ++j) f->p[j][i] = f->p[i][j] -= column[i] * column[j] * inverse;
    }
}

static void measure(tsarm_refit_t *f, int k, double z, double variance)
{
    const int i = SHOWN + k;
    double column[4];
    memcpy(column, f->p[i], sizeof column);
    update(f, column, column[i] + variance, z - f->x[i], f->lag[i]);
}

static int surprised(const tsarm_refit_t *f, const tsarm_config_t *config, int k, double z,
                     double variance)
{
    const int i = SHOWN + k;
    return fabs(z - f->x[i]) > GATE_SIGMAS * sqrt(tsarm_max(f->p[i][i], 0.0) + variance) +
                                   config->max_drift_rate_mps2 * fabs(f->lag[i]);
}

unsigned tsarm_refit_gate(const tsarm_refit_t *f, const tsarm_config_t *config,
                          const tsarm_slot_t *slot)
{
    const double dt_s = tsarm_seconds(f->time_ns, slot->time_ns), *z = slot->fused.z;
    tsarm_refit_t ahead = *f;
    double noise[2], variance[2];
    tsarm_clock_noise(config, dt_s, noise);
    variances(&slot->fused, variance);
    predict(&ahead, dt_s, noise);
    if (slot->fused.precision[DRIFT] > 0.0) {
        if (surprised(&ahead, config, DRIFT, z[DRIFT], variance[DRIFT])) return ON_BOTH;
        measure(&ahead, DRIFT, z[DRIFT], variance[DRIFT]);
        if (f->skew.has_doppler) variance[BIAS] += f->skew.p[2] * dt_s * dt_s;
    }
    return surprised(&ahead, config, BIAS, z[BIAS], variance[BIAS]) ? ON_BIAS : 0U;
}

static void restart(tsarm_refit_t *f, int k, const tsarm_fused_t *fused, double variance)
{
    const int i = SHOWN + k;
    for (int j = 0; j < 4; ++j) f->p[i][j] = f->p[j][i] = 0.0;
    f->p[i][i] = variance;
    f->lag[i] = 0.0;
    if (fused->precision[k] > 0.0) f->x[i] = fused->z[k];
    f->loose[k] = 1;
    f->quiet[k] = 0;
}

static double attack_variance(const tsarm_refit_t *f, int k)
{
    return (f->p[SHOWN + k][SHOWN + k] - f->p[SHOWN + k][k]) - (f->p[k][SHOWN + k] - f->p[k][k]);
}

static int may_be_zero(const tsarm_refit_t *f, int k, double slack, double rate_mps2)
{
    return fabs(f->x[SHOWN + k] - f->x[k]) <=
           ANCHOR_SIGMAS * sqrt(tsarm_max(attack_variance(f, k), 0.0)) + slack +
               rate_mps2 * fabs(f->lag[SHOWN + k] - f->lag[k]);
}

static void fix_at_zero(tsarm_refit_t *f, int k)
{
    const int i = SHOWN + k;
    double column[4];
    for (int j = 0; j < 4; ++j) column[j] = f->p[i][j] - f->p[k][j];
    update(f, column, attack_variance(f, k), f->x[k] - f->x[i], f->lag[i] - f->lag[k]);
    /* The two states are now one; copying leaves no rounding between them to grow. */
    f->x[k] = f->x[i];
    f->lag[k] = f->lag[i];
    for (int j = 0; j < 4; ++j) f->p[k][j] = f->p[i][j];
    for (int j = 0; j < 4; ++j) f->p[j][k] = f->p[j][i];
    f->loose[k] = 0;
}

static int released(const tsarm_refit_t *f, double rate_mps2)
{
    return f->quiet[BIAS] == QUIET_EPOCHS && may_be_zero(f, BIAS, slack_m(f), rate_mps2);
}

static void anchor(tsarm_refit_t *f, double rate_mps2)
{
    if (f->loose[DRIFT] && f->quiet[DRIFT] == QUIET_EPOCHS) {
        if (may_be_zero(f, DRIFT, 0.0, 0.0)) {
            fix_at_zero(f, DRIFT);
        } else if (may_be_zero(f, DRIFT, 0.0, rate_mps2)) {
            tsarm_refit_t trial = *f;
            fix_at_zero(&trial, DRIFT);
            if (released(&trial, rate_mps2)) *f = trial;
        }
    }
    if (f->loose[BIAS] && !f->loose[DRIFT] && released(f, rate_mps2)) {
        fix_at_zero(f, BIAS);
        f->unchecked_m = 0.0;
    }
}

void tsarm_refit_advance(tsarm_refit_t *f, const tsarm_config_t *config, const tsarm_slot_t *slot,
                         unsigned flags)
{
    const tsarm_fused_t *fused = &slot->fused;
    const double dt_s = tsarm_seconds(f->time_ns, slot->time_ns);
    double noise[2], variance[2];

    /* Without Doppler, nothing says that the drift was left alone. */
    if (flags && !(fused->precision[DRIFT] > 0.0)) flags = ON_BOTH;
    tsarm_clock_noise(config, dt_s, noise);
    variances(fused, variance);
    tsarm_skew_learn(&f->skew, fused, variance, dt_s, noise[BIAS], !flags);
    predict(f, dt_s, noise);
    f->time_ns = slot->time_ns;
    f->common_variance = tsarm_min(variance[BIAS], COMMON_GROWTH * f->common_variance);
    if (flags == ON_BIAS) {
        const double skew_mps =
            fabs(f->skew.slope_mps - f->skew.applied_mps) + tsarm_skew_doubt_mps(&f->skew);
        f->unchecked_m += dt_s * tsarm_max(skew_mps, DOPPLER_ERROR_MPS);
    }
    for (int k = 0; k < 2; ++k) {
        if (flags >> k & 1U) {
            restart(f, k, fused, variance[k]);
        } else {
            f->quiet[k] += f->quiet[k] < QUIET_EPOCHS;
            if (fused->precision[k] > 0.0) measure(f, k, fused->z[k], variance[k]);
        }
    }
    anchor(f, config->max_drift_rate_mps2);
    if (!f->loose[DRIFT]) keep_true_clock(f);
}

void tsarm_refit_result(const tsarm_refit_t *f, const tsarm_config_t *config, int64_t time_ns,
                        tsarm_result_t *result)
{
    const tsarm_clock_t *clock = &f->clock;
    const double t = tsarm_seconds(clock->time_ns, time_ns);
    const double drift_mps = f->x[SHOWN + DRIFT] + f->skew.applied_mps;
    const double bias_m = f->x[SHOWN + BIAS] + drift_mps * tsarm_seconds(f->time_ns, time_ns);
    const double lag_m = clock->lag[BIAS] + t * (clock->lag[DRIFT] + 0.5 * t);
    double noise[2], variance;

    tsarm_clock_noise(config, t, noise);
    variance = clock->p[0] + noise[BIAS] +
               t * (2.0 * clock->p[1] + t * (clock->p[2] + 0.25 * noise[DRIFT]));
    result->bias_m = clock->x[BIAS] + t * clock->x[DRIFT];
    result->drift_mps = clock->x[DRIFT];
    result->attack_m = f->loose[BIAS] ? bias_m - result->bias_m : 0.0;
    result->attack_drift_mps = f->loose[DRIFT] ? drift_mps - result->drift_mps : 0.0;
    result->bound_m = TSARM_BOUND_SIGMAS * sqrt(tsarm_max(variance, 0.0)) +
                      config->max_drift_rate_mps2 * fabs(lag_m) + clock->slack_m;
}
