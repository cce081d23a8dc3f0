/* Plays standard input into the u-blox reader and the tracker, with wild captures, and counts the
 * epochs. Every epoch that the reader makes must be one that the tracker takes. */
#include <stdio.h>

#include "tsarm_ubx.h"

int main(void)
{
    static tsarm_t tracker;
    static tsarm_ubx_t reader;
    const tsarm_config_t config = tsarm_default_config();
    tsarm_ubx_config_t line = tsarm_ubx_default_config();
    uint64_t random = 1U;
    long epochs = 0;

    line.timer_hz = 84000000U;
    if (tsarm_init(&tracker, &config) != TSARM_OK || tsarm_ubx_init(&reader, &line) != TSARM_OK)
        return 1;
    for (int byte; (byte = getchar()) != EOF;) {
        tsarm_epoch_t epoch;
        tsarm_result_t result;
        tsarm_ubx_pulse_t pulse;
        random = random * 6364136223846793005U + 1442695040888963407U;
        if (random >> 57 == 0U) tsarm_ubx_capture(&reader, random << 7 >> (random >> 40) % 64U);
        if (!tsarm_ubx_byte(&reader, (uint8_t)byte, &epoch)) continue;
        if (tsarm_step(&tracker, &epoch, &result) < TSARM_OK) return 2;
        (void)tsarm_ubx_pulse(&reader, &result, &pulse);
        if (++epochs % 40 == 0) (void)tsarm_init(&tracker, &config);
    }
    printf("%ld\n", epochs);
    return 0;
}
