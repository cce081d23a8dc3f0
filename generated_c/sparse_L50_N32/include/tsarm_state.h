/* The layout of tsarm_t, here only so that callers can own one. Nothing in it is interface.
 * Every array of two is (bias, drift). Small fields that are often read come early in their struct,
 * where a Cortex-M reaches them with shorter code. */
#ifndef TSARM_STATE_H
#define TSARM_STATE_H

#if TSARM_MAX_WINDOW < 3 || TSARM_MAX_SATELLITES < 1
#error "tsarm_config.h is damaged: run tsarm generate again"
#endif

/* An epoch's satellites fused into one measurement. */
typedef struct {
    double z[2];
    double precision[2]; /* one over the variance; 0 where nothing was measured */
#if TSARM_UNFUSED
    double offset[TSARM_MAX_SATELLITES][2]; /* each satellite's residual less z */
    double share[TSARM_MAX_SATELLITES][2];  /* each satellite's fraction of the precision */
#endif
} tsarm_fused_t;

/* One epoch of the window. The flags say whether an attack acted on the step into this epoch. */
typedef struct {
    int64_t time_ns;
    tsarm_fused_t fused;
    double offset_m;    /* paper profile: the receiver's own jumps, which were taken out of fused */
    int16_t leap_s;     /* paper profile */
    uint8_t satellites; /* paper profile */
    uint8_t gated;      /* flags from the innovation, which are never revised */
    uint8_t found;      /* flags from the QP, which a later window may revise */
    uint8_t used;       /* flags that the refit was given: both, with short holes closed */
    uint8_t own_jump;   /* the receiver moved its clock in that step */
} tsarm_slot_t;

/* From one epoch to the next: F = [1 dt; 0 1], Q = U diag(variance) U', U = [1 skew; 0 1]. */
typedef struct {
    double dt_s;
    double skew_s;
    double variance[2];
    double base[2]; /* s0: the increment of the base trajectory */
} tsarm_transition_t;

#if TSARM_BANDED
/* One elimination of the banded back end's factorisation. */
typedef struct {
    float gain[3]; /* on the other three unknowns */
    float kept;    /* the share of this unknown that passes to its successor */
    float lost;    /* 1 - kept, which a subtraction would round away */
    float inverse; /* of the pivot */
} tsarm_pivot_t;

/* What the corrector asks of a step's four l1 terms. */
typedef struct {
    float inverse[4];     /* 1 / (slack_pos * dual_neg + slack_neg * dual_pos) */
    float pos[4], neg[4]; /* each slack times its multiplier; at first only the second-order term */
} tsarm_target_t;

/* The workspace for one epoch: its four unknowns, and the four l1 terms of the step after it. */
typedef struct {
    tsarm_pivot_t pivot[4];
    float clock_precision[2]; /* one over the step's variances */
    float dt_s, skew_s;
    float residual[4]; /* what is left of the gradient: on x, and along the clock's noise */
    float newton[4];   /* the Newton direction */
    float value[4];    /* price * v */
    float slack_pos[4], slack_neg[4], dual_pos[4], dual_neg[4];
    float term[4]; /* before a solve, each term's slope; after it, the step in its v */
    union {        /* an iteration needs these one after the other, so they share memory */
        struct {
            float inverse[4];   /* which the target keeps */
            float curvature[4]; /* what each term adds to the Hessian */
        } factor;
        tsarm_target_t target;
        struct {
            float y[4], slack_pos[4], slack_neg[4];
        } step;
    } phase;
} tsarm_stage_t;
#endif

/* The window QP about a base trajectory that passes through every fused measurement. */
typedef struct {
    int32_t epochs;
    int32_t iterations;
    int32_t warm;   /* x and s hold the solution for all epochs but the newest */
    int32_t skewed; /* banded back end: some step's skew_s is not zero */
    int32_t unique; /* banded back end: everything is measured, so there is one minimiser */
    double lambda[2];
    double threshold[2]; /* if not zero, the caller only asks which s exceed this */
    double mu[2];
    tsarm_transition_t step[TSARM_MAX_WINDOW - 1];
    double x[TSARM_MAX_WINDOW][2];     /* solution, less the base trajectory */
    double s[TSARM_MAX_WINDOW - 1][2]; /* solution, less s0 */
#if TSARM_BANDED
    int8_t multiplier[TSARM_MAX_WINDOW - 1][4]; /* of the solution's l1 terms, in 127ths */
#endif
    union {
        float smoother[TSARM_MAX_WINDOW - 1][2][3];
#if TSARM_BANDED
        tsarm_stage_t stage[TSARM_MAX_WINDOW];
#endif
    } work;
} tsarm_qp_t;

