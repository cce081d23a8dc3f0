/* The witness of the other constellations: it learns their offsets, and tells which has moved when
 * their solutions separate. tsarm.model.robust.witnesses.systems is the same in Python. */
#include <string.h>

#include "tsarm_robust.h"

/* A set of systems is a mask with a bit for each. */
#define ALL ((1 << TSARM_SYSTEMS) - 1)
#define EACH(i, mask)                                                                              \
    for (int i = 0; i < TSARM_SYSTEMS; ++i)                                                        \
        if ((mask) >> i & 1)

/* The clock as one system shows it in this epoch. */
typedef struct {
    tsarm_fused_t fused;
    double variance[2];
    int32_t satellites;
} solution_t;

static int first_of(int mask) { return mask & 1 ? 0 : mask & 2 ? 1 : 2; }
static int are_several(int mask) { return (mask & (mask - 1)) != 0; }

/* The square of the distance between two systems in component k, in standard deviations. */
static TSARM_COMPACT double squared_sigmas(const solution_t *a, const solution_t *b, int k)
{
    return tsarm_divide(tsarm_square(a->fused.z[k] - b->fused.z[k]),
                        a->variance[k] + b->variance[k]);
}

static TSARM_COMPACT int differ(const solution_t *a, const solution_t *b, int k)
{
    return squared_sigmas(a, b, k) > AGREED_SIGMAS * AGREED_SIGMAS;
}

/* Lets a system's offset count as exactly known, and all others be learnt against it. */
static void make_first(tsarm_systems_t *systems, int i, tsarm_selection_t *selection)
{
    systems->system[i].weight = FIRST_SYSTEM_WEIGHT;
    systems->system[i].samples = OFFSET_SAMPLES;
    selection->known = 1 << i;
}

/* Fuses each system apart, and takes its offset out. The first to be tracked has none. */
static void solve_each(tsarm_systems_t *systems, const tsarm_epoch_t *epoch, solution_t solution[],
                       int64_t time_ns, tsarm_selection_t *selection)
{
    memset(solution, 0, TSARM_SYSTEMS * sizeof *solution);
    EACH (i, ALL) {
        solution_t *s = &solution[i];
        s->satellites = tsarm_screen(&systems->screen[i], epoch, i, &s->fused);
        for (int k = 0; k < 2; ++k)
            s->variance[k] = tsarm_positive(s->fused.precision[k])
                                 ? tsarm_inverse(s->fused.precision[k])
                                 : HUGE_VAL;
        selection->measured |= (s->satellites > 0) << i;
        selection->strong |= (s->satellites >= WITNESS_SATELLITES) << i;
        selection->known |= (systems->system[i].samples >= OFFSET_SAMPLES) << i;
        selection->variance[i] = s->variance[BIAS];
        selection->bias_m[i] = HUGE_VAL;
    }
    if (selection->measured && !selection->known) {
        const int takes_any = selection->measured & 1 || !selection->strong;
        make_first(systems, first_of(takes_any ? selection->measured : selection->strong),
                   selection);
        systems->checked_ns = time_ns;
    }
    EACH (i, selection->measured) {
        const tsarm_system_state_t *s = &systems->system[i];
        selection->bias_m[i] = solution[i].fused.z[BIAS] -= s->offset_m;
        /* The errors in an offset's samples last, so they do not average out. */
        if (selection->known >> i & 1)
            solution[i].variance[BIAS] += tsarm_divide(0.5 * s->samples, s->weight);
    }
}

/* While one system alone is known, two others that agree take its place if it has gone, or if
 * it is far from both and they have been there since start-up. */
