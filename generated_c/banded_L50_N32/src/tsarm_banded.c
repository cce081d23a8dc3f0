/* The banded back end: a predictor-corrector interior-point method for the QP of tsarm.model.qp.
 *
 * Each l1 term price |v| is split as price v = up - down with both parts positive, and its
 * multiplier y in [-1, 1] is held as the room above and below it. Eliminating all four leaves the
 * term as a stiffness and a force on s, so an iteration is one factorisation and two solves of the
 * smoother's band (tsarm_riccati.c).
 *
 * The terms are in single precision, which a Cortex-M4F has in hardware. That only shapes the
 * path: x, s and the gradient are double, and are what each iteration measures itself against. */
#include "tsarm_banded.h"

#include <string.h>

/* A window of the robust profile takes 4 to 14; the hardest in the tests about 40. */
#define MAX_ITERATIONS 100
/* Done when the predictor would move no unknown further than this (m, m/s), and can do so freely.
 */
#define MOVE_TOLERANCE 1e-5f
#define FREE_STEP 0.5f
/* With the active set clear, the predictor is itself nearly exact, and may be that much longer. */
#define LEAST_DOUBT 0.02f
/* Where something is unmeasured the minimiser may slide, and the mean duality gap must be this
 * small. */
#define GAP_TOLERANCE 1e-9f
#define LEAST_GAP 1e-17f
/* Lower prices are lost in the rounding of the smooth terms, yet still place what is unmeasured. */
#define FAINT_PRICE 1e-3f
/* Where only flags matter, it is done sooner: near the end, with each s this many of its own steps
 * from the threshold. */
#define FLAG_MARGIN 3.0f
#define FLAG_GAP 1e-4f
#define FLAG_STEP 0.9f
/* After this many short steps in a row it is jammed, and starts again from far inside. */
#define PATIENCE 4
#define SHORT_STEP 0.1f
/* The next six change only the number of iterations, which is flat around these values. */
#define START_GAP 50.0f   /* times the terms' mean size */
#define START_CAP 2000.0f /* on a term's part in that mean */
#define WARM_GAP 10.0f    /* to start with, from the solution of the window before */
#define WARM_SHARE 3.0f   /* and this times the terms' mean size on top */
#define TRUST 3.0f        /* in second-order errors, for each unit of the predictor's length */
#define MARGIN 0.005f     /* from the boundary, for each unit of the gap's predicted ratio */

static float larger(float a, float b) { return a > b ? a : b; }
static float smaller(float a, float b) { return a < b ? a : b; }

static float largest_of(const float v[4]) { return larger(larger(v[0], v[1]), larger(v[2], v[3])); }
static float sum_of(const float v[4]) { return (v[0] + v[1]) + (v[2] + v[3]); }

typedef struct {
    double price[4]; /* of a step's four terms */
    float scale[4];  /* the same */
    float least;     /* the lowest that is not zero */
    float share;     /* one over the number of parts */
} prices_t;

static prices_t set_prices(const tsarm_qp_t *qp, double boost)
{
    prices_t prices;
    prices.least = HUGE_VALF;
    for (int j = 0; j < 4; ++j) {
        prices.price[j] = boost * (j < EDGE ? qp->mu[j] : qp->lambda[j - EDGE]);
        prices.scale[j] = (float)prices.price[j];
        if (prices.scale[j] > 0.0f) prices.least = smaller(prices.least, prices.scale[j]);
    }
    prices.share = 1.0f / (float)(8 * (qp->epochs - 1));
    return prices;
}

/* What depends on the window alone. */
static void prepare(tsarm_t *tracker)
{
    tsarm_qp_t *qp = &tracker->qp;
    qp->unique = 1;
    for (int32_t l = 0; l < qp->epochs; ++l) {
        for (int k = 0; k < 2; ++k) {
            qp->work.stage[l].measured[k] = tracker->slot[l].fused.precision[k] > 0.0;
            qp->unique &= qp->work.stage[l].measured[k];
        }
    }
    qp->skewed = 0;
    for (int32_t l = 0; l + 1 < qp->epochs; ++l) {
        const tsarm_transition_t *step = &qp->step[l];
        tsarm_stage_t *stage = &qp->work.stage[l];
        const int same =
            l > 0 && memcmp(step->variance, step[-1].variance, sizeof step->variance) == 0;
        qp->skewed |= step->skew_s != 0.0;
        stage->lead_s = step->skew_s - step->dt_s;
        for (int k = 0; k < 2; ++k)
            stage->spring[k] = same ? stage[-1].spring[k] : 1.0 / step->variance[k];
    }
}

