/* The banded back end: Mehrotra's predictor-corrector interior-point method for tsarm.model.qp.
 *
 * Each l1 term is split as price * v = slack_pos - slack_neg, with both slacks positive. The term's
 * multiplier y lies in [-1, 1], so the slacks' own multipliers are dual_pos = 1 - y and
 * dual_neg = 1 + y. Eliminating all four leaves the term as a curvature and a gradient in s. An
 * iteration is then one factorisation and two solves of the smoother's band (tsarm_riccati.c).
 *
 * Slacks and multipliers are in single precision, which a Cortex-M4F has in hardware. They only
 * shape the path: x, s and the gradient are double, and each iteration starts from those. */
#include "tsarm_banded.h"

#include <string.h>

static float larger(float a, float b) { return a > b ? a : b; }
static float smaller(float a, float b) { return a < b ? a : b; }

static float largest_of(const float v[4]) { return larger(larger(v[0], v[1]), larger(v[2], v[3])); }
static float sum_of(const float v[4]) { return (v[0] + v[1]) + (v[2] + v[3]); }

typedef struct {
    double exact[4]; /* the prices of a step's four l1 terms */
    float single[4]; /* the same in single precision */
    float least;     /* the lowest price that is not zero */
    float per_slack; /* one over the number of slacks, which turns a sum into a mean */
} prices_t;

static prices_t set_prices(const tsarm_qp_t *qp, double factor)
{
    prices_t prices;
    prices.least = HUGE_VALF;
    for (int j = 0; j < 4; ++j) {
        prices.exact[j] = factor * (j < EDGE ? qp->mu[j] : qp->lambda[j - EDGE]);
        prices.single[j] = (float)prices.exact[j];
        if (prices.single[j] > 0.0f) prices.least = smaller(prices.least, prices.single[j]);
    }
    prices.per_slack = 1.0f / (float)(8 * (qp->epochs - 1));
    return prices;
}

/* Works out what depends on the window alone. */
static void prepare(tsarm_t *tracker)
{
    tsarm_qp_t *qp = &tracker->qp;
    qp->unique = 1;
    for (int32_t l = 0; l < qp->epochs; ++l) {
        for (int k = 0; k < 2; ++k)
            qp->unique &= tsarm_positive(tracker->slot[l].fused.precision[k]);
    }
    qp->skewed = 0;
    for (int32_t l = 0; l + 1 < qp->epochs; ++l) {
        const tsarm_transition_t *step = &qp->step[l];
        tsarm_stage_t *stage = &qp->work.stage[l];
        const int same =
            l > 0 && memcmp(step->variance, step[-1].variance, sizeof step->variance) == 0;
        qp->skewed |= step->skew_s != 0.0;
        stage->shear_s = step->skew_s - step->dt_s;
        for (int k = 0; k < 2; ++k)
            stage->clock_precision[k] =
                same ? stage[-1].clock_precision[k] : tsarm_inverse(step->variance[k]);
    }
}

/* Sets each term's value, price * v, at the present s. The first step has no step before it, so its
 * lambda terms stay zero. */
static void evaluate_terms(tsarm_qp_t *qp, const prices_t *prices)
{
    for (int32_t l = 0; l + 1 < qp->epochs; ++l) {
        float *value = qp->work.stage[l].phase.search.value;
        for (int k = 0; k < 2; ++k) {
            const double base = qp->step[l].base[k], s = qp->s[l][k];
            const double edge = l ? (base - qp->step[l - 1].base[k]) + (s - qp->s[l - 1][k]) : 0.0;
            value[k] = prices->single[k] * (float)(base + s);
            value[EDGE + k] = prices->single[EDGE + k] * (float)edge;
        }
    }
}

/* Starts every term on the central path, so that a huge attack starts as good as solved, and
 * returns the mean duality gap. A `cautious` start has a gap above every term: slower, but it never
 * stalls. */
