/* QOCOGEN's settings, and a stricter reading of its status. */
#include "tsarm_cvxpygen.h"

/* It aims for the first and may stall short of it; the second is accepted. */
#define TOLERANCE 1e-7
#define ACCEPTED_RESIDUAL 1e-5
/* Its relative test grows with the iterate, and would pass one that has blown up. */
#define RELATIVE_TOLERANCE 1e-13
#define MAX_ITERATIONS 100

static int converged(void)
{
    const Solution *solution = &qoco_custom_workspace.sol;
    const int stopped = solution->status != QOCO_CUSTOM_MAX_ITER;
    return stopped && solution->pres < ACCEPTED_RESIDUAL && solution->dres < ACCEPTED_RESIDUAL &&
           solution->gap < ACCEPTED_RESIDUAL * (1.0 + fabs(solution->obj));
}

int tsarm_cvxpygen_run(int32_t max_iterations, int retry)
{
    cpg_set_solver_default_settings(); /* without this it runs no iteration */
    cpg_set_solver_max_iters(max_iterations > 0 ? (cpg_int)max_iterations : MAX_ITERATIONS);
    cpg_set_solver_abstol(TOLERANCE);
    cpg_set_solver_reltol(RELATIVE_TOLERANCE);
    cpg_set_solver_iter_ref_iters(
        retry ? 2 : 0); /* refining costs a third more, and is rarely needed */
    cpg_solve();
    return converged();
}
