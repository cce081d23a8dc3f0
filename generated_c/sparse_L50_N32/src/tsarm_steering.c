/* Shows the tracker a steered clock as if it ran free.
 *
 * The steering's effect is given to the tracker as a known step. But a DAC's gain is known to some
 * per cent only, and a loop that pulls in 50 us would leave microseconds unexplained. So a Kalman
 * filter follows the steered clock and the error of that gain. Beside it runs the covariance that
 * the same filter would have on a free clock. Whatever the first filter takes from a pulse beyond
 * what the second would, is put down to the steering.
 *
 * While the steering is steady or exact the two are the same, and the tracker sees every pulse in
 * full. A spoofer can hide no more than GAIN_SIGMAS of the steering's uncertainty here. */
#include <string.h>

#include "tsarm_phase.h"

#define GAIN_SIGMAS 3.0         /* the largest error of the gain that is believed */
#define MOST_GAIN_SIGMA 0.25    /* so that the steering is never believed to do nothing */
#define STEP_SIGMAS 8.0         /* a pulse that is further off is left to the tracker */
#define STRAIGHT_SPAN 1e-6      /* over which a gain holds: about an OCXO's range of tuning */
#define DRAG_S 30.0             /* after a mere step, the tracker coasts for less than this */
#define FREQUENCY_SIGMA_MPS 3e4 /* before the first pulses: 100 ppm */

/* Places in a covariance of bias and drift. */
enum { BIAS_BIAS, BIAS_DRIFT, DRIFT_DRIFT };

tsarm_steering_change_t tsarm_steering_change(const tsarm_steering_t *before,
                                              const tsarm_steering_t *now)
{
    const double largest = tsarm_max(fabs(before->value), fabs(now->value));
    tsarm_steering_change_t change = {now->value - before->value, 0.0, 0.0};
    if (tsarm_positive(largest))
        change.gain_sigma =
            tsarm_min(tsarm_max(before->sigma, now->sigma) / largest, MOST_GAIN_SIGMA);
    change.other_sigma = tsarm_at_least_zero(tsarm_distance(now->sigma, before->sigma) -
                                             change.gain_sigma * fabs(change.size));
    return change;
}

/* A tuning curve is not straight, so what was learnt of the gain fades as the steering moves. */
static void fade(tsarm_steered_t *s, const tsarm_steering_change_t *change)
{
    const double kept = tsarm_positive(s->gain_variance)
                            ? STRAIGHT_SPAN / (STRAIGHT_SPAN + fabs(change->size))
                            : 0.0;
    s->gain_error *= kept;
    s->gain_variance += (1.0 - kept * kept) * (tsarm_square(change->gain_sigma) - s->gain_variance);
    for (int k = 0; k < 2; ++k) s->with_gain[k] *= kept;
    if (tsarm_positive(change->gain_sigma)) s->gain_limit = GAIN_SIGMAS * change->gain_sigma;
}

/* The frequency changes as the caller says, with the gain as it has been learnt. */
static void steer(tsarm_steered_t *s, const tsarm_steering_t *now)
{
    const tsarm_steering_change_t change = tsarm_steering_change(&s->steering, now);
    const double by_mps = change.size * TSARM_LIGHT_MPS;
    fade(s, &change);
    s->x[DRIFT] += by_mps * (1.0 + s->gain_error);
    s->added_mps += by_mps * (1.0 + s->gain_error);
    s->covariance[BIAS_DRIFT] += by_mps * s->with_gain[BIAS];
    s->covariance[DRIFT_DRIFT] += by_mps * (2.0 * s->with_gain[DRIFT] + by_mps * s->gain_variance) +
                                  tsarm_square(change.other_sigma * TSARM_LIGHT_MPS);
    s->with_gain[DRIFT] += by_mps * s->gain_variance;
    s->steering = *now;
}

static void widen(double p[3], const tsarm_config_t *model, double t)
{
    double noise[2];
    tsarm_clock_noise(model, t, noise);
    p[BIAS_BIAS] +=
        noise[BIAS] + t * (2.0 * p[BIAS_DRIFT] + t * (p[DRIFT_DRIFT] + 0.25 * noise[DRIFT]));
    p[BIAS_DRIFT] += t * (p[DRIFT_DRIFT] + 0.5 * noise[DRIFT]);
    p[DRIFT_DRIFT] += noise[DRIFT];
}

