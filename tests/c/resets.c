/* Firmware that is reset, and restores its tracker.
 *
 *     resets ATTACK DOWN_S COUNT EVENT   prints what the tracker says in the 200 s after the reset
 *     resets save                        writes a block from the middle of a drag
 *     resets restore                     reads that block, and prints the times that follow
 *
 * ATTACK is an attack_t. COUNT is `runs-on`, `declared` or `restarts`: the count of elapsed time
 * goes on, or starts again with or without a word to the tracker. EVENT is what happens during the
 * reset: `nothing`, `receiver-restarts`, `spoofer-arrives` or `spoofer-leaves`. */
#include "sky.h"

#define ONSET_S 300
#define SAVED_S 330
#define AFTERWARDS 200

static tsarm_t tracker;
static uint8_t page[1 + 16384], *const block = page + 1; /* longer than a block, and not aligned */

static void reset(sky_t *sky, int64_t down_s, const char *count, const char *event)
{
    const int restarts = !strcmp(event, "receiver-restarts");
    double worst_m = 0.0;
    int states[4] = {0}, past_bound = 0, past_worst_case = 0;
    tsarm_result_t result;

    if (!strcmp(event, "spoofer-arrives")) sky->onset_s = SAVED_S + 1;
    if (!strcmp(event, "spoofer-leaves")) sky->until_s = SAVED_S + 1;
    run(&tracker, sky, SAVED_S);
    REQUIRE(tsarm_save(&tracker, block, TSARM_SAVE_BYTES) > 0);

    memset(&tracker, 0xA5, sizeof tracker);
    pass(sky, down_s);
    if (strcmp(count, "runs-on")) sky->booted_s = sky->now_s;
    if (restarts) sky->bias_m = -90000.0, sky->drift_mps += 2.0;
    start(&tracker);
    REQUIRE(tsarm_restore(&tracker, block, sizeof page - 1) == TSARM_OK);

    for (int i = 0; i < AFTERWARDS; ++i) {
        tsarm_epoch_t epoch = next_epoch(sky);
        if (i == 0 && !strcmp(count, "declared")) epoch.elapsed_error_s = HUGE_VAL;
        if (i == 0 && restarts) epoch.clock_event = TSARM_CLOCK_RESTART;
        REQUIRE(tsarm_step(&tracker, &epoch, &result) >= TSARM_OK);
        states[result.state] += 1;
        worst_m = fmax(worst_m, error_m(sky, &result));
        past_bound += error_m(sky, &result) > result.bound_m;
        past_worst_case += error_m(sky, &result) > result.worst_case_m;
    }
    printf("%d %d %d %d %d %.1f %d\n", states[TSARM_STATE_WARMUP], states[TSARM_STATE_ATTACK],
           (int)result.state, past_bound, past_worst_case, worst_m,
           isinf(result.worst_case_m) != 0);
}

int main(int argc, char **argv)
{
    sky_t sky = sky_of(argc == 5 ? (attack_t)atoi(argv[1]) : DRAG, ONSET_S, 1U);
    REQUIRE(argc == 2 || argc == 5);
    start(&tracker);
    if (argc == 5) {
        reset(&sky, atol(argv[2]), argv[3], argv[4]);
    } else if (!strcmp(argv[1], "save")) {
        run(&tracker, &sky, SAVED_S);
        fwrite(block, 1, tsarm_save(&tracker, block, TSARM_SAVE_BYTES), stdout);
    } else {
        REQUIRE(tsarm_restore(&tracker, block, fread(block, 1, sizeof page - 1, stdin)) ==
                TSARM_OK);
        while (sky.now_s < SAVED_S) next_epoch(&sky);
        for (int i = 0; i < AFTERWARDS; ++i) {
            const tsarm_result_t result = run(&tracker, &sky, 1);
            printf("%d %lld\n", (int)result.state, (long long)result.gps_ns);
        }
    }
    return 0;
}
