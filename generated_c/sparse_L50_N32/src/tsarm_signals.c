/* The witness of the signals: the caller's verdict on whether they show a take-over. The signs can
 * end before the spoofer starts to move the time, so they are remembered.
 * tsarm.model.robust.witnesses.signals is the same in Python. */
#include "tsarm_robust.h"

void tsarm_signals_test(tsarm_signals_t *witness, const tsarm_view_t *view,
                        tsarm_finding_t *finding)
{
    const double ratio = view->epoch->signal_test_ratio;
    const int warming = view->taken.warming;
    double apart_m = 0.0;
    /* Some receivers never lower their flag. A sign that was there in warm-up is no take-over. */
    if (warming || (tsarm_positive(ratio) && ratio < 1.0)) witness->usual_ratio = ratio;
    if (ratio >= 1.0 && ratio > witness->usual_ratio) {
        if (!witness->remembers) witness->before = view->before;
        witness->remembers = 1;
        witness->seen_ns = view->time_ns;
    }
    if (warming || tsarm_seconds(witness->seen_ns, view->time_ns) > SIGNALS_MEMORY_S)
        witness->remembers = 0;
    if (witness->remembers)
        apart_m = tsarm_distance(tsarm_clock_bias_at(&view->before, view->time_ns),
                                 tsarm_clock_bias_at(&witness->before, view->time_ns));
    if (witness->remembers || ratio >= 1.0)
        tsarm_find(finding, ratio, apart_m, TSARM_EVIDENCE_SUSPECT, TSARM_CAUSE_SIGNALS);
    else
        tsarm_find(finding, ratio, 0.0,
                   tsarm_positive(ratio) ? TSARM_EVIDENCE_OK : TSARM_EVIDENCE_UNAVAILABLE,
                   TSARM_CAUSE_NONE);
    finding->sees_spoofer = witness->remembers != 0;
}
