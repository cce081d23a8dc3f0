"""Gives each unknown of a QP a step, so that every row ties only steps that lie close together.

The caller knows the steps of some unknowns, and the others take those of their neighbours. What
still reaches far is carried from step to step by equalities: an unknown that all steps share, as a
maximum over the window is, and a row that sums over them.
"""

from collections import defaultdict

from tsarm.codegen.sparse.rows import Kind, Number, Problem, Row

# One row may span this many steps, and a third of the window. A step's code grows with the square.
_REACHES = 2, 12
_SHORT = 24  # entries of a row that still says something about their steps


def assign(problem: Problem, known: dict[int, int]) -> tuple[Problem, dict[int, int]]:
    """An equivalent QP, and the step of each of its unknowns."""
    reach = min(max(max(known.values()) // 3, _REACHES[0]), _REACHES[1])
    steps, shared = _spread(problem, known, reach)
    chains = _Chains(problem, steps)
    rows = problem.rows
    for unknown, span in shared.items():
        rows = chains.share(rows, unknown, span)
    rows = [chains.shorten(row, reach) for row in rows]
    return Problem([*rows, *chains.links], chains.q, problem.one), steps


def _spread(
    problem: Problem, known: dict[int, int], reach: int
) -> tuple[dict[int, int], dict[int, range]]:
    """The steps, and the span of each shared unknown. Those lie in their span's last step, and one
    that has no neighbour in the last of all."""
    steps, shared = dict(known), dict[int, range]()
    short = [row.entries for row in problem.rows if len(row.entries) <= _SHORT]
    while True:
        seen = defaultdict(list)
        for entries in short:
            near = [steps[j] for j in entries if j in steps and j not in shared]
            for unknown in (j for j in entries if near and j not in steps):
                seen[unknown].append(max(near))
        if not seen:
            return dict.fromkeys(problem.q, max(known.values())) | steps, shared
        for unknown, near in seen.items():
            steps[unknown] = max(near)
            if max(near) - min(near) > reach:
                shared[unknown] = range(min(near), max(near) + 1)


class _Chains:
    """Adds unknowns to `steps` and `q`, and the equalities that link them to `links`."""

    def __init__(self, problem: Problem, steps: dict[int, int]) -> None:
        self.q, self.links, self._steps = dict(problem.q), list[Row](), steps
        self._plus: Number = ((problem.one, 1.0),)
        self._minus: Number = ((problem.one, -1.0),)

    def share(self, rows: list[Row], unknown: int, span: range) -> list[Row]:
        """Give each step in `span` its own copy of an unknown."""
        copies = {step: self._new(step) for step in span[:-1]} | {span[-1]: unknown}
        for step in span[1:]:
            pair = {copies[step - 1]: self._minus, copies[step]: self._plus}
            self.links.append(Row(Kind.EQUALITY, pair))

        def near(row: Row) -> Row:
            step = max((self._steps[j] for j in row.entries if j != unknown), default=span[-1])
            own = copies.get(step, unknown)
            return row._replace(
                entries={own if j == unknown else j: n for j, n in row.entries.items()}
            )

        return [near(row) if unknown in row.entries else row for row in rows]

    def shorten(self, row: Row, reach: int) -> Row:
        """If a row reaches too far, replace its entries by their running sum."""
        steps = [self._steps[j] for j in row.entries]
        if not steps or max(steps) - min(steps) <= reach:
            return row
        so_far: dict[int, Number] = {}
        for step in range(min(steps), max(steps) + 1):
            own, total = (
                {j: n for j, n in row.entries.items() if self._steps[j] == step},
                self._new(step),
            )
            self.links.append(Row(Kind.EQUALITY, own | so_far | {total: self._minus}))
            so_far = {total: self._plus}
        return row._replace(entries=so_far)

    def _new(self, step: int) -> int:
        unknown = max(self.q) + 1
        self.q[unknown], self._steps[unknown] = (), step
        return unknown
