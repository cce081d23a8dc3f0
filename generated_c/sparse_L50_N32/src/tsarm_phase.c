/* tsarm_step_phase: it checks a sample, and takes it through the stages of tsarm_phase.h. */
#include "tsarm_phase.h"

#include <string.h>

#define MAX_PHASE_S 1e4
#define LEAST_WRAP_S 1e-9
#define RESTART_NS 1000000000 /* taken to have passed, if a new count does not say */

static tsarm_status_t check(const tsarm_phase_t *s)
{
    const double sigma_m = s->sigma_s * TSARM_LIGHT_MPS;
    if (s->time_ns != tsarm_clip_ns(s->time_ns) ||
        !tsarm_within(s->known_step_s, -MAX_PHASE_S, MAX_PHASE_S) ||
        !tsarm_within(s->steering, -MAX_STEERING, MAX_STEERING) ||
        !tsarm_within(s->steering_sigma, 0.0, MAX_STEERING) ||
        (tsarm_nonzero(s->wrap_s) && !tsarm_within(s->wrap_s, LEAST_WRAP_S, MAX_PHASE_S)))
        return TSARM_ERROR_VALUE;
    if (s->missing) return TSARM_OK;
    if (!tsarm_within(s->phase_s, -MAX_PHASE_S, MAX_PHASE_S)) return TSARM_ERROR_VALUE;
    return !tsarm_nonzero(sigma_m) || IN_RANGE(sigma_m, SIGMA_RANGE) ? TSARM_OK : TSARM_ERROR_SIGMA;
}

/* Renumbers the last sample, and leaves its place on the tracker's timeline as it is. */
static void renumber(tsarm_t *tracker, int64_t by_ns)
{
    tracker->last_ns += by_ns;
    tracker->robust.timeline.tag_ns += by_ns;
    tracker->robust.timeline.relabelled_ns += by_ns;
}

tsarm_status_t tsarm_step_phase(tsarm_t *tracker, const tsarm_phase_t *sample,
                                tsarm_result_t *result)
{
    tsarm_pulses_t pulses;
    tsarm_phase_t judged;
    tsarm_residual_t residual = {0.0, 0.0, 0.0, 0.0, 0};
    tsarm_epoch_t epoch;
    tsarm_steering_t steering;
    tsarm_status_t status;
    int64_t back_ns = 0;
    int32_t verdict;

    if (tracker == NULL || sample == NULL || result == NULL) return TSARM_ERROR_NULL;
    if (tracker->magic != READY || tracker->config.profile != TSARM_PROFILE_ROBUST ||
        (tracker->count && !tsarm_tracks_a_phase(tracker)))
        return TSARM_ERROR_CONFIG;
    status = check(sample);
    if (status != TSARM_OK) return status;
    if (sample->time_ns <= tracker->last_ns) {
        if (!sample->restarted) return TSARM_ERROR_TIME;
        back_ns = tracker->last_ns - sample->time_ns + RESTART_NS;
    } else if (tracker->robust.timeline.started &&
               sample->time_ns - tracker->last_ns >
                   MAX_TIME_NS - tracker->robust.timeline.counted_ns) {
        return TSARM_ERROR_TIME;
    }

    pulses = tracker->mode.phase.pulses;
    pulses.time_ns -= back_ns;
    judged = *sample;
    verdict = tsarm_pulses_judge(&pulses, &tracker->mode.phase.steered.steering, &judged);
    residual.bias_m = judged.phase_s * TSARM_LIGHT_MPS;
    residual.bias_sigma_m = judged.sigma_s * TSARM_LIGHT_MPS;
    memset(&epoch, 0, sizeof epoch);
    epoch.time_ns = sample->time_ns;
    epoch.leap_s = sample->leap_s;
    epoch.residuals = &residual;
    epoch.count = verdict == PULSE_FITS || verdict == PULSE_MOVED;
    epoch.clock_event = epoch.count && judged.restarted ? TSARM_CLOCK_RESTART : TSARM_CLOCK_NONE;
    epoch.known_step_m = sample->known_step_s * TSARM_LIGHT_MPS;
    epoch.signal_test_ratio = sample->signal_test_ratio;
    epoch.declares_steps = 1;
    steering.value = sample->steering;
    steering.sigma = sample->steering_sigma;

    renumber(tracker, -back_ns);
    status = tsarm_step_steered(tracker, &epoch, &steering, result);
    if (status < TSARM_OK)
        renumber(tracker, back_ns);
    else
        tracker->mode.phase.pulses = pulses;
    return status;
}