static float start_on_central_path(tsarm_qp_t *qp, const prices_t *prices, int cautious)
{
    float sum = 0.0f, largest = 0.0f, gap;
    for (int32_t l = 0; l + 1 < qp->epochs; ++l) {
        for (int j = 0; j < 4; ++j) {
            const float size = fabsf(qp->work.stage[l].phase.search.value[j]);
            sum += smaller(size, (float)START_CAP);
            largest = larger(largest, size);
        }
    }
    gap = qp->warm ? (float)WARM_GAP + (float)WARM_SHARE * prices->per_slack * sum
                   : (float)START_GAP * prices->per_slack * sum;
    gap = larger(cautious ? largest : gap, (float)LEAST_GAP);
    for (int32_t l = 0; l + 1 < qp->epochs; ++l) {
        tsarm_stage_t *t = &qp->work.stage[l];
        for (int j = 0; j < 4; ++j) {
            const float value = t->phase.search.value[j], ratio = fabsf(value) / gap;
            const float root = ratio < 1e4f ? sqrtf(1.0f + ratio * ratio) : ratio;
            const float less = 0.5f * gap * (1.0f + 1.0f / (root + ratio));
            const float more = less + fabsf(value);
            t->slack_pos[j] = value > 0.0f ? more : less;
            t->slack_neg[j] = value > 0.0f ? less : more;
            t->dual_pos[j] = gap / t->slack_pos[j];
            t->dual_neg[j] = gap / t->slack_neg[j];
        }
    }
    return gap;
}

/* Starts the predictor's right-hand side with minus the gradient of the squares. */
static void set_smooth_gradient(tsarm_t *tracker)
{
    tsarm_qp_t *qp = &tracker->qp;
    double g[2] = {0.0, 0.0};
    for (int32_t l = 0; l < qp->epochs; ++l) {
        tsarm_stage_t *stage = &qp->work.stage[l];
        const double *precision = tracker->slot[l].fused.precision, *x = qp->x[l];
        stage->newton[BIAS] = -g[BIAS] - precision[BIAS] * x[BIAS];
        stage->newton[DRIFT] = -g[DRIFT] - precision[DRIFT] * x[DRIFT];
        if (l + 1 < qp->epochs) {
            const tsarm_transition_t *step = &qp->step[l];
            const double drift = qp->x[l + 1][DRIFT] - x[DRIFT] - qp->s[l][DRIFT];
            double bias = qp->x[l + 1][BIAS] - x[BIAS] - step->dt_s * x[DRIFT] - qp->s[l][BIAS];
            if (qp->skewed) bias -= step->skew_s * drift;
            g[BIAS] = stage->clock_precision[BIAS] * bias;
            g[DRIFT] = stage->clock_precision[DRIFT] * drift;
            if (qp->skewed) g[DRIFT] -= step->skew_s * g[BIAS];
            stage->newton[BIAS] += g[BIAS];
            stage->newton[DRIFT] += g[DRIFT] + step->dt_s * g[BIAS];
            stage->newton[ATTACK + BIAS] = g[BIAS];
            stage->newton[ATTACK + DRIFT] = g[DRIFT];
        }
    }
}

/* Eliminates each term's slacks and multipliers, which leaves its curvature and its part of the
 * right-hand side. y is counted from its nearer limit, so that a saturated one is exact. */
static void eliminate_terms(tsarm_qp_t *qp, const prices_t *prices)
{
    const prices_t p = *prices;
    for (int32_t l = 0; l + 1 < qp->epochs; ++l) {
        tsarm_stage_t *t = &qp->work.stage[l];
        float from_limit[4], limit[4];
        double gradient[4];
        for (int j = 0; j < 4; ++j) {
            const float inverse =
                1.0f / (t->slack_pos[j] * t->dual_neg[j] + t->slack_neg[j] * t->dual_pos[j]);
            const float weight = t->dual_pos[j] * t->dual_neg[j] * inverse;
            limit[j] = copysignf(1.0f, t->dual_neg[j] - t->dual_pos[j]);
            from_limit[j] = p.single[j] * (weight * t->phase.search.value[j] -
                                           limit[j] * smaller(t->dual_pos[j], t->dual_neg[j]));
            t->inverse[j] = inverse;
            t->phase.factor.curvature[j] = weight * p.single[j] * p.single[j];
        }
        for (int j = 0; j < 4; ++j)
            gradient[j] = (double)from_limit[j] + copysign(p.exact[j], (double)limit[j]);
        for (int k = 0; k < 2; ++k) {
            t->newton[ATTACK + k] -= l ? gradient[k] + gradient[EDGE + k] : gradient[k];
            if (l) t[-1].newton[ATTACK + k] += gradient[EDGE + k];
        }
    }
}

