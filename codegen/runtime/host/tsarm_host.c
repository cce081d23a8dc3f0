#define _POSIX_C_SOURCE 200809L
#include "tsarm_host.h"

#include <time.h>

#include "../src/tsarm_phase.h"

static int64_t now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}

int32_t tsarm_host_revision(void) { return TSARM_REVISION; }

int64_t tsarm_host_size(void) { return (int64_t)sizeof(tsarm_t); }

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

tsarm_status_t tsarm_host_step_steered_with(tsarm_t *tracker, const tsarm_epoch_t *epoch,
                                            tsarm_own_witness_t *witnesses, int32_t count,
                                            tsarm_result_t *result, double steering_error)
{
    tsarm_status_t status = tsarm_own_witnesses_hear(tracker, epoch, witnesses, count);
    if (status != TSARM_OK) return status;
    status = tsarm_host_step_steered(tracker, epoch, steering_error, result);
    tsarm_own_witnesses_cover(tracker, witnesses, count, result);
    return status;
}

/* `steering_error` is null for a receiver's epochs. */
static tsarm_status_t process(tsarm_t *tracker, const tsarm_host_epoch_t *epochs, int64_t count,
                              const tsarm_residual_t *residuals, tsarm_result_t *results,
                              int64_t *taken, int64_t *written, double *seconds,
                              const double *steering_error)
{
    *written = 0;
    for (*taken = 0; *taken < count; ++*taken) {
        const tsarm_host_epoch_t *from = &epochs[*taken];
        const tsarm_epoch_t epoch = {from->time_ns,       residuals,
                                     from->count,         from->leap_s,
                                     from->clock_event,   from->known_step_m,
                                     from->elapsed_ns,    from->elapsed_error_s,
                                     from->systems,       from->signal_test_ratio,
                                     from->reference_ns,  from->reference_error_s,
                                     from->declares_steps};
        const int64_t start_ns = seconds ? now_ns() : 0;
        const tsarm_status_t status =
            steering_error
                ? tsarm_host_step_steered(tracker, &epoch, *steering_error, &results[*written])
                : tsarm_step(tracker, &epoch, &results[*written]);
        if (seconds) seconds[*taken] = tsarm_seconds(start_ns, now_ns());
        if (status < 0) return status;
        residuals += from->count;
        *written += !results[*written].provisional;
        while (tsarm_settled(tracker, &results[*written])) ++*written;
    }
    return TSARM_OK;
}

tsarm_status_t tsarm_host_process(tsarm_t *tracker, const tsarm_host_epoch_t *epochs, int64_t count,
                                  const tsarm_residual_t *residuals, tsarm_result_t *results,
                                  int64_t *taken, int64_t *written, double *seconds)
{
    return process(tracker, epochs, count, residuals, results, taken, written, seconds, NULL);
}

tsarm_status_t tsarm_host_process_phase(tsarm_t *tracker, const tsarm_host_epoch_t *epochs,
                                        int64_t count, const tsarm_residual_t *residuals,
                                        tsarm_result_t *results, int64_t *taken, int64_t *written,
                                        double *seconds, double steering_error)
{
    return process(tracker, epochs, count, residuals, results, taken, written, seconds,
                   &steering_error);
}

void tsarm_host_never_solve(tsarm_t *tracker) { tracker->config.max_iterations = NO_SOLVE; }

static void load(tsarm_t *tracker, const tsarm_host_window_t *w)
{
    double value[TSARM_MAX_SATELLITES] = {0.0}, precision[TSARM_MAX_SATELLITES] = {0.0};
    tracker->count = w->epochs;
    for (int k = 0; k < 2; ++k) {
        tracker->qp.lambda[k] = w->lam[k];
        tracker->qp.mu[k] = w->mu[k];
        for (int32_t l = 0; l < w->epochs; ++l) {
            for (int32_t n = 0; n < w->satellites; ++n) {
                const int32_t at = (l * w->satellites + n) * 2 + k;
                value[n] = w->z[at];
                precision[n] = w->weight[at] * w->weight[at];
            }
            tsarm_mean(value, precision, w->satellites, k, &tracker->slot[l].fused);
        }
        /* The base starts from the first value measured. */
        for (int32_t l = 0; l < w->epochs; ++l) {
            tracker->slot[0].fused.z[k] = tracker->slot[l].fused.z[k];
            if (tracker->slot[l].fused.precision[k] > 0.0) break;
        }
    }
    for (int32_t l = 0; l + 1 < w->epochs; ++l) {
        tsarm_transition_t *step = &tracker->qp.step[l];
        step->dt_s = w->dt_s[l];
        step->skew_s = w->skew_s[l];
        step->variance[BIAS] = w->variance[2 * l];
        step->variance[DRIFT] = w->variance[2 * l + 1];
    }
    tsarm_set_base(tracker);
}

int32_t tsarm_host_solve(tsarm_t *tracker, const tsarm_host_window_t *window, double *x, double *s,
                         double *seconds)
{
    const tsarm_qp_t *qp = &tracker->qp;
    int64_t start_ns;
    int converged;
    load(tracker, window);
    start_ns = now_ns();
    converged = tsarm_solve(tracker);
    *seconds = tsarm_seconds(start_ns, now_ns());
    for (int32_t l = 0; l < window->epochs; ++l) {
        for (int k = 0; k < 2; ++k) {
            x[2 * l + k] = tracker->slot[l].fused.z[k] + qp->x[l][k];
            if (l + 1 < window->epochs) s[2 * l + k] = qp->step[l].base[k] + qp->s[l][k];
        }
    }
    return converged ? qp->iterations : -1;
}

int32_t tsarm_host_is_clean(tsarm_t *tracker, const tsarm_host_window_t *window)
{
    load(tracker, window);
    return tsarm_is_clean(tracker);
}

static tsarm_status_t init(tsarm_t *tracker, const tsarm_config_t *config)
{
    return tsarm_init(tracker, config);
}

/* Bindings find functions by their plain names, and take the tracker's size from tsarm_host_size.
 */
#undef tsarm_init
tsarm_status_t tsarm_init(tsarm_t *tracker, const tsarm_config_t *config);
tsarm_status_t tsarm_init(tsarm_t *tracker, const tsarm_config_t *config)
{
    return init(tracker, config);
}
