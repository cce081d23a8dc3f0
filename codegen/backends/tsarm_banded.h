/* What the files of the banded back end share.
 *
 * It works in single precision, which a Cortex-M4F has in hardware. Only x and s are double. Now
 * and then the gradient is worked out from them in double, which undoes all rounding so far. */
#ifndef TSARM_BANDED_H
#define TSARM_BANDED_H

#include "tsarm_internal.h"

/* An epoch has four unknowns: x's bias and drift, then from this index on those of s. */
#define ATTACK 2
/* A step has four l1 terms: two of mu |s[l]|, then from this index on two of
 * lambda |s[l] - s[l-1]|. */
#define EDGE 2

typedef struct {
    double exact[4]; /* the prices of a step's four l1 terms */
    float single[4]; /* the same in single precision */
    float per_slack; /* one over the number of slacks, which turns a sum into a mean */
} tsarm_prices_t;

/* tsarm_gradient.c: all that is done in double precision. */
/* Sets each l1 term's value at the present s. */
void tsarm_evaluate_terms(tsarm_qp_t *qp, const tsarm_prices_t *prices);
/* Sets each stage's residual at the present x, s and multipliers. */
void tsarm_set_residual(tsarm_t *tracker, const tsarm_prices_t *prices);
/* Moves x and s along the Newton direction. */
void tsarm_move_unknowns(tsarm_qp_t *qp, float step_length);

/* tsarm_terms.c: the l1 terms' part of an iteration, in the order of use. */
typedef struct {
    float step_length; /* to the boundary, and at most 1 */
    float gap_ratio;   /* by which that step would shrink the duality gap */
    float ambiguity; /* near 0 if every term is clearly at its kink or clearly off it; at most 1 */
} tsarm_predictor_t;

/* Starts every term on the central path, and returns the mean duality gap. */
float tsarm_terms_start(tsarm_qp_t *qp, const tsarm_prices_t *prices, int cautious);
/* Gives each term the curvature and the slope for the predictor's solve. */
void tsarm_terms_predict(tsarm_qp_t *qp, const tsarm_prices_t *prices);
/* After that solve. */
tsarm_predictor_t tsarm_terms_judge(tsarm_qp_t *qp, const tsarm_prices_t *prices, float gap);
/* Gives each term the slope for the corrector's solve. It asks each product of a slack and its
 * multiplier to be `centring`, plus `second_order` times the predictor's second-order term. */
void tsarm_terms_correct(tsarm_qp_t *qp, const tsarm_prices_t *prices, float centring,
                         float second_order);
/* After that solve. Returns one over the step length at which the first slack or multiplier would
 * reach zero. */
float tsarm_terms_recover(tsarm_qp_t *qp, const tsarm_prices_t *prices);
/* Takes the step, and returns the new mean gap. */
float tsarm_terms_step(tsarm_qp_t *qp, const tsarm_prices_t *prices, float step_length);
/* Keeps the multipliers for the next window's start. */
void tsarm_terms_keep(tsarm_qp_t *qp);

/* tsarm_riccati.c: solves the Newton system, which fills each stage's `newton` and `term`. It
 * factorises with `least_curvature` added to each unknown's; if that is null, it uses the factors
 * of the last call. */
void tsarm_riccati_solve(tsarm_t *tracker, const float least_curvature[2]);

#endif
