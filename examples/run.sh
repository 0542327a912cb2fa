#!/usr/bin/env bash
# Builds and runs the demo: omnidirectional SLAM on rendered images. Installs missing Debian packages.
set -euo pipefail
source "$(dirname "$0")/../.cmake/build.sh"

install_packages "${program_packages[@]}"
# The demo does not need GoogleTest, so tests are off unless this folder already builds them.
options=(-DOMNISLAM_BUILD_EXAMPLES=ON)
[[ -f $build/CTestTestfile.cmake ]] || options+=(-DOMNISLAM_BUILD_TESTS=OFF)
configure "$build" "${options[@]}"
cmake --build "$build" -j "$jobs" --target delayed_slam
"$build/examples/delayed_slam" --out "$build/demo" "$@"
