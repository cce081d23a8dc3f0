/* What the files of the robust profile share. */
#ifndef TSARM_ROBUST_H
#define TSARM_ROBUST_H

#include "tsarm_internal.h"

/* Index of the shown bias among the refit's states; the shown drift follows it. */
#define SHOWN 2
/* Flags of a step. An attack on the drift moves the bias too, so the second includes the first. */
#define ON_BIAS 1U
#define ON_BOTH 3U

/* tsarm_timeline.c. Advance it at every epoch, and then ask for a ruling on any measurement. */
typedef struct {
    enum { TAKE, REFUSE, START_AGAIN } action;
    int64_t own_ns;     /* the receiver's own jump of its tag and its ranges together */
    double unchecked_s; /* how far time may have been moved unseen since the last measurement */
} tsarm_ruling_t;

void tsarm_timeline_advance(tsarm_timeline_t *timeline, const tsarm_epoch_t *epoch);
/* How far the last tag is ahead of the count; 0 within the count's error, or if it may be a gap. */
int64_t tsarm_timeline_jump_ns(const tsarm_timeline_t *timeline);
/* Whether the tags have skipped since the last measurement, with only the cadence to go by. */
int tsarm_timeline_is_unbridged(const tsarm_timeline_t *timeline);
/* The last epoch's place on the timeline. */
int64_t tsarm_timeline_now_ns(const tsarm_timeline_t *timeline);
/* Judges a measurement whose bias has jumped by innovation_m, under an attack's pull_m. */
tsarm_ruling_t tsarm_timeline_rule(tsarm_timeline_t *timeline, const tsarm_epoch_t *epoch,
                                   double innovation_m, double pull_m);
/* Takes the last tag as right, but for the receiver's own jump own_ns. */
void tsarm_timeline_accept(tsarm_timeline_t *timeline, int64_t own_ns);

/* tsarm_screen.c: returns the satellites used, 0 if the epoch is no measurement. */
int32_t tsarm_screen(tsarm_screen_t *screen, const tsarm_epoch_t *epoch, tsarm_fused_t *fused);

/* tsarm_jitter.c: the first adds the jitter so far to the drift's variance, and the second counts
 * that epoch or forgets it. */
void tsarm_jitter_weigh(tsarm_jitter_t *jitter, const tsarm_config_t *config, tsarm_slot_t *slot);
void tsarm_jitter_learn(tsarm_jitter_t *jitter, int trusted);

/* tsarm_divergence.c */
double tsarm_divergence_error_mps(const tsarm_divergence_t *divergence);
void tsarm_divergence_learn(tsarm_divergence_t *divergence, const tsarm_fused_t *fused,
                            const double variance[2], double dt_s, double clock_variance,
                            int trusted);

/* tsarm_refit.c */
void tsarm_refit_start(tsarm_refit_t *refit, const tsarm_slot_t *slot);
/* A crystal that was switched off has come back at another frequency, nobody knows when. */
void tsarm_refit_allow_for_restart(tsarm_refit_t *refit, int64_t time_ns);
unsigned tsarm_refit_gate(const tsarm_refit_t *refit, const tsarm_config_t *config,
                          const tsarm_slot_t *slot);
void tsarm_refit_advance(tsarm_refit_t *refit, const tsarm_config_t *config,
                         const tsarm_slot_t *slot, unsigned flags);
void tsarm_refit_result(const tsarm_refit_t *refit, const tsarm_config_t *config, int64_t time_ns,
                        tsarm_result_t *result);

/* tsarm_locate.c: revises the slots' found flags. Returns the solver's iterations: 0 if the window
 * was clean, -1 if it did not converge. */
int32_t tsarm_locate(tsarm_t *tracker);

#endif
