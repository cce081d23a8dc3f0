/* The witness of the oscillator over one window. It tests the size of the pull that the window QP
 * has found. tsarm.model.robust.witnesses.oscillator is the same in Python. */
#include <string.h>

#include "tsarm_robust.h"

static int has_doppler(const tsarm_slot_t *slot)
{
    return tsarm_positive(slot->fused.precision[DRIFT]);
}

/* The median drift of the three slots that end at `last`, which a lone spike does not move. */
static double steady_drift_mps(const tsarm_slot_t *last)
{
    return tsarm_median_of_three(last[-2].fused.z[DRIFT], last[-1].fused.z[DRIFT],
                                 last[0].fused.z[DRIFT]);
}

static int three_have_doppler(const tsarm_slot_t *last)
{
    return has_doppler(last - 2) && has_doppler(last - 1) && has_doppler(last);
}

/* Updates the rate at which the attack grows. Without Doppler that is the slope of the ranges. */
static void measure_pull(tsarm_oscillator_t *witness, const tsarm_view_t *view,
                         const double attack[2], double usual_mps)
{
    const tsarm_slot_t *slot = &view->slots[view->count - 1];
    const tsarm_clock_t coasted =
        tsarm_clock_coasted(&view->refit->onset, view->model, slot->time_ns);
    const double wander_mps =
        tsarm_min(BOUND_SIGMAS * usual_mps, tsarm_clock_bound(&coasted, view->model, DRIFT));
    const double fallen_m = fabs(witness->last_m) - fabs(attack[BIAS]);
    const double dt_s = tsarm_seconds(witness->last_ns, slot->time_ns);
    const double before_mps = witness->last_mps;
    const double surprise_m =
        view->gate.stepped ? 0.0 : attack[BIAS] - witness->last_m - dt_s * before_mps;
    witness->last_mps =
        has_doppler(slot) ? attack[DRIFT] : before_mps + surprise_m / (dt_s + RANGE_RATE_MEMORY_S);
    witness->last_m = attack[BIAS];
    witness->last_ns = slot->time_ns;
    witness->pull_mps = tsarm_median_of_three(before_mps, witness->last_mps, witness->pull_mps);
    witness->peak_mps = tsarm_max(witness->peak_mps, fabs(witness->pull_mps));
    /* What the clock's own wander takes off the estimate is no sign that the spoofer has left. */
    if (!slot->used && tsarm_within(fallen_m, 0.0, wander_mps * dt_s)) witness->peak_m -= fallen_m;
    witness->peak_m = tsarm_max(witness->peak_m, fabs(attack[BIAS]));
}

/* Compares the drift's newest changes with the learnt stability, and with the largest jump that a
 * crystal can make. */
static void weigh_changes(tsarm_oscillator_t *witness, const tsarm_view_t *view, double noise_mps)
{
    const tsarm_slot_t *slot = &view->slots[view->count - 1];
    if (view->count > 1 && has_doppler(slot) && has_doppler(slot - 1)) {
        const double fastest_mps = FASTEST_MPS2 * tsarm_seconds(slot[-1].time_ns, slot->time_ns);
        if (fabs(slot->fused.z[DRIFT] - slot[-1].fused.z[DRIFT]) >
            tsarm_max(fastest_mps, UNUSUAL_RATIO * noise_mps))
            witness->unusual = witness->alarm = 1;
    }
    for (int k = 0; k < TSARM_SPANS && (1 << k) + 3 <= view->count; ++k) {
        const tsarm_slot_t *before = slot - (1 << k);
        double change_mps, span_s;
        if (!three_have_doppler(slot) || !three_have_doppler(before)) continue;
        change_mps = fabs(steady_drift_mps(slot) - steady_drift_mps(before));
        span_s = tsarm_seconds(before[-1].time_ns, slot[-1].time_ns);
        witness->unusual |=
            change_mps > UNUSUAL_RATIO * tsarm_stability_usual_mps(view->stability, k, span_s);
        witness->impossible |= span_s <= SUDDEN_S && change_mps > view->model->max_jump_mps;
    }
}

/* Whether the satellites show an earlier drift again. The refit takes the gentle part of a thermal
 * transient for the clock's own wander, so the output's drift may have left that one. It counts
 * only if the clock cannot have wandered so far. */
static int is_back_at(const tsarm_oscillator_t *witness, const tsarm_refit_t *refit,
                      double earlier_mps, double usual_mps)
{
    const double wandered_mps = refit->clock.x[DRIFT] - earlier_mps;
    return fabs(witness->pull_mps + wandered_mps) < RETURNED_SHARE * witness->peak_mps &&
           fabs(wandered_mps) > BOUND_SIGMAS * usual_mps;
}

static void open_pull(tsarm_oscillator_t *witness, const tsarm_clock_t *onset)
{
    if (!witness->ended_ns || tsarm_seconds(witness->ended_ns, onset->time_ns) > SERIES_S)
        witness->settled_mps = onset->x[DRIFT];
    witness->last_ns = witness->away_ns = onset->time_ns;
    witness->open = 1;
}

void tsarm_oscillator_forget(tsarm_oscillator_t *witness)
{
    const tsarm_oscillator_t before = *witness;
    memset(witness, 0, sizeof *witness);
    witness->ended_ns = before.open ? before.last_ns : before.ended_ns;
    witness->settled_mps = before.settled_mps;
}

