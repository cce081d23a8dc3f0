/* What the files of the robust profile share. */
#ifndef TSARM_ROBUST_H
#define TSARM_ROBUST_H

#include "tsarm_internal.h"

/* Index of the shown bias among the refit's states; the shown drift follows it. */
#define SHOWN 2
/* Flags of a step. An attack on the drift moves the bias too, so the second includes the first. */
#define ON_BIAS 1U
#define ON_BOTH 3U
/* NEAR_MS, for comparing with whole nanoseconds. */
#define NEAR_NS ((int64_t)(NEAR_MS * 1e6))

/* tsarm_clock.c */
tsarm_clock_t tsarm_clock_coasted(const tsarm_clock_t *clock, const tsarm_config_t *model,
                                  int64_t time_ns);
/* The bias at another time, if the frequency stays. */
TSARM_COMPACT double tsarm_clock_bias_at(const tsarm_clock_t *clock, int64_t time_ns);
/* On the error of its bias or its drift. */
TSARM_COMPACT double tsarm_clock_bound(const tsarm_clock_t *clock, const tsarm_config_t *model,
                                       int k);

/* The flags that an epoch gets from its innovation alone. */
typedef struct {
    double ratio; /* of the innovation to its limit */
    unsigned flags;
    int stepped; /* the bias has jumped by more than any wander of a clock explains */
} tsarm_gate_t;

/* What the estimator has made of an epoch. */
typedef struct {
    const tsarm_refit_t *refit;
    tsarm_gate_t gate;
    int32_t iterations; /* of the solve: 0 if none ran, -1 if it did not converge */
    int warming;
    int measured; /* it has taken a measurement */
    int is_slot;  /* and kept it, as the newest slot */
    int started;  /* the refit has started afresh from it */
} tsarm_taken_t;

/* A disagreement's size only grows. */
enum { NO_SIZE, USUAL, DISPUTED, REFUTED };
/* The output moves onto the satellites, goes back to a checkpoint, or is forgotten. Of several that
 * are asked for, the last in this list wins. */
enum { NO_ACTION, FOLLOW, RETURN, RESTART };
/* The witnesses of a result's array, and then the one that has a field of its own. */
enum { WITNESS_REFERENCE = TSARM_WITNESSES, WITNESSES };

/* What a witness says about an epoch. */
typedef struct {
    tsarm_evidence_t evidence;
    double wait_s;        /* until its objection ends by waiting; infinite under present evidence */
    uint8_t holds;        /* until then the output may not follow the satellites */
    uint8_t sees_spoofer; /* so no pull can be put down to the clock */
    uint8_t asks;         /* an action */
} tsarm_finding_t;

/* One epoch's outcome among the systems. */
typedef struct {
    int32_t satellites;          /* that stand behind the measurement */
    int measured, strong, known; /* masks: has a bias; has satellites enough; has a learnt offset */
    int agreed;                  /* the systems are together */
    uint8_t asks; /* to return, if a system that was followed is now suspect; or to restart */
    double ratio;
    double bias_m[TSARM_SYSTEMS]; /* each system's, less its offset; infinite if it has none */
    double variance[TSARM_SYSTEMS];
    double source_m;     /* the one of those that is the measurement */
    double overturned_m; /* the first system has just been outvoted, and it has moved this far */
    double moved_m;      /* learning has just moved the bias this far */
    double pull[2];      /* how far from it the system is that raises the alarm */
} tsarm_selection_t;

/* What a witness may read. Each has a function tsarm_NAME_test(state, view, finding), which is
 * called for every epoch. The finding holds that witness's last evidence, and is otherwise zero. */
typedef struct {
    const tsarm_epoch_t *epoch;
    int64_t time_ns;                      /* the epoch's place on the timeline */
    const tsarm_config_t *config, *model; /* as it was given, and as it has been learnt */
    const tsarm_stability_t *stability;
    const tsarm_ledger_t *ledger;
    const tsarm_disagreement_t *disagreement;
    const tsarm_finding_t *findings;
    const tsarm_selection_t *selection;
    const tsarm_slot_t *slots; /* the window, oldest first */
    int32_t count;
    int has_shown;
    double shown_m;  /* the bias that the satellites show against the epoch's tag */
    double offset_m; /* what to add to the output's bias to have it against that tag */
    tsarm_taken_t taken;
    tsarm_refit_t *checkpoint; /* a witness of the clock that asks to return fills this in */
    tsarm_clock_t before;      /* the output before this epoch */
} tsarm_view_t;

