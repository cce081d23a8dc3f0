"""Assembles a tree's files from a spec, and writes them without harming anything else."""

import hashlib
import math
import re
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from string import Template

from tsarm.codegen import constants, embed, manifest, names, solver_tuning
from tsarm.codegen.manifest import Manifest
from tsarm.model import limits, standard, tuning
from tsarm.model.errors import InputError
from tsarm.model.spec import DEFAULT_PREFIX, Spec
from tsarm.model.version import __version__

_HERE = Path(__file__).parent
_TEMPLATES = {
    "include/tsarm_config.h": "tsarm_config.h.in",
    "CMakeLists.txt": "CMakeLists.txt.in",
    "README.md": "README.md.in",
    "library.json": "library.json.in",
    "zephyr/module.yml": "zephyr-module.yml.in",
    "zephyr/CMakeLists.txt": "zephyr-CMakeLists.txt.in",
}
_CVXPYGEN_GLUE = ("tsarm_cvxpygen.h", "tsarm_cvxpygen.c")
_BACK_END_FILES = {
    "osqp": (*_CVXPYGEN_GLUE, "tsarm_osqp.c"),
    "qocogen": (*_CVXPYGEN_GLUE, "tsarm_qocogen.c"),
    "sparse": (
        *_CVXPYGEN_GLUE,
        "tsarm_sparse.h",
        "tsarm_sparse_work.h",
        "tsarm_sparse.c",
        "tsarm_mehrotra.c",
        "tsarm_sparse_givens.h",
    ),
    "banded": (
        "tsarm_banded.h",
        "tsarm_banded.c",
        "tsarm_gradient.c",
        "tsarm_riccati.c",
        "tsarm_terms.c",
    ),
}
_GENERATORS = {
    "osqp": ("cvxpy", "cvxpygen", "osqp"),
    "qocogen": ("cvxpy", "cvxpygen", "qocogen"),
    "sparse": ("cvxpy", "cvxpygen"),
    "banded": (),
}


def optimisation(spec: Spec) -> str:
    """The compiler's -O flag. QOCOGEN's unrolled code takes minutes above -O1."""
    return "-O1" if spec.solver == "qocogen" else "-O2"


def _versions(spec: Spec) -> dict[str, str]:
    return {"tsarm": __version__} | {
        name: metadata.version(name) for name in _GENERATORS[spec.solver]
    }


def fingerprint(spec: Spec) -> str:
    """Changes whenever the tree for `spec` could."""
    state = hashlib.sha256(repr((spec, _versions(spec))).encode())
    sources = [p for p in _HERE.rglob("*") if p.suffix in (".py", ".c", ".h", ".in", ".txt")]
    for path in [*sorted(sources), *sorted(Path(tuning.__file__).parent.glob("*.py"))]:
        state.update(path.read_bytes())
    return state.hexdigest()[:20]


def render(spec: Spec) -> dict[str, str]:
    """Every file of the tree, by path. The same spec gives the same text."""
    if spec.solver == "banded":
        standard.require_for_banded()
    elif not standard.is_standard():
        from tsarm.codegen import changed_qp  # imports CVXPY

        changed_qp.check(spec)
    files = _sources(spec)
    fields = _template_fields(spec, files)
    for path, name in _TEMPLATES.items():
        template = (_HERE / "templates" / name).read_text("utf-8")
        files[path] = Template(template).substitute(fields)
    if standard.parameters():
        from tsarm.codegen import own_parameters  # imports CVXPY

        files["README.md"] += own_parameters.readme(standard.parameters())
    files = names.with_prefix(files, spec.prefix)
    for name in ("LICENSE.txt", "NOTICE.txt"):
        files[f"licenses/{name}"] = (_HERE / "templates" / name).read_text("utf-8")

    checksums = {path: manifest.digest(files[path].encode()) for path in sorted(files)}
    made = Manifest(spec, _versions(spec), checksums, standard.declaration(), standard.parameters())
    return {manifest.NAME: made.text()} | files


def _sources(spec: Spec) -> dict[str, str]:
    runtime = _HERE / "runtime"
    files = {
        path.relative_to(runtime).as_posix(): path.read_text("utf-8")
        for path in runtime.rglob("*.[ch]")
    }
    for name in _BACK_END_FILES[spec.solver]:
        files[f"src/{name}"] = (_HERE / "backends" / name).read_text("utf-8")
    files["src/tsarm_tuning.h"] = constants.header("TSARM_TUNING_H", limits, tuning)
    files["src/tsarm_solver_tuning.h"] = constants.header("TSARM_SOLVER_TUNING_H", solver_tuning)
    return files if spec.solver == "banded" else files | embed.solver_files(spec)


def _c_number(value: float) -> str:
    return "HUGE_VAL" if value == math.inf else repr(float(value))


