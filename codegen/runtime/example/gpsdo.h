/* A GPS-disciplined oscillator: gpsdo.c is the loop, and you supply the board's functions. */
#ifndef GPSDO_H
#define GPSDO_H

#include "tsarm.h"

/* After any reset. Returns 0 if the tracker's settings are refused. */
int gpsdo_start(void);
/* Once for each second of the local clock. */
void gpsdo_second(void);

/* Fills in time_ns, and phase_s or `missing`. It gives in known_step_s what board_step has done
 * since the last call, and sets `restarted` if the count has started again. */
void board_read_pulse(tsarm_phase_t *sample);
/* The fractional frequency that the DAC adds, by its data sheet. It must outlast a reset. */
double board_steering(void);
/* The board rounds it to the DAC's steps, and keeps it within the DAC's range. */
void board_steer(double steering);
/* Sets the count forward, by the nearest whole number of its cycles. */
void board_step(double step_s);
/* Copy 0 or 1 of TSARM_SAVE_BYTES that outlast a reset. */
uint8_t *board_backup(int copy);
void board_show(const tsarm_result_t *result);

/* gpsdo_simulation.c: returns 0 if the clock stayed true, and the alarm came and went with the
 * attack. */
int gpsdo_simulate(void (*print)(const char *text));

#endif
