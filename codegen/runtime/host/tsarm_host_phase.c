/* The first stage of tsarm_step_phase. A reader of files runs it by itself, since it can
 * wait for the next line and so need not lose the first sample of a step. */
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