typedef struct {
    double squares[2]; /* recent chi-square between the satellites */
    double freedom[2]; /* its degrees of freedom */
    int32_t several;   /* some epoch has had more than one satellite */
    int32_t disagreed; /* the satellites disagreed in the last such epoch */
} tsarm_screen_t;

typedef struct {
    int64_t time_ns[2]; /* the last two epochs with Doppler */
    double drift_mps[2];
    double newest;  /* the newest sample of the drift's unexplained variance */
    double excess;  /* the mean of those samples */
    int32_t recent; /* how many of the last two epochs can be used */
    int32_t has_newest;
    int32_t samples;
} tsarm_jitter_t;

/* A Kalman filter that predicts the range from the Doppler and a steady extra slope. */
typedef struct {
    double level_m;
    double slope_mps;
    double covariance[3]; /* the upper triangle */
    double applied_mps;   /* the slope if it is significant, else 0 */
    double doppler_mps;   /* at the epoch before */
    int32_t has_doppler;
} tsarm_divergence_t;

/* An estimate of the true clock. */
typedef struct {
    int64_t time_ns;
    double x[2];
    double covariance[3];  /* the upper triangle */
    double sensitivity[2]; /* the error that a steady natural drift rate of 1 m/s^2 would leave */
    double systematic_m;   /* error that lasts too long for the covariance to describe */
} tsarm_clock_t;

/* A Kalman filter on the true clock's bias and drift and on those that the satellites show. */
typedef struct {
    int32_t attacked[2]; /* the attack may be other than zero */
    int32_t quiet[2];    /* epochs since a flag */
    int32_t coasts;      /* the output has gone back to an onset, and coasts from there */
    int64_t time_ns;
    double x[4];
    double covariance[4][4];
    double sensitivity[4];
    double common_variance; /* of a recent good epoch's range */
    double unchecked_m;     /* allowance for Doppler error while the ranges were distrusted */
    tsarm_divergence_t divergence;
    tsarm_clock_t clock; /* the output; it coasts while the spoofer drags the drift */
    tsarm_clock_t onset; /* the output just before the present attack */
} tsarm_refit_t;

/* The time tags against a count of elapsed time. Places on the timeline are tags without jumps. */
typedef struct {
    int64_t tag_ns;        /* of the last epoch */
    int64_t elapsed_ns;    /* the caller's count at the last epoch */
    int64_t counted_ns;    /* the last epoch's place on the timeline, by the count */
    int64_t measured_ns;   /* the place of the last measurement that was taken */
    int64_t relabelled_ns; /* the sum of the receiver's own jumps of its tags */
    int64_t jumped_ns;     /* where the present jump began */
    int64_t last_gap_ns;
    int64_t steps_ns[3]; /* the last steps forward, whose median is the cadence */
    double slip_s;       /* of the tags against the caller's count, too small so far to be a jump */
    double error_s;      /* how far the count may be off on the present jump */
    double together_odds; /* the log of the odds that small shifts move the ranges too */
    int32_t started;
    int32_t has_count; /* the last epoch came with the caller's count */
    int32_t by_count;  /* the caller's count found the present jump, and not the cadence */
    int32_t certain;   /* late messages cannot explain the present jump */
} tsarm_timeline_t;

#define TSARM_SPANS 6 /* of 1, 2, 4 and up to 32 epochs */

/* How far this clock's drift has changed over each span, in the trusted past. */
typedef struct {
    double density[TSARM_SPANS]; /* the change's mean square, over the span in seconds */
    double trend_mps2;           /* the mean drift rate */
    double interval_s;
    double mean_mps, known_s;   /* the mean drift, and the time that it covers */
    double jump_mps, rate_mps2; /* what disputes have shown to be usual */
    double idle_s;              /* since the last of them */
    int32_t samples;
} tsarm_stability_t;

/* Between the output and the satellites. The pull is the rate at which it grows. */
typedef struct {
    int64_t began_ns, last_ns;
    double bias_m, newest_mps; /* the satellites less the output, and the pull, at the last slot */
    double pull_mps;           /* the same without spikes */
    double peak_m, peak_mps;
    double own_m;               /* the part of bias_m that the clock itself could have made */
    double jump_mps, rate_mps2; /* the largest jump and slope of the frequency, which it teaches */
    int32_t size;               /* none, usual, disputed or refuted */
    int32_t unusual;            /* it will be disputed if it lasts */
    int32_t stepped;
    int32_t undoes;    /* since its last step, it has fitted a move in the ledger */
    int32_t dragged;   /* the present pull is past the class's limits */
    int32_t withdrawn; /* most of it is taken back, and the clock could have made the rest */
    int32_t steady;    /* the frequency that the satellites show is known well enough to follow */
} tsarm_disagreement_t;

