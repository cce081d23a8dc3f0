/* The three measures of a take-over.
 *
 * While a spoofer's signals and the true ones fight for a receiver's tracking loops, the code moves
 * against the carrier, and the signals get stronger. A spoofer of one band leaves the other behind.
 * Each measure is a median over satellites, so one satellite's slip or reflection does not move it.
 * NaN stands for "not measured" throughout, and fails every comparison. */
#include <string.h>

#include "tsarm_signs_measures.h"

/* With fewer satellites, one bad one would move the median. */
#define MEDIAN_SATELLITES 4

/* Code minus carrier is compared over half a minute, less half a sample for the tags' jitter. */
#define CODE_SPAN_NS (SECONDS_NS(30) - SLOT_SPACING_NS / 2)
/* The limit of its change is the larger of these. Clean logs reach 2.2 m, and TEXBAT's attacks 15.
 */
#define CODE_LEAST_M 5.0f
#define CODE_SIGMAS 6.0f
/* More in one sample is a slip, or a step of the receiver's clock in the code alone. */
#define CODE_STEP_M 15.0f
/* Samples that are further apart are not compared. This admits logs at 30 s. */
#define CODE_LONGEST_STEP_NS SECONDS_NS(35)
#define MM_PER_M 1000.0f

/* The limit of a rise. Clean logs pass it for 2 s, and TEXBAT's attacks for 11. */
#define RISE_DB 0.5f
/* A satellite's highest C/N0 counts once it has been seen in so many blocks: nearly a minute. */
#define RISE_KNOWN_BLOCKS 5
/* So far down, the antenna is covered or jammed, and the past is kept as it was. */
#define RISE_COVERED_DB (-6.0f)
/* After so long with nothing learnt, the satellites have moved on. */
#define RISE_FORGOTTEN_NS SECONDS_NS(1800)
#define HIGHEST_CN0_DBHZ 100.0
#define CN0_PER_DB 400.0f

/* The limit of a change between the bands: twice the largest difference in a clean log. */
#define BANDS_CHANGE_M 50.0f
/* The limit for a new satellite. A phone may have some kilometres between its bands. */
#define BANDS_OFFSET_M 10000.0f

/* Sorts the values, by Shell's method, which needs no memory and has no slow case at this size. */
static float median(float *values, int count)
{
    static const uint8_t gaps[] = {57, 23, 10, 4, 1};
    if (count < MEDIAN_SATELLITES) return NAN;
    for (size_t g = 0; g < LENGTH(gaps); ++g) {
        const int gap = gaps[g];
        for (int k = gap; k < count; ++k) {
            const float value = values[k];
            int at = k;
            for (; at >= gap && values[at - gap] > value; at -= gap) values[at] = values[at - gap];
            values[at] = value;
        }
    }
    return 0.5f * (values[(count - 1) / 2] + values[count / 2]);
}

static int is_measured(double length_m)
{
    return tsarm_within(length_m, -MAX_BIAS_M, MAX_BIAS_M) && tsarm_nonzero(length_m);
}

/* ---- Code minus carrier: its change over half a minute, less what that has lately been. ---- */

static int ring_before(const tsarm_code_watch_t *code, int samples)
{
    return (int)(code->newest + TSARM_SIGNS_SPAN - samples) % TSARM_SIGNS_SPAN;
}

/* Takes a satellite's signal, and gives its step since the last sample if it has kept its lock. */
static float code_step_m(tsarm_watched_t *watched, const tsarm_signal_t *signal)
{
    const int had_phase = (watched->had_phase & 1U) != 0U;
    const double last_m = watched->code_less_phase_m;
    const int32_t last_lock = watched->lock;
    watched->had_phase <<= 1;
    if (signal == NULL || !is_measured(signal->pseudorange_m) || !is_measured(signal->phase_m))
        return NAN;
    watched->had_phase |= 1U;
    watched->code_less_phase_m = signal->pseudorange_m - signal->phase_m;
    watched->lock = signal->lock;
    if (!had_phase || signal->lock < 1 || signal->lock < last_lock) return NAN;
    return (float)(watched->code_less_phase_m - last_m);
}

