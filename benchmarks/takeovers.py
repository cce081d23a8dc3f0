"""What the time server gets under each fault: python benchmarks/takeovers.py [--mixes N]

Each runs on a virtual clock, with --pps and the default --max-error of 1 us. The shipped settings
are --holdover feed --reference distant.
"""

import argparse
import logging
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from tsarm.report.wording import table
from tsarm.sim import faults
from tsarm.sim.chronyd import NETWORKS
from tsarm.sim.service import SimulatedService


def simulate(given: argparse.Namespace, fault: faults.Fault, seed: int) -> tuple[int, float, float]:
    logging.disable()
    with tempfile.TemporaryDirectory() as folder:
        settings = given.jitter_ns, True, given.holdover == "feed", NETWORKS[given.reference]
        outcome = SimulatedService(fault, Path(folder), seed, *settings).run(200)
    return len(outcome.samples), outcome.worst_error_s(), outcome.resumed_after_s(fault.over_s)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mixes", type=int, default=100, help="of four faults each")
    parser.add_argument("--jitter-ns", type=float, default=300.0, help="of the pulses' stamps")
    parser.add_argument("--holdover", choices=("withhold", "feed"), default="withhold")
    parser.add_argument("--reference", choices=NETWORKS, default="none", help="chrony's servers")
    arguments = parser.parse_args()
    named, mixes = list(faults.named().values()), [*map(faults.mixed, range(arguments.mixes))]
    with ProcessPoolExecutor() as pool:
        run = partial(simulate, arguments)
        found = list(pool.map(run, named + mixes, [*range(len(named)), *range(len(mixes))]))
    rows = [["fault", "samples", "worst error, ns", "resumed after, s"]]
    for fault, (samples, error_s, after_s) in zip(named + mixes, found, strict=True):
        if fault in named or error_s > 1e-6 or after_s > 60:
            name = fault.name if fault in named else f"{fault.name}: {fault.about}"
            rows.append([name, str(samples), f"{error_s * 1e9:,.0f}", f"{after_s:.0f}"])
    print(table(rows))
    mixed = found[len(named) :]
    print(
        f"Of {len(mixed)} mixes, {sum(e > 1e-6 for _, e, _ in mixed)} had a sample past 1 us, and "
        f"{sum(s > 60 for *_, s in mixed)} took over 60 s to resume."
    )
