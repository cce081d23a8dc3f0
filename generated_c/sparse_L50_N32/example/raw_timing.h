/* From a receiver's raw measurements to a time that is safe to use. Zero each struct first. */
#ifndef RAW_TIMING_H
#define RAW_TIMING_H

#include "tsarm_signs.h"

/* What you work out for one signal from its ephemeris. Leave it zero if there is none. */
typedef struct {
    tsarm_observation_t observation; /* with the atmosphere taken out, and with its sigmas */
    tsarm_satellite_t state;
    double elevation_deg;
    int32_t healthy;
} tracked_satellite_t;

/* What the receiver says of one epoch. */
typedef struct {
    int64_t tag_ns;            /* by its own clock, since the GPS epoch */
    int64_t timer_ns;          /* by a timer of yours that the receiver does not set */
    double timer_error_s;      /* that timer's jitter; 0 if you have none */
    int32_t clock_event;       /* a tsarm_clock_event_t */
    int32_t declares_steps;    /* 1 if clock_event tells of every step of its clock */
    int32_t leap_s;            /* GPS minus UTC; 0 while it does not know */
    int32_t spoofing, jamming; /* its flags: 0 unknown, 1 none seen, 2 seen, 3 seen strongly */
    int32_t count;             /* of the satellites that it tracks; 0 with no signal */
} timing_receiver_t;

/* Takes the surveyed antenna in ECEF, and GPS minus UTC from your own settings. Returns 1, or 0
 * if the tracker does not start. */
int timing_start(const double antenna_m[3], int32_t leap_s);

/* Call it once for every epoch, also with no signal. Both arrays have receiver->count entries, in
 * the same order. Returns 1 only if result->utc_ns is good to a microsecond. */
int timing_epoch(const timing_receiver_t *receiver, const tsarm_signal_t *signals,
                 const tracked_satellite_t *satellites, tsarm_result_t *result);

#endif
