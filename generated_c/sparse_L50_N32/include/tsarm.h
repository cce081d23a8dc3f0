/* tsarm: takes a spoofer's time attack out of a stationary GPS receiver's clock solution.
 *
 * This header is the whole contract. C99 or C++; no heap, no stdio; needs libm.
 * Lengths are metres: a bias of 1 ns is 0.2998 m. Bias is receiver clock minus GPS time.
 *
 * All tracker state is in the caller's tsarm_t. The cvxpygen back ends also use one static solver
 * workspace. It carries nothing from one solve to the next, so trackers may take turns with it,
 * but calls on any two trackers must not overlap.
 */
#ifndef TSARM_H
#define TSARM_H

#include <stddef.h>
#include <stdint.h>

#include "tsarm_config.h"

/* To the linker, the name of tsarm_init holds all that decides the size of a tracker. So a header
 * from one tree does not link with the library of another, which would write past the tracker. */
#define TSARM_PASTE(l, n, u, layout) tsarm_init_L##l##_N##n##_U##u##_##layout
#define TSARM_INIT_NAME(l, n, u, layout) TSARM_PASTE(l, n, u, layout)
#define tsarm_init                                                                                 \
    TSARM_INIT_NAME(TSARM_MAX_WINDOW, TSARM_MAX_SATELLITES, TSARM_UNFUSED, TSARM_LAYOUT)

/* Bytes to reserve for tsarm_save. It is enough for any tracker of this tree. */
#define TSARM_SAVE_BYTES (6400 + 72 * TSARM_MAX_WINDOW)

