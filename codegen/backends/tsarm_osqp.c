/* OSQP's settings, and the reset that makes each solve independent of the one before. */
#include "tsarm_cvxpygen.h"

#include "algebra_matrix.h"
#include "algebra_vector.h"
#include "types.h"

/* OSQP rescales by undoing the last scaling, and adapts rho: both would carry over. */
static void forget(void)
{
    OSQPWorkspace *work = solver.work;
    OSQPVectorf_set_scalar(work->scaling->D, 1.0);
    OSQPVectorf_set_scalar(work->scaling->Dinv, 1.0);
    OSQPVectorf_set_scalar(work->scaling->E, 1.0);
    OSQPVectorf_set_scalar(work->scaling->Einv, 1.0);
    work->scaling->c = work->scaling->cinv = 1.0;
    OSQPMatrix_update_values(work->data->P, Canon_Params.P->x, OSQP_NULL, Canon_Params.P->nnz);
    cpg_canonicalize_q(); /* the scaling is computed from q as well as from the matrices */
    OSQPVectorf_from_raw(work->data->q, Canon_Params.q);
    osqp_update_rho(&solver, ADMM_FIRST_RHO);
    work->last_rel_kkt = OSQP_INFTY;
}

const tsarm_cvxpygen_needs_t tsarm_cvxpygen_needs = {LENGTH(ADMM_ROW_SCALES), KINK_REACH};

double tsarm_cvxpygen_row_scale(int attempt) { return ADMM_ROW_SCALES[attempt]; }

int tsarm_cvxpygen_run(const tsarm_t *tracker, int retry)
{
    const int32_t max_iterations = tracker->config.max_iterations;
    OSQPSettings *settings = solver.settings;
    settings->max_iter = max_iterations > 0 ? (OSQPInt)max_iterations : ADMM_MAX_ITERATIONS;
    settings->eps_abs = ADMM_TOLERANCE;
    settings->eps_rel = 0.0;
    settings->eps_prim_inf = settings->eps_dual_inf = 1e-15; /* the QP always has a solution */
    settings->check_dualgap = 0;
    settings->warm_starting = 0;
    settings->adaptive_rho_interval = ADMM_RHO_INTERVALS[retry];
    forget();
    cpg_solve();
    return solver.info->status_val == OSQP_SOLVED;
}
