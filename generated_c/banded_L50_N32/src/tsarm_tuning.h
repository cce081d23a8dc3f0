/* Generated from tsarm.model.limits and tsarm.model.tuning. */
#ifndef TSARM_TUNING_H
#define TSARM_TUNING_H

/* About 127 years, so that the difference of two times fits 64 bits. */
#define MAX_TIME_NS 4000000000000000000

/* Far more leap seconds than there will ever be. */
#define MAX_LEAP_S 1000

/* Nine hours. A double still resolves 2 mm there. */
#define MAX_BIAS_M 10000000000000.0

/* Above the Doppler spike of a one-second step within one 20 Hz epoch. */
#define MAX_DRIFT_MPS 10000000000.0

/* A count of elapsed time that is worse than ten days checks nothing. */
#define MAX_COUNT_ERROR_S 1000000.0

/* Of all a receiver's own jumps of its tags together: three years, which keeps sums in 64 bits. */
#define MAX_RELABEL_NS 100000000000000000

/* Squares of these and their products stay well inside a double. */
#define SIGMA_RANGE ((const double[]){1e-06, 1000000000.0})

/* The fewest epochs with a change in the attack between them. */
#define MIN_WINDOW 3

/* White frequency noise in seconds, from better than a caesium clock to worse than any crystal. */
#define H0_RANGE ((const double[]){1e-26, 1e-14})

/* Random-walk frequency noise in 1/s, over the same span. */
#define H_MINUS2_RANGE ((const double[]){1e-30, 1e-15})

/* Up to a thousand times that of a warming crystal. */
#define DRIFT_RATE_RANGE_MPS2 ((const double[]){0.0, 100.0})

/* Up to a price at which the attack never changes. */
#define PAPER_LAMBDA_RANGE ((const double[]){0.0, 1000000.0})

/* Width of the error bound, in standard deviations. */
#define BOUND_SIGMAS 3.0

/* Of a drift that was not measured, in (m/s)^2. No crystal is off by many thousands of m/s. */
#define UNKNOWN_VARIANCE 1000000.0

/* An l1 term whose kink is further than this from the base point, in m or m/s, is handed over as
 * if the kink were here. That changes nothing unless the solution moves so far. */
#define KINK_REACH 10000.0

/* At a price of exactly zero nothing holds an epigraph variable down, and it runs off. */
#define LEAST_COST 1e-12

/* Receivers keep their bias within one of these, by jumps of whole milliseconds. */
#define LIMITS_MS ((const double[]){0.5, 1.0})

/* How early or late they make such a jump, and how far from whole it may be. */
#define NEAR_MS 0.03

/* A smaller jump at a declared restart may be noise, so it is left to the profile to judge. */
#define LEAST_RESTART_M 100.0

/* The paper's price of a change in the attack. */
#define PAPER_LAMBDA 5e-10

/* The paper's number of epochs between solves. */
#define PAPER_LAG 10

/* A corrected value replaces a missing measurement with these precisions (10 m and 1 m/s), so
 * that a window's first state is always determined. */
#define STAND_IN_PRECISION ((const double[]){0.01, 1.0})

/* Warm-up ends after this many epochs in a row without a jump, enough to know the drift. */
#define STEADY_WARMUP 10

/* Warm-up ends after this many epochs in any case, so that a spoofer cannot keep it going. */
#define LONGEST_WARMUP 20

/* Closer epochs are judged but not kept, so that the window spans enough time to see a ramp. */
#define SLOT_SPACING_NS 900000000

/* The caller's crystal and the receiver's may differ by this. Each is made to 100 ppm or better. */
#define COUNT_RATE_ERROR 0.0002

/* Tags that fall behind the count may be a backlog of messages, which would clear in this time. */
#define LATE_S 3.0

/* A longer step between tags has lost an epoch, or has jumped. */
#define GAP_INTERVALS 1.5

/* With no count, tags that go further ahead in one step have jumped. Loggers are not off so
 * long. */
#define LONGEST_GAP_S 86400.0

/* Every usual interval between epochs, up to 20 Hz, is a multiple of this. */
#define TAG_GRID_NS 50000000

/* A u-blox now and then takes 999 or 1,001 ms for a second, to keep its epochs near GPS time. */
#define TICK_SLACK_NS 1500000

/* Error that all satellites share, from the atmosphere and the position. No scatter shows it. */
#define SHARED_SIGMA ((const double[]){3.0, 0.03})

/* A satellite this far from the median is dropped. Gaussian noise passes it once in two million. */
#define WILD_SIGMAS 5.0

