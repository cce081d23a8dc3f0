/* Plays a recording of raw measurements through a tree's example/raw_timing.c.
 *
 * The recording is a site_t, and then for each epoch a timing_receiver_t, its signals and its
 * satellites, as they lie in memory. Each epoch prints a line: what timing_epoch returned, the
 * state, the cause, utc_ns and the cost. The last line is the stack that was used, in bytes. */
#include "../replay.h"
#include "raw_timing.h"

#define DAMAGED 2

typedef struct {
    double antenna_m[3];
    int64_t leap_s;
} site_t;

typedef struct {
    const char *next;
    size_t left;
} reader_t;

/* NULL if the recording does not hold so many. */
static const void *take(reader_t *reader, int32_t count, size_t size)
{
    const char *taken = reader->next;
    if (count < 0 || (size_t)count > reader->left / size) return NULL;
    reader->next += (size_t)count * size;
    reader->left -= (size_t)count * size;
    return taken;
}

static void print_line(const int64_t *values, int count)
{
    for (int k = 0; k < count; ++k) {
        char digits[22], *at = digits + sizeof digits;
        uint64_t rest = values[k] < 0 ? 0U - (uint64_t)values[k] : (uint64_t)values[k];
        *--at = '\0';
        *--at = k + 1 < count ? ' ' : '\n';
        do *--at = (char)('0' + rest % 10U);
        while (rest /= 10U);
        if (values[k] < 0) *--at = '-';
        platform_print(at);
    }
}

static int play_epoch(reader_t *reader)
{
    const timing_receiver_t *receiver = take(reader, 1, sizeof *receiver);
    const int32_t count = receiver != NULL ? receiver->count : -1;
    const tsarm_signal_t *signals = take(reader, count, sizeof *signals);
    const tracked_satellite_t *satellites = take(reader, count, sizeof *satellites);
    tsarm_result_t result;
    uint64_t cost;
    int good;
    if (signals == NULL || satellites == NULL) return 0;

    cost = platform_cost();
    good = timing_epoch(receiver, signals, satellites, &result);
    cost = platform_cost() - cost;
    print_line((int64_t[]){good, result.state, result.cause, result.utc_ns, (int64_t)cost}, 5);
    return 1;
}

int replay(const void *recording, size_t size)
{
    reader_t reader = {recording, size};
    const site_t *site = take(&reader, 1, sizeof *site);
    if (site == NULL || !timing_start(site->antenna_m, (int32_t)site->leap_s)) return DAMAGED;
    while (reader.left > 0U)
        if (!play_epoch(&reader)) return DAMAGED;
    print_line((int64_t[]){(int64_t)platform_stack_used()}, 1);
    return 0;
}
