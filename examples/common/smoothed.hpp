// The end of a bearing-only run: its map, and what smoothing changes in the results.
#pragma once

#include "common/program.hpp"
#include "omnislam/io/log.hpp"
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

/// A batch run knows which landmarks never come again. Its filter loses nothing by dropping them, and each
/// costs it time.
class SpentLandmarks {
 public:
  explicit SpentLandmarks(const Log& log) {
    std::map<std::int64_t, double> last_seen;
    for (const Sighting& sighting : log.sightings) last_seen[sighting.landmark] = sighting.time;
    constexpr std::size_t few = 100;  // These stay, as the filter's map is the best first guess.
    if (last_seen.size() <= few) return;
    for (const auto& [id, time] : last_seen) by_time_.emplace(time, id);
  }

  template <class Slam>
  void drop_from(Slam& slam, double time) {
    for (; !by_time_.empty() && by_time_.begin()->first <= time; by_time_.erase(by_time_.begin()))
      slam.forget(by_time_.begin()->second);
  }

 private:
  std::multimap<double, std::int64_t> by_time_;
};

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
