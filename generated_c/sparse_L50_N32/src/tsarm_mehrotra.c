/* Mehrotra's predictor-corrector method, for the QP that tsarm_sparse.h states.
 *
 * Each slack s and its multiplier y stay positive while their product goes to zero. An iteration
 * factorises the Newton system once, and solves it twice. The predictor aims at s y = 0. How far it
 * gets decides how much the corrector aims at the middle instead. */
#include "tsarm_sparse_work.h"

/* Sums and maxima are kept in four lanes, so that a compiler may vectorise them. The counts of
 * absolute values and inequalities are padded to fit, with rows that have no entries. */
#define LANES 4
#define EACH(i, first, end)                                                                        \
    for (int at = (first); at < (end); at += LANES)                                                \
        for (int lane = 0, i = at; lane < LANES; ++lane, ++i)

tsarm_sparse_settings_t tsarm_sparse_settings;
tsarm_sparse_info_t tsarm_sparse_info;
double tsarm_sparse_x[SPARSE_UNKNOWNS];
static tsarm_sparse_work_t work;

/* What a direction would do. */
typedef struct {
    float length;    /* of the longest step that keeps s and y positive */
    float gap;       /* predictor: the duality gap after its step */
    float ambiguity; /* predictor: near 0 if each s or its y clearly goes to zero; at most 1 */
} direction_t;

#define larger(a, b) ((a) > (b) ? (a) : (b))
#define smaller(a, b) ((a) < (b) ? (a) : (b))
static float largest_of(const float v[LANES])
{
    return larger(larger(v[0], v[1]), larger(v[2], v[3]));
}
static float sum_of(const float v[LANES]) { return (v[0] + v[1]) + (v[2] + v[3]); }

/* The product of each slack and its multiplier at the start, as the absolute values ask for it. A
 * cautious one is above every term: slower, but it does not stall. */
static float first_product(const tsarm_sparse_work_t *w, int cautious)
{
    float sum = 0.0f, largest = (float)SPARSE_CAUTIOUS;
    for (int i = 0; i < ABSOLUTES; ++i) {
        const float term = w->price[i] * fabsf(w->primal[i]);
        sum += smaller(term, (float)SPARSE_START_CAP);
        largest = larger(largest, term);
    }
    sum *= (float)SPARSE_START_GAP / (SLACKS + 1);
    return cautious ? largest : larger(sum, (float)SPARSE_LEAST_START);
}

/* Starts at x = 0. Each absolute value is on the central path, where a huge one is as good as
 * solved. Each inequality is further from its boundary than any row is from being met. */
static void start(tsarm_sparse_work_t *w, int cautious)
{
    float product, room, violation = 0.0f;
    memset(tsarm_sparse_x, 0, sizeof tsarm_sparse_x);
    memset(w->moved, 0, sizeof w->moved);
    memset(w->y, 0, sizeof w->y);
    tsarm_sparse_load(w);
    for (int i = ABSOLUTES; i < SPARSE_ROWS; ++i)
        violation = larger(violation, i < SPARSE_FIRST_SQUARE ? w->primal[i] : fabsf(w->primal[i]));
    room = (float)SPARSE_START_SLACK + violation;
    product = first_product(w, cautious);
    if (SPARSE_FIRST_SQUARE > ABSOLUTES || violation > 0.0f)
        product = larger(product, room * ((float)SPARSE_START_MULTIPLIER + violation));
    for (int i = 0; i < ABSOLUTES; ++i) {
        const float price = w->price[i] = larger(w->price[i], (float)SPARSE_LEAST_PRICE);
        const float r = w->primal[i], ratio = price * fabsf(r) / product;
        const float root = ratio < 1e4f ? sqrtf(1.0f + ratio * ratio) : ratio;
        const float less = 0.5f * product / price * (1.0f + 1.0f / (root + ratio));
        w->s[FIRST_ROW + i] = less + larger(-r, 0.0f);
        w->s[i] = less + larger(r, 0.0f);
        w->primal[i] = 0.0f;
    }
    for (int i = SPARSE_FIRST_INEQUALITY; i < SPARSE_FIRST_SQUARE; ++i) {
        w->s[FIRST_ROW + i] = fabsf(w->primal[i]) + room;
        w->primal[i] += w->s[FIRST_ROW + i];
    }
    for (int j = 0; j < SLACKS; ++j) w->y[j] = product / w->s[j];
}

