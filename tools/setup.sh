#!/usr/bin/env bash
# Sets AMORE up on Debian or Ubuntu, packages included. CUDA is used if its toolkit is there, and never installed.
#
#   tools/setup.sh demo              builds amore-run in build/ and fits the built-in hopper
#   tools/setup.sh test [OPTION...]  builds everything in build/ and runs the tests; the options go to CMake
#   tools/setup.sh gpu [OPTION...]   builds with CUDA, runs its tests and prints the benchmarks
#   tools/setup.sh deb [OPTION...]   builds a Debian package in build-deb/, with code for every GPU if CUDA is there
#   tools/setup.sh packages [GROUP...]   only installs: build (the default), test, mpi, deb, arm64, ci
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

# third_party/README.md says what each is for.
build_packages=(
  g++
  cmake
  make
  ninja-build
  pkg-config
  libhwy-dev
  libeigen3-dev
  nlohmann-json3-dev
  libfmt-dev
  libcli11-dev
  zlib1g-dev
  libminizip-dev
  libutf8proc-dev
  libmatio-dev
  libhdf5-dev
  libsndfile1-dev
  libexpat1-dev
)
test_packages=(
  catch2
  libbenchmark-dev
  python3
)
mpi_packages=(
  libopenmpi-dev
  openmpi-bin
)
deb_packages=(
  dpkg-dev
  file
)
arm64_packages=(
  g++-aarch64-linux-gnu
  qemu-user
)
ci_packages=(
  git
  ccache
  clang
  libomp-dev
  libclang-rt-dev
  python3-dev
  python3-venv
  procps
  strace
  graphviz
  octave
  chromium
  texlive-latex-base
)

# The version of a tool that is here, or else of the one that apt would install.
version_of() {
  local tool=$1 flag=$2 package=$3
  if command -v "$tool" >/dev/null; then
    "$tool" "$flag"
  elif command -v apt-cache >/dev/null; then
    LC_ALL=C apt-cache policy "$package" | sed -n 's/^ *Candidate: \([0-9]*:\)\?//p'
  fi | grep -oE '[0-9]+(\.[0-9]+)*' | sed -n 1p || true
}

# Installing the libraries is no use on a system whose tools cannot build with them.
check_tools() {
  local faults=() compiler=${CXX:-g++} oldest=12
  require() {
    [[ -z $2 ]] || printf '%s\n' "$3" "$2" | sort -VC || faults+=("$1 is version $2, and AMORE needs $3 or later. $4")
  }
  [[ $("$compiler" --version 2>/dev/null) != *clang* ]] || oldest=16
  require "$compiler" "$(version_of "$compiler" -dumpversion g++)" $oldest "Install a later one, and name it in CXX."
  require CMake "$(version_of cmake --version cmake)" 3.25 "'pip install cmake' gives a later one."
  ((${#faults[@]})) || return 0
  printf 'setup: %s\n' "${faults[@]}" "Nothing was installed. tools/wheel/build.sh brings its own tools." >&2
  exit 1
}

install_groups() {
  local group package missing=() as_root=()
  check_tools
  if ! command -v apt-get >/dev/null; then
    echo "setup: no apt-get here, so the packages in third_party/README.md are left to you" >&2
    return
  fi
  for group in "$@"; do
    [[ $group =~ ^(build|test|mpi|deb|arm64|ci)$ ]] || usage
    local -n packages=${group}_packages
    for package in "${packages[@]}"; do
      dpkg-query -W -f='${Status}\n' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
    done
  done
  ((${#missing[@]})) || return 0
  ((EUID == 0)) || as_root=(sudo)
  echo "setup: installing ${missing[*]}" >&2
  "${as_root[@]}" apt-get -qq -o DPkg::Lock::Timeout=300 update
  check_tools # Only now does a fresh machine know what apt would install.
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get -qq -o DPkg::Lock::Timeout=300 install -y --no-install-recommends "${missing[@]}" </dev/null
}

configure() {
  # A build folder keeps the generator that it was made with.
  [[ -f build/CMakeCache.txt ]] || export CMAKE_GENERATOR=Ninja
  cmake -S . -B build -DAMORE_BATCHES=ON "$@"
}

usage() {
  sed -n '2,8s/^# \?//p' tools/setup.sh >&2
  exit 2
}

jobs=${CMAKE_BUILD_PARALLEL_LEVEL:-$(getconf _NPROCESSORS_ONLN)}
command=${1:-}
shift || true
case $command in
  packages)
    install_groups "${@:-build}"
    ;;
  demo)
    install_groups build test
    configure "$@"
    cmake --build build --parallel "$jobs" --target amore-run
    mkdir -p build/demo
    cp docs/examples/hopper-{generate,fit}.json build/demo
    build/bin/amore-run build/demo/hopper-generate.json
    build/bin/amore-run build/demo/hopper-fit.json
    ;;
  test)
    install_groups build test
    configure "$@"
    cmake --build build --parallel "$jobs"
    ctest --test-dir build --parallel "$jobs" --output-on-failure --no-tests=error
    ;;
  gpu)
    install_groups build test
    configure -DAMORE_CUDA=ON "$@"
    cmake --build build --parallel "$jobs"
    ctest --test-dir build -L cuda --output-on-failure --no-tests=error
    build/bin/amore-bench
    ;;
  deb)
    install_groups build deb
    cmake -S . -B build-deb -G Ninja -DAMORE_BATCHES=ON -DAMORE_TESTS=OFF -DAMORE_BENCHMARKS=OFF \
      -DAMORE_CUDA_ALL_ARCHITECTURES=ON "$@"
    cmake --build build-deb --parallel "$jobs" --target package
    ;;
  *)
    usage
    ;;
esac
