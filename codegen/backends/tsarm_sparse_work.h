/* The workspace of the sparse back end, and what its files share.
 *
 * Iterations run in single precision, which a Cortex-M4F has in hardware. Only x and the residuals
 * that correct the rounding are in double. */
#ifndef TSARM_SPARSE_WORK_H
#define TSARM_SPARSE_WORK_H

#include <math.h>
#include <string.h>

#include "tsarm_solver_tuning.h"
#include "tsarm_sparse.h"

/* C has no empty array, and a QP may have no inequality. */
#define SLACKS (SPARSE_INEQUALITIES + 1)

typedef struct {
    float cosine, sine;
} tsarm_sparse_angle_t;

typedef struct {
    /* The QP's numbers, rounded. */
    float a[SPARSE_ENTRIES], q[SPARSE_UNKNOWNS];

    /* The iterate: x is tsarm_sparse_x plus `moved`. Each row has a multiplier y, and each
     * inequality a slack s. */
    float moved[SPARSE_UNKNOWNS], y[SPARSE_ROWS], s[SLACKS];
    /* What is left of r + s = 0, of r = y / root^2 or of r = 0; and of q + A'y = 0. */
    float primal[SPARSE_ROWS], dual[SPARSE_UNKNOWNS];

    /* The Newton system: the root of each row's weight, and the QR factors of the weighted rows. */
    float root[SPARSE_ROWS], r[SPARSE_FILLED];
    tsarm_sparse_angle_t q_factor[SPARSE_ROTATIONS];

    float dx[SPARSE_UNKNOWNS], dy[SPARSE_ROWS], ds[SLACKS];
    union {
        float single[SPARSE_UNKNOWNS];
        double sum[SPARSE_UNKNOWNS];
    } scratch;
} tsarm_sparse_work_t;

/* tsarm_residuals.c */
/* Reads a and q from the parameters, and sets x to zero and each primal residual to its r there. */
void tsarm_sparse_load(tsarm_sparse_work_t *w);
/* Adds `moved` to tsarm_sparse_x. */
void tsarm_sparse_gather(tsarm_sparse_work_t *w);
/* Works out both residuals in double, from the parameters themselves. */
void tsarm_sparse_exact_residuals(tsarm_sparse_work_t *w);
/* Works out the dual residual in single precision. */
void tsarm_sparse_dual_residual(tsarm_sparse_work_t *w);

/* tsarm_givens.c */
void tsarm_sparse_factorise(tsarm_sparse_work_t *w);
/* Finds the dx and dy with dy = root^2 (A dx + e) and A'dy = -dual. It takes e in dy. */
void tsarm_sparse_newton(tsarm_sparse_work_t *w);

#endif