/* Each term's value at s, in units of cost. The first step has no edge: that term stays zero. */
static void evaluate(tsarm_qp_t *qp, const prices_t *prices)
{
    for (int32_t l = 0; l + 1 < qp->epochs; ++l) {
        float *value = qp->work.stage[l].value;
        for (int k = 0; k < 2; ++k) {
            const double base = qp->step[l].base[k], s = qp->s[l][k];
            const double edge = l ? (base - qp->step[l - 1].base[k]) + (s - qp->s[l - 1][k]) : 0.0;
            value[k] = prices->scale[k] * (float)(base + s);
            value[EDGE + k] = prices->scale[EDGE + k] * (float)edge;
        }
    }
}

/* Puts every term on its central path, so that huge attacks start as good as solved. A `wide` start
 * is further inside than any term is large, and costs more iterations but never jams. */
static float centre(tsarm_qp_t *qp, const prices_t *prices, int wide)
{
    float gap = 0.0f, largest = 0.0f;
    for (int32_t l = 0; l + 1 < qp->epochs; ++l) {
        for (int j = 0; j < 4; ++j) {
            const float size = fabsf(qp->work.stage[l].value[j]);
            gap += smaller(size, START_CAP);
            largest = larger(largest, size);
        }
    }
    gap = qp->warm ? WARM_GAP + WARM_SHARE * prices->share * gap : START_GAP * prices->share * gap;
    gap = larger(wide ? largest : gap, LEAST_GAP);
    for (int32_t l = 0; l + 1 < qp->epochs; ++l) {
        tsarm_stage_t *t = &qp->work.stage[l];
        for (int j = 0; j < 4; ++j) {
            const float ratio = fabsf(t->value[j]) / gap;
            const float root = ratio < 1e4f ? sqrtf(1.0f + ratio * ratio) : ratio;
            const float less = 0.5f * gap * (1.0f + 1.0f / (root + ratio));
            const float more = less + fabsf(t->value[j]);
            t->up[j] = t->value[j] > 0.0f ? more : less;
            t->down[j] = t->value[j] > 0.0f ? less : more;
            t->above[j] = gap / t->up[j];
            t->below[j] = gap / t->down[j];
        }
    }
    return gap;
}

/* Minus the smooth terms' gradient, into each stage's move. */
static void descend(tsarm_t *tracker)
{
    tsarm_qp_t *qp = &tracker->qp;
    double g[2] = {0.0, 0.0};
    for (int32_t l = 0; l < qp->epochs; ++l) {
        tsarm_stage_t *stage = &qp->work.stage[l];
        const double *precision = tracker->slot[l].fused.precision, *x = qp->x[l];
        stage->move[BIAS] = -g[BIAS] - precision[BIAS] * x[BIAS];
        stage->move[DRIFT] = -g[DRIFT] - precision[DRIFT] * x[DRIFT];
        if (l + 1 < qp->epochs) {
            const tsarm_transition_t *step = &qp->step[l];
            const double drift = qp->x[l + 1][DRIFT] - x[DRIFT] - qp->s[l][DRIFT];
            double bias = qp->x[l + 1][BIAS] - x[BIAS] - step->dt_s * x[DRIFT] - qp->s[l][BIAS];
            if (qp->skewed) bias -= step->skew_s * drift;
            g[BIAS] = stage->spring[BIAS] * bias;
            g[DRIFT] = stage->spring[DRIFT] * drift;
            if (qp->skewed) g[DRIFT] -= step->skew_s * g[BIAS];
            stage->move[BIAS] += g[BIAS];
            stage->move[DRIFT] += g[DRIFT] + step->dt_s * g[BIAS];
            stage->move[ATTACK + BIAS] = g[BIAS];
            stage->move[ATTACK + DRIFT] = g[DRIFT];
        }
    }
}

