#!/usr/bin/env python3
"""Sets ptp4l's clock class and accuracy from tsarm's state and bound.

Give it to tsarm serve as --on-change, together with --on-change-every. Run with no TSARM_
variables, it announces that nothing vouches for the clock any more.
"""

import argparse
import math
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping

LOCKED, HOLDOVER, DEFAULT = 6, 7, 248  # clock classes of IEEE 1588
# Its accuracies count up from 0x20: within 25 ns, 100 ns, 250 ns and so on to 1 s, and then 10 s.
FIRST_ACCURACY, UNKNOWN_ACCURACY = 0x20, 0xFE
LIMITS_NS = [size * 10**power for power in range(9) for size in (25, 100)]
LIMITS_NS.remove(2_500_000_000)
PATIENCE_S = 5
DATA_SET = "GRANDMASTER_SETTINGS_NP"


def quality(facts: Mapping[str, str], options: argparse.Namespace) -> tuple[int, int]:
    """The class and the accuracy."""
    state, error_ns = facts.get("TSARM_STATE"), float(facts.get("TSARM_BOUND_NS", "inf"))
    if state is None or facts.get("TSARM_EVENT") == "exit":
        return options.degraded_class, UNKNOWN_ACCURACY
    if state == "warmup":
        return DEFAULT, UNKNOWN_ACCURACY
    if facts.get("TSARM_TIME_SERVERS") == "":  # the clock follows the receiver, attack and all
        error_ns += abs(float(facts.get("TSARM_ATTACK_NS", "0")))
    elif facts.get("TSARM_FEEDING") == "0":  # it coasts, and the bound says nothing about that
        error_ns = math.inf
    if facts.get("TSARM_EVERY_S") == "0" and state != "nominal":
        print("ptp4l_quality: the bound may grow unseen; set on_change_every", file=sys.stderr)
        error_ns = math.inf
    if not math.isfinite(error_ns):
        return options.degraded_class, UNKNOWN_ACCURACY
    accuracy = FIRST_ACCURACY + sum(limit < max(error_ns, options.best_ns) for limit in LIMITS_NS)
    if error_ns > options.holdover_ns:
        return options.degraded_class, accuracy
    return (LOCKED if state == "nominal" else HOLDOVER), accuracy


def pmc(request: str, options: argparse.Namespace) -> dict[str, str]:
    """The fields of ptp4l's answer, in their order."""
    program = shutil.which("pmc") or shutil.which("pmc", path="/usr/sbin:/usr/local/sbin")
    if not program:
        sys.exit("ptp4l_quality: pmc is not installed; it is part of linuxptp")
    flags = {"-f": options.config, "-s": options.socket, "-d": options.domain}
    # ptp4l answers to a socket of pmc's, which it could not find in a service's private /tmp.
    home = os.environ.get("RUNTIME_DIRECTORY", "").partition(":")[0] or None
    with tempfile.TemporaryDirectory(dir=home) as folder:
        command = [program, "-u", "-b", "0", "-i", f"{folder}/pmc"]
        command += [word for pair in flags.items() if pair[1] is not None for word in pair]
        done = subprocess.run(
            [*command, request], capture_output=True, text=True, timeout=PATIENCE_S, check=False
        )
    answer = done.stdout.partition(f"RESPONSE MANAGEMENT {DATA_SET}")[2]
    return dict(re.findall(r"(?m)^[ \t]+(\w+) +(\S+) *$", answer))


def ask(request: str, options: argparse.Namespace) -> dict[str, str]:
    """pmc waits only a tenth of a second, and ends with 0 even if nothing has answered."""
    for _ in range(5):
        if "clockClass" in (fields := pmc(request, options)):
            return fields
    sys.exit(
        "ptp4l_quality: ptp4l does not answer; check that it runs, its socket and domain, and "
        "that this user may write to the socket"
    )


def main() -> None:
    """Change the two fields, and send the others back as they were."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("-f", "--config", help="ptp4l's own file, for its uds_address and domainNumber")
    add("-s", "--socket", help="ptp4l's uds_address")
    add("-d", "--domain", help="ptp4l's domainNumber")
    purpose = "the largest error for the classes 6 and 7 (default: 1000)"
    add("--holdover-ns", type=float, default=1000.0, help=purpose)
    add("--degraded-class", type=int, default=52, help="past that (default: 52)")
    add("--best-ns", type=float, default=0.0, help="never claim a better accuracy than this")
    options = parser.parse_args()
    if not 0 <= options.degraded_class <= 255:
        parser.error("--degraded-class is from 0 to 255")

    clock_class, accuracy = quality(os.environ, options)
    now = ask(f"GET {DATA_SET}", options)
    wanted = now | {"clockClass": str(clock_class), "clockAccuracy": f"0x{accuracy:02x}"}
    request = " ".join(["SET", DATA_SET, *(f"{name} {value}" for name, value in wanted.items())])
    if wanted != now and ask(request, options) != wanted:
        sys.exit("ptp4l_quality: ptp4l did not take the new settings")


if __name__ == "__main__":
    main()