static float mean_product(const tsarm_sparse_work_t *w)
{
    float sum[LANES] = {0.0f};
    EACH (j, 0, SLACKS) sum[lane] += w->s[j] * w->y[j];
    return sum_of(sum) / (SLACKS + 1);
}

/* An absolute value's pull is counted from its nearer limit, so that a saturated one is exact. */
double tsarm_sparse_settle(tsarm_sparse_work_t *w, int row, double r, double price)
{
    const float y = w->y[FIRST_ROW + row];
    if (row < ABSOLUTES) {
        const float other = w->y[row];
        w->primal[row] = (float)(r + (double)(w->s[FIRST_ROW + row] - w->s[row]));
        return y > other ? price - (double)other : (double)y - price;
    }
    if (row < SPARSE_FIRST_SQUARE)
        r += (double)w->s[FIRST_ROW + row];
    else if (row < SPARSE_FIRST_EQUALITY)
        r -= (double)y;
    w->primal[row] = (float)r;
    return (double)y;
}

static void gather(tsarm_sparse_work_t *w)
{
    for (int j = 0; j < SPARSE_UNKNOWNS; ++j) tsarm_sparse_x[j] += (double)w->moved[j];
    memset(w->moved, 0, sizeof w->moved);
}

static void set_residuals(tsarm_sparse_work_t *w, int exact)
{
    if (exact) {
        gather(w);
        tsarm_sparse_exact_residuals(w);
        return;
    }
    for (int i = 0; i < ABSOLUTES; ++i)
        w->dy[FIRST_ROW + i] = 0.5f * (w->y[FIRST_ROW + i] - w->y[i]);
    memcpy(&w->dy[FIRST_ROW + ABSOLUTES], &w->y[FIRST_ROW + ABSOLUTES],
           (SPARSE_ROWS - ABSOLUTES) * sizeof *w->y);
    tsarm_sparse_dual_residual(w);
}

/* Of a row with a slack: one over its weight, and its residual less its slacks' excesses. */
#define GIVE(w, i) (w->s[FIRST_ROW + i] / w->y[FIRST_ROW + i])
#define BOTH_GIVE(w, i) (GIVE(w, i) + w->s[i] / w->y[i])
#define MISS(w, i) (w->primal[i] - w->ds[FIRST_ROW + i])
#define BOTH_MISS(w, i) (MISS(w, i) + w->ds[i])

/* `damping` is added to each weight. That holds x where the objective is flat. */
static void factorise(tsarm_sparse_work_t *w, float damping)
{
    for (int i = 0; i < ABSOLUTES; ++i) w->root[i] = 1.0f / BOTH_GIVE(w, i) + damping;
    for (int i = ABSOLUTES; i < SPARSE_FIRST_SQUARE; ++i) w->root[i] = 1.0f / GIVE(w, i) + damping;
    for (int i = 0; i < SPARSE_FIRST_SQUARE; ++i) w->root[i] = sqrtf(w->root[i]);
    tsarm_sparse_factorise(w);
}

/* Finds dx, dy and ds. It takes in ds each slack's excess: what its s y is above its aim, over y.
 * The damping pulls on a row as a multiplier would, and that pull is no part of dy. */
static direction_t find_direction(tsarm_sparse_work_t *w, float damping)
{
    direction_t direction = {0.0f, 0.0f, 0.0f};
    float *const dy = w->dy + FIRST_ROW;
    /* Divisions are slow, so these are kept. Their place is free until the second dy are known. */
    float *const damped = w->dy;
    float shrink[LANES] = {0.0f}; /* the largest part of itself that an s or a y loses */

    for (int i = 0; i < ABSOLUTES; ++i) {
        damped[i] = 1.0f + damping * BOTH_GIVE(w, i);
        dy[i] = BOTH_MISS(w, i) / damped[i];
    }
    for (int i = ABSOLUTES; i < SPARSE_FIRST_SQUARE; ++i)
        dy[i] = MISS(w, i) / (1.0f + damping * GIVE(w, i));
    memcpy(&dy[SPARSE_FIRST_SQUARE], &w->primal[SPARSE_FIRST_SQUARE],
           (SPARSE_ROWS - SPARSE_FIRST_SQUARE) * sizeof *dy);
    tsarm_sparse_rotate(w);
    tsarm_sparse_substitute(w);
    for (int i = 0; i < ABSOLUTES; ++i) {
        dy[i] = (dy[i] + damping * BOTH_MISS(w, i)) / damped[i];
        w->dy[i] = -dy[i];
    }
    for (int i = ABSOLUTES; i < SPARSE_FIRST_SQUARE; ++i)
        dy[i] = (dy[i] + damping * MISS(w, i)) / (1.0f + damping * GIVE(w, i));
    EACH (j, 0, SLACKS) {
        const float growth = w->dy[j] / w->y[j], ds = -w->s[j] * growth - w->ds[j];
        const float lost = -ds / w->s[j], most = larger(lost, -growth);
        w->ds[j] = ds;
        shrink[lane] = larger(shrink[lane], most);
    }
    direction.length = largest_of(shrink) > 0.0f ? 1.0f / largest_of(shrink) : HUGE_VALF;
    return direction;
}

