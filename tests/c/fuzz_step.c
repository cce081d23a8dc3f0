/* Drives the tracker with a plausible clock and arbitrary damage, and aborts if a promise of
 * tsarm.h breaks. `fuzz_step FIRST LAST` runs seeded inputs; with -DLIBFUZZER, libFuzzer supplies
 * them. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "tsarm.h"

#define REQUIRE(x) ((x) ? (void)0 : (fprintf(stderr, "broken: %s\n", #x), abort()))

static const uint8_t *input;
static size_t left;
static long seen[4], refused;

static unsigned byte(void) { return left ? (left--, *input++) : 0U; }
static double decades(double low, double span) { return pow(10.0, low + span * byte() / 255.0); }
static double sign(void) { return byte() & 1U ? 1.0 : -1.0; }

static double wild(void)
{
    static const double odd[] = {NAN, INFINITY, -INFINITY, 0.0, 1e-6, 1e9, 1e10, -1e13, 1e308};
    const unsigned pick = byte() % 18U;
    return pick < 9U ? odd[pick] : sign() * decades(-7.0, 21.0);
}

static void check(const tsarm_result_t *r)
{
    REQUIRE(r->state >= 0 && r->state <= TSARM_STATE_HOLDOVER);
    REQUIRE(isfinite(r->bias_m) && isfinite(r->drift_mps));
    REQUIRE(isfinite(r->attack_m) && isfinite(r->attack_drift_mps));
    REQUIRE(r->bound_m > 0.0 && (isfinite(r->bound_m) || r->state == TSARM_STATE_HOLDOVER));
    REQUIRE((r->satellites > 0) == !isnan(r->measured_bias_m));
    REQUIRE(r->worst_case_m >= r->bound_m && (r->cause > 0 || r->state == TSARM_STATE_NOMINAL));
    REQUIRE(r->alarm_ends_s >= 0.0); /* and so not NaN */
    REQUIRE(r->reference.status >= 0 && r->reference.status <= TSARM_EVIDENCE_FAILED);
    REQUIRE(r->reference.test_ratio >= 0.0 && r->reference.apart_m >= 0.0);
    seen[r->state] += 1;
}

static void damage(tsarm_epoch_t *epoch, tsarm_residual_t *r)
{
    switch (byte() % 64U) {
    case 1: r->bias_m = wild(); break;
    case 2: r->bias_sigma_m = wild(); break;
    case 3: r->drift_mps = wild(); break;
    case 4: r->drift_sigma_mps = wild(); break;
    case 5: epoch->count = byte() & 1U ? -1 : TSARM_MAX_SATELLITES + 1; break;
    case 6: epoch->time_ns = byte() & 1U ? INT64_MIN : INT64_MAX; break;
    case 7: epoch->time_ns -= 1000000000; break;
    case 8: epoch->leap_s = byte() & 1U ? INT32_MIN : 1000; break;
    case 9: epoch->residuals = NULL; break;
    case 10: epoch->clock_event = (int32_t)(byte() % 5U) - 1; break;
    case 11: epoch->known_step_m = wild(); break;
    case 12: epoch->elapsed_error_s = wild(); break;
    case 13:
        epoch->elapsed_ns = byte() & 1U ? INT64_MIN : (int64_t)(sign() * decades(0.0, 18.6));
        break;
    case 14: epoch->time_ns = (int64_t)(sign() * decades(8.0, 10.6)); break;
    case 15: epoch->reference_error_s = wild(); break;
    case 16:
        epoch->reference_ns = byte() & 1U ? INT64_MIN : (int64_t)(sign() * decades(0.0, 18.6));
        break;
    case 17: epoch->declares_steps = byte() & 1U ? INT32_MIN : 1; break;
    default: break;
    }
}

/* The default, for ever, or as little as a second, so that alarms end within a run. */
static double wait_s(void)
{
    return byte() & 1U ? decades(0.0, 2.0) : byte() & 1U ? 0.0 : HUGE_VAL;
}

/* A config with one wild setting is either refused, which leaves the tracker alone, or runs. */
static void try_wild_config(tsarm_t *tracker, tsarm_config_t config)
{
    static tsarm_t before;
    tsarm_status_t status;
    switch (byte() % 16U) {
    case 1: config.hold_s = wild(); break;
    case 2: config.longest_attack_s = wild(); break;
    case 3: config.range_mps = wild(); break;
    case 4: config.receiver_steps = (int32_t)(byte() % 5U) - 1; break;
    default: return;
    }
    memcpy(&before, tracker, sizeof before);
    status = tsarm_init(tracker, &config);
    REQUIRE(status == TSARM_OK ||
            (status == TSARM_ERROR_CONFIG && memcmp(&before, tracker, sizeof before) == 0));
}

