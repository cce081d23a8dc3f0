/* Decides, in time linear in the window, whether s = 0 solves the standard QP.
 *
 * It does when the plain smoother's multipliers g split as u + D'v with |u| <= mu and
 * |v| <= lambda. A Kalman filter runs forward, its adjoint gives g backward, and the values that
 * v can take after each step form an interval.
 *
 * Single precision is enough. It can only misjudge a window whose s is all but zero, and that has
 * no flags either way. Whatever overflows counts as not clean, and goes to the solver. */
#include "tsarm_internal.h"

static float first_variance(double precision)
{
    return tsarm_positive(precision) ? 1.0f / (float)precision : (float)DIFFUSE_VARIANCE;
}

/* Keeps, for each epoch, the rows of (I - gain)' and the weighted innovation. The covariance's
 * determinant is carried along as a sum, since a subtraction would round it away. */
static void filter(const tsarm_t *tracker, float kept[][2][3])
{
    float bb = first_variance(tracker->slot[0].fused.precision[BIAS]);
    float dd = first_variance(tracker->slot[0].fused.precision[DRIFT]);
    float b = 0.0f, d = 0.0f, bd = 0.0f, determinant = bb * dd;

    for (int32_t l = 0; l + 1 < tracker->qp.epochs; ++l) {
        const tsarm_transition_t *step = &tracker->qp.step[l];
        const float wb = (float)tracker->slot[l + 1].fused.precision[BIAS];
        const float wd = (float)tracker->slot[l + 1].fused.precision[DRIFT];
        const float qb = (float)step->variance[BIAS], qd = (float)step->variance[DRIFT];
        const float dt_s = (float)step->dt_s, skew_s = (float)step->skew_s, rest_s = dt_s - skew_s;
        const float moved = bd + dt_s * dd, cross = skew_s * qd;
        const float ahead_b = b + dt_s * d - (float)step->base[BIAS];
        const float ahead_d = d - (float)step->base[DRIFT];
        float *row_b = kept[l][BIAS], *row_d = kept[l][DRIFT], on_b, on_d, inverse;

        determinant += qb * (dd + qd) + qd * (bb + rest_s * (2.0f * bd + rest_s * dd));
        bb += dt_s * (bd + moved) + (qb + skew_s * cross);
        bd = moved + cross;
        dd += qd;

        /* Both measurements at once, with one division: (I - gain)' = (I + W P)^-1. */
        on_b = 1.0f + wb * bb, on_d = 1.0f + wd * dd;
        inverse = 1.0f / ((on_b + wd * dd) + wb * wd * determinant);
        if (!(inverse > 0.0f)) inverse = NAN;
        row_b[0] = on_d * inverse, row_b[1] = -wb * bd * inverse;
        row_d[0] = -wd * bd * inverse, row_d[1] = on_b * inverse;
        b = row_b[0] * ahead_b + row_d[0] * ahead_d;
        d = row_b[1] * ahead_b + row_d[1] * ahead_d;
        row_b[2] = -wb * b, row_d[2] = -wd * d;
        bb = (bb + wd * determinant) * inverse;
        dd = (dd + wb * determinant) * inverse;
        bd *= inverse;
        determinant *= inverse;
    }
}

int tsarm_is_clean(tsarm_t *tracker)
{
    tsarm_qp_t *qp = &tracker->qp;
    float later[2] = {0.0f, 0.0f}, low[2] = {0.0f, 0.0f}, high[2] = {0.0f, 0.0f}, mu[2], lambda[2];

    filter(tracker, qp->work.smoother);
    for (int k = 0; k < 2; ++k) mu[k] = (float)qp->mu[k], lambda[k] = (float)qp->lambda[k];
    for (int32_t l = qp->epochs - 2; l >= 0; --l) {
        float g[2];
        for (int k = 0; k < 2; ++k) {
            const float *row = qp->work.smoother[l][k], reach = l > 0 ? lambda[k] : 0.0f;
            g[k] = row[2] + row[0] * later[BIAS] + row[1] * later[DRIFT];
            low[k] = larger(-reach, low[k] + (g[k] - mu[k]));
            high[k] = smaller(reach, high[k] + (g[k] + mu[k]));
            if (!(low[k] <= high[k])) return 0;
        }
        later[BIAS] = g[BIAS];
        later[DRIFT] = g[DRIFT] + (float)qp->step[l].dt_s * g[BIAS];
    }
    return 1;
}