static void coast(tsarm_steered_t *s, const tsarm_config_t *model, double dt_s)
{
    s->x[BIAS] += dt_s * s->x[DRIFT];
    s->with_gain[BIAS] += dt_s * s->with_gain[DRIFT];
    widen(s->covariance, model, dt_s);
    widen(s->if_free, model, dt_s);
}

static void start(tsarm_steered_t *s, const tsarm_residual_t *pulse)
{
    const double p[3] = {tsarm_square(pulse->bias_sigma_m), 0.0, tsarm_square(FREQUENCY_SIGMA_MPS)};
    s->x[BIAS] = pulse->bias_m;
    s->with_gain[BIAS] = s->with_gain[DRIFT] = 0.0;
    memcpy(s->covariance, p, sizeof p);
    memcpy(s->if_free, p, sizeof p);
}

/* Takes one measurement into a covariance. Gives the Kalman gains, and returns the innovation's
 * standard deviation. */
static double narrow(double p[3], double variance, double gain[2])
{
    const double total = tsarm_at_least_zero(p[BIAS_BIAS]) + variance;
    gain[BIAS] = p[BIAS_BIAS] / total;
    gain[DRIFT] = p[BIAS_DRIFT] / total;
    p[DRIFT_DRIFT] = tsarm_at_least_zero(p[DRIFT_DRIFT] - gain[DRIFT] * p[BIAS_DRIFT]);
    p[BIAS_BIAS] = gain[BIAS] * variance;
    p[BIAS_DRIFT] = gain[DRIFT] * variance;
    return tsarm_sqrt(total);
}

/* What a pulse shows the steering to have added beyond the prediction. */
typedef struct {
    double to_pulse_m; /* which is taken off before the tracker sees it */
    double to_clock_m; /* which stays */
} added_t;

/* Moves the gain back inside its limit, and the clock with it as far as the two are correlated. */
static void limit_gain(tsarm_steered_t *s, added_t *added)
{
    const double back = tsarm_clip(s->gain_error, s->gain_limit) - s->gain_error;
    if (!tsarm_nonzero(back) || !tsarm_positive(s->gain_variance)) return;
    s->gain_error += back;
    for (int k = 0; k < 2; ++k) s->x[k] += back * s->with_gain[k] / s->gain_variance;
    added->to_clock_m += back * s->with_gain[BIAS] / s->gain_variance;
    s->added_mps += back * s->with_gain[DRIFT] / s->gain_variance;
}

/* The filter follows the pulses as they are shown, so it goes on after a step. A step teaches it
 * nothing of the steering. It only nudges the frequency, in case more of them follow. */
static added_t measure(tsarm_steered_t *s, const tsarm_residual_t *pulse)
{
    const double variance = tsarm_square(pulse->bias_sigma_m);
    const double innovation_m = pulse->bias_m - s->x[BIAS];
    double gain[2], free_gain[2];
    const double sigma_m = narrow(s->covariance, variance, gain);
    const double free_share = tsarm_min(narrow(s->if_free, variance, free_gain) / sigma_m, 1.0);
    const int is_step = fabs(innovation_m) > STEP_SIGMAS * sigma_m;
    const double usual_m = is_step ? 0.0 : innovation_m;
    const double on_gain = s->with_gain[BIAS] / tsarm_square(sigma_m);
    added_t added = {(1.0 - free_share) * usual_m,
                     (gain[BIAS] - free_share * free_gain[BIAS]) * usual_m};

    s->added_mps += (gain[DRIFT] - free_share * free_gain[DRIFT]) * usual_m;
    s->x[BIAS] += gain[BIAS] * usual_m + (innovation_m - usual_m);
    s->x[DRIFT] +=
        is_step ? copysign(free_gain[DRIFT] * sigma_m, innovation_m) : gain[DRIFT] * usual_m;
    s->gain_error += on_gain * usual_m;
    s->gain_variance = tsarm_at_least_zero(s->gain_variance - on_gain * s->with_gain[BIAS]);
    s->with_gain[DRIFT] -= gain[DRIFT] * s->with_gain[BIAS];
    s->with_gain[BIAS] -= gain[BIAS] * s->with_gain[BIAS];
    limit_gain(s, &added);
    return added;
}

