/* Generated from tsarm.codegen.solver_tuning. */
#ifndef TSARM_SOLVER_TUNING_H
#define TSARM_SOLVER_TUNING_H

/* Stands for "unknown" in a window's first epoch. Its pull is far below any price. */
#define DIFFUSE_VARIANCE 100000000.0

/* For a whole solve. The robust profile usually takes 4 to 10, and the hardest windows 90. */
#define BANDED_MAX_ITERATIONS 100

/* The solve is done when the predictor would move no unknown further than this, in m or m/s. */
#define STEP_TOLERANCE 1e-05

/* Or any that the QP leaves open further than this, over the highest price. */
#define SLIDE_TOLERANCE 100.0

/* Below this mean duality gap the solve may end. */
#define LAST_STAGE_GAP 0.01

/* The gradient is worked out afresh once the gap falls by this, before rounding outgrows it. */
#define REFRESH_RATIO 0.0001

/* A predictor whose step length is shorter is too far from the minimiser to end the solve. */
#define LEAST_FINAL_STEP 0.5

/* With the active set clear the predictor is nearly exact, and its error is this part of it. */
#define LEAST_AMBIGUITY 0.02

/* Where something is unmeasured the minimiser can slide, so the mean duality gap must be this. */
#define GAP_TOLERANCE 1e-09

/* The smallest starting gap, so that products of slacks do not underflow in single precision. */
#define LEAST_GAP 1e-17

/* Lower prices are lost in the rounding of the squares, yet still place what is unmeasured. */
#define FAINT_PRICE 0.001

/* If only flags matter, stop once each s is this many of its own errors from the threshold. */
#define FLAG_MARGIN 6.0

/* That early stop needs a predictor's step length above this. */
#define FLAG_STEP 0.7

/* A step length below this makes almost no progress. */
#define SHORT_STEP 0.2

/* After this many short steps in a row the solve starts again, far from the boundary. */
#define STALLED_STEPS 3

/* A cold start's gap, over the mean l1 term. The count of iterations is flat around it. */
#define START_GAP 50.0

/* The most that one term adds to that mean, so that a huge step does not slow all the others. */
#define START_CAP 2000.0

/* The least gap of a start from the last window's solution. */
#define WARM_GAP 10.0

/* Such a start adds this many mean l1 terms to its gap. */
#define WARM_SHARE 5.0

/* It keeps this much of each of the last window's multipliers, which leaves them room to move. */
#define WARM_MULTIPLIER 0.997

/* Weight of the corrector's second-order term, over the predictor's step length; at most 1. */
#define SECOND_ORDER_GAIN 3.0

/* A step stops short of the boundary by this, times the ratio that the predictor gave the gap. */
#define BOUNDARY_MARGIN 0.005

/* The least such margin, which single precision can still resolve. */
#define LEAST_BOUNDARY_MARGIN 0.0001

/* Keeps a pivot positive along directions in which the objective is flat. */
#define LEAST_CURVATURE 1e-13

/* So does this share of the best measurement's precision. With less than the square of single
 * precision's rounding, an error along such a direction grows from one iteration to the next. */
#define PRECISION_SHARE 5e-15

/* The same after a stall. More would slow a solve that has far to go. */
#define CAUTIOUS_PRECISION_SHARE 1e-13

/* Where mu is zero, so does lambda over this, which is further than any unknown has to move. */
#define FARTHEST_STEP 10000000000.0

/* The robust profile usually takes 6 to 12, and the hardest of 10,000 seeded windows under 60. */
#define SPARSE_MAX_ITERATIONS 80

/* The duality gap at which a solve may end. Most windows are then right to micrometres. */
#define SPARSE_GAP 1e-07

/* The same if only flags matter. At ten times this, a bound on s can give another flag. */
#define SPARSE_FLAG_GAP 1e-06

/* The last step's rounding may add this many such gaps to the objective. */
#define SPARSE_MISSED 100.0

/* The damping's pull must end below this. Lower prices cannot drive x along a flat direction. */
#define SPARSE_PULL 1e-08

/* A predictor whose step length is shorter is too far from the minimiser to end the solve. */
#define SPARSE_LAST_LENGTH 0.5

/* Rounding may spoil this part of a step, where the system is worst conditioned. */
#define SPARSE_STEP_ERROR 0.01

/* The last step must leave each square's weighted residual within this many sigmas. */
#define SPARSE_SQUARE_ERROR 0.0001

/* It must leave each equality within this. */
#define SPARSE_EQUALITY_ERROR 1e-07

/* An equality is a square of this root, whose multiplier takes up what the square leaves. */
#define SPARSE_EQUALITY_ROOT 1000000.0

/* The first product of a slack and its multiplier, over the mean absolute term. The count of
 * iterations is flat around it. */
#define SPARSE_START_GAP 25.0

/* The most that one term adds to that mean, so that a huge step does not slow all the others. */
#define SPARSE_START_CAP 2000.0

/* The least first product, for a window whose terms are all but zero. */
#define SPARSE_LEAST_START 0.001

/* The same after a stall, when the solve starts again far from every kink. */
#define SPARSE_CAUTIOUS 10000.0

