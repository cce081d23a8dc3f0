/* Makes one unbroken phase of a pulse's readings. It undoes the wraps, learns the noise, and tells
 * a glitch from a step: a glitch is gone by the next pulse. */
#include "tsarm_phase.h"

#define FIRST_SIGMA_S 15e-9 /* a timing receiver's pulse with its sawtooth */
#define LEAST_SIGMA_S 3e-9  /* its slow errors are no smaller, however quiet the pulse */
#define GLITCH_SIGMAS 6.0
#define LEAST_GLITCH_S 50e-9 /* the real records' sawtooth stays under this */
#define NOISE_SAMPLES 300    /* over which the noise is learnt */
#define RATE_SAMPLES 30      /* and the frequency */
#define KNOWN_SAMPLES 5      /* before so many, nothing is a glitch */
#define MEAN_TO_SIGMA 0.886  /* of one reading, from the mean size of two readings' difference */

static double one_of(int32_t count, int32_t most) { return 1.0 / (count < most ? count : most); }

/* Runs the prediction on to this sample. */
static void advance(tsarm_pulses_t *p, const tsarm_steering_t *before, const tsarm_phase_t *sample)
{
    const tsarm_steering_t now = {sample->steering, sample->steering_sigma};
    const tsarm_steering_change_t change = tsarm_steering_change(before, &now);
    const double dt_s =
        p->count ? tsarm_at_least_zero(tsarm_seconds(p->time_ns, sample->time_ns)) : 0.0;
    p->course_s += (p->rate + now.value) * dt_s + sample->known_step_s;
    p->age_s += dt_s;
    if (p->count) p->rate_doubt += change.gain_sigma * change.size + change.other_sigma;
    p->time_ns = sample->time_ns;
}

/* Learns from a reading's error. A step counts as the largest error that fits. */
static void learn(tsarm_pulses_t *p, double error_s, double limit_s, double doubted_share)
{
    const double gain = tsarm_max(one_of(p->count, RATE_SAMPLES), doubted_share);
    if (p->count >= KNOWN_SAMPLES) {
        error_s = tsarm_clip(error_s, limit_s);
        p->sigma_s +=
            (MEAN_TO_SIGMA * fabs(error_s) * tsarm_sqrt(1.0 - doubted_share) - p->sigma_s) *
            one_of(p->count, NOISE_SAMPLES);
        p->sigma_s = tsarm_max(p->sigma_s, LEAST_SIGMA_S);
    }
    p->rate += gain * error_s / p->age_s;
    p->rate_doubt *= 1.0 - gain;
}

static void take(tsarm_pulses_t *p, const tsarm_phase_t *sample)
{
    p->course_s = sample->phase_s;
    p->age_s = 0.0;
    if (p->count < NOISE_SAMPLES) p->count += 1;
}

int32_t tsarm_pulses_judge(tsarm_pulses_t *p, const tsarm_steering_t *before, tsarm_phase_t *sample)
{
    const double wrap_s = tsarm_positive(sample->wrap_s) ? sample->wrap_s : 1.0;
    const int was_off = p->off;
    double noise_s2, doubt_s2, limit_s, error_s;

    if (p->count && (sample->restarted || sample->time_ns <= p->time_ns)) p->restarted = 1;
    advance(p, before, sample);
    if (sample->missing) return PULSE_MISSING;
    if (!p->count) p->sigma_s = FIRST_SIGMA_S;
    if (!tsarm_positive(sample->sigma_s)) sample->sigma_s = p->sigma_s;
    if (p->restarted) sample->restarted = 1;
    if (!p->count || p->restarted) {
        p->restarted = p->off = 0;
        take(p, sample);
        return PULSE_FITS;
    }

    sample->phase_s += wrap_s * tsarm_round((p->course_s - sample->phase_s) / wrap_s);
    error_s = sample->phase_s - p->course_s;
    noise_s2 = 2.0 * tsarm_square(p->sigma_s);
    doubt_s2 = tsarm_square(p->rate_doubt * p->age_s);
    limit_s = tsarm_max(GLITCH_SIGMAS * tsarm_sqrt(noise_s2 + doubt_s2), LEAST_GLITCH_S);
    p->off = p->count >= KNOWN_SAMPLES && fabs(error_s) > limit_s;
    if (p->off && !was_off) return PULSE_WAITS;
    learn(p, error_s, limit_s, doubt_s2 / (noise_s2 + doubt_s2));
    take(p, sample);
    return p->off ? PULSE_MOVED : PULSE_FITS;
}