/* A loop that follows the output's bias with one time constant. */
typedef struct {
    double x[2];
    double innovation_m; /* the last one */
    double square_m2;    /* the mean square of those that were learnt from */
    double usual_m;      /* above this an innovation is unusual for this clock */
    double trend_mps2;   /* the drift rate of a warm-up that is still going on */
    double late_s;       /* for how much longer the loop only copies the output */
    double taught_m;     /* an innovation that this clock has been seen to leave, with a margin */
    double idle_s;       /* for how long that was not needed */
    double seen_m;       /* the largest since the last lesson */
    int64_t onset_ns;    /* when the output last agreed with the loop */
    double onset[2];     /* that prediction */
} tsarm_horizon_t;

typedef struct {
    tsarm_horizon_t horizon[TSARM_HORIZONS];
    int64_t start_ns, fed_ns; /* the loops' first and last input; until started, 0 is now */
    int64_t lesson_ns;        /* the start of the next lesson */
    double step_s;            /* to the last input, until it has been learnt from */
    double gained[2];         /* by the output, in the present suspicion */
    double accepted[2];       /* in one that has just ended */
    int32_t started;
    int32_t disputed; /* the next lesson is from a dispute */
} tsarm_envelope_t;

typedef struct {
    int64_t seen_ns;      /* the last sign of a take-over */
    tsarm_clock_t before; /* the output before the first */
    double usual_ratio;   /* of a sign that has been there since warm-up */
    int32_t remembers;
} tsarm_signals_t;

/* The witness of a time from outside the receiver, as the last such time left it. */
typedef struct {
    int64_t time_ns;
    tsarm_evidence_t evidence;
    int32_t holds, sees_spoofer, asks;
} tsarm_reference_t;

/* One move of the output. */
typedef struct {
    int64_t time_ns;
    double size_m, growth_mps; /* how wrong it may have left the output, and how fast that grows */
    double step_m;             /* the step that was taken, with its sign, until it is undone */
    double doubt_m;            /* by how much a spoofer's part in it may differ from that */
} tsarm_entry_t;

#define TSARM_ENTRIES 4

/* All that was lately taken from the satellites without proof. */
typedef struct {
    int32_t count;                      /* entries in use */
    int32_t alarmed;                    /* there has been an alarm */
    int32_t unreported;                 /* the cause of an entry that no result has yet given */
    tsarm_entry_t entry[TSARM_ENTRIES]; /* oldest first */
    double small_moves_m;  /* their signed sum, until it passes the bound and is entered */
    tsarm_clock_t trusted; /* the output before the first of the recent alarms */
    int64_t alarm_ns;      /* the last epoch of an alarm */
} tsarm_ledger_t;

/* One sign of the test of the ranges against the Doppler, since its sum was last zero. */
typedef struct {
    double sum_m;
    double slope_mps, allowance_mps; /* the usual slope, and how far it may be off */
    double excess_m, allowed_m;      /* what the ranges have gained, and the allowance on that */
    double variance;                 /* of that gain, from noise alone */
    double attack_m;                 /* the whole attack, if that gain is one */
    int32_t alarm;
} tsarm_side_t;

typedef struct {
    int32_t counted; /* the last step could be compared */
    tsarm_side_t side[2];
    double total_m, total_s; /* what the ranges gained on the Doppler in the trusted past */
    double attack_m;         /* the estimate at the last slot */
    double step_s, gained_m; /* the last step's length, and what the ranges gained in it */
    double step_variance;    /* of the noisier of its two ends */
    double total_variance;   /* of the noisiest range in the trusted past */
} tsarm_ranges_t;

#define TSARM_SYSTEMS 3

typedef struct {
    double offset_m;   /* what this system usually says, less what GPS says */
    double weight;     /* the summed precision of the samples of that */
    double unlearnt_m; /* that offset as last seen, until it has been learnt */
    double
        off_prediction_m; /* how far it was from the tracker's clock when the systems last agreed */
    int32_t samples;
    int32_t agreeing; /* epochs for which a distrusted system has agreed again */
} tsarm_system_state_t;

/* The witness of the other constellations. A mask has a bit for each system. */
typedef struct {
    int32_t since;         /* 1 in the epoch after they last agreed, then 2; 0 if never */
    int32_t suspect;       /* mask: has left the oscillator's prediction since */
    int32_t distrusted;    /* mask */
    int32_t seen_unlearnt; /* mask: unlearnt_m holds a value */
    int32_t dispute;       /* epochs of agreement that systems which separated still need */
    int32_t contested;     /* two systems that rose late are both far from the first */
    int32_t gave_way;      /* the output has left a system that is now distrusted */
    tsarm_system_state_t system[TSARM_SYSTEMS];
    tsarm_screen_t screen[TSARM_SYSTEMS];
    tsarm_refit_t agreed;     /* the refit when the systems last agreed */
    tsarm_slot_t agreed_slot; /* and its newest slot */
    int64_t compared_ns;      /* when two systems were last compared */
    double apart[2];          /* how far from the measurement the other then was */
    double gap_m;             /* the widest between two systems, since the tracker last learnt */
    double unseen_m;          /* what a pull may have gained since checked_ns */
    int64_t checked_ns;       /* when the systems last agreed, or the first was tracked */
    int64_t contradicted_ns;  /* when a system was last seen apart from the measurement */
} tsarm_systems_t;