static void outvote_the_first(tsarm_systems_t *systems, solution_t solution[], int64_t time_ns,
                              tsarm_selection_t *selection)
{
    const int others = selection->strong & ~selection->known, first = first_of(selection->known);
    const int a = first_of(others), b = first_of(others & (others - 1));
    const double first_m = selection->bias_m[first];
    const int at_start_up = tsarm_seconds(systems->checked_ns, time_ns) <= START_UP_S;
    double raw_m[TSARM_SYSTEMS], nearest_m;
    if (!are_several(others)) return;
    systems->contested = 0;
    if (at_start_up) systems->checked_ns = time_ns;
    EACH (i, ALL) raw_m[i] = selection->bias_m[i] + systems->system[i].offset_m;
    nearest_m = tsarm_min(tsarm_distance(raw_m[a], first_m), tsarm_distance(raw_m[b], first_m));
    if (tsarm_distance(raw_m[a], raw_m[b]) > LARGEST_OFFSET_M || nearest_m <= LARGEST_OFFSET_M)
        return;
    if (selection->measured >> first & 1) {
        if (!at_start_up) {
            systems->contested = 1;
            tsarm_raise(&systems->gap_m, nearest_m);
            return;
        }
        selection->asks = RESTART;
        selection->overturned_m = raw_m[a] - first_m;
        EACH (i, ALL) {
            tsarm_system_state_t *s = &systems->system[i];
            s->offset_m = s->weight = 0.0, s->samples = 0;
            selection->bias_m[i] = solution[i].fused.z[BIAS] = raw_m[i];
        }
        systems->system[first].unlearnt_m = -selection->overturned_m;
        systems->seen_unlearnt |= 1 << first;
    }
    systems->system[first].weight = 0.0, systems->system[first].samples = 0;
    make_first(systems, a, selection);
}

/* How far the time may be off because the system that it is taken from was wrong from the start. Of
 * three systems, the middle one lies between two honest ones. Of two, either may be right, but a
 * small offset is put down to the receiver. */
static double offset_error_m(const tsarm_systems_t *systems, int known)
{
    const int seen = known | systems->seen_unlearnt;
    double offset_m[TSARM_SYSTEMS] = {0.0}, largest_m = 0.0;
    EACH (i, seen) {
        offset_m[i] = known >> i & 1 ? systems->system[i].offset_m : systems->system[i].unlearnt_m;
        largest_m = tsarm_max(largest_m, fabs(offset_m[i]));
    }
    if (seen == ALL) return fabs(tsarm_median_of_three(offset_m[0], offset_m[1], offset_m[2]));
    return largest_m > LARGEST_OFFSET_M ? largest_m : 0.0;
}

int32_t tsarm_systems_left_out(const tsarm_systems_t *systems)
{
    int32_t mask = systems->distrusted;
    EACH (i, systems->seen_unlearnt)
        mask |= (fabs(systems->system[i].unlearnt_m) > LARGEST_OFFSET_M) << i;
    return mask;
}

/* The systems that have left the clock's prediction from the last epoch at which they agreed. */
static int off_prediction(const tsarm_systems_t *systems, const solution_t solution[], int trusted,
                          int64_t time_ns, const tsarm_config_t *model, double own_jumps_m)
{
    const tsarm_clock_t prediction = tsarm_clock_coasted(&systems->agreed.clock, model, time_ns);
    const double t = tsarm_seconds(systems->agreed.clock.time_ns, time_ns);
    const double bound_m = tsarm_clock_bound(&prediction, model, BIAS) + PREDICTION_SLACK_MPS * t;
    double noise[2];
    int left = 0, stayed = 0;
    tsarm_clock_noise(model, t, noise);
    EACH (i, trusted) {
        const solution_t *s = &solution[i];
        const double off_m = s->fused.z[BIAS] - own_jumps_m - prediction.x[BIAS] -
                             systems->system[i].off_prediction_m;
        const double off_mps = s->fused.z[DRIFT] - systems->agreed.x[SHOWN + DRIFT];
        const double ratio = tsarm_max(
            fabs(off_m) / (bound_m + AGREED_SIGMAS * tsarm_sqrt(s->variance[BIAS])),
            fabs(off_mps) / (PREDICTION_SLACK_MPS + model->max_drift_rate_mps2 * t +
                             PREDICTION_SIGMAS * tsarm_sqrt(noise[DRIFT] + s->variance[DRIFT])));
        /* Without Doppler the prediction may have taken in a whole drag, so only a step can be
         * traced to one system. */
        if (s->variance[DRIFT] == HUGE_VAL && systems->since > 1) return 0;
        left |= (ratio > 1.0) << i;
        stayed |= ratio < AS_PREDICTED_SHARE;
    }
    return stayed ? left : 0;
}

