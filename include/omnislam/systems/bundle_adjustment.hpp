// Bundle adjustment of cameras with unknown focal length and distortion.
#pragma once

#include "omnislam/graph/solver.hpp"
#include "omnislam/models/bal.hpp"

namespace omnislam {

/// Nothing is fixed, so the damping is what holds the scene's place and scale: start with some.
inline SolveOptions bundle_options() { return {.damping = 1e-4}; }

/// Moves cameras and points to the least sum of squared pixel errors, which is the summary's cost. An
/// observation that is not finite, or names no camera or point, stops it as `malformed` with nothing moved.
inline SolveSummary bundle_adjust(BalProblem& problem, const SolveOptions& options = bundle_options()) {
  using Seen = Factor<BalProjection, BalCamera, Point3d>;
  using Bundle = Graph<Seen>;
  Bundle graph;
  for (const BalCamera& camera : problem.cameras) graph.insert(camera);
  for (const Point3d& point : problem.points) graph.insert(point);
  graph.reserve<Seen>(problem.observations.size());
  for (const auto& [camera, point, pixel] : problem.observations) {
    const auto seen =
        with(BalProjection{}, Bundle::handle<BalCamera>(camera), Bundle::handle<Point3d>(point));
    if (!graph.add(seen, pixel, sigma(1.0))) return {.stop = StopReason::malformed};
  }
  const SolveSummary summary = solve<Point3d>(graph, options);
  for (std::size_t i = 0; BalCamera & camera : problem.cameras)
    camera = graph[Bundle::handle<BalCamera>(i++)];
  for (std::size_t i = 0; Point3d & point : problem.points) point = graph[Bundle::handle<Point3d>(i++)];
  return summary;
}

}  // namespace omnislam
