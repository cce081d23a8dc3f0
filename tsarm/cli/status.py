"""`tsarm status`."""

import json
import math
from argparse import Namespace
from typing import Any

from tsarm.cli.main import DONE, printable
from tsarm.model.errors import InputError
from tsarm.report.wording import ending_text, nanoseconds_text, wait
from tsarm.service.outputs import advice
from tsarm.service.outputs.advice import Health
from tsarm.service.outputs.control import NoServiceError, ask

_CHANGES_SHOWN = 8


def main(arguments: Namespace) -> int:
    """Print what the service says of itself."""
    try:
        status = ask(arguments.control, "status")
    except InputError as error:
        if not arguments.monitor:
            raise
        health = Health.CRITICAL if isinstance(error, NoServiceError) else Health.UNKNOWN
        facts = {"health": health.name.lower(), "problems": [str(error)]}
        print(json.dumps(facts, indent=2) if arguments.json else _line(health, str(error)))
        return health
    status |= advice.of(status)
    health = Health[status["health"].upper()]
    if arguments.json:
        print(json.dumps(status, indent=2))
    elif arguments.monitor:
        print(_line(health, "; ".join(status["problems"]) or "nominal"), "|", _figures(status))
    else:
        print(printable(text(status)))
    return health if arguments.monitor else DONE


def _line(health: Health, message: str) -> str:
    """A monitor reads one line, and takes what follows a bar for figures."""
    return f"TSARM {health.name} - " + printable(message).replace("|", "/").replace("\n", " ")


def _figures(status: dict[str, Any]) -> str:
    sizes = {name: status[f"{name}_ns"] for name in ("attack", "bound", "worst_case")}
    times = (f"{name}={'U' if ns is None else f'{ns / 1e9:.9f}s'}" for name, ns in sizes.items())
    return " ".join([*times, f"satellites={status['satellites']}"])


def text(status: dict[str, Any]) -> str:
    """For people. A service of an earlier release says less."""

    def size(key: str) -> str:
        return nanoseconds_text(status.get(key))

    line = "connected" if status["connected"] else "not connected"
    servers = " and ".join(status["time_servers"])
    feeding = f"being fed; {status['samples']:,} samples so far"
    if not status["feeding"]:
        feeding = f"not being fed: {status['why']}"
    ends_s, ends, onset = (status.get(k) for k in ("alarm_ends_s", "alarm_ends_utc", "onset_utc"))
    mark, rate = status.get("accepted"), status.get("pull_ns_per_s")
    lines = {
        "state": status["state"] + f" ({status['cause']})" * bool(status["cause"]),
        "onset": onset and f"{onset}, {wait(status['alarm_age_s'])} ago",
        "alarm": status.get("alarm_ends_s", 0) != 0
        and ending_text(ends_s or math.inf) + f": at {ends}" * bool(ends),
        "time": status["utc"] or "not known yet",
        "attack": size("attack_ns")
        + f", and moving by {size('pull_ns_per_s')} a second" * bool(rate),
        "bound": size("bound_ns"),
        "worst case": size("worst_case_ns"),
        "unseen gain": f"{size('unseen_gain_ns')} in an hour and "
        f"{size('unseen_day_gain_ns')} in a day, at most",
        "satellites": str(status["satellites"])
        + "".join(f", {s} distrusted" for s in status["distrusted"]),
        "source": f"{status['source']}, {line}; last epoch {wait(status['last_epoch_age_s'])} ago",
        servers or "time server": feeding,
        "last accept": mark and f"at {mark['utc']}, {mark['what']}",
    }
    lists = {
        "what to do:": status.get("advice") or ["Nothing."],
        "recent changes:": [
            f"{change['utc']}  {change['what']}"
            for change in status.get("changes", [])[-_CHANGES_SHOWN:]
        ],
        "witnesses, each with its test ratio:": [
            f"{name + ':':12} {said['status']:12} {said['test_ratio']:7.2f}"
            for name, said in status["witnesses"].items()
        ],
    }
    return "\n".join(
        [
            *(f"{name + ':':12} {value}" for name, value in lines.items() if value),
            *("\n  ".join([title, *items]) for title, items in lists.items() if items),
            *(f"warning: {w}" for w in [*status["warnings"], status.get("record_fault")] if w),
        ]
    )
