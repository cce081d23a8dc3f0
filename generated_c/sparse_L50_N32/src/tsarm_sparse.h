/* The sparse back end: an interior-point solver for any QP whose pattern is fixed.
 *
 * It is given a list of rows, each with a residual r = a . x - b, and a cost q. It finds
 *
 *     the x that minimises   q . x + sum over the absolute values of price |r|
 *                                  + sum over the squares of r^2 / 2,
 *     with r <= 0 on the inequalities and r = 0 on the equalities.
 *
 * Rows are numbered by kind, in that order. Only two files know the pattern, and both are
 * generated: tsarm_sparse_rows.c and tsarm_sparse_newton.c. */
#ifndef TSARM_SPARSE_H
#define TSARM_SPARSE_H

#include <stdint.h>

#include "tsarm_sparse_sizes.h"

/* The solution. It begins with the variables that cvxpygen gives its caller. */
extern double tsarm_sparse_x[SPARSE_UNKNOWNS];

/* Where a solve is about to end: each unknown at its tsarm_sparse_x + moved + change, and off by at
 * most about `error` times its change. */
typedef struct {
    const float *moved, *change;
    float error;
} tsarm_sparse_estimate_t;

typedef struct {
    int32_t max_iterations;
    float gap; /* the most by which the objective may exceed its minimum */
    /* If not null, the solve also ends once this says that an estimate is good enough. */
    int (*suffices)(const void *context, const tsarm_sparse_estimate_t *estimate);
    const void *context;
} tsarm_sparse_settings_t;

typedef struct {
    int32_t iterations, converged;
} tsarm_sparse_info_t;

extern tsarm_sparse_settings_t tsarm_sparse_settings;
extern tsarm_sparse_info_t tsarm_sparse_info;

/* tsarm_mehrotra.c. cvxpygen's cpg_solve calls this. Nothing carries over from the solve before. */
void tsarm_sparse_solve(void);

#endif
