"""Every threshold of the tracker, with its reason. `tsarm generate` writes them into the C tree.

A pair is (bias, drift), in m and m/s unless its name says otherwise.
"""

# Both profiles

BOUND_SIGMAS = 3.0
"""Width of the error bound, in standard deviations."""
UNKNOWN_VARIANCE = 1e6
"""Of a drift that was not measured, in (m/s)^2. No crystal is off by many thousands of m/s."""

# conditioning: the form in which solvers get the QP

KINK_REACH = 1e4
"""An l1 term whose kink is further than this from the base point, in m or m/s, is handed over as
if the kink were here. That changes nothing unless the solution moves so far."""
LEAST_COST = 1e-12
"""At a price of exactly zero nothing holds an epigraph variable down, and it runs off."""

# receiver_steps: the receiver's own clock steps

LIMITS_MS = (0.5, 1.0)
"""Receivers keep their bias within one of these, by jumps of whole milliseconds."""
NEAR_MS = 0.03
"""How early or late they make such a jump, and how far from whole it may be."""
LEAST_RESTART_M = 100.0
"""A smaller jump at a declared restart may be noise, so it is left to the profile's own tests."""

ZEROED_M = 300.0
"""A jump that leaves the bias nearer to zero than this may be the receiver setting its clock. A
spoofer does not know the bias so well."""
USUAL_ZEROING_M = (600.0, 30_000.0)
"""Receivers make steps under the first size, or correct more than the second."""
EXACTLY_ZEROED_M = 20.0
"""A jump between those sizes must end this near to zero."""
ZEROING_SHARE = 0.75
"""It must end within this part of its own size from zero. A sawtooth ends half a step past zero."""
ZEROING_SIGMAS = 7.0
"""Such a jump must be this many times one range's error, so that noise is never taken for one."""
BAND_SIGMAS = 4.0
"""This many are enough on a receiver that has already made one. A smaller step raises no alarm."""
FREE_RUNNING_S = 300.0
"""A receiver whose bias has stood past the wider of those limits for so long does not keep it near
zero. One that has just started makes its first step within a minute or two."""

# paper: Algorithm 1

PAPER_LAMBDA = 5e-10
"""The paper's price of a change in the attack."""
PAPER_LAG = 10
"""The paper's number of epochs between solves."""
STAND_IN_PRECISION = (0.01, 1.0)
"""A corrected value replaces a missing measurement with these precisions (10 m and 1 m/s), so
that a window's first state is always determined."""

# robust.estimator

STEADY_WARMUP = 10
"""Warm-up ends after this many epochs in a row without a jump, enough to know the drift."""
LONGEST_WARMUP = 20
"""Warm-up ends after this many epochs in any case, so that a spoofer cannot keep it going."""
SLOT_SPACING_NS = 900_000_000
"""Closer epochs are checked but not kept, so that the window spans enough time to see a ramp."""

# robust.witnesses.timeline

COUNT_RATE_ERROR = 2e-4
"""The caller's crystal and the receiver's may differ by this. Each is made to 100 ppm or better."""
LATE_S = 3.0
"""Tags that fall behind the count may be a backlog of messages, which would clear in this time."""
GAP_INTERVALS = 1.5
"""A longer step between tags has lost an epoch, or has jumped."""
LONGEST_GAP_S = 86_400.0
"""With no count, tags that go further ahead in one step have jumped. Loggers are not off so
long."""
TAG_GRID_NS = 50_000_000
"""Every usual interval between epochs, up to 20 Hz, is a multiple of this."""
TICK_SLACK_NS = 1_500_000
"""A u-blox now and then takes 999 or 1,001 ms for a second, to keep its epochs near GPS time."""

TOGETHER_SHARE = 0.01
"""A tag and the ranges have moved together if they differ by less than this part of the move."""
TOGETHER_ODDS = 10.0
"""The log of the odds that a receiver moves its ranges with small shifts of its tags stays within
this. One shift adds at most a third of it, so the onset of an attack cannot overturn it."""

# robust.stability: the automatic oscillator. A density is the variance of a change of the drift
# over some span, divided by that span.