/* Turns the free clock's result into the steered clock's. */
static void add_steering(tsarm_t *tracker, double added_m, tsarm_result_t *result)
{
    const tsarm_steered_t *s = &tracker->mode.phase.steered;
    const int64_t added_ns = (int64_t)tsarm_round(tsarm_clip(added_m, MAX_BIAS_M) * NS_PER_M);
    const double variance = s->covariance[BIAS_BIAS] - s->if_free[BIAS_BIAS];
    const double doubt_m = BOUND_SIGMAS * tsarm_sqrt(tsarm_at_least_zero(variance));
    tracker->receiver_steps.offset_m += added_m;
    result->bias_m += added_m;
    result->gps_ns -= added_ns;
    result->utc_ns -= added_ns;
    result->drift_mps += s->added_mps;
    result->bound_m += doubt_m;
    result->worst_case_m += doubt_m;
}

/* Puts a move that nothing has checked into the ledger. */
static void enter(tsarm_t *tracker, double size_m, int32_t cause, tsarm_result_t *result)
{
    const tsarm_entry_t entry = {tracker->robust.timeline.counted_ns, size_m, 0.0, 0.0, 0.0};
    tsarm_ledger_enter(&tracker->robust.ledger, &entry, cause);
    result->worst_case_m += size_m;
}

/* During an alarm a restart must not make the tracker believe the spoofer's frequency. The new
 * count is joined to the old as if the attack had gone on as it was. Returns the step between them.
 */
static double bridge_m(const tsarm_t *tracker, const tsarm_residual_t *pulse, int64_t step_ns)
{
    const tsarm_refit_t *head = &tracker->robust.head;
    const int64_t now_ns =
        tsarm_clip_ns(tracker->robust.timeline.counted_ns + tsarm_clip_ns(step_ns));
    double attack[2];
    tsarm_refit_attack(head, now_ns, attack);
    return pulse->bias_m - tracker->receiver_steps.offset_m - attack[BIAS] -
           tsarm_clock_bias_at(&head->clock, now_ns);
}

tsarm_status_t tsarm_step_steered(tsarm_t *tracker, const tsarm_epoch_t *epoch,
                                  const tsarm_steering_t *steering, tsarm_result_t *result)
{
    const tsarm_robust_t *robust = &tracker->robust;
    const tsarm_residual_t *pulse = epoch->count > 0 ? epoch->residuals : NULL;
    const int restarted = pulse && epoch->clock_event == TSARM_CLOCK_RESTART;
    const int bridged = restarted && robust->disagreement.size > USUAL;
    /* Under a drag the pulses say nothing about the steering. */
    const int dragged = tsarm_seconds(robust->head.clock.time_ns, robust->head.time_ns) > DRAG_S;
    const int64_t step_ns = tracker->count ? tsarm_clip_ns(epoch->time_ns) - tracker->last_ns : 0;
    const double dt_s = tsarm_in_seconds(step_ns);
    tsarm_steered_t next = tracker->mode.phase.steered;
    tsarm_epoch_t free_epoch = *epoch;
    added_t added = {0.0, 0.0};
    tsarm_status_t status;

    steer(&next, steering);
    next.x[BIAS] += epoch->known_step_m;
    free_epoch.known_step_m += next.added_mps * dt_s;
    if (tsarm_tracks_a_phase(tracker)) coast(&next, &robust->model, dt_s);
    if (pulse && (restarted || !tracker->count || !tsarm_tracks_a_phase(tracker)))
        start(&next, pulse);
    else if (pulse && !dragged)
        added = measure(&next, pulse);
    free_epoch.known_step_m += added.to_pulse_m;
    if (bridged) {
        free_epoch.known_step_m = bridge_m(tracker, pulse, step_ns);
        free_epoch.clock_event = TSARM_CLOCK_NONE;
    }
    status = tsarm_step(tracker, &free_epoch, result);
    if (status < TSARM_OK) return status;

    if (pulse && dragged) {
        next.x[BIAS] = pulse->bias_m;
        next.x[DRIFT] = tsarm_refit_shown_mps(&robust->head) + next.added_mps;
    }
    tracker->mode.phase.steered = next;
    add_steering(tracker, added.to_clock_m - added.to_pulse_m, result);
    if (bridged) enter(tracker, HUGE_VAL, TSARM_CAUSE_RESET, result);
    /* So much is put down to the steering only after a gap, and a spoofer may have done it. */
    if (fabs(added.to_pulse_m) > result->bound_m && result->state != TSARM_STATE_WARMUP)
        enter(tracker, fabs(added.to_pulse_m), TSARM_CAUSE_FOLLOWED, result);
    return status;
}
