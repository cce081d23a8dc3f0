import numpy as np
import pytest
import synthetic

from tsarm import Epoch, Epochs, InputError, Residual, read_recording


def test_from_arrays_leaves_out_what_is_nan():
    nan = np.nan
    epochs = Epochs.from_arrays([0, 5], [[1, 2], [nan, 3]], 4.0, [[6, nan], [nan, 7]], 0.5)
    assert list(epochs) == [
        Epoch(0, [Residual(1, 4, 6, 0.5), Residual(2, 4)]),
        Epoch(5, [Residual(3, 4, 7, 0.5)]),
    ]


@pytest.mark.parametrize(
    "arrays", [([0.5], [[1]], 1), ([0, 1], [[1]], 1), ([0], [1], 1), ([0], [[1, 2]], [1, 2, 3])]
)
def test_from_arrays_refuses_arrays_that_do_not_fit(arrays):
    with pytest.raises(InputError):
        Epochs.from_arrays(*arrays)


def test_read_recording_reads_a_log_and_warns_of_what_it_skipped(tmp_path):
    orbits, observed = synthetic.observe(20)
    (tmp_path / "log").write_bytes(synthetic.ubx(orbits, observed)[:-9])
    with pytest.warns(UserWarning, match="cut"):
        epochs = read_recording(str(tmp_path / "log"), position_m=synthetic.ANTENNA)
    assert len(epochs) == 19
    assert epochs.residuals["drift_mps"] == pytest.approx(60, abs=1)
