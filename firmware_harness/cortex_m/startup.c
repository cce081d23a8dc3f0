/* From reset to replay(), with no C library start-up, heap or stdio. */
#include <string.h>

#include "cortex_m.h"

#define CPACR REGISTER(0xE000ED88U)
#define PAINT 0xC5C5C5C5U
#define FAULT_STATUS 3

/* From sections.ld. The stack has all RAM above the static data. */
extern uint32_t data_load[], data_start[], data_end[], bss_start[], bss_end[], stack_top[];
extern const char recording_start[], recording_end[];

static size_t bytes(const void *start, const void *end)
{
    return (uintptr_t)end - (uintptr_t)start;
}

size_t platform_stack_used(void)
{
    const volatile uint32_t *word = bss_end;
    while (*word == PAINT) ++word;
    return (uintptr_t)stack_top - (uintptr_t)word;
}

void reset(void);
void reset(void)
{
    uintptr_t stack;
#if defined(__ARM_FP)
    CPACR |= 0xFU << 20; /* turn the floating-point unit on */
#endif
    __asm__ volatile("dsb\n isb\n mov %0, sp" : "=r"(stack) : : "memory");
    memcpy(data_start, data_load, bytes(data_start, data_end));
    memset(bss_start, 0, bytes(bss_start, bss_end));
    for (volatile uint32_t *word = bss_end; (uintptr_t)word < stack; ++word) *word = PAINT;
    platform_start();
    platform_stop(replay(recording_start, bytes(recording_start, recording_end)));
}

static void fault(void)
{
    platform_print("fault\r\n");
    platform_stop(FAULT_STATUS);
}

static const struct {
    const void *stack;
    void (*handlers[15])(void);
} vectors __attribute__((section(".vectors"), used)) = {
    stack_top,
    {reset, fault, fault, fault, fault, fault, 0, 0, 0, 0, fault, fault, 0, fault, platform_tick}};
