#!/usr/bin/env bash
# check.sh BUILD: installs the kernels of that build folder, then builds and runs the examples against what was
# installed, outside the source tree.
set -euo pipefail
build=${1:?usage: check.sh BUILD}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

cmake --install "$build" --component kernels --prefix "$work/prefix"
cp -r "$(dirname "${BASH_SOURCE[0]}")" "$work/source"
cd "$work"

echo "== find_package"
cmake -S source -B build -DCMAKE_PREFIX_PATH="$work/prefix"
cmake --build build
build/switching-ar
status=77
if [[ -x build/device-call ]]; then build/device-call && status=0 || status=$?; fi
case $status in
  0) ;;
  77) echo "Skipped running device-call, which needs a GPU." ;;
  *) exit "$status" ;;
esac

echo "== pkg-config, with the header alone as C99"
PKG_CONFIG_PATH=$(dirname "$(find "$work/prefix" -name amore.pc)")
export PKG_CONFIG_PATH
read -ra flags <<<"$(pkg-config --cflags --libs amore)"
printf '#include <amore/kernels.h>\nint main(void) { return amore_backend_status(AMORE_BACKEND_CPU); }\n' >status.c
"${CC:-cc}" -std=c99 -pedantic-errors -Wall -Wextra -Werror status.c "${flags[@]}" -o status
LD_LIBRARY_PATH=$(pkg-config --variable=libdir amore) ./status
echo "== The installed package works."
