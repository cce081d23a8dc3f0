"""Puts the sparse solver behind cvxpygen.

cvxpygen has no public way to add a solver, so this module overrides two of its private methods.
Nothing else in tsarm touches them.
"""

from pathlib import Path
from types import MappingProxyType
from typing import Any

import cvxpy as cp
from scipy import sparse

from tsarm.codegen.sparse import files, repeats, rows
from tsarm.codegen.sparse.layout import Layout
from tsarm.model.errors import BuildError

_MOVED = (
    "tsarm adds its solver through {}, which this version of cvxpygen no longer has; "
    "install the version that tsarm's metadata asks for"
)
_READ = ("x", "s")  # the variables that the caller reads. Each has a row for each step.
_PICKS_SOLVER, _CANONICALISES = (
    "Canonicalizer._get_interface_class",
    "Generator._run_canonicalization",
)

try:
    from cvxpygen.canonicalizer import Canonicalizer
    from cvxpygen.generator import Generator
    from cvxpygen.mappings import WorkspacePointerInfo
    from cvxpygen.solvers import QPCanonMixin, SolverInterface
except ImportError as error:
    raise BuildError(_MOVED.format(error.name)) from None


class _Interface(QPCanonMixin, SolverInterface):  # type: ignore[misc]
    """What cvxpygen asks of a solver."""

    solver_name, cvxpy_solver_name, supports_quad_obj = "SPARSE", "OSQP", True
    solve_function_call, header_files = "tsarm_sparse_solve()", ('"tsarm_sparse.h"',)
    ws_ptrs = WorkspacePointerInfo(
        objective_value="0",
        iterations="(cpg_int)tsarm_sparse_info.iterations",
        status="(cpg_int)!tsarm_sparse_info.converged",
        primal_residual="0",
        dual_residual="0",
        primal_solution="tsarm_sparse_x",
        dual_solution="",
    )
    numeric_types = MappingProxyType({"float": "double", "int": "int32_t"})
    ws_statically_allocated_in_solver_code = sol_statically_allocated = status_is_int = True
    # It has no settings that go through cvxpygen, and no data to update.
    stgs = parameter_update_structure = MappingProxyType[str, Any]({})
    stgs_dynamically_allocated = stgs_requires_extra_struct_type = inmemory_preconditioning = False
    stgs_direct_write_ptr = stgs_reset_function = None
    cmake_headers = cmake_sources = ()
    docu = ""

    def generate_code(
        self, _config: Any, _code: str, folder: str, _own: str, canon: Any, *_: Any
    ) -> None:
        """Write the solver's own code, and leave out of cvxpygen's all that it replaces."""
        given, primal = canon.parameter_canon, canon.prim_variable_info
        maps = given.p_id_to_mapping
        p = given.p.get("P")
        if p is None or given.p_id_to_changes["P"] or sparse.triu(p, 1).count_nonzero():
            raise BuildError("the sparse solver needs the QP's quadratic part as a sum of squares")
        named = {}
        for name in _READ:
            for n, unknown in enumerate(primal.name_to_indices[name].tolist()):
                column, step = divmod(n, primal.name_to_shape[name][0])
                named[unknown] = f"{name},{column}", step
        canonical = rows.Canonical(
            p.diagonal(),
            given.p["A"],
            maps["A"],
            maps["u"],
            maps["q"],
            self.n_eq,
            frozenset(named),
        )
        problem, names = rows.of(canonical), canon.parameter_info.col_to_name_usp
        families = repeats.of(problem, named)
        Path(folder).mkdir()
        for name, text in files.of(Layout(families, names, problem.one)).items():
            Path(folder, name).write_text(text, "ascii")

        # The solver reads the parameters through the maps, so the QP needs no copy in RAM.
        given.p = {"d": given.p["d"]}
        given.p_id_to_changes = dict.fromkeys(given.p_id_to_changes, False)
        given.user_p_name_to_canon_outdated = {n: [] for n in given.user_p_name_to_canon_outdated}
        order = [unknown for family in families.unknowns for unknown in family.members]
        primal.name_to_offset = {name: order.index(primal.name_to_offset[name]) for name in _READ}
        primal.name_to_init = {name: primal.name_to_init[name] for name in _READ}
        canon.dual_variable_info.name_to_init = {}

    @staticmethod
    def ret_prim_func_exists(_info: Any) -> bool:
        """No variable is copied out after a solve, not even a scalar one."""
        return False

    ret_dual_func_exists = ret_prim_func_exists


class _Canonicalizer(Canonicalizer):  # type: ignore[misc]
    def _get_interface_class(self, _name: str) -> type[_Interface]:
        return _Interface


class _Generator(Generator):  # type: ignore[misc]
    def _run_canonicalization(self, problem: cp.Problem, solver: str, _two_stage: bool) -> None:
        self.canon, self.solver_interface = _Canonicalizer(solver).canonicalize(problem)
        self.canon_gradient = self.canon_solver = self.canon
        self.gradient_interface = self.solver_interface


def generate_code(problem: cp.Problem, folder: str) -> None:
    """As cvxpygen's function of that name, for the sparse solver."""
    for kind, hook in ((Canonicalizer, _PICKS_SOLVER), (Generator, _CANONICALISES)):
        if not hasattr(kind, hook.partition(".")[2]):
            raise BuildError(_MOVED.format(hook))
    _Generator(_Interface.solver_name).generate(problem, folder, wrapper=False)
