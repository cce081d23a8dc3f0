/* The witness of the oscillator: it sizes the disagreement that the refit holds.
 * tsarm.model.robust.witnesses.oscillator is the same in Python, and has the table of sizes. */
#include "tsarm_robust.h"

static int has_doppler(const tsarm_slot_t *slot)
{
    return tsarm_positive(slot->fused.precision[DRIFT]);
}

static int three_have_doppler(const tsarm_slot_t *last)
{
    return has_doppler(last - 2) && has_doppler(last - 1) && has_doppler(last);
}

/* How far from the output's the drift of the three slots is that end at `last`. A lone spike does
 * not move their median. */
static TSARM_COMPACT double away_mps(const tsarm_refit_t *refit, const tsarm_slot_t *last)
{
    return fabs(tsarm_median_of_three(last[-2].fused.z[DRIFT], last[-1].fused.z[DRIFT],
                                      last[0].fused.z[DRIFT]) -
                (refit->clock.x[DRIFT] - refit->divergence.applied_mps));
}

static int fails(const tsarm_view_t *view, int witness)
{
    return view->findings[witness].evidence.status == TSARM_EVIDENCE_FAILED;
}

/* One sigma of the pull. */
static double noise_of(const tsarm_view_t *view)
{
    const tsarm_slot_t *slot = tsarm_newest_slot(view);
    const double interval_s = tsarm_max(view->stability->interval_s, 1.0);
    const double noise_mps = tsarm_stability_usual_mps(view->stability, 1, 2.0 * interval_s);
    if (has_doppler(slot)) return noise_mps;
    return noise_mps + tsarm_inverse(tsarm_sqrt(slot->fused.precision[BIAS]) *
                                     (interval_s + RANGE_RATE_MEMORY_S));
}

/* Takes the newest slot. Without Doppler the pull is the slope of the ranges. */
static void measure(tsarm_disagreement_t *now, const tsarm_view_t *view, const double attack[2])
{
    const tsarm_refit_t *refit = view->taken.refit;
    const int stepped = view->taken.gate.stepped, doppler = has_doppler(tsarm_newest_slot(view));
    const double before_mps = now->newest_mps, change_m = attack[BIAS] - now->bias_m;
    double dt_s, surprise_m;

    if (!now->size)
        now->size = USUAL, now->began_ns = view->time_ns, now->last_ns = refit->onset.time_ns;
    dt_s = tsarm_seconds(now->last_ns, view->time_ns);
    surprise_m = stepped ? 0.0 : change_m - dt_s * before_mps;
    now->newest_mps =
        doppler ? attack[DRIFT] : before_mps + surprise_m / (dt_s + RANGE_RATE_MEMORY_S);
    now->pull_mps = tsarm_median_of_three(before_mps, now->newest_mps, now->pull_mps);
    now->bias_m = attack[BIAS];
    now->last_ns = view->time_ns;
    now->stepped |= stepped;
    tsarm_raise(&now->peak_m, fabs(now->bias_m));
    tsarm_raise(&now->peak_mps, fabs(now->pull_mps));
    if (refit->attacked[DRIFT] && !stepped && !now->dragged) now->own_m += change_m;
    now->steady =
        (doppler && tsarm_distance(now->newest_mps, now->pull_mps) <= view->model->max_jump_mps) ||
        refit->quiet[DRIFT] == QUIET_EPOCHS;
}

/* Takes how far the frequency has moved away from the output's over span k of the window, or since
 * the onset if k is TSARM_SPANS. Returns whether that is past the class's limits. */
