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

int tsarm_cvxpygen_run(const tsarm_t *tracker, int retry)
{
    const int32_t max_iterations = tracker->config.max_iterations;
    (void)retry;
    tsarm_sparse_settings.max_iterations =
        max_iterations > 0 ? max_iterations : SPARSE_MAX_ITERATIONS;
    tsarm_sparse_settings.gap =
        (float)(tsarm_wants_only_flags(&tracker->qp) ? SPARSE_FLAG_GAP : SPARSE_GAP);
    cpg_solve();
    return tsarm_sparse_info.converged;
}
