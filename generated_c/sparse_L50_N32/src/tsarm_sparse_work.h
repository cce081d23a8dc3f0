/* The workspace of the sparse back end, and what its files share.
 *
 * Iterations run in single precision, which a Cortex-M4F has in hardware. Only x and the residuals
 * that correct the rounding are in double.
 *
 * Each row has a multiplier y. An inequality has a slack s, with r + s = 0. An absolute value has a
 * second slack and multiplier too, with r + s - s' = 0 and y + y' = 2 price, and it pulls on x with
 * (y - y') / 2. In the arrays of slacks and multipliers, the second ones come first. */
#ifndef TSARM_SPARSE_WORK_H
#define TSARM_SPARSE_WORK_H

#include <math.h>
#include <string.h>

#include "tsarm_solver_tuning.h"
#include "tsarm_sparse.h"

#define ABSOLUTES SPARSE_FIRST_INEQUALITY
#define FIRST_ROW ABSOLUTES /* the place of row 0's own slack and multiplier */
#define SLACKS (FIRST_ROW + SPARSE_FIRST_SQUARE)
#define MULTIPLIERS (FIRST_ROW + SPARSE_ROWS)

typedef struct {
    float cosine, sine;
} tsarm_sparse_angle_t;

/* One step's part of the QR factors of the weighted rows. R's diagonal is stored as its inverse. */
typedef struct {
    float r[SPARSE_STEP_ENTRIES];
    tsarm_sparse_angle_t angle[SPARSE_STEP_ANGLES];
} tsarm_sparse_step_t;

/* C has no empty array, and a QP may lack any kind of row. Hence each + 1. */
typedef struct {
    /* The QP's numbers, rounded. */
    float a[SPARSE_COPIES + 1], price[ABSOLUTES + 1];

    /* The iterate: x is tsarm_sparse_x plus `moved`. */
    float moved[SPARSE_UNKNOWNS], y[MULTIPLIERS], s[SLACKS + 1];
    /* What is left of each row's equation, which for a square is r = y; and of q + A'y = 0. */
    float primal[SPARSE_ROWS], dual[SPARSE_UNKNOWNS];

    float root[SPARSE_FIRST_SQUARE + 1]; /* of the weight of each row that has a slack */
    float dx[SPARSE_UNKNOWNS], dy[MULTIPLIERS], ds[SLACKS + 1];
    union {
        tsarm_sparse_step_t step[SPARSE_STEPS];
        double dual[SPARSE_UNKNOWNS];
    } shared;
} tsarm_sparse_work_t;

/* tsarm_sparse_rows.c */
/* Reads a and the prices from cvxpygen's parameters, and sets `primal` to each r at x = 0. */
void tsarm_sparse_load(tsarm_sparse_work_t *w);
/* Gives A dx. */
void tsarm_sparse_multiply(const tsarm_sparse_work_t *w, float *out);
/* Works out the dual residual in single precision. It takes each row's pull in dy. */
void tsarm_sparse_dual_residual(tsarm_sparse_work_t *w);
/* Works out both residuals at tsarm_sparse_x in double, from the parameters themselves. */
void tsarm_sparse_exact_residuals(tsarm_sparse_work_t *w);

/* tsarm_mehrotra.c. Sets a row's primal residual from its r, and returns its pull. */
double tsarm_sparse_settle(tsarm_sparse_work_t *w, int row, double r, double price);

/* tsarm_sparse_newton.c. Together these find the dx and dy with dy = root^2 (A dx + e) and
 * A'dy = -dual. The first replaces `dual` by the u with R'u = -dual. The other two may then be run
 * for several e, which they take in dy. */
void tsarm_sparse_factorise(tsarm_sparse_work_t *w);
void tsarm_sparse_rotate(tsarm_sparse_work_t *w);
void tsarm_sparse_substitute(tsarm_sparse_work_t *w);

#endif
