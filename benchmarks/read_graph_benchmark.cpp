// Reading simulated walks from g2o files.
#include <benchmark/benchmark.h>
#include <unistd.h>

#include "omnislam/io/graph_file.hpp"
#include "omnislam/sim/grid_walk.hpp"
#include "timing.hpp"

namespace omnislam {
namespace {

void read_walk(benchmark::State& state, int poses) {
  std::mt19937 random(1);
  const PoseGraph<2> written = simulate_grid_walk(random, {.poses = poses}).graph;
  const auto path = std::filesystem::temp_directory_path() / ("omnislam-walk-" + std::to_string(getpid()));
  write_g2o(path, written);
  const double megabytes = static_cast<double>(std::filesystem::file_size(path)) / 1e6;
  Timings timings;
  GraphFile file;
  for ([[maybe_unused]] auto turn : state) {
    file = {};
    timings.time([&] { file = read_graph(path); });
  }
  std::filesystem::remove(path);
  const auto& read = std::get<PoseGraph<2>>(file.graph);
  if (read.edges.size() != written.edges.size() ||
      read.edges.back().value.position() != written.edges.back().value.position())
    return state.SkipWithError("the graph reads back differently");
  state.counters = {{"megabytes", megabytes}, {"ms", 1e3 * timings.median()}};
}
BENCHMARK_CAPTURE(read_walk, small, 10'000)->Name("read_graph/10,000 poses")->Iterations(21)->Repetitions(1);
BENCHMARK_CAPTURE(read_walk, large, 100'000)->Name("read_graph/100,000 poses")->Iterations(7)->Repetitions(1);

}  // namespace
}  // namespace omnislam
