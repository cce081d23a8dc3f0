/* The l1 terms in the banded back end's interior-point iteration.
 *
 * Each is split as price * v = slack_pos - slack_neg, with both slacks positive. The term's
 * multiplier y lies in [-1, 1], so the slacks' own multipliers are dual_pos = 1 - y and
 * dual_neg = 1 + y. Eliminating all four leaves the term as a curvature and a slope in s. */
#include "tsarm_banded.h"

static float largest_of(const float v[4]) { return larger(larger(v[0], v[1]), larger(v[2], v[3])); }
static float sum_of(const float v[4]) { return (v[0] + v[1]) + (v[2] + v[3]); }

/* A cautious start has a gap above every term: slower, but it does not stall. */
static float first_gap(const tsarm_qp_t *qp, const tsarm_prices_t *prices, int cautious)
{
    float sum[4] = {0.0f}, largest[4] = {0.0f}, mean, gap;
    for (int32_t l = 0; l + 1 < qp->epochs; ++l) {
        for (int j = 0; j < 4; ++j) {
            const float size = fabsf(qp->work.stage[l].value[j]);
            sum[j] += smaller(size, (float)START_CAP);
            largest[j] = larger(largest[j], size);
        }
    }
    mean = prices->per_slack * sum_of(sum);
    gap = qp->warm ? (float)WARM_GAP + (float)WARM_SHARE * mean : (float)START_GAP * mean;
    return larger(cautious ? largest_of(largest) : gap, (float)LEAST_GAP);
}

/* On the central path a huge attack starts as good as solved. A warm start shifts each term to
 * where that path has the last window's y, which tells how hard it pulled while at its kink. */
float tsarm_terms_start(tsarm_qp_t *qp, const tsarm_prices_t *prices, int cautious)
{
    const float gap = first_gap(qp, prices, cautious);
    for (int32_t l = 0; l + 1 < qp->epochs; ++l) {
        tsarm_stage_t *t = &qp->work.stage[l];
        const float kept = qp->warm && !cautious && l + 2 < qp->epochs
                               ? (float)(WARM_MULTIPLIER / INT8_MAX)
                               : 0.0f;
        float value[4], ratio[4], root[4];
        for (int j = 0; j < 4; ++j) {
            const float y = kept * (float)qp->multiplier[l][j];
            value[j] = t->value[j] + 2.0f * gap * y / (1.0f - y * y);
            ratio[j] = fabsf(value[j]) / gap;
        }
        /* With the roots in a loop of their own, a compiler can vectorise the divisions below. */
        for (int j = 0; j < 4; ++j)
            root[j] = ratio[j] < 1e4f ? sqrtf(1.0f + ratio[j] * ratio[j]) : ratio[j];
        for (int j = 0; j < 4; ++j) {
            const float less = 0.5f * gap * (1.0f + 1.0f / (root[j] + ratio[j]));
            t->slack_pos[j] = less + 0.5f * (fabsf(value[j]) + value[j]);
            t->slack_neg[j] = less + 0.5f * (fabsf(value[j]) - value[j]);
            t->dual_pos[j] = gap / t->slack_pos[j];
            t->dual_neg[j] = gap / t->slack_neg[j];
        }
    }
    return gap;
}

void tsarm_terms_predict(tsarm_qp_t *qp, const tsarm_prices_t *prices)
{
    const tsarm_prices_t p = *prices;
    for (int32_t l = 0; l + 1 < qp->epochs; ++l) {
        tsarm_stage_t *t = &qp->work.stage[l];
        for (int j = 0; j < 4; ++j) {
            const float inverse =
                1.0f / (t->slack_pos[j] * t->dual_neg[j] + t->slack_neg[j] * t->dual_pos[j]);
            const float weight = t->dual_pos[j] * t->dual_neg[j] * inverse * p.single[j];
            t->term[j] = weight * t->value[j];
            t->phase.factor.inverse[j] = inverse;
            t->phase.factor.curvature[j] = weight * p.single[j];
        }
    }
}

