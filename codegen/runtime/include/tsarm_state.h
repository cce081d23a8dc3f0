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
    int16_t leap_s;
    uint8_t satellites;
} tsarm_slot_t;

/* From one epoch to the next: F = [1 dt; 0 1], Q = U diag(variance) U', U = [1 skew; 0 1]. */
typedef struct {
    double dt_s;
    double skew_s;
    double variance[2];
    double base[2]; /* s0: the increment of the base trajectory */
} tsarm_transition_t;

/* The window QP about a base trajectory that passes through every fused measurement. */
typedef struct {
    int32_t epochs;
    int32_t iterations;
    double lambda[2];
    double mu[2];
    tsarm_transition_t step[TSARM_MAX_WINDOW - 1];
    double x[TSARM_MAX_WINDOW][2];     /* solution, less the base trajectory */
    double s[TSARM_MAX_WINDOW - 1][2]; /* solution, less s0 */
} tsarm_qp_t;

typedef struct {
    int64_t first_ns;     /* the first measurement, from which the profile coasts */
    double first_variance[2];
    int64_t anchor_ns;    /* the newest corrected epoch */
    double anchor[2];     /* and its corrected state */
    double attack[2];     /* the newest attack estimate */
    int32_t corrected;    /* leading slots that a solve has corrected */
    int32_t unread;       /* the first of them that tsarm_settled has not given out */
} tsarm_paper_t;

struct tsarm {
    uint32_t magic;
    int32_t count;   /* slots in use */
    int64_t last_ns; /* the last epoch taken */
    tsarm_config_t config;
    tsarm_slot_t slot[TSARM_MAX_WINDOW]; /* oldest first */
    tsarm_qp_t qp;
    tsarm_paper_t paper;
};

#endif
