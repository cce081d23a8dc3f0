"""The host's worst error in two hours of each trouble: python benchmarks/served_error.py

The receiver, the service, a model of chronyd and the host's clock run in a closed loop.
"""

import argparse
import logging

from tsarm.report.wording import table
from tsarm.sim.chronyd import NETWORKS
from tsarm.sim.loop import Feed
from tsarm.sim.trials import TROUBLES, worst_error_s

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1, help="the table has the worst of them")
    parser.add_argument("--network", action="append", choices=NETWORKS, help="default: each")
    arguments = parser.parse_args()
    logging.disable()
    for name in arguments.network or NETWORKS:
        rows = [[f"servers: {name}", *(f"{feed.value}, us" for feed in Feed), "seeds that lose"]]
        for trouble, happenings in TROUBLES.items():
            errors_us = {
                feed: [
                    1e6 * worst_error_s(happenings, feed, NETWORKS[name], seed)
                    for seed in range(arguments.seeds)
                ]
                for feed in Feed
            }
            pairs = zip(errors_us[Feed.SHIPPED], errors_us[Feed.PLAIN], strict=True)
            losses = sum(round(shipped - plain, 1) > 0 for shipped, plain in pairs)
            rows.append([trouble, *(f"{max(errors_us[feed]):,.1f}" for feed in Feed), str(losses)])
        print(table(rows), end="\n\n", flush=True)
