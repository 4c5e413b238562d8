#!/usr/bin/env bash
# Fuzzes the parsers under ASan and UBSan, from a fixed seed. Needs clang and libclang-rt-dev.
#
#   tests/fuzz/run.sh [FOLDER [RUNS [TARGET...]]]    by default build/fuzz, 3000 runs, and every target
#
# Each target stops after AMORE_FUZZ_SECONDS (30) at the latest; AMORE_FUZZ_SEED (1) changes the seed.
# A fault leaves its input in FOLDER; `AMORE_FUZZ=TARGET FOLDER/fuzz FILE` replays it.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
folder=$(realpath -m "${1:-$root/build/fuzz}")
runs=${2:-3000}
targets=("${@:3}")
((${#targets[@]})) || targets=(table layouts workbook live npy bvh expression job model)
mkdir -p "$folder"
cd "$root"

read -ra packages <<<"$(pkg-config --cflags --libs fmt zlib minizip libutf8proc expat)"
# A short run is mostly compiling, so nothing is optimised; tracing comparisons would then take most of the time.
# shellcheck disable=SC2054
flags=(-std=c++20 -O0 -gline-tables-only -D_GLIBCXX_ASSERTIONS -fsanitize=fuzzer,address,undefined
  -fno-sanitize-recover=all -fno-sanitize-coverage=trace-cmp,stack-depth)

# Each group is compiled as one file, since most of the time goes into the headers that they share.
compile() {
  local name=$1
  shift
  printf '#include "%s"\n' "$@" >"$folder/$name.cpp"
  $(command -v ccache) clang++ "${flags[@]}" -I. -Ikernels/include "${packages[@]}" -Qunused-arguments \
    -c "$folder/$name.cpp" -o "$folder/$name.o"
}
tables=() formats=()
for file in core/io/*.cpp core/table/*.cpp core/recording/*.cpp; do
  [[ $file =~ (output|shared_library)\.cpp ]] || tables+=("$file")
done
for file in core/formats/*.cpp; do
  [[ $file =~ (hdf5|matlab|wav)\.cpp ]] || formats+=("$file")
done
compile tables core/{communicator,dataset,expression,library,limits,names}.cpp "${tables[@]}" models/systems/*.cpp &
tables_job=$!
compile documents core/json.cpp models/model/*.cpp \
  tools/job/{job,keys,rules}.cpp tools/tasks/tasks.cpp tests/fuzz/targets.cpp
compile formats "${formats[@]}"
wait $tables_job
# These files also name what no parser calls, such as the tasks. That is left out, and a call to it would crash.
clang++ "${flags[@]}" "$folder"/{tables,documents,formats}.o "${packages[@]}" -no-pie -Wl,--unresolved-symbols=ignore-all \
  -o "$folder/fuzz"

for target in "${targets[@]}"; do
  rm -rf "$folder/corpus"
  mkdir "$folder/corpus"
  case $target in
    live) cp tests/fuzz/seeds/table/* "$folder/corpus" ;;
    job) cp docs/examples/*.json "$folder/corpus" ;;
    model) cp tests/tools/fixtures/*.json "$folder/corpus" ;;
    *) cp tests/fuzz/seeds/"$target"/* "$folder/corpus" ;;
  esac
  if ! AMORE_FUZZ=$target "$folder/fuzz" -seed="${AMORE_FUZZ_SEED:-1}" -runs="$runs" -max_total_time="${AMORE_FUZZ_SECONDS:-30}" -timeout=30 -malloc_limit_mb=512 \
    -artifact_prefix="$folder/$target-" "$folder/corpus" >"$folder/$target.log" 2>&1; then
    tail -n 60 "$folder/$target.log"
    exit 1
  fi
  echo "fuzz $target: $(tail -n 1 "$folder/$target.log")"
done
