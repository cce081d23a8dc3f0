/* The layout of tsarm_t, here only so that callers can own one. Nothing in it is interface.
 * Every array of two is (bias, drift). */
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
    double share[TSARM_MAX_SATELLITES][2];  /* and its fraction of the precision */
#endif
} tsarm_fused_t;

typedef struct {
    int64_t time_ns;
    tsarm_fused_t fused;
    double offset_m;    /* paper profile: that of the habits, which fused is without */
    int16_t leap_s;     /* paper profile */
    uint8_t satellites; /* paper profile */
    uint8_t gated;      /* flags of the step into this epoch: from its innovation, for good */
    uint8_t found;      /* from the QP, which later windows may revise */
    uint8_t used;       /* and what the refit was given */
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
    double gain[3];
    double keep;
    double inverse;
} tsarm_pivot_t;

/* Its workspace for one epoch: four unknowns, and the four l1 terms of the step that follows. */
typedef struct {
    tsarm_pivot_t pivot[4];
    double move[4];
    double predicted[4];
    double spring[2]; /* one over the step's variances */
    double lead_s;    /* skew_s - dt_s */
    float value[4], up[4], down[4], above[4], below[4];
    float inverse[4], stiffness[4], aim_up[4], aim_down[4];
    uint8_t measured[2];
} tsarm_stage_t;
#endif

/* The window QP about a base trajectory that passes through every fused measurement. */
typedef struct {
    int32_t epochs;
    int32_t iterations;
    int32_t warm;   /* x and s hold the solution for all epochs but the newest */
    int32_t skewed; /* banded back end: some step's skew_s is not zero */
    int32_t unique; /* banded back end: everything is measured */
    double lambda[2];
    double threshold[2]; /* if not zero, only which s exceed this matters */
    double mu[2];
    tsarm_transition_t step[TSARM_MAX_WINDOW - 1];
    double x[TSARM_MAX_WINDOW][2];     /* solution, less the base trajectory */
    double s[TSARM_MAX_WINDOW - 1][2]; /* solution, less s0 */
    union {
        double smoother[TSARM_MAX_WINDOW - 1][2][3];
#if TSARM_BANDED
        tsarm_stage_t stage[TSARM_MAX_WINDOW];
#endif
    } work;
} tsarm_qp_t;

typedef struct {
    double squares[2]; /* recent scatter between satellites */
    double freedom[2];
    int32_t several;  /* an epoch has had more than one satellite */
    int32_t troubled; /* and in the last such, they disagreed */
} tsarm_screen_t;

typedef struct {
    int64_t time_ns[2]; /* the last two epochs with Doppler, of which `recent` count */
    double drift_mps[2];
    double newest; /* sample of the excess variance */
    double excess; /* and their mean */
    int32_t recent;
    int32_t has_newest;
    int32_t samples;
} tsarm_jitter_t;

/* Range less integrated Doppler. A p of three is a covariance's upper triangle. */
typedef struct {
    double level_m;
    double slope_mps;
    double p[3];
    double applied_mps; /* the slope if it is significant, else 0 */
    double doppler_mps; /* at the epoch before */
    int32_t has_doppler;
} tsarm_skew_t;

typedef struct {
    int64_t time_ns;
    double x[2];
    double p[3];
    double lag[2];  /* the error that a steady natural drift rate of 1 m/s^2 would leave */
    double slack_m; /* error that is not in p */
} tsarm_clock_t;

/* A Kalman filter on the true clock's bias and drift and on those that the satellites show. */
typedef struct {
    int64_t time_ns;
    double x[4];
    double p[4][4];
    double lag[4];
    double common_variance; /* of a recent good epoch's range */
    double unchecked_m;     /* allowance for Doppler error while the ranges were distrusted */
    int32_t loose[2];       /* the attack may be other than zero */
    int32_t quiet[2];       /* epochs since a flag */
    tsarm_skew_t skew;
    tsarm_clock_t clock; /* the output; it coasts while the spoofer drags the drift */
} tsarm_refit_t;

typedef struct {
    int32_t taken;     /* epochs of warm-up */
    int32_t steady;    /* and those since its last jump */
    int64_t warmup_ns; /* its last epoch */
    tsarm_skew_t warmup_skew;
    tsarm_screen_t screen;
    tsarm_jitter_t jitter;
    tsarm_refit_t tail; /* after the oldest slot, whose flags are final */
    tsarm_refit_t head; /* after the newest */
} tsarm_robust_t;

typedef struct {
    int64_t first_ns; /* the first measurement, from which the profile coasts */
    double first_variance[2];
    int64_t anchor_ns; /* the newest corrected epoch */
    double anchor[2];  /* and its corrected state */
    double attack[2];  /* the newest attack estimate */
    int32_t corrected; /* leading slots that a solve has corrected */
    int32_t unread;    /* the first of them that tsarm_settled has not given out */
} tsarm_paper_t;

typedef struct {
    double offset_m; /* sum of the receiver's own jumps */
    int64_t last_ns; /* the last measurement, without the offset */
    double last_m;
    double drift_mps;
    double pull[2]; /* the attack estimate then */
    int32_t has_last;
    int32_t event; /* declared since then */
} tsarm_habits_t;

struct tsarm {
    uint32_t magic;
    int32_t count;   /* slots in use */
    int64_t last_ns; /* the last epoch taken */
    tsarm_config_t config;
    tsarm_slot_t slot[TSARM_MAX_WINDOW]; /* oldest first */
    tsarm_qp_t qp;
    tsarm_habits_t habits;
    tsarm_robust_t robust;
    tsarm_paper_t paper;
};

#endif
