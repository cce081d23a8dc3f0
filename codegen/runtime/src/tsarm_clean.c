/* Decides exactly, in time linear in the window, whether s = 0 solves the QP.
 *
 * It does when the plain smoother's multipliers g split as u + D'v with |u| <= mu and
 * |v| <= lambda. A Kalman filter runs forward, its adjoint gives g backward, and the values that
 * v can take after each step form an interval. */
#include "tsarm_internal.h"

/* Stands for "unknown" in a first epoch; its pull on g is far below any penalty. */
#define DIFFUSE_VARIANCE 1e8

/* Keeps, for each measurement, the gain and the weighted innovation. */
static void filter(const tsarm_t *tracker, double kept[][2][3])
{
    const double *first = tracker->slot[0].fused.precision;
    double b = 0.0, d = 0.0, bd = 0.0;
    double bb = first[BIAS] > 0.0 ? 1.0 / first[BIAS] : DIFFUSE_VARIANCE;
    double dd = first[DRIFT] > 0.0 ? 1.0 / first[DRIFT] : DIFFUSE_VARIANCE;

    for (int32_t l = 0; l + 1 < tracker->qp.epochs; ++l) {
        const tsarm_transition_t *step = &tracker->qp.step[l];
        const double *precision = tracker->slot[l + 1].fused.precision;
        const double moved = bd + step->dt_s * dd, cross = step->skew_s * step->variance[DRIFT];
        double *out = kept[l][BIAS], weight, left;

        b += step->dt_s * d - step->base[BIAS];
        d -= step->base[DRIFT];
        bb += step->dt_s * (bd + moved) + (step->variance[BIAS] + step->skew_s * cross);
        bd = moved + cross;
        dd += step->variance[DRIFT];

        left = 1.0 / (1.0 + precision[BIAS] * bb);
        weight = precision[BIAS] * left;
        out[0] = bb * weight, out[1] = bd * weight, out[2] = -b * weight;
        d -= out[1] * b, b *= left;
        dd -= out[1] * bd, bd *= left, bb *= left;

        out = kept[l][DRIFT];
        left = 1.0 / (1.0 + precision[DRIFT] * dd);
        weight = precision[DRIFT] * left;
        out[0] = bd * weight, out[1] = dd * weight, out[2] = -d * weight;
        b -= out[0] * d, d *= left;
        bb -= out[0] * bd, bd *= left, dd *= left;
    }
}

int tsarm_is_clean(tsarm_t *tracker)
{
    tsarm_qp_t *qp = &tracker->qp;
    double g[2] = {0.0, 0.0}, low[2] = {0.0, 0.0}, high[2] = {0.0, 0.0};

    filter(tracker, qp->work.smoother);
    for (int32_t l = qp->epochs - 2; l >= 0; --l) {
        for (int k = DRIFT; k >= BIAS; --k) {
            const double *kept = qp->work.smoother[l][k];
            g[k] += kept[2] - kept[0] * g[BIAS] - kept[1] * g[DRIFT];
        }
        for (int k = 0; k < 2; ++k) {
            const double reach = l > 0 ? qp->lambda[k] : 0.0;
            low[k] = tsarm_max(-reach, low[k] + g[k] - qp->mu[k]);
            high[k] = tsarm_min(reach, high[k] + g[k] + qp->mu[k]);
            if (!(low[k] <= high[k])) return 0;
        }
        g[DRIFT] += qp->step[l].dt_s * g[BIAS];
    }
    return 1;
}
