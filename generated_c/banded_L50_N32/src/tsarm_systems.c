/* The witness of the other constellations: it learns their offsets, and tells which has moved when
 * they part. tsarm.model.robust.systems is the same in Python. */
#include <string.h>

#include "tsarm_robust.h"

#define EACH(i, mask)                                                                              \
    for (int i = 0; i < TSARM_SYSTEMS; ++i)                                                        \
        if ((mask) >> i & 1)
#define ALL ((1 << TSARM_SYSTEMS) - 1)

/* What one system says in this epoch. */
typedef struct {
    tsarm_fused_t fused;
    double variance[2];
    int32_t satellites;
} voice_t;

static int first_of(int mask) { return mask & 1 ? 0 : mask & 2 ? 1 : 2; }

/* Whether two systems are further apart than `sigmas` in component k. */
static int apart(const voice_t *a, const voice_t *b, int k, double sigmas)
{
    const double difference = tsarm_divide(a->fused.z[k] - b->fused.z[k], sigmas);
    return tsarm_square(difference) > a->variance[k] + b->variance[k];
}

/* The first system to be heard is the one that the others are learnt against. */
static void learn_offsets(tsarm_t *tracker, const voice_t voice[], int strong, int known)
{
    tsarm_system_state_t *system = tracker->robust.systems.system;
    const int base = first_of(strong & known);
    double gps_m;
    EACH (i, strong & ~(1 << base)) {
        tsarm_system_state_t *s = &system[i];
        const double weight = tsarm_inverse(voice[i].variance[BIAS] + voice[base].variance[BIAS]);
        const double offset_m =
            voice[i].fused.z[BIAS] - voice[base].fused.z[BIAS] + system[base].offset_m;
        if (s->weight >= OFFSET_WEIGHT * weight || fabs(offset_m) > LARGEST_OFFSET_M) continue;
        s->weight += weight;
        s->offset_m += tsarm_divide((offset_m - s->offset_m) * weight, s->weight);
        s->samples += 1;
    }
    /* The bias is against GPS time, also when GPS was not the first. */
    tracker->habits.offset_m += gps_m = system[TSARM_SYSTEM_GPS].offset_m;
    EACH (i, ALL) system[i].offset_m -= gps_m;
}

/* The systems that have left the course on which the oscillator was when they last agreed. */
static int off_course(const tsarm_t *tracker, const voice_t voice[], int trusted)
{
    const tsarm_robust_t *robust = &tracker->robust;
    const tsarm_clock_t *clock = &robust->systems.agreed.clock;
    const int64_t now_ns = tsarm_timeline_now_ns(&robust->timeline);
    const double t = tsarm_seconds(clock->time_ns, now_ns);
    double bias_m, noise[2];
    const double bound_m =
        tsarm_clock_coast(clock, &robust->model, now_ns, &bias_m) + COURSE_SLACK_MPS * t;
    int left = 0, stayed = 0;
    tsarm_clock_noise(&robust->model, t, noise);
    EACH (i, trusted) {
        const voice_t *v = &voice[i];
        const double off_m = v->fused.z[BIAS] - tracker->habits.offset_m - bias_m -
                             robust->systems.system[i].off_course_m;
        const double off_mps = v->fused.z[DRIFT] - robust->systems.agreed.x[SHOWN + DRIFT];
        const double limits = tsarm_max(
            fabs(off_m) / (bound_m + AGREED_SIGMAS * tsarm_sqrt(v->variance[BIAS])),
            fabs(off_mps) / (COURSE_SLACK_MPS + robust->model.max_drift_rate_mps2 * t +
                             COURSE_SIGMAS * tsarm_sqrt(noise[DRIFT] + v->variance[DRIFT])));
        /* Without Doppler the course may have taken in a whole drag, so only a step can be told. */
        if (v->variance[DRIFT] == HUGE_VAL && robust->systems.since > 1) return 0;
        left |= (limits > 1.0) << i;
        stayed |= limits < ON_COURSE_SHARE;
    }
    return stayed ? left : 0;
}

/* Which of three systems is in the middle in component k. */
static int middle(const voice_t voice[], int k)
{
    const double z =
        tsarm_median_of_three(voice[0].fused.z[k], voice[1].fused.z[k], voice[2].fused.z[k]);
    return z == voice[0].fused.z[k] ? 0 : z == voice[1].fused.z[k] ? 1 : 2;
}

/* Holds each witness to the source of the measurement. */
static void judge(tsarm_systems_t *systems, const voice_t voice[], const voice_t *source,
                  int witnesses, int pool, tsarm_hearing_t *hearing)
{
    int parted = 0, accused;
    EACH (i, witnesses) {
        tsarm_system_state_t *s = &systems->system[i];
        parted |= apart(&voice[i], source, BIAS, PARTED_SIGMAS) << i;
        s->calm =
            apart(&voice[i], source, BIAS, AGREED_SIGMAS) ? 0 : s->calm + (s->calm < QUIET_EPOCHS);
        if (s->calm == QUIET_EPOCHS) systems->distrusted &= ~(1 << i);
    }
    /* Two systems outvote a third, but not if they have parted too. */
    systems->distrusted |=
        pool == ALL && !(parted & (parted - 1)) ? parted : parted & systems->suspect;
    parted &= ~systems->distrusted;
    EACH (i, pool == ALL && !parted ? 0 : witnesses & ~systems->distrusted)
        hearing->other_m =
            tsarm_max(hearing->other_m, fabs(voice[i].fused.z[BIAS] - source->fused.z[BIAS]));
    if ((accused = parted ? parted : witnesses & systems->distrusted) == 0) return;
    if (parted)
        hearing->other_m += AGREED_SIGMAS * tsarm_sqrt(voice[first_of(parted)].variance[BIAS]);
    hearing->cause = parted ? TSARM_CAUSE_SYSTEMS : TSARM_CAUSE_GPS + first_of(accused);
    for (int k = 0; k < 2; ++k) {
        const voice_t *v = &voice[first_of(accused)];
        if (v->variance[k] + source->variance[k] < HUGE_VAL)
            hearing->pull[k] = v->fused.z[k] - source->fused.z[k];
    }
}

