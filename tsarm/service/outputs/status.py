"""What the service says of itself, to `tsarm status` and to the command of `--on-change`."""

import math
from typing import Any

from tsarm.formats.output_csv import utc_texts
from tsarm.model.epoch import System
from tsarm.model.evidence import Evidence
from tsarm.model.result import Result, as_rows
from tsarm.report.wording import nanoseconds
from tsarm.service.checks.sample_gate import SampleGate


def witnesses(by_name: dict[str, Evidence]) -> dict[str, dict[str, Any]]:
    """The status and the test ratio of each."""
    return {
        name: {
            "status": evidence.status.name.lower(),
            "test_ratio": round(evidence.test_ratio, 3) + 0.0,  # never minus zero
        }
        for name, evidence in by_name.items()
    }


def of(result: Result, sample_gate: SampleGate | None) -> dict[str, Any]:
    """Those that are plain values."""
    sizes = {"attack": result.attack_m, "bound": result.bound_m, "worst_case": result.worst_case_m}
    withheld = sample_gate.withheld if sample_gate else None
    why = withheld.value if withheld else ""
    return {
        "state": result.state.name.lower(),
        "cause": result.cause._word,
        "utc": utc_texts(as_rows([result]))[0],
        **{f"{name}_ns": nanoseconds(size_m) for name, size_m in sizes.items()},
        "alarm_ends_s": math.ceil(result.alarm_ends_s) if result.alarm_ends_s < math.inf else None,
        "satellites": result.satellites,
        "distrusted": [s.name.lower() for s in System if result.distrusted >> s & 1],
        "time_servers": [server.name for server in sample_gate.servers] if sample_gate else [],
        "feeding": bool(sample_gate) and not withheld,
        "withheld": withheld.word if withheld else "",
        "why": why if sample_gate else "neither --chrony nor --shm is given",
        "samples": sample_gate.sent if sample_gate else 0,
    }
