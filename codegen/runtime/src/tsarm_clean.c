/* Decides exactly, in time linear in the window, whether s = 0 solves the standard QP.
 *
 * It does when the plain smoother's multipliers g split as u + D'v with |u| <= mu and
 * |v| <= lambda. A Kalman filter runs forward, its adjoint gives g backward, and the values that
 * v can take after each step form an interval. */
#include "tsarm_internal.h"

/* Keeps, for each epoch, the rows of (I - gain)' and the weighted innovation. */
static void filter(const tsarm_t *tracker, double kept[][2][3])
{
    const double *first = tracker->slot[0].fused.precision;
    double b = 0.0, d = 0.0, bd = 0.0;
    double bb = tsarm_positive(first[BIAS]) ? tsarm_inverse(first[BIAS]) : DIFFUSE_VARIANCE;
    double dd = tsarm_positive(first[DRIFT]) ? tsarm_inverse(first[DRIFT]) : DIFFUSE_VARIANCE;

    for (int32_t l = 0; l + 1 < tracker->qp.epochs; ++l) {
        const tsarm_transition_t *step = &tracker->qp.step[l];
        const double wb = tracker->slot[l + 1].fused.precision[BIAS];
        const double wd = tracker->slot[l + 1].fused.precision[DRIFT];
        const double moved = bd + step->dt_s * dd, cross = step->skew_s * step->variance[DRIFT];
        const double ahead_b = b + step->dt_s * d - step->base[BIAS],
                     ahead_d = d - step->base[DRIFT];
        double *row_b = kept[l][BIAS], *row_d = kept[l][DRIFT], determinant, on_b, on_d, inverse;

        bb += step->dt_s * (bd + moved) + (step->variance[BIAS] + step->skew_s * cross);
        bd = moved + cross;
        dd += step->variance[DRIFT];

        /* Both measurements at once, with one division: (I - gain)' = (I + W P)^-1. */
        determinant = bb * dd - tsarm_square(bd);
        on_b = 1.0 + wb * bb, on_d = 1.0 + wd * dd;
        inverse = 1.0 / ((on_b + wd * dd) + wb * wd * determinant);
        row_b[0] = on_d * inverse, row_b[1] = -wb * bd * inverse;
        row_d[0] = -wd * bd * inverse, row_d[1] = on_b * inverse;
        b = row_b[0] * ahead_b + row_d[0] * ahead_d;
        d = row_b[1] * ahead_b + row_d[1] * ahead_d;
        row_b[2] = -wb * b, row_d[2] = -wd * d;
        bb = (bb + wd * determinant) * inverse;
        dd = (dd + wb * determinant) * inverse;
        bd *= inverse;
    }
}

int tsarm_is_clean(tsarm_t *tracker)
{
    tsarm_qp_t *qp = &tracker->qp;
    double later[2] = {0.0, 0.0}, low[2] = {0.0, 0.0}, high[2] = {0.0, 0.0};

    filter(tracker, qp->work.smoother);
    for (int32_t l = qp->epochs - 2; l >= 0; --l) {
        double g[2];
        for (int k = 0; k < 2; ++k) {
            const double *row = qp->work.smoother[l][k], reach = l > 0 ? qp->lambda[k] : 0.0;
            g[k] = row[2] + row[0] * later[BIAS] + row[1] * later[DRIFT];
            low[k] = tsarm_max(-reach, low[k] + (g[k] - qp->mu[k]));
            high[k] = tsarm_min(reach, high[k] + (g[k] + qp->mu[k]));
            if (!(low[k] <= high[k])) return 0;
        }
        later[BIAS] = g[BIAS];
        later[DRIFT] = g[DRIFT] + qp->step[l].dt_s * g[BIAS];
    }
    return 1;
}
