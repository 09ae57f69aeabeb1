"""Builds each cython/NAME.pyx as kaldi_discrim._kernels.NAME. All other settings are in pyproject.toml."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

SOURCES = Path("cython")

extensions = [
    Extension(
        f"kaldi_discrim._kernels.{source.stem}",
        [str(source)],
        depends=sorted(str(header) for header in SOURCES.glob(f"{source.stem}*.h")),
        include_dirs=[str(SOURCES)],
        language="c++",
        # No -march: gmm_simd.h holds one copy of its loops per instruction set and picks at run time.
        extra_compile_args=["-std=c++17", "-O3", "-g0", "-ffp-contract=fast", "-Wno-psabi"],
    )
    for source in sorted(SOURCES.glob("*.pyx"))
]

setup(
    ext_modules=cythonize(
        extensions,
        build_dir="build",
        include_path=[str(SOURCES)],
        compiler_directives={
            "language_level": 3,
            "boundscheck": False,
            "wraparound": False,
            "initializedcheck": False,
            "cdivision": True,
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
