"""The back ends' settings, with their reasons. They are written into the C tree.

They decide how a solver reaches the minimiser and when it stops, never what the minimiser is.
"""

# The test for s = 0

DIFFUSE_VARIANCE = 1e8
"""Stands for "unknown" in a window's first epoch. Its pull is far below any price."""

# The banded solver

BANDED_MAX_ITERATIONS = 100
"""For a whole solve. The robust profile usually takes 4 to 10, and the hardest windows 90."""
STEP_TOLERANCE = 1e-5
"""The solve is done when the predictor would move no unknown further than this, in m or m/s."""
SLIDE_TOLERANCE = 100.0
"""Or any that the QP leaves open further than this, over the highest price."""
LAST_STAGE_GAP = 1e-2
"""Below this mean duality gap the solve may end."""
REFRESH_RATIO = 1e-4
"""The gradient is worked out afresh once the gap falls by this, before rounding outgrows it."""
LEAST_FINAL_STEP = 0.5
"""A predictor whose step length is shorter is too far from the minimiser to end the solve."""
LEAST_AMBIGUITY = 0.02
"""With the active set clear the predictor is nearly exact, and its error is this part of it."""
GAP_TOLERANCE = 1e-9
"""Where something is unmeasured the minimiser can slide, so the mean duality gap must be this."""
LEAST_GAP = 1e-17
"""The smallest starting gap, so that products of slacks do not underflow in single precision."""
FAINT_PRICE = 1e-3
"""Lower prices are lost in the rounding of the squares, yet still place what is unmeasured."""
FLAG_MARGIN = 6.0
"""If only flags matter, stop once each s is this many of its own errors from the threshold."""
FLAG_STEP = 0.7
"""That early stop needs a predictor's step length above this."""
SHORT_STEP = 0.2
"""A step length below this makes almost no progress."""
STALLED_STEPS = 3
"""After this many short steps in a row the solve starts again, far from the boundary."""
START_GAP = 50.0
"""A cold start's gap, over the mean l1 term. The count of iterations is flat around it."""
START_CAP = 2000.0
"""The most that one term adds to that mean, so that a huge step does not slow all the others."""
WARM_GAP = 10.0
"""The least gap of a start from the last window's solution."""
WARM_SHARE = 5.0
"""Such a start adds this many mean l1 terms to its gap."""
WARM_MULTIPLIER = 0.997
"""It keeps this much of each of the last window's multipliers, which leaves them room to move."""
SECOND_ORDER_GAIN = 3.0
"""Weight of the corrector's second-order term, over the predictor's step length; at most 1."""
BOUNDARY_MARGIN = 0.005
"""A step stops short of the boundary by this, times the ratio that the predictor gave the gap."""
LEAST_BOUNDARY_MARGIN = 1e-4
"""The least such margin, which single precision can still resolve."""
LEAST_CURVATURE = 1e-13
"""Keeps a pivot positive along directions in which the objective is flat."""
PRECISION_SHARE = 5e-15
"""So does this share of the best measurement's precision. With less than the square of single
precision's rounding, an error along such a direction grows from one iteration to the next."""
CAUTIOUS_PRECISION_SHARE = 1e-13
"""The same after a stall. More would slow a solve that has far to go."""
FARTHEST_STEP = 1e10
"""Where mu is zero, so does lambda over this, which is further than any unknown has to move."""

# Both cvxpygen solvers

FLAG_REACH = 1e5
"""If only flags matter, kinks are clipped here and the window is solved once. A solution that
travels this far has the same flags as one that goes all the way, which these solvers seldom can."""

# OSQP

ADMM_ROW_SCALES = (1.0, 0.1, 3.0, 1e-3, 30.0)
"""A stalled solve is tried again with its l1 rows scaled by the next of these. That leaves the QP
as it is, and sends the solver along another path."""
ADMM_TOLERANCE = 1e-6
"""Absolute. OSQP's defaults report errors of metres as solved."""
ADMM_MAX_ITERATIONS = 50_000
"""A step through a long gap needs thousands."""
ADMM_FIRST_RHO = 0.1
"""OSQP's own default, to which each solve returns."""
ADMM_RHO_INTERVALS = (100, 400)
"""Iterations between updates of rho: in the first try, and in later ones, where rho oscillated."""

# QOCOGEN

QOCOGEN_ROW_SCALES = (0.01, 0.1, 1.0, 1e-3, 30.0)
"""As many as for OSQP. Small rows put its first point near the middle, which saves iterations."""
QOCOGEN_TOLERANCE = 1e-7
"""The residual that it aims for."""
QOCOGEN_FLAG_TOLERANCE = 1e-6
"""The same if only flags matter. They are settled by then, and rounding has not yet stalled it."""
QOCOGEN_ACCEPTED_RESIDUAL = 1e-5
"""It may stall short of its aim. This is still well within a millimetre."""
QOCOGEN_RELATIVE_TOLERANCE = 1e-13
"""Its relative test grows with the iterate, and would otherwise pass one that has blown up."""
QOCOGEN_MAX_ITERATIONS = 100
"""Several times what a solve that converges takes."""
QOCOGEN_RETRY_REFINEMENTS = 2
"""Steps of iterative refinement in a later try. They cost a third more, and are rarely needed."""
