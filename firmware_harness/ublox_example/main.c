/* From a u-blox on a UART to corrected time: one line for each epoch. */
#include "board.h"
#include "tsarm_ubx.h"

static tsarm_t tracker;
static tsarm_ubx_t reader;

static void print_number(const char *name, int64_t value)
{
    char digits[22], *at = digits + sizeof digits - 1;
    uint64_t rest = value < 0 ? 0U - (uint64_t)value : (uint64_t)value;
    *at = '\0';
    do *--at = (char)('0' + rest % 10U);
    while (rest /= 10U);
    if (value < 0) *--at = '-';
    board_print(name);
    board_print(at);
}

static void print_result(const tsarm_result_t *result)
{
    static const char *const STATES[] = {"warmup", "nominal", "attack", "holdover"};
    tsarm_ubx_pulse_t pulse;
    board_print("state=");
    board_print(STATES[result->state]);
    if (result->bound_m < 1e15) {
        print_number(" utc_ns=", result->utc_ns);
        print_number(" bound_ns=", (int64_t)(result->bound_m / 0.299792458) + 1);
    }
    if (tsarm_ubx_pulse(&reader, result, &pulse)) print_number(" pulse_late_ns=", pulse.late_ns);
    board_print("\r\n");
}

int main(void)
{
    const tsarm_config_t config = tsarm_default_config();
    tsarm_ubx_config_t line = tsarm_ubx_default_config();

    line.timer_hz = board_start();
    if (tsarm_init(&tracker, &config) != TSARM_OK || tsarm_ubx_init(&reader, &line) != TSARM_OK)
        return 1;
    board_print("ready\r\n");
    for (;;) {
        tsarm_epoch_t epoch;
        tsarm_result_t result;
        uint64_t ticks;
        const int next = board_next(&ticks);
        if (next == BOARD_PULSE)
            tsarm_ubx_capture(&reader, ticks);
        else if (tsarm_ubx_byte(&reader, (uint8_t)next, &epoch) &&
                 tsarm_step(&tracker, &epoch, &result) >= TSARM_OK)
            print_result(&result);
    }
}
