/* The public entry points: they check what comes from outside and hand it to a profile. */
#include <string.h>

#define TSARM_SMALL_HERE
#include "tsarm_internal.h"

tsarm_config_t tsarm_default_config(void)
{
    static const tsarm_config_t config = {
        .profile = TSARM_PROFILE_ROBUST,
        .window = TSARM_MAX_WINDOW,
        .lag = TSARM_MAX_WINDOW > PAPER_LAG ? PAPER_LAG : 1,
        .h0 = TSARM_DEFAULT_H0,
        .h_minus2 = TSARM_DEFAULT_H_MINUS2,
        .max_drift_rate_mps2 = TSARM_DEFAULT_MAX_DRIFT_RATE_MPS2,
        .paper_lambda = PAPER_LAMBDA,
        .max_jump_mps = TSARM_DEFAULT_MAX_JUMP_MPS,
        .learn = TSARM_DEFAULT_LEARN,
        .envelope_m = {TSARM_DEFAULT_ENVELOPE_M},
        .range_mps = TSARM_DEFAULT_RANGE_MPS,
        .hold_s = TSARM_DEFAULT_HOLD_S,
        .longest_attack_s = TSARM_DEFAULT_LONGEST_ATTACK_S,
    };
    return config;
}

static int is_wait(double wait_s) { return !tsarm_nonzero(wait_s) || wait_s >= LEAST_WAIT_S; }

static int valid_config(const tsarm_config_t *c)
{
    const int paper = c->profile == TSARM_PROFILE_PAPER && c->lag >= 1 && c->lag < c->window &&
                      IN_RANGE(c->paper_lambda, PAPER_LAMBDA_RANGE);
    for (int k = 0; k < TSARM_HORIZONS; ++k)
        if (!tsarm_within(c->envelope_m[k], 0.0, MAX_ENVELOPE_M)) return 0;
    return (paper || c->profile == TSARM_PROFILE_ROBUST) && c->window >= MIN_WINDOW &&
           c->window <= TSARM_MAX_WINDOW && c->max_iterations >= 0 && IN_RANGE(c->h0, H0_RANGE) &&
           IN_RANGE(c->h_minus2, H_MINUS2_RANGE) &&
           IN_RANGE(c->max_drift_rate_mps2, DRIFT_RATE_RANGE_MPS2) &&
           IN_RANGE(c->max_jump_mps, JUMP_RANGE_MPS) &&
           tsarm_within(c->range_mps, 0.0, MAX_RANGE_MPS) && is_wait(c->hold_s) &&
           is_wait(c->longest_attack_s) && c->receiver_steps >= TSARM_STEPS_AUTO &&
           c->receiver_steps <= TSARM_STEPS_ANY;
}

tsarm_status_t tsarm_init(tsarm_t *tracker, const tsarm_config_t *config)
{
    tsarm_config_t kept;
    if (tracker == NULL || config == NULL) return TSARM_ERROR_NULL;
    if (!valid_config(config)) return TSARM_ERROR_CONFIG;
    kept = *config;
    memset(tracker, 0, sizeof *tracker);
    tracker->config = kept;
    tracker->last_ns = INT64_MIN;
    tsarm_robust_init(tracker);
    tracker->magic = READY;
    return TSARM_OK;
}

static TSARM_COMPACT int is_time(int64_t ns) { return ns == tsarm_clip_ns(ns); }

