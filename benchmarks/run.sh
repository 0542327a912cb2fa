#!/usr/bin/env bash
# Usage: benchmarks/run.sh [NAME...] [--benchmark_OPTION...]
# Builds and runs benchmarks/NAME_benchmark.cpp, or all of them, with the flags in CXXFLAGS. Charts go to
# build/release/figures.
set -euo pipefail
source "$(dirname "$0")/build.sh"

names=() options=()
for argument in "$@"; do
  [[ $argument != --recording=* ]] || argument=--recording=$(realpath -- "${argument#*=}")
  if [[ $argument == -* ]]; then options+=("$argument"); else names+=("${argument%_benchmark}"); fi
done
((${#names[@]})) || names=("${all_benchmarks[@]}")

build_benchmarks "$build/release" "${CXXFLAGS:-}" "${names[@]}"
for name in "${names[@]}"; do run_benchmark "$build/release" "$name" "${options[@]}"; done
