import numpy as np
import pytest

from tsarm import Epochs
from tsarm.sim.receiver import Receiver
from tsarm.tracking.calibrate import calibrate
from tsarm.tracking.spool import spooled


def warming_phase():
    n, rng = np.arange(8000), np.random.default_rng(0)
    phase_m = rng.normal(6000 * np.exp(-n / 250), 1)
    epochs = Epochs.from_arrays(n * 10**9, phase_m[:, None], 1.2)
    epochs.headers["known_step_m"] = rng.normal(0, 0.01, len(n))
    return epochs


@pytest.mark.parametrize("of_phase", [True, False])
def test_calibrating_from_a_spool_of_batches_gives_the_same(of_phase):
    epochs = warming_phase() if of_phase else Receiver().take(400).epochs
    whole = calibrate([epochs], of_phase)
    with spooled(epochs[max(n, 0) : n + 150] for n in range(-150, len(epochs), 150)) as batches:
        found = calibrate(batches, of_phase)
    assert (found.oscillator, found.epochs) == (whole.oscillator, whole.epochs)
    assert bool(found.warm_up_s) == of_phase
    np.testing.assert_array_equal(found.allan, whole.allan)


def test_running_out_of_memory_is_a_clear_error(cli, monkeypatch, tmp_path):
    monkeypatch.setattr("tsarm.cli.calibrate.main", lambda _: np.zeros(2**58))
    status, _, said = cli("calibrate", "log", "--out", tmp_path / "clock.toml")
    assert (status, "error: calibrate ran out of memory" in said) == (2, True)