const tsarm_slot_t *tsarm_newest_slot(const tsarm_view_t *view);

/* tsarm_class.c: the limits of any clock of this class. */
int tsarm_learns(const tsarm_config_t *config);
TSARM_COMPACT double tsarm_class_rate_mps2(const tsarm_config_t *config);
/* The most that its frequency moves in one quick thermal transient, and in any span. */
TSARM_COMPACT double tsarm_class_transient_mps(const tsarm_config_t *config);
TSARM_COMPACT double tsarm_class_change_mps(const tsarm_config_t *config, double span_s);
/* The most that its bias can leave a steady course in a span. */
TSARM_COMPACT double tsarm_class_reach_m(const tsarm_config_t *config, double span_s);

/* tsarm_estimator.c */
int tsarm_estimator_is_warming(const tsarm_robust_t *robust);
/* An epoch that comes too soon to be a slot is checked on a copy of the refit, in `between`. */
tsarm_taken_t tsarm_estimator_take(tsarm_t *tracker, tsarm_slot_t *slot, int restarted,
                                   tsarm_refit_t *between);
/* Starts the window again with one slot, which the head must already have taken. */
void tsarm_estimator_restart_window(tsarm_t *tracker, const tsarm_slot_t *slot);
/* No later window may take back the flags that are in use. */
void tsarm_estimator_keep_flags(tsarm_t *tracker);
/* Lets the next measurement begin a warm-up. */
void tsarm_estimator_forget(tsarm_t *tracker);

/* tsarm_own_witnesses.c: what tsarm_step_with does before the step, and after it. */
tsarm_status_t tsarm_own_witnesses_hear(tsarm_t *tracker, const tsarm_epoch_t *epoch,
                                        tsarm_own_witness_t *witnesses, int32_t count);
void tsarm_own_witnesses_cover(tsarm_t *tracker, const tsarm_own_witness_t *witnesses,
                               int32_t count, tsarm_result_t *result);

/* tsarm_decide.c */
typedef struct {
    int32_t no_update; /* the cause for which the estimator has nothing new, if so */
    int warming;
    int can_follow; /* the output is apart from the satellites, whose clock is known well enough */
    int32_t objection; /* the cause of a witness of the caller's that has failed */
} tsarm_situation_t;

typedef struct {
    int32_t state, cause;
    int action;
    int learn; /* this epoch may be learnt from */
} tsarm_decision_t;

tsarm_decision_t tsarm_decide(const tsarm_finding_t findings[], const tsarm_situation_t *now);
/* Fills in a finding's evidence. */
TSARM_COMPACT void tsarm_find(tsarm_finding_t *finding, double test_ratio, double apart_m,
                              int32_t status, int32_t cause);

/* tsarm_ledger.c. `cause` is reported by the next nominal result. */
void tsarm_ledger_enter(tsarm_ledger_t *ledger, const tsarm_entry_t *entry, int32_t cause);
/* The output has moved from `coasted` to `after`. Unless it was coasting, that is a step which
 * leaves its frequency as it was. */
void tsarm_ledger_note_move(tsarm_ledger_t *ledger, const tsarm_config_t *model,
                            const tsarm_clock_t *coasted, const tsarm_clock_t *after, int coasts);
/* `trusted` is the output before the alarm's onset, which may be off by `apart_m` more. */
TSARM_COMPACT void tsarm_ledger_note_alarm(tsarm_ledger_t *ledger, int64_t time_ns,
                                           const tsarm_clock_t *trusted, double apart_m);
TSARM_COMPACT void tsarm_ledger_expire(tsarm_ledger_t *ledger, int64_t time_ns, double longest_s);
/* The mask of the entries that a step undoes, if it comes with no larger pull than they let in. */
TSARM_COMPACT int tsarm_ledger_undone_by(const tsarm_ledger_t *ledger, double step_m,
                                         double pull_mps);
/* Whether a step undoes some moves. They may have been the true ones, so their size stays in the
 * worst case, and the bound covers a step back. */
TSARM_COMPACT int tsarm_ledger_undo(tsarm_ledger_t *ledger, double step_m);
/* Whether a step may be the end of an attack that some move let in. */
TSARM_COMPACT int tsarm_ledger_may_hide(const tsarm_ledger_t *ledger, double step_m);
/* How far the moves may have left the frequency off. */
TSARM_COMPACT double tsarm_ledger_growth_mps(const tsarm_ledger_t *ledger);
/* The cause of the first entry since the last call. */
int32_t tsarm_ledger_report(tsarm_ledger_t *ledger);
TSARM_COMPACT double tsarm_ledger_worst_case_m(const tsarm_ledger_t *ledger,
                                               const tsarm_config_t *model,
                                               const tsarm_clock_t *served, double bound_m);

