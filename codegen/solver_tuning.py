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

# The sparse solver

SPARSE_MAX_ITERATIONS = 80
"""The robust profile usually takes 6 to 12, and the hardest of 10,000 seeded windows under 60."""
SPARSE_GAP = 1e-7
"""The duality gap at which a solve may end. Most windows are then right to micrometres."""
SPARSE_FLAG_GAP = 1e-6
"""The same if only flags matter. At ten times this, a bound on s can give another flag."""
SPARSE_MISSED = 100.0
"""The last step's rounding may add this many such gaps to the objective."""
SPARSE_PULL = 1e-8
"""The damping's pull must end below this. Lower prices cannot drive x along a flat direction."""
SPARSE_LAST_LENGTH = 0.5
"""A predictor whose step length is shorter is too far from the minimiser to end the solve."""
SPARSE_STEP_ERROR = 0.01
"""Rounding may spoil this part of a step, where the system is worst conditioned."""
SPARSE_SQUARE_ERROR = 1e-4
"""The last step must leave each square's weighted residual within this many sigmas."""
SPARSE_EQUALITY_ERROR = 1e-7
"""It must leave each equality within this."""
SPARSE_EQUALITY_ROOT = 1e6
"""An equality is a square of this root, whose multiplier takes up what the square leaves."""
SPARSE_START_GAP = 25.0
"""The first product of a slack and its multiplier, over the mean absolute term. The count of
iterations is flat around it."""
SPARSE_START_CAP = 2000.0
"""The most that one term adds to that mean, so that a huge step does not slow all the others."""
SPARSE_LEAST_START = 1e-3
"""The least first product, for a window whose terms are all but zero."""
SPARSE_CAUTIOUS = 1e4
"""The same after a stall, when the solve starts again far from every kink."""
SPARSE_SHORT_STEP = 0.2
"""A step length below this makes almost no progress."""
SPARSE_STALLED_STEPS = 3
"""So many short steps in a row are such a stall."""
SPARSE_START_SLACK = 100.0
"""An inequality's least slack at the start. The count of iterations is flat around it."""
SPARSE_START_MULTIPLIER = 0.5
"""Its largest multiplier then: half of a scaled l1 term's cost."""
SPARSE_LEAST_PRICE = 1e-12
"""Stands for a price of zero, at which an absolute value would have no multipliers."""
SPARSE_EARLY_BELOW = 0.02
"""Below this mean product, the caller is asked whether the solution is good enough. It is about the
price of the least s that is flagged."""
SPARSE_EARLY_LENGTH = 0.7
"""But only if the predictor's step length is above this."""
SPARSE_LEAST_AMBIGUITY = 0.02
"""With the active set clear the predictor is nearly exact, and its error is this part of it."""
SPARSE_FLAG_MARGIN = 6.0
"""If only flags matter, it is good enough once each s is this many errors from the threshold."""
SPARSE_SECOND_ORDER_GAIN = 1.5
"""Weight of the corrector's second-order term, over the predictor's step length; at most 1."""
SPARSE_MARGIN = 0.002
"""A step stops short of the boundary by this, times the ratio that the predictor gave the gap."""
SPARSE_LEAST_MARGIN = 1e-4
"""The least such margin, which single precision can still resolve."""
SPARSE_LEAST_AIM = 1e-13
"""No product of a slack and its multiplier is aimed lower, so that none underflows."""
SPARSE_EXACT_BELOW = 1e-5
"""Residuals are worked out in double once the mean product is below this: the last iterations."""
SPARSE_EXACT_SHARE = 1e-5
"""That limit grows by this part of the distance travelled: a hundred times its rounding."""
SPARSE_REFRESH = 1e-6
"""They are also worked out afresh each time that the mean product has fallen by this."""
SPARSE_FAR = 1e6
"""After so long a way, residuals stay exact once they are. Else the solve can go in circles."""
SPARSE_DAMPING = 4e-9
"""Added to the weight of a row with a slack, so that rounding cannot drive x where all is flat."""
SPARSE_EXACT_DAMPING = 4e-14
"""The same with exact residuals: the square of single precision's rounding. Less is unstable."""
SPARSE_STALL_AFTER = 22
"""A slide that has not ended by this iteration is given up."""
SPARSE_STALL_BELOW = 1e-7
"""From then on, a short step below this mean product is a stall."""
SPARSE_SPENT = 1e-11
"""Below this one, any iteration that does not end the solve is a stall."""
SPARSE_STALL_FACTOR = 10.0
"""Each stall raises that damping by this factor, up to the one for single precision."""
SPARSE_CAUTION = 0.7
"""By then a mean product that has grown, and is too large for a stall, shows a cycle. Only this
part of a step is then taken."""
SPARSE_LEAST_PIVOT = 1e-18
"""Stands for the pivot of an unknown that no row holds, which then stays where it is."""

# The solvers behind cvxpygen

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