static TSARM_COMPACT int weigh_change(tsarm_disagreement_t *now, const tsarm_view_t *view, int k,
                                      double change_mps, double span_s, double noise_mps)
{
    const tsarm_stability_t *stability = view->stability;
    double usual_mps = 0.0;
    if (tsarm_learns(view->config)) {
        const double rms_mps = tsarm_max(tsarm_stability_usual_mps(stability, k, span_s),
                                         k == TSARM_SPANS ? noise_mps : 0.0);
        usual_mps = tsarm_min(UNUSUAL_RATIO * rms_mps, tsarm_class_transient_mps(view->config));
    }
    now->unusual |=
        change_mps > tsarm_max(usual_mps, stability->jump_mps + stability->rate_mps2 * span_s);
    if (span_s <= SUDDEN_S)
        tsarm_raise(&now->jump_mps, change_mps);
    else
        tsarm_raise(&now->rate_mps2, (change_mps - now->jump_mps) / span_s);
    return change_mps > tsarm_class_change_mps(view->config, span_s) + BOUND_SIGMAS * noise_mps;
}

/* Whether the Doppler has just changed too fast to wait for the next epoch. */
static int is_sudden(const tsarm_view_t *view, double noise_mps)
{
    const tsarm_slot_t *slot = tsarm_newest_slot(view);
    double limit_mps;
    if (view->count < 2 || !has_doppler(slot) || !has_doppler(slot - 1)) return 0;
    limit_mps = tsarm_max(FASTEST_MPS2 * tsarm_seconds(slot[-1].time_ns, slot->time_ns),
                          UNUSUAL_RATIO * noise_mps);
    return tsarm_distance(slot->fused.z[DRIFT], slot[-1].fused.z[DRIFT]) >
           tsarm_max(limit_mps, view->stability->jump_mps);
}

/* Gives the disagreement its size. */
static void weigh(tsarm_disagreement_t *now, const tsarm_view_t *view, double noise_mps)
{
    const tsarm_refit_t *refit = view->taken.refit;
    const tsarm_slot_t *slot = tsarm_newest_slot(view);
    const int learns = tsarm_learns(view->config), stepped = view->taken.gate.stepped;
    const double age_s = tsarm_seconds(refit->onset.time_ns, view->time_ns);
    const double reach_m = tsarm_class_reach_m(view->config, age_s) +
                           tsarm_clock_bound(&refit->onset, view->model, BIAS);
    const int stopped = fabs(now->pull_mps) < RETURNED_SHARE * now->peak_mps;
    double rest_m;
    int beyond = fabs(now->own_m) > reach_m ||
                 tsarm_stability_is_out_of_range(view->stability, refit, view->model);

    now->unusual |= !learns && !tsarm_positive(view->stability->jump_mps);
    for (int k = 0; k < TSARM_SPANS && (1 << k) + 3 <= view->count; ++k) {
        const tsarm_slot_t *old = slot - (1 << k);
        if (three_have_doppler(slot) && three_have_doppler(old))
            beyond |= weigh_change(now, view, k, away_mps(refit, slot) - away_mps(refit, old),
                                   tsarm_seconds(old[-1].time_ns, slot[-1].time_ns), noise_mps);
    }
    beyond |= weigh_change(now, view, TSARM_SPANS, fabs(now->pull_mps), age_s, noise_mps);

    if (now->size < DISPUTED && ((now->unusual && (age_s >= DOUBT_S || !learns)) || refit->coasts ||
                                 is_sudden(view, noise_mps) || fails(view, TSARM_WITNESS_ENVELOPE)))
        now->size = DISPUTED;
    if (beyond || now->stepped) now->size = REFUTED;
    for (int w = 0; w < WITNESSES; ++w)
        if (view->findings[w].sees_spoofer) now->size = REFUTED;
    /* Then none of it was the clock's. */
    if (beyond && (age_s < DOUBT_S || fabs(now->own_m) > reach_m)) now->own_m = 0.0;
    now->dragged |= beyond;
    rest_m = tsarm_min(RETURNED_SHARE * now->peak_m, reach_m) + tsarm_refit_range_error_m(refit);
    if (now->dragged || stepped)
        now->withdrawn = fabs(now->bias_m) <= rest_m + (now->stepped ? fabs(now->own_m) : 0.0) &&
                         (stepped || stopped || now->withdrawn);
    else if (now->stepped) /* the way back may be too small to show as a step */
        now->withdrawn |= fabs(now->bias_m) <= rest_m;
    if (!beyond &&
        (now->withdrawn || (stopped && refit->quiet[DRIFT] == QUIET_EPOCHS && !refit->coasts)))
        now->dragged = 0;
}

