/* The entry points of tsarm_signs.h: they check what comes from outside, give each satellite its
 * place, and keep the receiver's warnings. */
#include <string.h>

#include "tsarm_signs_measures.h"

#define SIGNS_READY 0x5349474eU
#define HIGHEST_NUMBER 255
#define HIGHEST_LEVEL 3
#define SUSPECT_LEVEL 2.0
/* Stands for a ratio of 0, which to the tracker means that nothing was checked. */
#define LEAST_SIGN_RATIO 1e-3
/* A receiver that still sees something says so again well within this. */
#define WARNING_LASTS_NS SECONDS_NS(60)
/* A satellite that has been gone for so long has set, and starts afresh on its next pass. So a
 * lasting change between the receiver's bands is a sign for some hours, and not for ever. */
#define HAS_SET_NS SECONDS_NS(3 * 3600)

tsarm_status_t tsarm_signs_init(tsarm_signs_t *signs)
{
    if (signs == NULL) return TSARM_ERROR_NULL;
    memset(signs, 0, sizeof *signs);
    signs->code.usual_m = signs->code.limit_m = signs->last_bands_ratio = NAN;
    for (int k = 0; k < TSARM_SIGNS_RISES; ++k) signs->rise.rises_db[k] = NAN;
    signs->magic = SIGNS_READY;
    return TSARM_OK;
}

tsarm_status_t tsarm_signs_warn(tsarm_signs_t *signs, int32_t warning, int32_t source,
                                int32_t level)
{
    if (signs == NULL) return TSARM_ERROR_NULL;
    if (signs->magic != SIGNS_READY) return TSARM_ERROR_CONFIG;
    if (warning < TSARM_WARNING_SPOOFING || warning > TSARM_WARNING_JAMMING || source < 0 ||
        source >= TSARM_SIGNS_SOURCES || level < 0 || level > HIGHEST_LEVEL)
        return TSARM_ERROR_VALUE;
    signs->warned[warning][source].level = level;
    signs->warned[warning][source].is_new = 1;
    return TSARM_OK;
}

static double flag_ratio(tsarm_warned_t sources[TSARM_SIGNS_SOURCES], int64_t time_ns)
{
    int32_t level = 0;
    for (int k = 0; k < TSARM_SIGNS_SOURCES; ++k) {
        tsarm_warned_t *warned = &sources[k];
        if (warned->is_new) warned->since_ns = time_ns;
        warned->is_new = 0;
        if (tsarm_apart_ns(time_ns, warned->since_ns) <= WARNING_LASTS_NS && warned->level > level)
            level = warned->level;
    }
    return level > 0 ? level / SUSPECT_LEVEL : (double)NAN;
}

/* 0 if there is no such satellite. */
static uint16_t name_of(const tsarm_signal_t *signal)
{
    if (signal->system < TSARM_SYSTEM_GPS || signal->system > TSARM_SYSTEM_BEIDOU ||
        signal->number < 1 || signal->number > HIGHEST_NUMBER)
        return 0U;
    return (uint16_t)(signal->system * (HIGHEST_NUMBER + 1) + signal->number);
}

/* -1 if it is not watched. The name 0 finds a free place. */
static int place_of(const tsarm_signs_t *signs, uint16_t name)
{
    for (int n = 0; n < WATCHED; ++n)
        if (signs->watched[n].name == name) return n;
    return -1;
}

/* A free place, or else that of the satellite that has been gone for longest; -1 if none is gone.
 */
static int place_for_new(const tsarm_signs_t *signs, const tsarm_signs_sample_t *sample)
{
    int place = place_of(signs, 0U);
    int64_t longest_ns = -1;
    if (place >= 0) return place;
    for (int n = 0; n < WATCHED; ++n) {
        const int64_t gone_ns = tsarm_apart_ns(sample->time_ns, signs->watched[n].seen_ns);
        if (sample->signals[n] == NULL && gone_ns > longest_ns) {
            longest_ns = gone_ns;
            place = n;
        }
    }
    return place;
}

