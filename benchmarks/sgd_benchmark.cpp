// SGD's time per constraint against the number of poses, and each solver's cost against time on M3500, which
// is drawn to convergence.svg in the working directory.
#include <ctime>
#include <fstream>

#include "common/plot.hpp"
#include "data.hpp"
#include "omnislam/io/graph_file.hpp"
#include "omnislam/pose_graph/least_squares.hpp"
#include "omnislam/pose_graph/sgd.hpp"
#include "timing.hpp"

namespace omnislam {
namespace {

using Poses = Graph<detail::EdgeFactor<2>>;

/// Each pose is tied to the one before it and to a random earlier one, so that spans grow with the graph.
void sgd_epoch(benchmark::State& state, std::size_t count) {
  std::mt19937 random(1);
  Poses graph;
  graph.fix(graph.insert(Pose2d()));
  for (std::size_t i = 1; i < count; ++i) {
    graph.insert(Pose2d(1.01 * static_cast<double>(i), 0, 0));
    for (const std::size_t from : {i - 1, random() % i})
      detail::add_edge(graph, Edge<Pose2d>{from, i, Pose2d(static_cast<double>(i - from), 0, 0)});
  }
  SgdSteps steps(graph);
  steps.precondition();
  const double before = cost(graph);
  Timings epochs;
  for ([[maybe_unused]] auto turn : state) epochs.time([&] { steps.epoch(random, 1); });
  if (!(cost(graph) < before)) return state.SkipWithError("the cost does not fall");
  state.counters["ns_per_constraint"] = 1e9 * epochs.median() / static_cast<double>(2 * (count - 1));
}
BENCHMARK_CAPTURE(sgd_epoch, small, 1'000)->Name("sgd_epoch/1,000 poses")->Iterations(101)->Repetitions(1);
BENCHMARK_CAPTURE(sgd_epoch, medium, 10'000)->Name("sgd_epoch/10,000 poses")->Iterations(21)->Repetitions(1);
BENCHMARK_CAPTURE(sgd_epoch, large, 100'000)->Name("sgd_epoch/100,000 poses")->Iterations(7)->Repetitions(1);

/// Milliseconds of CPU time and the lowest cost, after each of some epochs of SGD and then each iteration.
plot::Points descent(Poses graph, int epochs, std::optional<SolveMethod> method) {
  plot::Points points;
  const std::clock_t start = std::clock();
  const auto record = [&](const SolveSummary& summary) {
    points.push_back({1e3 * static_cast<double>(std::clock() - start) / CLOCKS_PER_SEC, summary.cost});
    return true;
  };
  std::mt19937 random(1);
  record({.cost = cost(graph)});
  if (epochs > 0) std::ignore = sgd(graph, random, {.max_iterations = epochs, .progress = record});
  if (method) std::ignore = solve(graph, {.method = *method, .progress = record});
  return points;
}

void convergence(benchmark::State& state) {
  const auto file = find_data(state, "graphs/M3500.g2o");
  if (!file) return;
  const auto graph = detail::to_factors<2, Poses>(std::get<PoseGraph<2>>(read_graph(*file).graph));
  if (!graph) return state.SkipWithError("an edge is malformed");
  for ([[maybe_unused]] auto _ : state) {
    plot::Chart chart({.title = "M3500 from the file's vertices",
                       .x = {"CPU time (ms)", true},
                       .y = {"cost", true},
                       .width = 680,
                       .height = 360});
    const auto draw = [&](int epochs, std::optional<SolveMethod> method, const plot::Style& style) {
      chart.line(descent(*graph, epochs, method), style);
    };
    draw(100, std::nullopt, {.label = "SGD", .color = plot::blue});
    draw(5, SolveMethod::gauss_newton, {.label = "5 epochs, then Gauss-Newton", .color = plot::purple});
    draw(0, SolveMethod::gauss_newton, {.label = "Gauss-Newton", .color = plot::orange});
    draw(0, SolveMethod::levenberg_marquardt,
         {.label = "Levenberg-Marquardt", .color = plot::green, .dashed = true});
    std::ofstream("convergence.svg") << chart.svg();
  }
}
BENCHMARK(convergence)->Name("convergence/M3500")->Iterations(1)->Repetitions(1);

}  // namespace
}  // namespace omnislam
