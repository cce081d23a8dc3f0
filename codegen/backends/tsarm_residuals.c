/* The sparse back end's view of the QP. It reads each number through cvxpygen's affine map from the
 * parameters, so no copy of the QP is kept in double. */
#include "tsarm_solver_names.h"

#include "cpg_workspace.h"
#include "tsarm_sparse_work.h"

double tsarm_sparse_x[SPARSE_UNKNOWNS];

/* Most factors are 1 or -1, and a multiplication is slow where doubles are software. */
static double value_of(tsarm_sparse_term_t term)
{
    const double parameter = cpg_params_vec[term.parameter];
    if (term.factor > 1) return tsarm_sparse_factors[term.factor] * parameter;
    return term.factor ? -parameter : parameter;
}

static double next_number(const tsarm_sparse_term_t **next)
{
    const tsarm_sparse_term_t *term = *next;
    double sum = value_of(*term);
    while (!term->is_last) sum += value_of(*++term);
    *next = term + 1;
    return sum;
}

void tsarm_sparse_load(tsarm_sparse_work_t *w)
{
    const tsarm_sparse_term_t *next = tsarm_sparse_terms;
    float *a = w->a;
    for (int i = 0; i < SPARSE_ROWS; ++i) {
        const tsarm_sparse_row_t *row = &tsarm_sparse_rows[i];
        w->primal[row->number] = -(float)next_number(&next);
        for (int k = row->entries; k > 0; --k) *a++ = (float)next_number(&next);
    }
    for (int j = 0; j < SPARSE_UNKNOWNS; ++j) w->q[j] = (float)next_number(&next);
    memset(tsarm_sparse_x, 0, sizeof tsarm_sparse_x);
    memset(w->moved, 0, sizeof w->moved);
}

void tsarm_sparse_gather(tsarm_sparse_work_t *w)
{
    for (int j = 0; j < SPARSE_UNKNOWNS; ++j)
        tsarm_sparse_x[tsarm_sparse_places[j]] += (double)w->moved[j];
    memset(w->moved, 0, sizeof w->moved);
}

void tsarm_sparse_exact_residuals(tsarm_sparse_work_t *w)
{
    const tsarm_sparse_term_t *next = tsarm_sparse_terms;
    const uint16_t *column = tsarm_sparse_columns;
    double *dual = w->scratch.sum;

    tsarm_sparse_gather(w);
    memset(dual, 0, sizeof w->scratch.sum);
    for (const tsarm_sparse_row_t *row = tsarm_sparse_rows; row < tsarm_sparse_rows + SPARSE_ROWS;
         ++row) {
        const int i = row->number;
        const double y = (double)w->y[i];
        double r = -next_number(&next);
        for (int k = row->entries; k > 0; --k, ++column) {
            const double a = next_number(&next);
            r += a * tsarm_sparse_x[tsarm_sparse_places[*column]];
            dual[*column] += a * y;
        }
        if (i < FIRST_SQUARE)
            r += (double)w->s[i];
        else if (i < FIRST_EQUALITY)
            r -= y * tsarm_sparse_variances[i - FIRST_SQUARE];
        w->primal[i] = (float)r;
    }
    for (int j = 0; j < SPARSE_UNKNOWNS; ++j) w->dual[j] = (float)(dual[j] + next_number(&next));
}

void tsarm_sparse_dual_residual(tsarm_sparse_work_t *w)
{
    const uint16_t *column = tsarm_sparse_columns;
    const float *a = w->a;
    memcpy(w->dual, w->q, sizeof w->dual);
    for (const tsarm_sparse_row_t *row = tsarm_sparse_rows; row < tsarm_sparse_rows + SPARSE_ROWS;
         ++row) {
        const float y = w->y[row->number];
        for (int k = row->entries; k > 0; --k) w->dual[*column++] += *a++ * y;
    }
}
