"""What an audit found, for people and for programs."""

import math
from typing import Any

import numpy as np

from tsarm.audit.families import Family
from tsarm.audit.search import Audit
from tsarm.audit.trial import Harm
from tsarm.report.wording import duration, nanoseconds

_OPENINGS = {
    "plain": "",
    "outage": ", begun in an outage",
    "teaching": ", after swings that widen the learnt limits",
}


def family_text(family: Family) -> str:
    """Such as `ramp, on the ranges alone`."""
    system = "" if family.system is None else f", on {family.system.name} alone"
    ranges = ", on the ranges alone" * family.ranges_only
    return family.shape + _OPENINGS[family.opening] + ranges + system


def remarks(audit: Audit) -> list[str]:
    """Sentences on what was tried, and on how to read the result."""
    subject = audit.subject
    said = [
        f"{audit.trials:,} attacks were tried, each for {subject.duration_s:,.0f} s after "
        f"{subject.onset_s:,.0f} clean seconds. A longer search may find worse."
    ]
    if math.isfinite(subject.unseen_gain_m):
        said.append(
            "At the onset the tracker states that an unseen attack gains at most "
            f"{duration(subject.unseen_gain_m)} in an hour."
        )
    unbounded = np.isinf(subject.clean["worst_case_m"]) & np.isfinite(subject.clean["bound_m"])
    if unbounded.any():
        said.append(
            f"worst_case_ns is infinite from {subject.seconds[unbounded][0]:,.0f} s on, even "
            "with no attack, because the log has a gap there. No later error can be beyond it."
        )
    return said


def facts(audit: Audit) -> dict[str, Any]:
    """For `--json`. A harm that no attack did is None."""
    subject, worst = audit.subject, audit.worst()

    def finding(harm: Harm) -> dict[str, Any]:
        return {
            "error_ns": nanoseconds(worst[harm].harm_m(harm)),
            "attack": worst[harm].spec,
            "family": family_text(audit.findings[harm][0].family),
            "last_state": worst[harm].last_state.name.lower(),
        }

    return {
        "onset_s": subject.onset_s,
        "duration_s": round(subject.duration_s, 3),
        "trials": audit.trials,
        "seed": audit.seed,
        "unseen_gain_ns": nanoseconds(subject.unseen_gain_m),
        **{harm.name.lower(): finding(harm) if harm in worst else None for harm in Harm},
        "remarks": remarks(audit),
    }


def text(audit: Audit) -> str:
    """Each harm's worst attack, with the flag that replays it in `tsarm run`."""
    lines, worst = remarks(audit), audit.worst()
    for harm in Harm:
        if harm not in worst:
            lines += ["", f"Worst {harm.value}: none"]
            continue
        found, state = audit.findings[harm][0], worst[harm].last_state.name.lower()
        lines += [
            "",
            f"Worst {harm.value}: {duration(found.harm_m)}",
            f"  {family_text(found.family)}; the last state is {state}",
            f"  --attack {found.spec}",
        ]
    return "\n".join(lines)
