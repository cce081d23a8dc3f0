"""The inputs of the trackers in tests/stored/trackers-3.jsonl, which their release made too.

`python tests/support/stored.py` stores a block of `tsarm_save` in the present version. Never write
that of a released version again."""

import numpy as np
from helpers import TOP, attacked

from tsarm import Epochs, Settings, Tracker, load_oscillator
from tsarm.model.units import NS_PER_S
from tsarm.sim.receiver import START_NS, Receiver
from tsarm.tracking.phase_tracker import PhaseTracker

STORED_AFTER = 200  # epochs


def played(case, count, **settings):
    """A new tracker for one line, its epochs, and the true GPS time at each."""
    oscillator, phase = load_oscillator(case["oscillator"]), case.get("phase")
    clock = load_oscillator("ocxo" if phase else "tcxo")
    receiver = Receiver(0, clock, systems=case.get("systems", 1), doppler=not phase)
    parts = [receiver.take(100) for _ in range(count // 100)]
    epochs = attacked(Epochs.join(part.epochs for part in parts), case["attack"])
    bias_m = np.concatenate([part.truth[:, 0] for part in parts])
    headers = epochs.headers
    headers["time_ns"] -= START_NS * bool(phase)
    true_ns = headers["time_ns"] - np.round(bias_m / 0.299792458).astype(np.int64)
    headers["elapsed_ns"], headers["elapsed_error_s"] = np.arange(count) * NS_PER_S, 0.1
    headers["time_ns"][170:] += case.get("jump_s", 0) * NS_PER_S
    kind = PhaseTracker if phase else Tracker
    return kind(Settings(window=20, oscillator=oscillator, **settings)), epochs, true_ns


def block_case(count):
    """`played` for tests/stored/block-N.bin: a step, on three systems."""
    return played({"oscillator": "auto", "attack": "step:onset_s=150", "systems": 3}, count)


if __name__ == "__main__":
    tracker, epochs, _ = block_case(STORED_AFTER)
    tracker.process(epochs)
    block = tracker.save()
    version = int.from_bytes(block[4:8], "little")
    (TOP / "tests" / "stored" / f"block-{version}.bin").write_bytes(block)
