/* Mehrotra's predictor-corrector method, for the QP that tsarm_sparse.h states.
 *
 * Each inequality has a slack s and a multiplier y, which stay positive while their products go to
 * zero. An iteration factorises the Newton system once, and solves it twice. The predictor aims at
 * s y = 0. How far it gets decides how much the corrector aims at the middle instead. */
#include "tsarm_sparse_work.h"

tsarm_sparse_settings_t tsarm_sparse_settings;
tsarm_sparse_info_t tsarm_sparse_info;
static tsarm_sparse_work_t work;

/* What a direction would do. */
typedef struct {
    float length; /* of the longest step that keeps s and y positive */
    float gap;    /* predictor: the duality gap after that step */
    float pull;   /* the damping's largest pull on a row */
} direction_t;

static float larger(float a, float b) { return a > b ? a : b; }
static float smaller(float a, float b) { return a < b ? a : b; }

/* Starts at x = 0, further from each boundary than any row is from being met. */
static void start(tsarm_sparse_work_t *w)
{
    float violation = 0.0f, room, product;
    tsarm_sparse_load(w);
    for (int i = 0; i < SPARSE_ROWS; ++i) {
        violation = larger(violation, i < FIRST_SQUARE ? w->primal[i] : fabsf(w->primal[i]));
        w->y[i] = 0.0f;
        if (i >= FIRST_SQUARE)
            w->root[i] = i < FIRST_EQUALITY ? tsarm_sparse_roots[i - FIRST_SQUARE]
                                            : (float)SPARSE_EQUALITY_ROOT;
    }
    room = (float)SPARSE_START_SLACK + violation;
    product = room * ((float)SPARSE_START_MULTIPLIER + violation);
    for (int i = 0; i < SPARSE_INEQUALITIES; ++i) {
        w->s[i] = fabsf(w->primal[i]) + room;
        w->y[i] = product / w->s[i];
        w->primal[i] += w->s[i];
    }
}

static float mean_product(const tsarm_sparse_work_t *w)
{
    float sum = 0.0f;
    for (int i = 0; i < SPARSE_INEQUALITIES; ++i) sum += w->s[i] * w->y[i];
    return sum / (float)SLACKS;
}

/* Finds dx, dy and ds. It takes in ds what each s y is above its aim, over y.
 *
 * An inequality weighs y / s, and `damping` more. That holds x where the objective is flat, and so
 * pulls on the row as a multiplier would. That pull is no part of dy. */
static direction_t find_direction(tsarm_sparse_work_t *w, float damping)
{
    direction_t direction = {0.0f, 0.0f, 0.0f};
    float shrink = 0.0f; /* the largest part of itself that an s or a y loses */

    for (int i = 0; i < SPARSE_INEQUALITIES; ++i)
        w->dy[i] = (w->primal[i] - w->ds[i]) * w->y[i] / (w->y[i] + damping * w->s[i]);
    memcpy(&w->dy[FIRST_SQUARE], &w->primal[FIRST_SQUARE],
           (SPARSE_ROWS - FIRST_SQUARE) * sizeof(float));
    tsarm_sparse_newton(w);
    for (int i = 0; i < SPARSE_INEQUALITIES; ++i) {
        const float s = w->s[i], y = w->y[i], pulled = w->dy[i];
        const float growth = (pulled + damping * (w->primal[i] - w->ds[i])) / (y + damping * s);
        const float ds = -s * growth - w->ds[i];
        w->dy[i] = y * growth;
        w->ds[i] = ds;
        shrink = larger(shrink, -growth);
        if (-ds > shrink * s) shrink = -ds / s;
        direction.pull = larger(direction.pull, damping * fabsf(ds + w->primal[i]));
    }
    direction.length = shrink > 0.0f ? 1.0f / shrink : HUGE_VALF;
    return direction;
}

static direction_t predict(tsarm_sparse_work_t *w, float damping)
{
    direction_t predictor;
    memcpy(w->ds, w->s, sizeof w->ds);
    predictor = find_direction(w, damping);
    predictor.length = smaller(predictor.length, 1.0f);
    for (int i = 0; i < SPARSE_INEQUALITIES; ++i)
        predictor.gap +=
            (w->s[i] + predictor.length * w->ds[i]) * (w->y[i] + predictor.length * w->dy[i]);
    return predictor;
}

/* Whether the predictor's step ends at the minimiser, if the residuals are exact. Its own rounding
 * is in proportion to it, so each row is checked against what the step really does. False for NaN.
 */
