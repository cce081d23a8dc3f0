/* Hands a window to the solver that cvxpygen generated. The parameters are those of
 * tsarm.model.conditioning.parameter_values, and matrices are stored by columns. A window shorter
 * than the solver's is padded with epochs whose attack is free, which cuts them off from the real
 * ones. */
#include "tsarm_cvxpygen.h"

#include "tsarm_parameters.h"

#define L TSARM_MAX_WINDOW

/* Sets one entry of a parameter. It is null for a parameter that the declaration does not use. */
typedef void (*update_t)(cpg_int, cpg_float);

static void set(update_t update, int index, double value)
{
    if (update) update(index, value);
}

static void set_fit(const tsarm_t *tracker, int k, update_t weight, update_t weighted_z)
{
    for (int l = 0; l < L; ++l) {
        const tsarm_fused_t *fused = l < tracker->qp.epochs ? &tracker->slot[l].fused : NULL;
#if TSARM_UNFUSED
        for (int n = 0; n < TSARM_MAX_SATELLITES; ++n) {
            const double w = fused ? tsarm_sqrt(fused->precision[k] * fused->share[n][k]) : 1.0;
            set(weight, l + n * L, w);
            set(weighted_z, l + n * L, fused ? w * fused->offset[n][k] : 0.0);
        }
#else
        set(weight, l, fused ? tsarm_sqrt(fused->precision[k]) : 1.0);
        set(weighted_z, l, 0.0);
#endif
    }
}

static void set_clock(const tsarm_qp_t *qp)
{
    /* A changed QP may bound the padding's attack, so there the padding has no noise term at all.
     */
    const double variance = TSARM_STANDARD_QP ? 1.0 : HUGE_VAL;
    const tsarm_transition_t padding = {0.0, 0.0, {variance, variance}, {0.0, 0.0}};
    for (int l = 0; l < L - 1; ++l) {
        const tsarm_transition_t *step = l + 1 < qp->epochs ? &qp->step[l] : &padding;
        const double root = tsarm_inverse(tsarm_sqrt(step->variance[BIAS]));
        set(UPDATE_ROOT_BB, l, root);
        set(UPDATE_ROOT_DT, l, root * step->dt_s);
        set(UPDATE_ROOT_BD, l, -root * step->skew_s);
        set(UPDATE_ROOT_DD, l, tsarm_inverse(tsarm_sqrt(step->variance[DRIFT])));
        set(UPDATE_S0, l, step->base[BIAS]);
        set(UPDATE_S0, l + L - 1, step->base[DRIFT]);
    }
}

/* How the l1 terms are handed over. */
typedef struct {
    double row_scale;
    double reach; /* at which a far kink is clipped */
} form_t;

static void set_l1(const update_t update[4], int index, double price, double base, form_t form)
{
    const double scale = form.row_scale * tsarm_max(price, 1.0);
    const double scaled = scale * tsarm_max(tsarm_min(base, form.reach), -form.reach);
    set(update[0], index, tsarm_max(tsarm_divide(price, scale), LEAST_COST));
    set(update[1], index, scale);
    set(update[2], index, scaled - fabs(scaled));
    set(update[3], index, -scaled - fabs(scaled));
}

static void set_penalties(const tsarm_qp_t *qp, int k, form_t form)
{
    static const update_t mu[4] = {UPDATE_MU_COST, UPDATE_MU_SCALE, UPDATE_MU_UP, UPDATE_MU_DOWN};
    static const update_t lam[4] = {UPDATE_LAM_COST, UPDATE_LAM_SCALE, UPDATE_LAM_UP,
                                    UPDATE_LAM_DOWN};
    for (int l = 0; l < L - 1; ++l) {
        const int real = l + 1 < qp->epochs;
        set_l1(mu, l + k * (L - 1), real ? qp->mu[k] : 0.0, real ? qp->step[l].base[k] : 0.0, form);
        if (l > 0)
            set_l1(lam, l - 1 + k * (L - 2), real ? qp->lambda[k] : 0.0,
                   real ? qp->step[l].base[k] - qp->step[l - 1].base[k] : 0.0, form);
    }
}

static int solve(tsarm_t *tracker, double reach, int tries)
{
    tsarm_qp_t *qp = &tracker->qp;
    double sum = 0.0;
    int converged = 0;
    for (int i = 0; i < tries && !converged; ++i) {
        const form_t form = {tsarm_cvxpygen_row_scale(i), reach};
        set_penalties(qp, BIAS, form);
        set_penalties(qp, DRIFT, form);
        converged = tsarm_cvxpygen_run(tracker, i > 0);
        qp->iterations += CPG_Info.iter;
    }

    for (int i = 0; i < 2 * L; ++i) sum += CPG_Prim.x[i] + (i < 2 * (L - 1) ? CPG_Prim.s[i] : 0.0);
    if (!(converged && isfinite(sum))) return 0;

    for (int k = 0; k < 2; ++k) {
        for (int l = 0; l < qp->epochs; ++l) qp->x[l][k] = CPG_Prim.x[l + k * L];
        for (int l = 0; l + 1 < qp->epochs; ++l) qp->s[l][k] = CPG_Prim.s[l + k * (L - 1)];
    }
    return 1;
}

static int nears_kink(double base, double moved)
{
    return fabs(base) > KINK_REACH && (base > 0.0 ? -moved : moved) > KINK_REACH / 2.0;
}

/* Whether the solution has moved so far that clipping the kinks changed the problem. */
static int passes_a_clipped_kink(const tsarm_qp_t *qp)
{
    for (int l = 0; l + 1 < qp->epochs; ++l)
        for (int k = 0; k < 2; ++k)
            if (nears_kink(qp->step[l].base[k], qp->s[l][k]) ||
                (l > 0 && nears_kink(qp->step[l].base[k] - qp->step[l - 1].base[k],
                                     qp->s[l][k] - qp->s[l - 1][k])))
                return 1;
    return 0;
}

int tsarm_solve(tsarm_t *tracker)
{
    const int tries = tsarm_cvxpygen_needs.tries;
    const double reach = tsarm_cvxpygen_needs.kink_reach;
    set_fit(tracker, BIAS, UPDATE_BIAS_W, UPDATE_BIAS_WZ);
    set_fit(tracker, DRIFT, UPDATE_DRIFT_W, UPDATE_DRIFT_WZ);
    set_clock(&tracker->qp);
#ifdef HAS_DERIVED
    tsarm_derive(&tracker->qp);
#endif
    tracker->qp.iterations = 0;
    if (TSARM_STANDARD_QP && tsarm_wants_only_flags(&tracker->qp))
        return solve(tracker, FLAG_REACH, tries);
    if (!solve(tracker, reach, tries)) return 0;
    if (reach == HUGE_VAL || !passes_a_clipped_kink(&tracker->qp)) return 1;
    /* The standard QP passes a kink only where nothing is measured, and its first answer then still
     * flags the attack. A changed QP's first answer may be of no use. */
    return solve(tracker, HUGE_VAL, TSARM_STANDARD_QP ? 1 : tries) || TSARM_STANDARD_QP;
}
