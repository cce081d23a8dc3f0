/* The one place that turns the witnesses' findings into a state and an action.
 * tsarm.model.robust.decision is the same in Python. */
#include "tsarm_robust.h"

const tsarm_slot_t *tsarm_newest_slot(const tsarm_view_t *view)
{
    return &view->slots[view->count - 1];
}

TSARM_COMPACT void tsarm_find(tsarm_finding_t *finding, double test_ratio, double apart_m,
                              int32_t status, int32_t cause)
{
    const tsarm_evidence_t evidence = {test_ratio, apart_m, status, cause};
    finding->evidence = evidence;
}

/* The cause of the first witness that has this status and gives one. */
static int32_t first_cause(const tsarm_finding_t findings[], int32_t status)
{
    for (int w = 0; w < WITNESSES; ++w)
        if (findings[w].evidence.status == status && findings[w].evidence.cause)
            return findings[w].evidence.cause;
    return TSARM_CAUSE_NONE;
}

static tsarm_decision_t decided(int32_t state, int32_t cause, int action, int learn)
{
    const tsarm_decision_t decision = {state, cause, action, learn};
    return decision;
}

tsarm_decision_t tsarm_decide(const tsarm_finding_t findings[], const tsarm_situation_t *now)
{
    const tsarm_finding_t *time = &findings[TSARM_WITNESS_TIME];
    const tsarm_finding_t *reference = &findings[WITNESS_REFERENCE];
    const int jumped = time->evidence.cause == TSARM_CAUSE_TIME_JUMP;
    int32_t failure = first_cause(findings, TSARM_EVIDENCE_FAILED);
    int action = NO_ACTION, held = 0, learn = !now->objection;

    for (int w = 0; w < WITNESSES; ++w) {
        if (findings[w].asks > action) action = findings[w].asks;
        held |= findings[w].holds && tsarm_positive(findings[w].wait_s);
        /* Suspect signals make the other witnesses stricter. Stopping their learning would leave
         * their limits wide. */
        learn &= w == TSARM_WITNESS_SIGNALS || findings[w].evidence.status <= TSARM_EVIDENCE_OK;
    }
    if (now->no_update)
        return decided(TSARM_STATE_HOLDOVER, jumped ? TSARM_CAUSE_TIME_JUMP : now->no_update,
                       NO_ACTION, 0);
    if (jumped ? now->warming : action == RESTART)
        return decided(TSARM_STATE_WARMUP, TSARM_CAUSE_WARMUP, RESTART, 1);
    if (jumped) { /* the tags are refused until they are vouched for, or the wait is over */
        const int certain = time->evidence.status == TSARM_EVIDENCE_FAILED;
        const int vouched = time->asks == RESTART || reference->asks == RESTART;
        return decided(certain ? TSARM_STATE_ATTACK : TSARM_STATE_HOLDOVER, TSARM_CAUSE_TIME_JUMP,
                       vouched ? RESTART
                       : held  ? NO_ACTION
                               : FOLLOW,
                       0);
    }

    /* Present evidence beats any wait: a witness that asks to follow overrules one that holds. */
    if (action <= FOLLOW) action = now->can_follow && (action || !held) ? FOLLOW : NO_ACTION;
    /* A warm-up can settle a dispute between systems, but not one with a witness from outside. */
    if (now->warming && !now->objection && reference->evidence.status != TSARM_EVIDENCE_FAILED)
        return decided(TSARM_STATE_WARMUP, TSARM_CAUSE_WARMUP, action, learn);
    if (!failure) failure = now->objection;
    /* A pulse can move by a fault of the host, so that alone is no sign of an attack. */
    if (failure)
        return decided(failure == TSARM_CAUSE_PULSE ? TSARM_STATE_HOLDOVER : TSARM_STATE_ATTACK,
                       failure, action, learn);
    return decided(findings[TSARM_WITNESS_OSCILLATOR].evidence.status == TSARM_EVIDENCE_SUSPECT
                       ? TSARM_STATE_HOLDOVER
                       : TSARM_STATE_NOMINAL,
                   first_cause(findings, TSARM_EVIDENCE_SUSPECT), action, learn);
}
