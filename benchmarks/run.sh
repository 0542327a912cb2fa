#!/usr/bin/env bash
# Usage: benchmarks/run.sh [NAME...] [--benchmark_OPTION...]
# Builds and runs benchmarks/NAME_benchmark.cpp, or all of them, and prints each case's median. Repetitions
# are interleaved at random, so that a change in the machine's load falls on all cases alike.
set -euo pipefail
source "$(dirname "$0")/../.cmake/build.sh"

targets=() options=()
for argument in "$@"; do
  if [[ $argument == -* ]]; then options+=("$argument"); else targets+=("${argument%_benchmark}_benchmark"); fi
done

install_packages "${program_packages[@]}" libbenchmark-dev libceres-dev libsuitesparse-dev
folder=$build/release
configure "$folder" -DCMAKE_BUILD_TYPE=Release -DCMAKE_CXX_FLAGS="${CXXFLAGS:-}" \
  -DOMNISLAM_BUILD_BENCHMARKS=ON -DOMNISLAM_BUILD_TESTS=OFF -DOMNISLAM_BUILD_EXAMPLES=OFF
cmake --build "$folder" -j "$jobs" --target "${targets[@]:-benchmarks}"

((${#targets[@]})) || mapfile -t targets < <(basename -s .cpp "$root"/benchmarks/*_benchmark.cpp)
for target in "${targets[@]}"; do
  if [[ ! -x $folder/benchmarks/$target ]]; then
    echo "Skipped $target: its peer is not installed."
    continue
  fi
  "$folder/benchmarks/$target" --benchmark_repetitions=15 --benchmark_min_time=0.1 \
    --benchmark_enable_random_interleaving=true --benchmark_display_aggregates_only=true "${options[@]}" |
    grep -Ev '_(mean|stddev|cv) '
done