tsarm_hearing_t tsarm_systems_hear(tsarm_t *tracker, const tsarm_epoch_t *epoch,
                                   tsarm_fused_t *fused, tsarm_result_t *result)
{
    tsarm_systems_t *systems = &tracker->robust.systems;
    double *const said_m[TSARM_SYSTEMS] = {&result->gps_bias_m, &result->galileo_bias_m,
                                           &result->beidou_bias_m};
    tsarm_hearing_t hearing = {0};
    voice_t voice[TSARM_SYSTEMS];
    const voice_t *source;
    int heard = 0, strong = 0, known = 0, first = 0, differing = 0, trusted, pool;

    memset(voice, 0, sizeof voice);
    EACH (i, ALL) {
        voice_t *v = &voice[i];
        v->satellites = tsarm_screen(&tracker->robust.screen[i], epoch, i, &v->fused);
        for (int k = 0; k < 2; ++k)
            v->variance[k] = tsarm_positive(v->fused.precision[k])
                                 ? tsarm_inverse(v->fused.precision[k])
                                 : HUGE_VAL;
        heard |= (v->satellites > 0) << i;
        strong |= (v->satellites >= WITNESS_SATELLITES) << i;
        known |= (systems->system[i].samples >= OFFSET_SAMPLES) << i;
        first |= (systems->system[i].weight == FIRST_SYSTEM_WEIGHT) << i;
    }
    if (heard && !known) {
        const int i = first_of(heard & 1 || !strong ? heard : strong);
        systems->system[i].weight = FIRST_SYSTEM_WEIGHT,
        systems->system[i].samples = OFFSET_SAMPLES;
        first = known = 1 << i;
    }
    if (strong & known && !(systems->distrusted | systems->suspect))
        learn_offsets(tracker, voice, strong, known);
    EACH (i, heard) {
        const tsarm_system_state_t *s = &systems->system[i];
        *said_m[i] = voice[i].fused.z[BIAS] -= s->offset_m;
        /* The errors in an offset's samples last, so they do not average out. */
        if (known >> i & 1) voice[i].variance[BIAS] += tsarm_divide(0.5 * s->samples, s->weight);
    }

    trusted = strong & known & ~systems->distrusted;
    EACH (i, trusted)
        EACH (j, trusted & ((1 << i) - 1))
            for (int k = 0; k < 2; ++k)
                differing |= apart(&voice[i], &voice[j], k, AGREED_SIGMAS) << k;
    hearing.agreed = !differing && trusted & (trusted - 1);
    if (hearing.agreed) {
        systems->suspect = 0;
    } else if (differing && systems->since && !(systems->suspect && differing >> DRIFT)) {
        /* A suspect stays one for as long as its drift differs, though the course grows vague. */
        const int before = systems->suspect;
        systems->suspect = off_course(tracker, voice, trusted);
        hearing.misled = systems->since > 1 && trusted != ALL &&
                         (systems->suspect & ~before) >> first_of(trusted) & 1;
    }
    systems->since += systems->since == 1;

    /* With no witness left, GPS or the first system may stand alone on few satellites. */
    pool = trusted & ~systems->suspect ? trusted & ~systems->suspect
           : trusted                   ? trusted
                                       : heard & known & (first | 1) & ~systems->distrusted;
    if (pool) {
        source = &voice[pool == ALL ? middle(voice, BIAS) : first_of(pool)];
        *fused = source->fused;
        if (pool == ALL &&
            voice[0].variance[DRIFT] + voice[1].variance[DRIFT] + voice[2].variance[DRIFT] <
                HUGE_VAL)
            fused->z[DRIFT] = voice[middle(voice, DRIFT)].fused.z[DRIFT];
        if (trusted) judge(systems, voice, source, strong & known, pool, &hearing);
        EACH (i, pool & ~systems->distrusted) hearing.satellites += voice[i].satellites;
    }
    result->distrusted = systems->distrusted;
    return hearing;
}

void tsarm_systems_mark(tsarm_t *tracker, const tsarm_result_t *result)
{
    tsarm_systems_t *systems = &tracker->robust.systems;
    const double said_m[TSARM_SYSTEMS] = {result->gps_bias_m, result->galileo_bias_m,
                                          result->beidou_bias_m};
    systems->agreed = tracker->robust.head;
    systems->agreed_slot = tracker->slot[tracker->count - 1];
    systems->since = 1;
    EACH (i, ALL) {
        const double shown_m =
            said_m[i] == HUGE_VAL ? result->measured_bias_m : said_m[i] - tracker->habits.offset_m;
        systems->system[i].off_course_m = shown_m - result->bias_m;
    }
}
