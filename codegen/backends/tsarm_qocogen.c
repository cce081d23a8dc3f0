/* QOCOGEN's settings, and a stricter reading of its status. */
#include "tsarm_cvxpygen.h"

static int converged(void)
{
    const Solution *solution = &qoco_custom_workspace.sol;
    const int stopped = solution->status != QOCO_CUSTOM_MAX_ITER;
    return stopped && solution->pres < QOCOGEN_ACCEPTED_RESIDUAL &&
           solution->dres < QOCOGEN_ACCEPTED_RESIDUAL &&
           solution->gap < QOCOGEN_ACCEPTED_RESIDUAL * (1.0 + fabs(solution->obj));
}

const tsarm_cvxpygen_needs_t tsarm_cvxpygen_needs = {LENGTH(QOCOGEN_ROW_SCALES), KINK_REACH};

double tsarm_cvxpygen_row_scale(int attempt) { return QOCOGEN_ROW_SCALES[attempt]; }

int tsarm_cvxpygen_run(const tsarm_t *tracker, int retry)
{
    const int32_t max_iterations = tracker->config.max_iterations;
    cpg_set_solver_default_settings(); /* without this it runs no iteration */
    cpg_set_solver_max_iters(max_iterations > 0 ? (cpg_int)max_iterations : QOCOGEN_MAX_ITERATIONS);
    cpg_set_solver_abstol(tsarm_wants_only_flags(&tracker->qp) ? QOCOGEN_FLAG_TOLERANCE
                                                               : QOCOGEN_TOLERANCE);
    cpg_set_solver_reltol(QOCOGEN_RELATIVE_TOLERANCE);
    cpg_set_solver_iter_ref_iters(retry ? QOCOGEN_RETRY_REFINEMENTS : 0);
    cpg_solve();
    return converged();
}
