"""A month of the service with nobody at hand: python benchmarks/service_month.py

The shipped settings meet daily warming, outages, restarts and three attacks, in a closed loop.
Each line counts from the start, and only the pulses that had an honest sky.
"""

import argparse
import logging
from itertools import islice

from tsarm.model.units import DAY_S
from tsarm.sim.chronyd import NETWORKS
from tsarm.sim.loop import Feed, Loop
from tsarm.sim.site import seconds
from tsarm.sim.trials import Account, month

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--day-s", type=int, default=DAY_S, help="shorter days go faster")
    parser.add_argument("--network", choices=NETWORKS, default="distant")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    logging.disable()
    days, day_s, seed = arguments.days, arguments.day_s, arguments.seed
    life = seconds(month(day_s, days, seed), days * day_s, seed)
    played, account = Loop(Feed.SHIPPED, NETWORKS[arguments.network], seed).play(life), Account()
    for day in range(days):
        account.add(islice(played, day_s))
        print(
            f"day {day + 1}: {account.fed_share:.3%} fed, longest hole {account.longest_hole_s} s, "
            f"{account.alarm_s} s of alarm, worst sample {account.worst_sample_s * 1e6:,.2f} us, "
            f"{account.past_1us} past 1 us",
            flush=True,
        )
    print("withheld:", ", ".join(f"{why} {n:,}" for why, n in account.withheld.most_common()))
