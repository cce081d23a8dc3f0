/* What the files of the robust profile share. */
#ifndef TSARM_ROBUST_H
#define TSARM_ROBUST_H

#include "tsarm_internal.h"

/* Index of the shown bias among the refit's states; the shown drift follows it. */
#define SHOWN 2
/* Flags of a step. An attack on the drift moves the bias too, so the second includes the first. */
#define ON_BIAS 1U
#define ON_BOTH 3U
/* The gate adds this for a jump of the bias that no wander of a clock explains. */
#define STEPPED 4U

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

/* tsarm_record.c */
int tsarm_learns(const tsarm_config_t *config);
/* Learns from a window's oldest slot, unless any slot of it is flagged. */
void tsarm_record_learn(tsarm_record_t *record, const tsarm_slot_t *slot, int32_t count);
/* Takes a pull that has proved to be the clock's own into the record. */
void tsarm_record_admit(tsarm_record_t *record, double change_mps, double rise_s,
                        double interval_s);
/* The RMS change of the drift over 2^span epochs, which last span_s. */
double tsarm_record_usual_mps(const tsarm_record_t *record, int span, double span_s);
/* Puts the learnt oscillator into `model`. */
void tsarm_record_describe(const tsarm_record_t *record, tsarm_config_t *model);

/* tsarm_doubt.c: weighs the newest slot's attack estimate. Returns 1 if it was the clock's own. */
int tsarm_doubt_weigh(tsarm_t *tracker, const tsarm_result_t *result);

/* tsarm_ranges.c */
typedef struct {
    int comparable;                    /* no step, drag or jump of the receiver's own lies in it */
    double clock_variance;             /* that the clock's noise adds to the bias in it */
    double attack_m, attack_drift_mps; /* the estimate after it */
} tsarm_step_facts_t;

void tsarm_ranges_start(tsarm_ranges_t *ranges);
int tsarm_ranges_pulled(const tsarm_ranges_t *ranges);
/* Takes the step from the slot before into `slot`. Returns the side that has just alarmed, if any.
 */
const tsarm_side_t *tsarm_ranges_take(tsarm_ranges_t *ranges, const tsarm_slot_t *slot,
                                      const tsarm_step_facts_t *facts);

/* tsarm_screen.c: returns the satellites used, 0 if the epoch is no measurement. */
int32_t tsarm_screen(tsarm_screen_t *screen, const tsarm_epoch_t *epoch, int system,
                     tsarm_fused_t *fused);

/* tsarm_doubt.c */
double tsarm_median_of_three(double a, double b, double c);

/* tsarm_systems.c */
typedef struct {
    int32_t satellites; /* that stand behind the measurement */
    int32_t cause;      /* of the alarm that this witness raises, if it does */
    int agreed;         /* the systems are together */
    int misled;         /* the tracker has followed a system that is now suspect */
    double other_m;     /* how far from the measurement a system is that may be the right one */
    double pull[2];     /* how far from it the system is that raises the alarm */
} tsarm_hearing_t;

/* Fuses each system apart, and gives one measurement from those that can be trusted. It fills in
 * the result's fields for the systems. */
tsarm_hearing_t tsarm_systems_hear(tsarm_t *tracker, const tsarm_epoch_t *epoch,
                                   tsarm_fused_t *fused, tsarm_result_t *result);
/* Notes the tracker's course, after an epoch in which the systems agreed. */
void tsarm_systems_mark(tsarm_t *tracker, const tsarm_result_t *result);

/* tsarm_jitter.c: the first adds the jitter so far to the drift's variance, and the second counts
 * that epoch or forgets it. */
void tsarm_jitter_weigh(tsarm_jitter_t *jitter, const tsarm_config_t *config, tsarm_slot_t *slot);
void tsarm_jitter_learn(tsarm_jitter_t *jitter, int trusted);

/* tsarm_divergence.c */
double tsarm_divergence_error_mps(const tsarm_divergence_t *divergence);
void tsarm_divergence_set(tsarm_divergence_t *divergence, double slope_mps);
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
/* Takes the clock that the satellites show as the true one. */
void tsarm_refit_follow(tsarm_refit_t *refit);
/* Takes out a pull on the ranges that it had followed. */
void tsarm_refit_take_out(tsarm_refit_t *refit, const tsarm_fused_t *fused,
                          const tsarm_side_t *side);
/* Gives a clock's bias at a later time, and returns the bound on it. */
double tsarm_clock_coast(const tsarm_clock_t *clock, const tsarm_config_t *config, int64_t time_ns,
                         double *bias_m);
void tsarm_refit_result(const tsarm_refit_t *refit, const tsarm_config_t *config, int64_t time_ns,
                        int doubted, tsarm_result_t *result);

/* tsarm_locate.c: revises the slots' found flags. Returns the solver's iterations: 0 if the window
 * was clean, -1 if it did not converge. */
int32_t tsarm_locate(tsarm_t *tracker);

#endif
