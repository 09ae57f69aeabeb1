"""Builds each cython/*/NAME.pyx as kaldi_discrim._kernels.NAME. All other settings are in pyproject.toml."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

PACKAGE = "kaldi_discrim._kernels"
SOURCES = Path("cython")
BASE = SOURCES / "base"

# Cython's support code goes into one module and not into each, which makes the build several times faster.
SUPPORT = f"{PACKAGE}._support"

# No -march: simd.h compiles its kernels for each instruction set, and picks one at run time. -fno-wrapv undoes a flag
# of Python's own that slows their address arithmetic.
FLAGS = ["-std=c++17", "-O3", "-g0", "-ffp-contract=fast", "-fno-wrapv", "-Wno-psabi", "-Wno-sign-compare"]


def extension(source: Path) -> Extension:
    headers = [*source.parent.glob("*.h"), *BASE.glob("*.h")] if source.with_suffix(".h").exists() else []
    return Extension(
        f"{PACKAGE}.{source.stem}",
        [str(source)],
        depends=[str(header) for header in headers],
        include_dirs=[str(source.parent), str(BASE)],
        language="c++",
        extra_compile_args=FLAGS,
    )


support = Extension(SUPPORT, ["_support.c"], extra_compile_args=["-g0", "-O2"])

setup(
    ext_modules=cythonize(
        [*map(extension, sorted(SOURCES.glob("*/*.pyx"))), support],
        build_dir="build",
        include_path=[str(folder) for folder in sorted(SOURCES.iterdir())],
        shared_utility_qualified_name=SUPPORT,
        compiler_directives={
            "language_level": 3,
            "auto_pickle": False,
            "boundscheck": False,
            "wraparound": False,
            "initializedcheck": False,
            "cdivision": True,
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
