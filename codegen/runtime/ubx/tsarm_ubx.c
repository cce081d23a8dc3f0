/* tsarm.formats.ubx_clock is the same in Python.
 *
 * After each byte it looks back for a whole message that ends there. So there is no state that
 * damage could put out of step, and a broken message costs only itself. Some messages are too
 * long for that or vary in length. Little of those is needed, so their checksum is summed as they
 * pass. */
#include "tsarm_ubx.h"

#include <math.h>
#include <string.h>

#define READY 0x55425852U
#define FRAMING 8U /* bytes around a payload */
#define LONGEST 92U
#define WEEK_S 604800
#define LAST_WEEK 6260
#define NS_PER_M (1e9 / 299792458.0)
#define MS_NS 1000000
#define WORST_NS 1000U /* a solution that the receiver trusts less is no measurement */
#define LEAST_SIGMA_NS 3U
#define ROUNDING_NSPS 0.3 /* the drift is in whole nanoseconds a second */
/* A smaller move of the pulse shows exactly in the bias, and a larger one only in the count. */
#define COUNT_ERROR_S 4e-4
#define LARGEST_EARLY_PS 100000
/* The bias and fTOW differ by some nanoseconds. So without fTOW, a bias this near to half a
 * millisecond does not say to which side iTOW was rounded. */
#define EDGE_NS 20
#define WARNING_LASTS_S 60U /* as in tsarm_signs.h */
#define RF_BLOCK 24U        /* MON-RF has one for each band, with its flags at RF_FLAGS */
#define RF_FLAGS 5U
#define HW_FLAGS 22U
#define GALILEO_FIRST_WEEK 1024U
#define BEIDOU_FIRST_WEEK 1356U
#define GLONASS_FIRST_DAY 5839U /* 1996-01-01 */

/* Each message's class and ID. */
enum {
    STATUS = 0x103,
    SOL = 0x106,
    PVT = 0x107,
    TIMEGPS = 0x120,
    TIMEUTC = 0x121,
    CLOCK = 0x122,
    TIMEGLO = 0x123,
    TIMEBDS = 0x124,
    TIMEGAL = 0x125,
    TIMEQZSS = 0x127,
    RAW = 0x210,
    RAWX = 0x215,
    SVSI = 0x220,
    MON_HW = 0xA09,
    MON_RF = 0xA38,
    TIM_TP = 0xD01,
    SEC_SIG = 0x2709
};

/* Places in a reader's warnings. */
enum { BY_STATUS, BY_SEC_SIG, BY_MON_RF, BY_MON_HW, WARNINGS };

static const struct {
    uint16_t kind, size;
} MESSAGES[] = {{STATUS, 16},  {SOL, 52},     {PVT, 84},     {PVT, LONGEST},
                {TIMEGPS, 16}, {TIMEUTC, 20}, {CLOCK, 20},   {TIM_TP, 16},
                {TIMEGLO, 20}, {TIMEBDS, 20}, {TIMEGAL, 20}, {TIMEQZSS, 20}};

static uint32_t u16(const uint8_t *at) { return at[0] | (uint32_t)at[1] << 8; }
static uint32_t u32(const uint8_t *at) { return u16(at) | u16(at + 2) << 16; }
static int32_t i32(const uint8_t *at)
{
    return (int32_t)((int64_t)(u32(at) ^ 0x80000000U) - 0x80000000);
}

/* Whether such a message ends at the last byte. If so, it is copied to `frame`. */
static int ends_here(const tsarm_ubx_t *reader, uint32_t kind, uint32_t size, uint8_t *frame)
{
    const uint8_t head[6] = {0xB5, 0x62, (uint8_t)(kind >> 8), (uint8_t)kind, (uint8_t)size, 0};
    uint32_t sum = 0, sums = 0;
    for (uint32_t i = 0; i < size + FRAMING; ++i) {
        frame[i] = reader->recent[(reader->next - size - FRAMING + i) % sizeof reader->recent];
        if (i < sizeof head && frame[i] != head[i]) return 0;
        if (i >= 2 && i < size + sizeof head) sum += frame[i], sums += sum;
    }
    return frame[size + 6] == (uint8_t)sum && frame[size + 7] == (uint8_t)sums;
}

