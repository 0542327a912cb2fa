#!/usr/bin/env bash
# Usage: mixed_flags.sh COMPILER [FLAG...]
# Files built with and without AVX must not link, unless they follow the manual's advice. Exit status 77 is a skip.
set -euo pipefail
grep -qsw avx /proc/cpuinfo || { echo "This CPU has no AVX." && exit 77; }
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
compiler=$1 compile=("$@" -std=c++20 -w -c "$(dirname "$0")/mixed_flags.cpp")

link_with() {
  "${compile[@]}" "$@" -o "$work/main.o"
  "${compile[@]}" "$@" -DOTHER_FILE -march=native -o "$work/other.o"
  "$compiler" "$work/main.o" "$work/other.o" -pthread -o "$work/program"
}

if link_with 2>"$work/errors"; then echo "Files with different flags were linked." && exit 1; fi
grep -q Eigen_alignment_differs_between_files "$work/errors" || { cat "$work/errors" && exit 1; }
link_with -DEIGEN_MAX_ALIGN_BYTES=64 -DEIGEN_MAX_STATIC_ALIGN_BYTES=64
"$work/program"
