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

/* A count of elapsed time, or a reference, that is worse than ten days checks nothing. */
#define MAX_COUNT_ERROR_S 1000000.0

/* Any finite ratio will do, up to this. */
#define MAX_TEST_RATIO 1e+30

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

/* Up to three parts in a million. */
#define JUMP_RANGE_MPS ((const double[]){0.0, 1000.0})

/* 167 ppm, which is more than any crystal's range. */
#define MAX_RANGE_MPS 50000.0

/* The shortest `hold` or `longest_attack`. */
#define LEAST_WAIT_S 1.0

/* An hour, which is as good as no limit. */
#define MAX_ENVELOPE_M 1000000000000.0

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

/* A smaller jump at a declared restart may be noise, so it is left to the profile's own tests. */
#define LEAST_RESTART_M 100.0

/* A jump that leaves the bias nearer to zero than this may be the receiver setting its clock. A
 * spoofer does not know the bias so well. */
#define ZEROED_M 300.0

/* Receivers make steps under the first size, or correct more than the second. */
#define USUAL_ZEROING_M ((const double[]){600.0, 30000.0})

/* A jump between those sizes must end this near to zero. */
#define EXACTLY_ZEROED_M 20.0

/* It must end within this part of its own size from zero. A sawtooth ends half a step past zero. */
#define ZEROING_SHARE 0.75

/* Such a jump must be this many times one range's error, so that noise is never taken for one. */
#define ZEROING_SIGMAS 7.0

/* This many are enough on a receiver that has already made one. A smaller step raises no alarm. */
#define BAND_SIGMAS 4.0

/* A receiver whose bias has stood past the wider of those limits for so long does not keep it
 * near zero. One that has just started makes its first step within a minute or two. */
#define FREE_RUNNING_S 300.0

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

/* Closer epochs are checked but not kept, so that the window spans enough time to see a ramp. */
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

/* A tag and the ranges have moved together if they differ by less than this part of the move. */
#define TOGETHER_SHARE 0.01

/* The log of the odds that a receiver moves its ranges with small shifts of its tags stays
 * within this. One shift adds at most a third of it, so the onset of an attack cannot overturn
 * it. */
#define TOGETHER_ODDS 10.0

/* The paper's oscillator, from which learning starts: h0, h_minus2 and the largest drift rate. */
#define AUTO_START ((const double[]){8e-19, 2e-20, 0.1})

/* The learnt stability is a mean over about a quarter of an hour, the time in which weather
 * changes. */
#define STABILITY_MEMORY_EPOCHS 900

/* One change counts for no more than this, so that one spike does not dominate the mean. */
#define LARGEST_SAMPLE_M2PS3 20.0

/* Over 2^3 epochs and more, the clock's wander stands clear of the Doppler's noise. */
#define FIRST_WANDER_SPAN 3

/* After this many samples the starting values keep an eighth of their weight in the model. */
#define MODEL_TRUST_EPOCHS 60.0

/* The same for the limits that raise alarms, which therefore move away from them later. */
#define STABILITY_TRUST_EPOCHS 200.0

/* No clock counts as more stable than this: 4 cm/s in a second. A draught does that much to any
 * crystal. */
#define LEAST_DENSITY_M2PS3 0.0016

/* The model allows this many times the variance, and the drift rate, that were seen. */
#define LEARNT_MARGIN 2.0

/* Past the starting values it allows only this many times, since a larger change gives only
 * holdover at first. */
#define UNSTABLE_MARGIN 1.4

/* The learnt wander stays between a good TCXO's and that of a bare board in the wind. */
#define WANDER_RANGE_M2PS3 ((const double[]){0.0001, 1.0})

/* So does the learnt drift rate. The upper limit caps how far a spoofer can raise it. */
#define RATE_RANGE_MPS2 ((const double[]){0.02, 0.4})

/* A disputed alarm ends after this long by default. A thermal transient has died away by then. */
#define HOLD_S 3600.0

/* A refuted one after this long: time for a person to look, if there is one. */
#define LONGEST_ATTACK_S 86400.0

/* A move has been taken back once no more than this part of it is left. */
#define RETURNED_SHARE 0.25

/* A limit that is set from one observation is this many times what was seen. */
#define MARGIN 1.5

/* One alarm raises a limit by at most this factor, so that a spoofer must raise many. */
#define LESSON_GROWTH 2.0

/* What was taught fades to a third in a month in which it is not needed. The mean frequency
 * covers as long, since crystals age. */
#define MEMORY_S 2592000.0

/* The largest natural jump of a crystal's frequency, 30 ppb, where the settings give none. */
#define USUAL_JUMP_MPS 9.0