/* Which of three systems is in the middle in component k. */
static TSARM_COMPACT const solution_t *middle(const solution_t solution[], int k)
{
    const double z[] = {solution[0].fused.z[k], solution[1].fused.z[k], solution[2].fused.z[k]};
    const double median = tsarm_median_of_three(z[0], z[1], z[2]);
    return &solution[median == z[0] ? 0 : median == z[1] ? 1 : 2];
}

/* The one of some systems against which offsets are learnt: the nearest to the median of three, or
 * else the first. Offsets learnt against a fixed system would follow its faults. */
static int central(const tsarm_selection_t *selection, int among)
{
    const double *bias_m = selection->bias_m;
    const double median_m = tsarm_median_of_three(bias_m[0], bias_m[1], bias_m[2]);
    int best = first_of(among);
    EACH (i, selection->strong == ALL ? among : 0)
        if (tsarm_distance(bias_m[i], median_m) < tsarm_distance(bias_m[best], median_m)) best = i;
    return best;
}

/* Compares each system with the source of the measurement. Notes the largest test ratio. */
static TSARM_COMPACT void compare(tsarm_systems_t *systems, const solution_t solution[],
                                  const solution_t *source, int pool, int64_t time_ns,
                                  tsarm_selection_t *selection)
{
    const int witnesses = selection->strong & selection->known;
    double most = 0.0, apart[2] = {0.0, 0.0};
    int separated = 0, at_fault;
    EACH (i, witnesses) {
        tsarm_system_state_t *s = &systems->system[i];
        const double squared = squared_sigmas(&solution[i], source, BIAS);
        most = tsarm_max(most, squared);
        separated |= (squared > SEPARATED_SIGMAS * SEPARATED_SIGMAS) << i;
        s->agreeing = squared > AGREED_SIGMAS * AGREED_SIGMAS
                          ? 0
                          : s->agreeing + (s->agreeing < QUIET_EPOCHS);
        if (s->agreeing == QUIET_EPOCHS) systems->distrusted &= ~(1 << i);
    }
    selection->ratio = tsarm_sqrt(most) / SEPARATED_SIGMAS;
    /* Two systems outvote a third, but not if they have separated too. */
    at_fault = pool == ALL && !are_several(separated) ? separated : separated & systems->suspect;
    if (at_fault & ~systems->distrusted) systems->dispute = 0;
    systems->distrusted |= at_fault;
    separated &= ~systems->distrusted;
    systems->dispute =
        separated ? QUIET_EPOCHS : systems->dispute - (systems->dispute && selection->agreed);

    at_fault = separated ? separated : witnesses & systems->distrusted;
    for (int k = 0; k < 2 && at_fault; ++k) {
        const solution_t *s = &solution[first_of(at_fault)];
        if (s->variance[k] + source->variance[k] < HUGE_VAL)
            selection->pull[k] = s->fused.z[k] - source->fused.z[k];
    }
    /* A system that is no longer tracked keeps its last distance, so only a comparison changes
     * these. */
    if (systems->dispute && !are_several(witnesses & ~systems->distrusted)) return;
    EACH (i, pool == ALL && !separated ? 0 : witnesses & ~systems->distrusted)
        apart[BIAS] = tsarm_max(apart[BIAS],
                                tsarm_distance(solution[i].fused.z[BIAS], source->fused.z[BIAS]));
    if (separated) {
        apart[BIAS] += AGREED_SIGMAS * tsarm_sqrt(solution[first_of(separated)].variance[BIAS]);
        apart[DRIFT] = fabs(selection->pull[DRIFT]);
    }
    memcpy(systems->apart, apart, sizeof apart);
    systems->compared_ns = time_ns;
}

/* How far from the measurement a system is, or may by now be, that may be the right one. */
static double apart_m(const tsarm_systems_t *systems, int64_t time_ns, const tsarm_config_t *model)
{
    tsarm_clock_t other;
    if (time_ns == systems->compared_ns) return systems->apart[BIAS];
    if (!systems->dispute) return 0.0;
    memset(&other, 0, sizeof other);
    other.time_ns = systems->compared_ns;
    other.x[BIAS] = systems->apart[BIAS];
    other.x[DRIFT] = systems->apart[DRIFT] + PREDICTION_SLACK_MPS;
    other = tsarm_clock_coasted(&other, model, time_ns);
    return other.x[BIAS] + tsarm_clock_bound(&other, model, BIAS);
}