static direction_t predict(tsarm_sparse_work_t *w, float damping)
{
    float gap[LANES] = {0.0f}, ambiguity[LANES] = {0.0f}, length;
    direction_t predictor;
    memcpy(w->ds, w->s, sizeof w->ds);
    predictor = find_direction(w, damping);
    predictor.length = length = smaller(predictor.length, 1.0f);
    EACH (j, 0, SLACKS) {
        const float both = fabsf(w->ds[j] / w->s[j] * (w->dy[j] / w->y[j]));
        gap[lane] += (w->s[j] + length * w->ds[j]) * (w->y[j] + length * w->dy[j]);
        ambiguity[lane] = larger(ambiguity[lane], both);
    }
    predictor.gap = sum_of(gap);
    predictor.ambiguity = smaller(4.0f * largest_of(ambiguity), 1.0f);
    return predictor;
}

/* Whether the predictor's step ends at the minimiser, if the residuals are exact. Its own rounding
 * is in proportion to it, so each row is checked against what the step really does. False for NaN.
 */
static int arrives(const tsarm_sparse_work_t *w, direction_t predictor, float damping)
{
    /* The part of the step that is not taken, or is lost to rounding. */
    const float length = predictor.length, left = larger(1.0f - length, (float)SPARSE_STEP_ERROR);
    const float *y = w->y + FIRST_ROW, *ds = w->ds + FIRST_ROW;
    float change[SPARSE_ROWS];
    float missed = 0.0f; /* what the slacks' rounding adds to the objective */

    if (!(predictor.gap < tsarm_sparse_settings.gap && length > (float)SPARSE_LAST_LENGTH))
        return 0;
    tsarm_sparse_multiply(w, change);
    for (int i = 0; i < SPARSE_ROWS; ++i) {
        const float r = w->primal[i] + length * change[i];
        if (i < SPARSE_FIRST_SQUARE && !(damping * fabsf(change[i]) < (float)SPARSE_PULL)) return 0;
        if (i < ABSOLUTES)
            missed += fabsf(smaller(y[i], w->y[i]) * (r + length * (ds[i] - w->ds[i])));
        else if (i < SPARSE_FIRST_SQUARE)
            missed += fabsf(y[i] * (r + length * ds[i]));
        else if (i < SPARSE_FIRST_EQUALITY ? !(left * fabsf(change[i]) < (float)SPARSE_SQUARE_ERROR)
                                           : !(fabsf(r) < (float)SPARSE_EQUALITY_ERROR))
            return 0;
    }
    return missed < (float)SPARSE_MISSED * tsarm_sparse_settings.gap;
}

/* Whether the caller is content with where the predictor's whole step ends. */
static int suffices(const tsarm_sparse_work_t *w, direction_t predictor)
{
    const tsarm_sparse_settings_t *settings = &tsarm_sparse_settings;
    const tsarm_sparse_estimate_t estimate = {
        w->moved, w->dx, larger(predictor.ambiguity, (float)SPARSE_LEAST_AMBIGUITY)};
    return predictor.length > (float)SPARSE_EARLY_LENGTH &&
           settings->suffices(settings->context, &estimate);
}

/* Replaces the predictor with the corrector. Returns the length of the step to take along it. */
static float correct(tsarm_sparse_work_t *w, direction_t predictor, float mean, float damping)
{
    /* The second-order term misleads where the predictor did not get far. */
    const float trust = smaller((float)SPARSE_SECOND_ORDER_GAIN * predictor.length, 1.0f);
    const float ratio = mean > 0.0f ? predictor.gap / ((SLACKS + 1) * mean) : 0.0f;
    const float aim = larger(ratio * ratio * ratio * mean, (float)SPARSE_LEAST_AIM);
    const float margin = larger((float)SPARSE_MARGIN * ratio, (float)SPARSE_LEAST_MARGIN);
    float length;

    for (int j = 0; j < SLACKS; ++j)
        w->ds[j] = w->s[j] + (trust * w->ds[j] * w->dy[j] - aim) / w->y[j];
    length = (1.0f - margin) * find_direction(w, damping).length;
    return smaller(length, 1.0f);
}

