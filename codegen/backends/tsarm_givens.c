/* The sparse back end's Newton system, solved as weighted least squares by Givens rotations.
 *
 * The weights span twenty decades. The normal equations would square that, and lose everything in
 * single precision. A QR factorisation works with their roots. */
#include "tsarm_sparse_work.h"

#define ROWS_END (tsarm_sparse_rows + SPARSE_ROWS)

/* Rotates each weighted row into R, which then holds the inverse of its diagonal. */
void tsarm_sparse_factorise(tsarm_sparse_work_t *w)
{
    const tsarm_sparse_rotation_t *rotation = tsarm_sparse_rotations;
    const uint16_t *entry_column = tsarm_sparse_columns;
    const float *a = w->a;
    tsarm_sparse_angle_t *angle = w->q_factor;
    float *incoming = w->scratch.single; /* the row, spread out; its rotations leave it zero */

    memset(w->r, 0, sizeof w->r);
    memset(incoming, 0, sizeof w->scratch.single);
    for (const tsarm_sparse_row_t *row = tsarm_sparse_rows; row < ROWS_END; ++row) {
        const float root = w->root[row->number];
        for (int k = row->entries; k > 0; --k) incoming[*entry_column++] = root * *a++;
        for (int k = row->rotations; k > 0; --k, ++angle, ++rotation) {
            const int start = tsarm_sparse_starts[rotation->column];
            const uint16_t *column = &tsarm_sparse_filled[start];
            float *r = &w->r[start];
            const float kept = *r, cleared = incoming[*column];
            const float size = sqrtf(kept * kept + cleared * cleared);
            float cosine = 0.0f, sine = 1.0f;
            if (size > 0.0f) {
                cosine = kept / size;
                sine = cleared / size;
            }
            angle->cosine = cosine;
            angle->sine = sine;
            *r = size;
            incoming[*column] = 0.0f;
            for (int n = rotation->length; n > 0; --n) {
                float *other = &incoming[*++column];
                const float upper = *++r, lower = *other;
                *r = cosine * upper + sine * lower;
                *other = cosine * lower - sine * upper;
            }
        }
    }
    for (int j = 0; j < SPARSE_UNKNOWNS; ++j) {
        float *pivot = &w->r[tsarm_sparse_starts[j]];
        *pivot = 1.0f / (*pivot > (float)SPARSE_LEAST_PIVOT ? *pivot : (float)SPARSE_LEAST_PIVOT);
    }
}

/* Multiplies the weighted dy by Q'. The part that belongs to R's rows goes to `top`, and the rest
 * stays in dy. */
static void rotate(tsarm_sparse_work_t *w, float *top)
{
    const tsarm_sparse_rotation_t *rotation = tsarm_sparse_rotations;
    const tsarm_sparse_angle_t *angle = w->q_factor;
    memset(top, 0, SPARSE_UNKNOWNS * sizeof *top);
    for (const tsarm_sparse_row_t *row = tsarm_sparse_rows; row < ROWS_END; ++row) {
        float lower = w->root[row->number] * w->dy[row->number];
        for (int k = row->rotations; k > 0; --k, ++angle) {
            float *place = &top[rotation++->column];
            const float upper = *place, cosine = angle->cosine, sine = angle->sine;
            *place = cosine * upper + sine * lower;
            lower = cosine * lower - sine * upper;
        }
        w->dy[row->number] = lower;
    }
}

/* The reverse: multiplies `top` and dy by Q, and then by the roots. It spoils `top`. */
static void rotate_back(tsarm_sparse_work_t *w, float *top)
{
    const tsarm_sparse_rotation_t *rotation = tsarm_sparse_rotations + SPARSE_ROTATIONS;
    const tsarm_sparse_angle_t *angle = w->q_factor + SPARSE_ROTATIONS;
    for (const tsarm_sparse_row_t *row = ROWS_END; row-- > tsarm_sparse_rows;) {
        float lower = w->dy[row->number];
        for (int k = row->rotations; k > 0; --k) {
            float *place = &top[(--rotation)->column];
            const float upper = *place, cosine = (--angle)->cosine, sine = angle->sine;
            *place = cosine * upper - sine * lower;
            lower = sine * upper + cosine * lower;
        }
        w->dy[row->number] = w->root[row->number] * lower;
    }
}

/* With Q'(root e) = (c, d), the solution is R'u = -dual, R dx = u - c and dy = root Q (u, d).
 * Taking dy from Q, and not from A dx, keeps it accurate on the rows of huge weight. */
void tsarm_sparse_newton(tsarm_sparse_work_t *w)
{
    const uint16_t *starts = tsarm_sparse_starts, *filled = tsarm_sparse_filled;
    float *u = w->scratch.single;

    rotate(w, w->dx);
    for (int j = 0; j < SPARSE_UNKNOWNS; ++j) u[j] = -w->dual[j];
    for (int j = 0; j < SPARSE_UNKNOWNS; ++j) {
        const float solved = u[j] *= w->r[starts[j]];
        for (int k = starts[j] + 1; k < starts[j + 1]; ++k) u[filled[k]] -= w->r[k] * solved;
    }
    for (int j = SPARSE_UNKNOWNS; j-- > 0;) {
        float rest = u[j] - w->dx[j];
        for (int k = starts[j] + 1; k < starts[j + 1]; ++k) rest -= w->r[k] * w->dx[filled[k]];
        w->dx[j] = rest * w->r[starts[j]];
    }
    rotate_back(w, u);
}
