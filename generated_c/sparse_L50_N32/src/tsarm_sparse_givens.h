/* Givens rotations, from which tsarm_sparse_newton.c is built. */
#ifndef TSARM_SPARSE_GIVENS_H
#define TSARM_SPARSE_GIVENS_H

#include "tsarm_sparse_work.h"

#define EQUALITY_ROOT ((float)SPARSE_EQUALITY_ROOT)

/* Inlined, their operands stay in registers. */
#if defined(__GNUC__)
#define INLINE static inline __attribute__((always_inline))
#else
#define INLINE static inline
#endif

/* The rotation that moves `lower` into `upper`. The root and the division do not wait for each
 * other, so a processor that can run both at once does. */
INLINE tsarm_sparse_angle_t clear(float *upper, float lower)
{
    const float square = *upper * *upper + lower * lower;
    tsarm_sparse_angle_t angle = {1.0f, 0.0f};
    if (square > (float)(SPARSE_LEAST_PIVOT * SPARSE_LEAST_PIVOT)) {
        const float size = sqrtf(square), per_square = 1.0f / square;
        angle.cosine = *upper * per_square * size;
        angle.sine = lower * per_square * size;
        *upper = size;
    }
    return angle;
}

INLINE void turn(tsarm_sparse_angle_t angle, float *upper, float *lower)
{
    const float was = *upper;
    *upper = angle.cosine * was + angle.sine * *lower;
    *lower = angle.cosine * *lower - angle.sine * was;
}

/* The same where only `upper` is other than zero. */
INLINE void turn_upper(tsarm_sparse_angle_t angle, float *upper, float *lower)
{
    *lower = -(angle.sine * *upper);
    *upper *= angle.cosine;
}

/* And where only `lower` is. */
INLINE void turn_lower(tsarm_sparse_angle_t angle, float *upper, float *lower)
{
    *upper = angle.sine * *lower;
    *lower *= angle.cosine;
}

INLINE void turn_back(tsarm_sparse_angle_t angle, float *upper, float *lower)
{
    turn(angle, lower, upper);
}

/* Of a pivot. An unknown that no row holds has none, and stays where it is. */
INLINE float inverse(float pivot)
{
    return 1.0f / (fabsf(pivot) > (float)SPARSE_LEAST_PIVOT ? pivot : (float)SPARSE_LEAST_PIVOT);
}

#endif