/* tsarm_timeline.c. Advance it at every epoch, and then check the tag of any measurement. */
typedef struct {
    int64_t own_ns;     /* the receiver's own jump of its tag and its ranges together */
    double unchecked_s; /* how far time may have been moved unseen since the last measurement */
    int32_t cause;      /* of that */
    int refused;
} tsarm_tag_check_t;

/* A tracker may be restored during a jump that its count had found, and that count may have been
 * lost in the reset. Nothing then tells whether the spoofer is still there. If the tags have gone
 * forward, the jump is taken to have stayed; but the worst case is unknown, and the alarm lasts no
 * more than longest_attack_s. */
#define RESTORED_IN_A_JUMP 2 /* has_count, until the next epoch */
#define BY_A_LOST_COUNT 3    /* by_count, until the jump ends */

void tsarm_timeline_advance(tsarm_timeline_t *timeline, const tsarm_epoch_t *epoch);
/* How far the last tag is ahead of the count; 0 within the count's error, or if it may be a gap. */
int64_t tsarm_timeline_jump_ns(const tsarm_timeline_t *timeline);
/* Whether the tags have skipped since the last measurement, with only the cadence to go by. */
int tsarm_timeline_is_unbridged(const tsarm_timeline_t *timeline);
/* The last epoch's place on the timeline. */
int64_t tsarm_timeline_now_ns(const tsarm_timeline_t *timeline);
/* Checks a measurement whose bias has jumped by innovation_m, under an attack's pull_m. */
TSARM_COMPACT tsarm_tag_check_t tsarm_timeline_check_tag(tsarm_timeline_t *timeline,
                                                         const tsarm_epoch_t *epoch,
                                                         double innovation_m, double precision,
                                                         double pull_m);
/* Takes a tag that was refused as right. Returns the seconds by which that may move the time. */
TSARM_COMPACT double tsarm_timeline_give_in(tsarm_timeline_t *timeline);
/* Whether measurements have been missing since the last one. Ask before `check_tag`. */
int tsarm_timeline_has_lapsed(const tsarm_timeline_t *timeline);
void tsarm_timeline_test(const tsarm_timeline_t *timeline, const tsarm_view_t *view,
                         tsarm_finding_t *finding);

/* tsarm_stability.c */
/* Learns from a window's oldest slot, unless any slot of it is flagged. */
void tsarm_stability_learn(tsarm_stability_t *stability, const tsarm_slot_t *slot, int32_t count);
/* The RMS change of the drift over 2^span epochs, which last span_s. */
TSARM_COMPACT double tsarm_stability_usual_mps(const tsarm_stability_t *stability, int span,
                                               double span_s);
/* Puts the learnt oscillator into `model`. */
void tsarm_stability_describe(const tsarm_stability_t *stability, tsarm_config_t *model);
/* What dt_s leaves of a lesson that was last needed idle_s ago. It fades ever faster. */
TSARM_COMPACT double tsarm_kept_share(double idle_s, double dt_s);
/* Takes a trusted drift into the mean, and lets what was taught fade. */
TSARM_COMPACT void tsarm_stability_remember(tsarm_stability_t *stability, double drift_mps,
                                            double dt_s);
/* Takes what a dispute has shown. No limit passes the class's. */
void tsarm_stability_teach(tsarm_stability_t *stability, const tsarm_disagreement_t *ended,
                           const tsarm_config_t *model);
/* Whether the satellites show a drift further from the mean than the class allows, and than a
 * random walk as strong as this clock's could get. */
int tsarm_stability_is_out_of_range(const tsarm_stability_t *stability, const tsarm_refit_t *refit,
                                    const tsarm_config_t *model);

/* tsarm_oscillator.c. The status is OK once the disagreement may end, though the refit holds it. */
void tsarm_oscillator_test(tsarm_disagreement_t *now, const tsarm_view_t *view,
                           tsarm_finding_t *finding);

