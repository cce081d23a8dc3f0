/* The witness of a time from outside the receiver. The true time lies within the stated error of
 * it. tsarm.model.robust.witnesses.reference is the same in Python. */
#include <string.h>

#include "tsarm_robust.h"

/* apart_m is the distance from the output to the far end of the interval. */
static void compare(tsarm_reference_t *last, const tsarm_view_t *view)
{
    const tsarm_epoch_t *epoch = view->epoch;
    const tsarm_refit_t *refit = view->taken.refit;
    const double true_m = tsarm_in_metres(epoch->time_ns - epoch->reference_ns);
    const double error_m = epoch->reference_error_s * TSARM_LIGHT_MPS;
    const double output_m =
        fabs(tsarm_clock_bias_at(&refit->clock, view->time_ns) + view->offset_m - true_m);
    const double shown_m = tsarm_distance(view->shown_m, true_m);
    const double limit_m = error_m + 2.0 * tsarm_refit_range_error_m(refit);
    const int failed = shown_m > limit_m, output_is_outside = output_m > limit_m;

    last->time_ns = view->time_ns;
    last->evidence.apart_m = output_m + error_m;
    if (!last->evidence.status) last->evidence.status = TSARM_EVIDENCE_OK;
    if (!view->has_shown) return;
    last->evidence.test_ratio = shown_m / limit_m;
    last->evidence.status = failed ? TSARM_EVIDENCE_FAILED : TSARM_EVIDENCE_OK;
    last->evidence.cause = failed ? TSARM_CAUSE_REFERENCE : TSARM_CAUSE_NONE;
    last->holds = failed && output_m < shown_m;
    last->sees_spoofer = failed && !output_is_outside;
    last->asks = !failed && output_is_outside;
}

/* Between two references it keeps its verdict, for up to longest_attack_s. */
void tsarm_reference_test(tsarm_reference_t *last, const tsarm_view_t *view,
                          tsarm_finding_t *finding)
{
    const int jumped = view->findings[TSARM_WITNESS_TIME].evidence.cause == TSARM_CAUSE_TIME_JUMP;
    double age_s;
    if (view->count > 0 && view->epoch->reference_ns &&
        tsarm_positive(view->epoch->reference_error_s))
        compare(last, view);
    if (!last->evidence.status) return;
    age_s = fabs(tsarm_seconds(last->time_ns, view->time_ns));
    if (age_s > view->config->longest_attack_s) {
        memset(last, 0, sizeof *last);
        return;
    }
    if (!jumped && !view->taken.refit->attacked[BIAS]) last->asks = 0;
    finding->evidence = last->evidence;
    /* The output and the true clock may each be at one end of the class's range. */
    finding->evidence.apart_m += 2.0 * view->config->range_mps * age_s;
    finding->wait_s = tsarm_positive(age_s) ? view->config->longest_attack_s - age_s : HUGE_VAL;
    finding->holds = last->holds != 0;
    finding->sees_spoofer = last->sees_spoofer != 0;
    finding->asks = !last->asks ? NO_ACTION : jumped ? RESTART : FOLLOW;
}
