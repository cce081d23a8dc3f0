"""What a status means for the operator: how bad it is, and what to do next.

It reads the reply of the control socket, which from an earlier release lacks the newer keys.
"""

from enum import IntEnum
from typing import Any

from tsarm.report import wording

_BY_CAUSE = {
    "no-signal": "Check the antenna and its cable, and look for a jammer.",
    "disagreement": "The satellites disagree. Look for a jammer, a repeater or a moved antenna.",
    "doubt": "The frequency is moving. Wait: this soon ends, or becomes an alarm.",
    "drag": "A sudden change of the receiver's temperature can look like a drag; check for one.",
    "pulse": "Check whether the pulse's cable or delay, or the host's load, has changed.",
    "reference": "The other time sources may be the wrong ones; see `chronyc sources`.",
}
_BY_WITHHELD = {
    "no-epochs": "Check the receiver's power and line, and gpsd if you use it.",
    "no-pulse": "Check the pulse's wire, and that the file of --pps changes each second.",
    "unreachable": "Check that chronyd runs with the refclock line, and lets this user send.",
    "late": "Check the baud rate and the host's load.",
    "leap": "Wait up to 13 minutes for the receiver, or update leap-seconds.list.",
    "no-reference": "Check that `chronyc sources` lists a network source that answers.",
}
_COMPARE = "Compare the time with a source that does not use this antenna (`chronyc sources`)."


class Health(IntEnum):
    """The exit statuses of a Nagios plugin."""

    OK = 0
    WARNING = 1
    CRITICAL = 2
    UNKNOWN = 3


def of(status: dict[str, Any]) -> dict[str, Any]:
    """The keys `health`, `problems` and `advice`."""
    problems = _problems(status)
    health = Health.CRITICAL if _is_alarm(status) else Health(bool(problems))
    return {"health": health.name.lower(), "problems": problems, "advice": _advice(status)}


def before_accept(status: dict[str, Any]) -> str:
    """A warning, if an accept now would take over a pull that goes on."""
    if not (rate := status.get("pull_ns_per_s")):
        return ""
    return (
        f"the pull is still going on, at {wording.nanoseconds_text(abs(rate))} a second. If it is "
        "a spoofer's, the time will follow him after an accept, and no alarm will say so"
    )


def _is_alarm(status: dict[str, Any]) -> bool:
    return bool(status["state"] == "attack" or status.get("alarm_ends_s", 0) != 0)


def _is_unfed(status: dict[str, Any]) -> bool:
    return bool(status["time_servers"]) and not (status["feeding"] or status.get("fed_lately"))


def _pull_is_open(status: dict[str, Any]) -> bool:
    return bool((status.get("accepted") or {}).get("pull_open"))


def _signals_object(status: dict[str, Any]) -> bool:
    return status["witnesses"].get("signals", {}).get("status") in ("suspect", "failed")


def _problems(status: dict[str, Any]) -> list[str]:
    state = status["state"] + f" ({status['cause']})" * (status["cause"] not in ("", "warmup"))
    found = {
        state: status["state"] != "nominal",
        f"not feeding: {status['why']}": _is_unfed(status),
        "the signals show signs of a take-over or of jamming": _signals_object(status),
        f"distrusted: {', '.join(status['distrusted'])}": status["distrusted"],
        "a pull was accepted while it went on": _pull_is_open(status),
        status.get("record_fault", ""): status.get("record_fault"),
    }
    return [problem for problem, is_so in found.items() if is_so]


def _advice(status: dict[str, Any]) -> list[str]:
    steps = []
    if not status["connected"] or status["withheld"] == "no-epochs":
        steps.append(_BY_WITHHELD["no-epochs"])
    elif status["state"] != "nominal":
        steps.append(_BY_CAUSE.get(status["cause"], ""))
    if _is_unfed(status):
        steps.append(_BY_WITHHELD.get(status["withheld"], ""))
    if _is_alarm(status):
        steps += [_COMPARE, _on_accepting(status)]
        if status.get("record"):
            steps.append(f"For a report: tsarm run {status['record']} --report incident.html")
    elif _pull_is_open(status):
        steps += [_COMPARE, "If it is right and stays so, run `tsarm accept --vouch`."]
    elif status["state"] == "warmup":
        steps.append("Wait for the warm-up.")
    elif status["state"] == "nominal" and status["withheld"] == "bound":
        steps += [_COMPARE, "If it is right, `tsarm accept` clears the worst case."]
    elif _signals_object(status):
        steps.append("Look for a transmitter nearby, and watch for an alarm.")
    return [*dict.fromkeys(filter(None, steps))]


def _on_accepting(status: dict[str, Any]) -> str:
    if status.get("pull_ns_per_s"):
        return "The pull goes on, so wait. Accept it only if you know that it is the clock's own."
    return "If that shows the receiver to be right, run `tsarm accept`. Otherwise wait."
