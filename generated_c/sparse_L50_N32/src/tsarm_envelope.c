/* The witness that compares the clock with its own past, at horizons from half a minute to over an
 * hour. tsarm.model.robust.witnesses.envelope and .horizons are the same in Python. */
#include <string.h>

#include "tsarm_robust.h"

#define E 2.718281828459045
#define WALK_PER_DOUBLING 2.8284271247461903 /* 2^1.5, as for a random walk of the frequency */

/* The innovations at which a horizon is unusual, suspect, and has failed. */
typedef struct {
    double usual_m, suspect_m, failed_m;
} limits_t;

/* The shortest is a whole number of seconds. */
static TSARM_COMPACT double horizon_s(int k) { return (int32_t)SHORTEST_HORIZON_S << k; }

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

static TSARM_COMPACT limits_t limits_of(const tsarm_config_t *config,
                                        const tsarm_horizon_t *horizon, int k, double usual_m)
{
    limits_t limits;
    if (tsarm_learns(config)) {
        const double suspect_m = tsarm_max(usual_m, CRYSTAL_FLOOR_M[k]);
        limits.usual_m = usual_m;
        limits.suspect_m = tsarm_max(suspect_m, horizon->taught_m);
        limits.failed_m = tsarm_max(FAILED_RATIO * suspect_m, horizon->taught_m);
    } else {
        limits.suspect_m = limits.failed_m = tsarm_max(stated_m(config, k), horizon->taught_m);
        limits.usual_m = tsarm_divide(limits.failed_m, FAILED_RATIO);
    }
    return limits;
}

/* How far a clock that keeps within a limit of 1 can leave the loop's prediction in `span_s`. */
static double reach(int k, double span_s)
{
    const double x = tsarm_at_least_zero(span_s) / horizon_s(k);
    return 1.0 + x * (2.0 + 0.5 * x);
}

/* About the innovation that a steady drift rate of 1 m/s^2 leaves in a loop of this age. */
static TSARM_COMPACT double response_s2(int k, double age_s)
{
    const double h2 = tsarm_square(horizon_s(k)), t2 = tsarm_square(age_s);
    return tsarm_divide(h2 * t2, 2.0 * h2 + t2);
}

/* The innovation that the warm-up trend explains, where the limit has no room for that trend. */
static TSARM_COMPACT double trend_m(const tsarm_horizon_t *horizon, int k, double age_s,
                                    double limit_m)
{
    const double more_mps2 = horizon->trend_mps2 - limit_m / tsarm_square(horizon_s(k));
    return tsarm_positive(more_mps2) ? more_mps2 * response_s2(k, age_s) : 0.0;
}

static TSARM_COMPACT double innovation_m(const tsarm_envelope_t *envelope, int k, int64_t time_ns,
                                         double bias_m)
{
    const double *x = envelope->horizon[k].x;
    return bias_m - x[BIAS] - x[DRIFT] * tsarm_seconds(envelope->fed_ns, time_ns);
}

/* The size of a bias's innovation, less the trend and the bias's own error, over the reach since
 * `since_ns`. */
static TSARM_COMPACT double excess_m(const tsarm_envelope_t *envelope, int k,
                                     const limits_t *limits, const tsarm_clock_t *clock,
                                     int64_t since_ns)
{
    const double age_s = tsarm_seconds(envelope->start_ns, clock->time_ns);
    const double allowed_m =
        trend_m(&envelope->horizon[k], k, age_s, limits->suspect_m) + clock->systematic_m;
    const double size_m = fabs(innovation_m(envelope, k, clock->time_ns, clock->x[BIAS]));
    return tsarm_at_least_zero(size_m - allowed_m) /
           reach(k, tsarm_seconds(since_ns, clock->time_ns));
}

/* If the clock has only just met the satellites, a limit that has no room for its drift's error
 * starts late. */
static void set_loop(tsarm_horizon_t *horizon, int k, const tsarm_config_t *config,
                     const tsarm_clock_t *clock, int afresh)
{
    const double h = horizon_s(k);
    memcpy(horizon->x, clock->x, sizeof horizon->x);
    memcpy(horizon->onset, clock->x, sizeof horizon->onset);
    horizon->onset_ns = clock->time_ns;
    horizon->innovation_m = 0.0;
    if (afresh) {
        const double error_mps =
            tsarm_max(tsarm_clock_bound(clock, config, DRIFT), FIRST_DRIFT_ERROR_MPS);
        const int tight = limits_of(config, horizon, k, horizon->usual_m).failed_m < error_mps * h;
        horizon->late_s = tight ? tsarm_min(0.5 * h, YOUNG_S) : 0.0;
    }
}

