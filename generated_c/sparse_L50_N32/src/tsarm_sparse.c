/* The sparse back end's settings for a window. */
#include "tsarm_cvxpygen.h"

#include "tsarm_sparse.h"

/* It needs no second try, and a far kink does it no harm. */
const tsarm_cvxpygen_needs_t tsarm_cvxpygen_needs = {1, HUGE_VAL};

double tsarm_cvxpygen_row_scale(int attempt)
{
    (void)attempt;
    return 1.0;
}

/* Whether an estimate's error is too small to change any step's flags. */
static int flags_are_settled(const void *context, const tsarm_sparse_estimate_t *estimate)
{
    const tsarm_qp_t *qp = context;
    const float threshold[2] = {(float)qp->threshold[BIAS], (float)qp->threshold[DRIFT]};
    const float doubt = (float)SPARSE_FLAG_MARGIN * estimate->error;
    for (int32_t l = 0; l + 1 < qp->epochs; ++l) {
        for (int k = DRIFT; k >= BIAS; --k) {
            const int j = (int)(CPG_Prim.s - tsarm_sparse_x) + l + k * (TSARM_MAX_WINDOW - 1);
            const float s = (float)(qp->step[l].base[k] + tsarm_sparse_x[j]) + estimate->moved[j];
            const float excess = fabsf(s + estimate->change[j]) - threshold[k];
            if (!(doubt * fabsf(estimate->change[j]) < fabsf(excess))) return 0;
            if (excess > 0.0f) break; /* a flag on the drift includes the bias */
        }
    }
    return 1;
}

int tsarm_cvxpygen_run(const tsarm_t *tracker, int retry)
{
    const int32_t max_iterations = tracker->config.max_iterations;
    const int only_flags = tsarm_wants_only_flags(&tracker->qp);
    (void)retry;
    tsarm_sparse_settings.max_iterations =
        max_iterations > 0 ? max_iterations : SPARSE_MAX_ITERATIONS;
    tsarm_sparse_settings.gap = (float)(only_flags ? SPARSE_FLAG_GAP : SPARSE_GAP);
    /* A changed QP may have prices so low that a small duality gap still hides a flag. */
    tsarm_sparse_settings.suffices = TSARM_STANDARD_QP && only_flags ? flags_are_settled : NULL;
    tsarm_sparse_settings.context = &tracker->qp;
    cpg_solve();
    return tsarm_sparse_info.converged;
}
