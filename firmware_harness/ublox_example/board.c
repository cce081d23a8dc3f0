/* Start-up, clocks, the two UARTs and the timer. Registers are as in ST's RM0090. */
#include "board.h"

#include <string.h>

#define REGISTER(address) (*(volatile uint32_t *)(uintptr_t)(address))
#define CPACR REGISTER(0xE000ED88U)
#define NVIC_ENABLE(irq) (REGISTER(0xE000E100U + (irq) / 32U * 4U) = 1U << (irq) % 32U)
#define NVIC_DISABLE(irq) (REGISTER(0xE000E180U + (irq) / 32U * 4U) = 1U << (irq) % 32U)
#define FLASH_ACR REGISTER(0x40023C00U)
#define RCC(offset) REGISTER(0x40023800U + (offset))
#define GPIOA(offset) REGISTER(0x40020000U + (offset))
#define USART1(offset) REGISTER(0x40011000U + (offset))
#define USART2(offset) REGISTER(0x40004400U + (offset))
#define TIM2(offset) REGISTER(0x40000000U + (offset))

enum { RCC_CR = 0, RCC_PLL = 4, RCC_CFGR = 8, RCC_AHB1 = 0x30, RCC_APB1 = 0x40, RCC_APB2 = 0x44 };
enum { GPIO_MODER = 0, GPIO_AFRL = 0x20, GPIO_AFRH = 0x24 };
enum { UART_SR = 0, UART_DR = 4, UART_BRR = 8, UART_CR1 = 0xC };
enum {
    TIM_CR1 = 0,
    TIM_DIER = 0xC,
    TIM_SR = 0x10,
    TIM_CCMR1 = 0x18,
    TIM_CCER = 0x20,
    TIM_CCR1 = 0x34
};
#define TIM2_IRQ 28U
#define USART1_IRQ 37U
#define WRAPPED 1U
#define CAPTURED 2U
#define BAUD 115200U

/* What comes while the tracker works waits here. */
#define RING 2048U
static volatile uint16_t ring[RING];
static volatile uint32_t put, got, wraps;
static volatile uint64_t captured;

/* The two interrupts have one priority, so neither breaks into the other. */
static void on_uart(void)
{
    if (put - got >= RING - 1U) {
        NVIC_DISABLE(USART1_IRQ); /* until there is room; the last place is kept for a pulse */
    } else if (USART1(UART_SR) & (1U << 5 | 1U << 3)) {
        ring[put % RING] = (uint16_t)(USART1(UART_DR) & 255U);
        put += 1U;
    }
}

static void on_timer(void)
{
    const uint32_t status = TIM2(TIM_SR);
    TIM2(TIM_SR) = ~status;
    if (status & CAPTURED && put - got < RING) {
        const uint32_t low = TIM2(TIM_CCR1);
        const uint32_t after_the_wrap = status & WRAPPED && low < 0x80000000U;
        captured = (uint64_t)(wraps + after_the_wrap) << 32 | low;
        ring[put % RING] = BOARD_PULSE;
        put += 1U;
    }
    wraps += status & WRAPPED;
}

/* 168 MHz from the crystal, with the two buses at 42 and 84. */
static int start_crystal(void)
{
    RCC(RCC_CR) |= 1U << 16;
    for (uint32_t tries = 0; !(RCC(RCC_CR) & 1U << 17); ++tries)
        if (tries == 100000U) return 0;
    RCC(RCC_PLL) = (RCC(RCC_PLL) & 0xF0BC8000U) | CRYSTAL_MHZ | 336U << 6 | 1U << 22 | 7U << 24;
    RCC(RCC_CR) |= 1U << 24;
    while (!(RCC(RCC_CR) & 1U << 25)) continue;
    FLASH_ACR = 5U | 7U << 8; /* five wait states, prefetch and both caches */
    RCC(RCC_CFGR) = 5U << 10 | 4U << 13 | 2U;
    while ((RCC(RCC_CFGR) >> 2 & 3U) != 2U) continue;
    return 1;
}

uint32_t board_start(void)
{
    const int fast = start_crystal();
    RCC(RCC_AHB1) |= 1U;
    RCC(RCC_APB1) |= 1U << 17 | 1U;
    RCC(RCC_APB2) |= 1U << 4;
    (void)RCC(RCC_APB2); /* the clocks take a moment to arrive */
    GPIOA(GPIO_MODER) |= 2U | 2U << 4 | 2U << 20;
    GPIOA(GPIO_AFRL) |= 1U | 7U << 8;
    GPIOA(GPIO_AFRH) |= 7U << 8;
    USART2(UART_BRR) = ((fast ? 42000000U : 16000000U) + BAUD / 2U) / BAUD;
    USART2(UART_CR1) = 1U << 13 | 1U << 3;
    USART1(UART_BRR) = ((fast ? 84000000U : 16000000U) + BAUD / 2U) / BAUD;
    USART1(UART_CR1) = 1U << 13 | 1U << 5 | 1U << 2;
    if (!fast) return 0U;
    TIM2(TIM_CCMR1) = 1U; /* capture the rising edge on channel 1 */
    TIM2(TIM_CCER) = 1U;
    TIM2(TIM_DIER) = WRAPPED | CAPTURED;
    TIM2(TIM_CR1) = 1U;
    NVIC_ENABLE(TIM2_IRQ);
    return 84000000U;
}

int board_next(uint64_t *ticks)
{
    int next;
    if (put == got) NVIC_ENABLE(USART1_IRQ);
    while (put == got) continue;
    next = ring[got % RING];
    got += 1U;
    do *ticks = captured;
    while (*ticks != captured); /* an interrupt may come between its halves */
    return next;
}

void board_print(const char *text)
{
    while (*text) {
        while (!(USART2(UART_SR) & 1U << 7)) continue;
        USART2(UART_DR) = (uint8_t)*text++;
    }
}

/* From the linker script. */
extern uint32_t data_load[], data_start[], data_end[], bss_start[], bss_end[], stack_top[];

void reset(void);
void reset(void)
{
    CPACR |= 0xFU << 20; /* turn the floating-point unit on */
    __asm__ volatile("dsb\n isb" : : : "memory");
    memcpy(data_start, data_load, (uintptr_t)data_end - (uintptr_t)data_start);
    memset(bss_start, 0, (uintptr_t)bss_end - (uintptr_t)bss_start);
    (void)main();
    for (;;) continue;
}

static const struct {
    const void *stack;
    void (*exceptions[15])(void);
    void (*interrupts[USART1_IRQ + 1U])(void);
} vectors __attribute__((section(".vectors"), used)) = {
    stack_top, {reset}, {[TIM2_IRQ] = on_timer, [USART1_IRQ] = on_uart}};