/* Whether it is over without waiting: what is left of it could be had with no alarm. */
static int has_ended(const tsarm_disagreement_t *now, const tsarm_view_t *view,
                     const tsarm_clock_t *served, const double attack[2], double noise_mps)
{
    const tsarm_refit_t *refit = view->taken.refit;
    const double size_m = fabs(attack[BIAS]);
    double pull_mps = fabs(attack[DRIFT]), error_mps, usual_mps, wander[2];
    int back, small, left, unflagged = 0;

    if (fails(view, TSARM_WITNESS_RANGES) || fails(view, TSARM_WITNESS_ENVELOPE) || now->dragged ||
        refit->quiet[BIAS] < QUIET_EPOCHS || refit->quiet[DRIFT] < QUIET_EPOCHS)
        return 0;
    /* The output takes in the gentle part of a thermal transient. So a return to the onset's drift
     * counts too, unless the clock may just have wandered there. */
    tsarm_clock_noise(view->model, tsarm_seconds(refit->onset.time_ns, view->time_ns), wander);
    if (tsarm_square(now->peak_mps) > DERIVED_SIGMAS * DERIVED_SIGMAS * wander[DRIFT])
        pull_mps = tsarm_min(pull_mps,
                             tsarm_distance(tsarm_refit_shown_mps(refit), refit->onset.x[DRIFT]));
    error_mps = tsarm_refit_shown_error_mps(refit);
    usual_mps = tsarm_max(UNUSUAL_RATIO * noise_mps, view->stability->jump_mps);
    back = pull_mps <= tsarm_min(usual_mps, RETURNED_SHARE * now->peak_mps) + error_mps;
    if (now->size == USUAL) return back || !now->unusual;
    /* Unless the Doppler showed the pull clearly, and against the present output, only a whole
     * window shows that it is over. */
    for (int32_t l = 0; l < view->count; ++l) unflagged += !view->slots[l].used;
    back &= unflagged == view->config->window ||
            (tsarm_positive(tsarm_newest_slot(view)->fused.precision[DRIFT]) && !refit->coasts &&
             RETURNED_SHARE * now->peak_mps > error_mps);
    if (now->size == DISPUTED) return back;
    /* A bound that has merely grown to the attack does not show that the spoofer has left. */
    small = size_m <= RETURNED_SHARE * now->peak_m + tsarm_refit_range_error_m(refit);
    left = now->withdrawn && pull_mps <= tsarm_clock_bound(served, view->model, DRIFT) + error_mps;
    return (left || (small && back)) && size_m <= tsarm_clock_bound(served, view->model, BIAS);
}

/* How far from the output the true time may be, if the satellites are right after all. `pull_mps`
 * is the size of the pull, less what errors explain. */
static double own_of(const tsarm_disagreement_t *now, const tsarm_view_t *view, double attack_m,
                     int32_t size, double pull_mps)
{
    const tsarm_refit_t *refit = view->taken.refit;
    const int grows = refit->attacked[DRIFT] && !now->dragged && !view->taken.gate.stepped;
    const double own_m = fabs(now->own_m + (grows ? attack_m - now->bias_m : 0.0));
    /* A spoofer who ends an unseen pull leaves a step, and the frequency returns toward its mean.
     */
    const double mean_mps = view->stability->mean_mps;
    const double away = tsarm_distance(tsarm_refit_shown_mps(refit), mean_mps) -
                        tsarm_distance(refit->onset.x[DRIFT], mean_mps);
    const int ends_a_pull =
        now->stepped && away <= view->model->max_jump_mps + tsarm_ledger_growth_mps(view->ledger) &&
        fabs(attack_m) - own_m <= pull_mps * view->stability->known_s;
    if (size < REFUTED || now->withdrawn || ends_a_pull ||
        tsarm_ledger_may_hide(view->ledger, attack_m))
        return tsarm_max(own_m, fabs(attack_m));
    return own_m;
}

