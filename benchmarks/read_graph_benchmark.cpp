// Reading a graph of city10000's 10,000 poses, and one ten times the size.
#include <benchmark/benchmark.h>
#include <unistd.h>

#include <ctime>

#include "omnislam/eval/statistics.hpp"
#include "omnislam/io/graph_file.hpp"
#include "omnislam/sim/grid_walk.hpp"

namespace omnislam {
namespace {

/// A simulated walk as a g2o file, which lasts as long as the object.
class WalkFile {
 public:
  explicit WalkFile(int poses)
      : path_(std::filesystem::temp_directory_path() /
              ("omnislam-walk-" + std::to_string(getpid()) + "-" + std::to_string(poses))) {
    std::mt19937 random(1);
    write_g2o(path_, simulate_grid_walk(random, {.poses = poses}).graph);
  }
  ~WalkFile() { std::filesystem::remove(path_); }

  double bytes() const { return static_cast<double>(std::filesystem::file_size(path_)); }
  double cpu_seconds_to_read() const {
    const std::clock_t start = std::clock();
    benchmark::DoNotOptimize(read_graph(path_));
    return static_cast<double>(std::clock() - start) / CLOCKS_PER_SEC;
  }

 private:
  std::filesystem::path path_;
};

/// The two are read in turns, so that a change in the machine's load falls on both.
void read_ten_times_the_graph(benchmark::State& state) {
  static const WalkFile small(10'000), large(100'000);
  std::vector<double> small_seconds, large_seconds;
  for ([[maybe_unused]] auto turn : state) {
    small_seconds.push_back(small.cpu_seconds_to_read());
    large_seconds.push_back(large.cpu_seconds_to_read());
  }
  const double once = statistics(small_seconds).value_or({}).median;
  const double tenfold = statistics(large_seconds).value_or({}).median;
  state.counters = {{"small_ms", 1e3 * once},
                    {"large_ms", 1e3 * tenfold},
                    {"time_ratio", tenfold / once},
                    {"small_MB", small.bytes() / 1e6},
                    {"large_MB", large.bytes() / 1e6}};
}
BENCHMARK(read_ten_times_the_graph)->Iterations(3)->Unit(benchmark::kMillisecond);

}  // namespace
}  // namespace omnislam
