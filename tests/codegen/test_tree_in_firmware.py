"""A generated tree inside someone else's program."""

import json
import re
import subprocess

import pytest
from helpers import STRICT, need, shell, slow

from tsarm import InputError, Library, Spec, Tracker, generate
from tsarm.bindings import build
from tsarm.sim.receiver import Receiver

SOLVERS = ["sparse", slow("osqp"), slow("qocogen"), "banded"]
BANDED = Spec(50, 32, "banded")


def compiled(*arguments, folder):
    return subprocess.run(["cc", *map(str, arguments)], cwd=folder, capture_output=True, text=True)


@pytest.fixture(scope="module")
def objects(tmp_path_factory):
    folder, tree = tmp_path_factory.mktemp("objects"), build.tree_for(BANDED)
    shell("cc", f"-I{tree}/include", "-c", *tree.glob("src/*.c"), cwd=folder)
    return list(folder.glob("*.o"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "header",
    [BANDED, Spec(20, 32, "banded"), Spec(50, 8, "banded"), Spec(50, 32)],
    ids=lambda s: s.name,
)
def test_a_header_links_only_with_its_own_library(header, objects, tmp_path):
    tree = build.tree_for(header)
    done = compiled(
        f"-I{tree}/include", tree / "example/example.c", *objects, "-lm", folder=tmp_path
    )
    assert (done.returncode == 0) == (header == BANDED)
    assert ("tsarm_init_L" in done.stderr) == (header != BANDED)


@pytest.mark.parametrize("flag", ["-ffinite-math-only", "-ffast-math", "-Ofast"])
def test_flags_that_hide_nan_stop_the_build(flag, tmp_path):
    tree = build.tree_for(BANDED)
    done = compiled(flag, f"-I{tree}/include", "-c", tree / "src/tsarm.c", folder=tmp_path)
    assert (done.returncode, "needs NaN and infinity" in done.stderr) == (1, True)


@pytest.mark.slow
def test_nan_is_refused_even_where_the_compiler_does_not_announce_such_a_flag(tmp_path):
    tree = build.tree_for(BANDED)
    quietly = ["-O2", "-ffinite-math-only", "-U__FINITE_MATH_ONLY__"]
    shell("cc", *quietly, f"-I{tree}/include", "-c", *tree.glob("src/*.c"), cwd=tmp_path)
    (tmp_path / "main.c").write_text(
        '#include <math.h>\n#include "tsarm.h"\nstatic tsarm_t t;\nint main(void) {\n'
        "tsarm_config_t c = tsarm_default_config(); tsarm_residual_t r = {NAN, 3, 0, 0, 0};\n"
        "tsarm_epoch_t e = {0, &r, 1}; tsarm_result_t out; tsarm_init(&t, &c);\n"
        "return tsarm_step(&t, &e, &out) != TSARM_ERROR_VALUE; }\n"
    )
    shell("cc", f"-I{tree}/include", "main.c", *tmp_path.glob("*.o"), "-lm", cwd=tmp_path)
    shell(tmp_path / "a.out")


@pytest.mark.slow
@pytest.mark.parametrize("prefix", ["tsarm", "gps"])
@pytest.mark.parametrize("solver", SOLVERS)
def test_every_exported_name_has_the_prefix(solver, prefix, tmp_path):
    need("nm")
    tree = build.tree_for(Spec(10, 4, solver, prefix=prefix))
    shell("cc", f"-I{tree}/include", "-c", *tree.glob("src/*.c"), cwd=tmp_path)
    listed = shell("nm", "--defined-only", "--extern-only", *tmp_path.glob("*.o"))
    names = re.findall(r"(?m)^\w+ \w (\S+)$", listed)
    assert f"{prefix}_step" in names
    assert [name for name in names if not name.startswith(f"{prefix}_")] == []


@pytest.mark.slow
def test_two_trees_share_one_file_and_one_cmake_project(cli, tmp_path):
    need("cmake")
    for prefix, window in (("east", 6), ("west_", 9)):
        options = ["--prefix", prefix, "--window", window, "--out", tmp_path / prefix[:4]]
        assert cli("generate", *options)[0] == 0
    example = (tmp_path / "east/example/example.c").read_text()
    both = [
        example.replace("east", name)
        .replace("EAST", name.upper())
        .replace("main", name)
        .replace("tracker", f"{name}_tracker")
        + "#undef SATELLITES\n"
        for name in ("east", "west")
    ]
    main = "int main(void) { return east() + west() + (sizeof(east_t) >= sizeof(west_t)); }\n"
    (tmp_path / "main.c").write_text("".join(both) + main)
    (tmp_path / "CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.15)\nproject(both C)\nadd_subdirectory(east)\n"
        "add_subdirectory(west)\nadd_executable(both main.c)\n"
        "target_link_libraries(both east west)\n"
        f"target_compile_options(both PRIVATE {' '.join(STRICT)})\n"
    )
    shell("cmake", "-S", tmp_path, "-B", tmp_path / "build", "-DCMAKE_C_FLAGS=-O0")
    shell("cmake", "--build", tmp_path / "build", "--parallel", 2)
    shell(tmp_path / "build/both")


@pytest.mark.slow
def test_a_prefixed_tree_opens_in_python():
    epochs, library = Receiver().take(40).epochs, Library.build(Spec(solver="banded", prefix="A1"))
    assert Tracker(library=library).process(epochs).tolist() == Tracker().process(epochs).tolist()


@pytest.mark.parametrize(
    "prefix", ["", "2fast", "a-b", "../up", "a b", "é", "time", "math", "x" * 40]
)
def test_a_prefix_that_c_cannot_take_is_refused(prefix, tmp_path):
    with pytest.raises(InputError, match="prefix"):
        generate(Spec(solver="banded", prefix=prefix), tmp_path / "tree")
    assert not (tmp_path / "tree").exists()


@pytest.mark.parametrize("prefix", ["short", "struct", "class", "new", "bool", "xor"])
def test_a_keyword_is_refused_as_a_prefix(prefix, cli, tmp_path):
    status, _, err = cli("generate", "--solver", "banded", "--prefix", prefix, "--out", tmp_path)
    assert (status, "keyword" in err) == (2, True)


@pytest.mark.parametrize(
    ("options", "levels"),
    [([], ["-O2"]), (["-DCMAKE_BUILD_TYPE=Debug"], []), (["-DCMAKE_C_FLAGS=-Og"], ["-Og"])],
    ids=str,
)
def test_cmake_optimises_unless_the_user_has_chosen(options, levels, tmp_path):
    need("cmake")
    tree = build.tree_for(BANDED)
    shell("cmake", "-S", tree, "-B", tmp_path, "-DCMAKE_EXPORT_COMPILE_COMMANDS=ON", *options)
    commands = json.loads((tmp_path / "compile_commands.json").read_text())
    (command,) = (c["command"] for c in commands if c["file"].endswith("tsarm_refit.c"))
    assert re.findall(r" (-O\w*)", command) == levels
