#include "replay.h"

#include <math.h>
#include <string.h>

#include "recording.h"

/* The build defines TREE_HEADER and TREE_PREFIX, so that a tree may have any prefix. */
#include TREE_HEADER
#define PASTE(prefix, name) prefix##_##name
#define EXPAND(prefix, name) PASTE(prefix, name)
#define TREE(name) EXPAND(TREE_PREFIX, name)

/* A tree from an earlier release lacks the later fields, which are then recorded as zero. */
#if TREE_REVISION >= 2
#define SINCE_2(field) (field)
#else
#define SINCE_2(field) 0
#endif

#define LENGTH(array) (sizeof(array) / sizeof *(array))
#define NS_PER_M (1e9 / 299792458.0)
#define BIAS_FIELD 1 /* the place of bias_m among a recorded result's reals */
#define FIRST_EVIDENCE_REAL 10
#define FIRST_EVIDENCE_EXACT 7

typedef struct {
    const recorded_result_t *expected; /* the run's results */
    uint32_t seen, wrong, crc;
    uint64_t total_cost, max_cost;
    double error_m;
} tally_t;

static TREE(t) tracker;

static void print_field(const char *name, uint64_t value)
{
    char digits[21], *at = digits + sizeof digits - 1;
    *at = '\0';
    do {
        *--at = (char)('0' + value % 10U);
    } while (value /= 10U);
    platform_print(name);
    platform_print(at);
}

/* zlib's CRC-32, by which the host can tell whether these results are its own, bit for bit. */
static uint32_t crc32(uint32_t crc, const void *data, size_t size)
{
    crc = ~crc;
    for (size_t i = 0; i < size; ++i) {
        crc ^= ((const uint8_t *)data)[i];
        for (int bit = 0; bit < 8; ++bit) crc = crc >> 1 ^ (crc & 1U ? 0xEDB88320U : 0U);
    }
    return ~crc;
}

static uint64_t nearest_ns(double length_m)
{
    const double ns = fabs(length_m) < 1e18 ? length_m * NS_PER_M + 0.5 : 0.0;
    return (uint64_t)((int64_t)ns - ((double)(int64_t)ns > ns));
}

static int agrees(const recorded_result_t *ours, const recorded_result_t *expected,
                  double tolerance_m, tally_t *tally)
{
    const uint64_t bias_ns[2] = {nearest_ns(ours->real[BIAS_FIELD]),
                                 nearest_ns(expected->real[BIAS_FIELD])};
    int same = memcmp(ours->exact, expected->exact, sizeof ours->exact) == 0;
    for (size_t i = 0; i < LENGTH(ours->corrected_ns); ++i)
        same &= (uint64_t)ours->corrected_ns[i] - (uint64_t)expected->corrected_ns[i] ==
                bias_ns[1] - bias_ns[0];
    for (size_t i = 0; i < LENGTH(ours->real); ++i) {
        const double a = ours->real[i], b = expected->real[i], error_m = fabs(a - b);
        if (a == b || (isnan(a) && isnan(b))) continue;
        same &= error_m <= tolerance_m + 1e-14 * fabs(b); /* an hour in metres has no micrometres */
        if (!(error_m <= tally->error_m)) tally->error_m = error_m < 1e6 ? error_m : 1e6;
    }
    return same;
}

#if TREE_REVISION >= 3
static void record_evidence(const TREE(evidence_t) * said, int witness, recorded_result_t *ours)
{
    double *real = &ours->real[FIRST_EVIDENCE_REAL + 2 * witness];
    int64_t *exact = &ours->exact[FIRST_EVIDENCE_EXACT + 2 * witness];
    real[0] = said->test_ratio, real[1] = said->apart_m;
    exact[0] = said->status, exact[1] = said->cause;
}
#endif

static void judge(const run_t *run, const TREE(result_t) * r, tally_t *tally)
{
    recorded_result_t ours = {
        {r->gps_ns, r->utc_ns},
        {r->measured_bias_m, r->bias_m, r->drift_mps, r->attack_m, r->attack_drift_mps, r->bound_m,
         SINCE_2(r->worst_case_m), SINCE_2(r->gps_bias_m), SINCE_2(r->galileo_bias_m),
         SINCE_2(r->beidou_bias_m)},
        {r->time_ns, r->state, r->satellites, (r->iterations > 0) - (r->iterations < 0),
         r->provisional, SINCE_2(r->cause), SINCE_2(r->distrusted)}};
#if TREE_REVISION >= 3
    for (int w = 0; w < (int)LENGTH(r->evidence); ++w) record_evidence(&r->evidence[w], w, &ours);
#endif
#if TREE_REVISION >= 4
    record_evidence(&r->reference, (int)LENGTH(r->evidence), &ours);
    ours.real[LENGTH(ours.real) - 1] = r->alarm_ends_s;
#endif
    tally->crc = crc32(tally->crc, &ours, sizeof ours);
    tally->wrong += tally->seen >= run->results ||
                    !agrees(&ours, &tally->expected[tally->seen], run->tolerance_m, tally);
    tally->seen += 1;
}

