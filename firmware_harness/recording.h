/* The layout of recording.bin, which tsarm.targets.recording writes.
 *
 * A file is one or more runs. A run is a run_t, its epochs, all their residuals, and the results to
 * expect. Numbers are little-endian. Padding is spelt out, so every compiler lays these out alike.
 */
#ifndef RECORDING_H
#define RECORDING_H

#include <stdint.h>

#define RECORDING_MAGIC 0x34505254U /* "TRP4" */

typedef struct {
    uint32_t magic;
    uint32_t epochs;
    uint32_t residuals;
    uint32_t results;
    uint32_t first_measured; /* cost is counted from this epoch on */
    int32_t profile;
    double paper_lambda;
    double hold_s, longest_attack_s; /* 0 for the tree's own */
    double tolerance_m;
    char name[16];
} run_t;

typedef struct {
    int64_t time_ns, elapsed_ns, reference_ns;
    double known_step_m, elapsed_error_s, signal_test_ratio, reference_error_s;
    int32_t count, leap_s, clock_event, declares_steps;
} recorded_epoch_t;

typedef struct {
    double bias_m, bias_sigma_m, drift_mps, drift_sigma_mps;
    int32_t has_drift, system;
} recorded_residual_t;

/* Every field of a result, grouped by how it is compared. */
typedef struct {
    int64_t corrected_ns[2]; /* gps_ns and utc_ns: they differ exactly as the rounded bias does */
    double real[25];         /* within the tolerance */
    int64_t exact[21];       /* the tag, and the whole numbers; of iterations only the sign */
} recorded_result_t;

#endif
