/* Entry points for the Python bindings. Your firmware does not need this folder. */
#ifndef TSARM_HOST_H
#define TSARM_HOST_H

#include "tsarm.h"

/* BEGIN INTERFACE */

/* An epoch whose residuals follow those of the epoch before in one long array. */
typedef struct {
    int64_t time_ns;
    int32_t count;
    int32_t leap_s;
    int32_t clock_event;
    double known_step_m;
    int64_t elapsed_ns;
    double elapsed_error_s;
    const uint8_t *systems;
    double signal_test_ratio;
    int64_t reference_ns;
    double reference_error_s;
    int32_t declares_steps;
} tsarm_host_epoch_t;

/* The arrays of a tsarm.model.window.Window, in row-major order. */
typedef struct {
    int32_t epochs;
    int32_t satellites;
    const double *z;
    const double *weight;
    const double *dt_s;
    const double *skew_s;
    const double *variance;
    const double *lam;
    const double *mu;
} tsarm_host_window_t;

/* Of the structs and the snapshot. The first release had revision 1, and lacks this function. */
int32_t tsarm_host_revision(void);

int64_t tsarm_host_size(void);

/* Steps through the epochs, appending final results; `results` needs room for count plus one
 * window. Stops at the first epoch refused and returns its status. `seconds`, unless null, gets
 * the time that each step took. */
tsarm_status_t tsarm_host_process(tsarm_t *tracker, const tsarm_host_epoch_t *epochs, int64_t count,
                                  const tsarm_residual_t *residuals, tsarm_result_t *results,
                                  int64_t *taken, int64_t *written, double *seconds);

/* The same for the judged pulses of a local clock. Each known_step_m is what the steering has added
 * since the epoch before, and `steering_error` the share of that which may be wrong. */
tsarm_status_t tsarm_host_process_phase(tsarm_t *tracker, const tsarm_host_epoch_t *epochs,
                                        int64_t count, const tsarm_residual_t *residuals,
                                        tsarm_result_t *results, int64_t *taken, int64_t *written,
                                        double *seconds, double steering_error);
tsarm_status_t tsarm_host_step_steered(tsarm_t *tracker, const tsarm_epoch_t *epoch,
                                       double steering_error, tsarm_result_t *result);
tsarm_status_t tsarm_host_step_steered_with(tsarm_t *tracker, const tsarm_epoch_t *epoch,
                                            tsarm_own_witness_t *witnesses, int32_t count,
                                            tsarm_result_t *result, double steering_error);

/* tsarm_pulses_judge, and the size of its state. */
int32_t tsarm_host_judge_pulse(void *pulses, tsarm_phase_t *sample);
int64_t tsarm_host_pulses_size(void);

/* Makes the robust profile take s = 0 for every window, to measure what the QP adds. */
void tsarm_host_never_solve(tsarm_t *tracker);

/* Solves one window, using the tracker as scratch. Returns iterations, or -1 if not converged. */
int32_t tsarm_host_solve(tsarm_t *tracker, const tsarm_host_window_t *window, double *x, double *s,
                         double *seconds);

/* Whether s = 0 solves the window, by the test that stands in front of the solver. */
int32_t tsarm_host_is_clean(tsarm_t *tracker, const tsarm_host_window_t *window);

/* Saves the robust profile's state as numbers, or loads it into a tracker fresh from tsarm_init.
 * `loading` is 0 to save, 1 to load, and 2 to load the state of a tracker of a phase.
 * Returns how many numbers that takes, or -1 if `size` is too few or they are no state. */
int64_t tsarm_host_snapshot(tsarm_t *tracker, double *numbers, int64_t size, int32_t loading);

/* END INTERFACE */

#endif
