"""The contract of tsarm_motion.h. test_receivers.py has what `tsarm run` makes of it."""

import numpy as np
import pytest

from tsarm.bindings import raw
from tsarm.bindings.interface import ffi
from tsarm.bindings.library import own_library
from tsarm.model.epoch import RESIDUAL

CLOCKS_M = np.array([4e9, 4e9 + 700, 4e9 - 90])


def sky(systems, off_m=(0, 0, 0), velocity_mps=(0, 0, 0), moved=(0, 1, 2)):
    """Residuals with noise, and vectors to the satellites. Only the `moved` systems see a move."""
    rng, systems = np.random.default_rng(0), np.array(systems)
    line = rng.normal(size=(len(systems), 3))
    line[:, 2] = abs(line[:, 2])
    line /= np.linalg.norm(line, axis=1)[:, None]
    seen, residuals = line * np.isin(systems, moved)[:, None], np.zeros(len(systems), RESIDUAL)
    residuals[["bias_sigma_m", "drift_sigma_mps", "has_drift"]] = 1.0, 0.02, 1
    residuals["bias_m"] = CLOCKS_M[systems] - seen @ off_m + rng.normal(0, 1.0, len(systems))
    residuals["drift_mps"] = 60 - seen @ velocity_mps + rng.normal(0, 0.02, len(systems))
    residuals["system"] = systems
    return residuals, 2e7 * line


def found(residuals, toward_m):
    return raw.find_motions(np.array([len(residuals)]), residuals, toward_m)[0].tolist()


def test_the_fit_is_that_of_least_squares_with_a_clock_for_each_system():
    residuals, toward_m = sky([0, 1, 2] * 15, (300, 0, -400), (3, 4, 0))
    design = np.c_[toward_m / 2e7, np.eye(3)[residuals["system"]]]
    off_m, speed_mps = (
        np.linalg.norm(np.linalg.lstsq(design, values, rcond=None)[0][:3])
        for values in (residuals["bias_m"] - CLOCKS_M[0], residuals["drift_mps"])
    )
    assert found(residuals, toward_m) == pytest.approx([off_m, speed_mps, speed_mps])
    assert (off_m, speed_mps) == pytest.approx((500, 5), rel=0.01)


@pytest.mark.parametrize(
    ("systems", "clear"), [([0] * 5, False), ([0] * 6, True), ([0, 1] * 3, False), ([], False)]
)
def test_it_takes_six_satellites_and_one_more_for_each_further_system(systems, clear):
    assert (found(*sky(np.array(systems, int), (0, 5000, 0)))[0] > 0) == clear


def test_a_small_move_or_one_wild_satellite_is_no_motion():
    assert found(*sky([0] * 10, (50, 0, 0), (0.2, 0, 0))) == [0, 0, 0]
    residuals, toward_m = sky([0] * 10)
    residuals["bias_m"][3] += 5000
    assert found(residuals, toward_m) == [0, 0, 0]


@pytest.mark.parametrize(("each", "outvoted"), [(8, True), (3, False)])
def test_two_systems_outvote_the_third_if_each_has_four_satellites(each, outvoted):
    residuals, toward_m = sky([0] * 60 + [1, 2] * each, velocity_mps=(0.8, 0, 0), moved=[0])
    assert (found(residuals, toward_m) == [0, 0, 0]) == outvoted


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e300])
def test_bad_satellites_are_passed_over(bad):
    residuals, toward_m = sky([0] * 14, (300, 0, 0))
    expected = found(residuals[5:], toward_m[5:])
    residuals["bias_m"][0], residuals["bias_sigma_m"][1], residuals["system"][2] = bad, bad, 3
    toward_m[3, 1], toward_m[4] = bad, 0
    assert (found(residuals, toward_m), expected[0] > 0) == (expected, True)


def test_bad_calls_are_refused():
    c, motion = own_library()._c, ffi.new("tsarm_motion_t *", [7, 7, 7])
    for count, status in ((1, c.TSARM_ERROR_NULL), (-1, c.TSARM_ERROR_SATELLITES)):
        epoch = ffi.new("tsarm_epoch_t *", {"count": count})
        assert (c.tsarm_find_motion(epoch, ffi.NULL, motion), motion.off_m) == (status, 7)
    assert c.tsarm_find_motion(ffi.NULL, ffi.NULL, motion) == c.TSARM_ERROR_NULL
