/* The limits of any clock of the oscillator's class. tsarm.model.oscillator has the same in Python.
 */
#include "tsarm_robust.h"

int tsarm_learns(const tsarm_config_t *config)
{
    return config->learn && config->h0 == AUTO_START[0] && config->h_minus2 == AUTO_START[1] &&
           config->max_drift_rate_mps2 == AUTO_START[2];
}

TSARM_COMPACT double tsarm_class_rate_mps2(const tsarm_config_t *config)
{
    return tsarm_divide(config->range_mps, THERMAL_S);
}

TSARM_COMPACT double tsarm_class_transient_mps(const tsarm_config_t *config)
{
    return config->range_mps * TRANSIENT_SHARE;
}

TSARM_COMPACT double tsarm_class_change_mps(const tsarm_config_t *config, double span_s)
{
    const double steady_mps = config->max_jump_mps + tsarm_class_rate_mps2(config) * span_s;
    const double quick_mps = tsarm_less(SUDDEN_S, span_s) ? tsarm_class_transient_mps(config) : 0.0;
    return tsarm_min(tsarm_max(steady_mps, quick_mps), config->range_mps);
}

TSARM_COMPACT double tsarm_class_reach_m(const tsarm_config_t *config, double span_s)
{
    return tsarm_class_change_mps(config, span_s) * span_s;
}