/* An OCXO stays within 33 ppb of its mean frequency, and a TCXO within 1 ppm. */
#define USUAL_RANGES_MPS ((const double[]){10.0, 300.0})

/* No change of temperature takes a clock through its range faster: 0.6 m/s^2 for a TCXO. */
#define THERMAL_S 500.0

/* But wind can move it by this part of its range within seconds: 25 m/s for a TCXO. Bare boards
 * reach 10 to 20 m/s. */
#define TRANSIENT_SHARE 0.08333333333333333

/* A change this many times the clock's RMS change is unusual. Clean logs reach 13. */
#define UNUSUAL_RATIO 15.0

/* A change within this time is a jump of the frequency, and not a change of temperature. */
#define SUDDEN_S 2.5

/* A change that is this fast, and unusual, raises the alarm at once. Clean logs reach 4.3. */
#define FASTEST_MPS2 5.0

/* A slower pull that is unusual raises the alarm after this long. A spike is over by then. */
#define DOUBT_S 30.0

/* Without Doppler, the pull is the slope of the ranges over about this time. */
#define RANGE_RATE_MEMORY_S 5.0

/* The window covers shorter spans. Each further horizon is twice the one before. */
#define SHORTEST_HORIZON_S 32.0

/* No limit of `auto` is lower. Up to 256 s that is 9 m/s, so that a thermal transient of 25 m/s
 * does not fail. At 1,024 s it is 5 m/s, above any sheltered recording's range. Beyond, it is 14
 * ppb an hour. */
#define CRYSTAL_FLOOR_M ((const double[]){106.0, 212.0, 424.0, 850.0, 1300.0, 1800.0, 5000.0, 20000.0})

/* No limit of `auto` is higher. Up to 512 s that is 13 m/s, a third more than half the range of
 * the most unstable recording. Then it is 2.2 sigmas of the paper's oscillator, which must not
 * fail. */
#define CRYSTAL_CEILING_M ((const double[]){153.0, 306.0, 612.0, 1224.0, 2450.0, 6800.0, 19200.0, 54300.0})

/* `auto` is suspect above its limit, and fails at this many times it. Under a floor, or a stated
 * limit, divided by this, no innovation counts as unusual. */
#define FAILED_RATIO 3.0

/* A suspicion ends below this test ratio, so that noise does not end it again and again. */
#define CLEARED_RATIO 0.7

/* An innovation is unusual at this many times its RMS. */
#define ENVELOPE_SIGMAS 4.0

/* Or this many times what a shorter horizon predicts for a random walk. */
#define SHORTER_SIGMAS 3.0

/* A loop's RMS counts once it has run for this many of its horizons. */
#define KNOWN_HORIZONS 2.0

/* That RMS is a mean over this many horizons, and at least an hour. */
#define MEMORY_HORIZONS 8.0

/* At this age the limits are twice what the short past suggests, and the warm-up trend is known. */
#define YOUNG_S 600.0

/* Of the output once it has met the satellites. A loop whose limit has no room for that error
 * starts half its horizon later, or YOUNG_S if that is sooner. */
#define FIRST_DRIFT_ERROR_MPS 0.2

/* A warm-up may begin at this many times the oscillator's largest sustained drift rate. */
#define STEEPEST_TREND 4.0

/* An oscillator with no envelope may reach this many sigmas of its noise: once in years. */
#define DERIVED_SIGMAS 6.0

/* A sign of a take-over is remembered so long. TEXBAT's pushes begin within two minutes of it. */
#define SIGNALS_MEMORY_S 600.0

/* A larger test ratio is given as this one, since its digits say nothing. */
#define LARGEST_RATIO 1000.0

/* On clean logs the ranges have left the Doppler by up to 24 m in five minutes. */
#define RANGES_LIMIT_M 25.0

/* The limit grows by this many standard deviations of what the measurements' noise explains. */
#define RANGES_SIGMAS 4.0

/* A steady slope that the test allows: ten times what the ionosphere gives. */
#define RANGES_ALLOWANCE_MPS 0.06

/* The usual slope is a mean over the past, and is off by this much over the length of that past. */
#define RANGES_WANDER_M 20.0

/* A step this many times as long as the one before it is a gap. */
#define RANGES_GAP_STEPS 3.5

/* That mean reaches this far back. */
#define RANGES_MEMORY_S 3600.0

/* A system with fewer satellites that agree is not compared with the others, because three
 * satellites can share a large error. */
#define WITNESS_SATELLITES 4

/* A receiver delays one system's signals against another's by some metres, and seldom by tens. A
 * system that is further out from its first epoch is left out. */
#define LARGEST_OFFSET_M 100.0