static void judge_settled(const run_t *run, tally_t *tally)
{
    TREE(result_t) result;
    while (tally->seen <= run->results && TREE(settled)(&tracker, &result))
        judge(run, &result, tally);
}

/* Returns 0 if the tracker refuses the epoch. */
static int step(const run_t *run, uint32_t n, const recorded_residual_t *from, tally_t *tally)
{
    const recorded_epoch_t *given = (const recorded_epoch_t *)(const void *)(run + 1) + n;
    TREE(residual_t) residuals[TREE_MAX_SATELLITES];
    uint8_t systems[TREE_MAX_SATELLITES];
    TREE(epoch_t) epoch = {0};
    TREE(result_t) result;
    uint64_t cost;
    int taken;

    if (given->count > TREE_MAX_SATELLITES) return 0;
    for (int32_t i = 0; i < given->count; ++i) {
        const TREE(residual_t) residual = {from[i].bias_m, from[i].bias_sigma_m, from[i].drift_mps,
                                           from[i].drift_sigma_mps, from[i].has_drift};
        residuals[i] = residual;
        systems[i] = (uint8_t)from[i].system;
    }
    epoch.time_ns = given->time_ns;
    epoch.residuals = residuals;
    epoch.count = given->count;
    epoch.leap_s = given->leap_s;
    epoch.clock_event = given->clock_event;
    epoch.known_step_m = given->known_step_m;
#if TREE_REVISION >= 2
    epoch.elapsed_ns = given->elapsed_ns;
    epoch.elapsed_error_s = given->elapsed_error_s;
    epoch.systems = systems;
#else
    (void)systems;
#endif
#if TREE_REVISION >= 3
    epoch.signal_test_ratio = given->signal_test_ratio;
#endif
#if TREE_REVISION >= 4
    epoch.reference_ns = given->reference_ns;
    epoch.reference_error_s = given->reference_error_s;
    epoch.declares_steps = given->declares_steps;
#endif

    cost = platform_cost();
    taken = TREE(step)(&tracker, &epoch, &result) >= 0;
    cost = platform_cost() - cost;
    if (n >= run->first_measured) {
        tally->total_cost += cost;
        if (cost > tally->max_cost) tally->max_cost = cost;
    }
    if (taken) judge(run, &result, tally);
    return taken;
}

static tally_t play(const run_t *run)
{
    const recorded_epoch_t *epochs = (const void *)(run + 1);
    const recorded_residual_t *residuals = (const void *)(epochs + run->epochs);
    TREE(config_t) config = TREE(default_config)();
    tally_t tally = {0};

    tally.expected = (const void *)(residuals + run->residuals);
    config.profile = run->profile;
    config.paper_lambda = run->paper_lambda;
#if TREE_REVISION >= 4
    if (run->hold_s > 0.0)
        config.hold_s = run->hold_s, config.longest_attack_s = run->longest_attack_s;
#endif
    (void)TREE(init)(&tracker, &config);
    for (uint32_t n = 0; n < run->epochs && step(run, n, residuals, &tally); ++n) {
        residuals += epochs[n].count;
        judge_settled(run, &tally);
    }
    (void)TREE(finish)(&tracker);
    judge_settled(run, &tally);
    if (tally.seen < run->results) tally.wrong += run->results - tally.seen;
    return tally;
}

static void report(const run_t *run, const tally_t *tally)
{
    platform_print("run=");
    platform_print(run->name);
    print_field(" epochs=", run->epochs);
    print_field(" wrong=", tally->wrong);
    print_field(" error_pm=", (uint64_t)(tally->error_m * 1e12 + 0.5));
    print_field(" crc=", tally->crc);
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
    if (left < sizeof *run || run->magic != RECORDING_MAGIC || run->first_measured >= run->epochs ||
        run->name[sizeof run->name - 1] != '\0')
        return 0;
    size = sizeof *run + (uint64_t)run->epochs * sizeof(recorded_epoch_t) +
           (uint64_t)run->residuals * sizeof(recorded_residual_t) +
           (uint64_t)run->results * sizeof(recorded_result_t);
    if (size > left) return 0;
    for (uint32_t n = 0; n < run->epochs; ++n)
        residuals += (uint32_t)((const recorded_epoch_t *)(const void *)(run + 1))[n].count;
    return residuals == run->residuals ? (size_t)size : 0;
}

int replay(const void *recording, size_t size)
{
    int failed = 0;
    do {
        const size_t run_size = checked_size(recording, size);
        tally_t tally;
        if (run_size == 0) {
            platform_print("the recording is damaged, or is from another version of tsarm\r\n");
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
