/* Steps that a receiver makes in its own clock. They are kept from the profiles as an offset.
 *
 * A receiver steps its clock for one reason: to bring it back toward GPS time. So a step that it
 * does not declare may be its own if it ends where such a step would end, whatever its size. But a
 * spoofer can make the same step, so it is believed only of a receiver that has not shown that it
 * declares its steps or makes none, and only while there is no alarm.
 * tsarm.model.receiver_steps is the same in Python. */
#include "tsarm_internal.h"

#define WIDEST_LIMIT_M ((LIMITS_MS[LENGTH(LIMITS_MS) - 1] + NEAR_MS) * MS_M)

static int declares(const tsarm_steps_t *steps, int32_t setting)
{
    return steps->declares || setting == TSARM_STEPS_DECLARED;
}

/* Whether any undeclared step may be the receiver's own. */
static int believes(const tsarm_steps_t *steps, int32_t setting)
{
    return setting == TSARM_STEPS_ANY ||
           !(declares(steps, setting) || tsarm_less(FREE_RUNNING_S, steps->far_s));
}

/* Whether `whole` milliseconds are just what brings a bias at its limit back inside. */
static TSARM_COMPACT int is_due(double whole, double last_m, double expected_m)
{
    for (size_t i = 0; i < LENGTH(LIMITS_MS); ++i) {
        const double due = tsarm_floor(fabs(expected_m) / MS_M - LIMITS_MS[i] + NEAR_MS) + 1.0;
        if (fabs(last_m) / MS_M < LIMITS_MS[i] + NEAR_MS && tsarm_positive(due) &&
            whole == -copysign(due, expected_m))
            return 1;
    }
    return 0;
}

/* Whether a step of any size takes the bias to zero, or as far past zero as it was. */
static int ends_near_zero(double band_m, double last_m, double expected_m, double jump_m,
                          double precision)
{
    const double after_m = fabs(expected_m + jump_m), size_m = fabs(jump_m);
    const double squared_sigmas = jump_m * jump_m * precision;
    double ran_m, within_m;
    int usual;
    if (!(squared_sigmas > BAND_SIGMAS * BAND_SIGMAS)) return 0;
    /* A receiver that is known to make such steps may have made several while epochs were lost. */
    if (tsarm_max(fabs(last_m), after_m) < MARGIN * band_m &&
        after_m < (jump_m * expected_m < 0.0 ? fabs(expected_m) : 0.0) + 2.0 * EXACTLY_ZEROED_M)
        return 1;
    if (!(squared_sigmas > ZEROING_SIGMAS * ZEROING_SIGMAS)) return 0;
    usual = fabs(last_m) < ZEROED_M || size_m < USUAL_ZEROING_M[0] || size_m > USUAL_ZEROING_M[1];
    /* The step came at some time since the last epoch, and the clock has run on from there. */
    ran_m = tsarm_min(tsarm_distance(expected_m, last_m), ZEROED_M);
    within_m = usual ? ZEROED_M : EXACTLY_ZEROED_M + ran_m;
    return after_m < tsarm_min(within_m, ZEROING_SHARE * size_m) ||
           (size_m < 0.5 * MS_M && fabs(expected_m + jump_m + expected_m) <
                                       tsarm_min(EXACTLY_ZEROED_M + 2.0 * ran_m, 0.5 * size_m));
}

/* Whether an attack explains a jump better than a step of the receiver's does. */
static int is_an_attacks(const tsarm_steps_t *steps, double dt_s, const tsarm_fused_t *fused,
                         double jump_m)
{
    /* A step of the clock leaves the Doppler as it was. */
    if (tsarm_positive(fused->precision[DRIFT]) &&
        tsarm_distance(fused->z[DRIFT], steps->drift_mps) * dt_s > fabs(jump_m))
        return 1;
    /* A jump like the one before it is a pull on the ranges. A jump that undoes the attack is the
     * spoofer leaving.
     */
    const int repeats = tsarm_distance(jump_m, steps->unfollowed_m) < fabs(steps->unfollowed_m);
    const int undoes =
        !tsarm_positive(steps->band_m) && fabs(jump_m + steps->pull[BIAS]) < EXACTLY_ZEROED_M;
    return tsarm_nonzero(steps->pull[BIAS]) && (repeats || undoes);
}

static tsarm_own_step_t own_step(tsarm_steps_t *steps, int32_t setting, double dt_s, double last_m,
                                 const tsarm_fused_t *fused, double jump_m)
{
    const double expected_m = fused->z[BIAS] - jump_m;
    /* A receiver steps by the bias that it measures. But an attack that was added to a log
     * afterwards leaves its steps where they were, so the bias without the attack counts too. */
    const double true_last_m = last_m - steps->pull[BIAS];
    const double true_m = expected_m - steps->pull[BIAS] - steps->pull[DRIFT] * dt_s;
    tsarm_own_step_t step = {0.0, 0.0, TSARM_CAUSE_RESET};
    double whole, after_m;
    if (steps->event == TSARM_CLOCK_RESTART) {
        step.size_m = fabs(jump_m) > LEAST_RESTART_M ? jump_m : 0.0;
        return step;
    }
    if (ends_near_zero(steps->band_m, true_last_m, true_m, jump_m, fused->precision[BIAS]) &&
        !is_an_attacks(steps, dt_s, fused, jump_m)) {
        if (!tsarm_nonzero(steps->pull[BIAS]) && fabs(last_m) < USUAL_ZEROING_M[1] &&
            believes(steps, setting) && jump_m * steps->drift_mps < 0.0)
            steps->band_m = tsarm_max(tsarm_max(steps->band_m, ZEROED_M),
                                      tsarm_min(fabs(last_m), fabs(jump_m)));
        step.size_m = jump_m;
        return step;
    }
    if (fabs(jump_m) < 0.5 * MS_M) return step;
    whole = tsarm_round(jump_m / MS_M);
    if (steps->event != TSARM_CLOCK_RESET && tsarm_distance(jump_m / MS_M, whole) > NEAR_MS)
        return step;
    if (!steps->event && (is_due(whole, last_m, expected_m) || is_due(whole, true_last_m, true_m)))
        step.cause = TSARM_CAUSE_NONE;
    after_m = fabs(true_m + jump_m);
    if (fabs(jump_m + expected_m - true_m) >= NEAR_MS * MS_M) /* else the attack has just ended */
        after_m = tsarm_min(after_m, fabs(expected_m + jump_m));
    if (steps->event || !step.cause || after_m < (0.5 + NEAR_MS) * MS_M) step.size_m = whole * MS_M;
    return step;
}

