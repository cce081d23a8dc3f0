"""What a tracker accepts. `tsarm.h` states these, and `tsarm generate` writes them into the C."""

MAX_TIME_NS = 4 * 10**18
"""About 127 years, so that the difference of two times fits 64 bits."""
MAX_LEAP_S = 1000
"""Far more leap seconds than there will ever be."""
MAX_BIAS_M = 1e13
"""Nine hours. A double still resolves 2 mm there."""
MAX_DRIFT_MPS = 1e10
"""Above the Doppler spike of a one-second step within one 20 Hz epoch."""
MAX_COUNT_ERROR_S = 1e6
"""A count of elapsed time, or a reference, that is worse than ten days checks nothing."""
MAX_TEST_RATIO = 1e30
"""Any finite ratio will do, up to this."""
MAX_RELABEL_NS = 10**17
"""Of all a receiver's own jumps of its tags together: three years, which keeps sums in 64 bits."""
SIGMA_RANGE = (1e-6, 1e9)
"""Squares of these and their products stay well inside a double."""
MIN_WINDOW = 3
"""The fewest epochs with a change in the attack between them."""
H0_RANGE = (1e-26, 1e-14)
"""White frequency noise in seconds, from better than a caesium clock to worse than any crystal."""
H_MINUS2_RANGE = (1e-30, 1e-15)
"""Random-walk frequency noise in 1/s, over the same span."""
DRIFT_RATE_RANGE_MPS2 = (0.0, 100.0)
"""Up to a thousand times that of a warming crystal."""
JUMP_RANGE_MPS = (0.0, 1000.0)
"""Up to three parts in a million."""
MAX_RANGE_MPS = 5e4
"""167 ppm, which is more than any crystal's range."""
LEAST_WAIT_S = 1.0
"""The shortest `hold` or `longest_attack`."""
MAX_ENVELOPE_M = 1e12
"""An hour, which is as good as no limit."""
PAPER_LAMBDA_RANGE = (0.0, 1e6)
"""Up to a price at which the attack never changes."""
