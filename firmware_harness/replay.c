#include "replay.h"

#include <math.h>
#include <string.h>

#include "tsarm.h"
#include "tsarm_host.h"

#define MAGIC 0x31505254U /* "TRP1" */
/* Software doubles may round differently in the last place. */
#define TOLERANCE_M 1e-6

/* A run is this header, its epochs, their residuals and the host's results. The structs have one
 * layout on every supported target. */
typedef struct {
    uint32_t magic;
    uint32_t epochs;
    uint32_t residuals;
    uint32_t first_measured; /* cost is counted from this epoch on */
    char name[16];
} run_t;

typedef struct {
    uint64_t identical, wrong, total_cost, max_cost;
    double error_m;
} tally_t;

static tsarm_t tracker;

static void print_field(const char *name, uint64_t value)
{
    char digits[21], *at = digits + sizeof digits - 1;
    *at = '\0';
    do *--at = (char)('0' + value % 10U);
    while (value /= 10U);
    platform_print(name);
    platform_print(at);
}

static void compare(const tsarm_result_t *ours, const tsarm_result_t *hosts, tally_t *tally)
{
    const double pairs[][2] = {{ours->measured_bias_m, hosts->measured_bias_m},
                               {ours->bias_m, hosts->bias_m},
                               {ours->drift_mps, hosts->drift_mps},
                               {ours->attack_m, hosts->attack_m},
                               {ours->attack_drift_mps, hosts->attack_drift_mps},
                               {ours->bound_m, hosts->bound_m}};
    int wrong = ours->state != hosts->state || ours->satellites != hosts->satellites;
    for (size_t i = 0; i < sizeof pairs / sizeof *pairs; ++i) {
        const double error_m = fabs(pairs[i][0] - pairs[i][1]);
        if (memcmp(&pairs[i][0], &pairs[i][1], sizeof(double)) == 0) continue;
        wrong |= !(error_m <= TOLERANCE_M);
        if (!(error_m <= tally->error_m)) tally->error_m = error_m < 1e6 ? error_m : 1e6;
    }
    tally->wrong += (uint64_t)wrong;
    tally->identical += memcmp(ours, hosts, offsetof(tsarm_result_t, iterations)) == 0;
}

static tally_t play(const run_t *run)
{
    const tsarm_host_epoch_t *given = (const void *)(run + 1);
    const tsarm_residual_t *residuals = (const void *)(given + run->epochs);
    const tsarm_result_t *expected = (const void *)(residuals + run->residuals);
    const tsarm_config_t config = tsarm_default_config();
    tally_t tally = {0, 0, 0, 0, 0.0};

    (void)tsarm_init(&tracker, &config);
    for (uint32_t n = 0; n < run->epochs; residuals += given[n++].count) {
        const tsarm_epoch_t epoch = tsarm_host_epoch(&given[n], residuals);
        tsarm_result_t result;
        const uint64_t start = platform_cost();
        const tsarm_status_t status = tsarm_step(&tracker, &epoch, &result);
        const uint64_t cost = platform_cost() - start;

        if (status < TSARM_OK) {
            tally.wrong += run->epochs - n;
            break;
        }
        compare(&result, &expected[n], &tally);
        if (n < run->first_measured) continue;
        tally.total_cost += cost;
        if (cost > tally.max_cost) tally.max_cost = cost;
    }
    return tally;
}

static void report(const run_t *run, const tally_t *tally)
{
    platform_print("run=");
    platform_print(run->name);
    print_field(" epochs=", run->epochs);
    print_field(" identical=", tally->identical);
    print_field(" wrong=", tally->wrong);
    print_field(" error_pm=", (uint64_t)(tally->error_m * 1e12 + 0.5));
    platform_print(" unit=");
    platform_print(platform_unit);
    print_field(" mean=", tally->total_cost / (run->epochs - run->first_measured));
    print_field(" max=", tally->max_cost);
    print_field(" stack=", platform_stack_used());
    print_field(" tracker=", sizeof tracker);
    platform_print("\r\n");
}

/* The run's size in bytes, or 0 if it is not a whole run. */
static size_t checked_size(const run_t *run, size_t left)
{
    uint64_t size, residuals = 0;
    if (left < sizeof *run || run->magic != MAGIC || run->first_measured >= run->epochs ||
        run->name[sizeof run->name - 1] != '\0')
        return 0;
    size = sizeof *run + (uint64_t)run->residuals * sizeof(tsarm_residual_t) +
           (uint64_t)run->epochs * (sizeof(tsarm_host_epoch_t) + sizeof(tsarm_result_t));
    if (size > left) return 0;
    for (uint32_t n = 0; n < run->epochs; ++n)
        residuals += (uint32_t)((const tsarm_host_epoch_t *)(const void *)(run + 1))[n].count;
    return residuals == run->residuals ? (size_t)size : 0;
}

int replay(const void *recording, size_t size)
{
    int failed = 0;
    do {
        const size_t run_size = checked_size(recording, size);
        tally_t tally;
        if (run_size == 0) {
            platform_print("the recording is damaged\r\n");
            return 2;
        }
        tally = play(recording);
        report(recording, &tally);
        failed |= tally.wrong > 0;
        recording = (const char *)recording + run_size;
        size -= run_size;
    } while (size > 0);
    platform_print(failed ? "FAIL\r\n" : "PASS\r\n");
    return failed;
}
