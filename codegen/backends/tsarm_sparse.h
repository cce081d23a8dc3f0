/* The sparse back end: an interior-point solver for any QP whose pattern is fixed.
 *
 * It is given a list of rows, each with a residual r = a . x - b, and a cost q. It finds
 *
 *     the x that minimises   q . x + 1/2 sum over the squares of (root r)^2,
 *     with r <= 0 on the inequalities and r = 0 on the equalities.
 *
 * tsarm_sparse_tables.c says which entries of each a are not zero, how each number follows from
 * cvxpygen's parameters, and in which order the rows are factorised. */
#ifndef TSARM_SPARSE_H
#define TSARM_SPARSE_H

#include <stdint.h>

#include "tsarm_sparse_sizes.h"

/* Rows are numbered by kind: the inequalities, then the squares, then the equalities. */
#define FIRST_SQUARE SPARSE_INEQUALITIES
#define FIRST_EQUALITY (SPARSE_INEQUALITIES + SPARSE_SQUARES)

/* A row, in the order of the factorisation. Its entries and rotations follow those before it. */
typedef struct {
    uint16_t number, entries, rotations;
} tsarm_sparse_row_t;

/* A rotation clears a row's entry in this column, and changes `length` more entries of R's row. */
typedef struct {
    uint16_t column, length;
} tsarm_sparse_rotation_t;

/* A number of the QP is a sum of such terms, each a factor times a parameter. */
typedef struct {
    unsigned parameter : 16, factor : 15, is_last : 1;
} tsarm_sparse_term_t;

extern const tsarm_sparse_row_t tsarm_sparse_rows[SPARSE_ROWS];
extern const uint16_t tsarm_sparse_columns[SPARSE_ENTRIES];
extern const tsarm_sparse_rotation_t tsarm_sparse_rotations[SPARSE_ROTATIONS];
/* For each row in order its b and then its entries, and at the end q. */
extern const tsarm_sparse_term_t tsarm_sparse_terms[];
extern const double tsarm_sparse_factors[]; /* the first two are 1 and -1 */
extern const float tsarm_sparse_roots[SPARSE_SQUARES];
extern const double tsarm_sparse_variances[SPARSE_SQUARES]; /* one over each root squared */
/* The pattern of the triangular factor R, by rows. Each row begins with its diagonal. */
extern const uint16_t tsarm_sparse_starts[SPARSE_UNKNOWNS + 1];
extern const uint16_t tsarm_sparse_filled[SPARSE_FILLED];
/* Where each column's unknown is in tsarm_sparse_x. */
extern const uint16_t tsarm_sparse_places[SPARSE_UNKNOWNS];

/* The solution, in cvxpygen's order. */
extern double tsarm_sparse_x[SPARSE_UNKNOWNS];

typedef struct {
    int32_t max_iterations;
    float gap; /* the most by which the objective may exceed its minimum */
} tsarm_sparse_settings_t;

typedef struct {
    int32_t iterations, converged;
} tsarm_sparse_info_t;

extern tsarm_sparse_settings_t tsarm_sparse_settings;
extern tsarm_sparse_info_t tsarm_sparse_info;

/* tsarm_mehrotra.c. cvxpygen's cpg_solve calls this. Nothing carries over from the solve before. */
void tsarm_sparse_solve(void);

#endif
