/* Fits a displacement to one epoch's ranges, and a velocity to its rates, by least squares with a
 * clock for each system. */
#include "tsarm_motion.h"

#include <string.h>

#include "tsarm_internal.h"

/* The least that counts: beyond multipath, and a slow walk. */
#define MOTION_LEAST_M 100.0
#define MOTION_LEAST_MPS 0.5
/* A fit is clear from the first of these, and likely from the second. */
#define MOTION_SIGMAS 6.0
#define MOTION_LIKELY_SIGMAS 2.5
/* Satellites beyond the unknowns, without which the fit's scatter says nothing. */
#define MOTION_SPARE 2
/* Satellites that are 20 sigmas apart agree on nothing. */
#define MOTION_WORST_SCATTER 400.0
/* A direction that is longer is no satellite's. */
#define MOTION_FARTHEST_M 1e13

/* The columns of the fit: three of a unit vector to the satellite, its residual, and the clock. */
enum { AXES = 3, VALUE = 3, CLOCK = 4, COLUMNS = 5, NONE_LEFT_OUT = -1 };

typedef struct {
    double gram[CLOCK][CLOCK]; /* weighted products of the columns, with the clocks eliminated */
    int32_t freedom;           /* satellites beyond one for each clock */
} normal_t;

/* Gives the weight of one satellite's range or rate, or 0 if it has none. */
static double fill_row(const tsarm_residual_t *r, const double *toward_m, int k, double *row)
{
    double square = 0.0, scale;
    if (tsarm_check_residual(r) != TSARM_OK || (k == DRIFT && !r->has_drift)) return 0.0;
    for (int i = 0; i < AXES; ++i) square += tsarm_square(toward_m[i]);
    if (!tsarm_positive(square) || !tsarm_less(square, tsarm_square(MOTION_FARTHEST_M))) return 0.0;
    scale = tsarm_inverse(tsarm_sqrt(square));
    for (int i = 0; i < AXES; ++i) row[i] = scale * toward_m[i];
    row[VALUE] = k == BIAS ? r->bias_m : r->drift_mps;
    row[CLOCK] = 1.0;
    return tsarm_inverse(tsarm_square(k == BIAS ? r->bias_sigma_m : r->drift_sigma_mps));
}

/* Adds one system's ranges or rates, and returns how many it has. */
static int32_t add_system(const tsarm_epoch_t *epoch, const double *toward_m, int system, int k,
                          normal_t *normal)
{
    double sums[COLUMNS][COLUMNS] = {{0.0}}, row[COLUMNS], first = 0.0;
    int32_t count = 0;
    for (int32_t n = 0; n < epoch->count; ++n) {
        double weight;
        if ((epoch->systems != NULL ? epoch->systems[n] : TSARM_SYSTEM_GPS) != system) continue;
        weight = fill_row(&epoch->residuals[n], &toward_m[AXES * (size_t)n], k, row);
        if (!tsarm_positive(weight)) continue;
        if (count++ == 0) first = row[VALUE];
        row[VALUE] -= first; /* the square of a large bias would leave no digits for the rest */
        for (int i = 0; i < COLUMNS; ++i) {
            const double weighted = weight * row[i];
            for (int j = 0; j <= i; ++j) sums[i][j] += weighted * row[j];
        }
    }
    if (count < 2) return count;
    for (int i = 0; i < CLOCK; ++i) {
        const double mean = tsarm_divide(sums[CLOCK][i], sums[CLOCK][CLOCK]);
        for (int j = 0; j <= i; ++j) {
            normal->gram[i][j] += sums[i][j] - mean * sums[CLOCK][j];
            normal->gram[j][i] = normal->gram[i][j];
        }
    }
    normal->freedom += count - 1;
    return count;
}