/* Notes the solution's date, or that the receiver knows none. Returns 0 if it cannot be. */
static int set_date(tsarm_ubx_t *reader, int valid, int32_t week, uint32_t second)
{
    if (valid && (week <= 0 || week >= LAST_WEEK || second >= WEEK_S)) return 0;
    reader->restarted |= !valid && reader->has_run;
    reader->week = valid ? week : 0;
    reader->second = (int32_t)second;
    reader->solution_dates = 1;
    reader->has_rest = valid;
    return 1;
}

/* Notes the time from another message, to within a day. The solution's own date outranks it. */
static void set_rough_date(tsarm_ubx_t *reader, int valid, uint32_t week, uint32_t second)
{
    if (!valid || reader->solution_dates || week == 0U || week >= LAST_WEEK || second >= WEEK_S)
        return;
    reader->week = (int32_t)week;
    reader->second = (int32_t)second;
}

/* Notes fTOW, the part of the true time that iTOW leaves out. Call it after set_date. */
static void set_rest(tsarm_ubx_t *reader, uint32_t tow_ms, int64_t rest_ns)
{
    reader->has_rest &= rest_ns >= -MS_NS && rest_ns <= MS_NS;
    reader->rest_tow_ms = tow_ms;
    reader->rest_ns = reader->has_rest ? (int32_t)rest_ns : 0;
}

/* The same from the nanoseconds of UTC's second, which may be negative. */
static void set_rest_by_utc(tsarm_ubx_t *reader, uint32_t tow_ms, int32_t nano)
{
    const int32_t second_ns = 1000 * MS_NS;
    int32_t rest_ns = (nano % second_ns - (int32_t)(tow_ms % 1000U) * MS_NS) % second_ns;
    rest_ns += second_ns * ((rest_ns < -second_ns / 2) - (rest_ns > second_ns / 2));
    set_rest(reader, tow_ms, rest_ns);
}

/* From a year, month, day, hour and minute. UTC is near enough to settle the week. */
static int set_calendar(tsarm_ubx_t *reader, int valid, const uint8_t *at)
{
    const uint32_t month = at[2], year = u16(at) - (month < 3);
    /* Years start in March here, which puts a leap day last. */
    const uint32_t days =
        year * 365U + year / 4U + (153U * ((month + 9U) % 12U) + 2U) / 5U + at[3] - 723141U;
    const int sound = year >= 1980U && year < 2099U && month >= 1U && month <= 12U && at[3] >= 1U &&
                      at[3] <= 31U && at[4] < 24U && at[5] < 60U;
    return set_date(reader, valid, sound ? (int32_t)(days / 7U) : 0,
                    (days % 7U * 24U + at[4]) * 3600U + at[5] * 60U);
}

static void set_fix(tsarm_ubx_t *reader, const uint8_t *at)
{
    reader->has_fix = at[0] >= 2 && at[0] <= 5 && at[1] & 1;
}

static void warn(tsarm_ubx_t *reader, int by, uint32_t level)
{
    reader->warnings[by].level = (uint8_t)level;
    reader->warnings[by].is_new = 1U;
}

/* The highest level that holds at an epoch. A message that stops coming does not hold for ever. */
static uint32_t warning_level(tsarm_ubx_t *reader, uint32_t now_s)
{
    uint32_t level = 0U;
    for (int by = 0; by < WARNINGS; ++by) {
        tsarm_ubx_warning_t *warning = &reader->warnings[by];
        if (warning->is_new) warning->since_s = now_s;
        warning->is_new = 0U;
        if (now_s - warning->since_s + WARNING_LASTS_S <= 2U * WARNING_LASTS_S &&
            warning->level > level)
            level = warning->level;
    }
    return level;
}

/* The receiver keeps its bias within a millisecond by whole milliseconds. With a count to show a
 * spoofer's, any such jump can be declared as its own. */
static double own_step_m(const tsarm_ubx_t *reader, int64_t time_ns, double bias_m)
{
    const double course_m = reader->residual.bias_m +
                            reader->residual.drift_mps * (double)(time_ns - reader->last_ns) * 1e-9;
    const double ms = (bias_m - course_m) * NS_PER_M / MS_NS;
    return reader->has_last && fabs(ms) < 1e3
               ? (int32_t)(ms + copysign(0.5, ms)) * (MS_NS / NS_PER_M)
               : 0.0;
}

