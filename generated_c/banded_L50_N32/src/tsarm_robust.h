/* What the files of the robust profile share. */
#ifndef TSARM_ROBUST_H
#define TSARM_ROBUST_H

#include "tsarm_internal.h"

/* Index of the shown bias among the refit's states; the shown drift follows it. */
#define SHOWN 2
/* Flags of a step. An attack on the drift moves the bias too, so the second includes the first. */
#define ON_BIAS 1U
#define ON_BOTH 3U

/* tsarm_clock.c */
tsarm_clock_t tsarm_clock_coasted(const tsarm_clock_t *clock, const tsarm_config_t *model,
                                  int64_t time_ns);
/* The bias at another time, if the frequency stays. */
double tsarm_clock_bias_at(const tsarm_clock_t *clock, int64_t time_ns);
/* On the error of its bias or its drift. */
double tsarm_clock_bound(const tsarm_clock_t *clock, const tsarm_config_t *model, int k);

/* The flags that an epoch gets from its innovation alone. */
typedef struct {
    double ratio; /* of the innovation to its limit */
    unsigned flags;
    int stepped; /* the bias has jumped by more than any wander of a clock explains */
} tsarm_gate_t;

/* What the witnesses of the clock may read, once the estimator has taken a measurement. */
typedef struct {
    const tsarm_refit_t *refit;
    const tsarm_slot_t *slots; /* the window, oldest first */
    int32_t count;
    int32_t iterations; /* of the solve: 0 if none ran, -1 if it did not converge */
    int is_slot;        /* the measurement was kept, as the newest slot */
    int warming;
    int started; /* the refit has started afresh from it */
    tsarm_gate_t gate;
    const tsarm_config_t *config, *model; /* as it was given, and as it has been learnt */
    const tsarm_stability_t *stability;
} tsarm_view_t;

/* tsarm_estimator.c */
int tsarm_estimator_is_warming(const tsarm_robust_t *robust);
/* An epoch that comes too soon to be a slot is checked on a copy of the refit, in `between`. */
tsarm_view_t tsarm_estimator_take(tsarm_t *tracker, tsarm_slot_t *slot, int restarted,
                                  tsarm_refit_t *between);
/* Starts the window again with one slot, which the head must already have taken. */
void tsarm_estimator_restart_window(tsarm_t *tracker, const tsarm_slot_t *slot);
/* No later window may take back the flags that are in use. */
void tsarm_estimator_keep_flags(tsarm_t *tracker);
/* Lets the next measurement begin a warm-up. */
void tsarm_estimator_forget(tsarm_t *tracker);

/* tsarm_decide.c */
typedef struct {
    int measured;      /* the epoch has a measurement */
    int32_t no_update; /* the cause for which the estimator has nothing new, if so */
    int warming;
    int holds_attack; /* the output is apart from the clock that the satellites show */
} tsarm_situation_t;

typedef struct {
    int32_t state, cause;
    int learn;  /* this epoch may be learnt from */
    int follow; /* the output is to move onto the satellites */
} tsarm_decision_t;

tsarm_decision_t tsarm_decide(const tsarm_evidence_t evidence[], const tsarm_situation_t *now);

/* tsarm_ledger.c */
void tsarm_ledger_enter(tsarm_ledger_t *ledger, int64_t time_ns, const double amount[2],
                        int32_t cause);
/* The output, which was coasting from `before`, has moved onto the satellites. */
void tsarm_ledger_note_move(tsarm_ledger_t *ledger, const tsarm_config_t *model,
                            const tsarm_clock_t *before, const tsarm_clock_t *after);
/* The output has stepped while it followed them. */
void tsarm_ledger_note_step(tsarm_ledger_t *ledger, int64_t time_ns, double step_m, double bound_m);
/* `trusted` is the output before the alarm's onset, which may be off by `apart_m` more. */
void tsarm_ledger_note_alarm(tsarm_ledger_t *ledger, const tsarm_clock_t *trusted, double apart_m);
/* The cause of the first entry since the last call. */
int32_t tsarm_ledger_report(tsarm_ledger_t *ledger);
double tsarm_ledger_worst_case_m(const tsarm_ledger_t *ledger, const tsarm_config_t *model,
                                 const tsarm_clock_t *served, double bound_m);