/* Turns a median absolute deviation into the standard deviation of Gaussian noise. */
#define MAD_TO_SIGMA 1.4826

/* Satellites disagree if their reduced chi-square is above this: three times their sigmas. */
#define DISAGREEMENT 9.0

/* Satellites that disagree are no measurement once their mean is this uncertain. */
#define USELESS_SIGMA ((const double[]){30.0, 3.0})

/* Fewer satellites cannot outvote another, because false locks now and then agree by chance. */
#define OUTVOTING 3

/* For the same reason, fewer are not believed straight after an epoch of disagreement. */
#define CONVINCING 4

/* The scatter is pooled over about ten epochs, for the times when few satellites are up. */
#define POOL_DECAY 0.9

/* The jitter is a mean over this many epochs, so that it follows the signal's strength. */
#define JITTER_MEMORY_EPOCHS 100

/* Only noise above this many times what the clock and the sigmas explain counts as jitter. */
#define JITTER_MARGIN 2.0

/* A mean of this many samples may well be half the true variance, so it is doubled. */
#define JITTER_FEW_SAMPLES 8.0

/* One second difference counts for no more than this, so that a spike is soon forgotten. */
#define JITTER_LARGEST_M2PS2 100.0

/* Two intervals must differ by less than this fraction to make a second difference. */
#define JITTER_EVEN 0.2

/* Process noise of the divergence. It gives the estimate a memory of a few minutes. */
#define DIVERGENCE_WANDER_M2PS3 1e-06

/* Range errors last about this many epochs, so each range says less than its sigma claims. */
#define RANGE_CORRELATION_EPOCHS 4.0

/* The divergence is applied only if it is this sure, since a wrong one spoils every coast. */
#define SIGNIFICANT_SIGMAS 4.0

/* The divergence is applied only if it is this large. Multipath alone can mimic a smaller one. */
#define LEAST_MPS 0.3

/* The divergence's own error is allowed for, to this many standard deviations. */
#define DIVERGENCE_ERROR_SIGMAS 2.0

/* That allowance stops here, which is more than any recorded receiver has shown. */
#define DIVERGENCE_ERROR_LIMIT_MPS 20.0

/* With the edge, this gives one false alarm in years on a clock as noisy as its model. */
#define ALLOWANCE_SIGMAS 0.8

/* The extra evidence that the start or end of a run of flagged steps needs. */
#define EDGE_SIGMAS 7.0

/* A run that fills the window has no edge, so its sum must pass this instead. */
#define WHOLE_WINDOW_SIGMAS 6.0

/* The drift's edge for a clock that is at present far steadier than its model. */
#define CALM_EDGE_SIGMAS 4.5

/* A clock is calm while the drift's changes have under this share of the modelled variance. */
#define CALM 0.2

/* From this share up the full edge applies. Between the two it is interpolated. */
#define RESTLESS 0.5

/* Changes of the drift that are needed to estimate their variance. */
#define LEAST_SAMPLES 8

/* Multipath may tilt the ranges' slope against the Doppler by this much for a whole window. */
#define MULTIPATH_MPS 1.0

/* An s below this counts as zero. That is far above the error of any back end. */
#define FLAG_SIGMAS 0.02

/* Once a drag is certain, weaker evidence flags this many steps before its first flag. */
#define PRECURSOR_STEPS 3

/* That weaker evidence: a change of the drift this many times the RMS of the earlier ones. */
#define PRECURSOR_SIGMAS 3.0

/* The earlier changes that make that RMS. */
#define HISTORY_STEPS 15

/* Flags in this oldest part of the window are not revised: the QP has lost their context. */
#define SETTLED_PERCENT 40

/* A larger innovation flags its step. At 1 Hz, Gaussian noise passes it once in 10,000 years. */
#define GATE_SIGMAS 7.0

/* Epochs without a flag before an attack may be declared over. */
#define QUIET_EPOCHS 10

/* An attack within this of zero is fixed at zero. A true release fails once in 16,000. */
#define ANCHOR_SIGMAS 4.0

/* The bound includes this much of one epoch's range error, which lasts too long to average out. */
#define COMMON_SIGMAS 2.0

/* That error's variance grows at most so much in an epoch, so that one poor epoch has no say. */
#define COMMON_GROWTH 1.2

/* The steady error of Doppler that is allowed for while the ranges cannot check it. */
#define DOPPLER_ERROR_MPS 0.05

/* One sigma of the change in a crystal's frequency across a power cycle: 0.1 ppm. */
#define RETRACE_MPS 30.0

#endif