/* Takes the newest slot. Returns the drift's usual RMS change over the time since the onset. */
static double weigh(tsarm_oscillator_t *witness, const tsarm_view_t *view, const double attack[2])
{
    const tsarm_slot_t *slot = &view->slots[view->count - 1];
    const double interval_s = tsarm_max(view->stability->interval_s, 1.0);
    const double age_s = tsarm_seconds(view->refit->onset.time_ns, slot->time_ns);
    double noise_mps = tsarm_stability_usual_mps(view->stability, 1, 2.0 * interval_s), usual_mps;

    if (!has_doppler(slot))
        noise_mps += tsarm_inverse(tsarm_sqrt(slot->fused.precision[BIAS]) *
                                   (interval_s + RANGE_RATE_MEMORY_S));
    usual_mps =
        tsarm_max(noise_mps, tsarm_stability_usual_mps(view->stability, TSARM_SPANS - 1, age_s));
    if (!witness->open) open_pull(witness, &view->refit->onset);
    measure_pull(witness, view, attack, usual_mps);
    if (!is_back_at(witness, view->refit, witness->settled_mps, usual_mps))
        witness->away_ns = slot->time_ns;
    weigh_changes(witness, view, noise_mps);
    witness->unusual |= fabs(witness->pull_mps) > UNUSUAL_RATIO * usual_mps;
    witness->alarm |= witness->unusual && age_s >= DOUBT_S;
    witness->impossible |= fabs(witness->pull_mps) > CRYSTAL_LIMIT_MPS;
    return usual_mps;
}

/* Whether the frequency has come back: to the output's, the onset's, or that before the series. */
static int has_come_back(const tsarm_oscillator_t *witness, const tsarm_refit_t *refit,
                         double usual_mps)
{
    /* The pull also shrinks when the output follows it. That does not mean that the frequency has
     * returned. */
    const double from_onset_mps = witness->pull_mps + refit->clock.x[DRIFT] - refit->onset.x[DRIFT];
    return (fabs(witness->pull_mps) < RETURNED_SHARE * witness->peak_mps &&
            fabs(from_onset_mps) < witness->peak_mps) ||
           is_back_at(witness, refit, refit->onset.x[DRIFT], usual_mps) ||
           tsarm_seconds(witness->away_ns, refit->time_ns) >= STAYED_S;
}

/* Whether the pull is over, so that the output may follow the satellites again. */
static int has_ended(const tsarm_oscillator_t *witness, const tsarm_view_t *view, double attack_m,
                     double usual_mps)
{
    const tsarm_refit_t *refit = view->refit;
    const int learns = tsarm_learns(view->config);
    /* A bound that has merely grown to the attack does not show that the spoofer has left. */
    const int gone = fabs(attack_m) <= RETURNED_SHARE * witness->peak_m;
    const int stopped =
        fabs(witness->pull_mps) <= tsarm_max(RETURNED_SHARE * witness->peak_mps, usual_mps);
    if (refit->quiet[BIAS] < QUIET_EPOCHS || refit->quiet[DRIFT] < QUIET_EPOCHS) return 0;
    if (witness->impossible || (refit->coasts && !learns))
        return gone && (refit->coasts ? stopped : tsarm_refit_may_be_clean(refit, view->model));
    if (refit->coasts) return has_come_back(witness, refit, usual_mps);
    if ((gone || !witness->alarm) && tsarm_refit_may_be_clean(refit, view->model)) return 1;
    return learns && (!witness->unusual || has_come_back(witness, refit, usual_mps));
}

tsarm_evidence_t tsarm_oscillator_test(tsarm_oscillator_t *witness, const tsarm_view_t *view,
                                       int corroborated)
{
    const tsarm_refit_t *refit = view->refit;
    tsarm_evidence_t evidence = {0.0, 0.0, TSARM_EVIDENCE_OK, TSARM_CAUSE_NONE};
    double attack[2];
    int ended = 0, certain;

    evidence.test_ratio = view->gate.ratio;
    if (!refit->attacked[BIAS]) {
        tsarm_oscillator_forget(witness);
        return evidence;
    }
    tsarm_refit_attack(refit, refit->time_ns, attack);
    witness->impossible |= view->gate.stepped || corroborated;
    if (view->is_slot) ended = has_ended(witness, view, attack[BIAS], weigh(witness, view, attack));
    if (ended) return evidence;

    certain = witness->impossible || refit->coasts || !tsarm_learns(view->config);
    evidence.test_ratio = tsarm_max(evidence.test_ratio, 1.0);
    evidence.status = certain || witness->alarm ? TSARM_EVIDENCE_FAILED : TSARM_EVIDENCE_SUSPECT;
    evidence.cause = evidence.status == TSARM_EVIDENCE_SUSPECT ? TSARM_CAUSE_DOUBT
                     : refit->attacked[DRIFT]                  ? TSARM_CAUSE_DRAG
                                                               : TSARM_CAUSE_STEP;
    return evidence;
}

double tsarm_oscillator_apart_m(const tsarm_oscillator_t *witness, const tsarm_config_t *config,
                                const tsarm_refit_t *refit, int64_t time_ns)
{
    const tsarm_natural_t *n = &refit->natural;
    const double natural_m =
        fabs(n->bias_m + n->episode_m + n->drift_mps * tsarm_seconds(refit->time_ns, time_ns));
    double attack[2];
    if (witness->impossible || !tsarm_learns(config)) return natural_m;
    tsarm_refit_attack(refit, time_ns, attack);
    return tsarm_max(natural_m, fabs(attack[BIAS]));
}

tsarm_proof_t tsarm_oscillator_proof(const tsarm_oscillator_t *witness, const tsarm_view_t *view)
{
    if (!witness->impossible && tsarm_learns(view->config)) return UNPROVEN;
    return witness->peak_mps > view->model->max_jump_mps ? DRAGGED : PROVEN;
}
