#!/usr/bin/env bash
# Usage: run.sh COMPILER [FLAG...]
# Checks the compiler's first error for each mistake of mistakes.cpp.
set -euo pipefail
source=$(dirname "$0")/mistakes.cpp
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

grep '^#include' "$source" >"$work/headers.hpp"
"$@" -std=c++20 -x c++-header "$work/headers.hpp" -o "$work/headers.hpp.gch"
compile=("$@" -std=c++20 -fsyntax-only -Wfatal-errors -include "$work/headers.hpp" "$source")
"${compile[@]}"

failed=0
while read -r number expected; do
  first=$(LC_ALL=C "${compile[@]}" -DMISTAKE="$number" 2>&1 | grep -m 1 -o 'error: .*' || true)
  if [[ $first != *"omnislam: "*"$expected"* ]]; then
    echo "Mistake $number should give '$expected', and gives: ${first:-no error}"
    failed=1
  fi
done < <(sed -nE 's|^#.*MISTAKE == ([0-9]+) +// error: |\1 |p' "$source")
exit $failed