void tsarm_envelope_set(tsarm_envelope_t *envelope, const tsarm_config_t *config,
                        const tsarm_clock_t *clock, int afresh)
{
    for (int k = 0; k < TSARM_HORIZONS; ++k)
        set_loop(&envelope->horizon[k], k, config, clock, afresh);
    envelope->fed_ns = clock->time_ns;
}

void tsarm_envelope_shift(tsarm_envelope_t *envelope, double by_m)
{
    for (int k = 0; k < TSARM_HORIZONS; ++k) {
        envelope->horizon[k].x[BIAS] += by_m;
        envelope->horizon[k].onset[BIAS] += by_m;
    }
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
static void feed(tsarm_envelope_t *envelope, const tsarm_config_t *config, const limits_t limits[],
                 const tsarm_clock_t *output)
{
    const double dt_s = tsarm_seconds(envelope->fed_ns, output->time_ns);
    const double age_s = tsarm_seconds(envelope->start_ns, output->time_ns);
    for (int k = 0; k < TSARM_HORIZONS; ++k) {
        tsarm_horizon_t *horizon = &envelope->horizon[k];
        const double h = horizon_s(k), gain = tsarm_divide(dt_s, h + dt_s);
        const double e = innovation_m(envelope, k, output->time_ns, output->x[BIAS]);
        const double room_m = trend_m(horizon, k, age_s, limits[k].suspect_m);
        if (dt_s > h || tsarm_positive(horizon->late_s)) {
            horizon->late_s -= dt_s;
            set_loop(horizon, k, config, output, dt_s > h);
            continue;
        }
        horizon->x[BIAS] = output->x[BIAS] - e;
        if (fabs(e) <= room_m || e * horizon->innovation_m < 0.0) {
            const double lag_m = tsarm_clip(e, room_m);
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

/* Whether a clock is unusual at a horizon, or will be if it keeps its frequency. */
static int is_unusual(const tsarm_envelope_t *envelope, int k, const limits_t *limits,
                      const tsarm_clock_t *clock)
{
    tsarm_clock_t later = *clock;
    later.x[BIAS] += (clock->x[DRIFT] - envelope->horizon[k].x[DRIFT]) * horizon_s(k) / E;
    return tsarm_max(excess_m(envelope, k, limits, clock, envelope->fed_ns),
                     excess_m(envelope, k, limits, &later, envelope->fed_ns)) > limits->usual_m;
}

/* Goes back to the latest onset at which no longer horizon is unusual; or, for `longest`, to the
 * earliest of all. Returns 0 if the output itself is usual. */
static int find_onset(const tsarm_envelope_t *envelope, const limits_t limits[],
                      const tsarm_clock_t *output, int longest, tsarm_clock_t *onset)
{
    int found = 0;
    *onset = *output;
    for (int k = 0; k < TSARM_HORIZONS; ++k) {
        if (envelope->horizon[k].onset_ns > onset->time_ns) continue;
        if (!longest && !is_unusual(envelope, k, &limits[k], onset)) continue;
        found = 1;
        memset(onset, 0, sizeof *onset);
        onset->time_ns = envelope->horizon[k].onset_ns;
        memcpy(onset->x, envelope->horizon[k].onset, sizeof onset->x);
        /* An onset's drift is a mean, from which the true one may well differ. */
        onset->covariance[2] = tsarm_square(limits[k].usual_m / horizon_s(k));
        onset->systematic_m = output->systematic_m + limits[k].usual_m;
    }
    return found;
}

/* Compares a clock with every horizon. Gives the largest ratios to the two limits. */
static TSARM_COMPACT double test(tsarm_envelope_t *envelope, const limits_t limits[],
                                 const tsarm_clock_t *clock, int64_t since_ns, double *to_failure)
{
    double ratio = 0.0;
    *to_failure = 0.0;
    for (int k = 0; k < TSARM_HORIZONS; ++k) {
        const double size_m = excess_m(envelope, k, &limits[k], clock, since_ns);
        tsarm_raise(&envelope->horizon[k].seen_m, size_m);
        ratio = tsarm_max(ratio, tsarm_divide(size_m, limits[k].suspect_m));
        tsarm_raise(to_failure, tsarm_divide(size_m, limits[k].failed_m));
    }
    return ratio;
}

/* Asks to return to the onset of a pull that the output has followed. */
void tsarm_envelope_test(tsarm_envelope_t *envelope, const tsarm_view_t *view,
                         tsarm_finding_t *finding)
{
    const tsarm_refit_t *refit = view->taken.refit;
    const tsarm_clock_t *output = &refit->clock;
    const int32_t size = view->disagreement->size;
    limits_t limits[TSARM_HORIZONS];
    tsarm_clock_t other;
    const int has_failed = finding->evidence.status == TSARM_EVIDENCE_FAILED;
    double ratio, to_failure, *gained = envelope->gained;
    int suspect, far, fails;

    envelope->step_s = envelope->accepted[BIAS] = 0.0;
    if (!view->taken.is_slot || view->taken.warming) return;
    if (!envelope->started) {
        envelope->started = 1;
        envelope->start_ns += output->time_ns;
        envelope->lesson_ns = output->time_ns;
        tsarm_envelope_set(envelope, view->config, output, 1);
    }
    if (size == DISPUTED && !envelope->disputed)
        envelope->lesson_ns = view->disagreement->began_ns, envelope->disputed = 1;
    for (int k = 0; k < TSARM_HORIZONS; ++k)
        limits[k] = limits_of(view->config, &envelope->horizon[k], k, envelope->horizon[k].usual_m);
    ratio = test(envelope, limits, output, envelope->fed_ns, &to_failure);
    suspect = ratio > (tsarm_positive(gained[BIAS]) ? CLEARED_RATIO : 1.0);
    /* An unusual output fails sooner in an alarm about a fast pull, unless the spoofer may have
     * left; or after a take-over. */
    far = !size && tsarm_stability_is_out_of_range(view->stability, refit, view->model);
    fails = to_failure > 1.0 || far ||
            (size >= DISPUTED && view->disagreement->peak_mps > view->model->max_jump_mps &&
             !(view->disagreement->withdrawn || view->taken.gate.stepped)) ||
            (suspect && view->findings[TSARM_WITNESS_SIGNALS].sees_spoofer);
    fails &= !view->findings[TSARM_WITNESS_RANGES].asks;
    if ((fails || suspect) && find_onset(envelope, limits, output, far, &other)) {
        const double gained_m = tsarm_distance(tsarm_clock_bias_at(output, view->time_ns),
                                               tsarm_clock_bias_at(&other, view->time_ns));
        tsarm_raise(&gained[BIAS], gained_m);
        gained[DRIFT] = tsarm_distance(output->x[DRIFT], other.x[DRIFT]);
        if (fails) {
            *view->checkpoint = *refit;
            tsarm_refit_go_back(view->checkpoint, &other);
            tsarm_envelope_set(envelope, view->config, &other, 0);
            gained[BIAS] = gained[DRIFT] = 0.0;
            tsarm_find(finding, ratio, gained_m, TSARM_EVIDENCE_FAILED, TSARM_CAUSE_DRAG);
            finding->asks = RETURN;
            return;
        }
    }
    if (!suspect) {
        memcpy(envelope->accepted, gained, sizeof envelope->accepted);
        gained[BIAS] = gained[DRIFT] = 0.0;
    }
    /* The loops get no input while the output coasts through a pull. If the pull is later
     * accepted, they get all of it at once. */
    if (output->time_ns > envelope->fed_ns && (!refit->attacked[BIAS] || size == REFUTED))
        feed(envelope, view->config, limits, output);
    if (refit->attacked[BIAS]) {
        other = *output;
        other.time_ns = refit->time_ns;
        other.x[BIAS] = refit->x[SHOWN + BIAS];
        ratio = tsarm_max(ratio, test(envelope, limits, &other, refit->onset.time_ns, &to_failure));
    }
    if (size == REFUTED || view->taken.gate.stepped) { /* nothing refuted teaches */
        envelope->disputed = 0;
        for (int k = 0; k < TSARM_HORIZONS; ++k) envelope->horizon[k].seen_m = 0.0;
    }
    tsarm_find(finding, ratio, gained[BIAS], suspect ? TSARM_EVIDENCE_SUSPECT : TSARM_EVIDENCE_OK,
               suspect ? TSARM_CAUSE_ENVELOPE : TSARM_CAUSE_NONE);
    if (refit->attacked[BIAS] && to_failure > (has_failed ? 1.0 / FAILED_RATIO : 1.0))
        finding->evidence.status = TSARM_EVIDENCE_FAILED,
        finding->evidence.cause = TSARM_CAUSE_DRAG;
}

/* What was seen in the last dt_s is usual from now on. Only a dispute can raise the limit at which
 * a horizon fails. */
static void teach(tsarm_envelope_t *envelope, const tsarm_config_t *config, double dt_s)
{
    for (int k = 0; k < TSARM_HORIZONS; ++k) {
        tsarm_horizon_t *horizon = &envelope->horizon[k];
        const double most_m = limits_of(config, horizon, k, horizon->usual_m).failed_m *
                              (envelope->disputed ? LESSON_GROWTH : 1.0);
        const double lesson_m = tsarm_min(tsarm_min(MARGIN * horizon->seen_m, most_m),
                                          tsarm_class_reach_m(config, horizon_s(k)));
        horizon->idle_s =
            LESSON_GROWTH * horizon->seen_m > horizon->taught_m ? 0.0 : horizon->idle_s + dt_s;
        horizon->taught_m =
            tsarm_max(horizon->taught_m * tsarm_kept_share(horizon->idle_s, dt_s), lesson_m);
        horizon->seen_m = 0.0;
    }
    envelope->lesson_ns = envelope->fed_ns;
    envelope->disputed = 0;
}

/* A lesson takes hold_s, so that raising alarms is no quicker way to gain time than waiting one
 * out. */
void tsarm_envelope_learn(tsarm_envelope_t *envelope, const tsarm_config_t *config)
{
    const double dt_s = envelope->step_s;
    const double age_s = tsarm_seconds(envelope->start_ns, envelope->fed_ns);
    const double lesson_s = tsarm_seconds(envelope->lesson_ns, envelope->fed_ns);
    double margin_mps2, widening, growth, shorter_m = 0.0;

    if (!tsarm_positive(dt_s)) return;
    margin_mps2 =
        config->max_drift_rate_mps2 * tsarm_square(tsarm_at_least_zero(1.0 - age_s / YOUNG_S));
    widening = 1.0 + YOUNG_S / age_s;
    growth = 1.0 + tsarm_min(dt_s, SHORTEST_HORIZON_S) / HOUR_S;
    for (int k = 0; k < TSARM_HORIZONS; ++k) {
        tsarm_horizon_t *horizon = &envelope->horizon[k];
        const double h = horizon_s(k), size_m = fabs(horizon->innovation_m);
        const double memory_s = tsarm_min(age_s, tsarm_max(HOUR_S, MEMORY_HORIZONS * h));
        double rms_m = 0.0, wanted_m;

        if (dt_s <= h) {
            horizon->trend_mps2 = tsarm_min(horizon->trend_mps2,
                                            MARGIN * size_m / response_s2(k, age_s) + margin_mps2);
            horizon->square_m2 += (tsarm_square(size_m) - horizon->square_m2) * dt_s / memory_s;
        }
        if (age_s >= KNOWN_HORIZONS * h) rms_m = tsarm_sqrt(horizon->square_m2);
        wanted_m = widening * tsarm_max(ENVELOPE_SIGMAS * rms_m, SHORTER_SIGMAS * shorter_m);
        if (age_s >= KNOWN_HORIZONS * SHORTEST_HORIZON_S)
            horizon->usual_m = tsarm_max(
                tsarm_min(tsarm_min(wanted_m, growth * horizon->usual_m), CRYSTAL_CEILING_M[k]),
                tsarm_divide(CRYSTAL_FLOOR_M[k], FAILED_RATIO));
        shorter_m = WALK_PER_DOUBLING * tsarm_max(shorter_m, rms_m);
    }
    if (lesson_s >= config->hold_s) teach(envelope, config, lesson_s);
}

/* A learnt limit grows by a factor e in an hour, and so to its ceiling in a few. */
double tsarm_envelope_unseen_gain_m(const tsarm_envelope_t *envelope, const tsarm_config_t *config,
                                    double span_s)
{
    const double age_s = tsarm_seconds(envelope->start_ns, envelope->fed_ns) + span_s;
    double least_m = HUGE_VAL;
    for (int k = 0; k < TSARM_HORIZONS; ++k) {
        const tsarm_horizon_t *horizon = &envelope->horizon[k];
        const double grown_m = span_s > HOUR_S ? HUGE_VAL : E * horizon->usual_m;
        const limits_t limits =
            limits_of(config, horizon, k, tsarm_min(grown_m, CRYSTAL_CEILING_M[k]));
        /* The true clock may meanwhile wander the other way, as far as it usually does. */
        const double most_m = limits.failed_m * (1.0 + 1.0 / FAILED_RATIO) +
                              trend_m(horizon, k, age_s, limits.suspect_m);
        if (!tsarm_positive(horizon->late_s))
            least_m = tsarm_min(least_m, most_m * reach(k, span_s));
    }
    return least_m;
}
