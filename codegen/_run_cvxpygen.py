"""Child process that calls cvxpygen, whose output is reproducible only under a fixed hash seed."""

import sys

import numpy as np
from cvxpygen import cpg

from tsarm.model.conditioning import conditioned


def main(folder: str, solver: str, window: str, satellites: str) -> None:
    """Write cvxpygen's output for the declared QP into `folder`."""
    problem = conditioned(int(window), int(satellites)).problem
    for parameter in problem.parameters():  # placeholders keep every entry in the sparsity pattern
        parameter.value = np.ones(parameter.shape)
    if solver == "sparse":
        from tsarm.codegen.sparse import hooks

        hooks.generate_code(problem, folder)
    else:
        options = {"verbose": False} if solver == "osqp" else {}
        cpg.generate_code(problem, folder, solver.upper(), solver_opts=options, wrapper=False)


if __name__ == "__main__":
    main(*sys.argv[1:])