/* Until it ends by waiting, if the pull stays as it is. */
static double wait_of(const tsarm_disagreement_t *now, const tsarm_view_t *view, double noise_mps)
{
    const double age_s = tsarm_seconds(now->began_ns, view->time_ns);
    const double range_mps = view->config->range_mps;
    const double beyond_m =
        fabs(now->bias_m) -
        range_mps * tsarm_seconds(view->taken.refit->onset.time_ns, view->time_ns);
    const double closing_mps = tsarm_min(range_mps + noise_mps - fabs(now->pull_mps), range_mps);
    if (now->size < REFUTED || (now->withdrawn && !now->dragged))
        return view->config->hold_s - age_s;
    if (!tsarm_positive(closing_mps)) return HUGE_VAL;
    return tsarm_max(view->config->longest_attack_s - age_s, beyond_m / closing_mps);
}

void tsarm_oscillator_test(tsarm_disagreement_t *now, const tsarm_view_t *view,
                           tsarm_finding_t *finding)
{
    const tsarm_taken_t *taken = &view->taken;
    double attack[2], noise_mps, ratio, pull_mps, apart_m;
    tsarm_clock_t served;
    int32_t size, stands;

    if (view->count == 0 || !taken->refit->attacked[BIAS]) {
        if (taken->measured && !taken->warming)
            tsarm_find(finding, taken->gate.ratio, 0.0, TSARM_EVIDENCE_OK, TSARM_CAUSE_NONE);
        return;
    }
    tsarm_refit_attack(taken->refit, view->time_ns, attack);
    noise_mps = noise_of(view);
    served = tsarm_clock_coasted(&taken->refit->clock, view->model, view->time_ns);
    if (taken->is_slot) {
        measure(now, view, attack);
        weigh(now, view, noise_mps);
        if (has_ended(now, view, &served, attack, noise_mps)) {
            tsarm_find(finding, taken->gate.ratio, 0.0, TSARM_EVIDENCE_OK, TSARM_CAUSE_NONE);
            return;
        }
    }
    ratio = tsarm_max(fabs(attack[BIAS]) / tsarm_refit_range_error_m(taken->refit),
                      fabs(now->pull_mps) / (UNUSUAL_RATIO * noise_mps));
    ratio = tsarm_max(ratio, taken->gate.ratio);
    size = taken->gate.stepped ? REFUTED : now->size;
    pull_mps = fabs(taken->gate.stepped ? now->newest_mps : now->pull_mps) -
               tsarm_clock_bound(&served, view->model, DRIFT) -
               tsarm_refit_shown_error_mps(taken->refit);
    apart_m = own_of(now, view, attack[BIAS], size, pull_mps);
    finding->holds = 1;
    if (size < DISPUTED &&
        (tsarm_learns(view->config) || tsarm_positive(view->stability->jump_mps)))
        tsarm_find(finding, ratio, apart_m, TSARM_EVIDENCE_SUSPECT, TSARM_CAUSE_DOUBT);
    else
        tsarm_find(finding, ratio, apart_m, TSARM_EVIDENCE_FAILED,
                   taken->refit->attacked[DRIFT] ? TSARM_CAUSE_DRAG : TSARM_CAUSE_STEP);
    /* A step undoes a move, also one that a gap hid. A pull that passes its size does not. */
    stands = !(taken->refit->attacked[DRIFT] || fails(view, TSARM_WITNESS_RANGES));
    if (now->undoes || taken->gate.stepped || stands)
        now->undoes = tsarm_ledger_undone_by(view->ledger, attack[BIAS], pull_mps) != 0;
    if (!(now->stepped && now->undoes)) finding->wait_s = wait_of(now, view, noise_mps);
}