/* Adds each term's stiffness and its force in the predictor. A multiplier is counted from its
 * nearer limit, so that single precision costs a saturated one nothing. */
static void press(tsarm_qp_t *qp, const prices_t *prices)
{
    const prices_t p = *prices;
    for (int32_t l = 0; l + 1 < qp->epochs; ++l) {
        tsarm_stage_t *t = &qp->work.stage[l];
        float pull[4], side[4];
        double force[4];
        for (int j = 0; j < 4; ++j) {
            const float inverse = 1.0f / (t->up[j] * t->below[j] + t->down[j] * t->above[j]);
            const float give = t->above[j] * t->below[j] * inverse;
            side[j] = copysignf(1.0f, t->below[j] - t->above[j]);
            pull[j] =
                p.scale[j] * (give * t->value[j] - side[j] * smaller(t->above[j], t->below[j]));
            t->inverse[j] = inverse;
            t->stiffness[j] = give * p.scale[j] * p.scale[j];
        }
        for (int j = 0; j < 4; ++j)
            force[j] = (double)pull[j] + copysign(p.price[j], (double)side[j]);
        for (int k = 0; k < 2; ++k) {
            t->move[ATTACK + k] -= l ? force[k] + force[EDGE + k] : force[k];
            if (l) t[-1].move[ATTACK + k] += force[EDGE + k];
        }
    }
}

/* Adds the Newton step to each term's value. */
static void follow(tsarm_qp_t *qp, const prices_t *prices)
{
    for (int32_t l = 0; l + 1 < qp->epochs; ++l) {
        tsarm_stage_t *t = &qp->work.stage[l];
        for (int k = 0; k < 2; ++k) {
            const double move = t->move[ATTACK + k];
            t->value[k] += prices->scale[k] * (float)move;
            if (l)
                t->value[EDGE + k] +=
                    prices->scale[EDGE + k] * (float)(move - t[-1].move[ATTACK + k]);
        }
    }
}

typedef struct {
    float length; /* how much of the predictor can be taken */
    float ratio;  /* by which that would shrink the gap */
    float doubt;  /* from 0 if every term is clearly at its kink or off it, to 1 */
} prediction_t;

/* Judges the predictor, and keeps its second-order errors. */
static prediction_t predict(tsarm_qp_t *qp, const prices_t *prices, float gap)
{
    float worst[4] = {1.0f, 1.0f, 1.0f, 1.0f}, second[4] = {0.0f}, doubt[4] = {0.0f};
    prediction_t found;
    for (int32_t l = 0; l + 1 < qp->epochs; ++l) {
        tsarm_stage_t *t = &qp->work.stage[l];
        for (int j = 0; j < 4; ++j) {
            const float w = t->value[j] * t->inverse[j], a = t->below[j] * w, b = t->above[j] * w;
            const float on_up = a * (a - 1.0f), on_down = b * (b + 1.0f);
            worst[j] = larger(worst[j], 0.5f + larger(fabsf(a - 0.5f), fabsf(b + 0.5f)));
            doubt[j] = larger(doubt[j], larger(fabsf(on_up), fabsf(on_down)));
            t->aim_up[j] = t->up[j] * t->above[j] * on_up;
            t->aim_down[j] = t->down[j] * t->below[j] * on_down;
            second[j] += t->aim_up[j] + t->aim_down[j];
        }
    }
    found.length = 1.0f / largest_of(worst);
    found.ratio =
        1.0f - found.length * (1.0f + found.length * prices->share * sum_of(second) / gap);
    found.doubt = smaller(larger(4.0f * largest_of(doubt), LEAST_DOUBT), 1.0f);
    return found;
}

/* Whether the Newton step leaves every unknown that is unique where it is. */
static int at_rest(const tsarm_qp_t *qp, float tolerance)
{
    for (int32_t l = 0; l < qp->epochs; ++l) {
        const tsarm_stage_t *t = &qp->work.stage[l];
        for (int j = 0; j < (qp->unique && l + 1 < qp->epochs ? 4 : ATTACK); ++j)
            if ((j >= ATTACK || t->measured[j]) && !(fabsf((float)t->move[j]) < tolerance))
                return 0;
    }
    return 1;
}

