"""`tsarm status`."""

import json
import math
from argparse import Namespace
from typing import Any

from tsarm.cli.main import DONE, printable
from tsarm.report.wording import ending_text
from tsarm.service.outputs.control import ask


def main(arguments: Namespace) -> int:
    """Print what the service says of itself."""
    status = ask(arguments.control, "status")
    print(json.dumps(status, indent=2) if arguments.json else printable(text(status)))
    return DONE


def text(status: dict[str, Any]) -> str:
    """For people."""

    def size(key: str) -> str:
        return "unknown" if status.get(key) is None else f"{status[key]:,.1f} ns"

    line = "connected" if status["connected"] else "not connected"
    servers = " and ".join(status["time_servers"])
    feeding = f"being fed; {status['samples']:,} samples so far"
    if not status["feeding"]:
        feeding = f"not being fed: {status['why']}"
    ends_s = status.get("alarm_ends_s", 0)  # a service of an earlier release does not say
    lines = {
        "state": status["state"] + f" ({status['cause']})" * bool(status["cause"]),
        **({} if ends_s == 0 else {"alarm": ending_text(ends_s or math.inf)}),
        "time": status["utc"] or "not known yet",
        "attack": size("attack_ns"),
        "bound": size("bound_ns"),
        "worst case": size("worst_case_ns"),
        "unseen gain": f"{size('unseen_gain_ns')} in an hour and "
        f"{size('unseen_day_gain_ns')} in a day, at most",
        "satellites": str(status["satellites"])
        + "".join(f", {s} distrusted" for s in status["distrusted"]),
        "source": f"{status['source']}, {line}; last epoch {status['last_epoch_age_s']:.1f} s ago",
        servers or "time server": feeding,
    }
    witnesses = [
        f"  {name + ':':12} {said['status']:12} {said['test_ratio']:7.2f}"
        for name, said in status["witnesses"].items()
    ]
    return "\n".join(
        [
            *(f"{name + ':':12} {value}" for name, value in lines.items()),
            "witnesses, each with its test ratio:",
            *witnesses,
            *(f"warning: {warning}" for warning in status["warnings"]),
        ]
    )