/* Decides what is believed of a step that looks like the receiver's own. */
static void judge(tsarm_steps_t *steps, int32_t setting, tsarm_own_step_t *step, double jump_m,
                  int alarm)
{
    const double back_m = jump_m + steps->doubted_m, pull_m = steps->pull[BIAS];
    if (!tsarm_nonzero(pull_m)) steps->refused_m = 0.0;
    if (steps->event) {
        if (tsarm_nonzero(pull_m)) step->unchecked_m = step->size_m;
    } else if (!believes(steps, setting)) {
        if (!declares(steps, setting)) steps->refused_m += fabs(step->size_m);
        step->size_m = 0.0;
    } else {
        /* The steps were a spoofer's, who takes them back. */
        if (tsarm_min(fabs(back_m), fabs(back_m + pull_m)) <
            RETURNED_SHARE * fabs(steps->doubted_m))
            step->size_m = -steps->doubted_m;
        if (alarm)
            steps->doubted_m += step->size_m;
        else
            step->unchecked_m = step->size_m;
    }
}

/* The size of each steering step is measured, and has a range's error. */
TSARM_COMPACT double tsarm_receiver_steps_error_m(const tsarm_steps_t *steps, double range_error_m,
                                                  double attack_m)
{
    return (tsarm_positive(steps->band_m) ? range_error_m / COMMON_SIGMAS : 0.0) +
           fabs(steps->doubted_m) + tsarm_min(steps->refused_m, fabs(attack_m));
}

/* They can keep the bias within its limit, wherever the clock would have run. */
double tsarm_receiver_steps_unseen_gain_m(const tsarm_steps_t *steps, int32_t setting,
                                          double span_s)
{
    const double bias_m = steps->has_last ? fabs(steps->last_m + steps->offset_m) : 0.0;
    if (!believes(steps, setting)) return 0.0;
    return bias_m + fabs(steps->drift_mps) * span_s + WIDEST_LIMIT_M;
}

void tsarm_receiver_steps_note(tsarm_steps_t *steps, const tsarm_epoch_t *epoch)
{
    steps->offset_m += epoch->known_step_m;
    if (epoch->clock_event > steps->event) steps->event = epoch->clock_event;
    steps->declares |= epoch->declares_steps || epoch->clock_event == TSARM_CLOCK_RESET;
}

TSARM_COMPACT double tsarm_receiver_steps_innovation_m(const tsarm_steps_t *steps, int64_t time_ns,
                                                       const tsarm_fused_t *fused)
{
    const double doppler_mps =
        tsarm_positive(fused->precision[DRIFT]) ? fused->z[DRIFT] : steps->drift_mps;
    if (!steps->has_last) return 0.0;
    return fused->z[BIAS] -
           (steps->last_m + steps->offset_m +
            0.5 * (steps->drift_mps + doppler_mps) * tsarm_seconds(steps->last_ns, time_ns));
}

tsarm_own_step_t tsarm_receiver_steps_follow(tsarm_steps_t *steps, int32_t setting, int64_t time_ns,
                                             tsarm_fused_t *fused, double most_m, int alarm)
{
    const int has_doppler = tsarm_positive(fused->precision[DRIFT]);
    tsarm_own_step_t step = {0.0, 0.0, TSARM_CAUSE_RESET};
    if (steps->has_last) {
        const double dt_s = tsarm_seconds(steps->last_ns, time_ns);
        const double last_m = steps->last_m + steps->offset_m;
        const double innovation_m = tsarm_receiver_steps_innovation_m(steps, time_ns, fused);
        const int far = tsarm_less(WIDEST_LIMIT_M, tsarm_distance(last_m, steps->pull[BIAS]));
        const int runs_free =
            tsarm_less(FREE_RUNNING_S, steps->far_s) && steps->event != TSARM_CLOCK_RESTART;
        step = own_step(steps, setting, dt_s, last_m, fused, innovation_m);
        if (fabs(step.size_m) > most_m) step.size_m = 0.0;
        judge(steps, setting, &step, innovation_m, alarm);
        steps->far_s = runs_free || (far && !steps->event) ? steps->far_s + dt_s : 0.0;
        steps->offset_m += step.size_m;
        steps->unfollowed_m = innovation_m - step.size_m;
        if (!has_doppler && tsarm_positive(dt_s) &&
            tsarm_distance(innovation_m, step.size_m) < 0.5 * MS_M)
            steps->drift_mps = (fused->z[BIAS] - step.size_m - last_m) / dt_s;
    }
    if (has_doppler) steps->drift_mps = fused->z[DRIFT];
    fused->z[BIAS] -= steps->offset_m;
    steps->last_ns = time_ns;
    steps->last_m = fused->z[BIAS];
    steps->has_last = 1;
    steps->event = TSARM_CLOCK_NONE;
    return step;
}
