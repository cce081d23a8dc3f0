/* On an STM32: output on a UART at 115200 baud, and cycles from the DWT. The core stays on its
 * 16 MHz internal clock, so that no crystal is assumed; flash then has no wait states. */
#include "cortex_m.h"

#define RCC_AHB1ENR REGISTER(0x40023830U)
#define RCC_APB1ENR REGISTER(0x40023840U)
#define DEMCR REGISTER(0xE000EDFCU)
#define DWT_CTRL REGISTER(0xE0001000U)
#define DWT_CYCCNT REGISTER(0xE0001004U)
#define DWT_LAR REGISTER(0xE0001FB0U)

#if defined(STM32F4) /* USART2 on PA2 */
#define PORT 0U
#define PIN 2U
#define UART_CLOCK (1U << 17)
#define UART_STATUS REGISTER(0x40004400U)
#define UART_DATA REGISTER(0x40004404U)
#define UART_BRR REGISTER(0x40004408U)
#define UART_CR1 REGISTER(0x4000440CU)
#define UART_ON (1U << 13 | 1U << 3)
#elif defined(STM32F7) /* USART3 on PD8, which a Nucleo-144 wires to its ST-LINK */
#define PORT 3U
#define PIN 8U
#define UART_CLOCK (1U << 18)
#define UART_CR1 REGISTER(0x40004800U)
#define UART_BRR REGISTER(0x4000480CU)
#define UART_STATUS REGISTER(0x4000481CU)
#define UART_DATA REGISTER(0x40004828U)
#define UART_ON (1U << 0 | 1U << 3)
#else
#error "define STM32F4 or STM32F7"
#endif
#define GPIO_MODER REGISTER(0x40020000U + 0x400U * PORT)
#define GPIO_AFR REGISTER(0x40020020U + 0x400U * PORT + PIN / 8U * 4U)
#define UART_READY (1U << 7)

const char *platform_unit = "cycles";

#if defined(STM32F7)
#define CCR REGISTER(0xE000ED14U)
#define CCSIDR REGISTER(0xE000ED80U)
#define CSSELR REGISTER(0xE000ED84U)
#define ICIALLU REGISTER(0xE000EF50U)
#define DCISW REGISTER(0xE000EF60U)
#define BARRIER __asm__ volatile("dsb\n isb" : : : "memory")

/* A Cortex-M7 starts with its caches off and holding rubbish. The data cache has four ways. */
static void start_caches(void)
{
    ICIALLU = 0U;
    CSSELR = 0U;
    BARRIER;
    for (uint32_t set = 0; set <= (CCSIDR >> 13 & 0x7FFFU); ++set)
        for (uint32_t way = 0; way < 4U; ++way) DCISW = way << 30 | set << 5;
    BARRIER;
    CCR |= 3U << 16;
    BARRIER;
}
#endif

void platform_start(void)
{
#if defined(STM32F7)
    start_caches();
#endif
    RCC_AHB1ENR |= 1U << PORT;
    RCC_APB1ENR |= UART_CLOCK;
    (void)RCC_APB1ENR; /* the clocks take a moment to arrive */
    GPIO_MODER |= 2U << 2U * PIN;
    GPIO_AFR |= 7U << PIN % 8U * 4U;
    UART_BRR = (16000000U + 115200U / 2U) / 115200U;
    UART_CR1 = UART_ON;

    DEMCR |= 1U << 24;
    DWT_LAR = 0xC5ACCE55U; /* a Cortex-M7 locks its DWT */
    DWT_CTRL |= 1U;
}

void platform_tick(void) {}

/* Right while no epoch takes 2^32 cycles. */
uint64_t platform_cost(void)
{
    static uint64_t total;
    return total += DWT_CYCCNT - (uint32_t)total;
}

void platform_print(const char *text)
{
    while (*text) {
        while (!(UART_STATUS & UART_READY)) continue;
        UART_DATA = (uint8_t)*text++;
    }
}

void platform_stop(int status)
{
    (void)status;
    for (;;) __asm__ volatile("wfi");
}
