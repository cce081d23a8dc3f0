/* The banded back end's work on x and s themselves, which is in double precision. */
#include "tsarm_banded.h"

/* The first step has no step before it, so its lambda terms stay zero. */
void tsarm_evaluate_terms(tsarm_qp_t *qp, const tsarm_prices_t *prices)
{
    for (int32_t l = 0; l + 1 < qp->epochs; ++l) {
        float *value = qp->work.stage[l].value;
        for (int k = 0; k < 2; ++k) {
            const double base = qp->step[l].base[k], s = qp->s[l][k];
            const double edge = l ? (base - qp->step[l - 1].base[k]) + (s - qp->s[l - 1][k]) : 0.0;
            value[k] = prices->single[k] * (float)(base + s);
            value[EDGE + k] = prices->single[EDGE + k] * (float)edge;
        }
    }
}

/* A term's price times y. y is counted from its nearer limit, so that a saturated one is exact. */
static inline double force(const tsarm_stage_t *t, const tsarm_prices_t *prices, int j)
{
    const float side = t->dual_neg[j] - t->dual_pos[j];
    const float short_by = prices->single[j] * smaller(t->dual_pos[j], t->dual_neg[j]);
    return copysign(prices->exact[j] - (double)short_by, (double)side);
}

/* At the minimiser the clock's noise pulls on each s just as hard as the l1 terms do. So their pull
 * g stands in for the noise's in the residual of x, and the difference is kept apart as the noise's
 * own residual. For a quiet clock that can be huge, and in one sum it would round the rest away. */
void tsarm_set_residual(tsarm_t *tracker, const tsarm_prices_t *prices)
{
    tsarm_qp_t *qp = &tracker->qp;
    double edge[2] = {0.0, 0.0}, pull[2] = {0.0, 0.0}; /* of the later step, on s and on x */
    for (int32_t l = qp->epochs - 1;; --l) {
        tsarm_stage_t *stage = &qp->work.stage[l];
        const tsarm_transition_t *step;
        double g[2] = {0.0, 0.0}, noise[2];
        for (int k = 0; k < 2; ++k) {
            if (l > 0) {
                const double own_edge = l > 1 ? force(stage - 1, prices, EDGE + k) : 0.0;
                g[k] = force(stage - 1, prices, k) + (own_edge - edge[k]);
                edge[k] = own_edge;
            }
            stage->residual[k] =
                (float)(pull[k] - g[k] - tracker->slot[l].fused.precision[k] * qp->x[l][k]);
        }
        if (l == 0) return;

        step = &qp->step[l - 1];
        pull[BIAS] = g[BIAS], pull[DRIFT] = g[DRIFT] + step->dt_s * g[BIAS];
        for (int k = 0; k < 2; ++k) noise[k] = qp->x[l][k] - qp->x[l - 1][k] - qp->s[l - 1][k];
        noise[BIAS] -= step->dt_s * qp->x[l - 1][DRIFT];
        if (qp->skewed) {
            noise[BIAS] -= step->skew_s * noise[DRIFT];
            g[DRIFT] += step->skew_s * g[BIAS];
        }
        for (int k = 0; k < 2; ++k)
            stage[-1].residual[ATTACK + k] =
                stage[-1].clock_precision[k] * (float)(noise[k] - step->variance[k] * g[k]);
    }
}

void tsarm_move_unknowns(tsarm_qp_t *qp, float step_length)
{
    for (int32_t l = 0; l < qp->epochs; ++l) {
        const float *newton = qp->work.stage[l].newton;
        for (int k = 0; k < 2; ++k) qp->x[l][k] += (double)(step_length * newton[k]);
        if (l + 1 == qp->epochs) break;
        for (int k = 0; k < 2; ++k) qp->s[l][k] += (double)(step_length * newton[ATTACK + k]);
    }
}
