/* The banded back end's Newton system. */
#ifndef TSARM_BANDED_H
#define TSARM_BANDED_H

#include "tsarm_internal.h"

/* An epoch's unknowns are (bias, drift, attack on bias, attack on drift); this is the third. */
#define ATTACK 2
/* A step's l1 terms are mu |s| for both components, then lambda |s[l] - s[l-1]|; this is the third.
 */
#define EDGE 2

/* Takes minus the gradient in each stage's `move`, and leaves the Newton step there. The Hessian is
 * the smooth terms' plus each l1 term's stiffness; without `factorise`, that of the last call. */
void tsarm_riccati_solve(tsarm_t *tracker, int factorise);

#endif
