/* Under QEMU: output by semihosting, and instructions counted by SysTick. With -icount shift=0 an
 * instruction takes one virtual nanosecond, and SysTick counts QEMU_MHZ of those in a thousand. */
#include "cortex_m.h"

#define SYST_CSR REGISTER(0xE000E010U)
#define SYST_RVR REGISTER(0xE000E014U)
#define SYST_CVR REGISTER(0xE000E018U)
#define PERIOD (1U << 24)
#define SYS_WRITE0 0x04U
#define SYS_EXIT_EXTENDED 0x20U
#define APPLICATION_EXIT 0x20026U

const char *platform_unit = "instructions";
static volatile uint32_t periods;

static void semihost(uint32_t operation, const void *argument)
{
    register uint32_t r0 __asm__("r0") = operation;
    register const void *r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
}

void platform_start(void)
{
    SYST_RVR = PERIOD - 1U;
    SYST_CVR = 0U;
    SYST_CSR = 7U; /* on, interrupting, from the core's clock */
}

void platform_tick(void) { periods += 1U; }

uint64_t platform_cost(void)
{
    uint32_t before, left;
    do before = periods, left = SYST_CVR;
    while (before != periods || left == 0U); /* at zero, the interrupt may or may not have come */
    return ((uint64_t)before * PERIOD + (PERIOD - left)) * 1000U / QEMU_MHZ;
}

void platform_print(const char *text) { semihost(SYS_WRITE0, text); }

void platform_stop(int status)
{
    const uint32_t reason[2] = {APPLICATION_EXIT, (uint32_t)status};
    for (;;) semihost(SYS_EXIT_EXTENDED, reason);
}
