#!/usr/bin/env bash
# Builds the programs and the tests, and runs the tests. Installs missing Debian packages.
# Arguments go to ctest: `tests/run.sh -L io` runs the tests of one folder.
set -euo pipefail
source "$(dirname "$0")/../.cmake/build.sh"

install_packages "${test_packages[@]}"
configure "$build" -DOMNISLAM_BUILD_TESTS=ON -DOMNISLAM_BUILD_EXAMPLES=ON
cmake --build "$build" -j "$jobs"
ctest --test-dir "$build" -j "$jobs" --output-on-failure --no-tests=error "$@"