/* Whether the Newton step is too short to take any s across the threshold. */
static int flags_settled(const tsarm_qp_t *qp, float doubt)
{
    for (int k = 0; k < 2; ++k) {
        const float threshold = (float)qp->threshold[k];
        for (int32_t l = 0; l + 1 < qp->epochs; ++l) {
            const float move = (float)qp->work.stage[l].move[ATTACK + k];
            const float s = (float)(qp->step[l].base[k] + qp->s[l][k]) + move;
            if (!(FLAG_MARGIN * doubt * fabsf(move) < fabsf(fabsf(s) - threshold))) return 0;
        }
    }
    return 1;
}

static int done(const tsarm_qp_t *qp, const prediction_t *next, float gap, float enough)
{
    if (!(next->length > FREE_STEP)) return 0;
    if (qp->threshold[BIAS] > 0.0 && qp->unique && gap < FLAG_GAP && next->length > FLAG_STEP &&
        flags_settled(qp, next->doubt))
        return 1;
    return gap * next->doubt < enough && at_rest(qp, MOVE_TOLERANCE / next->doubt);
}

/* Sets the predictor aside for the corrector's forces, which aim each product at `target`, and undo
 * `trust` of the errors. */
static void correct(tsarm_qp_t *qp, const prices_t *prices, float target, float trust)
{
    float later[2] = {0.0f, 0.0f};
    const prices_t p = *prices;
    for (int32_t l = qp->epochs - 1; l >= 0; --l) {
        tsarm_stage_t *t = &qp->work.stage[l];
        float force[4];
        for (int j = 0; j < 4; ++j) t->predicted[j] = t->move[j], t->move[j] = 0.0;
        if (l + 1 == qp->epochs) continue;
        for (int j = 0; j < 4; ++j) {
            t->aim_up[j] = target + trust * t->aim_up[j];
            t->aim_down[j] = target + trust * t->aim_down[j];
            force[j] = p.scale[j] * t->inverse[j] *
                       (t->aim_down[j] * t->above[j] - t->aim_up[j] * t->below[j]);
        }
        for (int k = 0; k < 2; ++k) {
            const float edge = l ? force[EDGE + k] : 0.0f;
            t->move[ATTACK + k] = (double)(later[k] - edge - force[k]);
            later[k] = edge;
        }
    }
}

/* Turns the aims into the parts' changes, and `value` into the multiplier's. Returns how many times
 * the step would reach the boundary. */
static float measure(tsarm_qp_t *qp)
{
    float worst[4] = {0.0f, 0.0f, 0.0f, 0.0f};
    for (int32_t l = 0; l + 1 < qp->epochs; ++l) {
        tsarm_stage_t *t = &qp->work.stage[l];
        for (int j = 0; j < 4; ++j) {
            const float v = t->value[j],
                        both = t->down[j] * t->aim_up[j] + t->up[j] * t->aim_down[j];
            const float up = (both + t->up[j] * t->below[j] * v) * t->inverse[j] - t->up[j];
            const float down = (both - t->down[j] * t->above[j] * v) * t->inverse[j] - t->down[j];
            const float y =
                (t->above[j] * (t->below[j] * v + t->aim_down[j]) - t->aim_up[j] * t->below[j]) *
                t->inverse[j];
            const float parts = larger(-up / t->up[j], -down / t->down[j]);
            worst[j] = larger(worst[j], larger(parts, larger(y / t->above[j], -y / t->below[j])));
            t->aim_up[j] = up, t->aim_down[j] = down, t->value[j] = y;
        }
    }
    return largest_of(worst);
}

/* Moves x and s by `length` times each stage's move. */
static void shift(tsarm_qp_t *qp, double length)
{
    for (int32_t l = 0; l < qp->epochs; ++l) {
        const double *move = qp->work.stage[l].move;
        for (int k = 0; k < 2; ++k) {
            qp->x[l][k] += length * move[k];
            if (l + 1 < qp->epochs) qp->s[l][k] += length * move[ATTACK + k];
        }
    }
}

