/* The witness that compares the clock with its own past, at horizons from half a minute to over an
 * hour. tsarm.model.robust.witnesses.envelope is the same in Python, and describes the method. */
#include <string.h>

#include "tsarm_robust.h"

#define HOUR_S 3600.0

/* The innovations at which a horizon is unusual, suspect, and has failed. */
typedef struct {
    double usual_m, suspect_m, failed_m;
} limits_t;

static double horizon_s(int k) { return SHORTEST_HORIZON_S * (1 << k); }

/* The limit of a named or calibrated oscillator. One with no envelope gets what its noise allows.
 */
static double stated_m(const tsarm_config_t *config, int k)
{
    const double h = horizon_s(k);
    double noise[2];
    if (tsarm_positive(config->envelope_m[k])) return config->envelope_m[k];
    tsarm_clock_noise(config, h, noise);
    return DERIVED_SIGMAS * tsarm_sqrt(noise[BIAS] + 0.25 * h * h * noise[DRIFT]) +
           h * (config->max_jump_mps + h * config->max_drift_rate_mps2);
}

static limits_t limits_of(const tsarm_config_t *config, int k, double usual_m)
{
    limits_t limits;
    if (tsarm_learns(config)) {
        limits.usual_m = usual_m;
        limits.suspect_m = tsarm_max(usual_m, CRYSTAL_FLOOR_M[k]);
        limits.failed_m = FAILED_RATIO * limits.suspect_m;
    } else {
        limits.suspect_m = limits.failed_m = stated_m(config, k);
        limits.usual_m = USUAL_SHARE * limits.failed_m;
    }
    return limits;
}

/* Whether the output's drift is not yet known well enough to start the loop from. */
static int waits(int k, const limits_t *limits, double age_s)
{
    const double h = horizon_s(k);
    return limits->failed_m < FIRST_DRIFT_ERROR_MPS * h &&
           age_s < tsarm_min(LATE_START_HORIZONS * h, YOUNG_S);
}

/* How far a clock that keeps within a limit of 1 can leave the loop's prediction in `span_s`. */
static double reach(int k, double span_s)
{
    const double x = tsarm_max(span_s, 0.0) / horizon_s(k);
    return 1.0 + x * (2.0 + 0.5 * x);
}

/* About the innovation that a steady drift rate of 1 m/s^2 leaves in a loop of this age. */
static double response_s2(int k, double age_s)
{
    const double h2 = tsarm_square(horizon_s(k)), t2 = tsarm_square(age_s);
    return tsarm_divide(h2 * t2, 2.0 * h2 + t2);
}

/* The innovation that the warm-up trend explains, where the limit has no room for that trend. */
static double trend_m(const tsarm_horizon_t *horizon, int k, double age_s, double limit_m)
{
    const double more_mps2 = horizon->trend_mps2 - limit_m / tsarm_square(horizon_s(k));
    return tsarm_positive(more_mps2) ? more_mps2 * response_s2(k, age_s) : 0.0;
}

static double innovation_m(const tsarm_envelope_t *envelope, int k, int64_t time_ns, double bias_m)
{
    const double *x = envelope->horizon[k].x;
    return bias_m - x[BIAS] - x[DRIFT] * tsarm_seconds(envelope->fed_ns, time_ns);
}

/* The size of a bias's innovation, less the trend and the bias's own error, over the reach since
 * `since_ns`. */
static double excess_m(const tsarm_envelope_t *envelope, int k, const limits_t *limits,
                       const tsarm_clock_t *clock, int64_t since_ns)
{
    const double age_s = tsarm_seconds(envelope->start_ns, clock->time_ns);
    const double allowed_m =
        trend_m(&envelope->horizon[k], k, age_s, limits->suspect_m) + clock->systematic_m;
    const double size_m = fabs(innovation_m(envelope, k, clock->time_ns, clock->x[BIAS]));
    return tsarm_max(size_m - allowed_m, 0.0) / reach(k, tsarm_seconds(since_ns, clock->time_ns));
}

