/* The Kalman refit: given where the attack acts, how large it is and how sure that is.
 * tsarm.model.robust.refit is the same in Python. */
#include <string.h>

#include "tsarm_robust.h"

static void variances(const tsarm_fused_t *fused, double variance[2])
{
    for (int k = 0; k < 2; ++k)
        variance[k] = tsarm_positive(fused->precision[k]) ? tsarm_inverse(fused->precision[k])
                                                          : UNKNOWN_VARIANCE;
}

static double systematic_m(const tsarm_refit_t *f)
{
    return COMMON_SIGMAS * tsarm_sqrt(f->common_variance) + f->unchecked_m;
}

static void keep_true_clock(tsarm_refit_t *f)
{
    tsarm_clock_t *clock = &f->clock;
    clock->time_ns = f->time_ns;
    clock->x[BIAS] = f->x[BIAS];
    clock->x[DRIFT] = f->x[DRIFT] + f->divergence.applied_mps;
    clock->covariance[0] = f->covariance[BIAS][BIAS];
    clock->covariance[1] = f->covariance[BIAS][DRIFT];
    clock->covariance[2] = f->covariance[DRIFT][DRIFT] +
                           (f->divergence.applied_mps != 0.0 ? f->divergence.covariance[2] : 0.0);
    clock->sensitivity[BIAS] = f->sensitivity[BIAS];
    clock->sensitivity[DRIFT] = f->sensitivity[DRIFT];
    clock->systematic_m = systematic_m(f);
    if (f->attacked[BIAS]) clock->systematic_m += COMMON_SIGMAS * tsarm_sqrt(f->common_variance);
}