typedef struct {
    tsarm_config_t model; /* the config, with the oscillator as it has been learnt */
    tsarm_stability_t stability;
    tsarm_jitter_t jitter;
    int32_t own_jump;  /* the receiver has moved its clock since the last slot */
    int32_t objection; /* during tsarm_step_with: the cause that the caller's witnesses give */

    /* The estimator, besides the slots and the QP. */
    tsarm_refit_t tail; /* the filter at the oldest slot, whose flags are final */
    tsarm_refit_t head; /* the filter at the newest slot */
    int32_t taken;      /* epochs of warm-up */
    int32_t steady;     /* epochs of warm-up since its last jump */
    int64_t warmup_ns;  /* the last epoch of warm-up */
    tsarm_divergence_t warmup_divergence;

    /* The witnesses, and the latest evidence of each. */
    tsarm_timeline_t timeline;
    tsarm_ranges_t ranges;
    tsarm_disagreement_t disagreement;
    tsarm_envelope_t envelope;
    tsarm_systems_t systems;
    tsarm_signals_t signals;
    tsarm_reference_t reference;
    tsarm_evidence_t evidence[TSARM_WITNESSES];

    tsarm_ledger_t ledger;
} tsarm_robust_t;

typedef struct {
    int64_t first_ns; /* the first measurement, from which the profile coasts */
    double first_variance[2];
    int64_t newest_ns; /* the newest corrected epoch */
    double newest[2];  /* its corrected state */
    double attack[2];  /* the newest attack estimate */
    int32_t corrected; /* leading slots that a solve has corrected */
    int32_t unread;    /* the first of them that tsarm_settled has not given out */
} tsarm_paper_t;

typedef struct {
    double offset_m; /* sum of the receiver's own jumps */
    int64_t last_ns; /* the last measurement, without the offset */
    double last_m;
    double drift_mps;
    double pull[2];      /* the attack estimate at that measurement */
    double band_m;       /* within which the receiver has been seen to keep its bias by steps */
    double unfollowed_m; /* the last innovation, less any step that was followed */
    double doubted_m; /* the part of offset_m from the present alarm, which is not believed yet */
    double refused_m; /* a step in that alarm that only a free-running bias spoke against */
    double far_s;     /* for how long the bias has been past every receiver's limit */
    int32_t declares; /* the receiver declares its steps */
    int32_t has_last;
    int32_t event; /* the clock event declared since that measurement */
} tsarm_steps_t;

/* A fractional frequency that the caller has added to the clock. */
typedef struct {
    double value, sigma;
} tsarm_steering_t;

/* The course of a pulse's phase, for unwrapping it and finding glitches. */
typedef struct {
    int64_t time_ns;   /* of the last sample */
    double course_s;   /* the phase that was expected then, or was taken */
    double age_s;      /* since a pulse was last taken */
    double rate;       /* the clock's fractional frequency, less the steering */
    double rate_doubt; /* how far recent changes of the steering may have put that off */
    double sigma_s;
    int32_t count;     /* of the pulses taken */
    uint8_t off;       /* the last pulse was off its course */
    uint8_t restarted; /* the count has, and no pulse has come since */
} tsarm_pulses_t;

/* A Kalman filter on a steered clock and on the error of the steering's gain. */
typedef struct {
    double x[2];
    double covariance[3]; /* the upper triangle */
    double gain_error, gain_limit, gain_variance, with_gain[2];
    double
        if_free[3];   /* the covariance, had the clock not been steered; 0 before the first pulse */
    double added_mps; /* the drift that is put down to the steering */
    tsarm_steering_t steering;
} tsarm_steered_t;

struct tsarm {
    uint32_t magic;
    int32_t count;   /* slots in use */
    int64_t last_ns; /* the last epoch taken */
    union {          /* a phase needs the robust profile */
        tsarm_paper_t paper;
        struct {
            tsarm_pulses_t pulses;
            tsarm_steered_t steered;
        } phase;
    } mode;
    tsarm_steps_t receiver_steps;
    tsarm_config_t config;
    tsarm_robust_t robust;
    tsarm_slot_t slot[TSARM_MAX_WINDOW]; /* oldest first */
    tsarm_qp_t qp;
};

#endif
