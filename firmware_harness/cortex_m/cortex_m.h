/* What the start-up code needs from a board or from the emulator. */
#ifndef CORTEX_M_H
#define CORTEX_M_H

#include "../replay.h"

#define REGISTER(address) (*(volatile uint32_t *)(uintptr_t)(address))

void platform_start(void);
void platform_tick(void);       /* the SysTick interrupt */
void platform_stop(int status); /* does not return */

#endif
