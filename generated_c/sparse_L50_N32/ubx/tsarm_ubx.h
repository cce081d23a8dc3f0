/* Turns a u-blox's bytes into epochs for tsarm_step, and ties the results to its time pulse.
 *
 * This header is the whole contract. C99 or C++; no heap, no stdio. Have the receiver send
 * UBX-NAV-CLOCK and UBX-NAV-TIMEGPS once a second. Any other message with a week can also give
 * the date; NAV-PVT, NAV-SOL or NAV-STATUS says whether there is a fix; TIM-TP refines the pulse.
 * The receiver's word on spoofing and jamming becomes signal_test_ratio, for a minute or until the
 * same message comes again. It is read from NAV-STATUS, SEC-SIG of versions 1 to 3, MON-RF of
 * version 0, and MON-HW.
 * Anything else on the line, and any damage, is passed over.
 *
 * Calls on one reader must not overlap, so make them all from one task, and not from an interrupt.
 */
#ifndef TSARM_UBX_H
#define TSARM_UBX_H

#include "tsarm.h"

#ifdef __cplusplus
extern "C" {
#endif

/* BEGIN INTERFACE */

typedef struct {
    /* Of the timer that captures the pulse, which must be good to 100 ppm; 0 if there is none. */
    uint32_t timer_hz;
    int32_t leap_s; /* GPS minus UTC, until the receiver knows it; within 127 of zero */
    /* An earlier GPS week is taken to be 1,024 weeks early, as old receivers have it. Give the week
     * of your build; 0 to 5,000. */
    int32_t earliest_week;
} tsarm_ubx_config_t;

typedef struct {
    uint64_t ticks; /* the timer's capture */
    int64_t
        utc_ns; /* the true time of that capture, as Unix time; the result's bound holds for it */
    int64_t late_ns; /* how far that is after the second that the receiver meant */
} tsarm_ubx_pulse_t;

/* Private: a long message that is passing. */
typedef struct {
    uint32_t kind, size, taken, sum, sums, jamming;
    uint8_t start[12]; /* of its payload */
} tsarm_ubx_long_t;

/* Private: what one kind of message last said of spoofing or jamming. */
typedef struct {
    uint32_t since_s;
    uint8_t level; /* 0 unknown, 1 none seen, 2 seen, 3 seen strongly */
    uint8_t is_new;
} tsarm_ubx_warning_t;

/* Here only so that you can own one. Nothing in it is interface. */
typedef struct {
    uint32_t magic;
    tsarm_ubx_config_t config;
    uint8_t recent[128]; /* the last bytes, as a ring */
    uint32_t next;
    int32_t week, second; /* a recent time; the week is 0 if there is none */
    tsarm_ubx_long_t passing;
    int32_t solution_dates;    /* the solution's own date comes, and outranks any other */
    int32_t has_rest, rest_ns; /* the last fTOW */
    uint32_t rest_tow_ms;      /* and its iTOW */
    int32_t has_fix, has_run, restarted, has_capture, has_pulse, has_last;
    tsarm_ubx_warning_t warnings[4];
    /* From TIM-TP, for an even and an odd second: the next pulse's may come before this epoch. */
    int32_t early_second[2], early_ps[2], pulse_early_ps;
    uint64_t capture, pulse;
    int64_t last_ns;
    tsarm_residual_t residual;
} tsarm_ubx_t;

/* No timer, 18 leap seconds, and the year 2000. */
tsarm_ubx_config_t tsarm_ubx_default_config(void);

/* Gives TSARM_ERROR_NULL or TSARM_ERROR_CONFIG, and then leaves the reader as it was. */
tsarm_status_t tsarm_ubx_init(tsarm_ubx_t *reader, const tsarm_ubx_config_t *config);

/* Takes the next byte. Returns 1 if that completes an epoch, and else 0, also for a null pointer or
 * a reader that is not initialised. The epoch points into the reader, so give it to tsarm_step
 * before the next byte. It has one residual, or none without a fix. */
int32_t tsarm_ubx_byte(tsarm_ubx_t *reader, uint8_t byte, tsarm_epoch_t *epoch);

/* Takes the timer's count at a pulse, extended so that it never wraps. Call it after the bytes that
 * came before the pulse, and before those that came after. The next epoch then has that count as
 * its own, by which the tracker also sees a jump of whole milliseconds. */
void tsarm_ubx_capture(tsarm_ubx_t *reader, uint64_t ticks);

/* Gives the true time of the last epoch's pulse, from that epoch's result. Returns 0 if it had no
 * capture or no fix, and in warm-up. The pulse must be set to whole seconds of GPS time or UTC. */
int32_t tsarm_ubx_pulse(const tsarm_ubx_t *reader, const tsarm_result_t *result,
                        tsarm_ubx_pulse_t *pulse);

/* END INTERFACE */

#ifdef __cplusplus
}
#endif

#endif
