/* What the runtime's files share. */
#ifndef TSARM_INTERNAL_H
#define TSARM_INTERNAL_H

#include <float.h>
#include <math.h>
#include <stddef.h>

/* A float has seven digits, and the clock's bias alone can need twelve. */
#if DBL_MANT_DIG < 53
#error "tsarm needs a 64-bit double: build it without -fshort-double, or with -mdouble=64 on AVR"
#endif
/* No macro announces this flag, so the compiler's message is the name of an impossible array. */
typedef char tsarm_needs_double_constants_so_build_it_without_fsingle_precision_constant
    [sizeof 1.0 == sizeof(double) ? 1 : -1];

#include "tsarm.h"
#include "tsarm_small.h"
#include "tsarm_solver_tuning.h"
#include "tsarm_tuning.h"

#if defined(__FAST_MATH__) || defined(_M_FP_FAST) ||                                               \
    (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "tsarm needs NaN and infinity: build it without -ffast-math, -ffinite-math-only and -Ofast"
#endif

#define READY 0x5453524dU /* a tracker's magic, once tsarm_init has succeeded */
#define MS_M (TSARM_LIGHT_MPS / 1000.0)
#define HOUR_S 3600.0
#define DAY_S 86400.0
#define LENGTH(array) (sizeof(array) / sizeof *(array))
#define IN_RANGE(value, range) tsarm_within(value, (range)[0], (range)[1])

enum { BIAS = 0, DRIFT = 1 };

/* With a NaN, each gives b. */
static inline float larger(float a, float b) { return a > b ? a : b; }
static inline float smaller(float a, float b) { return a < b ? a : b; }

/* tsarm.c: makes a result say "holdover, nothing known". */
void tsarm_clear_result(tsarm_result_t *result);
/* Whether tsarm_step would take the epoch. */
tsarm_status_t tsarm_check_epoch(const tsarm_t *tracker, const tsarm_epoch_t *epoch);

/* tsarm_residual.c */
int tsarm_within(double value, double low, double high); /* false for NaN */
tsarm_status_t tsarm_check_residual(const tsarm_residual_t *residual);

/* tsarm_fuse.c: the weighted mean of component k of `count` values; zero precision skips one. */
void tsarm_mean(const double *value, const double *precision, int32_t count, int k,
                tsarm_fused_t *fused);
/* Component k of one system's residuals; the others get no precision. Returns how many it has. */
int32_t tsarm_gather(const tsarm_epoch_t *epoch, int system, int k, double *value,
                     double *precision);
/* UNKNOWN_VARIANCE where nothing was measured. */
void tsarm_variances(const tsarm_fused_t *fused, double variance[2]);
/* GPS alone. Returns the number of its satellites. */
int32_t tsarm_fuse(const tsarm_epoch_t *epoch, tsarm_fused_t *fused);

/* tsarm_window.c */
int64_t tsarm_clip_ns(int64_t ns); /* to within MAX_TIME_NS of zero */
TSARM_COMPACT void tsarm_clock_noise(const tsarm_config_t *config, double dt_s, double variance[2]);
void tsarm_drop_oldest(tsarm_t *tracker, int32_t count);
void tsarm_set_base(tsarm_t *tracker);
/* Puts the receiver's own jumps back, and fills in the times. jump_ns is an attack's jump of the
 * tags. */
TSARM_COMPACT void tsarm_stamp(tsarm_result_t *result, int64_t time_ns, int32_t leap_s,
                               double offset_m, int64_t jump_ns);

/* tsarm_receiver_steps.c. A `setting` is a tsarm_receiver_steps_t. */
typedef struct {
    double size_m;
    double unchecked_m; /* the same, if it is believed and a spoofer could have made it */
    int32_t cause;      /* to report; a step that was due at this very epoch has none */
} tsarm_own_step_t;

/* Takes what any epoch declares. */
void tsarm_receiver_steps_note(tsarm_steps_t *steps, const tsarm_epoch_t *epoch);
/* The measured bias less its prediction from the measurement before. */
TSARM_COMPACT double tsarm_receiver_steps_innovation_m(const tsarm_steps_t *steps, int64_t time_ns,
                                                       const tsarm_fused_t *fused);
/* Updates the offset by at most most_m, and takes it out of the measurement. Returns the step. */
tsarm_own_step_t tsarm_receiver_steps_follow(tsarm_steps_t *steps, int32_t setting, int64_t time_ns,
                                             tsarm_fused_t *fused, double most_m, int alarm);
/* What the steps add to the bound. */
TSARM_COMPACT double tsarm_receiver_steps_error_m(const tsarm_steps_t *steps, double range_error_m,
                                                  double attack_m);
/* What forged steps could gain in a span. */
double tsarm_receiver_steps_unseen_gain_m(const tsarm_steps_t *steps, int32_t setting,
                                          double span_s);

static inline int tsarm_tracks_a_phase(const tsarm_t *tracker)
{
    return tsarm_positive(tracker->mode.phase.steered.if_free[0]);
}

static inline int tsarm_wants_only_flags(const tsarm_qp_t *qp)
{
    return tsarm_positive(qp->threshold[BIAS]);
}

/* The back end. Reads the slots' precisions and tracker->qp, fills its x, s and iterations, and
 * returns 1 if the solve converged. */
int tsarm_solve(tsarm_t *tracker);

/* A max_iterations that tsarm_init refuses, and that only tsarm_host_never_solve sets. */
#define NO_SOLVE (-1)

/* tsarm_clean.c: whether s = 0 solves tracker->qp. */
int tsarm_is_clean(tsarm_t *tracker);

/* The profiles. Each is given a result that says "holdover, nothing known". */
void tsarm_robust_init(tsarm_t *tracker);
void tsarm_robust_update_model(tsarm_t *tracker); /* from the config and what has been learnt */
tsarm_status_t tsarm_robust_step(tsarm_t *tracker, const tsarm_epoch_t *epoch,
                                 tsarm_result_t *result);
int64_t tsarm_robust_jump_ns(const tsarm_t *tracker); /* of the last tag; 0 in the paper profile */
tsarm_status_t tsarm_paper_step(tsarm_t *tracker, const tsarm_epoch_t *epoch,
                                tsarm_result_t *result);
tsarm_status_t tsarm_paper_finish(tsarm_t *tracker);
int32_t tsarm_paper_settled(tsarm_t *tracker, tsarm_result_t *result);

#endif
