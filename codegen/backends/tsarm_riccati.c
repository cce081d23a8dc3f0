/* Solves the banded Newton system epoch by epoch, as an information filter and smoother would.
 *
 * The cost of all earlier epochs is a quadratic in four unknowns. Going to the next epoch is a few
 * shears and four eliminations, each of one unknown that a quadratic term couples to its successor:
 * the clock noise for x, and the lambda term for s. This form stays exact when a coupling runs to
 * infinity, where a plain band Cholesky would lose everything else. */
#include "tsarm_banded.h"

/* Only the upper triangle is kept. Inlined, the indices are constants and p stays in registers. */
#define AT(i, j) p[(i) < (j) ? (i) : (j)][(i) < (j) ? (j) : (i)]
/* The three unknowns other than i. */
#define OTHERS(i) const int a = ((i) + 1) % 4, b = ((i) + 2) % 4, c = ((i) + 3) % 4

#if defined(__GNUC__) && !defined(__OPTIMIZE_SIZE__)
#define INLINE static inline __attribute__((always_inline))
#else
#define INLINE static inline
#endif

/* Substitutes bias + factor * drift for the bias. */
INLINE void shear(double p[4][4], double factor)
{
    const double cross = p[0][1] + factor * p[0][0];
    p[1][1] += factor * (p[0][1] + cross);
    p[0][1] = cross;
    p[1][2] += factor * p[0][2];
    p[1][3] += factor * p[0][3];
}

/* Substitutes x - s for x. */
INLINE void add_attack(double p[4][4])
{
    const double bb = p[0][2] - p[0][0], bd = p[0][3] - p[0][1];
    const double db = p[1][2] - p[0][1], dd = p[1][3] - p[1][1];
    p[2][2] -= p[0][2] + bb;
    p[2][3] -= p[1][2] + bd;
    p[3][3] -= p[1][3] + dd;
    p[0][2] = bb, p[0][3] = bd, p[1][2] = db, p[1][3] = dd;
}

INLINE void eliminate(double p[4][4], int i, double coupling, tsarm_pivot_t *pivot)
{
    OTHERS(i);
    const double own = fabs(p[i][i]) + LEAST_CURVATURE, inverse = 1.0 / (own + coupling);
    const double ga = AT(i, a) * inverse, gb = AT(i, b) * inverse, gc = AT(i, c) * inverse;
    const double kept = coupling * inverse;
    p[a][a] -= ga * AT(i, a), p[b][b] -= gb * AT(i, b), p[c][c] -= gc * AT(i, c);
    AT(a, b) -= ga * AT(i, b), AT(a, c) -= ga * AT(i, c), AT(b, c) -= gb * AT(i, c);
    AT(i, a) *= kept, AT(i, b) *= kept, AT(i, c) *= kept;
    p[i][i] = own * kept;
    pivot->gain[0] = ga, pivot->gain[1] = gb, pivot->gain[2] = gc;
    pivot->kept = kept;
    pivot->inverse = inverse;
}

INLINE void factor_step(double p[4][4], const tsarm_qp_t *qp, int32_t l, tsarm_stage_t *stage)
{
    const int last = l + 2 == qp->epochs;
    p[2][2] += (double)stage->phase.factor.curvature[BIAS];
    p[3][3] += (double)stage->phase.factor.curvature[DRIFT];
    shear(p, stage->shear_s);
    eliminate(p, BIAS, stage->clock_precision[BIAS], &stage->pivot[BIAS]);
    eliminate(p, DRIFT, stage->clock_precision[DRIFT], &stage->pivot[DRIFT]);
    if (qp->skewed) shear(p, -qp->step[l].skew_s);
    add_attack(p);
    eliminate(p, 2, last ? 0.0 : (double)stage[1].phase.factor.curvature[EDGE + BIAS],
              &stage->pivot[2]);
    eliminate(p, 3, last ? 0.0 : (double)stage[1].phase.factor.curvature[EDGE + DRIFT],
              &stage->pivot[3]);
}

INLINE void forward(double r[4], int i, tsarm_stage_t *stage)
{
    OTHERS(i);
    const tsarm_pivot_t *pivot = &stage->pivot[i];
    r[a] -= pivot->gain[0] * r[i], r[b] -= pivot->gain[1] * r[i], r[c] -= pivot->gain[2] * r[i];
    stage->newton[i] = pivot->inverse * r[i];
    r[i] *= pivot->kept;
}

INLINE void forward_step(double r[4], const tsarm_qp_t *qp, int32_t l, tsarm_stage_t *stage)
{
    r[0] += stage->newton[0], r[1] += stage->newton[1];
    r[2] += stage->newton[2], r[3] += stage->newton[3];
    r[1] += stage->shear_s * r[0];
    forward(r, 0, stage);
    forward(r, 1, stage);
    if (qp->skewed) r[1] -= qp->step[l].skew_s * r[0];
    r[2] -= r[0], r[3] -= r[1];
    forward(r, 2, stage);
    forward(r, 3, stage);
}

INLINE void backward(double u[4], int i, const tsarm_stage_t *stage)
{
    OTHERS(i);
    const tsarm_pivot_t *pivot = &stage->pivot[i];
    u[i] = stage->newton[i] + pivot->kept * u[i] - pivot->gain[2] * u[c] - pivot->gain[1] * u[b] -
           pivot->gain[0] * u[a];
}

void tsarm_riccati_solve(tsarm_t *tracker, int factorise)
{
    tsarm_qp_t *qp = &tracker->qp;
    const int32_t steps = qp->epochs - 1;
    tsarm_stage_t *const first = qp->work.stage, *const last = first + steps;
    double r[4] = {0.0, 0.0, 0.0, 0.0}, u[4] = {0.0, 0.0, 0.0, 0.0};

    if (factorise) { /* sharing one loop lets the forward pass overlap the slow divisions */
        double p[4][4] = {{0.0}};
        for (int32_t l = 0;; ++l) {
            p[0][0] += tracker->slot[l].fused.precision[BIAS];
            p[1][1] += tracker->slot[l].fused.precision[DRIFT];
            if (l == steps) break;
            factor_step(p, qp, l, first + l);
            forward_step(r, qp, l, first + l);
        }
        eliminate(p, BIAS, 0.0, &last->pivot[BIAS]);
        eliminate(p, DRIFT, 0.0, &last->pivot[DRIFT]);
    } else {
        for (int32_t l = 0; l < steps; ++l) forward_step(r, qp, l, first + l);
    }
    r[0] += last->newton[0], r[1] += last->newton[1];
    forward(r, 0, last);
    forward(r, 1, last);

    backward(u, 1, last);
    backward(u, 0, last);
    last->newton[0] = u[0], last->newton[1] = u[1];
    for (int32_t l = qp->epochs - 2; l >= 0; --l) {
        tsarm_stage_t *stage = first + l;
        backward(u, 3, stage);
        backward(u, 2, stage);
        u[0] -= u[2], u[1] -= u[3];
        if (qp->skewed) u[0] -= qp->step[l].skew_s * u[1];
        backward(u, 1, stage);
        backward(u, 0, stage);
        u[0] += stage->shear_s * u[1];
        stage->newton[0] = u[0], stage->newton[1] = u[1], stage->newton[2] = u[2],
        stage->newton[3] = u[3];
    }
}