#ifdef __cplusplus
extern "C" {
#endif

/* BEGIN INTERFACE */

/* After a negative status the tracker and the result are exactly as they were before the call. */
typedef enum {
    TSARM_OK = 0,
    /* The epoch was taken, but the solve ran out of iterations and was discarded. The result is
     * valid: it coasts on the oscillator, in TSARM_STATE_HOLDOVER. */
    TSARM_NOT_CONVERGED = 1,
    TSARM_ERROR_NULL = -1,       /* a pointer argument is null */
    TSARM_ERROR_CONFIG = -2,     /* a setting is out of range, or tsarm_init has not succeeded */
    TSARM_ERROR_VALUE = -3,      /* NaN, infinity, or a value past the limit stated beside it */
    TSARM_ERROR_SIGMA = -4,      /* a sigma is outside 1e-6 to 1e9 */
    TSARM_ERROR_SATELLITES = -5, /* count is negative or above TSARM_MAX_SATELLITES */
    TSARM_ERROR_TIME = -6,       /* time_ns is not later than the last, and there is no count */
    TSARM_ERROR_DAMAGED = -7,    /* the bytes are not from tsarm_save, or are damaged or cut */
    TSARM_ERROR_VERSION = -8,    /* they were saved by a later version */
    TSARM_ERROR_FOREIGN = -9     /* they were saved with other settings */
} tsarm_status_t;

typedef enum {
    /* Follows the satellites until it sees an attack, and takes that out. */
    TSARM_PROFILE_ROBUST = 0,
    /* Algorithm 1 of the paper. It coasts from the first epoch whether attacked or not. */
    TSARM_PROFILE_PAPER = 1
} tsarm_profile_t;

typedef enum {
    TSARM_STATE_WARMUP = 0,  /* following the satellites, not yet able to see an attack */
    TSARM_STATE_NOMINAL = 1, /* no attack seen */
    TSARM_STATE_ATTACK = 2,  /* an attack is seen and taken out */
    TSARM_STATE_HOLDOVER = 3 /* coasting on the oscillator; the cause says why */
} tsarm_state_t;

/* Why the state is not nominal, or why a nominal time is unchecked. */
typedef enum {
    TSARM_CAUSE_NONE = 0,
    TSARM_CAUSE_WARMUP = 1,
    TSARM_CAUSE_NO_SIGNAL = 2,    /* fewer than two satellites */
    TSARM_CAUSE_DISAGREEMENT = 3, /* the satellites disagree with each other */
    TSARM_CAUSE_UNCONVERGED = 4,  /* the solve was discarded */
    TSARM_CAUSE_STEP = 5,         /* an attack holds the time off by a steady amount */
    TSARM_CAUSE_DRAG = 6,         /* an attack pulls the frequency */
    TSARM_CAUSE_TIME_JUMP = 7,    /* the time tags have jumped against the count of elapsed time */
    TSARM_CAUSE_GAP = 8,          /* epochs are missing before this one, and nothing counted them */
    TSARM_CAUSE_RESET = 9,      /* the receiver's clock jumped, and an attack could hide in that */
    TSARM_CAUSE_UNCHECKED = 10, /* an earlier move was not checked; worst_case_m covers that */
    TSARM_CAUSE_PULSE = 11,     /* from a witness of your own: the pulse has moved */
    TSARM_CAUSE_DOUBT = 12,     /* the frequency is moving, by an attack or by itself */
    TSARM_CAUSE_RANGES = 13,    /* an attack pulls the ranges away from the Doppler */
    TSARM_CAUSE_GPS = 14,       /* this system has left the others, on which the time now runs */
    TSARM_CAUSE_GALILEO = 15,   /* the same for Galileo */
    TSARM_CAUSE_BEIDOU = 16,    /* and for BeiDou */
    TSARM_CAUSE_SYSTEMS = 17,   /* the systems have separated, and nothing tells which moved */
    TSARM_CAUSE_ENVELOPE = 18,  /* the clock is further from its own past than it usually gets */
    TSARM_CAUSE_FOLLOWED = 19,  /* the time has just moved onto the satellites without proof */
    TSARM_CAUSE_SIGNALS = 20,   /* the signals have shown a take-over in the last minutes */
    TSARM_CAUSE_REFERENCE = 21  /* the satellites' time is outside the reference's */
} tsarm_cause_t;

/* The robust profile's independent checks. If several fail, the first gives the cause. */
typedef enum {
    TSARM_WITNESS_TIME = 0,       /* the time tags, against a count of elapsed time */
    TSARM_WITNESS_RANGES = 1,     /* the ranges, against the Doppler */
    TSARM_WITNESS_OSCILLATOR = 2, /* the clock over one window, against the oscillator's noise */
    TSARM_WITNESS_ENVELOPE = 3,   /* the clock over minutes and hours, against its own past */
    TSARM_WITNESS_SYSTEMS = 4,    /* GPS, Galileo and BeiDou, against each other */
    TSARM_WITNESS_SIGNALS = 5     /* the caller's verdict on the signals: signal_test_ratio */
} tsarm_witness_t;

typedef enum {
    TSARM_EVIDENCE_UNAVAILABLE = 0, /* it has no data to check */
    TSARM_EVIDENCE_OK = 1,
    TSARM_EVIDENCE_SUSPECT = 2, /* it may be an attack, or an honest clock */
    TSARM_EVIDENCE_FAILED = 3   /* it raises the alarm */
} tsarm_evidence_status_t;

/* What one witness says. On an epoch that it cannot check, its evidence stays as it was. */
typedef struct {
    double test_ratio; /* its statistic over its limit, up to 1000. Above 1 it is suspect or has
                          failed. */
    double apart_m;    /* how far from the corrected time it allows the true time to be */
    int32_t status;    /* a tsarm_evidence_status_t */
    int32_t cause;     /* a tsarm_cause_t */
} tsarm_evidence_t;

/* How many witnesses a result's array has, and how many horizons the envelope has. */
enum { TSARM_WITNESSES = 6, TSARM_HORIZONS = 8 };

/* What the receiver says it did to its own clock since the epoch before. A step that it does not
 * declare is followed if the time tag moves with it. For others, see tsarm_receiver_steps_t. */
typedef enum {
    TSARM_CLOCK_NONE = 0,
    TSARM_CLOCK_RESET = 1,  /* a jump of whole milliseconds is followed */
    TSARM_CLOCK_RESTART = 2 /* any jump is followed, and so is an attack at this moment */
} tsarm_clock_event_t;

/* Robust profile: of which receivers an undeclared step is believed, if it brings the bias back to
 * zero, or by whole milliseconds to within 0.5 ms of it. A spoofer can make the same step. So none
 * is believed during an alarm, and worst_case_m and the unseen gain include the rest. */
typedef enum {
    /* Not of one that declares its steps, or whose bias has stood past 1 ms for five minutes. */
    TSARM_STEPS_AUTO = 0,
    TSARM_STEPS_DECLARED = 1, /* of none: your clock declares its steps, or makes none */
    TSARM_STEPS_ANY = 2
} tsarm_receiver_steps_t;

/* Start from tsarm_default_config() and change what you need. */
typedef struct {
    int32_t profile;            /* a tsarm_profile_t */
    int32_t window;             /* epochs in a solve, 3 to TSARM_MAX_WINDOW */
    int32_t lag;                /* paper profile: epochs between solves, 1 to window - 1 */
    int32_t max_iterations;     /* cap on one try at a solve; 0 for the back end's own */
    double h0;                  /* white frequency noise, s; 1e-26 to 1e-14 */
    double h_minus2;            /* random-walk frequency noise, 1/s; 1e-30 to 1e-15 */
    double max_drift_rate_mps2; /* largest sustained natural drift rate; 0 to 100 */
    double paper_lambda;        /* paper profile: price of a change in the attack; 0 to 1e6 */
    double max_jump_mps; /* largest natural jump of the frequency; to 1000; 0 for a crystal's */
    /* Not 0: the oscillator is `auto`. The tracker learns its clock, and goes into holdover before
     * it raises an alarm. This holds only while h0, h_minus2 and max_drift_rate_mps2 are 8e-19,
     * 2e-20 and 0.1: any that you set yourself are used as they are. */
    int32_t learn;
    /* The envelope of an oscillator that is not `auto`: the most by which its bias leaves a loop
     * that follows it with a time constant of 32, 64 and so on to 4,096 s. `tsarm calibrate` fits
     * these. Up to 1e12; where one is 0, it is all that the numbers above allow. */
    double envelope_m[TSARM_HORIZONS];
    /* How far from its mean frequency any clock of this class can get; up to 5e4. 0: in proportion
     * to max_jump_mps, as a TCXO's 300 m/s is to its 9 m/s, and at least an OCXO's 10 m/s. */
    double range_mps;
    /* An alarm about something that this class of clock could have done ends after hold_s. Any
     * other ends after longest_attack_s, once the clock could have run so far. The time then
     * follows the satellites. From 1 to INFINITY; 0 for an hour and a day. */
    double hold_s, longest_attack_s;
    int32_t receiver_steps; /* a tsarm_receiver_steps_t */
} tsarm_config_t;

typedef enum {
    TSARM_SYSTEM_GPS = 0,
    TSARM_SYSTEM_GALILEO = 1,
    TSARM_SYSTEM_BEIDOU = 2
} tsarm_system_t;

/* What one satellite says about the receiver's clock. */
typedef struct {
    double bias_m; /* within 1e13 of zero */
    double bias_sigma_m;
    double drift_mps; /* within 1e10 of zero */
    double drift_sigma_mps;
    int32_t has_drift; /* 0 without Doppler: the two fields above are then not read */
} tsarm_residual_t;

/* Zero the struct first, so that the fields that you do not know stay zero. */
typedef struct {
    int64_t time_ns; /* receiver's time tag since the GPS epoch, or any count; within 4e18 of 0 */
    const tsarm_residual_t *residuals;
    int32_t count;       /* 0 for an epoch with no signal */
    int32_t leap_s;      /* GPS minus UTC, within 1000 of zero; only utc_ns depends on it */
    int32_t clock_event; /* a tsarm_clock_event_t */
    /* A change in the bias that you caused yourself, by stepping the clock or changing the antenna
     * position or a delay. It is followed with no alarm. Within 1e13 of zero. */
    double known_step_m;
    /* Robust profile: your own count of time at this epoch, from a timer that the receiver does not
     * set and that is good to 100 ppm. Any origin will do; within 4e18 of zero. A count that runs
     * backwards has started again, and the time since the epoch before is then unchecked. */
    int64_t elapsed_ns;
    /* How far the jitter of that count can put two epochs apart; up to 1e6. With a count, time_ns
     * may jump either way. Time then goes on by the count until the tags come back.
     * 0: there is no count, and the tags are trusted.
     * INFINITY: there is no count, but the epochs come at a steady rate, which serves as one. */
    double elapsed_error_s;
    /* A tsarm_system_t for each residual, or NULL if all are GPS. The robust profile learns the
     * offsets between the systems and compares them with each other. The paper profile uses GPS
     * alone.
     */
    const uint8_t *systems;
    /* Robust profile: your own check of the signals for a take-over, such as the receiver's
     * spoofing flag, as its statistic over its limit. 0: not checked. Under 1: nothing seen. From 1
     * on, the time counts as unchecked, and any suspect change of the clock in the next ten minutes
     * is an alarm. */
    double signal_test_ratio;
    /* Robust profile: this epoch's time from outside the receiver, such as an RTC's or NTP's, and
     * how wrong that can be, up to 1e6. It is on the scale of time_ns and gps_ns, not Unix time.
     * 0: there is none, and the last one's verdict stands. */
    int64_t reference_ns;
    double reference_error_s;
    int32_t
        declares_steps; /* not 0: this receiver declares every step, as u-blox's RXM-RAWX does */
} tsarm_epoch_t;

/* One pulse of a receiver against a local clock, free or steered. Zero the struct first. */
typedef struct {
    /* By the local clock: the pulse's timestamp, or the count of its seconds. Any origin will do;
     * within 4e18 of zero. */
    int64_t time_ns;
    double phase_s; /* the local clock less the pulse; within 1e4 of zero */
    double sigma_s; /* of that; 0 to have it learnt */
    /* The fractional frequency that you added to the clock since the last sample: all of it, not
     * its change, and its mean if it changed meanwhile. Positive makes the clock faster. Within
     * 1e-3 of zero. */
    double steering;
    /* How wrong that may be. With a DAC whose gain is known to 5 %, 0.05 * fabs(steering). */
    double steering_sigma;
    double wrap_s;   /* the phase is known only to a multiple of this; 0 for 1 s */
    int32_t missing; /* not 0: no pulse came. phase_s and sigma_s are then not read */
    /* Not 0: the count has started again, so the phase has no known relation to the one
     * before. time_ns may then go back, and one second is taken to have passed. A spoofer's move at
     * this moment cannot be seen, so worst_case_m is infinite for longest_attack_s. */
    int32_t restarted;
    int32_t leap_s;           /* as in tsarm_epoch_t */
    double signal_test_ratio; /* and so is this */
    double known_step_s;      /* by which you set the clock forward since the last sample; to 1e4 */
} tsarm_phase_t;

typedef struct {
    int64_t time_ns;         /* the epoch's own tag */
    int64_t gps_ns;          /* corrected time: the tag less the corrected bias */
    int64_t utc_ns;          /* the same as Unix time, if tags count from the GPS epoch */
    double measured_bias_m;  /* what the satellites say; NaN if nothing usable */
    double bias_m;           /* corrected */
    double drift_mps;        /* corrected */
    double attack_m;         /* the attack's present pull on the bias */
    double attack_drift_mps; /* and on the drift */
    /* On the error of bias_m; infinite before the first measurement. It assumes that the oscillator
     * is no worse than configured, and that any attack was strong enough to be seen. */
    double bound_m;
    int32_t state;       /* a tsarm_state_t */
    int32_t satellites;  /* how many were used */
    int32_t iterations;  /* of this epoch's solve: 0 if none ran, -1 if it did not converge */
    int32_t provisional; /* paper profile: tsarm_settled will give this epoch's final result */
    /* Equal to bound_m while all is well. It adds every unchecked move of the last
     * longest_attack_s, and for so long after an alarm it assumes nothing about what the spoofer
     * did. It may be infinite. A reference caps it. */
    double worst_case_m;
    int32_t cause; /* a tsarm_cause_t */
    /* Bit 1 << tsarm_system_t is set for each system that is left out: it has left the others,
     * which is an alarm, or it has been over 100 m from them since it was first tracked, which
     * raises no alarm. */
    int32_t distrusted;
    /* Robust profile: what each system says the bias is, less its usual offset; infinite if nothing
     * usable. */
    double gps_bias_m, galileo_bias_m, beidou_bias_m;
    tsarm_evidence_t evidence[TSARM_WITNESSES]; /* robust profile: by tsarm_witness_t */
    tsarm_evidence_t reference;                 /* and that of the epochs' reference_ns */
    /* Seconds until the present alarm ends by itself, if all goes on as it is. 0: there is no
     * alarm. INFINITY: waiting will not end it. */
    double alarm_ends_s;
} tsarm_result_t;

/* A check of your own, such as of the pulse against another clock. Zero the struct first. */
typedef struct {
    /* A failure needs a cause. It makes the state an attack, or holdover for TSARM_CAUSE_PULSE, and
     * adds apart_m to both bounds. Any other status adds it to worst_case_m alone. */
    tsarm_evidence_t evidence;
    /* For how long it has failed. That ends as a refuted alarm does: after longest_attack_s, once
     * the clock could have run apart_m; or at once if a reference rules that distance out. */
    double age_s;
    double wait_s; /* not 0: waiting does not end it, and it expects to last this much longer */
    double unchecked_m; /* a move that it has let pass without proof since the last epoch */
    /* Not 0: it has seen that the receiver's clock has started again, on the true time. Any alarm
     * ends, and a warm-up begins. */
    int32_t vouches;
    int32_t ended; /* set by the call: its failure is over, so take what it now sees as true */
} tsarm_own_witness_t;

/* One satellite's signal, with atmospheric delays already taken out of the pseudorange. */
typedef struct {
    double pseudorange_m;
    double pseudorange_sigma_m;
    double rate_mps; /* minus Doppler times wavelength */
    double rate_sigma_mps;
    int32_t has_rate;
} tsarm_observation_t;

/* A satellite at transmission, in the Earth-fixed frame of the moment of reception. */
typedef struct {
    double position_m[3];
    double velocity_mps[3];
    double clock_bias_s;
    double clock_drift_sps;
} tsarm_satellite_t;

/* Plain data of fixed size: it may be static, on a stack, or copied. Its fields are private. */
typedef struct tsarm tsarm_t;

/* The settings that this tree was generated with. */
tsarm_config_t tsarm_default_config(void);

/* Starts or restarts a tracker. Fails with TSARM_ERROR_NULL or TSARM_ERROR_CONFIG. */
tsarm_status_t tsarm_init(tsarm_t *tracker, const tsarm_config_t *config);

/* Takes one epoch and gives that epoch's result. It solves at most one window and can return any
 * status. OSQP and QOCOGEN may take up to five tries at that: six in the paper profile, and ten
 * under a changed QP. Intervals may vary, and gaps need no filling. */
tsarm_status_t tsarm_step(tsarm_t *tracker, const tsarm_epoch_t *epoch, tsarm_result_t *result);

/* Robust profile: tsarm_step, with `count` witnesses of your own. */
tsarm_status_t tsarm_step_with(tsarm_t *tracker, const tsarm_epoch_t *epoch,
                               tsarm_own_witness_t *witnesses, int32_t count,
                               tsarm_result_t *result);

/* Robust profile: takes one sample of a phase, in place of tsarm_step. Call it when a pulse is
 * missing too. result.bias_m and drift_mps are the true phase and frequency of the clock as it is
 * steered, and the phase is unwrapped. A pulse that is off its course counts as missing. If the
 * next is off too, that one is taken. So one glitch raises no alarm, and a step raises it a pulse
 * later. A tracker that holds a receiver's state gives TSARM_ERROR_CONFIG. */
tsarm_status_t tsarm_step_phase(tsarm_t *tracker, const tsarm_phase_t *sample,
                                tsarm_result_t *result);

/* Paper profile: each solve settles the epochs that no earlier solve corrected. This gives the
 * next of them and returns 1, or returns 0. Drain it before the next tsarm_step. Constant time. */
int32_t tsarm_settled(tsarm_t *tracker, tsarm_result_t *result);

/* Paper profile: at the end of a recording, solves for the epochs that are still provisional.
 * Fails with TSARM_ERROR_NULL or TSARM_ERROR_CONFIG; may return TSARM_NOT_CONVERGED. */
tsarm_status_t tsarm_finish(tsarm_t *tracker);

/* Writes the tracker's state as a block of bytes, for backup RAM or flash. The block is the same on
 * every processor and back end, and later versions read it. The buffer needs no alignment.
 * Returns the bytes written, at most TSARM_SAVE_BYTES. Returns 0 and writes nothing if they do not
 * fit, if a pointer is null, before tsarm_init, and in the paper profile. */
size_t tsarm_save(const tsarm_t *tracker, void *buffer, size_t size);

/* After tsarm_init: takes up a saved block, and goes on as the saved tracker would. The buffer may
 * be longer than the block. The tracker keeps its own config, whose window, h0, h_minus2,
 * max_drift_rate_mps2 and receiver_steps must be those that were saved. Fails with
 * TSARM_ERROR_NULL, _CONFIG (also in the paper profile), _DAMAGED, _VERSION or _FOREIGN.
 *
 * The time since the save is an outage to the tracker. Tell it what you know in the next epoch:
 * - If your count has run on, as an RTC's does, give it as before. The tags are checked against it.
 * - If your count has started again, set elapsed_error_s to INFINITY in that one epoch. A jump of
 *   the tags by up to a day forward is then followed, and worst_case_m is infinite.
 * - If the receiver has lost power or was reset too, set clock_event to TSARM_CLOCK_RESTART.
 * For a phase, let time_ns run on and give the mean steering since the save. If the local clock's
 * count has started again, set `restarted`. */
tsarm_status_t tsarm_restore(tsarm_t *tracker, const void *buffer, size_t size);

/* Takes the satellites' time as true: it ends any alarm, and the next epoch begins a warm-up, with
 * any time tag. What was learnt of the oscillator and the receiver is kept.
 *
 * If the satellites were a spoofer's, the time is now his. So worst_case_m covers the move for
 * longest_attack_s, as after any alarm. A call while the tracker follows the satellites, with no
 * alarm or doubt, moves nothing and clears worst_case_m of all that went before.
 * The paper profile starts again. Fails with TSARM_ERROR_NULL or TSARM_ERROR_CONFIG. */
tsarm_status_t tsarm_accept(tsarm_t *tracker);

/* Turns an observation into a residual, for an antenna at rest at antenna_m (ECEF). Thread-safe,
 * constant time. Fails with TSARM_ERROR_NULL, TSARM_ERROR_VALUE or TSARM_ERROR_SIGMA. */
tsarm_status_t tsarm_make_residual(const tsarm_observation_t *observation,
                                   const tsarm_satellite_t *satellite, const double antenna_m[3],
                                   tsarm_residual_t *residual);

/* A static sentence for any status. Thread-safe. */
const char *tsarm_status_text(tsarm_status_t status);

/* The config in force: the one given to tsarm_init, with the oscillator as it has been learnt. */
tsarm_config_t tsarm_learnt_config(const tsarm_t *tracker);

/* The most that an attack on all systems could gain in its first hour, and in its first day, if it
 * began now and raised no alarm. They follow what is learnt. Infinite in the paper profile. */
double tsarm_unseen_gain_m(const tsarm_t *tracker);
double tsarm_unseen_day_gain_m(const tsarm_t *tracker);

/* END INTERFACE */

#include "tsarm_state.h"

#ifdef __cplusplus
}
#endif

#endif
