"""The peak memory of `run --report` and `calibrate` at 1 Hz, each in a process of its own:

    python benchmarks/memory.py {report,calibrate} {phase,receiver} DAYS...

Simulated batches take the place of a file's reader, whose memory benchmarks/readers.py measures.
"""

import contextlib
import io
import multiprocessing
import resource
import sys
import tempfile
from collections.abc import Iterator
from unittest import mock

import numpy as np

from tsarm.cli.main import main
from tsarm.gnss.notes import Notes
from tsarm.gnss.signs import Signs
from tsarm.model.epoch import Epochs
from tsarm.model.oscillator import OCXO
from tsarm.model.units import DAY_S
from tsarm.sim.receiver import Receiver

_BATCH = 1800  # epochs


def batches(source: str, days: float, notes: Notes) -> Iterator[Epochs]:
    """An OCXO, as a receiver or a counter sees it."""
    receiver, rng = Receiver(0, OCXO), np.random.default_rng(0)
    for _ in range(round(days * DAY_S / _BATCH)):
        made = receiver.take(_BATCH)
        tags = made.epochs.headers["time_ns"]
        if source == "phase":
            yield Epochs.from_arrays(tags, rng.normal(made.truth[:, :1], 1.2), 1.2)
        else:
            for time_ns, ratios in zip(tags, rng.uniform(0, 0.5, (_BATCH, 5)), strict=True):
                notes.signs.add(time_ns, Signs(*ratios))
            yield made.epochs


def measure(command: str, source: str, days: float) -> None:
    """Run the command, and print the peak resident size of this process."""
    notes = Notes(print)
    reading = contextlib.nullcontext((batches(source, days, notes), notes))
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch("tsarm.cli.inputs.reading", return_value=reading),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        words = {
            "report": ["run", "simulated", "--report", f"{folder}/report.html"],
            "calibrate": ["calibrate", "simulated", "--out", f"{folder}/clock.toml"],
        }
        status = main(words[command] + ["--phase"] * (source == "phase"))
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    print(f"{command}, {source}, {days:g} days: {peak_mb:.0f} MB, exit status {status}", flush=True)


if __name__ == "__main__":
    for length in sys.argv[3:]:
        child = multiprocessing.Process(target=measure, args=(*sys.argv[1:3], float(length)))
        child.start()
        child.join()