/* Moves each term's value along the Newton direction that was just solved for. */
static void extrapolate_terms(tsarm_qp_t *qp, const prices_t *prices)
{
    for (int32_t l = 0; l + 1 < qp->epochs; ++l) {
        tsarm_stage_t *t = &qp->work.stage[l];
        float *value = t->phase.search.value;
        for (int k = 0; k < 2; ++k) {
            const double change = t->newton[ATTACK + k];
            value[k] += prices->single[k] * (float)change;
            if (l)
                value[EDGE + k] +=
                    prices->single[EDGE + k] * (float)(change - t[-1].newton[ATTACK + k]);
        }
    }
}

typedef struct {
    float step_length; /* to the boundary, and at most 1 */
    float gap_ratio;   /* by which that step would shrink the duality gap */
    float ambiguity; /* near 0 if every term is clearly at its kink or clearly off it; at most 1 */
} predictor_t;

/* Judges the predictor, and keeps the second-order terms that the corrector needs. */
static predictor_t judge_predictor(tsarm_qp_t *qp, const prices_t *prices, float gap)
{
    float worst[4] = {1.0f, 1.0f, 1.0f, 1.0f}, second[4] = {0.0f}, ambiguity[4] = {0.0f};
    predictor_t found;
    for (int32_t l = 0; l + 1 < qp->epochs; ++l) {
        tsarm_stage_t *t = &qp->work.stage[l];
        tsarm_search_t *search = &t->phase.search;
        for (int j = 0; j < 4; ++j) {
            /* The full step multiplies slack_pos by a, and slack_neg by -b. */
            const float w = search->value[j] * t->inverse[j];
            const float a = t->dual_neg[j] * w, b = t->dual_pos[j] * w;
            const float on_pos = a * (a - 1.0f), on_neg = b * (b + 1.0f);
            worst[j] = larger(worst[j], 0.5f + larger(fabsf(a - 0.5f), fabsf(b + 0.5f)));
            ambiguity[j] = larger(ambiguity[j], larger(fabsf(on_pos), fabsf(on_neg)));
            search->second_pos[j] = t->slack_pos[j] * t->dual_pos[j] * on_pos;
            search->second_neg[j] = t->slack_neg[j] * t->dual_neg[j] * on_neg;
            second[j] += search->second_pos[j] + search->second_neg[j];
        }
    }
    found.step_length = 1.0f / largest_of(worst);
    found.gap_ratio = 1.0f - found.step_length * (1.0f + found.step_length * prices->per_slack *
                                                             sum_of(second) / gap);
    found.ambiguity = smaller(larger(4.0f * largest_of(ambiguity), (float)LEAST_AMBIGUITY), 1.0f);
    return found;
}

/* Whether the Newton step is below `tolerance` in every unknown that the QP determines. */
static int step_is_small(const tsarm_t *tracker, float tolerance)
{
    const tsarm_qp_t *qp = &tracker->qp;
    for (int32_t l = 0; l < qp->epochs; ++l) {
        const tsarm_stage_t *t = &qp->work.stage[l];
        for (int j = 0; j < (qp->unique && l + 1 < qp->epochs ? 4 : ATTACK); ++j)
            if (!(fabsf((float)t->newton[j]) < tolerance) &&
                (j >= ATTACK || tsarm_positive(tracker->slot[l].fused.precision[j])))
                return 0;
    }
    return 1;
}

/* Whether the Newton step's error is too small to take any s across the flag's threshold. */
static int flags_settled(const tsarm_qp_t *qp, float ambiguity)
{
    for (int k = 0; k < 2; ++k) {
        const float threshold = (float)qp->threshold[k];
        for (int32_t l = 0; l + 1 < qp->epochs; ++l) {
            const float change = (float)qp->work.stage[l].newton[ATTACK + k];
            const float s = (float)(qp->step[l].base[k] + qp->s[l][k]) + change;
            if (!((float)FLAG_MARGIN * ambiguity * fabsf(change) < fabsf(fabsf(s) - threshold)))
                return 0;
        }
    }
    return 1;
}

static int converged(const tsarm_t *tracker, const predictor_t *predictor, float gap,
                     float final_gap)
{
    const tsarm_qp_t *qp = &tracker->qp;
    if (!(predictor->step_length > (float)LEAST_FINAL_STEP)) return 0;
    if (tsarm_positive(qp->threshold[BIAS]) && qp->unique && gap < (float)FLAG_GAP &&
        predictor->step_length > (float)FLAG_STEP && flags_settled(qp, predictor->ambiguity))
        return 1;
    return gap * predictor->ambiguity < final_gap &&
           step_is_small(tracker, (float)STEP_TOLERANCE / predictor->ambiguity);
}