/* A receiver has found every system by then, so two that rise later cannot outvote the first. */
#define START_UP_S 60.0

/* A system is a witness once this many consecutive samples of its offset agree. */
#define OFFSET_SAMPLES 2

/* Learning stops at this many times the present epoch's weight, so no pull is slow enough to be
 * learnt. It goes on only when the sky gets better. */
#define OFFSET_WEIGHT 100.0

/* Stands for the weight of the offset of the first system to be tracked, which is zero by
 * definition. */
#define FIRST_SYSTEM_WEIGHT 100000000.0

/* Systems that are this close agree. */
#define AGREED_SIGMAS 3.0

/* Those that are this far apart have separated: about 35 m under an open sky. */
#define SEPARATED_SIGMAS 6.5

/* A system's drift has left the oscillator's prediction when it is this far from it. */
#define PREDICTION_SIGMAS 5.0

/* One system is blamed only if another is within this part of the limit: else the clock has
 * moved. */
#define AS_PREDICTED_SHARE 0.6

/* The prediction may have taken in this much of a pull while the systems still agreed. */
#define PREDICTION_SLACK_MPS 0.3

/* Error that all satellites share, from the atmosphere and the position. No scatter shows it. */
#define SHARED_SIGMA ((const double[]){3.0, 0.03})

/* A satellite this far from the median is dropped. Gaussian noise passes it once in two million. */
#define OUTLIER_SIGMAS 5.0

/* Turns a median absolute deviation into the standard deviation of Gaussian noise. */
#define MAD_TO_SIGMA 1.4826

/* Satellites disagree if their reduced chi-square is above this: three times their sigmas. */
#define DISAGREEMENT 9.0

/* Satellites that disagree are no measurement once their mean is this uncertain. */
#define USELESS_SIGMA ((const double[]){30.0, 3.0})

/* Fewer satellites cannot outvote another, because false locks now and then agree by chance. */
#define OUTVOTING 3

/* For the same reason, fewer are not used straight after an epoch of disagreement. */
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
#define STABLE_EDGE_SIGMAS 4.5

/* A clock counts as stable while the drift's changes have under this share of the modelled
 * variance. */
#define STABLE_SHARE 0.2

/* From this share up the full edge applies. Between the two it is interpolated. */
#define UNSTABLE_SHARE 0.5

/* Changes of the drift that are needed to estimate their variance. */
#define LEAST_SAMPLES 8

/* Multipath may tilt the ranges' slope against the Doppler by this much for a whole window. */
#define MULTIPATH_MPS 1.0

/* For every so many epochs that are lost, the QP allows the ranges one more sigma across the
 * gap. With 4 the real pulse records raise no alarm at any gap. */
#define LOOSE_GAP_EPOCHS 4.0

/* An s below this counts as zero. That is far above the error of any back end. */
#define FLAG_SIGMAS 0.02

/* A changed QP gets no larger increment of the measured clock, in m or m/s. Its solution may
 * move by a share of a step, and after a step of a second no solver resolves a flag's few
 * millimetres. */
#define LARGEST_INCREMENT 5000.0

/* Once a drag is certain, weaker evidence flags this many steps before its first flag. */
#define PRECURSOR_STEPS 3

/* That weaker evidence: a change of the drift this many times the RMS of the earlier ones. */
#define PRECURSOR_SIGMAS 3.0

/* The earlier changes that make that RMS. */
#define HISTORY_STEPS 15

/* Flags in this oldest part of the window are not revised, because the QP no longer sees the
 * epochs before them. */
#define SETTLED_PERCENT 40

/* A larger innovation flags its step. At 1 Hz, Gaussian noise passes it once in 10,000 years. */
#define GATE_SIGMAS 7.0

/* Epochs without a flag before an attack may be declared over. */
#define QUIET_EPOCHS 10

/* An attack estimate within this many sigmas of zero is set to zero. One that truly is zero
 * fails this test once in 16,000 times. */
#define ANCHOR_SIGMAS 4.0

/* The bound includes this much of one epoch's range error, which lasts too long to average out. */
#define COMMON_SIGMAS 2.0

/* That error's variance grows at most so much in an epoch, so that one poor epoch does not widen
 * the bound. */
#define COMMON_GROWTH 1.2

/* The steady error of Doppler that is allowed for while the ranges cannot check it. */
#define DOPPLER_ERROR_MPS 0.05

/* One sigma of the change in a crystal's frequency across a power cycle: 0.1 ppm. */
#define RETRACE_MPS 30.0

/* If a drag's rate becomes steady within this time, the output follows the satellites less that
 * rate. After a longer time the rate is known too poorly, and the output coasts. */
#define SETTLING_S 60.0

#endif