/* Finds the suspects among the `trusted`, and returns the systems that may give the measurement. */
static int choose_pool(tsarm_systems_t *systems, const solution_t solution[], int trusted,
                       int64_t time_ns, const tsarm_config_t *model, double own_jumps_m,
                       tsarm_selection_t *selection)
{
    int differing = 0, first = 1 << TSARM_SYSTEM_GPS;
    EACH (i, trusted)
        EACH (j, trusted & ((1 << i) - 1))
            for (int k = 0; k < 2; ++k) differing |= differ(&solution[i], &solution[j], k) << k;
    selection->agreed = !differing && are_several(trusted);
    if (selection->agreed) {
        systems->suspect = 0;
    } else if (differing && systems->since && !(systems->suspect && differing >> DRIFT)) {
        /* A suspect stays one for as long as its drift differs, though the prediction's bound
         * grows. */
        const int before = systems->suspect;
        systems->suspect = off_prediction(systems, solution, trusted, time_ns, model, own_jumps_m);
        if (systems->since > 1 && trusted != ALL &&
            (systems->suspect & ~before) >> first_of(trusted) & 1)
            selection->asks = RETURN;
    }
    systems->since += systems->since == 1;
    if (trusted) return trusted & ~systems->suspect ? trusted & ~systems->suspect : trusted;

    /* With no witness left, GPS or the first system may stand alone on few satellites. */
    EACH (i, ALL) first |= (systems->system[i].weight == FIRST_SYSTEM_WEIGHT) << i;
    return selection->measured & selection->known & first & ~systems->distrusted;
}

TSARM_COMPACT void tsarm_systems_select(tsarm_systems_t *systems, const tsarm_epoch_t *epoch,
                                        int64_t time_ns, const tsarm_config_t *model,
                                        double own_jumps_m, int restart_on_join,
                                        tsarm_fused_t *fused, tsarm_selection_t *selection)
{
    solution_t solution[TSARM_SYSTEMS];
    int trusted, pool;

    memset(selection, 0, sizeof *selection);
    solve_each(systems, epoch, solution, time_ns, selection);
    if (restart_on_join && selection->known & systems->seen_unlearnt) selection->asks = RESTART;
    outvote_the_first(systems, solution, time_ns, selection);
    systems->seen_unlearnt &= ~selection->known;
    trusted = selection->strong & selection->known & ~systems->distrusted;
    pool = choose_pool(systems, solution, trusted, time_ns, model, own_jumps_m, selection);
    if (pool) {
        const solution_t *source = pool == ALL ? middle(solution, BIAS) : &solution[first_of(pool)];
        const double drift_variance =
            solution[0].variance[DRIFT] + solution[1].variance[DRIFT] + solution[2].variance[DRIFT];
        *fused = source->fused;
        if (pool == ALL && drift_variance < HUGE_VAL)
            fused->z[DRIFT] = middle(solution, DRIFT)->fused.z[DRIFT];
        if (trusted) compare(systems, solution, source, pool, time_ns, selection);
        EACH (i, pool & ~systems->distrusted) selection->satellites += solution[i].satellites;
        selection->source_m = source->fused.z[BIAS];
        EACH (i, selection->strong & ~selection->known) {
            tsarm_system_state_t *s = &systems->system[i];
            const solution_t *base = trusted ? &solution[central(selection, trusted)] : source;
            s->unlearnt_m = selection->bias_m[i] + s->offset_m - base->fused.z[BIAS];
            systems->seen_unlearnt |= 1 << i;
            /* An offset that moves is no delay in the receiver, so its learning starts again. */
            if (differ(&solution[i], base, BIAS) ||
                squared_sigmas(&solution[i], base, DRIFT) > SEPARATED_SIGMAS * SEPARATED_SIGMAS)
                s->weight = 0.0, s->samples = 0;
        }
        if (selection->strong & tsarm_systems_left_out(systems) || selection->ratio > 1.0)
            systems->contradicted_ns = time_ns;
    }
    tsarm_raise(&systems->gap_m, fabs(selection->pull[BIAS]));
}

/* Holds the output while a system sides with it. Asks to follow systems that agree, if they take
 * back no more than one of them could have pulled unseen. */
