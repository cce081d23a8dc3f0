/* The one place that turns the witnesses' evidence into a state.
 * tsarm.model.robust.decision is the same in Python. */
#include "tsarm_robust.h"

/* The cause of the first witness that has this status and gives one. */
static int32_t first_cause(const tsarm_evidence_t evidence[], int32_t status)
{
    for (int w = 0; w < TSARM_WITNESSES; ++w)
        if (evidence[w].status == status && evidence[w].cause) return evidence[w].cause;
    return TSARM_CAUSE_NONE;
}

static int objects(const tsarm_evidence_t *evidence)
{
    return evidence->status == TSARM_EVIDENCE_SUSPECT || evidence->status == TSARM_EVIDENCE_FAILED;
}

tsarm_decision_t tsarm_decide(const tsarm_evidence_t evidence[], const tsarm_situation_t *now)
{
    const tsarm_evidence_t *time = &evidence[TSARM_WITNESS_TIME],
                           *oscillator = &evidence[TSARM_WITNESS_OSCILLATOR];
    const int32_t failure = first_cause(evidence, TSARM_EVIDENCE_FAILED);
    const int32_t suspicion = first_cause(evidence, TSARM_EVIDENCE_SUSPECT);
    tsarm_decision_t decision = {TSARM_STATE_HOLDOVER, TSARM_CAUSE_NONE, 0, 0};

    if (time->cause == TSARM_CAUSE_TIME_JUMP) {
        if (time->status == TSARM_EVIDENCE_FAILED && now->measured)
            decision.state = TSARM_STATE_ATTACK;
        decision.cause = TSARM_CAUSE_TIME_JUMP;
        return decision;
    }
    if (now->no_update) {
        decision.cause = now->no_update;
        return decision;
    }

    /* Suspect signals make the other witnesses stricter. Stopping their learning would leave their
     * limits wide.
     */
    decision.learn = 1;
    for (int w = 0; w < TSARM_WITNESSES; ++w)
        decision.learn &= w == TSARM_WITNESS_SIGNALS || !objects(&evidence[w]);
    decision.follow = now->holds_attack && !objects(oscillator) &&
                      evidence[TSARM_WITNESS_RANGES].status != TSARM_EVIDENCE_FAILED &&
                      evidence[TSARM_WITNESS_ENVELOPE].status != TSARM_EVIDENCE_FAILED;
    if (now->warming) {
        decision.state = TSARM_STATE_WARMUP;
        decision.cause = TSARM_CAUSE_WARMUP;
    } else if (failure) {
        decision.state = TSARM_STATE_ATTACK;
        decision.cause = failure;
    } else {
        decision.state = objects(oscillator) ? TSARM_STATE_HOLDOVER : TSARM_STATE_NOMINAL;
        decision.cause = suspicion;
    }
    return decision;
}
