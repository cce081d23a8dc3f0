/* A simulated board for gpsdo.c, and the story that is played on it. It uses no stdio, so that it
 * also runs on a bare chip. */
#include <math.h>
#include <string.h>

#include "gpsdo.h"

#define LIGHT_MPS 299792458.0
#define TRUE_GAIN 1.05 /* the DAC pulls 5 % more than its data sheet says */
#define DAC_STEP 1e-12
#define DAC_RANGE 2e-6
#define CYCLE_S 1e-7
#define ALLOWED_NS 100.0 /* once the loop has pulled in */

/* The seconds at which things happen. */
enum {
    PULLED_IN = 900,
    GLITCH = 1000,
    OUTAGE = 1100,
    OUTAGE_ENDS = 1140,
    ATTACK = 1300,
    RESET = 1400,
    RESET_ENDS = 1420,
    ATTACK_ENDS = 1500,
    CALM = 1600,
    END = 1700
};

static int32_t second;
static double phase_s = 0.3, frequency = 4e-7, dac, stepped_s;
static uint8_t backup[2][TSARM_SAVE_BYTES];
static tsarm_result_t shown;

/* Nearly normal, with a standard deviation of one. */
static double noise(void)
{
    static uint32_t seed = 1U;
    double sum = -6.0;
    for (int i = 0; i < 12; ++i) {
        seed = seed * 1664525U + 1013904223U;
        sum += seed / 4294967296.0;
    }
    return sum;
}

static int within(int32_t from, int32_t to) { return second >= from && second < to; }

void board_read_pulse(tsarm_phase_t *sample)
{
    sample->time_ns = second * INT64_C(1000000000);
    sample->known_step_s = stepped_s;
    stepped_s = 0.0;
    sample->missing = within(OUTAGE, OUTAGE_ENDS);
    sample->phase_s = phase_s + 4e-9 * noise();
    if (second == GLITCH) sample->phase_s += 300e-9;
    if (within(ATTACK, ATTACK_ENDS)) sample->phase_s += 1e-6;
}

double board_steering(void) { return dac; }

void board_steer(double steering)
{
    dac = DAC_STEP * floor(fmax(-DAC_RANGE, fmin(steering, DAC_RANGE)) / DAC_STEP + 0.5);
}

void board_step(double step_s)
{
    stepped_s = CYCLE_S * floor(step_s / CYCLE_S + 0.5);
    phase_s += stepped_s;
}

uint8_t *board_backup(int copy) { return backup[copy]; }

void board_show(const tsarm_result_t *result) { shown = *result; }

static void print_number(void (*print)(const char *), const char *name, double value)
{
    char digits[12], *at = digits + sizeof digits - 1;
    uint32_t rest = (uint32_t)fmin(fabs(value) + 0.5, 1e9);
    *at = '\0';
    do *--at = (char)('0' + rest % 10U);
    while (rest /= 10U);
    if (value <= -0.5) *--at = '-';
    print(name);
    print(at);
}

int gpsdo_simulate(void (*print)(const char *text))
{
    static const char *const STATES[] = {"warmup", "nominal", "attack", "holdover"};
    int right = gpsdo_start();
    for (second = 0; second < END; ++second) {
        const int32_t before = shown.state;
        frequency += 4e-13 * noise();
        phase_s += frequency + 1e-11 * noise() + TRUE_GAIN * dac;
        if (second == RESET) { /* in the middle of a save */
            memset(backup[0] + TSARM_SAVE_BYTES / 2, 0, TSARM_SAVE_BYTES / 2);
            print("watchdog reset\n");
        }
        if (within(RESET, RESET_ENDS)) continue;
        if (second == RESET_ENDS) right &= gpsdo_start();
        gpsdo_second();

        if (second >= PULLED_IN) right &= fabs(phase_s) * 1e9 < ALLOWED_NS;
        if (!within(ATTACK_ENDS, CALM))
            right &= (shown.state == TSARM_STATE_ATTACK) == within(ATTACK + 1, ATTACK_ENDS);
        if (shown.state != before || second % 200 == 0 || second == RESET_ENDS) {
            print_number(print, "second=", second);
            print_number(print, " true_phase_ns=", phase_s * 1e9);
            print_number(print, " attack_ns=", shown.attack_m / LIGHT_MPS * 1e9);
            print(" state=");
            print(STATES[shown.state]);
            print("\n");
        }
    }
    print(right ? "PASS\n" : "FAIL\n");
    return !right;
}

#ifndef BARE_METAL
#include <stdio.h>

static void print_text(const char *text) { (void)fputs(text, stdout); }

int main(void) { return gpsdo_simulate(print_text); }
#endif