/* Returns the fewest satellites that any system has. */
static int32_t gather(const tsarm_epoch_t *epoch, const double *toward_m, int k, int left_out,
                      normal_t *normal)
{
    int32_t fewest = epoch->count;
    memset(normal, 0, sizeof *normal);
    for (int system = 0; system < TSARM_SYSTEMS; ++system) {
        const int32_t count =
            system != left_out ? add_system(epoch, toward_m, system, k, normal) : 0;
        if (count < fewest) fewest = count;
    }
    return fewest;
}

/* The length of the fitted vector, or 0 unless it is over `least` and so many sigmas. */
static double fitted(const normal_t *normal, double least, double sigmas)
{
    const double(*g)[CLOCK] = normal->gram;
    const int32_t spare = normal->freedom - AXES;
    double cofactor[AXES][AXES], determinant = 0.0, square = 0.0, trace = 0.0;
    double scatter = g[VALUE][VALUE], variance;
    if (spare < MOTION_SPARE) return 0.0;
    for (int i = 0; i < AXES; ++i)
        for (int j = 0; j < AXES; ++j) {
            const int i1 = (i + 1) % AXES, i2 = (i + 2) % AXES;
            const int j1 = (j + 1) % AXES, j2 = (j + 2) % AXES;
            cofactor[i][j] = g[i1][j1] * g[i2][j2] - g[i1][j2] * g[i2][j1];
        }
    for (int j = 0; j < AXES; ++j) determinant += g[0][j] * cofactor[0][j];
    if (!tsarm_positive(determinant)) return 0.0;

    for (int i = 0; i < AXES; ++i) {
        double offset = 0.0;
        for (int j = 0; j < AXES; ++j) offset += cofactor[i][j] * g[j][VALUE];
        offset = tsarm_divide(offset, determinant);
        square += tsarm_square(offset);
        scatter -= offset * g[i][VALUE];
        trace += cofactor[i][i];
    }
    scatter = tsarm_divide(scatter, (double)spare);
    variance = tsarm_divide(trace, determinant) * tsarm_max(scatter, 1.0);
    if (!tsarm_less(scatter, MOTION_WORST_SCATTER) ||
        !tsarm_less(tsarm_max(tsarm_square(least), tsarm_square(sigmas) * variance), square))
        return 0.0;
    return tsarm_sqrt(square);
}

/* Whether all systems but one agree with an antenna at rest in its place. */
static int is_outvoted(const tsarm_epoch_t *epoch, const double *toward_m, int system)
{
    for (int k = BIAS; k <= DRIFT; ++k) {
        normal_t rest;
        (void)gather(epoch, toward_m, k, system, &rest);
        if (tsarm_less(tsarm_square(MOTION_LIKELY_SIGMAS) * rest.freedom, rest.gram[VALUE][VALUE]))
            return 0;
    }
    return 1;
}

tsarm_status_t tsarm_find_motion(const tsarm_epoch_t *epoch, const double *toward_m,
                                 tsarm_motion_t *motion)
{
    normal_t normal;
    int32_t fewest;
    if (epoch == NULL || motion == NULL) return TSARM_ERROR_NULL;
    if (epoch->count < 0) return TSARM_ERROR_SATELLITES;
    if (epoch->count > 0 && (epoch->residuals == NULL || toward_m == NULL)) return TSARM_ERROR_NULL;

    fewest = gather(epoch, toward_m, BIAS, NONE_LEFT_OUT, &normal);
    motion->off_m = fitted(&normal, MOTION_LEAST_M, MOTION_SIGMAS);
    (void)gather(epoch, toward_m, DRIFT, NONE_LEFT_OUT, &normal);
    motion->speed_mps = fitted(&normal, MOTION_LEAST_MPS, MOTION_SIGMAS);
    motion->likely_mps = fitted(&normal, MOTION_LEAST_MPS, MOTION_LIKELY_SIGMAS);
    if (fewest < WITNESS_SATELLITES) return TSARM_OK;
    for (int system = 0; system < TSARM_SYSTEMS; ++system)
        if (tsarm_positive(motion->off_m + motion->likely_mps) &&
            is_outvoted(epoch, toward_m, system))
            memset(motion, 0, sizeof *motion);
    return TSARM_OK;
}
