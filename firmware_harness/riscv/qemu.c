/* From reset to replay() on QEMU's virt machine: output on its UART, and instructions counted by
 * the core's minstret register, which is exact under -icount. */
#include <string.h>

#include "../replay.h"

#define UART_DATA (*(volatile uint8_t *)0x10000000U)
/* Ends QEMU, with a status in its top half. */
#define FINISHER (*(volatile uint32_t *)0x00100000U)
#define FINISH_WITH_STATUS 0x3333U
#define PAINT 0xC5C5C5C5U
#define FAULT_STATUS 3
/* The assembler counts the control registers as an extension of their own. */
#define WITH_CSR(code) ".option push\n .option arch, +zicsr\n" code "\n .option pop"

/* From sections.ld. The stack has all RAM above the static data. */
extern uint32_t data_load[], data_start[], data_end[], bss_start[], bss_end[], stack_top[];
extern const char recording_start[], recording_end[];

const char *platform_unit = "instructions";

static size_t bytes(const void *start, const void *end)
{
    return (uintptr_t)end - (uintptr_t)start;
}

uint64_t platform_cost(void)
{
    uint32_t high, low, again;
    do {
        __asm__ volatile(WITH_CSR("csrr %0, minstreth\n csrr %1, minstret\n csrr %2, minstreth")
                         : "=r"(high), "=r"(low), "=r"(again));
    } while (high != again);
    return (uint64_t)high << 32 | low;
}

size_t platform_stack_used(void)
{
    const volatile uint32_t *word = bss_end;
    while (*word == PAINT) ++word;
    return (uintptr_t)stack_top - (uintptr_t)word;
}

void platform_print(const char *text)
{
    while (*text) UART_DATA = (uint8_t)*text++;
}

static void stop(int status)
{
    for (;;) FINISHER = (uint32_t)status << 16 | FINISH_WITH_STATUS;
}

__attribute__((aligned(4))) static void fault(void)
{
    platform_print("fault\r\n");
    stop(FAULT_STATUS);
}

void reset(void);
void reset(void)
{
    uintptr_t stack;
    __asm__ volatile(WITH_CSR("csrw mtvec, %1\n mv %0, sp") : "=r"(stack) : "r"(fault));
    memcpy(data_start, data_load, bytes(data_start, data_end));
    memset(bss_start, 0, bytes(bss_start, bss_end));
    for (volatile uint32_t *word = bss_end; (uintptr_t)word < stack; ++word) *word = PAINT;
    stop(replay(recording_start, bytes(recording_start, recording_end)));
}

/* The first instructions in flash. Unlike a Cortex-M, the core does not load its stack pointer. */
__attribute__((naked, section(".vectors"), used)) static void start(void)
{
    __asm__("la sp, stack_top\n j reset");
}
