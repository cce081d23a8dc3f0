/* The Kalman refit: given where the attack acts, how large it is and how sure that is.
 * tsarm.model.robust.refit is the same in Python. */
#include <string.h>

#include "tsarm_robust.h"

TSARM_COMPACT double tsarm_refit_shown_mps(const tsarm_refit_t *f)
{
    return f->x[SHOWN + DRIFT] + f->divergence.applied_mps;
}

TSARM_COMPACT double tsarm_refit_shown_error_mps(const tsarm_refit_t *f)
{
    return BOUND_SIGMAS *
           tsarm_sqrt(tsarm_at_least_zero(f->covariance[SHOWN + DRIFT][SHOWN + DRIFT]));
}

TSARM_COMPACT double tsarm_refit_range_error_m(const tsarm_refit_t *f)
{
    return COMMON_SIGMAS * tsarm_sqrt(f->common_variance);
}

static void keep_true_clock(tsarm_refit_t *f)
{
    tsarm_clock_t *clock = &f->clock;
    clock->time_ns = f->time_ns;
    clock->x[BIAS] = f->x[BIAS];
    clock->x[DRIFT] = f->x[DRIFT] + f->divergence.applied_mps;
    clock->covariance[0] = f->covariance[BIAS][BIAS];
    clock->covariance[1] = f->covariance[BIAS][DRIFT];
    clock->covariance[2] =
        f->covariance[DRIFT][DRIFT] +
        (tsarm_nonzero(f->divergence.applied_mps) ? f->divergence.covariance[2] : 0.0);
    clock->sensitivity[BIAS] = f->sensitivity[BIAS];
    clock->sensitivity[DRIFT] = f->sensitivity[DRIFT];
    clock->systematic_m = tsarm_refit_range_error_m(f) * (1 + f->attacked[BIAS]) + f->unchecked_m;
}

void tsarm_refit_start(tsarm_refit_t *f, const tsarm_slot_t *slot)
{
    double variance[2];
    tsarm_variances(&slot->fused, variance);
    memset(f, 0, sizeof *f);
    f->time_ns = slot->time_ns;
    for (int i = 0; i < 4; ++i) {
        f->x[i] = slot->fused.z[i % 2];
        f->covariance[i][i % 2] = f->covariance[i][SHOWN + i % 2] = variance[i % 2];
    }
    f->quiet[BIAS] = f->quiet[DRIFT] = QUIET_EPOCHS;
    f->common_variance = variance[BIAS];
    f->divergence.covariance[2] = UNKNOWN_VARIANCE;
    tsarm_divergence_learn(&f->divergence, &slot->fused, variance, 0.0, 0.0, 0);
    keep_true_clock(f);
}

/* Two statements, since i may equal j, and C does not define two stores to one place in one. */
static void set_covariance(tsarm_refit_t *f, int i, int j, double value)
{
    f->covariance[i][j] = value;
    f->covariance[j][i] = value;
}

/* The Kalman prediction. `noise` is what tsarm_clock_noise gives for dt_s. */
static TSARM_COMPACT void predict(tsarm_refit_t *f, double dt_s, const double noise[2])
{
    const double cross = 0.5 * dt_s * noise[DRIFT], own = noise[BIAS] + 0.5 * dt_s * cross;
    for (int i = 0; i < 4; i += 2) {
        f->x[i] += dt_s * (f->x[i + 1] + f->divergence.applied_mps);
        f->sensitivity[i] += dt_s * (f->sensitivity[i + 1] + 0.5 * dt_s);
        f->sensitivity[i + 1] += dt_s;
        for (int j = i; j < 4; j += 2) {
            const double dd = f->covariance[i + 1][j + 1], moved = dt_s * dd + cross;
            const double bd = f->covariance[i][j + 1], db = f->covariance[i + 1][j];
            set_covariance(f, i, j, f->covariance[i][j] + (dt_s * (bd + db + dt_s * dd) + own));
            set_covariance(f, i, j + 1, bd + moved);
            set_covariance(f, i + 1, j, db + moved);
            set_covariance(f, i + 1, j + 1, dd + noise[DRIFT]);
        }
    }
}

/* The Kalman update for a measurement of h . x. `column` is the covariance times h, `variance` is
 * the innovation's, and `sensitivity` is h . f->sensitivity. */
static TSARM_COMPACT void update(tsarm_refit_t *f, const double column[4], double variance,
                                 double innovation, double sensitivity)
{
    double inverse;
    if (!tsarm_positive(variance)) return;
    inverse = tsarm_inverse(variance);
    for (int i = 0; i < 4; ++i) {
        const double gain = column[i] * inverse;
        f->x[i] += gain * innovation;
        f->sensitivity[i] -= gain * sensitivity;
        for (int j = i; j < 4; ++j)
            set_covariance(f, i, j, f->covariance[i][j] - column[i] * column[j] * inverse);
    }
}

