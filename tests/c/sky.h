/* A simulated receiver and its spoofer, one epoch a second. It uses no function of libm, so every
 * processor makes the same epochs. */
#ifndef SKY_H
#define SKY_H

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "tsarm.h"

#define REQUIRE(x) ((x) ? (void)0 : (fprintf(stderr, "line %d: %s\n", __LINE__, #x), abort()))
#define NS_PER_S INT64_C(1000000000)
#define M_PER_NS 0.299792458
#define FIRST_NS (1400000000 * NS_PER_S)
#define SATELLITES 12 /* four of each system, if there are three */

typedef enum { HONEST, STEP, DRAG, RANGES, JUMP_AHEAD, JUMP_BACK, ONE_SYSTEM, ATTACKS } attack_t;

typedef struct {
    attack_t attack;
    int64_t onset_s, until_s;
    int64_t now_s;
    int64_t booted_s; /* where the count of elapsed time starts */
    double bias_m, drift_mps;
    uint64_t seed;
    tsarm_residual_t residuals[SATELLITES];
    uint8_t systems[SATELLITES];
} sky_t;

static inline uint32_t random_word(uint64_t *seed)
{
    *seed = *seed * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
    return (uint32_t)(*seed >> 32);
}

/* Even, with a standard deviation of 1. */
static inline double noise(sky_t *sky)
{
    return (random_word(&sky->seed) / 4294967296.0 - 0.5) * 3.46;
}

static inline sky_t sky_of(attack_t attack, int64_t onset_s, uint64_t seed)
{
    sky_t sky;
    memset(&sky, 0, sizeof sky);
    sky.attack = attack, sky.onset_s = onset_s, sky.until_s = INT64_MAX, sky.seed = seed;
    sky.bias_m = 20000.0, sky.drift_mps = 10.0;
    return sky;
}

static inline void pass(sky_t *sky, int64_t seconds)
{
    for (; seconds > 0; --seconds) {
        sky->now_s += 1;
        sky->bias_m += sky->drift_mps;
        sky->drift_mps += 0.002 * noise(sky);
    }
}

static inline tsarm_epoch_t next_epoch(sky_t *sky)
{
    const int64_t age_s = sky->now_s + 1 - sky->onset_s;
    const attack_t attack = age_s >= 0 && sky->now_s < sky->until_s ? sky->attack : HONEST;
    tsarm_epoch_t epoch;
    pass(sky, 1);
    memset(&epoch, 0, sizeof epoch);
    epoch.time_ns = FIRST_NS + sky->now_s * NS_PER_S;
    epoch.time_ns += (attack == JUMP_AHEAD ? 600 : attack == JUMP_BACK ? -600 : 0) * NS_PER_S;
    epoch.elapsed_ns = (sky->now_s - sky->booted_s) * NS_PER_S;
    epoch.elapsed_error_s = 0.005;
    epoch.residuals = sky->residuals, epoch.systems = sky->systems, epoch.count = SATELLITES;
    for (int n = 0; n < SATELLITES; ++n) {
        tsarm_residual_t *r = &sky->residuals[n];
        sky->systems[n] = (uint8_t)(sky->attack == ONE_SYSTEM ? n % 3 : 0);
        r->bias_m = sky->bias_m + 3.0 * noise(sky), r->bias_sigma_m = 3.0;
        r->drift_mps = sky->drift_mps + 0.05 * noise(sky), r->drift_sigma_mps = 0.05;
        r->has_drift = 1;
        if (attack == STEP || (attack == ONE_SYSTEM && n % 3 == 0)) r->bias_m += 8000.0;
        if (attack == DRAG || attack == RANGES) r->bias_m += 100.0 * (double)age_s;
        if (attack == DRAG) r->drift_mps += 100.0;
    }
    return epoch;
}

/* How far a result of the last epoch is from the true time. */
static inline double error_m(const sky_t *sky, const tsarm_result_t *result)
{
    return fabs((double)(result->gps_ns - FIRST_NS - sky->now_s * NS_PER_S) * M_PER_NS +
                sky->bias_m);
}

static inline void start(tsarm_t *tracker)
{
    const tsarm_config_t config = tsarm_default_config();
    REQUIRE(tsarm_init(tracker, &config) == TSARM_OK);
}

/* Gives the last result. */
static inline tsarm_result_t run(tsarm_t *tracker, sky_t *sky, int epochs)
{
    tsarm_result_t result;
    do {
        const tsarm_epoch_t epoch = next_epoch(sky);
        REQUIRE(tsarm_step(tracker, &epoch, &result) >= TSARM_OK);
    } while (--epochs > 0);
    return result;
}

#endif
