"""`tsarm verify`."""

from argparse import Namespace

from tsarm.bindings.library import Library
from tsarm.cli.main import CHECK_FAILED, DONE
from tsarm.report import wording
from tsarm.verification import windows


def main(arguments: Namespace) -> int:
    """Print the worst errors for each penalty and attack."""
    library = Library.open(arguments.tree)
    tolerance_m = windows.TOLERANCE_M[library.spec.solver]
    cases = list(windows.verify(library))
    rows = [["penalty", "attack", "x (m)", "s (m)", "objective", ""]]
    for (penalty, attack), worst in windows.worst_by_group(cases).items():
        figures = [f"{value:.1e}" for value in (worst.x_m, worst.s_m, worst.objective)]
        rows.append([penalty, attack, *figures, "ok" if worst.passes(tolerance_m) else "FAIL"])
    print(f"Worst errors of {library.spec.name} against CVXPY with Clarabel (inf: not converged)")
    print(wording.table(rows))
    failed = sum(not errors.passes(tolerance_m) for *_, errors in cases)
    limits = f"{tolerance_m:g} m, or {windows.OBJECTIVE_TOLERANCE:g} on the objective"
    if failed:
        print(f"FAILED: {failed} of {len(cases)} windows are past {limits}.")
        return CHECK_FAILED
    print(f"Passed: all {len(cases)} windows are within {limits}.")
    return DONE