/* tsarm_timeline.c. Advance it at every epoch, and then check the tag of any measurement. */
typedef struct {
    enum { TAKE, REFUSE, START_AGAIN } action;
    int64_t own_ns;     /* the receiver's own jump of its tag and its ranges together */
    double unchecked_s; /* how far time may have been moved unseen since the last measurement */
    int32_t cause;      /* of that */
} tsarm_tag_check_t;

void tsarm_timeline_advance(tsarm_timeline_t *timeline, const tsarm_epoch_t *epoch);
/* How far the last tag is ahead of the count; 0 within the count's error, or if it may be a gap. */
int64_t tsarm_timeline_jump_ns(const tsarm_timeline_t *timeline);
/* Whether the tags have skipped since the last measurement, with only the cadence to go by. */
int tsarm_timeline_is_unbridged(const tsarm_timeline_t *timeline);
/* The last epoch's place on the timeline. */
int64_t tsarm_timeline_now_ns(const tsarm_timeline_t *timeline);
/* Checks a measurement whose bias has jumped by innovation_m, under an attack's pull_m. */
tsarm_tag_check_t tsarm_timeline_check_tag(tsarm_timeline_t *timeline, const tsarm_epoch_t *epoch,
                                           double innovation_m, double precision, double pull_m);
/* Takes the last tag as right, but for the receiver's own jump own_ns. */
void tsarm_timeline_accept(tsarm_timeline_t *timeline, int64_t own_ns);

/* Whether measurements have been missing since the last one. Ask before `check_tag`. */
int tsarm_timeline_has_lapsed(const tsarm_timeline_t *timeline);
/* Call it after `check_tag`. `started_again` says that it was START_AGAIN. */
tsarm_evidence_t tsarm_timeline_evidence(const tsarm_timeline_t *timeline,
                                         const tsarm_epoch_t *epoch, int started_again);

/* tsarm_stability.c */
int tsarm_learns(const tsarm_config_t *config);
/* Learns from a window's oldest slot, unless any slot of it is flagged. */
void tsarm_stability_learn(tsarm_stability_t *stability, const tsarm_slot_t *slot, int32_t count);
/* The RMS change of the drift over 2^span epochs, which last span_s. */
double tsarm_stability_usual_mps(const tsarm_stability_t *stability, int span, double span_s);
/* Puts the learnt oscillator into `model`. */
void tsarm_stability_describe(const tsarm_stability_t *stability, tsarm_config_t *model);

/* tsarm_oscillator.c. The status is OK once a pull has ended, though the refit still holds it.
 * `corroborated` says that another witness sees a spoofer, so that no pull is the clock's own. */
tsarm_evidence_t tsarm_oscillator_test(tsarm_oscillator_t *witness, const tsarm_view_t *view,
                                       int corroborated);
/* The refit no longer holds the pull. */
void tsarm_oscillator_forget(tsarm_oscillator_t *witness);
/* How much of the attack estimate may be the clock's own. */
double tsarm_oscillator_apart_m(const tsarm_oscillator_t *witness, const tsarm_config_t *config,
                                const tsarm_refit_t *refit, int64_t time_ns);
/* What is certain of the attack that the refit holds: nothing, that it is a spoofer's, or also that
 * it has pulled the frequency. */
typedef enum { UNPROVEN, PROVEN, DRAGGED } tsarm_proof_t;
tsarm_proof_t tsarm_oscillator_proof(const tsarm_oscillator_t *witness, const tsarm_view_t *view);

/* tsarm_envelope.c */
typedef struct {
    int go_back; /* the output has followed a pull, and must coast from `onset` */
    tsarm_clock_t onset;
    double accepted[2]; /* what the output gained in a suspicion that has just ended */
} tsarm_finding_t;

void tsarm_envelope_reset(tsarm_envelope_t *envelope, const tsarm_config_t *config);
/* For each slot after warm-up. Once DRAGGED, the output fails as soon as it is unusual; if
 * `corroborated`, as soon as it is suspect. */
tsarm_evidence_t tsarm_envelope_test(tsarm_envelope_t *envelope, const tsarm_config_t *config,
                                     const tsarm_refit_t *refit, tsarm_proof_t proof,
                                     int corroborated, tsarm_finding_t *finding);
void tsarm_envelope_learn(tsarm_envelope_t *envelope, const tsarm_config_t *config);
double tsarm_envelope_unseen_gain_m(const tsarm_envelope_t *envelope, const tsarm_config_t *config);

