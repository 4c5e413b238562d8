#!/usr/bin/env bash
# Makes a self-contained manylinux wheel in dist/, with a compiler and libraries from conda-forge. It works in
# build-wheel/, and needs only micromamba, mamba or conda.
#
#   tools/wheel/build.sh [PYTHON]
#
# The wheel for 3.12 is on the stable ABI, and serves every later Python. 3.10 and 3.11 each need their own, and that
# is what you get by default if your python3 is one of them.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/../.."

python=${1:-$(python3 -V 2>/dev/null | grep -oE '3\.1[01]\b' || echo 3.12)}
conda=$(command -v micromamba || command -v mamba || command -v conda) || {
  echo "wheel: this needs micromamba, mamba or conda, to fetch the compiler and libraries" >&2
  exit 1
}
work=$PWD/build-wheel
prefix=$work/prefix
rm -rf "$prefix" "$work/raw"
"$conda" create --quiet --yes --prefix "$prefix" --override-channels --channel conda-forge \
  --file third_party/conda-forge.txt "python=$python"
export PATH=$prefix/bin:$PATH CC=$prefix/bin/gcc CXX=$prefix/bin/g++ CMAKE_PREFIX_PATH=$prefix

pip wheel --no-deps --wheel-dir "$work/raw" --config-settings=build-dir="$work/build" \
  --config-settings=cmake.define.AMORE_PORTABLE=ON --config-settings=cmake.define.AMORE_CUDA=OFF .

# Highway prints half-precision numbers through a routine that an old system's libgcc lacks. Under another name, the
# new one is bundled like any other library. Its symbol version is renamed too, or auditwheel would take it for the
# system's. (The copies are made because conda links its files to those in its cache.)
highway=$(realpath "$prefix/lib/libhwy.so")
cp "$prefix/lib/libgcc_s.so.1" "$prefix/lib/libgcc_hwy.so.1"
patchelf --replace-needed libgcc_s.so.1 libgcc_hwy.so.1 --output "$highway.new" "$highway"
mv "$highway.new" "$highway"
LC_ALL=C sed -i 's/GCC_12\.0\.0/HWY_12.0.0/g' "$highway" "$prefix/lib/libgcc_hwy.so.1"

LD_LIBRARY_PATH=$prefix/lib auditwheel repair --plat "manylinux_2_28_$(uname -m)" --wheel-dir "$work/raw/whole" \
  "$work"/raw/*.whl
python tools/wheel/add_licences.py "$work"/raw/whole/*.whl "$prefix" dist
