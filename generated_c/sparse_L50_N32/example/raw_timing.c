#include "raw_timing.h"

#include <math.h>
#include <string.h>

#include "tsarm_motion.h"

#define MOST_ERROR_M 299.79 /* a microsecond */
#define MASK_DEG 10.0       /* lower signals are mostly reflections and troposphere */

static tsarm_t tracker;
static tsarm_signs_t signs;
static double site_m[3];
static int32_t own_leap_s;
/* These have room for one more than the tracker takes. */
static tsarm_residual_t residuals[TSARM_MAX_SATELLITES + 1];
static uint8_t systems[TSARM_MAX_SATELLITES + 1];
static double toward_m[3 * (TSARM_MAX_SATELLITES + 1)];

int timing_start(const double antenna_m[3], int32_t leap_s)
{
    const tsarm_config_t config = tsarm_default_config();
    memcpy(site_m, antenna_m, sizeof site_m);
    own_leap_s = leap_s;
    return tsarm_init(&tracker, &config) == TSARM_OK && tsarm_signs_init(&signs) == TSARM_OK;
}

/* Drops the worst satellite of the system that has most, so that each can check the others. */
static void drop_one(void)
{
    int held[TSARM_SYSTEM_BEIDOU + 1] = {0}, worst = 0;
    for (int n = 0; n <= TSARM_MAX_SATELLITES; ++n) held[systems[n]] += 1;
    for (int n = 1; n <= TSARM_MAX_SATELLITES; ++n) {
        const int more = held[systems[n]] - held[systems[worst]];
        if (more > 0 || (more == 0 && residuals[n].bias_sigma_m > residuals[worst].bias_sigma_m))
            worst = n;
    }
    residuals[worst] = residuals[TSARM_MAX_SATELLITES];
    systems[worst] = systems[TSARM_MAX_SATELLITES];
    memmove(&toward_m[3 * worst], &toward_m[3 * TSARM_MAX_SATELLITES], 3 * sizeof *toward_m);
}

/* Fills the three arrays, and returns how many. A bad satellite costs only itself. */
static int32_t make_residuals(const tsarm_signal_t *signals, const tracked_satellite_t *satellites,
                              int32_t count)
{
    int32_t made = 0;
    for (int32_t n = 0; n < count; ++n) {
        const tracked_satellite_t *s = &satellites[n];
        const int32_t system = signals[n].system;
        if (system < TSARM_SYSTEM_GPS || system > TSARM_SYSTEM_BEIDOU) continue;
        if (!s->healthy || !(s->elevation_deg >= MASK_DEG)) continue;
        if (tsarm_make_residual(&s->observation, &s->state, site_m, &residuals[made]) != TSARM_OK)
            continue;
        systems[made] = (uint8_t)system;
        for (int i = 0; i < 3; ++i) toward_m[3 * made + i] = s->state.position_m[i] - site_m[i];
        if (made < TSARM_MAX_SATELLITES)
            made += 1;
        else
            drop_one();
    }
    return made;
}

int timing_epoch(const timing_receiver_t *receiver, const tsarm_signal_t *signals,
                 const tracked_satellite_t *satellites, tsarm_result_t *result)
{
    tsarm_signs_result_t seen;
    tsarm_motion_t motion;
    tsarm_epoch_t epoch = {0};
    *result = (tsarm_result_t){
        .state = TSARM_STATE_HOLDOVER, .bound_m = HUGE_VAL, .worst_case_m = HUGE_VAL};

    if (tsarm_signs_warn(&signs, TSARM_WARNING_SPOOFING, 0, receiver->spoofing) != TSARM_OK ||
        tsarm_signs_warn(&signs, TSARM_WARNING_JAMMING, 0, receiver->jamming) != TSARM_OK ||
        tsarm_signs_step(&signs, receiver->tag_ns, receiver->clock_event, signals, receiver->count,
                         &seen) != TSARM_OK)
        return 0;

    epoch.time_ns = receiver->tag_ns;
    epoch.count = make_residuals(signals, satellites, receiver->count);
    epoch.residuals = residuals;
    epoch.systems = systems;
    /* Satellites that put the antenna elsewhere give a wrong time too. */
    if (tsarm_find_motion(&epoch, toward_m, &motion) != TSARM_OK) return 0;
    if (motion.off_m > 0.0 || motion.speed_mps > 0.0) epoch.count = 0;
    epoch.signal_test_ratio = seen.test_ratio;
    epoch.clock_event = receiver->clock_event;
    epoch.declares_steps = receiver->declares_steps;
    epoch.leap_s = own_leap_s;
    /* A spoofer can move the tags. With no timer, the steady rate of the epochs checks them. */
    epoch.elapsed_ns = receiver->timer_ns;
    epoch.elapsed_error_s = receiver->timer_error_s > 0.0 ? receiver->timer_error_s : HUGE_VAL;
    if (tsarm_step(&tracker, &epoch, result) < TSARM_OK) return 0;

    /* Another count of leap seconds is forged, or else yours is out of date. */
    if (receiver->leap_s != 0 && receiver->leap_s != own_leap_s) return 0;
    /* Unlike bound_m, worst_case_m covers the moves of the clock that nothing could check. */
    return result->state != TSARM_STATE_WARMUP && result->worst_case_m <= MOST_ERROR_M;
}