/* Any state that the robust profile can reach is saved, and comes back. */
static void save_and_restore(tsarm_t *tracker)
{
    static uint8_t block[TSARM_SAVE_BYTES];
    const size_t size = tsarm_save(tracker, block, sizeof block);
    if (tsarm_learnt_config(tracker).profile == TSARM_PROFILE_PAPER)
        REQUIRE(size == 0 && tsarm_restore(tracker, block, sizeof block) == TSARM_ERROR_CONFIG);
    else
        REQUIRE(size > 0 && tsarm_restore(tracker, block, size) == TSARM_OK);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static tsarm_t tracker, before;
    tsarm_config_t config = tsarm_default_config();
    double bias_m = 0.0, drift_mps = 50.0, sigma[2] = {3.0, 0.05}, count_error_s;
    double reference_error_s;
    int64_t time_ns, interval_ns = 1000000000, reference_off_ns = 0;
    int doppler = 1, declares_steps;

    input = data, left = size;
    config.profile = byte() % 4U == 0U;
    config.window = 3 + (int32_t)(byte() % (TSARM_MAX_WINDOW - 2U));
    config.lag = 1 + (int32_t)byte() % (config.window - 1);
    if (byte() & 1U) config.h0 = decades(-25.9, 11.8), config.h_minus2 = decades(-29.9, 14.8);
    if (byte() & 1U) config.paper_lambda = decades(-12.0, 17.9);
    time_ns = byte() & 1U ? 0 : INT64_C(-4000000000000000000);
    count_error_s = byte() & 1U ? 0.0 : byte() & 1U ? HUGE_VAL : decades(-6.0, 7.0);
    config.hold_s = wait_s();
    config.longest_attack_s = wait_s();
    config.receiver_steps = (int32_t)(byte() % 3U);
    if (byte() & 1U) config.range_mps = decades(-3.0, 7.6);
    reference_error_s = byte() & 1U ? 0.0 : decades(-9.0, 14.9);
    declares_steps = byte() % 4U == 0U;
    REQUIRE(tsarm_init(&tracker, &config) == TSARM_OK);
    try_wild_config(&tracker, config);

    while (left && time_ns < INT64_C(4000000000000000000)) {
        tsarm_residual_t residuals[TSARM_MAX_SATELLITES];
        tsarm_epoch_t epoch = {0};
        tsarm_result_t result;
        tsarm_status_t status;
        int64_t dt_ns = interval_ns;

        switch (byte()) {
        case 1:
        case 2: bias_m += sign() * decades(0.0, 13.0); break;
        case 3:
        case 4: drift_mps += sign() * decades(-1.0, 11.0); break;
        case 5: dt_ns = (int64_t)decades(0.0, 18.6); break;
        case 6: interval_ns = (int64_t)decades(6.0, 6.0); break;
        case 7: sigma[byte() & 1U] = decades(-5.9, 14.8); break;
        case 8: doppler = !doppler; break;
        case 9: bias_m = drift_mps = 0.0; break;
        case 10: REQUIRE(tsarm_finish(&tracker) >= TSARM_OK); break;
        case 11: reference_off_ns = byte() & 1U ? 0 : (int64_t)(sign() * decades(0.0, 15.0)); break;
        case 12: REQUIRE(tsarm_accept(&tracker) == TSARM_OK); break;
        case 13: save_and_restore(&tracker); break;
        default: break;
        }
        time_ns += dt_ns;
        bias_m += drift_mps * (double)dt_ns * 1e-9;
        epoch.time_ns = time_ns;
        epoch.elapsed_ns = time_ns < INT64_C(4000000000000000000) ? time_ns : 0;
        epoch.elapsed_error_s = count_error_s;
        epoch.declares_steps = declares_steps;
        if (reference_error_s > 0.0 && byte() & 1U) {
            epoch.reference_ns = epoch.elapsed_ns + reference_off_ns;
            epoch.reference_error_s = reference_error_s;
        }
        epoch.residuals = residuals;
        epoch.count = (int32_t)(byte() % (TSARM_MAX_SATELLITES + 1U));
        for (int n = 0; n < TSARM_MAX_SATELLITES; ++n) {
            const tsarm_residual_t made = {bias_m + n % 3, sigma[0], drift_mps, sigma[1], doppler};
            residuals[n] = made;
        }
        damage(&epoch, residuals);

        memcpy(&before, &tracker, sizeof before);
        status = tsarm_step(&tracker, &epoch, &result);
        if (status < TSARM_OK) {
            REQUIRE(memcmp(&before, &tracker, sizeof before) == 0);
            refused += 1;
        } else {
            do check(&result);
            while (tsarm_settled(&tracker, &result));
            REQUIRE(tsarm_unseen_gain_m(&tracker) >= 0.0 &&
                    tsarm_unseen_day_gain_m(&tracker) >= 0.0);
        }
    }
    save_and_restore(&tracker);
    return 0;
}

#ifndef LIBFUZZER
int main(int argc, char **argv)
{
    static uint8_t data[600];
    REQUIRE(argc == 3);
    for (long seed = atol(argv[1]); seed <= atol(argv[2]); ++seed) {
        uint64_t state = (uint64_t)seed;
        for (size_t i = 0; i < sizeof data; ++i) {
            state = state * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
            data[i] = (uint8_t)(state >> 56);
        }
        LLVMFuzzerTestOneInput(data, sizeof data);
    }
    printf("%ld %ld %ld %ld %ld\n", seen[0], seen[1], seen[2], seen[3], refused);
    return 0;
}
#endif