AUTO_START = (8e-19, 2e-20, 0.1)
"""The paper's oscillator, from which learning starts: h0, h_minus2 and the largest drift rate."""
STABILITY_MEMORY_EPOCHS = 900
"""The learnt stability is a mean over about a quarter of an hour, the time in which weather
changes."""
LARGEST_SAMPLE_M2PS3 = 20.0
"""One change counts for no more than this, so that one spike does not dominate the mean."""
FIRST_WANDER_SPAN = 3
"""Over 2^3 epochs and more, the clock's wander stands clear of the Doppler's noise."""
MODEL_TRUST_EPOCHS = 60.0
"""After this many samples the starting values keep an eighth of their weight in the model."""
STABILITY_TRUST_EPOCHS = 200.0
"""The same for the limits that raise alarms, which therefore move away from them later."""
LEAST_DENSITY_M2PS3 = 0.0016
"""No clock counts as more stable than this: 4 cm/s in a second. A draught does that much to any
crystal."""
LEARNT_MARGIN = 2.0
"""The model allows this many times the variance, and the drift rate, that were seen."""
UNSTABLE_MARGIN = 1.4
"""Past the starting values it allows only this many times, since a larger change gives only
holdover at first."""
WANDER_RANGE_M2PS3 = (1e-4, 1.0)
"""The learnt wander stays between a good TCXO's and that of a bare board in the wind."""
RATE_RANGE_MPS2 = (0.02, 0.4)
"""So does the learnt drift rate. The upper limit caps how far a spoofer can raise it."""

# robust: how long an alarm lasts, and what it teaches

HOLD_S = 3600.0
"""A disputed alarm ends after this long by default. A thermal transient has died away by then."""
LONGEST_ATTACK_S = 86_400.0
"""A refuted one after this long: time for a person to look, if there is one."""
RETURNED_SHARE = 0.25
"""A move has been taken back once no more than this part of it is left."""
MARGIN = 1.5
"""A limit that is set from one observation is this many times what was seen."""
LESSON_GROWTH = 2.0
"""One alarm raises a limit by at most this factor, so that a spoofer must raise many."""
MEMORY_S = 2_592_000.0
"""What was taught fades to a third in a month in which it is not needed. The mean frequency covers
as long, since crystals age."""

# oscillator: the limits of a class

USUAL_JUMP_MPS = 9.0
"""The largest natural jump of a crystal's frequency, 30 ppb, where the settings give none."""
USUAL_RANGES_MPS = (10.0, 300.0)
"""An OCXO stays within 33 ppb of its mean frequency, and a TCXO within 1 ppm."""
THERMAL_S = 500.0
"""No change of temperature takes a clock through its range faster: 0.6 m/s^2 for a TCXO."""
TRANSIENT_SHARE = 1 / 12
"""But wind can move it by this part of its range within seconds: 25 m/s for a TCXO. Bare boards
reach 10 to 20 m/s."""

# robust.witnesses.oscillator

UNUSUAL_RATIO = 15.0
"""A change this many times the clock's RMS change is unusual. Clean logs reach 13."""
SUDDEN_S = 2.5
"""A change within this time is a jump of the frequency, and not a change of temperature."""
FASTEST_MPS2 = 5.0
"""A change that is this fast, and unusual, raises the alarm at once. Clean logs reach 4.3."""
DOUBT_S = 30.0
"""A slower pull that is unusual raises the alarm after this long. A spike is over by then."""
RANGE_RATE_MEMORY_S = 5.0
"""Without Doppler, the pull is the slope of the ranges over about this time."""

# robust.witnesses.envelope. A tuple has a length for each horizon.

SHORTEST_HORIZON_S = 32.0
"""The window covers shorter spans. Each further horizon is twice the one before."""
CRYSTAL_FLOOR_M = (106.0, 212.0, 424.0, 850.0, 1300.0, 1800.0, 5000.0, 20_000.0)
"""No limit of `auto` is lower. Up to 256 s that is 9 m/s, so that a thermal transient of 25 m/s
does not fail. At 1,024 s it is 5 m/s, above any sheltered recording's range. Beyond, it is 14 ppb
an hour."""
CRYSTAL_CEILING_M = (153.0, 306.0, 612.0, 1224.0, 2450.0, 6800.0, 19_200.0, 54_300.0)
"""No limit of `auto` is higher. Up to 512 s that is 13 m/s, a third more than half the range of the
most unstable recording. Then it is 2.2 sigmas of the paper's oscillator, which must not fail."""
FAILED_RATIO = 3.0
"""`auto` is suspect above its limit, and fails at this many times it. Under a floor, or a stated
limit, divided by this, no innovation counts as unusual."""
CLEARED_RATIO = 0.7
"""A suspicion ends below this test ratio, so that noise does not end it again and again."""
ENVELOPE_SIGMAS = 4.0
"""An innovation is unusual at this many times its RMS."""
SHORTER_SIGMAS = 3.0
"""Or this many times what a shorter horizon predicts for a random walk."""
KNOWN_HORIZONS = 2.0
"""A loop's RMS counts once it has run for this many of its horizons."""
MEMORY_HORIZONS = 8.0
"""That RMS is a mean over this many horizons, and at least an hour."""
YOUNG_S = 600.0
"""At this age the limits are twice what the short past suggests, and the warm-up trend is known."""
FIRST_DRIFT_ERROR_MPS = 0.2
"""Of the output once it has met the satellites. A loop whose limit has no room for that error
starts half its horizon later, or YOUNG_S if that is sooner."""
STEEPEST_TREND = 4.0
"""A warm-up may begin at this many times the oscillator's largest sustained drift rate."""
DERIVED_SIGMAS = 6.0
"""An oscillator with no envelope may reach this many sigmas of its noise: once in years."""