/* The satellites that are watched already come first, so that no new one takes their place. */
static void place_signals(tsarm_signs_t *signs, const tsarm_signal_t *signals, int32_t count,
                          tsarm_signs_sample_t *sample)
{
    for (int n = 0; n < WATCHED; ++n) {
        tsarm_watched_t *watched = &signs->watched[n];
        if (tsarm_apart_ns(sample->time_ns, watched->seen_ns) > HAS_SET_NS) watched->name = 0U;
        sample->signals[n] = NULL;
    }
    for (int32_t k = 0; k < count; ++k) {
        const uint16_t name = name_of(&signals[k]);
        const int place = name != 0U ? place_of(signs, name) : -1;
        if (place >= 0 && sample->signals[place] == NULL) sample->signals[place] = &signals[k];
    }
    for (int32_t k = 0; k < count; ++k) {
        const uint16_t name = name_of(&signals[k]);
        const int is_new = name != 0U && place_of(signs, name) < 0;
        const int place = is_new ? place_for_new(signs, sample) : -1;
        if (place < 0) continue;
        memset(&signs->watched[place], 0, sizeof signs->watched[place]);
        signs->watched[place].name = name;
        signs->watched[place].usual_gap_m = NAN;
        sample->signals[place] = &signals[k];
    }
    for (int n = 0; n < WATCHED; ++n)
        if (sample->signals[n] != NULL) signs->watched[n].seen_ns = sample->time_ns;
}

static double test_ratio(const tsarm_signs_result_t *result)
{
    const double ratios[] = {result->code_minus_carrier, result->cn0_rise, result->bands,
                             result->spoofing_flag, result->jamming_flag};
    double largest = 0.0;
    for (size_t k = 0; k < LENGTH(ratios); ++k)
        if (!isnan(ratios[k])) tsarm_raise(&largest, tsarm_max(ratios[k], LEAST_SIGN_RATIO));
    return tsarm_min(largest, LARGEST_RATIO);
}

tsarm_status_t tsarm_signs_step(tsarm_signs_t *signs, int64_t time_ns, int32_t clock_event,
                                const tsarm_signal_t *signals, int32_t count,
                                tsarm_signs_result_t *result)
{
    if (signs == NULL || result == NULL || (count > 0 && signals == NULL)) return TSARM_ERROR_NULL;
    if (signs->magic != SIGNS_READY) return TSARM_ERROR_CONFIG;
    if (count < 0) return TSARM_ERROR_SATELLITES;
    if (time_ns < -MAX_TIME_NS || time_ns > MAX_TIME_NS || clock_event < TSARM_CLOCK_NONE ||
        clock_event > TSARM_CLOCK_RESTART)
        return TSARM_ERROR_VALUE;

    if (clock_event == TSARM_CLOCK_RESTART) signs->code.held = 0;
    if (!signs->has_sample || time_ns < signs->sampled_ns ||
        time_ns - signs->sampled_ns >= SLOT_SPACING_NS) {
        tsarm_signs_sample_t sample;
        sample.time_ns = time_ns;
        place_signals(signs, signals, count, &sample);
        signs->code_ratio = tsarm_signs_code(signs, &sample);
        signs->rise_ratio = tsarm_signs_rise(signs, &sample);
        signs->bands_ratio = tsarm_signs_bands(signs, &sample);
        signs->sampled_ns = time_ns;
        signs->has_sample = 1;
    }
    result->code_minus_carrier = (double)signs->code_ratio;
    result->cn0_rise = (double)signs->rise_ratio;
    result->bands = (double)signs->bands_ratio;
    result->spoofing_flag = flag_ratio(signs->warned[TSARM_WARNING_SPOOFING], time_ns);
    result->jamming_flag = flag_ratio(signs->warned[TSARM_WARNING_JAMMING], time_ns);
    result->test_ratio = test_ratio(result);
    return TSARM_OK;
}