static int make_epoch(tsarm_ubx_t *reader, const uint8_t *at, tsarm_epoch_t *epoch)
{
    const uint32_t tow_ms = u32(at), error_ns = u32(at + 12);
    const int32_t second = (int32_t)(tow_ms / 1000U), ahead_s = second - reader->second;
    /* The true time is iTOW plus fTOW, and fTOW is minus the bias but for whole milliseconds. */
    const int has_rest = reader->has_rest && reader->rest_tow_ms == tow_ms;
    const int32_t rest_ns = has_rest ? reader->rest_ns : 0;
    const int32_t part_ns = (i32(at + 4) % MS_NS + rest_ns) % MS_NS;
    const int32_t off_ns = part_ns + MS_NS * ((part_ns < -MS_NS / 2) - (part_ns > MS_NS / 2));
    const double error_nsps = u32(at + 16) / 1000.0, bias_m = (off_ns - rest_ns) / NS_PER_M;
    int32_t week = reader->week - (ahead_s >= WEEK_S / 2) + (ahead_s < -WEEK_S / 2);

    if (reader->week == 0 || second >= WEEK_S) return 0;
    if (!has_rest && (off_ns < 0 ? -off_ns : off_ns) > MS_NS / 2 - EDGE_NS) return 0;
    reader->week = week, reader->second = second;
    while (week < reader->config.earliest_week) week += 1024;
    memset(epoch, 0, sizeof *epoch);
    epoch->time_ns = ((int64_t)week * WEEK_S * 1000 + tow_ms) * MS_NS;
    epoch->residuals = &reader->residual;
    epoch->count = reader->has_fix && error_ns <= WORST_NS;
    epoch->leap_s = reader->config.leap_s;
    epoch->clock_event = reader->restarted ? TSARM_CLOCK_RESTART : TSARM_CLOCK_NONE;
    epoch->elapsed_error_s = HUGE_VAL;
    epoch->signal_test_ratio =
        warning_level(reader, (uint32_t)week * WEEK_S + (uint32_t)second) / 2.0;
    reader->has_run = 1, reader->restarted = 0;

    reader->has_pulse = reader->has_capture && epoch->count && tow_ms % 1000U == 0U;
    reader->has_capture = 0;
    if (reader->has_pulse) {
        reader->pulse = reader->capture;
        reader->pulse_early_ps =
            reader->early_second[second & 1] == second ? reader->early_ps[second & 1] : 0;
        epoch->elapsed_ns = (int64_t)((double)reader->pulse * (1e9 / reader->config.timer_hz));
        epoch->elapsed_error_s = COUNT_ERROR_S;
        epoch->known_step_m = own_step_m(reader, epoch->time_ns, bias_m);
    }
    if (epoch->count) {
        reader->residual.bias_m = bias_m;
        reader->residual.bias_sigma_m =
            (error_ns > LEAST_SIGMA_NS ? error_ns : LEAST_SIGMA_NS) / NS_PER_M;
        reader->residual.drift_mps = i32(at + 8) / NS_PER_M;
        reader->residual.drift_sigma_mps =
            sqrt(error_nsps * error_nsps + ROUNDING_NSPS * ROUNDING_NSPS) / NS_PER_M;
        reader->residual.has_drift = reader->has_last = 1;
        reader->last_ns = epoch->time_ns;
    }
    return 1;
}

/* TIM-TP is for the next pulse, on UTC or on the time of some system, of which BeiDou's is 14 s
 * behind. */
static void note_early(tsarm_ubx_t *reader, const uint8_t *at)
{
    const int32_t behind_s = at[14] & 1           ? reader->config.leap_s
                             : (at[15] & 15) == 2 ? 14
                                                  : 0,
                  early_ps = i32(at + 8);
    const int sound = !(at[14] & 16) && early_ps > -LARGEST_EARLY_PS && early_ps < LARGEST_EARLY_PS;
    const int32_t second = ((int32_t)(u32(at) / 1000U) + behind_s) % WEEK_S;
    reader->early_second[(uint32_t)second % 2U] = second;
    reader->early_ps[(uint32_t)second % 2U] = sound ? early_ps : 0;
}

