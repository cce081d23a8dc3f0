/* The ledger of all that was taken from the satellites without proof.
 * tsarm.model.robust.ledger is the same in Python. */
#include "tsarm_robust.h"

static double total_m(const tsarm_ledger_t *ledger, int64_t time_ns)
{
    return ledger->bias_m + ledger->drift_mps * fabs(tsarm_seconds(ledger->time_ns, time_ns));
}

void tsarm_ledger_enter(tsarm_ledger_t *ledger, int64_t time_ns, const double amount[2],
                        int32_t cause)
{
    ledger->bias_m = total_m(ledger, time_ns) + amount[BIAS];
    ledger->drift_mps += amount[DRIFT];
    ledger->time_ns = time_ns;
    if (!ledger->unreported) ledger->unreported = cause;
}

void tsarm_ledger_note_move(tsarm_ledger_t *ledger, const tsarm_config_t *model,
                            const tsarm_clock_t *before, const tsarm_clock_t *after)
{
    const tsarm_clock_t coasted = tsarm_clock_coasted(before, model, after->time_ns);
    double amount[2];
    ledger->small_moves_m += after->x[BIAS] - coasted.x[BIAS];
    if (fabs(ledger->small_moves_m) <= tsarm_clock_bound(after, model, BIAS)) return;
    amount[BIAS] = fabs(ledger->small_moves_m) + tsarm_clock_bound(&coasted, model, BIAS);
    amount[DRIFT] =
        fabs(after->x[DRIFT] - coasted.x[DRIFT]) + tsarm_clock_bound(&coasted, model, DRIFT);
    ledger->small_moves_m = 0.0;
    tsarm_ledger_enter(ledger, after->time_ns, amount, TSARM_CAUSE_FOLLOWED);
}

void tsarm_ledger_note_step(tsarm_ledger_t *ledger, int64_t time_ns, double step_m, double bound_m)
{
    const double amount[2] = {fabs(ledger->small_moves_m += step_m), 0.0};
    if (amount[BIAS] <= bound_m) return;
    ledger->small_moves_m = 0.0;
    tsarm_ledger_enter(ledger, time_ns, amount, TSARM_CAUSE_FOLLOWED);
}

void tsarm_ledger_note_alarm(tsarm_ledger_t *ledger, const tsarm_clock_t *trusted, double apart_m)
{
    ledger->unreported = TSARM_CAUSE_NONE;
    if (ledger->alarmed && ledger->trusted.time_ns <= trusted->time_ns) return;
    ledger->alarmed = 1;
    ledger->trusted = *trusted;
    ledger->trusted.systematic_m += apart_m;
}

int32_t tsarm_ledger_report(tsarm_ledger_t *ledger)
{
    const int32_t cause = ledger->unreported;
    ledger->unreported = TSARM_CAUSE_NONE;
    return cause;
}

double tsarm_ledger_worst_case_m(const tsarm_ledger_t *ledger, const tsarm_config_t *model,
                                 const tsarm_clock_t *served, double bound_m)
{
    if (ledger->alarmed) {
        const tsarm_clock_t trusted = tsarm_clock_coasted(&ledger->trusted, model, served->time_ns);
        bound_m = tsarm_max(bound_m, fabs(served->x[BIAS] - trusted.x[BIAS]) +
                                         tsarm_clock_bound(&trusted, model, BIAS));
    }
    return bound_m + total_m(ledger, served->time_ns);
}