# robust.witnesses.signals

SIGNALS_MEMORY_S = 600.0
"""A sign of a take-over is remembered so long. TEXBAT's pushes begin within two minutes of it."""

# robust.profile, on what a result shows

LARGEST_RATIO = 1000.0
"""A larger test ratio is given as this one, since its digits say nothing."""

# robust.witnesses.ranges

RANGES_LIMIT_M = 25.0
"""On clean logs the ranges have left the Doppler by up to 24 m in five minutes."""
RANGES_SIGMAS = 4.0
"""The limit grows by this many standard deviations of what the measurements' noise explains."""
RANGES_ALLOWANCE_MPS = 0.06
"""A steady slope that the test allows: ten times what the ionosphere gives."""
RANGES_WANDER_M = 20.0
"""The usual slope is a mean over the past, and is off by this much over the length of that past."""
RANGES_GAP_STEPS = 3.5
"""A step this many times as long as the one before it is a gap."""
RANGES_MEMORY_S = 3600.0
"""That mean reaches this far back."""

# robust.witnesses.systems

WITNESS_SATELLITES = 4
"""A system with fewer satellites that agree is not compared with the others, because three
satellites can share a large error."""
LARGEST_OFFSET_M = 100.0
"""A receiver delays one system's signals against another's by some metres, and seldom by tens. A
system that is further out from its first epoch is left out."""
START_UP_S = 60.0
"""A receiver has found every system by then, so two that rise later cannot outvote the first."""
OFFSET_SAMPLES = 2
"""A system is a witness once this many consecutive samples of its offset agree."""
OFFSET_WEIGHT = 100.0
"""Learning stops at this many times the present epoch's weight, so no pull is slow enough to be
learnt. It goes on only when the sky gets better."""
FIRST_SYSTEM_WEIGHT = 1e8
"""Stands for the weight of the offset of the first system to be tracked, which is zero by
definition."""
AGREED_SIGMAS = 3.0
"""Systems that are this close agree."""
SEPARATED_SIGMAS = 6.5
"""Those that are this far apart have separated: about 35 m under an open sky."""
PREDICTION_SIGMAS = 5.0
"""A system's drift has left the oscillator's prediction when it is this far from it."""
AS_PREDICTED_SHARE = 0.6
"""One system is blamed only if another is within this part of the limit: else the clock has
moved."""
PREDICTION_SLACK_MPS = 0.3
"""The prediction may have taken in this much of a pull while the systems still agreed."""

# robust.screen

SHARED_SIGMA = (3.0, 0.03)
"""Error that all satellites share, from the atmosphere and the position. No scatter shows it."""
OUTLIER_SIGMAS = 5.0
"""A satellite this far from the median is dropped. Gaussian noise passes it once in two million."""
MAD_TO_SIGMA = 1.4826
"""Turns a median absolute deviation into the standard deviation of Gaussian noise."""
DISAGREEMENT = 9.0
"""Satellites disagree if their reduced chi-square is above this: three times their sigmas."""
USELESS_SIGMA = (30.0, 3.0)
"""Satellites that disagree are no measurement once their mean is this uncertain."""
OUTVOTING = 3
"""Fewer satellites cannot outvote another, because false locks now and then agree by chance."""
CONVINCING = 4
"""For the same reason, fewer are not used straight after an epoch of disagreement."""
POOL_DECAY = 0.9
"""The scatter is pooled over about ten epochs, for the times when few satellites are up."""

# robust.jitter