tsarm_predictor_t tsarm_terms_judge(tsarm_qp_t *qp, const tsarm_prices_t *prices, float gap)
{
    const tsarm_prices_t p = *prices;
    float worst[4] = {1.0f, 1.0f, 1.0f, 1.0f}, second[4] = {0.0f}, ambiguity[4] = {0.0f};
    tsarm_predictor_t found;
    for (int32_t l = 0; l + 1 < qp->epochs; ++l) {
        tsarm_stage_t *t = &qp->work.stage[l];
        tsarm_target_t *target = &t->phase.target;
        for (int j = 0; j < 4; ++j) {
            /* The full step multiplies slack_pos by a, and slack_neg by -b. */
            const float w = (t->value[j] + p.single[j] * t->term[j]) * target->inverse[j];
            const float a = t->dual_neg[j] * w, b = t->dual_pos[j] * w;
            const float on_pos = a * (a - 1.0f), on_neg = b * (b + 1.0f);
            worst[j] = larger(worst[j], 0.5f + larger(fabsf(a - 0.5f), fabsf(b + 0.5f)));
            ambiguity[j] = larger(ambiguity[j], larger(fabsf(on_pos), fabsf(on_neg)));
            target->pos[j] = t->slack_pos[j] * t->dual_pos[j] * on_pos;
            target->neg[j] = t->slack_neg[j] * t->dual_neg[j] * on_neg;
            second[j] += target->pos[j] + target->neg[j];
        }
    }
    found.step_length = 1.0f / largest_of(worst);
    found.gap_ratio =
        1.0f - found.step_length * (1.0f + found.step_length * p.per_slack * sum_of(second) / gap);
    found.ambiguity = smaller(larger(4.0f * largest_of(ambiguity), (float)LEAST_AMBIGUITY), 1.0f);
    return found;
}

void tsarm_terms_correct(tsarm_qp_t *qp, const tsarm_prices_t *prices, float centring,
                         float second_order)
{
    const tsarm_prices_t p = *prices;
    for (int32_t l = 0; l + 1 < qp->epochs; ++l) {
        tsarm_stage_t *t = &qp->work.stage[l];
        tsarm_target_t *target = &t->phase.target;
        for (int j = 0; j < 4; ++j) {
            const float pos = centring + second_order * target->pos[j];
            const float neg = centring + second_order * target->neg[j];
            target->pos[j] = pos, target->neg[j] = neg;
            t->term[j] =
                p.single[j] * target->inverse[j] *
                (t->dual_pos[j] * (t->dual_neg[j] * t->value[j] + neg) - pos * t->dual_neg[j]);
        }
    }
}

float tsarm_terms_recover(tsarm_qp_t *qp, const tsarm_prices_t *prices)
{
    const tsarm_prices_t p = *prices;
    float worst[4] = {0.0f, 0.0f, 0.0f, 0.0f};
    for (int32_t l = 0; l + 1 < qp->epochs; ++l) {
        tsarm_stage_t *t = &qp->work.stage[l];
        const tsarm_target_t *target = &t->phase.target;
        for (int j = 0; j < 4; ++j) {
            const float v = t->value[j] + p.single[j] * t->term[j], inverse = target->inverse[j];
            const float pos = t->slack_pos[j], neg = t->slack_neg[j];
            const float both = neg * target->pos[j] + pos * target->neg[j];
            const float pos_step = (both + pos * t->dual_neg[j] * v) * inverse - pos;
            const float neg_step = (both - neg * t->dual_pos[j] * v) * inverse - neg;
            const float y_step = (t->dual_pos[j] * (t->dual_neg[j] * v + target->neg[j]) -
                                  target->pos[j] * t->dual_neg[j]) *
                                 inverse;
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

/* The gradient is linear, so a step leaves of the residual just what it leaves of the way. */
float tsarm_terms_step(tsarm_qp_t *qp, const tsarm_prices_t *prices, float step_length)
{
    const tsarm_prices_t p = *prices;
    float gap[4] = {0.0f, 0.0f, 0.0f, 0.0f};
    for (int32_t l = 0; l < qp->epochs; ++l) {
        tsarm_stage_t *t = &qp->work.stage[l];
        for (int j = 0; j < 4; ++j) t->residual[j] *= 1.0f - step_length;
        if (l + 1 == qp->epochs) break;
        for (int j = 0; j < 4; ++j) {
            const float dual_pos = t->dual_pos[j] - step_length * t->phase.step.y[j];
            const float dual_neg = t->dual_neg[j] + step_length * t->phase.step.y[j];
            const float to_two = 2.0f / (dual_pos + dual_neg); /* undoes rounding in their sum */
            t->value[j] += step_length * (p.single[j] * t->term[j]);
            t->slack_pos[j] += step_length * t->phase.step.slack_pos[j];
            t->slack_neg[j] += step_length * t->phase.step.slack_neg[j];
            t->dual_pos[j] = dual_pos * to_two, t->dual_neg[j] = dual_neg * to_two;
            gap[j] += t->slack_pos[j] * t->dual_pos[j] + t->slack_neg[j] * t->dual_neg[j];
        }
    }
    return p.per_slack * sum_of(gap);
}

void tsarm_terms_keep(tsarm_qp_t *qp)
{
    for (int32_t l = 0; l + 1 < qp->epochs; ++l) {
        const tsarm_stage_t *t = &qp->work.stage[l];
        for (int j = 0; j < 4; ++j)
            qp->multiplier[l][j] = (int8_t)((float)INT8_MAX * (t->dual_neg[j] - 1.0f));
    }
}
