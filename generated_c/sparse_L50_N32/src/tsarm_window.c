/* What both profiles do with the window and with time. */
#include <string.h>

#include "tsarm_internal.h"

#define PI 3.14159265358979323846
#define NS_PER_S INT64_C(1000000000)
#define GPS_EPOCH_UNIX_S INT64_C(315964800)
/* Keeps the corrected time inside an int64_t however long the tracker has coasted. */
#define MAX_CORRECTION_NS ((double)MAX_TIME_NS)

int64_t tsarm_clip_ns(int64_t ns)
{
    return ns > MAX_TIME_NS ? MAX_TIME_NS : ns < -MAX_TIME_NS ? -MAX_TIME_NS : ns;
}

/* Q's two independent parts, as if the drift changed at mid-step. */
TSARM_COMPACT void tsarm_clock_noise(const tsarm_config_t *config, double dt_s, double variance[2])
{
    const double c2 = TSARM_LIGHT_MPS * TSARM_LIGHT_MPS;
    variance[DRIFT] = c2 * 2.0 * PI * PI * config->h_minus2 * dt_s;
    variance[BIAS] = c2 * 0.5 * config->h0 * dt_s + variance[DRIFT] * dt_s * dt_s * (1.0 / 12.0);
}

void tsarm_drop_oldest(tsarm_t *tracker, int32_t count)
{
    tracker->count -= count;
    memmove(tracker->slot, tracker->slot + count, (size_t)tracker->count * sizeof *tracker->slot);
}

/* Lays the base trajectory through the slots: fills each z that was not measured by continuing
 * from the epoch before, and sets each step's increment. The steps' dt_s must be set. */
void tsarm_set_base(tsarm_t *tracker)
{
    tracker->qp.epochs = tracker->count;
    for (int32_t l = 0; l + 1 < tracker->count; ++l) {
        tsarm_transition_t *step = &tracker->qp.step[l];
        const double *from = tracker->slot[l].fused.z;
        tsarm_fused_t *to = &tracker->slot[l + 1].fused;
        if (!tsarm_positive(to->precision[BIAS]))
            to->z[BIAS] = from[BIAS] + step->dt_s * from[DRIFT];
        if (!tsarm_positive(to->precision[DRIFT])) to->z[DRIFT] = from[DRIFT];
        step->base[BIAS] = to->z[BIAS] - from[BIAS] - step->dt_s * from[DRIFT];
        step->base[DRIFT] = to->z[DRIFT] - from[DRIFT];
    }
}

TSARM_COMPACT void tsarm_stamp(tsarm_result_t *result, int64_t time_ns, int32_t leap_s,
                               double offset_m, int64_t jump_ns)
{
    const double bias_m = result->bias_m + offset_m;
    const double bias_ns = tsarm_clip(tsarm_round(bias_m * NS_PER_M), MAX_CORRECTION_NS);
    result->bias_m = jump_ns ? bias_m + tsarm_in_metres(jump_ns) : bias_m;
    result->measured_bias_m += offset_m;
    result->time_ns = time_ns;
    result->gps_ns = tsarm_clip_ns(time_ns - jump_ns) - (int64_t)bias_ns;
    result->utc_ns = result->gps_ns + (GPS_EPOCH_UNIX_S - leap_s) * NS_PER_S;
}