/* The corrector asks each product of a slack and its multiplier to be `centring`, plus
 * `second_order` times its second-order term. */
typedef struct {
    float centring;
    float second_order;
} corrector_t;

/* Keeps the predictor's direction, and sets the corrector's right-hand side in its place. */
static void set_corrector(tsarm_qp_t *qp, const prices_t *prices, corrector_t corrector)
{
    float later[2] = {0.0f, 0.0f};
    const prices_t p = *prices;
    for (int32_t l = qp->epochs - 1; l >= 0; --l) {
        tsarm_stage_t *t = &qp->work.stage[l];
        const tsarm_search_t *search = &t->phase.search;
        float gradient[4];
        for (int j = 0; j < 4; ++j) t->predictor[j] = t->newton[j], t->newton[j] = 0.0;
        if (l + 1 == qp->epochs) continue;
        for (int j = 0; j < 4; ++j) {
            const float target_pos =
                corrector.centring + corrector.second_order * search->second_pos[j];
            const float target_neg =
                corrector.centring + corrector.second_order * search->second_neg[j];
            gradient[j] = p.single[j] * t->inverse[j] *
                          (target_neg * t->dual_pos[j] - target_pos * t->dual_neg[j]);
        }
        for (int k = 0; k < 2; ++k) {
            const float edge = l ? gradient[EDGE + k] : 0.0f;
            t->newton[ATTACK + k] = (double)(later[k] - edge - gradient[k]);
            later[k] = edge;
        }
    }
}

/* Recovers the steps of the slacks and of y from the step in s. Returns one over the step length
 * at which the first slack or multiplier would reach zero. */
static float recover_steps(tsarm_qp_t *qp, corrector_t corrector)
{
    float worst[4] = {0.0f, 0.0f, 0.0f, 0.0f};
    for (int32_t l = 0; l + 1 < qp->epochs; ++l) {
        tsarm_stage_t *t = &qp->work.stage[l];
        const tsarm_search_t search = t->phase.search;
        for (int j = 0; j < 4; ++j) {
            const float v = search.value[j], pos = t->slack_pos[j], neg = t->slack_neg[j];
            const float target_pos =
                corrector.centring + corrector.second_order * search.second_pos[j];
            const float target_neg =
                corrector.centring + corrector.second_order * search.second_neg[j];
            const float both = neg * target_pos + pos * target_neg;
            const float pos_step = (both + pos * t->dual_neg[j] * v) * t->inverse[j] - pos;
            const float neg_step = (both - neg * t->dual_pos[j] * v) * t->inverse[j] - neg;
            const float y_step =
                (t->dual_pos[j] * (t->dual_neg[j] * v + target_neg) - target_pos * t->dual_neg[j]) *
                t->inverse[j];
            const float by_slack = larger(-pos_step / pos, -neg_step / neg);
            const float by_dual = larger(y_step / t->dual_pos[j], -y_step / t->dual_neg[j]);
            worst[j] = larger(worst[j], larger(by_slack, by_dual));
            t->phase.step.y[j] = y_step;
            t->phase.step.slack_pos[j] = pos_step;
            t->phase.step.slack_neg[j] = neg_step;
        }
    }
    return largest_of(worst);
}

/* Moves x and s along the Newton direction. */
static void move_unknowns(tsarm_qp_t *qp, double step_length)
{
    for (int32_t l = 0; l < qp->epochs; ++l) {
        const double *newton = qp->work.stage[l].newton;
        for (int k = 0; k < 2; ++k) {
            qp->x[l][k] += step_length * newton[k];
            if (l + 1 < qp->epochs) qp->s[l][k] += step_length * newton[ATTACK + k];
        }
    }
}

/* Steps along the sum of the predictor and the corrector, and returns the new mean gap. */
static float take_step(tsarm_qp_t *qp, const prices_t *prices, float step_length)
{
    float gap[4] = {0.0f, 0.0f, 0.0f, 0.0f};
    for (int32_t l = 0; l < qp->epochs; ++l) {
        tsarm_stage_t *t = &qp->work.stage[l];
        for (int j = 0; j < 4; ++j) t->newton[j] += t->predictor[j];
        if (l + 1 == qp->epochs) break;
        for (int j = 0; j < 4; ++j) {
            const float dual_pos = t->dual_pos[j] - step_length * t->phase.step.y[j];
            const float dual_neg = t->dual_neg[j] + step_length * t->phase.step.y[j];
            const float to_two = 2.0f / (dual_pos + dual_neg); /* undoes rounding in their sum */
            t->slack_pos[j] += step_length * t->phase.step.slack_pos[j];
            t->slack_neg[j] += step_length * t->phase.step.slack_neg[j];
            t->dual_pos[j] = dual_pos * to_two, t->dual_neg[j] = dual_neg * to_two;
            gap[j] += t->slack_pos[j] * t->dual_pos[j] + t->slack_neg[j] * t->dual_neg[j];
        }
    }
    move_unknowns(qp, (double)step_length);
    return prices->per_slack * sum_of(gap);
}

