"""cppcheck's findings in a tree, by MISRA C:2012 rule: python benchmarks/misra.py [TREE] [RULE ...]

It needs Debian's cppcheck. With rules, such as 17.7, it lists the places of those.
"""

import shutil
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

COMMITTED = Path(__file__).parent.parent / "generated_c" / "sparse_L50_N32"


def findings(tree: Path) -> dict[str, set[str]]:
    """The places of each rule, and of each of cppcheck's own warnings, for a 32-bit processor."""
    with tempfile.TemporaryDirectory() as folder:  # cppcheck writes files beside the sources
        copy = Path(shutil.copytree(tree, Path(folder, "tree")))
        sources = [
            p.relative_to(copy) for p in sorted([*copy.glob("src/*.c"), *copy.glob("ubx/*.c")])
        ]
        options = "--quiet --addon=misra --enable=warning,portability --std=c99 --platform=unix32"
        command = ["cppcheck", *options.split(), "-U__arm__", "--max-configs=1", "-Iinclude"]
        command += [
            "--suppress=toomanyconfigs",
            "--template={id} {file}:{line}",
            *map(str, sources),
        ]
        done = subprocess.run(command, cwd=copy, capture_output=True, text=True, check=True)
    if done.stdout:  # it says there that the addon has failed, and exits with 0
        raise SystemExit(done.stdout)
    found = defaultdict(set)
    for line in done.stderr.splitlines():
        rule, place = line.split(" ", 1)
        found[rule.removeprefix("misra-c2012-")].add(place)
    return found


def _order(rule: str) -> tuple[list[int], str]:
    return [int(part) for part in rule.split(".") if part.isdigit()], rule


if __name__ == "__main__":
    if not shutil.which("cppcheck"):
        raise SystemExit("cppcheck is not installed; Debian's package has that name")
    wanted = sys.argv[1:]
    found = findings(Path(wanted.pop(0)) if wanted and Path(wanted[0]).is_dir() else COMMITTED)
    for rule in wanted or sorted(found, key=_order):
        print(rule, len(found[rule]), *(sorted(found[rule]) if wanted else ()))
