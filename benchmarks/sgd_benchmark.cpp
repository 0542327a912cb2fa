// SGD's time per constraint against the number of poses, and each solver's cost against time on M3500, which
// is drawn to convergence.svg in the working directory.
#include <benchmark/benchmark.h>

#include <ctime>
#include <fstream>

#include "common/plot.hpp"
#include "omnislam/io/graph_file.hpp"
#include "omnislam/pose_graph/least_squares.hpp"
#include "omnislam/pose_graph/sgd.hpp"

namespace omnislam {
namespace {

using Poses = Graph<detail::EdgeFactor<2>>;

/// Each pose is tied to the one before it and to a random earlier one, so that spans grow with the graph.
void sgd_epoch(benchmark::State& state) {
  const auto count = static_cast<std::size_t>(state.range(0));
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
  for ([[maybe_unused]] auto _ : state) steps.epoch(random, 1);
  state.counters["per_constraint"] = {
      2 * static_cast<double>(count - 1),
      benchmark::Counter::kIsIterationInvariantRate | benchmark::Counter::kInvert};
}
BENCHMARK(sgd_epoch)->Arg(1'000)->Arg(10'000)->Arg(100'000)->Unit(benchmark::kMillisecond);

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
  const std::filesystem::path file = OMNISLAM_DATA "/graphs/M3500.g2o";
  const auto graph = std::filesystem::exists(file)
                         ? detail::to_factors<2, Poses>(std::get<PoseGraph<2>>(read_graph(file).graph))
                         : std::nullopt;
  if (!graph) return state.SkipWithError("needs graphs/M3500.g2o");
  for ([[maybe_unused]] auto _ : state) {
    plot::Chart chart({.title = "M3500 from the file's vertices",
                       .x = {"CPU time (ms)", true},
                       .y = {"cost", true},
                       .width = 680,
                       .height = 360});
    const auto draw = [&](int epochs, std::optional<SolveMethod> method, const plot::Style& style) {
      const plot::Points points = descent(*graph, epochs, method);
      state.counters[style.label + " ms"] = points.back().x;
      chart.line(points, style);
    };
    draw(100, std::nullopt, {.label = "SGD", .color = plot::blue});
    draw(5, SolveMethod::gauss_newton, {.label = "5 epochs, then Gauss-Newton", .color = plot::purple});
    draw(0, SolveMethod::gauss_newton, {.label = "Gauss-Newton", .color = plot::orange});
    draw(0, SolveMethod::levenberg_marquardt,
         {.label = "Levenberg-Marquardt", .color = plot::green, .dashed = true});
    std::ofstream("convergence.svg") << chart.svg();
  }
}
BENCHMARK(convergence)->Iterations(1)->Unit(benchmark::kMillisecond);

}  // namespace
}  // namespace omnislam
