"""Compiles two trackers into the package. cffi loads each as a plain shared library."""

from glob import glob
from pathlib import Path

from setuptools import Extension, setup

TREE = "generated_c/sparse_L50_N32"
RUNTIME, BANDED_CONFIG = "codegen/runtime", Path("build/banded/tsarm_config.h")
FLAGS = "-std=c99 -O2 -ffp-contract=off -fno-math-errno -fno-semantic-interposition"


def library(name: str, folder: str, back_end: list[str], includes: list[str]) -> Extension:
    """The tracker in `folder`, with the files of its back end that lie elsewhere."""
    return Extension(
        f"tsarm.bindings.{name}",
        sources=sorted(glob(f"{folder}/src/*.c") + glob(f"{folder}/host/*.c") + back_end),
        depends=sorted(glob(f"{TREE}/*/*.h") + glob("codegen/**/*.h", recursive=True)),
        include_dirs=[f"{folder}/include", *includes],
        libraries=["m"],
        extra_compile_args=FLAGS.split(),
    )


config = Path(TREE, "include/tsarm_config.h").read_text("utf-8")
if "TSARM_STANDARD_QP 1" not in config:
    raise SystemExit(
        f"{TREE} was generated from a changed QP, and the package's library must solve the "
        f"standard one; run git checkout {TREE}, and give tsarm generate another --out"
    )

# The banded solver needs no generator. It takes the committed tree's sizes and thresholds.
BANDED_CONFIG.parent.mkdir(parents=True, exist_ok=True)
BANDED_CONFIG.write_text(config.replace("sparse", "banded").replace("BANDED 0", "BANDED 1"))
banded = [f"codegen/backends/tsarm_{part}.c" for part in ("banded", "gradient", "riccati", "terms")]
includes = [str(BANDED_CONFIG.parent), f"{RUNTIME}/src", f"{TREE}/src"]

setup(
    ext_modules=[
        library("_prebuilt", TREE, [], []),
        library("_prebuilt_banded", RUNTIME, banded, includes),
    ]
)