static int arrives(const tsarm_sparse_work_t *w, direction_t predictor)
{
    const uint16_t *column = tsarm_sparse_columns;
    const float *a = w->a;
    /* The part of the step that is not taken, or is lost to rounding. */
    const float left = larger(1.0f - predictor.length, (float)SPARSE_STEP_ERROR);
    float missed = 0.0f; /* what the inequalities' rounding adds to the objective */

    if (!(predictor.gap < tsarm_sparse_settings.gap && predictor.pull < (float)SPARSE_PULL &&
          predictor.length > (float)SPARSE_LAST_LENGTH))
        return 0;
    for (int n = 0; n < SPARSE_ROWS; ++n) {
        const int i = tsarm_sparse_rows[n].number;
        const float primal = w->primal[i];
        float change = 0.0f;
        for (int k = tsarm_sparse_rows[n].entries; k > 0; --k) change += *a++ * w->dx[*column++];
        if (i < FIRST_SQUARE)
            missed += fabsf(w->y[i] * (primal + predictor.length * (change + w->ds[i])));
        else if (i < FIRST_EQUALITY
                     ? !(left * fabsf(w->root[i] * change) < (float)SPARSE_SQUARE_ERROR)
                     : !(fabsf(primal + predictor.length * change) < (float)SPARSE_EQUALITY_ERROR))
            return 0;
    }
    return missed < (float)SPARSE_MISSED * tsarm_sparse_settings.gap;
}

/* Replaces the predictor with the corrector. Returns the length of the step to take along it. */
static float correct(tsarm_sparse_work_t *w, direction_t predictor, float mean, float damping)
{
    /* The second-order term misleads where the predictor did not get far. */
    const float trust = smaller((float)SPARSE_SECOND_ORDER_GAIN * predictor.length, 1.0f);
    float ratio, aim, margin;

    ratio = mean > 0.0f ? predictor.gap / ((float)SLACKS * mean) : 0.0f;
    aim = larger(ratio * ratio * ratio * mean, (float)SPARSE_LEAST_AIM);
    for (int i = 0; i < SPARSE_INEQUALITIES; ++i)
        w->ds[i] = w->s[i] + (trust * w->ds[i] * w->dy[i] - aim) / w->y[i];
    margin = larger((float)SPARSE_MARGIN * ratio, (float)SPARSE_LEAST_MARGIN);
    return smaller((1.0f - margin) * find_direction(w, damping).length, 1.0f);
}

/* Returns the furthest that an unknown has moved since the residuals were last exact. */
static float step(tsarm_sparse_work_t *w, float length)
{
    float furthest = 0.0f;
    for (int j = 0; j < SPARSE_UNKNOWNS; ++j) {
        w->moved[j] += length * w->dx[j];
        furthest = larger(furthest, fabsf(w->moved[j]));
    }
    for (int i = 0; i < SPARSE_ROWS; ++i) {
        w->y[i] += length * w->dy[i];
        w->primal[i] *= 1.0f - length;
    }
    for (int i = 0; i < SPARSE_INEQUALITIES; ++i) w->s[i] += length * w->ds[i];
    return furthest;
}

void tsarm_sparse_solve(void)
{
    tsarm_sparse_work_t *w = &work;
    tsarm_sparse_info_t *info = &tsarm_sparse_info;
    float furthest = 0.0f, last_mean = 0.0f, exact_damping = (float)SPARSE_EXACT_DAMPING;
    int exact = 0, went_far = 0;

    start(w);
    memset(info, 0, sizeof *info);
    while (!info->converged && info->iterations < tsarm_sparse_settings.max_iterations) {
        const float mean = mean_product(w);
        direction_t predictor;
        float damping, length;

        if (!isfinite(mean)) break;
        info->iterations += 1;
        /* Rounding grows with the distance travelled. Once it nears the products, it is corrected.
         */
        went_far |= furthest > (float)SPARSE_FAR;
        exact = (exact && went_far) ||
                mean < (float)SPARSE_EXACT_BELOW + (float)SPARSE_EXACT_SHARE * furthest;
        damping = exact ? exact_damping : (float)SPARSE_DAMPING;
        if (exact)
            tsarm_sparse_exact_residuals(w);
        else
            tsarm_sparse_dual_residual(w);
        for (int i = 0; i < SPARSE_INEQUALITIES; ++i)
            w->root[i] = sqrtf(w->y[i] / w->s[i] + damping);
        tsarm_sparse_factorise(w);

        predictor = predict(w, damping);
        /* So near the end, only a slide along a flat direction cuts a step short. Brake it. */
        if (info->iterations > SPARSE_STALL_AFTER && mean < (float)SPARSE_STALL_BELOW &&
            predictor.length < (float)SPARSE_LAST_LENGTH)
            exact_damping =
                smaller((float)SPARSE_STALL_FACTOR * exact_damping, (float)SPARSE_DAMPING);
        info->converged = exact && arrives(w, predictor);
        length = info->converged ? predictor.length : correct(w, predictor, mean, damping);
        /* Steps that end close to the boundary can go round in a cycle. Shorter ones leave it. */
        if (info->iterations > SPARSE_STALL_AFTER && !info->converged && mean > last_mean &&
            mean > (float)SPARSE_STALL_BELOW)
            length *= (float)SPARSE_CAUTION;
        last_mean = mean;
        furthest = step(w, length);
    }
    tsarm_sparse_gather(w);
}
