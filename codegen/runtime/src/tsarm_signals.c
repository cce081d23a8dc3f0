/* The witness of the signals: the caller's verdict on whether they show a take-over. The signs can
 * end before the spoofer starts to move the time, so they are remembered.
 * tsarm.model.robust.witnesses.signals is the same in Python. */
#include "tsarm_robust.h"

tsarm_evidence_t tsarm_signals_test(tsarm_signals_t *witness, double test_ratio,
                                    const tsarm_clock_t *output, int64_t time_ns)
{
    tsarm_evidence_t evidence = {0.0, 0.0, TSARM_EVIDENCE_UNAVAILABLE, TSARM_CAUSE_NONE};
    /* Some receivers never lower their flag. A sign that was there in warm-up is no take-over. */
    if (!output || (tsarm_positive(test_ratio) && test_ratio < 1.0))
        witness->usual_ratio = test_ratio;
    if (test_ratio >= 1.0 && test_ratio > witness->usual_ratio) {
        if (!witness->remembers) witness->before = *output;
        witness->remembers = 1;
        witness->seen_ns = time_ns;
    }
    if (!output || tsarm_seconds(witness->seen_ns, time_ns) > SIGNALS_MEMORY_S)
        witness->remembers = 0;
    evidence.test_ratio = test_ratio;
    if (witness->remembers)
        evidence.apart_m = fabs(tsarm_clock_bias_at(output, time_ns) -
                                tsarm_clock_bias_at(&witness->before, time_ns));
    if (witness->remembers || test_ratio >= 1.0) {
        evidence.status = TSARM_EVIDENCE_SUSPECT;
        evidence.cause = TSARM_CAUSE_SIGNALS;
    } else if (tsarm_positive(test_ratio)) {
        evidence.status = TSARM_EVIDENCE_OK;
    }
    return evidence;
}
