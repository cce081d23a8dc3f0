"""What an audit found, for people and for programs."""

import math
from typing import Any

import numpy as np

from tsarm.audit.families import Family
from tsarm.audit.search import Audit, Claim
from tsarm.audit.trial import Harm
from tsarm.model.units import HOUR_S
from tsarm.report.wording import duration, nanoseconds

_OPENINGS = {
    "plain": "",
    "outage": ", begun in an outage",
    "teaching": ", after swings that widen the learnt limits",
    "ramp alarms": ", after ramps that teach by their alarms",
    "jump alarms": ", after jumps that teach by their alarms",
    "rising": ", rising after jamming",
    "first rising": ", rising for the first time",
}
_ENDINGS = {
    "stays": "",
    "leaves": ", until the spoofer leaves",
    "outage": ", until the spoofer jams and leaves",
}


def family_text(family: Family) -> str:
    """Such as `ramp, on the ranges alone`."""
    names = " and ".join(system.name for system in family.systems)
    signals = ", on the ranges alone" * family.ranges_only + f", on {names} alone" * bool(names)
    return family.shape + _OPENINGS[family.opening] + signals + _ENDINGS[family.ending]


def _claim_text(claim: Claim, span: str, duration_s: float) -> str:
    verdict = "beats" if claim.beaten else "does not beat"
    cut_short = f", in attacks of only {duration_s:,.0f} s" * (duration_s < claim.span_s)
    return (
        "At the onset the tracker states that an unseen attack gains at most "
        f"{duration(claim.stated_m)} in its first {span}. The audit {verdict} that: it found "
        f"{duration(claim.found_m)}{cut_short}."
    )


def remarks(audit: Audit) -> list[str]:
    """Sentences on what was tried, and on how to read the result."""
    subject = audit.subject
    said = [
        f"{audit.trials:,} attacks were tried, each for {subject.duration_s:,.0f} s after "
        f"{subject.onset_s:,.0f} clean seconds. A longer search may find worse."
    ]
    for span, claim in (("hour", audit.first_hour), ("day", audit.first_day)):
        if math.isfinite(claim.stated_m):
            said.append(_claim_text(claim, span, subject.duration_s))
    if subject.after_stay_s < HOUR_S - 1:
        said.append(
            f"A spoofer who leaves stays for up to {subject.stay_s:,.0f} s, and the clean log ends "
            f"{subject.after_stay_s:,.0f} s after that. Where it ends within the hour, the error "
            "after he has left is that of its last measured epoch."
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

    def checked(claim: Claim) -> dict[str, Any]:
        found_ns = nanoseconds(claim.found_m)
        return {"error_ns": found_ns, "attack": claim.spec, "beats_stated": claim.beaten}

    return {
        "onset_s": subject.onset_s,
        "duration_s": round(subject.duration_s, 3),
        "trials": audit.trials,
        "seed": audit.seed,
        "unseen_gain_ns": nanoseconds(subject.unseen_gain_m),
        "unseen_day_gain_ns": nanoseconds(subject.unseen_day_gain_m),
        "unseen_first_hour": checked(audit.first_hour),
        "unseen_first_day": checked(audit.first_day),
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