static void add_code_steps(tsarm_signs_t *signs, const tsarm_signs_sample_t *sample)
{
    tsarm_code_watch_t *code = &signs->code;
    const int64_t since_ns = sample->time_ns - code->times_ns[code->newest];
    float steps_m[WATCHED], known_m[WATCHED];
    int count = 0, all_stepped;
    if (since_ns <= 0 || since_ns > CODE_LONGEST_STEP_NS) code->held = 0;
    if (code->held < TSARM_SIGNS_SPAN) code->held += 1;
    code->newest = (code->newest + 1) % TSARM_SIGNS_SPAN;
    code->times_ns[code->newest] = sample->time_ns;

    for (int n = 0; n < WATCHED; ++n) {
        steps_m[n] = code_step_m(&signs->watched[n], sample->signals[n]);
        if (!isnan(steps_m[n])) known_m[count++] = steps_m[n];
    }
    all_stepped = fabsf(median(known_m, count)) > CODE_STEP_M;
    for (int n = 0; n < WATCHED; ++n) {
        const float mm =
            !all_stepped && fabsf(steps_m[n]) <= CODE_STEP_M ? steps_m[n] * MM_PER_M : 0;
        signs->watched[n].steps_mm[code->newest] = (int16_t)(mm < 0 ? mm - 0.5f : mm + 0.5f);
    }
}

/* Over the satellites that had a phase at both ends of the span. */
static float code_change_m(const tsarm_signs_t *signs)
{
    const tsarm_code_watch_t *code = &signs->code;
    const int64_t start_ns = code->times_ns[code->newest] - CODE_SPAN_NS;
    float changes_m[WATCHED];
    int count = 0, span = 1;
    uint64_t ends;
    while (span < code->held && code->times_ns[ring_before(code, span)] > start_ns) span += 1;
    if (span == code->held) return NAN;
    ends = UINT64_C(1) << span | 1U;
    for (int n = 0; n < WATCHED; ++n) {
        int32_t change_mm = 0;
        if ((signs->watched[n].had_phase & ends) != ends) continue;
        for (int k = 0; k < span; ++k)
            change_mm += signs->watched[n].steps_mm[ring_before(code, k)];
        changes_m[count++] = (float)change_mm / MM_PER_M;
    }
    return median(changes_m, count);
}

static void learn_code_change(tsarm_code_watch_t *code, float change_m)
{
    float sorted_m[TSARM_SIGNS_PAST], sigma_m;
    code->changes_m[code->next] = change_m;
    code->next = (code->next + 1) % TSARM_SIGNS_PAST;
    if (code->changes < TSARM_SIGNS_PAST) code->changes += 1;
    if (code->next % TSARM_SIGNS_BLOCK != 0 || code->changes <= TSARM_SIGNS_BLOCK) return;

    memcpy(sorted_m, code->changes_m, sizeof sorted_m);
    code->usual_m = median(sorted_m, (int)code->changes);
    for (int k = 0; k < code->changes; ++k) sorted_m[k] = fabsf(sorted_m[k] - code->usual_m);
    sigma_m = (float)MAD_TO_SIGMA * median(sorted_m, (int)code->changes);
    code->limit_m = larger(CODE_LEAST_M, CODE_SIGMAS * sigma_m);
}

float tsarm_signs_code(tsarm_signs_t *signs, const tsarm_signs_sample_t *sample)
{
    float change_m, ratio;
    add_code_steps(signs, sample);
    change_m = code_change_m(signs);
    ratio = fabsf(change_m - signs->code.usual_m) / signs->code.limit_m;
    if (!isnan(change_m)) learn_code_change(&signs->code, change_m);
    return ratio;
}

/* ---- C/N0: how far it has stayed above each satellite's highest of the minutes before. ---- */

static uint16_t cn0_of(const tsarm_signal_t *signal)
{
    if (signal == NULL || !tsarm_within(signal->cn0_dbhz, 0.0, HIGHEST_CN0_DBHZ)) return 0U;
    return (uint16_t)((float)signal->cn0_dbhz * CN0_PER_DB + 0.5f);
}

/* The block that ends is left out of the highest, as a rise may begin in it. */
static void end_block(tsarm_watched_t *watched, int32_t block)
{
    uint16_t highest = 0U;
    int known = 0;
    for (int k = 0; k < TSARM_SIGNS_BLOCKS; ++k) {
        if (watched->blocks_cn0[k] != 0U) known += 1;
        if (watched->blocks_cn0[k] > highest) highest = watched->blocks_cn0[k];
    }
    watched->highest_cn0 = watched->block_cn0 != 0U && known >= RISE_KNOWN_BLOCKS ? highest : 0U;
    watched->blocks_cn0[block] = watched->block_cn0;
    watched->block_cn0 = 0U;
}