/* tsarm_envelope.c */
void tsarm_envelope_reset(tsarm_envelope_t *envelope, const tsarm_config_t *config);
/* The most age that an envelope keeps across tsarm_accept: three years, so that sums fit. */
#define OLDEST_ENVELOPE_NS MAX_RELABEL_NS
/* Starts every loop from this clock. `afresh` says that it has only just met the satellites. */
void tsarm_envelope_set(tsarm_envelope_t *envelope, const tsarm_config_t *config,
                        const tsarm_clock_t *clock, int afresh);
/* Moves the loops with a step of the output. */
void tsarm_envelope_shift(tsarm_envelope_t *envelope, double by_m);
void tsarm_envelope_test(tsarm_envelope_t *envelope, const tsarm_view_t *view,
                         tsarm_finding_t *finding);
void tsarm_envelope_learn(tsarm_envelope_t *envelope, const tsarm_config_t *config);
double tsarm_envelope_unseen_gain_m(const tsarm_envelope_t *envelope, const tsarm_config_t *config,
                                    double span_s);

/* tsarm_signals.c */
void tsarm_signals_test(tsarm_signals_t *witness, const tsarm_view_t *view,
                        tsarm_finding_t *finding);

/* tsarm_reference.c */
void tsarm_reference_test(tsarm_reference_t *witness, const tsarm_view_t *view,
                          tsarm_finding_t *finding);

/* tsarm_ranges.c */
void tsarm_ranges_start(tsarm_ranges_t *ranges);
int tsarm_ranges_pulled(const tsarm_ranges_t *ranges);
void tsarm_ranges_test(tsarm_ranges_t *ranges, const tsarm_view_t *view, tsarm_finding_t *finding);
void tsarm_ranges_learn(tsarm_ranges_t *ranges);

/* tsarm_screen.c: returns the satellites used, 0 if the epoch is no measurement. */
int32_t tsarm_screen(tsarm_screen_t *screen, const tsarm_epoch_t *epoch, int system,
                     tsarm_fused_t *fused);
TSARM_COMPACT double tsarm_median_of_three(double a, double b, double c);

/* tsarm_systems.c. Fuses each system apart, and gives one measurement from those that can be
 * trusted. */
TSARM_COMPACT void tsarm_systems_select(tsarm_systems_t *systems, const tsarm_epoch_t *epoch,
                                        int64_t time_ns, const tsarm_config_t *model,
                                        double own_jumps_m, int restart_on_join,
                                        tsarm_fused_t *fused, tsarm_selection_t *selection);
void tsarm_systems_test(tsarm_systems_t *systems, const tsarm_view_t *view,
                        tsarm_finding_t *finding);
/* Notes the tracker's state, after an epoch in which the systems agreed. */
TSARM_COMPACT void tsarm_systems_mark(tsarm_systems_t *systems, const tsarm_selection_t *selection,
                                      const tsarm_refit_t *refit, const tsarm_slot_t *slot,
                                      double served_m);
/* The mask of those that have left the others, or have never been near them. */
int32_t tsarm_systems_left_out(const tsarm_systems_t *systems);
/* Learns the offsets, or only those that are not known yet. */
void tsarm_systems_learn(tsarm_systems_t *systems, tsarm_selection_t *selection, int new_only);

/* tsarm_jitter.c: the first adds the jitter so far to the drift's variance, and the second counts
 * that epoch or forgets it. */
void tsarm_jitter_weigh(tsarm_jitter_t *jitter, const tsarm_config_t *config, tsarm_slot_t *slot);
void tsarm_jitter_learn(tsarm_jitter_t *jitter, int trusted);

/* tsarm_divergence.c */
TSARM_COMPACT double tsarm_divergence_error_mps(const tsarm_divergence_t *divergence);
TSARM_COMPACT void tsarm_divergence_set(tsarm_divergence_t *divergence, double slope_mps);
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
/* The drift that the satellites show, and how far that may be off. */
TSARM_COMPACT double tsarm_refit_shown_mps(const tsarm_refit_t *refit);
TSARM_COMPACT double tsarm_refit_shown_error_mps(const tsarm_refit_t *refit);
/* The part of a range's error that does not average out. */
TSARM_COMPACT double tsarm_refit_range_error_m(const tsarm_refit_t *refit);
/* The clock that the satellites show, less the output. */
void tsarm_refit_attack(const tsarm_refit_t *refit, int64_t time_ns, double attack[2]);

/* tsarm_locate.c: revises the slots' found flags. Returns the solver's iterations: 0 if the window
 * was clean, -1 if it did not converge. */
int32_t tsarm_locate(tsarm_t *tracker);

#endif