JITTER_MEMORY_EPOCHS = 100
"""The jitter is a mean over this many epochs, so that it follows the signal's strength."""
JITTER_MARGIN = 2.0
"""Only noise above this many times what the clock and the sigmas explain counts as jitter."""
JITTER_FEW_SAMPLES = 8.0
"""A mean of this many samples may well be half the true variance, so it is doubled."""
JITTER_LARGEST_M2PS2 = 100.0
"""One second difference counts for no more than this, so that a spike is soon forgotten."""
JITTER_EVEN = 0.2
"""Two intervals must differ by less than this fraction to make a second difference."""

# robust.divergence

DIVERGENCE_WANDER_M2PS3 = 1e-6
"""Process noise of the divergence. It gives the estimate a memory of a few minutes."""
RANGE_CORRELATION_EPOCHS = 4.0
"""Range errors last about this many epochs, so each range says less than its sigma claims."""
SIGNIFICANT_SIGMAS = 4.0
"""The divergence is applied only if it is this sure, since a wrong one spoils every coast."""
LEAST_MPS = 0.3
"""The divergence is applied only if it is this large. Multipath alone can mimic a smaller one."""
DIVERGENCE_ERROR_SIGMAS = 2.0
"""The divergence's own error is allowed for, to this many standard deviations."""
DIVERGENCE_ERROR_LIMIT_MPS = 20.0
"""That allowance stops here, which is more than any recorded receiver has shown."""

# robust.locate. As in a CUSUM test, s leaves zero when the clock's increments over n steps add up
# to more than n allowances and one edge. Both are in sigmas of one step's noise.

ALLOWANCE_SIGMAS = 0.8
"""With the edge, this gives one false alarm in years on a clock as noisy as its model."""
EDGE_SIGMAS = 7.0
"""The extra evidence that the start or end of a run of flagged steps needs."""
WHOLE_WINDOW_SIGMAS = 6.0
"""A run that fills the window has no edge, so its sum must pass this instead."""
STABLE_EDGE_SIGMAS = 4.5
"""The drift's edge for a clock that is at present far steadier than its model."""
STABLE_SHARE = 0.2
"""A clock counts as stable while the drift's changes have under this share of the modelled
variance."""
UNSTABLE_SHARE = 0.5
"""From this share up the full edge applies. Between the two it is interpolated."""
LEAST_SAMPLES = 8
"""Changes of the drift that are needed to estimate their variance."""
MULTIPATH_MPS = 1.0
"""Multipath may tilt the ranges' slope against the Doppler by this much for a whole window."""
LOOSE_GAP_EPOCHS = 4.0
"""For every so many epochs that are lost, the QP allows the ranges one more sigma across the gap.
With 4 the real pulse records raise no alarm at any gap."""
FLAG_SIGMAS = 0.02
"""An s below this counts as zero. That is far above the error of any back end."""
LARGEST_INCREMENT = 5e3
"""A changed QP gets no larger increment of the measured clock, in m or m/s. Its solution may move
by a share of a step, and after a step of a second no solver resolves a flag's few millimetres."""
PRECURSOR_STEPS = 3
"""Once a drag is certain, weaker evidence flags this many steps before its first flag."""
PRECURSOR_SIGMAS = 3.0
"""That weaker evidence: a change of the drift this many times the RMS of the earlier ones."""
HISTORY_STEPS = 15
"""The earlier changes that make that RMS."""
SETTLED_PERCENT = 40
"""Flags in this oldest part of the window are not revised, because the QP no longer sees the epochs
before them."""

# robust.refit

GATE_SIGMAS = 7.0
"""A larger innovation flags its step. At 1 Hz, Gaussian noise passes it once in 10,000 years."""
QUIET_EPOCHS = 10
"""Epochs without a flag before an attack may be declared over."""
ANCHOR_SIGMAS = 4.0
"""An attack estimate within this many sigmas of zero is set to zero. One that truly is zero fails
this test once in 16,000 times."""
COMMON_SIGMAS = 2.0
"""The bound includes this much of one epoch's range error, which lasts too long to average out."""
COMMON_GROWTH = 1.2
"""That error's variance grows at most so much in an epoch, so that one poor epoch does not widen
the bound."""
DOPPLER_ERROR_MPS = 0.05
"""The steady error of Doppler that is allowed for while the ranges cannot check it."""
RETRACE_MPS = 30.0
"""One sigma of the change in a crystal's frequency across a power cycle: 0.1 ppm."""
SETTLING_S = 60.0
"""If a drag's rate becomes steady within this time, the output follows the satellites less that
rate. After a longer time the rate is known too poorly, and the output coasts."""
