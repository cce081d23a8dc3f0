/* The stages of tsarm_step_phase, one by one. A reader of files runs the first by itself, since it
 * can wait for the next line and so need not lose the first sample of a step. */
#include "../src/tsarm_phase.h"
#include "tsarm_host.h"

typedef struct {
    tsarm_pulses_t pulses;
    tsarm_steering_t steering;
} reader_t;

int64_t tsarm_host_pulses_size(void) { return (int64_t)sizeof(reader_t); }

int32_t tsarm_host_judge_pulse(void *pulses, tsarm_phase_t *sample)
{
    reader_t *reader = pulses;
    const int32_t verdict = tsarm_pulses_judge(&reader->pulses, &reader->steering, sample);
    reader->steering.value = sample->steering;
    reader->steering.sigma = sample->steering_sigma;
    return verdict;
}

tsarm_status_t tsarm_host_step_steered(tsarm_t *tracker, const tsarm_epoch_t *epoch,
                                       double steering_error, tsarm_result_t *result)
{
    tsarm_epoch_t free_epoch = *epoch;
    tsarm_steering_t steering = {0.0, 0.0};
    if (tracker->count > 0 && tsarm_clip_ns(epoch->time_ns) > tracker->last_ns) {
        const double dt_s = tsarm_seconds(tracker->last_ns, tsarm_clip_ns(epoch->time_ns));
        const double value = epoch->known_step_m / TSARM_LIGHT_MPS / dt_s;
        if (fabs(value) <= MAX_STEERING) {
            steering.value = value, steering.sigma = steering_error * fabs(value);
            free_epoch.known_step_m = 0.0;
        }
    }
    return tsarm_step_steered(tracker, &free_epoch, &steering, result);
}
