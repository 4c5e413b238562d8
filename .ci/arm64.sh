#!/usr/bin/env bash
# arm64.sh FOLDER: cross-compiles in FOLDER, and runs the kernels' parity cases and one small fit under qemu.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
work=$(realpath -m "${1:?usage: arm64.sh FOLDER}")
root=$work/root

# Debian's arm64 libraries, through an apt that keeps its own records, so that the machine stays as it was.
mapfile -t packages < <(grep -oE '[a-z0-9.+-]+-dev$' <(sed -n '/^build_packages=/,/^)/p' tools/setup.sh))
if [[ $(cat "$root/.packages" 2>/dev/null) != "${packages[*]}" ]]; then
  rm -rf "$root" "$work/apt"
  mkdir -p "$work"/apt/{lists,archives}/partial "$root"/usr/lib
  touch "$work/apt/status"
  apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o APT::Sandbox::User="$(id -un)"
    -o Dir::State="$work/apt" -o Dir::State::status="$work/apt/status" -o Dir::Cache="$work/apt")
  "${apt[@]}" update
  "${apt[@]}" install --download-only --no-install-recommends -y libc6-dev libstdc++6 libgomp1 catch2 "${packages[@]}"
  for package in "$work"/apt/archives/*.deb; do dpkg-deb --extract "$package" "$root"; done
  find "$root" -type l -lname '/*' -printf '%l\0%p\0' | while IFS= read -rd '' target && IFS= read -rd '' link; do
    ln -sfn "$root$target" "$link"
  done
  ln -s hdf5-serial.pc "$root/usr/lib/aarch64-linux-gnu/pkgconfig/hdf5.pc" # As its installer would.
  echo "${packages[*]}" >"$root/.packages"
fi

export PKG_CONFIG_SYSROOT_DIR=$root PKG_CONFIG_LIBDIR=$root/usr/lib/aarch64-linux-gnu/pkgconfig:$root/usr/share/pkgconfig
# The fit is so small that optimising would cost more time than it saves.
cmake -S . -B "$work/build" -G Ninja -DCMAKE_SYSTEM_NAME=Linux -DCMAKE_SYSTEM_PROCESSOR=aarch64 -DCMAKE_SYSROOT="$root" \
  -DCMAKE_C_COMPILER=aarch64-linux-gnu-gcc -DCMAKE_CXX_COMPILER=aarch64-linux-gnu-g++ \
  -DCMAKE_FIND_ROOT_PATH_MODE_{LIBRARY,INCLUDE,PACKAGE}=ONLY -DCMAKE_FIND_ROOT_PATH_MODE_PROGRAM=NEVER \
  -DCMAKE_CXX_FLAGS_RELEASE="-Og -DNDEBUG" -DAMORE_BATCHES=ON -DAMORE_{CUDA,MPI,BENCHMARKS}=OFF
cmake --build "$work/build" --target amore-run test-kernels

run() { qemu-aarch64 -cpu neoverse-n1 -L "$root" "$work/build/bin/$1" "${@:2}"; }
run test-kernels 'CPU*'
run amore-run generate -s generate.series=2 -s generate.noise=0 -o "$work/hopper"
run amore-run "$work/hopper/data.csv" -o "$work/hopper/fit" | tee "$work/hopper/said"
grep -q 'Found 2 modes' "$work/hopper/said"
grep -q 'dv/dt = 11 - 10 l' "$work/hopper/said"
