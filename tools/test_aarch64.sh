#!/usr/bin/env bash
# Cross-compiles the kernels for aarch64, and runs their tests under emulation. Arguments go to pytest, in place of the
# list below. It needs Debian with qemu-user, g++-aarch64-linux-gnu and mmdebstrap, and installs nothing on the system.
# If WORK names a directory, the build is kept there for the next run.
set -euo pipefail
cd "$(dirname "$0")/.."

# None of these starts another Python, which could not run without the emulator. Those left out work on a whole
# corpus, which is slow under it.
kernel_tests=(
  tests/{model,features,lattice,criteria,search,graph} tests/structured/test_vts.py tests/kaldi/test_kaldi_stages.py
  --deselect=tests/criteria/test_criteria.py::test_{weights_sum_to_zero,leaving_out_undisputed,skipping_small_weights}
  --deselect=tests/features/test_fmpe.py::test_the_gradient_is_that_of_the_objective
  --deselect=tests/structured/test_vts.py::test_{a_directory_records,features_that_are_not_plain}
)

for program in qemu-aarch64 aarch64-linux-gnu-g++ mmdebstrap; do
  command -v $program >/dev/null || { echo "$0 needs $program: see its first lines" >&2; exit 1; }
done
work=$(realpath "${WORK:-$(mktemp -d)}")
[ -n "${WORK:-}" ] || trap 'rm -rf "$work"' EXIT
root=$work/root tree=$work/tree

emulated_python() { qemu-aarch64 -L "$root" "$root/usr/bin/python3" "$@"; }

mkdir -p "$tree"
cp -rp LICENSE README.md pyproject.toml setup.py cython kaldi_discrim tests "$tree"
find "$tree/kaldi_discrim" -name '*.cpython-*.so' -delete
cd "$tree"

if [ pyproject.toml -nt "$work/installed" ]; then
  rm -rf "$root"
  mmdebstrap --quiet --variant=extract --architectures=arm64 --include=python3,libpython3-dev,libstdc++6 \
    "$(. /etc/os-release && echo "$VERSION_CODENAME")" "$root"
  python3 -m venv "$work/host"
  "$work/host/bin/pip" install --quiet 'pip>=25.1' 'setuptools>=77' 'Cython>=3.1'
  emulated_python -c 'import tomllib
print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"], "pytest", sep="\n")' >"$work/requirements"
  "$work/host/bin/pip" install --quiet --requirement "$work/requirements" --target "$work/packages" --upgrade \
    --only-binary :all: --platform manylinux_2_28_aarch64 --platform manylinux_2_27_aarch64 \
    --platform manylinux2014_aarch64 --python-version "$(emulated_python -V | cut -d' ' -f2)"
  touch "$work/installed"
fi

headers=$(emulated_python -c 'import sysconfig; print(sysconfig.get_path("include"))')
CC=aarch64-linux-gnu-gcc LDSHARED='aarch64-linux-gnu-gcc -shared' \
  CXX=aarch64-linux-gnu-g++ LDCXXSHARED='aarch64-linux-gnu-g++ -shared' \
  CPPFLAGS="-I$headers -idirafter $root/usr/include" SETUPTOOLS_EXT_SUFFIX=.so \
  "$work/host/bin/python" setup.py --quiet build_ext --inplace

emulated_python -c 'import platform; print("Testing on", platform.machine())'
PYTHONPATH=$work/packages OPENBLAS_NUM_THREADS=1 emulated_python -m pytest "${@:-${kernel_tests[@]}}"
