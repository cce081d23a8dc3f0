/* The robust profile's fusing: drops outliers, and widens sigmas to fit the scatter.
 * tsarm.model.robust.screen is the same in Python. */
#include "tsarm_robust.h"

TSARM_COMPACT double tsarm_median_of_three(double a, double b, double c)
{
    return tsarm_max(tsarm_min(a, b), tsarm_min(tsarm_max(a, b), c));
}

/* The median of the values whose precision is not zero, of which there must be one. With a
 * `centre`, the median of their distances from it. */
static TSARM_COMPACT double median(const double *value, const double *precision, int32_t count,
                                   const double *centre)
{
    enum { KEPT = TSARM_MAX_SATELLITES / 2 + 1 };
    double sorted[KEPT + 1]; /* the smallest, up to the middle, and one that drops out */
    int32_t size = 0;
    sorted[0] = 0.0;
    for (int32_t n = 0; n < count; ++n) {
        double next = value[n];
        int32_t at = size < KEPT ? size : KEPT;
        if (!tsarm_positive(precision[n])) continue;
        if (centre) next = fabs(next - *centre);
        for (; at > 0 && tsarm_less(next, sorted[at - 1]); --at) sorted[at] = sorted[at - 1];
        sorted[at] = next;
        size += 1;
    }
    return 0.5 * (sorted[(size - 1) / 2] + sorted[size / 2]);
}

/* Zeroes the precision of each outlier, and returns how many are left: none if too few to
 * outvote the rest. */
static int32_t drop_outlier(const double *value, double *precision, int32_t count, int k,
                            double pooled)
{
    double centre, spread;
    int32_t left = 0, given;
    for (int32_t n = 0; n < count; ++n) left += tsarm_positive(precision[n]);
    if (left == 0) return 0;
    given = left;
    centre = median(value, precision, count, NULL);
    spread = left > 2 ? MAD_TO_SIGMA * median(value, precision, count, &centre) : 0.0;
    for (int32_t n = 0; n < count; ++n) {
        double distance;
        if (!tsarm_positive(precision[n])) continue;
        distance = tsarm_distance(value[n], centre) * (1.0 / OUTLIER_SIGMAS);
        if (tsarm_less(spread, distance) &&
            (tsarm_square(distance) - SHARED_SIGMA[k] * SHARED_SIGMA[k]) * precision[n] > pooled) {
            precision[n] = 0.0;
            left -= 1;
        }
    }
    return left < given && left < OUTVOTING ? 0 : left;
}

static int32_t component(tsarm_screen_t *screen, const tsarm_epoch_t *epoch, int system, int k,
                         tsarm_fused_t *fused)
{
    double value[TSARM_MAX_SATELLITES], precision[TSARM_MAX_SATELLITES];
    const double pooled = tsarm_positive(screen->freedom[k])
                              ? tsarm_max(1.0, tsarm_divide(screen->squares[k], screen->freedom[k]))
                              : 1.0;
    double squares = 0.0, scatter, total;
    const int32_t given = tsarm_gather(epoch, system, k, value, precision);
    int32_t freedom;

    if (given == 0) return 0;
    if (k == BIAS && given > 1) screen->disagreed = 1; /* until they prove to agree */
    freedom = drop_outlier(value, precision, epoch->count, k, pooled) - 1;
    tsarm_mean(value, precision, epoch->count, k, fused);
    total = fused->precision[k];
    for (int32_t n = 0; n < epoch->count; ++n)
        if (tsarm_positive(precision[n]))
            squares += precision[n] * (value[n] - fused->z[k]) * (value[n] - fused->z[k]);
    scatter = freedom > 0 ? tsarm_divide(squares, freedom) : 0.0;
    if (freedom < screen->several ||
        (scatter > DISAGREEMENT && scatter > total * USELESS_SIGMA[k] * USELESS_SIGMA[k])) {
        fused->z[k] = fused->precision[k] = 0.0;
        return 0;
    }
    if (k == BIAS && given > 1) screen->disagreed = 0;
    screen->squares[k] = POOL_DECAY * screen->squares[k] + squares;
    screen->freedom[k] = POOL_DECAY * screen->freedom[k] + freedom;
    fused->precision[k] =
        tsarm_divide(total, tsarm_max(pooled, scatter) + total * SHARED_SIGMA[k] * SHARED_SIGMA[k]);
    return freedom + 1;
}

int32_t tsarm_screen(tsarm_screen_t *screen, const tsarm_epoch_t *epoch, int system,
                     tsarm_fused_t *fused)
{
    const int32_t disagreed = screen->disagreed;
    int32_t satellites;
    /* Nothing can check a lone satellite. It counts only in a stream that never had more. */
    if (epoch->count > 1) screen->several = 1;
    satellites = component(screen, epoch, system, BIAS, fused);
    if (disagreed && satellites < CONVINCING) satellites = 0, fused->precision[BIAS] = 0.0;
    if (satellites > 0) (void)component(screen, epoch, system, DRIFT, fused);
    return satellites;
}
