/* What stands between a pulse's phase and the tracker. */
#ifndef TSARM_PHASE_H
#define TSARM_PHASE_H

#include "tsarm_robust.h"

#define MAX_STEERING 1e-3 /* ten times what any crystal can be pulled */

/* tsarm_pulses.c */
enum {
    PULSE_FITS,  /* it is on its course, so any pulse that waited was a glitch */
    PULSE_WAITS, /* it is off its course, and only the next one can tell why */
    PULSE_MOVED, /* it is off, and so was the one before: both are real */
    PULSE_MISSING
};
/* Unwraps the sample's phase, and gives it a sigma if it has none. `pulses` starts as zeros, and
 * `before` is the steering of the last sample. */
int32_t tsarm_pulses_judge(tsarm_pulses_t *pulses, const tsarm_steering_t *before,
                           tsarm_phase_t *sample);

/* tsarm_steering.c. All three are fractional frequencies. */
typedef struct {
    double size;        /* the new steering less the old */
    double gain_sigma;  /* the share of that which may be wrong, the same way for every change */
    double other_sigma; /* what else the caller has become unsure of */
} tsarm_steering_change_t;

tsarm_steering_change_t tsarm_steering_change(const tsarm_steering_t *before,
                                              const tsarm_steering_t *now);

/* tsarm_step for an epoch whose one residual is a judged phase, of a clock that is steered. */
tsarm_status_t tsarm_step_steered(tsarm_t *tracker, const tsarm_epoch_t *epoch,
                                  const tsarm_steering_t *steering, tsarm_result_t *result);

#endif
