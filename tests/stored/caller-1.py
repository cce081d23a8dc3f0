"""A program written against the Python API of the first release: caller-1.py TREE OSCILLATOR"""

import sys

import numpy as np

import tsarm

tree, oscillator = sys.argv[1], tsarm.load_oscillator(sys.argv[2])
seconds = np.arange(60)
bias_m = np.tile((60.0 * seconds + 8000 * (seconds >= 30))[:, None], 4)
epochs = tsarm.Epochs.from_arrays(seconds * 10**9, bias_m, 3.0, 60.0, 0.05)
settings = tsarm.Settings(profile="robust", window=10, oscillator=oscillator)
assert oscillator == tsarm.Oscillator(oscillator.h0, oscillator.h_minus2, 0.03)

# Arrays that the program lays out itself.
header = [("time_ns", "i8"), ("count", "i4"), ("leap_s", "i4"), ("clock_event", "i4")]
header = np.dtype([*header, ("known_step_m", "f8")], align=True)
residual = [(n, "f8") for n in ("bias_m", "bias_sigma_m", "drift_mps", "drift_sigma_mps")]
residual = np.dtype([*residual, ("has_drift", "i4")], align=True)
own = tsarm.Epochs(
    np.array([(second * 10**9, 4, 0, 0, 0.0) for second in seconds], header),
    np.array([(value, 3.0, 60.0, 0.05, 1) for value in bias_m.ravel()], residual),
)

built = tsarm.Library.build(tsarm.Spec(10, 4, "banded", False, oscillator))
for library in (None, tsarm.Library.open(tree), built):
    for batch in (epochs, own, tsarm.Epochs.join([epochs[:7], tsarm.Epochs.of(list(own)[7:])])):
        rows = tsarm.Tracker(settings, library).process(batch)
        assert abs(rows["bias_m"] - 60 * seconds).max() < 1
        assert (rows["state"][30:] == tsarm.State.ATTACK).all()

for tracker in (tsarm.Tracker(settings), tsarm.ReferenceTracker(settings)):
    for time_ns, residuals, leap_s, event, known_step_m in epochs:
        residuals = [tsarm.Residual(a, b, c, d) for a, b, c, d in residuals]
        result = tracker.step(tsarm.Epoch(time_ns, residuals, leap_s, event, known_step_m))
    tag, gps, utc, seen, bias, drift, pull, rate, bound, state, used, solves, early = result
    assert (tag - gps, state, used, early) == (11_808, tsarm.State.ATTACK, 4, False)
    assert tsarm.Result(*result) == result
    assert (tracker.settled(), len(tracker.finish())) == ([], 0)
    try:
        tracker.step(tsarm.Epoch(0))
    except tsarm.InputError:
        continue
    sys.exit("time ran backwards, and was taken")