/* tsarm_signals.c. `test_ratio` is the epoch's own, and `output` is null in warm-up. */
tsarm_evidence_t tsarm_signals_test(tsarm_signals_t *witness, double test_ratio,
                                    const tsarm_clock_t *output, int64_t time_ns);

/* tsarm_ranges.c */
void tsarm_ranges_start(tsarm_ranges_t *ranges);
int tsarm_ranges_pulled(const tsarm_ranges_t *ranges);
/* Takes the step into the newest slot. `own_jump` says that the receiver moved its clock in it.
 * `correction` gets the side that shows a pull which the refit has missed, or null. */
tsarm_evidence_t tsarm_ranges_test(tsarm_ranges_t *ranges, const tsarm_view_t *view, int own_jump,
                                   const tsarm_side_t **correction);
void tsarm_ranges_learn(tsarm_ranges_t *ranges);

/* tsarm_screen.c: returns the satellites used, 0 if the epoch is no measurement. */
int32_t tsarm_screen(tsarm_screen_t *screen, const tsarm_epoch_t *epoch, int system,
                     tsarm_fused_t *fused);
double tsarm_median_of_three(double a, double b, double c);

/* tsarm_systems.c */
typedef struct {
    int32_t satellites;          /* that stand behind the measurement */
    int measured, strong, known; /* masks: has a bias; has satellites enough; has a learnt offset */
    int agreed;                  /* the systems are together */
    int misled;                  /* the tracker has followed a system that is now suspect */
    int joined;                  /* a system has just become a witness */
    double bias_m[TSARM_SYSTEMS]; /* each system's, less its offset; infinite if it has none */
    double variance[TSARM_SYSTEMS];
    double source_m;     /* the one of those that is the measurement */
    double overturned_m; /* the first system has just been outvoted, and it has moved this far */
    double pull[2];      /* how far from it the system is that raises the alarm */
} tsarm_selection_t;

/* Fuses each system apart, and gives one measurement from those that can be trusted. */
tsarm_evidence_t tsarm_systems_test(tsarm_systems_t *systems, const tsarm_epoch_t *epoch,
                                    int64_t time_ns, const tsarm_config_t *model,
                                    double own_jumps_m, tsarm_fused_t *fused,
                                    tsarm_selection_t *selection);
/* Notes the tracker's state, after an epoch in which the systems agreed. */
void tsarm_systems_mark(tsarm_systems_t *systems, const tsarm_selection_t *selection,
                        const tsarm_refit_t *refit, const tsarm_slot_t *slot, double served_m);
/* The mask of those that have left the others, or have never been near them. */
int32_t tsarm_systems_left_out(const tsarm_systems_t *systems);
/* Learns the offsets, or only those that are not known yet. Returns by how much that moves the
 * bias. */
double tsarm_systems_learn(tsarm_systems_t *systems, const tsarm_selection_t *selection,
                           int new_only);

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
/* Allow for a crystal that was switched off, and came back at another frequency at an unknown time.
 */
void tsarm_refit_allow_for_restart(tsarm_refit_t *refit, int64_t time_ns);
tsarm_gate_t tsarm_refit_gate(const tsarm_refit_t *refit, const tsarm_config_t *config,
                              const tsarm_slot_t *slot);
void tsarm_refit_advance(tsarm_refit_t *refit, const tsarm_config_t *config,
                         const tsarm_slot_t *slot, unsigned flags);
/* Takes the clock that the satellites show as the true one. */
void tsarm_refit_follow(tsarm_refit_t *refit);
/* Takes out a pull on the ranges that it had followed. */
void tsarm_refit_take_out(tsarm_refit_t *refit, const tsarm_fused_t *fused,
                          const tsarm_side_t *side);
/* Lets the output coast from an earlier clock, until tsarm_refit_follow. */
void tsarm_refit_go_back(tsarm_refit_t *refit, const tsarm_clock_t *onset);
/* Whether the attack's drift, and then its bias, may be zero. */
int tsarm_refit_may_be_clean(const tsarm_refit_t *refit, const tsarm_config_t *config);
/* The clock that the satellites show, less the output. */
void tsarm_refit_attack(const tsarm_refit_t *refit, int64_t time_ns, double attack[2]);

/* tsarm_locate.c: revises the slots' found flags. Returns the solver's iterations: 0 if the window
 * was clean, -1 if it did not converge. */
int32_t tsarm_locate(tsarm_t *tracker);

#endif