tsarm_status_t tsarm_check_epoch(const tsarm_t *tracker, const tsarm_epoch_t *epoch)
{
    if (epoch->count < 0 || epoch->count > TSARM_MAX_SATELLITES) return TSARM_ERROR_SATELLITES;
    if (epoch->count > 0 && epoch->residuals == NULL) return TSARM_ERROR_NULL;
    if (!is_time(epoch->time_ns) || epoch->leap_s < -MAX_LEAP_S || epoch->leap_s > MAX_LEAP_S ||
        epoch->clock_event < TSARM_CLOCK_NONE || epoch->clock_event > TSARM_CLOCK_RESTART ||
        !tsarm_within(epoch->signal_test_ratio, 0.0, MAX_TEST_RATIO) ||
        !tsarm_within(epoch->known_step_m, -MAX_BIAS_M, MAX_BIAS_M))
        return TSARM_ERROR_VALUE;
    if (!is_time(epoch->elapsed_ns) || !is_time(epoch->reference_ns) ||
        !tsarm_within(epoch->reference_error_s, 0.0, MAX_COUNT_ERROR_S) ||
        !(tsarm_within(epoch->elapsed_error_s, 0.0, MAX_COUNT_ERROR_S) ||
          epoch->elapsed_error_s == HUGE_VAL))
        return TSARM_ERROR_VALUE;
    if (epoch->time_ns <= tracker->last_ns && !(tsarm_positive(epoch->elapsed_error_s) &&
                                                tracker->config.profile == TSARM_PROFILE_ROBUST))
        return TSARM_ERROR_TIME;
    for (int32_t n = 0; n < epoch->count; ++n) {
        const tsarm_status_t status = tsarm_check_residual(&epoch->residuals[n]);
        if (status != TSARM_OK) return status;
        if (epoch->systems && epoch->systems[n] >= TSARM_SYSTEMS) return TSARM_ERROR_VALUE;
    }
    return TSARM_OK;
}

tsarm_status_t tsarm_step(tsarm_t *tracker, const tsarm_epoch_t *epoch, tsarm_result_t *result)
{
    tsarm_status_t status;
    if (tracker == NULL || epoch == NULL || result == NULL) return TSARM_ERROR_NULL;
    if (tracker->magic != READY) return TSARM_ERROR_CONFIG;
    status = tsarm_check_epoch(tracker, epoch);
    if (status != TSARM_OK) return status;

    tsarm_clear_result(result);
    status = tracker->config.profile == TSARM_PROFILE_PAPER
                 ? tsarm_paper_step(tracker, epoch, result)
                 : tsarm_robust_step(tracker, epoch, result);
    tsarm_stamp(result, epoch->time_ns, epoch->leap_s, tracker->receiver_steps.offset_m,
                tsarm_robust_jump_ns(tracker));
    tracker->last_ns = epoch->time_ns;
    return status;
}

int32_t tsarm_settled(tsarm_t *tracker, tsarm_result_t *result)
{
    if (tracker == NULL || result == NULL || tracker->magic != READY) return 0;
    return tracker->config.profile == TSARM_PROFILE_PAPER && tsarm_paper_settled(tracker, result);
}

tsarm_status_t tsarm_finish(tsarm_t *tracker)
{
    if (tracker == NULL) return TSARM_ERROR_NULL;
    if (tracker->magic != READY) return TSARM_ERROR_CONFIG;
    return tracker->config.profile == TSARM_PROFILE_PAPER ? tsarm_paper_finish(tracker) : TSARM_OK;
}

const char *tsarm_status_text(tsarm_status_t status)
{
    switch (status) {
    case TSARM_OK: return "no error";
    case TSARM_NOT_CONVERGED: return "the solve did not converge";
    case TSARM_ERROR_NULL: return "a pointer is null";
    case TSARM_ERROR_CONFIG: return "a setting is out of range, or the tracker is not initialised";
    case TSARM_ERROR_VALUE: return "a value is NaN, infinite or out of range";
    case TSARM_ERROR_SIGMA: return "a sigma is not a positive number from 1e-6 to 1e9";
    case TSARM_ERROR_SATELLITES: return "there are more satellites than the library was built for";
    case TSARM_ERROR_TIME: return "time runs backwards or stands still";
    case TSARM_ERROR_DAMAGED: return "the bytes are not a saved tracker, or are damaged or cut";
    case TSARM_ERROR_VERSION: return "the tracker was saved by a later version of tsarm";
    case TSARM_ERROR_FOREIGN:
        return "it was saved with another window, oscillator or receiver_steps";
    default: return "unknown status";
    }
}

void tsarm_clear_result(tsarm_result_t *result)
{
    memset(result, 0, sizeof *result);
    result->state = TSARM_STATE_HOLDOVER;
    result->measured_bias_m = (double)NAN;
    result->gps_bias_m = result->galileo_bias_m = result->beidou_bias_m = HUGE_VAL;
    result->bound_m = result->worst_case_m = HUGE_VAL;
    result->cause = TSARM_CAUSE_NO_SIGNAL;
}