void tsarm_refit_start(tsarm_refit_t *f, const tsarm_slot_t *slot)
{
    double variance[2];
    variances(&slot->fused, variance);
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

/* The Kalman prediction. `noise` is what tsarm_clock_noise gives for dt_s. */
static void predict(tsarm_refit_t *f, double dt_s, const double noise[2])
{
    const double cross = 0.5 * dt_s * noise[DRIFT], own = noise[BIAS] + 0.5 * dt_s * cross;
    for (int i = 0; i < 4; i += 2) {
        f->x[i] += dt_s * (f->x[i + 1] + f->divergence.applied_mps);
        f->sensitivity[i] += dt_s * (f->sensitivity[i + 1] + 0.5 * dt_s);
        f->sensitivity[i + 1] += dt_s;
        for (int j = i; j < 4; j += 2) {
            const double dd = f->covariance[i + 1][j + 1], moved = dt_s * dd + cross;
            const double bd = f->covariance[i][j + 1], db = f->covariance[i + 1][j];
            f->covariance[j][i] = f->covariance[i][j] += dt_s * (bd + db + dt_s * dd) + own;
            f->covariance[j + 1][i] = f->covariance[i][j + 1] = bd + moved;
            f->covariance[j][i + 1] = f->covariance[i + 1][j] = db + moved;
            f->covariance[j + 1][i + 1] = f->covariance[i + 1][j + 1] = dd + noise[DRIFT];
        }
    }
}

/* The Kalman update for a measurement of h . x. `column` is the covariance times h, `variance` is
 * the innovation's, and `sensitivity` is h . f->sensitivity. */
static void update(tsarm_refit_t *f, const double column[4], double variance, double innovation,
                   double sensitivity)
{
    double inverse;
    if (!tsarm_positive(variance)) return;
    inverse = tsarm_inverse(variance);
    for (int i = 0; i < 4; ++i) {
        const double gain = column[i] * inverse;
        f->x[i] += gain * innovation;
        f->sensitivity[i] -= gain * sensitivity;
        for (int j = i; j < 4; ++j)
            f->covariance[j][i] = f->covariance[i][j] -= column[i] * column[j] * inverse;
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

static void measure(tsarm_refit_t *f, int k, double z, double variance)
{
    const int i = SHOWN + k;
    double column[4];
    memcpy(column, f->covariance[i], sizeof column);
    update(f, column, column[i] + variance, z - f->x[i], f->sensitivity[i]);
    /* After a long gap the update subtracts huge numbers. This form of the same row does not. */
    variance /= column[i] + variance;
    for (int j = 0; j < 4; ++j) f->covariance[i][j] = f->covariance[j][i] = column[j] * variance;
    if (!f->attacked[k]) merge(f, k);
}

static double limit(const tsarm_refit_t *f, int k, double variance, double rate_mps2)
{
    const int i = SHOWN + k;
    return GATE_SIGMAS * tsarm_sqrt(tsarm_max(f->covariance[i][i], 0.0) + variance) +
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
    double gust_mps = 0.5 * TRANSIENT_MPS2 * dt_s;

    tsarm_clock_noise(config, dt_s, noise);
    variances(&slot->fused, variance);
    predict(&ahead, dt_s, noise);
    if (tsarm_positive(slot->fused.precision[DRIFT])) {
        const double innovation_mps = fabs(z[DRIFT] - ahead.x[SHOWN + DRIFT]);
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
    innovation_m = fabs(z[BIAS] - ahead.x[SHOWN + BIAS]);
    limit_m = limit(&ahead, BIAS, variance[BIAS], config->max_drift_rate_mps2);
    gate.ratio = tsarm_max(gate.ratio, innovation_m / limit_m);
    if (innovation_m > limit_m) gate.flags |= ON_BIAS;
    gate.stepped =
        innovation_m > limit_m + tsarm_min(changed_mps + gust_mps, CRYSTAL_LIMIT_MPS) * dt_s;
    return gate;
}

static void restart(tsarm_refit_t *f, int k, const tsarm_fused_t *fused, double variance)
{
    const int i = SHOWN + k;
    for (int j = 0; j < 4; ++j) f->covariance[i][j] = f->covariance[j][i] = 0.0;
    f->covariance[i][i] = variance;
    f->sensitivity[i] = 0.0;
    if (tsarm_positive(fused->precision[k])) f->x[i] = fused->z[k];
    f->attacked[k] = 1;
    f->quiet[k] = 0;
}

static double attack_variance(const tsarm_refit_t *f, int k)
{
    return (f->covariance[SHOWN + k][SHOWN + k] - f->covariance[SHOWN + k][k]) -
           (f->covariance[k][SHOWN + k] - f->covariance[k][k]);
}

static int may_be_zero(const tsarm_refit_t *f, int k, double systematic_m, double rate_mps2)
{
    return fabs(f->x[SHOWN + k] - f->x[k]) <=
           ANCHOR_SIGMAS * tsarm_sqrt(tsarm_max(attack_variance(f, k), 0.0)) + systematic_m +
               rate_mps2 * fabs(f->sensitivity[SHOWN + k] - f->sensitivity[k]);
}

static void fix_at_zero(tsarm_refit_t *f, int k)
{
    const int i = SHOWN + k;
    double column[4];
    for (int j = 0; j < 4; ++j) column[j] = f->covariance[i][j] - f->covariance[k][j];
    update(f, column, attack_variance(f, k), f->x[k] - f->x[i],
           f->sensitivity[i] - f->sensitivity[k]);
    merge(f, k);
}

/* Once its flags have stopped, an attack's drift that may be zero is fixed there. That keeps a step
 * accurate to metres. */
static void settle_drift(tsarm_refit_t *f)
{
    if (f->attacked[DRIFT] && f->quiet[DRIFT] == QUIET_EPOCHS && may_be_zero(f, DRIFT, 0.0, 0.0))
        fix_at_zero(f, DRIFT);
}

int tsarm_refit_may_be_clean(const tsarm_refit_t *f, const tsarm_config_t *config)
{
    tsarm_refit_t trial = *f;
    if (f->attacked[DRIFT]) {
        if (!may_be_zero(f, DRIFT, 0.0, config->max_drift_rate_mps2)) return 0;
        fix_at_zero(&trial, DRIFT);
    }
    return may_be_zero(&trial, BIAS, systematic_m(f), config->max_drift_rate_mps2);
}

/* Each episode of drift flags that is no larger than a natural jump may have been one. */
static void account_for_jumps(tsarm_refit_t *f, const tsarm_config_t *config, double dt_s,
                              const double variance[2], int has_doppler)
{
    tsarm_natural_t *n = &f->natural;
    const double attack_m = f->x[SHOWN + BIAS] - f->x[BIAS],
                 pull_mps = f->x[SHOWN + DRIFT] - f->x[DRIFT];
    const double gained_m = attack_m - n->attack_m - n->settled_mps * dt_s,
                 change_mps = pull_mps - n->settled_mps;
    n->attack_m = attack_m;
    n->bias_m += n->drift_mps * dt_s;
    if (f->quiet[DRIFT] < QUIET_EPOCHS) {
        n->beyond |=
            (has_doppler && fabs(change_mps) > config->max_jump_mps) ||
            fabs(gained_m) > config->max_jump_mps * dt_s + GATE_SIGMAS * tsarm_sqrt(variance[BIAS]);
        n->episode_m = n->beyond ? 0.0 : n->episode_m + gained_m;
    } else {
        n->drift_mps =
            f->attacked[DRIFT]
                ? n->drift_mps +
                      (n->beyond || fabs(change_mps) > config->max_jump_mps ? 0.0 : change_mps)
                : 0.0;
        n->bias_m = f->attacked[BIAS] ? n->bias_m + n->episode_m : 0.0;
        n->settled_mps = pull_mps;
        n->episode_m = 0.0;
        n->beyond = 0;
    }
}

/* The output follows the satellites, less any drag that has settled. Otherwise it coasts. */
static void update_output(tsarm_refit_t *f, double dt_s)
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
    variances(fused, variance);
    tsarm_divergence_learn(&f->divergence, fused, variance, dt_s, noise[BIAS], !flags);
    predict(f, dt_s, noise);
    f->time_ns = slot->time_ns;
    f->common_variance = tsarm_min(variance[BIAS], COMMON_GROWTH * f->common_variance);
    if (flags == ON_BIAS) {
        const double divergence_mps = fabs(f->divergence.slope_mps - f->divergence.applied_mps) +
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
    account_for_jumps(f, config, dt_s, variance, tsarm_positive(fused->precision[DRIFT]));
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
    memset(&f->natural, 0, sizeof f->natural);
    keep_true_clock(f);
}

void tsarm_refit_take_out(tsarm_refit_t *f, const tsarm_fused_t *fused, const tsarm_side_t *side)
{
    const double variance = tsarm_inverse(fused->precision[BIAS]);
    const int begins = !f->attacked[BIAS];
    restart(f, BIAS, fused, variance);
    f->x[BIAS] = fused->z[BIAS] - side->attack_m;
    f->natural.attack_m = side->attack_m;
    f->unchecked_m += side->allowed_m + RANGES_SIGMAS * tsarm_sqrt(side->variance + variance);
    tsarm_divergence_set(&f->divergence, side->slope_mps);
    update_output(f, 0.0);
    if (begins) f->onset = f->clock;
}

void tsarm_refit_go_back(tsarm_refit_t *f, const tsarm_clock_t *onset)
{
    f->clock = f->onset = *onset;
    f->attacked[BIAS] = f->attacked[DRIFT] = f->coasts = 1;
    memset(&f->natural, 0, sizeof f->natural);
}

void tsarm_refit_attack(const tsarm_refit_t *f, int64_t time_ns, double attack[2])
{
    const double drift_mps = f->x[SHOWN + DRIFT] + f->divergence.applied_mps;
    const double shown_m = f->x[SHOWN + BIAS] + drift_mps * tsarm_seconds(f->time_ns, time_ns);
    const double served_m = tsarm_clock_bias_at(&f->clock, time_ns);
    attack[BIAS] = f->attacked[BIAS] ? shown_m - served_m : 0.0;
    attack[DRIFT] = f->attacked[DRIFT] ? drift_mps - f->clock.x[DRIFT] : 0.0;
}