static void set_loop(tsarm_horizon_t *horizon, const tsarm_clock_t *clock)
{
    memcpy(horizon->x, clock->x, sizeof horizon->x);
    memcpy(horizon->onset, clock->x, sizeof horizon->onset);
    horizon->onset_ns = clock->time_ns;
    horizon->innovation_m = 0.0;
}

static void set_loops(tsarm_envelope_t *envelope, const tsarm_clock_t *clock)
{
    for (int k = 0; k < TSARM_HORIZONS; ++k) set_loop(&envelope->horizon[k], clock);
    envelope->fed_ns = clock->time_ns;
}

void tsarm_envelope_reset(tsarm_envelope_t *envelope, const tsarm_config_t *config)
{
    memset(envelope, 0, sizeof *envelope);
    for (int k = 0; k < TSARM_HORIZONS; ++k) {
        envelope->horizon[k].usual_m = CRYSTAL_CEILING_M[k];
        envelope->horizon[k].trend_mps2 = STEEPEST_TREND * config->max_drift_rate_mps2;
    }
}

/* Moves each loop toward the output, and notes where a new departure from it begins. */
static void feed(tsarm_envelope_t *envelope, const limits_t limits[], const tsarm_clock_t *output)
{
    const double dt_s = tsarm_seconds(envelope->fed_ns, output->time_ns);
    const double age_s = tsarm_seconds(envelope->start_ns, output->time_ns);
    for (int k = 0; k < TSARM_HORIZONS; ++k) {
        tsarm_horizon_t *horizon = &envelope->horizon[k];
        const double h = horizon_s(k), gain = tsarm_divide(dt_s, h + dt_s);
        const double e = innovation_m(envelope, k, output->time_ns, output->x[BIAS]);
        const double room_m = trend_m(horizon, k, age_s, limits[k].suspect_m);
        if (dt_s > h || waits(k, &limits[k], age_s)) {
            set_loop(horizon, output);
            continue;
        }
        horizon->x[BIAS] = output->x[BIAS] - e;
        if (fabs(e) <= room_m || e * horizon->innovation_m < 0.0) {
            const double lag_m = tsarm_max(tsarm_min(e, room_m), -room_m);
            horizon->onset_ns = output->time_ns;
            horizon->onset[BIAS] = horizon->x[BIAS] + lag_m;
            horizon->onset[DRIFT] = horizon->x[DRIFT] + 2.0 * lag_m / tsarm_min(h, age_s);
        }
        horizon->x[BIAS] += gain * (2.0 - gain) * e;
        horizon->x[DRIFT] += tsarm_divide(gain, h + dt_s) * e;
        horizon->innovation_m = e;
    }
    envelope->fed_ns = output->time_ns;
    envelope->step_s = dt_s;
}

/* What the output has gained on a horizon's prediction at its onset. */
static double gained_m(const tsarm_horizon_t *horizon, const tsarm_clock_t *output)
{
    return fabs(output->x[BIAS] - horizon->onset[BIAS] -
                horizon->onset[DRIFT] * tsarm_seconds(horizon->onset_ns, output->time_ns));
}

/* Whether a clock is unusual at a horizon, or will be if it keeps its frequency. */
static int is_unusual(const tsarm_envelope_t *envelope, int k, const limits_t *limits,
                      const tsarm_clock_t *clock)
{
    tsarm_clock_t later = *clock;
    later.x[BIAS] +=
        (clock->x[DRIFT] - envelope->horizon[k].x[DRIFT]) * PEAK_HORIZONS * horizon_s(k);
    return tsarm_max(excess_m(envelope, k, limits, clock, envelope->fed_ns),
                     excess_m(envelope, k, limits, &later, envelope->fed_ns)) > limits->usual_m;
}

/* Goes back from the output to the latest onset that none of the longer horizons finds unusual.
 * Returns 0 if the output itself is not. An onset's drift is a mean, from which the true one may
 * well differ. */
