/* What tsarm_signs.c hands to the three measures. */
#ifndef TSARM_SIGNS_MEASURES_H
#define TSARM_SIGNS_MEASURES_H

#include "tsarm_internal.h"
#include "tsarm_signs.h"

#define SECONDS_NS(seconds) (INT64_C(1000000000) * (seconds))
#define WATCHED TSARM_SIGNS_SATELLITES

typedef struct {
    int64_t time_ns;
    const tsarm_signal_t *signals[WATCHED]; /* of each watched satellite, or NULL */
} tsarm_signs_sample_t;

static inline int64_t tsarm_apart_ns(int64_t a_ns, int64_t b_ns)
{
    return a_ns > b_ns ? a_ns - b_ns : b_ns - a_ns;
}

/* Each takes the next sample, and gives its test ratio or NaN. */
float tsarm_signs_code(tsarm_signs_t *signs, const tsarm_signs_sample_t *sample);
float tsarm_signs_rise(tsarm_signs_t *signs, const tsarm_signs_sample_t *sample);
float tsarm_signs_bands(tsarm_signs_t *signs, const tsarm_signs_sample_t *sample);

#endif