def _origins(spec: Spec, files: dict[str, str]) -> str:
    """The README's table of who wrote each file of src/."""
    present = {path.removeprefix("src/") for path in files if path.startswith("src/")}
    tracker = {path.name for path in (_HERE / "runtime/src").iterdir()}
    tuning_headers = {"tsarm_tuning.h", "tsarm_solver_tuning.h"}
    back_end = set(_BACK_END_FILES[spec.solver])
    generated = present - tracker - tuning_headers - back_end
    cvxpygen = {name for name in generated if name.startswith("cpg_")}
    ours = {name for name in generated if name.startswith("tsarm_")}
    planned = {name for name in ours if name.startswith("tsarm_sparse_")}
    origins = {
        "cvxpygen, from the CVXPY declaration: the parameters and the canonical form": cvxpygen,
        f"{spec.solver.upper()}, through cvxpygen": generated - cvxpygen - ours,
        "tsarm, from cvxpygen's canonical form: the QP's rows and its Newton step": planned,
        "tsarm, from the names in cvxpygen's files": ours - planned,
        "tsarm, from the thresholds that are stated in Python": tuning_headers,
        f"fixed: the `{spec.solver}` back end": back_end,
        "fixed: the tracker": tracker,
    }
    rows = [
        f"| {origin} | {', '.join(f'`{name}`' for name in sorted(found))} |"
        for origin, found in origins.items()
        if found
    ]
    return "\n".join(["| origin | files |", "|---|---|", *rows])


def _template_fields(spec: Spec, files: dict[str, str]) -> dict[str, object]:
    options = f"--solver {spec.solver} --window {spec.window} --satellites {spec.satellites}"
    options += " --unfused" * spec.unfused
    options += f" --prefix {spec.prefix}" * (spec.prefix != DEFAULT_PREFIX)
    for flag, wait_s, usual_s in (
        ("--hold", spec.hold_s, Spec.hold_s),
        ("--longest-attack", spec.longest_attack_s, Spec.longest_attack_s),
    ):
        options += f" {flag} {wait_s:.15g}" * (wait_s != usual_s)
    sources = sorted(path for path in files if path.startswith("src/") and path.endswith(".c"))
    headers = files["include/tsarm.h"] + files["include/tsarm_state.h"]
    structs = "".join(re.sub(r"(?s)/\*.*?\*/", "", headers).split())
    oscillator = spec.oscillator._config_fields()
    envelope_m = oscillator.pop("envelope_m")
    fields = asdict(spec) | {name: repr(float(value)) for name, value in oscillator.items()}
    return fields | {
        "envelope_m": ", ".join(map(repr, envelope_m)),
        "hold_s": _c_number(spec.hold_s),
        "longest_attack_s": _c_number(spec.longest_attack_s),
        "version": __version__,
        "semantic_version": re.sub(r"\.?(?=[a-z])", "-", __version__, count=1),
        "options": options,
        "learn": int(spec.oscillator.learn),
        "banded": int(spec.solver == "banded"),
        "unfused": int(spec.unfused),
        "standard": int(standard.is_standard()),
        "layout": f"{spec.solver}_{manifest.digest(structs.encode())[:6]}",
        "sources": "\n".join(f"  {path}" for path in sources),
        "origins": _origins(spec, files),
        "flag": optimisation(spec),
        "optimise": " -O1" * (spec.solver == "qocogen"),
    }


def generate(spec: Spec, out: str | Path) -> list[Path]:
    """Write the tree for `spec` into `out`, which must be new, empty or an earlier tree.

    Files that the generator did not write stay. A generated file that was edited is moved aside,
    and the new names of such files are returned.
    """
    out = Path(out)
    earlier = _earlier_files(out)
    files = render(spec)
    for path in files.keys() - earlier.keys() - {manifest.NAME}:
        if (out / path).exists():
            raise InputError(
                f"{out / path} was not written by tsarm; move it or choose another --out"
            )

    moved = []
    for path, checksum in earlier.items():
        old = out / path
        if not old.is_file() or not old.parent.resolve().is_relative_to(out.resolve()):
            continue
        if manifest.digest(old.read_bytes()) == checksum:
            old.unlink()
        else:
            moved.append(old.rename(_unused_name(old)))
    for path, text in files.items():  # the manifest is first, so an interrupted run can be repeated
        (out / path).parent.mkdir(parents=True, exist_ok=True)
        (out / path).write_bytes(text.encode())
    return moved


def _earlier_files(out: Path) -> dict[str, str]:
    if not out.exists() or (out.is_dir() and not any(out.iterdir())):
        return {}
    try:
        return Manifest.read(out).files
    except InputError as error:
        raise InputError(
            f"will not overwrite {out}; choose a new or empty folder ({error})"
        ) from None


def _unused_name(path: Path) -> Path:
    while path.exists():
        path = path.with_name(path.name + ".edited")
    return path