/* Iterates from the present x and s. Returns 1 if it converges, and 0 if it stalls or reaches the
 * limit of iterations. */
static int iterate(tsarm_t *tracker, const prices_t *prices, int cautious, int32_t limit)
{
    tsarm_qp_t *qp = &tracker->qp;
    int short_steps = 0;
    const float final_gap =
        smaller((float)STEP_TOLERANCE * prices->least, qp->unique ? 1.0f : (float)GAP_TOLERANCE);
    float gap;

    evaluate_terms(qp, prices);
    gap = start_on_central_path(qp, prices, cautious);
    while (qp->iterations < limit && (cautious || short_steps < STALLED_STEPS)) {
        predictor_t predictor;
        corrector_t corrector;
        float step_length, ratio, margin;
        qp->iterations += 1;
        set_smooth_gradient(tracker);
        eliminate_terms(qp, prices);
        tsarm_riccati_solve(tracker, 1);
        extrapolate_terms(qp, prices);
        predictor = judge_predictor(qp, prices, gap);
        if (!(gap > 0.0f && isfinite(predictor.gap_ratio))) return 0;
        if (converged(tracker, &predictor, gap, final_gap)) {
            move_unknowns(qp, 1.0);
            return 1;
        }

        ratio = larger(predictor.gap_ratio, 0.0f);
        corrector.centring = ratio * ratio * ratio * gap; /* Mehrotra's rule */
        corrector.second_order = smaller(1.0f, (float)SECOND_ORDER_GAIN * predictor.step_length);
        set_corrector(qp, prices, corrector);
        tsarm_riccati_solve(tracker, 0);
        extrapolate_terms(qp, prices);
        margin = larger((float)BOUNDARY_MARGIN * ratio, (float)LEAST_BOUNDARY_MARGIN);
        step_length = smaller(1.0f, (1.0f - margin) / larger(recover_steps(qp, corrector), 0.5f));
        short_steps = step_length < (float)SHORT_STEP ? short_steps + 1 : 0;
        /* A stall with no gap left means that rounding allows no better. */
        if (short_steps == STALLED_STEPS && gap < final_gap) return 1;
        gap = take_step(qp, prices, step_length);
        evaluate_terms(qp, prices);
    }
    return 0;
}

static void return_to_base_point(tsarm_qp_t *qp)
{
    memset(qp->x, 0, (size_t)qp->epochs * sizeof *qp->x);
    memset(qp->s, 0, (size_t)(qp->epochs - 1) * sizeof *qp->s);
}

static int minimise(tsarm_t *tracker, const prices_t *prices)
{
    const int32_t chosen = tracker->config.max_iterations,
                  limit = chosen > 0 ? chosen : BANDED_MAX_ITERATIONS;
    if (iterate(tracker, prices, 0, limit)) return 1;
    return_to_base_point(&tracker->qp);
    return iterate(tracker, prices, 1, limit);
}

int tsarm_solve(tsarm_t *tracker)
{
    tsarm_qp_t *qp = &tracker->qp;
    const prices_t prices = set_prices(qp, 1.0);
    const float most = largest_of(prices.single), faint = (float)FAINT_PRICE;
    prepare(tracker);
    if (qp->warm) {
        memset(qp->x[qp->epochs - 1], 0, sizeof *qp->x);
        memset(qp->s[qp->epochs - 2], 0, sizeof *qp->s);
    } else {
        return_to_base_point(qp);
    }
    qp->iterations = 0;
    /* Faint prices put the unmeasured unknowns in the same place at any scale, so a solve with
     * larger ones finds that place first. */
    if (!qp->unique && most > 0.0f && most < faint) {
        const prices_t larger_prices = set_prices(qp, (double)faint / (double)most);
        if (!minimise(tracker, &larger_prices)) return_to_base_point(qp);
    }
    return minimise(tracker, &prices);
}