/* NAV-TIMEGLO gives a day in a cycle of four years, and the others a week of their own count. */
static void take_system_time(tsarm_ubx_t *reader, uint32_t kind, const uint8_t *at)
{
    const uint32_t days = GLONASS_FIRST_DAY + (at[14] - 1U) * 1461U + u16(at + 12) - 1U;
    const uint32_t first_week = kind == TIMEGAL   ? GALILEO_FIRST_WEEK
                                : kind == TIMEBDS ? BEIDOU_FIRST_WEEK
                                                  : 0U;
    if (kind == TIMEGLO)
        set_rough_date(reader, (at[15] & 3) == 3, days / 7U, days % 7U * 86400U);
    else
        set_rough_date(reader, (at[15] & 3) == 3, first_week + u16(at + 12), u32(at + 4));
}

static int take(tsarm_ubx_t *reader, uint32_t kind, const uint8_t *at, tsarm_epoch_t *epoch)
{
    switch (kind) {
    case STATUS:
        set_fix(reader, at + 4);
        warn(reader, BY_STATUS, at[7] >> 3 & 3U);
        break;
    case SOL:
        if (!set_date(reader, (at[11] & 12) == 12, (int32_t)u16(at + 8), u32(at) / 1000U)) break;
        set_rest(reader, u32(at), i32(at + 4));
        set_fix(reader, at + 10);
        break;
    case PVT:
        if (!set_calendar(reader, (at[11] & 3) == 3, at + 4)) break;
        set_rest_by_utc(reader, u32(at), i32(at + 16));
        set_fix(reader, at + 20);
        break;
    case TIMEGPS:
        if (!set_date(reader, (at[11] & 3) == 3, (int32_t)u16(at + 8), u32(at) / 1000U)) break;
        set_rest(reader, u32(at), i32(at + 4));
        if (at[11] & 4) reader->config.leap_s = (at[10] ^ 128) - 128;
        break;
    case TIMEUTC:
        if (set_calendar(reader, (at[19] & 3) == 3, at + 12))
            set_rest_by_utc(reader, u32(at), i32(at + 8));
        break;
    case TIM_TP:
        note_early(reader, at);
        set_rough_date(reader, at[14] & 1 || !(at[15] & 15), u16(at + 12), u32(at) / 1000U);
        break;
    case CLOCK: return make_epoch(reader, at, epoch);
    default: take_system_time(reader, kind, at);
    }
    return 0;
}

/* The whole part of RAWX's time of week, an IEEE double, from the upper half of its bits. */
static uint32_t whole_seconds(uint32_t upper)
{
    const uint32_t exponent = upper >> 20, one = 1023U;
    if (exponent < one) return 0U;
    return exponent < one + 20U ? ((upper & 0xFFFFFU) | 0x100000U) >> (one + 20U - exponent)
                                : WEEK_S;
}

/* In each of SEC-SIG's two fields, bit 0 says that the detector is on, and the level follows it.
 * Versions 2 and 3 have both fields in one byte. */
static void take_sec_sig(tsarm_ubx_t *reader, const uint8_t *at, uint32_t size)
{
    const int first = at[0] == 1U;
    const uint32_t jamming = first ? at[4] : at[1], spoofing = first ? at[8] : at[1] >> 3;
    const uint32_t jammed = (jamming >> 1 & 3U) * (jamming & 1U);
    const uint32_t spoofed = (spoofing >> 1 & 7U) * (spoofing & 1U);
    if (at[0] < 1U || at[0] > 3U || size < (first ? 9U : 2U)) return;
    warn(reader, BY_SEC_SIG, spoofed > 3U ? 3U : spoofed > jammed ? spoofed : jammed);
}

static void take_long_message(tsarm_ubx_t *reader, const tsarm_ubx_long_t *m)
{
    switch (m->kind) {
    case RAWX:
        set_rough_date(reader, 1, u16(m->start + 8), whole_seconds(u32(m->start + 4)));
        break;
    case SEC_SIG: take_sec_sig(reader, m->start, m->size); break;
    case MON_RF:
        if (m->size && m->start[0] == 0U) warn(reader, BY_MON_RF, m->jamming);
        break;
    case MON_HW:
        if (m->size > HW_FLAGS) warn(reader, BY_MON_HW, m->jamming);
        break;
    default: set_rough_date(reader, 1, u16(m->start + 4), u32(m->start) / 1000U);
    }
}

static int is_long(uint32_t kind)
{
    return kind == RAWX || kind == RAW || kind == SVSI || kind == SEC_SIG || kind == MON_RF ||
           kind == MON_HW;
}

