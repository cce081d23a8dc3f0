"""One self-contained HTML page about a run."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import jinja2

from tsarm import __version__
from tsarm.model.evidence import Status, Witness
from tsarm.model.result import State
from tsarm.model.spec import Settings
from tsarm.report import charts, wording
from tsarm.report.digest import Digest

_MOST_EVENTS = 500
_CHECKS = {
    Witness.TIME: "the time tags against elapsed time",
    Witness.RANGES: "the ranges against the Doppler",
    Witness.OSCILLATOR: "the clock over one window",
    Witness.ENVELOPE: "the clock over minutes and hours",
    Witness.SYSTEMS: "the systems against each other",
    Witness.SIGNALS: "the signals, for signs of a take-over",
    Witness.REFERENCE: "the time against one from outside",
}


def _verdict(run: Digest) -> tuple[str, str, list[str]]:
    """Tone, headline and sentences."""
    summary = run.summary
    sentences = [f"{wording.states_text(summary)}."]
    if stretches := summary.stretches:
        sentences.insert(0, f"{wording.unchecked_text(len(stretches))}.")
        if not summary.events:
            return "unknown", "Not all of it could be checked", sentences
    if not summary.events:
        if not summary.counts[State.NOMINAL]:
            return "unknown", "No verdict", ["The tracker never got past warm-up.", *sentences]
        bound = wording.duration(run.nominal_bound_m)
        return (
            "clean",
            "No attack seen",
            [f"While nominal, the time's error bound was at most {bound}.", *sentences],
        )

    first, last = summary.events[0], summary.events[-1]
    since_s = (first.onset.gps_ns - summary.first.gps_ns) / 1e9
    when = f"{since_s:,.0f} s into the recording, at {wording.when(first.onset)}"
    ending = (
        "was still on at the end"
        if last.end is None
        else f"ended at {(last.end.gps_ns - summary.first.gps_ns) / 1e9:,.0f} s"
    )
    size = wording.duration(max(abs(event.size_m) for event in summary.events))
    bound = wording.duration(max(event.worst_bound_m for event in summary.events))
    many = len(summary.events) > 1
    return (
        "attack",
        f"{len(summary.events)} attacks seen" if many else "Attack seen",
        [
            f"{'The first' if many else 'It'} began {when}, and {'the last ' * many}{ending}.",
            f"The time was pulled by up to {size}. With that taken out, its error "
            f"bound was at most {bound}.",
            *sentences,
        ],
    )


def witness_cells(run: Digest) -> list[list[str]]:
    """For each witness: its last status and test ratio, its largest, and its epochs of objection.
    Empty if no witness ever had anything to go by."""
    if not any(tally.statuses[1:].any() for tally in run.witnesses.values()):
        return []
    return [
        [
            witness.name.lower(),
            _CHECKS[witness],
            tally.last_status.name.lower(),
            f"{tally.last_ratio:,.2f}",
            f"{tally.largest_ratio:,.2f}",
            *(f"{tally.statuses[kind]:,}" for kind in (Status.SUSPECT, Status.FAILED)),
        ]
        for witness, tally in run.witnesses.items()
    ]


def write(
    path: Path,
    run: Digest,
    settings: Settings,
    about: Mapping[str, str],
    warnings: Sequence[str] = (),
    remarks: Sequence[str] = (),
) -> None:
    """`about` and `warnings` may hold any text; it stays text."""
    summary = run.summary
    tone, headline, verdict = _verdict(run)
    if run.doubted:
        verdict.append(
            f"In {run.doubted:,} epochs the frequency moved in a way that may have been an attack, "
            "and the time coasted."
        )
    if (injected := about.get("injected", "nothing")) != "nothing":
        verdict.insert(0, f"This is a test: {injected} was injected into the recording.")
    render(
        path,
        "page.html",
        tone=tone,
        headline=headline,
        verdict=[*verdict, *remarks],
        warnings=warnings,
        chart=charts.svg_of(charts.figure(run)),
        events=[
            [*wording.event_cells(e), wording.duration(e.worst_bound_m)]
            for e in summary.events[:_MOST_EVENTS]
        ],
        stretches=wording.stretch_rows(summary.stretches),
        witnesses=witness_cells(run),
        unlisted=max(len(summary.events) - _MOST_EVENTS, 0),
        settings=settings_table(settings, about),
    )


def settings_table(settings: Settings, about: Mapping[str, str]) -> dict[str, str]:
    """What a page lists at its end."""
    oscillator, lag = settings.oscillator, f", lag {settings._paper_lag}"
    waits = {
        "hold": wording.wait(settings.hold_s),
        "longest attack": wording.wait(settings.longest_attack_s),
    }
    return {
        **about,
        "profile": settings.profile + lag * (settings.profile == "paper"),
        "window": f"{settings.window} epochs",
        "oscillator": "auto, from " * oscillator._learns + wording.oscillator_text(oscillator),
        **(waits if settings.profile == "robust" else {}),
        "tsarm": __version__,
    }


def render(path: Path, template: str, **fields: object) -> None:
    """Fill in one of this folder's templates. Every field is escaped unless it says otherwise."""
    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True
    )
    path.write_text(pages.get_template(template).render(fields), "utf-8", errors="replace")