/* Makes the true state the shown one. Copying leaves no rounding between them to grow. */
static void merge(tsarm_refit_t *f, int k)
{
    const int i = SHOWN + k;
    f->x[k] = f->x[i];
    f->sensitivity[k] = f->sensitivity[i];
    for (int j = 0; j < 4; ++j) f->covariance[k][j] = f->covariance[i][j];
    for (int j = 0; j < 4; ++j) f->covariance[j][k] = f->covariance[j][i];
    f->attacked[k] = 0;
}

static TSARM_COMPACT void measure(tsarm_refit_t *f, int k, double z, double variance)
{
    const int i = SHOWN + k;
    double column[4];
    memcpy(column, f->covariance[i], sizeof column);
    update(f, column, column[i] + variance, z - f->x[i], f->sensitivity[i]);
    /* After a long gap the update subtracts huge numbers. This form of the same row does not. */
    variance /= column[i] + variance;
    for (int j = 0; j < 4; ++j) set_covariance(f, i, j, column[j] * variance);
    if (!f->attacked[k]) merge(f, k);
}

static TSARM_COMPACT double limit(const tsarm_refit_t *f, int k, double variance, double rate_mps2)
{
    const int i = SHOWN + k;
    return GATE_SIGMAS * tsarm_sqrt(tsarm_at_least_zero(f->covariance[i][i]) + variance) +
           rate_mps2 * fabs(f->sensitivity[i]);
}

void tsarm_refit_allow_for_restart(tsarm_refit_t *f, int64_t time_ns)
{
    const double dt_s = tsarm_seconds(f->time_ns, time_ns);
    const double noise[2] = {RETRACE_MPS * RETRACE_MPS * (tsarm_square(dt_s)),
                             RETRACE_MPS * RETRACE_MPS};
    for (int i = 0; i < 4; ++i)
        for (int j = i % 2; j < 4; j += 2) f->covariance[i][j] += noise[i % 2];
    f->clock.covariance[2] += RETRACE_MPS * RETRACE_MPS;
}

tsarm_gate_t tsarm_refit_gate(const tsarm_refit_t *f, const tsarm_config_t *config,
                              const tsarm_slot_t *slot)
{
    const double dt_s = tsarm_seconds(f->time_ns, slot->time_ns), *z = slot->fused.z;
    tsarm_refit_t ahead = *f;
    tsarm_gate_t gate = {0.0, 0U, 0};
    double noise[2], variance[2], innovation_m, limit_m, changed_mps = 0.0;
    double gust_mps = 0.25 * tsarm_class_rate_mps2(config) * dt_s; /* at half the class's rate */

    tsarm_clock_noise(config, dt_s, noise);
    tsarm_variances(&slot->fused, variance);
    predict(&ahead, dt_s, noise);
    if (tsarm_positive(slot->fused.precision[DRIFT])) {
        const double innovation_mps = tsarm_distance(z[DRIFT], ahead.x[SHOWN + DRIFT]);
        gate.ratio =
            innovation_mps / limit(&ahead, DRIFT, variance[DRIFT], config->max_drift_rate_mps2);
        if (gate.ratio > 1.0) {
            gate.flags = ON_BOTH;
            changed_mps = innovation_mps;
        } else {
            measure(&ahead, DRIFT, z[DRIFT], variance[DRIFT]);
        }
        if (f->divergence.has_doppler) variance[BIAS] += f->divergence.covariance[2] * dt_s * dt_s;
        gust_mps *= 0.5; /* a thermal transient that the Doppler does not show must have reversed
                            within the step */
    }
    innovation_m = tsarm_distance(z[BIAS], ahead.x[SHOWN + BIAS]);
    limit_m = limit(&ahead, BIAS, variance[BIAS], config->max_drift_rate_mps2);
    gate.ratio = tsarm_max(gate.ratio, innovation_m / limit_m);
    if (innovation_m > limit_m) gate.flags |= ON_BIAS;
    gate.stepped =
        innovation_m >
        limit_m + tsarm_min(changed_mps + gust_mps, tsarm_class_transient_mps(config)) * dt_s;
    return gate;
}

static TSARM_COMPACT void restart(tsarm_refit_t *f, int k, const tsarm_fused_t *fused,
                                  double variance)
{
    const int i = SHOWN + k;
    for (int j = 0; j < 4; ++j) set_covariance(f, i, j, 0.0);
    f->covariance[i][i] = variance;
    f->sensitivity[i] = 0.0;
    if (tsarm_positive(fused->precision[k])) f->x[i] = fused->z[k];
    f->attacked[k] = 1;
    f->quiet[k] = 0;
}

/* Once its flags have stopped, an attack's drift that may be zero is fixed there. That keeps a step
 * accurate to metres. */
