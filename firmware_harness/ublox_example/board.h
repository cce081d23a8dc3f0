/* An STM32F405 with a u-blox's TX on PA10 and its pulse on PA0. Text goes out on PA2. Both lines
 * run at 115200 baud. */
#ifndef BOARD_H
#define BOARD_H

#include <stdint.h>

#define BOARD_PULSE 256 /* in place of a byte */

/* Returns the timer's rate, or 0 if the crystal does not start: the internal clock is no witness.
 */
uint32_t board_start(void);
/* Waits for the next byte or pulse, in the order in which they came. A pulse sets `ticks`. */
int board_next(uint64_t *ticks);
void board_print(const char *text);

int main(void);

#endif