static void learn_cn0(tsarm_signs_t *signs, const uint16_t *cn0, int64_t time_ns)
{
    tsarm_rise_watch_t *rise = &signs->rise;
    for (int n = 0; n < WATCHED; ++n)
        if (cn0[n] > signs->watched[n].block_cn0) signs->watched[n].block_cn0 = cn0[n];
    rise->learnt_ns = time_ns;
    rise->samples = (rise->samples + 1) % TSARM_SIGNS_BLOCK;
    if (rise->samples != 0) return;
    for (int n = 0; n < WATCHED; ++n) end_block(&signs->watched[n], rise->next_block);
    rise->next_block = (rise->next_block + 1) % TSARM_SIGNS_BLOCKS;
}

float tsarm_signs_rise(tsarm_signs_t *signs, const tsarm_signs_sample_t *sample)
{
    float *rises_db = signs->rise.rises_db, each_db[WATCHED], least_db = INFINITY;
    const int forgets = tsarm_apart_ns(sample->time_ns, signs->rise.learnt_ns) > RISE_FORGOTTEN_NS;
    uint16_t cn0[WATCHED];
    int heard = 0, count = 0;
    for (int n = 0; n < WATCHED; ++n) {
        tsarm_watched_t *watched = &signs->watched[n];
        if (forgets) {
            memset(watched->blocks_cn0, 0, sizeof watched->blocks_cn0);
            watched->block_cn0 = watched->highest_cn0 = 0U;
        }
        cn0[n] = cn0_of(sample->signals[n]);
        if (cn0[n] == 0U) continue;
        heard += 1;
        if (watched->highest_cn0 != 0U)
            each_db[count++] = (float)(cn0[n] - watched->highest_cn0) / CN0_PER_DB;
    }
    memmove(&rises_db[1], rises_db, (TSARM_SIGNS_RISES - 1) * sizeof *rises_db);
    rises_db[0] = median(each_db, count);
    if (heard >= MEDIAN_SATELLITES && !(rises_db[0] < RISE_COVERED_DB))
        learn_cn0(signs, cn0, sample->time_ns);
    for (int k = 0; k < TSARM_SIGNS_RISES; ++k) {
        if (isnan(rises_db[k])) return NAN;
        least_db = smaller(least_db, rises_db[k]);
    }
    return larger(least_db, 0.0f) / RISE_DB;
}

/* ---- Two bands: how far the second's range has moved from the first's. ---- */

static float band_gap_m(const tsarm_signal_t *signal)
{
    if (signal == NULL || !is_measured(signal->pseudorange_m) ||
        !is_measured(signal->second_pseudorange_m))
        return NAN;
    return (float)(signal->second_pseudorange_m - signal->pseudorange_m);
}

/* A gap near the usual one moves that a little, and any other replaces it. */
static void learn_band_gap(tsarm_watched_t *watched, float gap_m)
{
    const float change_m = gap_m - watched->usual_gap_m;
    if (fabsf(change_m) < BANDS_CHANGE_M)
        watched->usual_gap_m += change_m / (float)TSARM_SIGNS_PAST;
    else if (!isnan(gap_m))
        watched->usual_gap_m = gap_m;
}

float tsarm_signs_bands(tsarm_signs_t *signs, const tsarm_signs_sample_t *sample)
{
    const float last = signs->last_bands_ratio;
    float gaps_m[WATCHED], ratios[WATCHED], ratio;
    int count = 0;
    for (int n = 0; n < WATCHED; ++n) {
        const float usual_m = signs->watched[n].usual_gap_m;
        gaps_m[n] = band_gap_m(sample->signals[n]);
        if (isnan(gaps_m[n])) continue;
        ratios[count++] = isnan(usual_m) ? fabsf(gaps_m[n]) / BANDS_OFFSET_M
                                         : fabsf(gaps_m[n] - usual_m) / BANDS_CHANGE_M;
    }
    ratio = signs->last_bands_ratio = median(ratios, count);
    if (!(ratio >= 1.0f))
        for (int n = 0; n < WATCHED; ++n) learn_band_gap(&signs->watched[n], gaps_m[n]);
    /* It must last for two samples, since satellites are often wild at the edge of a gap. */
    return isnan(ratio) ? NAN : smaller(ratio, last);
}
