"""Compiles the committed banded tree into the package. cffi loads it as a plain shared library."""

from glob import glob

from setuptools import Extension, setup

TREE = "generated_c/banded_L50_N32"

prebuilt = Extension(
    "tsarm.bindings._prebuilt",
    sources=sorted(glob(f"{TREE}/src/*.c") + glob(f"{TREE}/host/*.c")),
    depends=sorted(glob(f"{TREE}/*/*.h")),
    include_dirs=[f"{TREE}/include"],
    libraries=["m"],
    extra_compile_args=["-std=c99", "-O2", "-ffp-contract=off"],
)
setup(ext_modules=[prebuilt])
