/* Plays skies into tsarm_signs.h and tsarm_motion.h, with seeded damage of every field, and often
 * with more satellites than are watched. Prints how often each of the three measures was made, how
 * many calls were refused, and how often a move was found. */
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "tsarm_motion.h"
#include "tsarm_signs.h"

#define MOST 100

static uint64_t state = 1U;
static uint32_t rarity;

static uint64_t next(void)
{
    state = state * 6364136223846793005U + 1442695040888963407U;
    return state ^ state >> 32;
}

static double noise(void) { return (double)(next() % 2001U) / 1000.0 - 1.0; }

static double real(double sound)
{
    static const double edges[] = {0.0,   NAN,   INFINITY, -INFINITY, 1e13,  -1e13,
                                   1e300, 100.0, 1e-320,   99.9999,   -15.0, 15.0};
    const uint64_t bits = next();
    double any;
    if (next() % rarity != 0U) return sound;
    memcpy(&any, &bits, sizeof any);
    return next() % 2U ? any : edges[next() % (sizeof edges / sizeof *edges)];
}

static int32_t whole(int32_t sound)
{
    static const int32_t edges[] = {INT32_MIN, INT32_MAX, -1, 0, 1, 2, 3, 4, 255, 256};
    return next() % rarity != 0U ? sound : edges[next() % (sizeof edges / sizeof *edges)];
}

static int64_t tag(int64_t sound_ns)
{
    static const int64_t edges[] = {INT64_MIN, INT64_MAX, 0, INT64_C(4000000000000000000),
                                    INT64_C(-4000000000000000000)};
    return next() % rarity != 0U ? sound_ns : edges[next() % (sizeof edges / sizeof *edges)];
}

/* The antenna is 500 m from its place. Returns whether that is found, or -1 for a wrong answer. */
static int finds_motion(int32_t count)
{
    static tsarm_residual_t residuals[MOST];
    static uint8_t systems[MOST];
    static double toward_m[3 * MOST];
    const int32_t first = MOST - count;
    const tsarm_epoch_t epoch = {
        .residuals = residuals + first, .systems = systems + first, .count = count};
    tsarm_motion_t motion;
    for (int32_t n = first; n < MOST; ++n) {
        const double x = noise(), y = noise(), z = noise();
        const double bias_m = 500.0 * x / sqrt(x * x + y * y + z * z);
        residuals[n] = (tsarm_residual_t){real(bias_m), real(1.0), real(0.0), real(0.1), whole(1)};
        systems[n] = (uint8_t)whole(n % 3);
        toward_m[3 * n] = real(x), toward_m[3 * n + 1] = real(y), toward_m[3 * n + 2] = real(z);
    }
    if (tsarm_find_motion(&epoch, toward_m + 3 * first, &motion) != TSARM_OK) return -1;
    return motion.off_m >= 0.0 && motion.speed_mps >= 0.0 && motion.likely_mps >= 0.0
               ? motion.off_m > 0.0
               : -1;
}

int main(void)
{
    static tsarm_signs_t signs, before;
    static tsarm_signal_t signals[MOST];
    long made[3] = {0}, refused = 0, moved = 0;
    int64_t time_ns = 0;
    if (tsarm_signs_init(&signs) != TSARM_OK) return 1;
    for (int run = 0; run < 200; ++run) {
        const int32_t count = (int32_t)(next() % (MOST + 1U)), first = (int32_t)(next() % 150U);
        const int64_t step_ns = run % 3 ? 900000000 : (int64_t)(next() % 40000U) * 1000000;
        rarity = 1U << next() % 12U;
        for (int epoch = 0; epoch < 300; ++epoch) {
            const int found = finds_motion(count);
            tsarm_signs_result_t result = {.test_ratio = -1.0};
            /* At the end of the array, so that a read past the count is caught. */
            tsarm_signal_t *given = signals + MOST - count;
            if (found < 0) return 4;
            moved += found;
            for (int32_t n = 0; n < count; ++n)
                given[n] =
                    (tsarm_signal_t){whole(n % 3), whole(first + n), real(2e7 + 8.0 * noise()),
                                     real(2e7),    real(2e7),        real(45.0 + noise()),
                                     whole(1)};
            (void)tsarm_signs_warn(&signs, whole(epoch % 2), whole(epoch % 4), whole(1));
            memcpy(&before, &signs, sizeof signs);
            time_ns += step_ns;
            if (tsarm_signs_step(&signs, tag(time_ns), whole(0), given, count, &result) < 0) {
                if (memcmp(&before, &signs, sizeof signs) || result.test_ratio != -1.0) return 2;
                refused += 1;
                continue;
            }
            if (!(result.test_ratio >= 0.0 && result.test_ratio <= 1000.0)) return 3;
            made[0] += result.code_minus_carrier >= 0.0;
            made[1] += result.cn0_rise >= 0.0;
            made[2] += result.bands >= 0.0;
        }
    }
    printf("%ld %ld %ld %ld %ld\n", made[0], made[1], made[2], refused, moved);
    return 0;
}
