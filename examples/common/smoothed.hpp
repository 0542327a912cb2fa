// The end of a bearing-only run: its map, and what smoothing changes in the results.
#pragma once

#include "common/program.hpp"
#include "omnislam/systems/bearing_smoother.hpp"

namespace omnislam::program {

inline void set_map(const std::map<std::int64_t, Gaussian<Point2d>>& landmarks, Results& results) {
  results.map.clear();
  for (const auto& [id, point] : landmarks)
    results.map.push_back(planar_point(id, point.mean.position(), point.covariance));
}

/// Replaces the filter's trajectory and map. If smoothing failed they stay, with a warning.
inline void adopt(const Result<SmoothedBearings>& smoothed, double seconds, Results& results) {
  if (!smoothed) {
    results.warnings.push_back("smoothing failed, so this is the filter's result: " +
                               std::string(message(smoothed.error())));
    return;
  }
  results.trajectory.clear();
  results.pose_covariances.clear();
  for (const auto& [time, pose] : smoothed->poses) results.add_pose(time, pose.mean, pose.covariance);
  set_map(smoothed->landmarks, results);
  results.summary["solve_seconds"] = seconds;
  results.summary["chi2"] = smoothed->solve.cost;
  results.summary["iterations"] = std::int64_t{smoothed->solve.iterations};
  results.summary["stop"] = std::string(message(smoothed->solve.stop));
  results.summary["outliers"] = static_cast<std::int64_t>(smoothed->sightings.rejected);
}

/// Takes the map and the health, and smooths the run if the system can.
template <class Slam>
void finish(const Slam& slam, Results& results) {
  set_map(slam.landmarks(), results);
  results.add_health(slam.health(), slam.doubtful());
  if constexpr (requires { slam.smooth(); }) {
    if (interrupted()) return;
    Stopwatch watch;
    const auto smoothed = slam.smooth();
    adopt(smoothed, watch.lap(), results);
  }
}

}  // namespace omnislam::program
