/* The signs of a take-over in a receiver's signals, which its clock does not show. They give the
 * signal_test_ratio of an epoch for tsarm_step.
 *
 * This header is the whole contract. C99 or C++; no heap, no stdio. All state is in the caller's
 * tsarm_signs_t, one for each receiver, and calls on the same one must not overlap. After a
 * negative status the state and the result are exactly as they were before the call.
 */
#ifndef TSARM_SIGNS_H
#define TSARM_SIGNS_H

#include "tsarm.h"

#ifdef __cplusplus
extern "C" {
#endif

/* BEGIN INTERFACE */

enum {
    /* How many satellites are watched, whatever TSARM_MAX_SATELLITES is. A new one replaces the one
     * that has been gone for longest, and is passed over while none is gone. */
    TSARM_SIGNS_SATELLITES = 64,
    /* How many of a receiver's messages can each hold a level of each warning. */
    TSARM_SIGNS_SOURCES = 4
};

/* One satellite as the receiver measured it, with no correction. A measurement that is 0, NaN or
 * outside its limits counts as not made, and the others are still used. */
typedef struct {
    int32_t system;              /* a tsarm_system_t; a signal of any other is passed over */
    int32_t number;              /* in that system, 1 to 255; so is any other, and a repeat */
    double pseudorange_m;        /* within 1e13 of zero, as are the next two */
    double second_pseudorange_m; /* on a second band, always the same for one satellite */
    double phase_m;              /* cycles times wavelength; it grows as the pseudorange does */
    double cn0_dbhz;             /* from 0 to 100 */
    /* Under 1, or lower than at the epoch before, if the phase may have slipped since. Give the
     * receiver's lock time in any unit, or else 1 for a phase that has not slipped. */
    int32_t lock;
} tsarm_signal_t;

typedef enum { TSARM_WARNING_SPOOFING = 0, TSARM_WARNING_JAMMING = 1 } tsarm_warning_t;

/* Each sign's statistic over its limit: suspect from 1 on, and NaN if it was not measured. The
 * first three are medians over at least four satellites, and need up to a minute of their past. */
typedef struct {
    double code_minus_carrier; /* the code has moved against the carrier */
    double cn0_rise;           /* the signals have become stronger */
    double bands;              /* one band's ranges have moved against the other's */
    double spoofing_flag;      /* half the highest level that holds */
    double jamming_flag;
    double test_ratio; /* for signal_test_ratio: the largest, from 0.001 to 1000; 0 if none */
} tsarm_signs_result_t;

/* Plain data of fixed size: it may be static, on a stack, or copied. Its fields are private. */
typedef struct tsarm_signs tsarm_signs_t;

/* Starts or restarts the watch. Fails with TSARM_ERROR_NULL. */
tsarm_status_t tsarm_signs_init(tsarm_signs_t *signs);

/* Takes the receiver's own word, as a u-blox gives it: level 0 for unknown, 1 for none seen, 2 for
 * seen and 3 for seen strongly. `warning` is a tsarm_warning_t. `source` is your own number for the
 * kind of message, from 0 and under TSARM_SIGNS_SOURCES. The level holds for a minute from the next
 * epoch, or until that source gives another. Fails with TSARM_ERROR_NULL, TSARM_ERROR_VALUE, or
 * TSARM_ERROR_CONFIG before tsarm_signs_init. */
tsarm_status_t tsarm_signs_warn(tsarm_signs_t *signs, int32_t warning, int32_t source,
                                int32_t level);

/* Takes one epoch: all the `count` satellites that the receiver tracks, also low ones and those
 * with no ephemeris. time_ns and clock_event are as in tsarm_epoch_t, and the time may jump either
 * way. Above 1 Hz it samples about once a second, and the epochs between get the last sample's
 * measures. Fails with TSARM_ERROR_NULL, TSARM_ERROR_VALUE, TSARM_ERROR_SATELLITES for a negative
 * count, or TSARM_ERROR_CONFIG before tsarm_signs_init. */
tsarm_status_t tsarm_signs_step(tsarm_signs_t *signs, int64_t time_ns, int32_t clock_event,
                                const tsarm_signal_t *signals, int32_t count,
                                tsarm_signs_result_t *result);

/* END INTERFACE */

/* The rest is here only so that you can own a tsarm_signs_t. */
enum {
    TSARM_SIGNS_SPAN = 34,  /* the most samples in half a minute, with both ends */
    TSARM_SIGNS_PAST = 300, /* samples that a measure is compared with */
    TSARM_SIGNS_BLOCK = 10, /* samples. What is known of the past is brought up to date so often. */
    TSARM_SIGNS_BLOCKS = 31, /* the past, and the newest block */
    TSARM_SIGNS_RISES = 5    /* samples for which a rise of C/N0 must last */
};

/* A C/N0 is in 400ths of a dB-Hz, which holds every usual receiver's steps exactly. 0: none. */
typedef struct {
    int64_t seen_ns;
    double code_less_phase_m; /* at the last sample that had a phase */
    uint64_t had_phase;       /* bit k: it had one k samples ago */
    int32_t lock;
    float usual_gap_m;                       /* of its second band from its first; NaN if unknown */
    int16_t steps_mm[TSARM_SIGNS_SPAN];      /* of code less phase, as a ring; 0 for a slip */
    uint16_t blocks_cn0[TSARM_SIGNS_BLOCKS]; /* its highest in each block, as a ring */
    uint16_t block_cn0, highest_cn0;         /* in the present block, and in the past */
    uint16_t name;                           /* from its system and number; 0 for a free place */
} tsarm_watched_t;

typedef struct {
    int64_t times_ns[TSARM_SIGNS_SPAN]; /* a ring of `held` unbroken samples, up to `newest` */
    int32_t newest, held;
    float changes_m[TSARM_SIGNS_PAST]; /* a ring of `changes`, up to before `next` */
    int32_t next, changes;
    float usual_m, limit_m;
} tsarm_code_watch_t;

typedef struct {
    int64_t learnt_ns;
    int32_t samples, next_block;
    float rises_db[TSARM_SIGNS_RISES]; /* the newest first */
} tsarm_rise_watch_t;

typedef struct {
    int64_t since_ns;
    int32_t level, is_new;
} tsarm_warned_t;

struct tsarm_signs {
    uint32_t magic;
    int32_t has_sample;
    int64_t sampled_ns;
    float code_ratio, rise_ratio, bands_ratio; /* of the last sample */
    float last_bands_ratio;                    /* by that sample alone */
    tsarm_code_watch_t code;
    tsarm_rise_watch_t rise;
    tsarm_warned_t warned[2][TSARM_SIGNS_SOURCES];
    tsarm_watched_t watched[TSARM_SIGNS_SATELLITES];
};

#ifdef __cplusplus
}
#endif

#endif