static void settle_drift(tsarm_refit_t *f)
{
    const int i = SHOWN + DRIFT;
    const double attack_mps = f->x[i] - f->x[DRIFT];
    double column[4], variance;
    if (!f->attacked[DRIFT] || f->quiet[DRIFT] < QUIET_EPOCHS) return;
    for (int j = 0; j < 4; ++j) column[j] = f->covariance[i][j] - f->covariance[DRIFT][j];
    variance = column[i] - column[DRIFT];
    if (tsarm_square(attack_mps) > ANCHOR_SIGMAS * ANCHOR_SIGMAS * variance) return;
    update(f, column, variance, -attack_mps, f->sensitivity[i] - f->sensitivity[DRIFT]);
    merge(f, DRIFT);
}

/* The output follows the satellites, less any drag that has settled. Otherwise it coasts. */
static TSARM_COMPACT void update_output(tsarm_refit_t *f, double dt_s)
{
    /* The half epoch keeps rounding from deciding, since whole epochs often just reach the limit.
     */
    const int settled =
        f->quiet[DRIFT] == QUIET_EPOCHS &&
        tsarm_seconds(f->clock.time_ns, f->time_ns) <= SETTLING_S + (QUIET_EPOCHS + 0.5) * dt_s;
    if (!f->coasts && (settled || !f->attacked[DRIFT])) keep_true_clock(f);
}

void tsarm_refit_advance(tsarm_refit_t *f, const tsarm_config_t *config, const tsarm_slot_t *slot,
                         unsigned flags)
{
    const tsarm_fused_t *fused = &slot->fused;
    const double dt_s = tsarm_seconds(f->time_ns, slot->time_ns);
    double noise[2], variance[2];

    /* Without Doppler, nothing says that the drift was left alone. */
    if (flags && !tsarm_positive(fused->precision[DRIFT])) flags = ON_BOTH;
    if (flags && !f->attacked[BIAS]) f->onset = f->clock;
    tsarm_clock_noise(config, dt_s, noise);
    tsarm_variances(fused, variance);
    tsarm_divergence_learn(&f->divergence, fused, variance, dt_s, noise[BIAS], !flags);
    predict(f, dt_s, noise);
    f->time_ns = slot->time_ns;
    f->common_variance = tsarm_min(variance[BIAS], COMMON_GROWTH * f->common_variance);
    if (flags == ON_BIAS) {
        const double divergence_mps =
            tsarm_distance(f->divergence.slope_mps, f->divergence.applied_mps) +
            tsarm_divergence_error_mps(&f->divergence);
        f->unchecked_m += dt_s * tsarm_max(divergence_mps, DOPPLER_ERROR_MPS);
    }
    for (int k = 0; k < 2; ++k) {
        if (flags >> k & 1U) {
            restart(f, k, fused, variance[k]);
        } else {
            f->quiet[k] += f->quiet[k] < QUIET_EPOCHS;
            if (tsarm_positive(fused->precision[k])) measure(f, k, fused->z[k], variance[k]);
        }
    }
    if (f->coasts) return;
    settle_drift(f);
    update_output(f, dt_s);
}

void tsarm_refit_follow(tsarm_refit_t *f)
{
    for (int k = 0; k < 2; ++k) {
        merge(f, k);
        f->quiet[k] = QUIET_EPOCHS;
    }
    f->unchecked_m = 0.0;
    f->coasts = 0;
    keep_true_clock(f);
}

void tsarm_refit_take_out(tsarm_refit_t *f, const tsarm_fused_t *fused, const tsarm_side_t *side)
{
    const double variance = tsarm_inverse(fused->precision[BIAS]);
    const int begins = !f->attacked[BIAS];
    restart(f, BIAS, fused, variance);
    f->x[BIAS] = fused->z[BIAS] - side->attack_m;
    f->unchecked_m += side->allowed_m + RANGES_SIGMAS * tsarm_sqrt(side->variance + variance);
    tsarm_divergence_set(&f->divergence, side->slope_mps);
    update_output(f, 0.0);
    if (begins) f->onset = f->clock;
}

void tsarm_refit_go_back(tsarm_refit_t *f, const tsarm_clock_t *onset)
{
    if (!(f->attacked[BIAS] && f->onset.time_ns < onset->time_ns)) f->onset = *onset;
    f->clock = *onset;
    f->attacked[BIAS] = f->attacked[DRIFT] = f->coasts = 1;
}

void tsarm_refit_attack(const tsarm_refit_t *f, int64_t time_ns, double attack[2])
{
    const double drift_mps = tsarm_refit_shown_mps(f);
    const double shown_m = f->x[SHOWN + BIAS] + drift_mps * tsarm_seconds(f->time_ns, time_ns);
    const double served_m = tsarm_clock_bias_at(&f->clock, time_ns);
    attack[BIAS] = f->attacked[BIAS] ? shown_m - served_m : 0.0;
    attack[DRIFT] = f->attacked[DRIFT] ? drift_mps - f->clock.x[DRIFT] : 0.0;
}
