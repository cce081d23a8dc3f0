/* What differs between the solvers that cvxpygen can generate. */
#ifndef TSARM_CVXPYGEN_H
#define TSARM_CVXPYGEN_H

#include "tsarm_solver_names.h"

#include "cpg_solve.h"
#include "tsarm_internal.h"

typedef struct {
    int tries;         /* at a solve, each with its own scale of the l1 rows */
    double kink_reach; /* a kink that is further away is at first clipped here */
} tsarm_cvxpygen_needs_t;

extern const tsarm_cvxpygen_needs_t tsarm_cvxpygen_needs;

/* Solves from a cold start with the parameters now set; returns 1 if it converged. */
int tsarm_cvxpygen_run(const tsarm_t *tracker, int retry);
/* By which the l1 rows are scaled in each try. */
double tsarm_cvxpygen_row_scale(int attempt);
/* Sets the prices of the terms that a changed declaration adds. Only such a tree has it. */
void tsarm_derive(const tsarm_qp_t *qp);

#endif