/* Follows a long message byte by byte. Any new header starts afresh. */
static void pass_long_message(tsarm_ubx_t *reader, uint8_t byte)
{
    tsarm_ubx_long_t *m = &reader->passing;
    uint8_t last[6];
    uint32_t kind;
    for (uint32_t i = 0; i < sizeof last; ++i)
        last[i] = reader->recent[(reader->next - sizeof last + i) % sizeof reader->recent];
    kind = (uint32_t)last[2] << 8 | last[3];
    if (last[0] == 0xB5 && last[1] == 0x62 && is_long(kind)) {
        memset(m, 0, sizeof *m);
        m->kind = kind, m->size = u16(last + 4);
        for (int i = 2; i < 6; ++i) m->sum += last[i], m->sums += m->sum;
    } else if (m->kind && m->taken < m->size) {
        if (m->taken < sizeof m->start) m->start[m->taken] = byte;
        if (m->kind == MON_HW && m->taken == HW_FLAGS) m->jamming = byte >> 2 & 3U;
        if (m->kind == MON_RF && m->taken % RF_BLOCK == RF_FLAGS && (byte & 3U) > m->jamming)
            m->jamming = byte & 3U;
        m->taken += 1U, m->sum += byte, m->sums += m->sum;
    } else if (m->kind && ++m->taken == m->size + 2U) {
        if (last[4] == (uint8_t)m->sum && last[5] == (uint8_t)m->sums) take_long_message(reader, m);
        m->kind = 0U;
    }
}

tsarm_ubx_config_t tsarm_ubx_default_config(void)
{
    const tsarm_ubx_config_t config = {0U, 18, 1043};
    return config;
}

tsarm_status_t tsarm_ubx_init(tsarm_ubx_t *reader, const tsarm_ubx_config_t *config)
{
    tsarm_ubx_config_t kept;
    if (reader == NULL || config == NULL) return TSARM_ERROR_NULL;
    kept = *config;
    if (kept.leap_s < -127 || kept.leap_s > 127 || kept.earliest_week < 0 ||
        kept.earliest_week > 5000)
        return TSARM_ERROR_CONFIG;
    memset(reader, 0, sizeof *reader);
    reader->config = kept;
    reader->has_fix = 1; /* until a message says otherwise; the stated accuracy then decides */
    reader->magic = READY;
    return TSARM_OK;
}

int32_t tsarm_ubx_byte(tsarm_ubx_t *reader, uint8_t byte, tsarm_epoch_t *epoch)
{
    uint8_t frame[LONGEST + FRAMING];
    if (reader == NULL || epoch == NULL || reader->magic != READY) return 0;
    reader->recent[reader->next++ % sizeof reader->recent] = byte;
    pass_long_message(reader, byte);
    for (size_t i = 0; i < sizeof MESSAGES / sizeof *MESSAGES; ++i)
        if (ends_here(reader, MESSAGES[i].kind, MESSAGES[i].size, frame))
            return take(reader, MESSAGES[i].kind, frame + 6, epoch);
    return 0;
}

void tsarm_ubx_capture(tsarm_ubx_t *reader, uint64_t ticks)
{
    if (reader == NULL || reader->magic != READY) return;
    reader->capture = ticks;
    reader->has_capture =
        (double)ticks < 4e9 * reader->config.timer_hz; /* the limit of elapsed_ns */
}

int32_t tsarm_ubx_pulse(const tsarm_ubx_t *reader, const tsarm_result_t *result,
                        tsarm_ubx_pulse_t *pulse)
{
    double late_ns;
    if (reader == NULL || result == NULL || pulse == NULL || reader->magic != READY) return 0;
    /* The pulse is made from the solution that the tracker was given, so it is late by the attack.
     */
    late_ns = result->attack_m * NS_PER_M - reader->pulse_early_ps * 1e-3;
    if (!reader->has_pulse || result->time_ns != reader->last_ns ||
        result->state == TSARM_STATE_WARMUP || !(fabs(late_ns) < 1e18))
        return 0;
    pulse->ticks = reader->pulse;
    pulse->late_ns = (int64_t)(late_ns + copysign(0.5, late_ns));
    pulse->utc_ns = result->time_ns + pulse->late_ns + (result->utc_ns - result->gps_ns);
    return 1;
}
