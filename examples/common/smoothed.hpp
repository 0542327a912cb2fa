// What smoothing a bearing-only run changes in a program's results.
#pragma once

#include "common/results.hpp"
#include "omnislam/systems/bearing_smoother.hpp"

namespace omnislam::program {

/// Replaces the filter's trajectory and map. If smoothing failed they stay, with a warning.
inline void adopt(const Result<SmoothedBearings>& smoothed, double seconds, Results& results) {
  if (!smoothed) {
    results.warnings.push_back("smoothing failed, so this is the filter's result: " +
                               std::string(message(smoothed.error())));
    return;
  }
  results.trajectory.clear();
  results.pose_covariances.clear();
  results.map.clear();
  for (const auto& [time, pose] : smoothed->poses) results.add_pose(time, pose.mean, pose.covariance);
  for (const auto& [id, point] : smoothed->landmarks)
    results.map.push_back(planar_point(id, point.mean.position(), point.covariance));
  results.summary["solve_seconds"] = seconds;
  results.summary["chi2"] = smoothed->solve.cost;
  results.summary["iterations"] = std::int64_t{smoothed->solve.iterations};
  results.summary["stop"] = std::string(message(smoothed->solve.stop));
  results.summary["outliers"] = static_cast<std::int64_t>(smoothed->sightings.rejected);
}

}  // namespace omnislam::program
