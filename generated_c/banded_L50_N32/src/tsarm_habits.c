/* Jumps that a receiver makes in its own clock. They are kept from the profiles as an offset.
 * tsarm.model.habits is the same in Python. */
#include "tsarm_internal.h"

/* Whether `whole` milliseconds are just what brings a bias at its limit back inside. */
static int is_due(double whole, double last_m, double expected_m)
{
    for (size_t i = 0; i < LENGTH(LIMITS_MS); ++i) {
        const double due = floor(fabs(expected_m) / MS_M - LIMITS_MS[i] + NEAR_MS) + 1.0;
        if (fabs(last_m) / MS_M < LIMITS_MS[i] + NEAR_MS && tsarm_positive(due) &&
            whole == -copysign(due, expected_m))
            return 1;
    }
    return 0;
}

/* Whether a jump takes a bias to zero, or no further past zero than it was before. */
static int is_zeroing(double expected_m, double jump_m, double precision)
{
    const double after_m = fabs(expected_m + jump_m);
    const int usual = fabs(jump_m) < USUAL_ZEROING_M[0] || fabs(jump_m) > USUAL_ZEROING_M[1];
    return after_m < (usual ? ZEROED_M : EXACTLY_ZEROED_M) &&
           after_m < fabs(jump_m) * ZEROING_SHARE &&
           jump_m * jump_m * precision > ZEROING_SIGMAS * ZEROING_SIGMAS;
}

static double own_jump_m(const tsarm_habits_t *habits, double dt_s, double last_m,
                         double expected_m, double innovation_m, double precision)
{
    const double *pull = habits->pull;
    double whole;
    if (habits->event == TSARM_CLOCK_RESTART)
        return fabs(innovation_m) > LEAST_RESTART_M ? innovation_m : 0.0;
    if (is_zeroing(expected_m - pull[BIAS] - pull[DRIFT] * dt_s, innovation_m, precision))
        return innovation_m;
    if (fabs(innovation_m) < 0.5 * MS_M) return 0.0;
    whole = floor(innovation_m / MS_M + 0.5);
    if (habits->event == TSARM_CLOCK_RESET) return whole * MS_M;
    if (fabs(innovation_m / MS_M - whole) > NEAR_MS) return 0.0;
    /* An attack that was added to a log afterwards leaves the receiver's jumps where they were. */
    if (is_due(whole, last_m, expected_m) ||
        is_due(whole, last_m - pull[BIAS], expected_m - pull[BIAS] - pull[DRIFT] * dt_s))
        return whole * MS_M;
    return 0.0;
}

void tsarm_habits_note(tsarm_habits_t *habits, const tsarm_epoch_t *epoch)
{
    habits->offset_m += epoch->known_step_m;
    if (epoch->clock_event > habits->event) habits->event = epoch->clock_event;
}

double tsarm_habits_innovation_m(const tsarm_habits_t *habits, int64_t time_ns,
                                 const tsarm_fused_t *fused)
{
    const double doppler_mps =
        tsarm_positive(fused->precision[DRIFT]) ? fused->z[DRIFT] : habits->drift_mps;
    if (!habits->has_last) return 0.0;
    return fused->z[BIAS] -
           (habits->last_m + habits->offset_m +
            0.5 * (habits->drift_mps + doppler_mps) * tsarm_seconds(habits->last_ns, time_ns));
}

double tsarm_habits_follow(tsarm_habits_t *habits, int64_t time_ns, tsarm_fused_t *fused,
                           double most_m)
{
    const int has_doppler = tsarm_positive(fused->precision[DRIFT]);
    double jump_m = 0.0;
    if (habits->has_last) {
        const double dt_s = tsarm_seconds(habits->last_ns, time_ns);
        const double last_m = habits->last_m + habits->offset_m;
        const double innovation_m = tsarm_habits_innovation_m(habits, time_ns, fused);
        jump_m = own_jump_m(habits, dt_s, last_m, fused->z[BIAS] - innovation_m, innovation_m,
                            fused->precision[BIAS]);
        if (fabs(jump_m) > most_m) jump_m = 0.0;
        habits->offset_m += jump_m;
        if (!has_doppler && fabs(innovation_m - jump_m) < 0.5 * MS_M)
            habits->drift_mps = (fused->z[BIAS] - jump_m - last_m) / dt_s;
    }
    if (has_doppler) habits->drift_mps = fused->z[DRIFT];
    fused->z[BIAS] -= habits->offset_m;
    habits->last_ns = time_ns;
    habits->last_m = fused->z[BIAS];
    habits->has_last = 1;
    habits->event = TSARM_CLOCK_NONE;
    return jump_m;
}