static int find_onset(const tsarm_envelope_t *envelope, const limits_t limits[],
                      const tsarm_clock_t *output, tsarm_clock_t *onset)
{
    int found = 0;
    *onset = *output;
    for (int k = 0; k < TSARM_HORIZONS; ++k) {
        if (!is_unusual(envelope, k, &limits[k], onset)) continue;
        found = 1;
        memset(onset, 0, sizeof *onset);
        onset->time_ns = envelope->horizon[k].onset_ns;
        memcpy(onset->x, envelope->horizon[k].onset, sizeof onset->x);
        onset->covariance[2] = tsarm_square(limits[k].usual_m / horizon_s(k));
        onset->systematic_m = output->systematic_m + limits[k].usual_m;
    }
    return found;
}

/* Compares the output with every horizon. Returns the largest test ratio. */
static double test_output(tsarm_envelope_t *envelope, const limits_t limits[],
                          const tsarm_clock_t *output, int strict, tsarm_finding_t *finding)
{
    const tsarm_horizon_t *worst = NULL;
    double ratio = 0.0;
    int failed = 0;
    for (int k = 0; k < TSARM_HORIZONS; ++k) {
        const tsarm_horizon_t *horizon = &envelope->horizon[k];
        const double size_m = excess_m(envelope, k, &limits[k], output, envelope->fed_ns);
        ratio = tsarm_max(ratio, size_m / limits[k].suspect_m);
        failed |= size_m > limits[k].failed_m;
        if (size_m > tsarm_min(limits[k].usual_m, CLEARED_RATIO * limits[k].suspect_m) &&
            (!worst || gained_m(horizon, output) >= gained_m(worst, output)))
            worst = horizon;
    }
    finding->go_back = (failed || strict) && find_onset(envelope, limits, output, &finding->onset);
    if (finding->go_back) {
        set_loops(envelope, &finding->onset);
    } else if (worst && ratio > (envelope->suspect ? CLEARED_RATIO : 1.0)) {
        envelope->gained[BIAS] = tsarm_max(envelope->gained[BIAS], gained_m(worst, output));
        envelope->gained[DRIFT] = fabs(output->x[DRIFT] - worst->onset[DRIFT]);
        envelope->suspect = 1;
        return ratio;
    }
    memcpy(finding->accepted, envelope->gained, sizeof finding->accepted);
    envelope->gained[BIAS] = envelope->gained[DRIFT] = 0.0;
    envelope->suspect = 0;
    return ratio;
}

/* Compares the clock that the satellites show with every horizon. Returns the largest test ratio.
 */
static double test_shown(tsarm_envelope_t *envelope, const limits_t limits[],
                         const tsarm_refit_t *refit, int64_t onset_ns)
{
    tsarm_clock_t shown = refit->clock;
    double ratio = 0.0;
    shown.time_ns = refit->time_ns;
    shown.x[BIAS] = refit->x[SHOWN + BIAS];
    for (int k = 0; k < TSARM_HORIZONS; ++k) {
        const double size_m = excess_m(envelope, k, &limits[k], &shown, onset_ns);
        ratio = tsarm_max(ratio, size_m / limits[k].suspect_m);
        envelope->failed |= size_m > limits[k].failed_m;
    }
    envelope->failed &= ratio > 1.0;
    return ratio;
}

tsarm_evidence_t tsarm_envelope_test(tsarm_envelope_t *envelope, const tsarm_config_t *config,
                                     const tsarm_refit_t *refit, tsarm_proof_t proof,
                                     int corroborated, tsarm_finding_t *finding)
{
    tsarm_evidence_t evidence = {0.0, 0.0, TSARM_EVIDENCE_OK, TSARM_CAUSE_NONE};
    limits_t limits[TSARM_HORIZONS];

    memset(finding, 0, sizeof *finding);
    if (!envelope->started) {
        envelope->started = 1;
        envelope->start_ns = refit->clock.time_ns;
        set_loops(envelope, &refit->clock);
    }
    for (int k = 0; k < TSARM_HORIZONS; ++k)
        limits[k] = limits_of(config, k, envelope->horizon[k].usual_m);
    envelope->step_s = 0.0;
    evidence.test_ratio =
        test_output(envelope, limits, &refit->clock,
                    proof == DRAGGED || (corroborated && envelope->suspect), finding);
    if (finding->go_back) {
        envelope->failed = 1;
    } else {
        /* The loops get no input while the output coasts through a pull. If the pull is later
         * accepted, they get all of it at once. */
        if (refit->clock.time_ns > envelope->fed_ns &&
            (!refit->attacked[BIAS] || proof != UNPROVEN))
            feed(envelope, limits, &refit->clock);
        envelope->failed &= refit->attacked[BIAS];
        if (refit->attacked[BIAS])
            evidence.test_ratio = tsarm_max(
                evidence.test_ratio, test_shown(envelope, limits, refit, refit->onset.time_ns));
    }
    evidence.apart_m = envelope->gained[BIAS];
    if (envelope->failed) {
        evidence.status = TSARM_EVIDENCE_FAILED;
        evidence.cause = TSARM_CAUSE_DRAG;
    } else if (envelope->suspect) {
        evidence.status = TSARM_EVIDENCE_SUSPECT;
        evidence.cause = TSARM_CAUSE_ENVELOPE;
    }
    return evidence;
}

