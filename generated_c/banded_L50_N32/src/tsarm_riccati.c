/* Solves the banded Newton system epoch by epoch, as a square-root information filter and smoother
 * would.
 *
 * The cost of all earlier epochs is a quadratic in four unknowns. Going to the next epoch is a few
 * shears and four eliminations, each of one unknown that a quadratic term couples to its successor:
 * the clock noise for x, and the lambda term for s. Couplings run from almost zero to almost
 * infinity. Single precision survives that because no curvature is ever found by subtraction, and
 * because a coupling's slope is never added to anything that it could round away. */
#include "tsarm_banded.h"

/* Inlined and unrolled, the indices are constants and the quadratic stays in registers. */
#if defined(__GNUC__)
#define INLINE static inline __attribute__((always_inline))
#else
#define INLINE static inline
#endif
#if defined(__GNUC__) && (__GNUC__ >= 8 || defined(__clang__))
#define UNROLLED _Pragma("GCC unroll 4")
#else
#define UNROLLED
#endif

/* The unknowns are eliminated in turn, round and round. This is the n-th after i. */
#define AFTER(i, n) (((i) + (n)) & 3)

/* A quadratic as four weighted squares. Square i is of unknown i, plus row[i][k] times each unknown
 * k whose turn comes later. */
typedef struct {
    float weight[4];
    float row[4][4];
} squares_t;

/* Adds a curvature to each of unknowns i and i + 1, which must be the last two. */
INLINE void add_diagonal(squares_t *q, int i, float on_bias, float on_drift)
{
    const float sum = q->weight[i] + on_bias, before = q->row[i][i + 1];
    const float stays = q->weight[i] / sum;
    q->weight[i] = sum;
    q->row[i][i + 1] = stays * before;
    q->weight[i + 1] += on_drift + on_bias * stays * before * before;
}

/* Replaces the first unknown, i, by its successor, which becomes the last. */
INLINE void eliminate(squares_t *q, int i, float coupling, float least, tsarm_pivot_t *pivot)
{
    const float inverse = 1.0f / (q->weight[i] + coupling), lost = q->weight[i] * inverse;
    float row[4], weight = coupling * lost;
    pivot->kept = coupling * inverse, pivot->lost = lost, pivot->inverse = inverse;
    UNROLLED
    for (int n = 1; n < 4; ++n) {
        row[n] = q->row[i][AFTER(i, n)];
        pivot->gain[n - 1] = lost * row[n];
    }
    /* Its square is rotated into the other three, by Givens rotations without square roots. */
    UNROLLED
    for (int n = 1; n < 4; ++n) {
        const int j = AFTER(i, n);
        const float pull = weight * row[n], sum = q->weight[j] + pull * row[n];
        const float per_sum = 1.0f / sum, stays = q->weight[j] * per_sum, enters = pull * per_sum;
        UNROLLED
        for (int m = n + 1; m < 4; ++m) {
            const float before = q->row[j][AFTER(i, m)];
            q->row[j][AFTER(i, m)] = stays * before + enters * row[m];
            row[m] -= row[n] * before;
        }
        q->row[j][i] = enters;
        q->weight[j] = sum;
        weight *= stays;
    }
    q->weight[i] = weight + least;
}

/* The first half of a step: x goes to the next epoch, through the attack and the clock's noise. */
INLINE void factor_clock(squares_t *q, const float least[2], tsarm_stage_t *t)
{
    add_diagonal(q, ATTACK, t->phase.factor.curvature[BIAS], t->phase.factor.curvature[DRIFT]);
    q->row[BIAS][DRIFT] -= t->dt_s;
    q->row[BIAS][ATTACK + BIAS] -= 1.0f;
    q->row[BIAS][ATTACK + DRIFT] -= q->row[BIAS][DRIFT];
    q->row[DRIFT][ATTACK + DRIFT] -= 1.0f;
    if (t->skew_s != 0.0f) q->row[BIAS][DRIFT] += t->skew_s;
    eliminate(q, BIAS, t->clock_precision[BIAS], least[BIAS], &t->pivot[BIAS]);
    eliminate(q, DRIFT, t->clock_precision[DRIFT], least[DRIFT], &t->pivot[DRIFT]);
}

/* The second half: x is measured, and s goes to the next step. */
INLINE void factor_attack(squares_t *q, const float least[2], const double precision[2],
                          tsarm_stage_t *t)
{
    const float *coupling = t[1].phase.factor.curvature + EDGE;
    if (t->skew_s != 0.0f) {
        q->row[ATTACK + BIAS][DRIFT] -= t->skew_s * q->row[ATTACK + BIAS][BIAS];
        q->row[ATTACK + DRIFT][DRIFT] -= t->skew_s * q->row[ATTACK + DRIFT][BIAS];
        q->row[BIAS][DRIFT] -= t->skew_s;
    }
    add_diagonal(q, BIAS, (float)precision[BIAS], (float)precision[DRIFT]);
    eliminate(q, ATTACK + BIAS, coupling[BIAS], least[BIAS], &t->pivot[ATTACK + BIAS]);
    eliminate(q, ATTACK + DRIFT, coupling[DRIFT], least[DRIFT], &t->pivot[ATTACK + DRIFT]);
}