/* Returns the furthest that an unknown has moved since the residuals were last exact. */
static float step(tsarm_sparse_work_t *w, float length)
{
    float furthest = 0.0f;
    for (int j = 0; j < SPARSE_UNKNOWNS; ++j) {
        w->moved[j] += length * w->dx[j];
        furthest = larger(furthest, fabsf(w->moved[j]));
    }
    for (int i = 0; i < SPARSE_ROWS; ++i) w->primal[i] *= 1.0f - length;
    for (int j = 0; j < MULTIPLIERS; ++j) w->y[j] += length * w->dy[j];
    for (int j = 0; j < SLACKS; ++j) w->s[j] += length * w->ds[j];
    for (int i = 0; i < ABSOLUTES; ++i) { /* undoes the rounding in each pair's sum */
        const float scale = 2.0f * w->price[i] / (w->y[i] + w->y[FIRST_ROW + i]);
        w->y[i] *= scale, w->y[FIRST_ROW + i] *= scale;
    }
    return furthest;
}

/* Returns 1 if it converges, and 0 if a bold start stalls or the iterations run out. */
static int iterate(tsarm_sparse_work_t *w, int cautious)
{
    int32_t *const iterations = &tsarm_sparse_info.iterations;
    const int32_t first = *iterations;
    float furthest = 0.0f, last_mean = 0.0f, exact_damping = (float)SPARSE_EXACT_DAMPING;
    float highest = 0.0f; /* of the mean products since the residuals were last exact */
    int exact = 0, went_far = 0, checked = 0, short_steps = 0;

    start(w, cautious);
    while (*iterations < tsarm_sparse_settings.max_iterations &&
           (cautious || short_steps < SPARSE_STALLED_STEPS)) {
        const float mean = mean_product(w);
        const int late = *iterations - first >= SPARSE_STALL_AFTER;
        const int may_end_early =
            tsarm_sparse_settings.suffices && mean < (float)SPARSE_EARLY_BELOW;
        direction_t predictor;
        float damping, length;
        int enough;

        if (!isfinite(mean)) break;
        *iterations += 1;
        /* Rounding grows with the distance travelled, and with the products on the way. Once it
         * nears the products, it is corrected. */
        went_far |= furthest > (float)SPARSE_FAR;
        exact = (exact && went_far) || (may_end_early && !checked) ||
                mean < (float)SPARSE_REFRESH * highest ||
                mean < (float)SPARSE_EXACT_BELOW + (float)SPARSE_EXACT_SHARE * furthest;
        checked |= may_end_early;
        highest = exact ? mean : larger(highest, mean);
        damping = exact ? exact_damping : (float)SPARSE_DAMPING;
        set_residuals(w, exact);
        factorise(w, damping);

        predictor = predict(w, damping);
        enough = may_end_early && suffices(w, predictor);
        if (enough || (exact && arrives(w, predictor, damping))) {
            step(w, enough ? 1.0f : predictor.length);
            return 1;
        }
        /* So near the end, only a slide along a flat direction cuts a step short. Brake it. */
        if (mean < (float)SPARSE_SPENT || (late && mean < (float)SPARSE_STALL_BELOW &&
                                           predictor.length < (float)SPARSE_LAST_LENGTH))
            exact_damping =
                smaller((float)SPARSE_STALL_FACTOR * exact_damping, (float)SPARSE_DAMPING);
        length = correct(w, predictor, mean, damping);
        short_steps = length < (float)SPARSE_SHORT_STEP && mean > (float)SPARSE_STALL_BELOW
                          ? short_steps + 1
                          : 0;
        /* Steps that end close to the boundary can go round in a cycle. Shorter ones leave it. */
        if (late && mean > last_mean && mean > (float)SPARSE_STALL_BELOW)
            length *= (float)SPARSE_CAUTION;
        last_mean = mean;
        furthest = step(w, length);
    }
    return 0;
}

void tsarm_sparse_solve(void)
{
    tsarm_sparse_info.iterations = 0;
    tsarm_sparse_info.converged = iterate(&work, 0) || iterate(&work, 1);
    gather(&work);
}