void tsarm_envelope_learn(tsarm_envelope_t *envelope, const tsarm_config_t *config)
{
    const double dt_s = envelope->step_s;
    const double age_s = tsarm_seconds(envelope->start_ns, envelope->fed_ns);
    double margin_mps2, widening, growth, shorter_m = 0.0;

    if (!tsarm_positive(dt_s)) return;
    envelope->step_s = 0.0;
    margin_mps2 = config->max_drift_rate_mps2 * tsarm_square(tsarm_max(1.0 - age_s / YOUNG_S, 0.0));
    widening = 1.0 + YOUNG_S / age_s;
    growth = 1.0 + tsarm_min(dt_s, SHORTEST_HORIZON_S) / HOUR_S;
    for (int k = 0; k < TSARM_HORIZONS; ++k) {
        tsarm_horizon_t *horizon = &envelope->horizon[k];
        const double h = horizon_s(k), size_m = fabs(horizon->innovation_m);
        const double memory_s = tsarm_min(age_s, tsarm_max(HOUR_S, MEMORY_HORIZONS * h));
        double rms_m = 0.0, wanted_m;

        if (dt_s <= h) {
            horizon->trend_mps2 = tsarm_min(
                horizon->trend_mps2, TREND_MARGIN * size_m / response_s2(k, age_s) + margin_mps2);
            horizon->square_m2 += (tsarm_square(size_m) - horizon->square_m2) * dt_s / memory_s;
        }
        if (age_s >= KNOWN_HORIZONS * h) rms_m = tsarm_sqrt(horizon->square_m2);
        wanted_m = widening * tsarm_max(ENVELOPE_SIGMAS * rms_m, SHORTER_SIGMAS * shorter_m);
        if (age_s >= KNOWN_HORIZONS * SHORTEST_HORIZON_S)
            horizon->usual_m = tsarm_max(
                tsarm_min(tsarm_min(wanted_m, growth * horizon->usual_m), CRYSTAL_CEILING_M[k]),
                USUAL_SHARE * CRYSTAL_FLOOR_M[k]);
        shorter_m = WALK_PER_DOUBLING * tsarm_max(shorter_m, rms_m);
    }
}

double tsarm_envelope_unseen_gain_m(const tsarm_envelope_t *envelope, const tsarm_config_t *config)
{
    const double age_s = tsarm_seconds(envelope->start_ns, envelope->fed_ns) + HOUR_S;
    double least_m = HUGE_VAL;
    for (int k = 0; k < TSARM_HORIZONS; ++k) {
        const tsarm_horizon_t *horizon = &envelope->horizon[k];
        const limits_t limits =
            limits_of(config, k, tsarm_min(HOURS_GROWTH * horizon->usual_m, CRYSTAL_CEILING_M[k]));
        /* The true clock may meanwhile wander the other way, as far as it usually does. */
        const double most_m =
            limits.failed_m + limits.usual_m + trend_m(horizon, k, age_s, limits.suspect_m);
        if (!waits(k, &limits, age_s - HOUR_S))
            least_m = tsarm_min(least_m, most_m * reach(k, HOUR_S));
    }
    return least_m;
}
