"""`tsarm verify`."""

from argparse import Namespace

from tsarm.cli.main import CHECK_FAILED, DONE, printable
from tsarm.report import wording
from tsarm.verification import windows
from tsarm.verification.tree import verify


def main(arguments: Namespace) -> int:
    """Print the worst errors of the bare solver and of the whole tracker, then the verdict."""
    found = verify(arguments.tree, arguments.target)
    if found._windows:
        rows = [["penalty", "attack", "x (m)", "s (m)", "objective"]]
        for group, worst in windows.worst_by_group(found._windows).items():
            rows.append([*group, *(f"{v:.1e}" for v in (worst.x_m, worst.s_m, worst.objective))])
        print("The solver's worst errors against CVXPY with Clarabel (inf: not converged)")
        print(wording.table(rows))
        rows = [["tracker on", "runs", "failed", "worst error (m)"]]
        for place, runs in found._runs.items():
            failed, worst_m = sum(bool(run.fault) for run in runs), max(run.error_m for run in runs)
            rows.append([place, str(len(runs)), str(failed), f"{worst_m:.1e}"])
        print(f"\n{wording.table(rows)}\n")
    print(printable(str(found)))
    return DONE if found.passed else CHECK_FAILED
