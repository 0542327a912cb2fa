#!/usr/bin/env bash
# Usage: run.sh archive|fetched BUILD_FOLDER [CMAKE OPTION...]
# Builds and runs this folder's project outside the checkout. The fetched one uses AVX where the CPU has it.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
route=$1 build=$2
shift 2
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
cp -r "$here" consumer

if [[ $route == archive ]]; then
  cpack --config "$build/CPackConfig.cmake" -B package >/dev/null
  mkdir prefix
  tar -xzf package/omnislam-*.tar.gz -C prefix --strip-components=1
  rm -r package
  cmake -S prefix/share/doc/omnislam/examples -B examples -DCMAKE_PREFIX_PATH="$work/prefix" "$@"
  options=(-DCMAKE_PREFIX_PATH="$work/prefix")
else
  # A repository of its own works in a source archive too, and sees uncommitted changes.
  unset "${!GIT_@}"
  export GIT_CONFIG_GLOBAL=/dev/null
  git init -q -b main origin
  cp -r "$here"/../../{CMakeLists.txt,.cmake,include,examples,tests} origin
  git -C origin add .
  git -C origin -c user.name=test -c user.email=test@example.invalid commit -q -m Snapshot
  options=(-DOMNISLAM_URL="file://$work/origin")
  if grep -qsw avx /proc/cpuinfo; then options+=(-DCMAKE_CXX_FLAGS=-mavx); else echo "This CPU has no AVX."; fi
fi

cmake -S consumer -B build -DCMAKE_BUILD_TYPE= "${options[@]}" "$@"
# The route changes nothing in how a whole system compiles, so only the one with AVX builds it.
programs=(track configure_robot)
[[ $route == archive ]] || programs+=(slam)
cmake --build build -j 1 --target "${programs[@]}"
for program in "${programs[@]}"; do "build/$program"; done