/* Takes `length` of the predictor's and the corrector's step, and returns the new gap. */
static float advance(tsarm_qp_t *qp, const prices_t *prices, float length)
{
    float gap[4] = {0.0f, 0.0f, 0.0f, 0.0f};
    for (int32_t l = 0; l < qp->epochs; ++l) {
        tsarm_stage_t *t = &qp->work.stage[l];
        for (int j = 0; j < 4; ++j) t->move[j] += t->predicted[j];
        if (l + 1 == qp->epochs) break;
        for (int j = 0; j < 4; ++j) {
            const float above = t->above[j] - length * t->value[j],
                        below = t->below[j] + length * t->value[j];
            const float whole = 2.0f / (above + below);
            t->up[j] += length * t->aim_up[j];
            t->down[j] += length * t->aim_down[j];
            t->above[j] = above * whole, t->below[j] = below * whole;
            gap[j] += t->up[j] * t->above[j] + t->down[j] * t->below[j];
        }
    }
    shift(qp, (double)length);
    return prices->share * sum_of(gap);
}

/* Iterates from x and s until done (1), jammed or out of iterations (0). */
static int iterate(tsarm_t *tracker, const prices_t *prices, int wide, int32_t limit)
{
    tsarm_qp_t *qp = &tracker->qp;
    int short_steps = 0;
    const float enough = smaller(MOVE_TOLERANCE * prices->least, qp->unique ? 1.0f : GAP_TOLERANCE);
    float gap;

    evaluate(qp, prices);
    gap = centre(qp, prices, wide);
    while (qp->iterations < limit && (wide || short_steps < PATIENCE)) {
        prediction_t next;
        float length, ratio;
        qp->iterations += 1;
        descend(tracker);
        press(qp, prices);
        tsarm_riccati_solve(tracker, 1);
        follow(qp, prices);
        next = predict(qp, prices, gap);
        if (!(gap > 0.0f && isfinite(next.ratio))) return 0;
        if (done(qp, &next, gap, enough)) {
            shift(qp, 1.0);
            return 1;
        }

        ratio = larger(next.ratio, 0.0f);
        correct(qp, prices, ratio * ratio * ratio * gap, smaller(1.0f, TRUST * next.length));
        tsarm_riccati_solve(tracker, 0);
        follow(qp, prices);
        length = smaller(1.0f, (1.0f - larger(MARGIN * ratio, 1e-4f)) / larger(measure(qp), 0.5f));
        short_steps = length < SHORT_STEP ? short_steps + 1 : 0;
        /* Jammed with no gap left, it has reached what rounding allows. */
        if (short_steps == PATIENCE && gap < enough) return 1;
        gap = advance(qp, prices, length);
        evaluate(qp, prices);
    }
    return 0;
}

static void restart(tsarm_qp_t *qp)
{
    memset(qp->x, 0, (size_t)qp->epochs * sizeof *qp->x);
    memset(qp->s, 0, (size_t)(qp->epochs - 1) * sizeof *qp->s);
}

static int minimise(tsarm_t *tracker, const prices_t *prices)
{
    const int32_t chosen = tracker->config.max_iterations,
                  limit = chosen > 0 ? chosen : MAX_ITERATIONS;
    if (iterate(tracker, prices, 0, limit)) return 1;
    restart(&tracker->qp);
    return iterate(tracker, prices, 1, limit);
}

int tsarm_solve(tsarm_t *tracker)
{
    tsarm_qp_t *qp = &tracker->qp;
    const prices_t prices = set_prices(qp, 1.0);
    const float most = largest_of(prices.scale);
    prepare(tracker);
    if (qp->warm) {
        memset(qp->x[qp->epochs - 1], 0, sizeof *qp->x);
        memset(qp->s[qp->epochs - 2], 0, sizeof *qp->s);
    } else {
        restart(qp);
    }
    qp->iterations = 0;
    /* Where faint prices put the unmeasured does not depend on their scale. */
    if (!qp->unique && most > 0.0f && most < FAINT_PRICE) {
        const prices_t boosted = set_prices(qp, (double)FAINT_PRICE / (double)most);
        if (!minimise(tracker, &boosted)) restart(qp);
    }
    return minimise(tracker, &prices);
}
