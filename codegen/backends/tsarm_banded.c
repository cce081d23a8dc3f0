/* The banded back end: Mehrotra's predictor-corrector interior-point method for tsarm.model.qp. An
 * iteration is one factorisation and two solves of the smoother's band. */
#include "tsarm_banded.h"

#include <string.h>

/* A minimisation at one level of prices. */
typedef struct {
    tsarm_prices_t prices;
    float highest_price;
    float final_gap;       /* the mean duality gap at which it may end */
    float most_precise[2]; /* of the window's measurements */
} problem_t;

/* Works out what depends on the window alone. */
static void prepare(tsarm_t *tracker, problem_t *problem)
{
    tsarm_qp_t *qp = &tracker->qp;
    qp->unique = 1;
    qp->skewed = 0;
    problem->most_precise[BIAS] = problem->most_precise[DRIFT] = 0.0f;
    for (int32_t l = 0;; ++l) {
        tsarm_stage_t *stage = &qp->work.stage[l];
        for (int k = 0; k < 2; ++k) {
            const float precision = (float)tracker->slot[l].fused.precision[k];
            problem->most_precise[k] = larger(problem->most_precise[k], precision);
            qp->unique &= precision > 0.0f;
        }
        if (l + 1 == qp->epochs) {
            memset(stage, 0, sizeof *stage);
            return;
        }
        for (int k = 0; k < 2; ++k)
            stage->clock_precision[k] = 1.0f / (float)qp->step[l].variance[k];
        stage->dt_s = (float)qp->step[l].dt_s;
        stage->skew_s = (float)qp->step[l].skew_s;
        qp->skewed |= stage->skew_s != 0.0f;
    }
}

static void set_prices(problem_t *problem, const tsarm_qp_t *qp, double factor)
{
    tsarm_prices_t *prices = &problem->prices;
    problem->highest_price = 0.0f;
    problem->final_gap = qp->unique ? 1.0f : (float)GAP_TOLERANCE;
    for (int j = 0; j < 4; ++j) {
        const double exact = factor * (j < EDGE ? qp->mu[j] : qp->lambda[j - EDGE]);
        const float price = (float)exact;
        prices->exact[j] = exact, prices->single[j] = price;
        problem->highest_price = larger(problem->highest_price, price);
        if (price > 0.0f)
            problem->final_gap = smaller(problem->final_gap, (float)STEP_TOLERANCE * price);
    }
    prices->per_slack = 1.0f / (float)(8 * (qp->epochs - 1));
}

/* Whether the Newton step is below `tolerance` in every unknown that the QP determines, and the
 * others have stopped sliding. */
static int step_is_small(const tsarm_t *tracker, const problem_t *problem, float tolerance)
{
    const tsarm_qp_t *qp = &tracker->qp;
    const float slide = (float)SLIDE_TOLERANCE / problem->highest_price;
    for (int32_t l = 0; l < qp->epochs; ++l) {
        for (int j = 0; j < 4; ++j) {
            const int determined =
                j < ATTACK ? tsarm_positive(tracker->slot[l].fused.precision[j]) : qp->unique;
            if (!(fabsf(qp->work.stage[l].newton[j]) < (determined ? tolerance : slide))) return 0;
        }
    }
    return 1;
}

/* Whether the Newton step's error is too small to change any step's flags. */
static int flags_settled(const tsarm_qp_t *qp, float ambiguity)
{
    const float threshold[2] = {(float)qp->threshold[BIAS], (float)qp->threshold[DRIFT]};
    for (int32_t l = 0; l + 1 < qp->epochs; ++l) {
        for (int k = DRIFT; k >= BIAS; --k) {
            const float change = qp->work.stage[l].newton[ATTACK + k];
            const float s = (float)(qp->step[l].base[k] + qp->s[l][k]) + change;
            const float excess = fabsf(s) - threshold[k];
            if (!((float)FLAG_MARGIN * ambiguity * fabsf(change) < fabsf(excess))) return 0;
            if (excess > 0.0f) break; /* a flag on the drift includes the bias */
        }
    }
    return 1;
}

static int converged(const tsarm_t *tracker, const problem_t *problem,
                     const tsarm_predictor_t *predictor, float gap)
{
    const tsarm_qp_t *qp = &tracker->qp;
    if (!(predictor->step_length > (float)LEAST_FINAL_STEP)) return 0;
    if (tsarm_wants_only_flags(qp) && predictor->step_length > (float)FLAG_STEP &&
        flags_settled(qp, predictor->ambiguity))
        return 1;
    return gap * predictor->ambiguity < problem->final_gap &&
           step_is_small(tracker, problem, (float)STEP_TOLERANCE / predictor->ambiguity);
}

/* Rounding piles up in proportion to the highest gap since the gradient was last exact. In the last
 * stage flags need that undone once, and values at each iteration. */
static int needs_exact_gradient(const tsarm_qp_t *qp, float gap, float highest_gap)
{
    const float last = (float)LAST_STAGE_GAP;
    return gap < (float)REFRESH_RATIO * highest_gap ||
           (gap < last && (highest_gap >= last || !tsarm_wants_only_flags(qp)));
}

