/* The banded back end's Newton system. */
#ifndef TSARM_BANDED_H
#define TSARM_BANDED_H

#include "tsarm_internal.h"

/* An epoch has four unknowns: x's bias and drift, then from this index on those of s. */
#define ATTACK 2
/* A step has four l1 terms: two of mu |s[l]|, then from this index on two of lambda |s[l] -
 * s[l-1]|. */
#define EDGE 2

/* Solves the Newton system in place: each stage's `newton` holds the right-hand side before, and
 * the direction after. Without `factorise` it uses the factors of the last call. */
void tsarm_riccati_solve(tsarm_t *tracker, int factorise);

#endif
