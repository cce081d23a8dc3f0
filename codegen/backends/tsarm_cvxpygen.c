/* Hands a window to the solver that cvxpygen generated from tsarm.model.qp. The parameters are
 * those of parameter_values() there; matrices are stored by columns. A window shorter than the
 * solver's is padded with epochs whose attack is free, which cuts them off from the real ones. */
#include "tsarm_cvxpygen.h"

#define L TSARM_MAX_WINDOW
/* As in tsarm.model.qp. */
#define KINK_REACH 1e4
#define LEAST_COST 1e-12

typedef void (*update_t)(cpg_int, cpg_float);

static void set_fit(const tsarm_t *tracker, int k, update_t weight, update_t weighted_z)
{
    for (int l = 0; l < L; ++l) {
        const tsarm_fused_t *fused = l < tracker->qp.epochs ? &tracker->slot[l].fused : NULL;
#if TSARM_UNFUSED
        for (int n = 0; n < TSARM_MAX_SATELLITES; ++n) {
            const double w = fused ? sqrt(fused->precision[k] * fused->share[n][k]) : 1.0;
            weight(l + n * L, w);
            weighted_z(l + n * L, fused ? w * fused->offset[n][k] : 0.0);
        }
#else
        weight(l, fused ? sqrt(fused->precision[k]) : 1.0);
        weighted_z(l, 0.0);
#endif
    }
}

static void set_clock(const tsarm_qp_t *qp)
{
    static const tsarm_transition_t padding = {0.0, 0.0, {1.0, 1.0}, {0.0, 0.0}};
    for (int l = 0; l < L - 1; ++l) {
        const tsarm_transition_t *step = l + 1 < qp->epochs ? &qp->step[l] : &padding;
        const double root = 1.0 / sqrt(step->variance[BIAS]);
        cpg_update_root_bb(l, root);
        cpg_update_root_dt(l, root * step->dt_s);
        cpg_update_root_bd(l, -root * step->skew_s);
        cpg_update_root_dd(l, 1.0 / sqrt(step->variance[DRIFT]));
    }
}

static void set_l1(const update_t update[4], int index, double price, double base, double boost)
{
    const double scale = boost * tsarm_max(price, 1.0);
    const double scaled = scale * tsarm_max(tsarm_min(base, KINK_REACH), -KINK_REACH);
    update[0](index, tsarm_max(price / scale, LEAST_COST));
    update[1](index, scale);
    update[2](index, scaled - fabs(scaled));
    update[3](index, -scaled - fabs(scaled));
}

static void set_penalties(const tsarm_qp_t *qp, int k, double boost)
{
    static const update_t mu[4] = {cpg_update_mu_cost, cpg_update_mu_scale, cpg_update_mu_up,
                                   cpg_update_mu_down};
    static const update_t lam[4] = {cpg_update_lam_cost, cpg_update_lam_scale, cpg_update_lam_up,
                                    cpg_update_lam_down};
    for (int l = 0; l < L - 1; ++l) {
        const int real = l + 1 < qp->epochs;
        set_l1(mu, l + k * (L - 1), real ? qp->mu[k] : 0.0, real ? qp->step[l].base[k] : 0.0,
               boost);
        if (l > 0)
            set_l1(lam, l - 1 + k * (L - 2), real ? qp->lambda[k] : 0.0,
                   real ? qp->step[l].base[k] - qp->step[l - 1].base[k] : 0.0, boost);
    }
}

int tsarm_solve(tsarm_t *tracker)
{
    tsarm_qp_t *qp = &tracker->qp;
    double sum = 0.0;
    int converged = 0;

    set_fit(tracker, BIAS, cpg_update_bias_w, cpg_update_bias_wz);
    set_fit(tracker, DRIFT, cpg_update_drift_w, cpg_update_drift_wz);
    set_clock(qp);
    for (size_t i = 0; i < LENGTH(ROW_SCALES) && !converged; ++i) {
        set_penalties(qp, BIAS, ROW_SCALES[i]);
        set_penalties(qp, DRIFT, ROW_SCALES[i]);
        converged = tsarm_cvxpygen_run(tracker->config.max_iterations, i > 0);
    }

    qp->iterations = CPG_Info.iter;
    for (int k = 0; k < 2; ++k) {
        for (int l = 0; l < qp->epochs; ++l) sum += qp->x[l][k] = CPG_Prim.x[l + k * L];
        for (int l = 0; l + 1 < qp->epochs; ++l) sum += qp->s[l][k] = CPG_Prim.s[l + k * (L - 1)];
    }
    return converged && isfinite(sum);
}