/* Carries the right-hand side r through one elimination. `slope` is that of its coupling. */
INLINE void forward(float r[4], int i, float slope, tsarm_stage_t *t)
{
    const tsarm_pivot_t *pivot = &t->pivot[i];
    const float whole = r[i] + slope;
    UNROLLED
    for (int n = 1; n < 4; ++n) r[AFTER(i, n)] -= pivot->gain[n - 1] * whole;
    t->newton[i] = pivot->inverse * whole;
    r[i] = pivot->kept * r[i] - pivot->lost * slope;
}

/* Undoes one elimination in the solution u. Returns the successor less the unknown, which is exact
 * even where it is far smaller than either. */
INLINE float backward(float u[4], int i, const tsarm_stage_t *t)
{
    const tsarm_pivot_t *pivot = &t->pivot[i];
    const float successor = u[i];
    const float own = t->newton[i] - pivot->gain[2] * u[AFTER(i, 3)] -
                      pivot->gain[1] * u[AFTER(i, 2)],
                nearest = pivot->gain[0] * u[AFTER(i, 1)];
    u[i] = (pivot->kept * successor + own) - nearest;
    return pivot->lost * successor - (own - nearest);
}

/* The last stage has no step after it: all that would describe one is zero. */
void tsarm_riccati_solve(tsarm_t *tracker, const float least[2])
{
    const tsarm_slot_t *slot = tracker->slot;
    tsarm_stage_t *const first = tracker->qp.work.stage, *const last =
                                                             first + tracker->qp.epochs - 1;
    const int skewed = tracker->qp.skewed;
    tsarm_stage_t *t;
    float r[4] = {0.0f, 0.0f, 0.0f, 0.0f}, u[4] = {0.0f, 0.0f, 0.0f, 0.0f};
    squares_t q = {{0.0f}, {{0.0f}}};

    if (least) {
        q.weight[BIAS] = least[BIAS] + (float)slot->fused.precision[BIAS];
        q.weight[DRIFT] = least[DRIFT] + (float)slot->fused.precision[DRIFT];
        q.weight[ATTACK + BIAS] = least[BIAS], q.weight[ATTACK + DRIFT] = least[DRIFT];
    }
    for (t = first;; ++t) { /* sharing one loop lets the forward pass overlap the slow divisions */
        if (least) factor_clock(&q, least, t);
        r[BIAS] += t->residual[BIAS];
        r[DRIFT] = (r[DRIFT] + t->residual[DRIFT]) - t->dt_s * r[BIAS];
        r[ATTACK + BIAS] = (r[ATTACK + BIAS] - t->term[BIAS]) - r[BIAS];
        r[ATTACK + DRIFT] = (r[ATTACK + DRIFT] - t->term[DRIFT]) - r[DRIFT];
        if (skewed) r[DRIFT] += t->skew_s * r[BIAS];
        forward(r, BIAS, t->residual[ATTACK + BIAS], t);
        forward(r, DRIFT, t->residual[ATTACK + DRIFT], t);
        if (t == last) break;
        if (least) factor_attack(&q, least, (++slot)->fused.precision, t);
        if (skewed) r[DRIFT] -= t->skew_s * r[BIAS];
        forward(r, ATTACK + BIAS, t[1].term[EDGE + BIAS], t);
        forward(r, ATTACK + DRIFT, t[1].term[EDGE + DRIFT], t);
    }
    for (;; --t) {
        backward(u, DRIFT, t);
        backward(u, BIAS, t);
        if (skewed) u[BIAS] += t->skew_s * u[DRIFT];
        u[DRIFT] -= u[ATTACK + DRIFT];
        u[BIAS] -= u[ATTACK + BIAS] + t->dt_s * u[DRIFT];
        UNROLLED
        for (int j = 0; j < 4; ++j) t->newton[j] = u[j];
        t->term[BIAS] = u[ATTACK + BIAS], t->term[DRIFT] = u[ATTACK + DRIFT];
        if (t == first) break;
        t->term[EDGE + DRIFT] = backward(u, ATTACK + DRIFT, t - 1);
        t->term[EDGE + BIAS] = backward(u, ATTACK + BIAS, t - 1);
        if (skewed) u[BIAS] -= t[-1].skew_s * u[DRIFT];
    }
    first->term[EDGE + BIAS] = first->term[EDGE + DRIFT] = 0.0f;
    last->term[EDGE + BIAS] = last->term[EDGE + DRIFT] = 0.0f;
}