/* A step length below this makes almost no progress. */
#define SPARSE_SHORT_STEP 0.2

/* So many short steps in a row are such a stall. */
#define SPARSE_STALLED_STEPS 3

/* An inequality's least slack at the start. The count of iterations is flat around it. */
#define SPARSE_START_SLACK 100.0

/* Its largest multiplier then: half of a scaled l1 term's cost. */
#define SPARSE_START_MULTIPLIER 0.5

/* Stands for a price of zero, at which an absolute value would have no multipliers. */
#define SPARSE_LEAST_PRICE 1e-12

/* Below this mean product, the caller is asked whether the solution is good enough. It is about
 * the price of the least s that is flagged. */
#define SPARSE_EARLY_BELOW 0.02

/* But only if the predictor's step length is above this. */
#define SPARSE_EARLY_LENGTH 0.7

/* With the active set clear the predictor is nearly exact, and its error is this part of it. */
#define SPARSE_LEAST_AMBIGUITY 0.02

/* If only flags matter, it is good enough once each s is this many errors from the threshold. */
#define SPARSE_FLAG_MARGIN 6.0

/* Weight of the corrector's second-order term, over the predictor's step length; at most 1. */
#define SPARSE_SECOND_ORDER_GAIN 1.5

/* A step stops short of the boundary by this, times the ratio that the predictor gave the gap. */
#define SPARSE_MARGIN 0.002

/* The least such margin, which single precision can still resolve. */
#define SPARSE_LEAST_MARGIN 0.0001

/* No product of a slack and its multiplier is aimed lower, so that none underflows. */
#define SPARSE_LEAST_AIM 1e-13

/* Residuals are worked out in double once the mean product is below this: the last iterations. */
#define SPARSE_EXACT_BELOW 1e-05

/* That limit grows by this part of the distance travelled: a hundred times its rounding. */
#define SPARSE_EXACT_SHARE 1e-05

/* They are also worked out afresh each time that the mean product has fallen by this. */
#define SPARSE_REFRESH 1e-06

/* After so long a way, residuals stay exact once they are. Else the solve can go in circles. */
#define SPARSE_FAR 1000000.0

/* Added to the weight of a row with a slack, so that rounding cannot drive x where all is flat. */
#define SPARSE_DAMPING 4e-09

/* The same with exact residuals: the square of single precision's rounding. Less is unstable. */
#define SPARSE_EXACT_DAMPING 4e-14

/* A slide that has not ended by this iteration is given up. */
#define SPARSE_STALL_AFTER 22

/* From then on, a short step below this mean product is a stall. */
#define SPARSE_STALL_BELOW 1e-07

/* Below this one, any iteration that does not end the solve is a stall. */
#define SPARSE_SPENT 1e-11

/* Each stall raises that damping by this factor, up to the one for single precision. */
#define SPARSE_STALL_FACTOR 10.0

/* By then a mean product that has grown, and is too large for a stall, shows a cycle. Only this
 * part of a step is then taken. */
#define SPARSE_CAUTION 0.7

/* Stands for the pivot of an unknown that no row holds, which then stays where it is. */
#define SPARSE_LEAST_PIVOT 1e-18

/* If only flags matter, kinks are clipped here and the window is solved once. A solution that
 * travels this far has the same flags as one that goes all the way, which these solvers seldom
 * can. */
#define FLAG_REACH 100000.0

/* A stalled solve is tried again with its l1 rows scaled by the next of these. That leaves the
 * QP as it is, and sends the solver along another path. */
#define ADMM_ROW_SCALES ((const double[]){1.0, 0.1, 3.0, 0.001, 30.0})

/* Absolute. OSQP's defaults report errors of metres as solved. */
#define ADMM_TOLERANCE 1e-06

/* A step through a long gap needs thousands. */
#define ADMM_MAX_ITERATIONS 50000

/* OSQP's own default, to which each solve returns. */
#define ADMM_FIRST_RHO 0.1

/* Iterations between updates of rho: in the first try, and in later ones, where rho oscillated. */
#define ADMM_RHO_INTERVALS ((const int[]){100, 400})

/* As many as for OSQP. Small rows put its first point near the middle, which saves iterations. */
#define QOCOGEN_ROW_SCALES ((const double[]){0.01, 0.1, 1.0, 0.001, 30.0})

/* The residual that it aims for. */
#define QOCOGEN_TOLERANCE 1e-07

/* The same if only flags matter. They are settled by then, and rounding has not yet stalled it. */
#define QOCOGEN_FLAG_TOLERANCE 1e-06

/* It may stall short of its aim. This is still well within a millimetre. */
#define QOCOGEN_ACCEPTED_RESIDUAL 1e-05

/* Its relative test grows with the iterate, and would otherwise pass one that has blown up. */
#define QOCOGEN_RELATIVE_TOLERANCE 1e-13

/* Several times what a solve that converges takes. */
#define QOCOGEN_MAX_ITERATIONS 100

/* Steps of iterative refinement in a later try. They cost a third more, and are rarely needed. */
#define QOCOGEN_RETRY_REFINEMENTS 2

#endif