void tsarm_systems_test(tsarm_systems_t *systems, const tsarm_view_t *view,
                        tsarm_finding_t *finding)
{
    const tsarm_selection_t *selection = view->selection;
    const double wait_s =
        view->config->longest_attack_s - tsarm_seconds(systems->contradicted_ns, view->time_ns);
    double attack[2], apart;
    int fits, vouches;

    tsarm_refit_attack(view->taken.refit, view->time_ns, attack);
    if (wait_s < 0.0 && (systems->dispute || tsarm_systems_left_out(systems)))
        systems->distrusted = systems->dispute = systems->contested = systems->seen_unlearnt = 0;
    if (!tsarm_nonzero(attack[BIAS]))
        systems->unseen_m =
            tsarm_class_reach_m(view->model, tsarm_seconds(systems->checked_ns, view->time_ns));
    if (selection->agreed) systems->checked_ns = view->time_ns;
    fits =
        fabs(attack[BIAS]) <= tsarm_min((1.0 + RETURNED_SHARE) * systems->gap_m, systems->unseen_m);
    vouches = selection->agreed && view->disagreement->stepped && fits;
    systems->gave_way = systems->distrusted && (systems->gave_way || vouches);
    apart =
        apart_m(systems, view->time_ns, view->model) + offset_error_m(systems, selection->known);
    /* What looks like an attack may be the return of a system that the tracker has followed. */
    if (systems->gave_way)
        apart += systems->gap_m;
    else if (fits || !systems->distrusted)
        apart += tsarm_min(systems->gap_m, fabs(attack[BIAS]));

    tsarm_find(finding, selection->ratio, apart, TSARM_EVIDENCE_FAILED, TSARM_CAUSE_NONE);
    if (systems->dispute || systems->contested)
        finding->evidence.cause = TSARM_CAUSE_SYSTEMS;
    else if (systems->distrusted)
        finding->evidence.cause = TSARM_CAUSE_GPS + first_of(systems->distrusted);
    else if (systems->suspect)
        finding->evidence.status = TSARM_EVIDENCE_SUSPECT;
    else
        finding->evidence.status = are_several(selection->strong & selection->known)
                                       ? TSARM_EVIDENCE_OK
                                       : TSARM_EVIDENCE_UNAVAILABLE;
    finding->wait_s = systems->contradicted_ns == view->time_ns ? HUGE_VAL : wait_s;
    finding->holds = fabs(selection->pull[BIAS] + attack[BIAS]) < 0.5 * fabs(selection->pull[BIAS]);
    finding->asks = selection->asks ? selection->asks : vouches ? FOLLOW : NO_ACTION;
}

TSARM_COMPACT void tsarm_systems_mark(tsarm_systems_t *systems, const tsarm_selection_t *selection,
                                      const tsarm_refit_t *refit, const tsarm_slot_t *slot,
                                      double served_m)
{
    systems->agreed = *refit;
    systems->agreed_slot = *slot;
    systems->since = 1;
    EACH (i, ALL) {
        const double shown_m =
            selection->measured >> i & 1 ? selection->bias_m[i] : selection->source_m;
        systems->system[i].off_prediction_m = shown_m - served_m;
    }
}

void tsarm_systems_learn(tsarm_systems_t *systems, tsarm_selection_t *selection, int new_only)
{
    const int witnesses = selection->strong & selection->known;
    const int base = central(selection, witnesses);
    const tsarm_system_state_t *gps = &systems->system[TSARM_SYSTEM_GPS];
    if (!new_only) systems->gap_m = 0.0;
    if (!witnesses) return;
    EACH (i, selection->strong & ~(new_only ? selection->known : 1 << base)) {
        tsarm_system_state_t *s = &systems->system[i];
        const double weight = tsarm_inverse(selection->variance[i] + selection->variance[base]);
        const double innovation_m = selection->bias_m[i] - selection->bias_m[base];
        if (s->weight >= OFFSET_WEIGHT * weight ||
            fabs(s->offset_m + innovation_m) > LARGEST_OFFSET_M)
            continue;
        s->weight += weight;
        s->offset_m += tsarm_divide(innovation_m * weight, s->weight);
        s->samples += 1;
    }
    /* The bias is against GPS time, also when GPS was not the first. */
    selection->moved_m = gps->samples >= OFFSET_SAMPLES ? gps->offset_m : 0.0;
    EACH (i, ALL) systems->system[i].offset_m -= selection->moved_m;
}