/* Solves for the corrector, and returns how far to go along it. */
static float correct(tsarm_t *tracker, const tsarm_prices_t *prices,
                     const tsarm_predictor_t *predictor, float gap)
{
    const float ratio = larger(predictor->gap_ratio, 0.0f);
    const float margin = larger((float)BOUNDARY_MARGIN * ratio, (float)LEAST_BOUNDARY_MARGIN);
    tsarm_terms_correct(&tracker->qp, prices, ratio * ratio * ratio * gap, /* Mehrotra's rule */
                        smaller(1.0f, (float)SECOND_ORDER_GAIN * predictor->step_length));
    tsarm_riccati_solve(tracker, NULL);
    return smaller(1.0f, (1.0f - margin) / larger(tsarm_terms_recover(&tracker->qp, prices), 0.5f));
}

/* Iterates from the present x and s. Returns 1 if it converges, and 0 if it stalls or reaches the
 * limit of iterations. */
static int iterate(tsarm_t *tracker, const problem_t *problem, int cautious, int32_t limit)
{
    tsarm_qp_t *qp = &tracker->qp;
    const tsarm_prices_t *prices = &problem->prices;
    const float share = (float)(cautious ? CAUTIOUS_PRECISION_SHARE : PRECISION_SHARE);
    float least[2], gap, highest_gap; /* the last since the gradient was worked out */
    int short_steps = 0;

    for (int k = 0; k < 2; ++k) {
        const float flat = prices->single[k] > 0.0f ? 0.0f : prices->single[EDGE + k];
        least[k] = larger(larger((float)LEAST_CURVATURE, share * problem->most_precise[k]),
                          flat * (float)(1.0 / FARTHEST_STEP));
    }
    tsarm_evaluate_terms(qp, prices);
    highest_gap = gap = tsarm_terms_start(qp, prices, cautious);
    tsarm_set_residual(tracker, prices);
    while (qp->iterations < limit && (cautious || short_steps < STALLED_STEPS)) {
        tsarm_predictor_t predictor;
        float step_length;
        qp->iterations += 1;
        tsarm_terms_predict(qp, prices);
        tsarm_riccati_solve(tracker, least);
        predictor = tsarm_terms_judge(qp, prices, gap);
        if (!(gap > 0.0f && isfinite(predictor.gap_ratio))) return 0;
        if (gap < (float)LAST_STAGE_GAP && converged(tracker, problem, &predictor, gap)) {
            tsarm_move_unknowns(qp, 1.0f);
            return 1;
        }

        step_length = correct(tracker, prices, &predictor, gap);
        short_steps = step_length < (float)SHORT_STEP ? short_steps + 1 : 0;
        /* A stall with no gap left means that rounding allows no better. */
        if (short_steps == STALLED_STEPS && gap < problem->final_gap &&
            step_is_small(tracker, problem, (float)SLIDE_TOLERANCE / problem->highest_price))
            return 1;
        tsarm_move_unknowns(qp, step_length);
        gap = tsarm_terms_step(qp, prices, step_length);
        highest_gap = larger(highest_gap, gap);
        if (needs_exact_gradient(qp, gap, highest_gap)) {
            tsarm_evaluate_terms(qp, prices);
            tsarm_set_residual(tracker, prices);
            highest_gap = gap;
        }
    }
    return 0;
}

static void return_to_base_point(tsarm_qp_t *qp)
{
    memset(qp->x, 0, (size_t)qp->epochs * sizeof *qp->x);
    memset(qp->s, 0, (size_t)(qp->epochs - 1) * sizeof *qp->s);
}

/* If it fails, it leaves x and s at the base point. */
static int minimise(tsarm_t *tracker, const problem_t *problem, int32_t limit)
{
    for (int cautious = 0; cautious < 2; ++cautious) {
        if (iterate(tracker, problem, cautious, limit)) return 1;
        return_to_base_point(&tracker->qp);
    }
    return 0;
}

int tsarm_solve(tsarm_t *tracker)
{
    tsarm_qp_t *qp = &tracker->qp;
    const int32_t chosen = tracker->config.max_iterations,
                  limit = chosen > 0 ? chosen : BANDED_MAX_ITERATIONS;
    problem_t problem;
    prepare(tracker, &problem);
    set_prices(&problem, qp, 1.0);
    if (qp->warm) {
        memset(qp->x[qp->epochs - 1], 0, sizeof *qp->x);
        memset(qp->s[qp->epochs - 2], 0, sizeof *qp->s);
    } else {
        return_to_base_point(qp);
    }
    qp->iterations = 0;
    /* Faint prices put the unmeasured unknowns in the same place at any scale, so a solve with
     * larger ones finds that place first. */
    if (!qp->unique && problem.highest_price > 0.0f && problem.highest_price < (float)FAINT_PRICE) {
        set_prices(&problem, qp, (double)((float)FAINT_PRICE / problem.highest_price));
        minimise(tracker, &problem, limit / 2);
        set_prices(&problem, qp, 1.0);
    }
    if (!minimise(tracker, &problem, limit)) return 0;
    tsarm_terms_keep(qp);
    return 1;
}
