# Shared by run.sh and page.sh, which source it.
source "$(dirname "${BASH_SOURCE[0]}")/../.cmake/build.sh"

# build_benchmarks FOLDER FLAGS NAME...: a benchmark whose peer is missing has no target, and is passed over.
build_benchmarks() {
  local folder=$1 flags=$2 known name targets=(write_page)
  install_packages "${program_packages[@]}" "${benchmark_packages[@]}"
  configure "$folder" --log-level=WARNING -DCMAKE_BUILD_TYPE=Release -DCMAKE_CXX_FLAGS="$flags" \
    -DOMNISLAM_BUILD_BENCHMARKS=ON -DOMNISLAM_BUILD_TESTS=OFF -DOMNISLAM_BUILD_EXAMPLES=ON
  known=$(cmake --build "$folder" --target help)
  for name in "${@:3}"; do
    [[ -f $root/benchmarks/${name}_benchmark.cpp ]] || { echo "No benchmarks/${name}_benchmark.cpp" >&2 && return 2; }
    [[ $known != *"${name}_benchmark"* ]] || targets+=("${name}_benchmark")
  done
  cmake --build "$folder" -j "$jobs" --target "${targets[@]}"
}

# run_benchmark FOLDER NAME [OPTION...]: charts go to FOLDER/figures.
run_benchmark() {
  local program=$1/benchmarks/$2_benchmark
  [[ -x $program ]] || { echo "Skipped $2: its peer is not installed." && return; }
  mkdir -p "$1/figures"
  (cd "$1/figures" && "$program" "${@:3}")
}

mapfile -t all_benchmarks < <(basename -s _benchmark.cpp "$root"/benchmarks/*_benchmark.cpp)
