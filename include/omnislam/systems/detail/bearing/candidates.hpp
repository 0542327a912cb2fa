// Landmarks that wait for a baseline, and the earlier poses from which they were seen.
#pragma once

#include <map>
#include <vector>

#include "omnislam/models/relative_pose.hpp"
#include "omnislam/models/two_bearings.hpp"
#include "omnislam/systems/bearing_options.hpp"

namespace omnislam::detail {

struct EarlierBearing {
  Handle<Pose2d> pose;
  double bearing = 0;
};

/// The poses live in the filter's map, so that they keep their correlation with the robot.
template <class Filter>
class BearingCandidates {
 public:
  /// Which of a landmark's earlier bearings gives the most Gaussian point with this one, if any is good
  /// enough.
  std::optional<EarlierBearing> partner(const Filter& filter, const Sighting& sighting,
                                        const BearingSlamOptions& options) const {
    const auto found = earlier_.find(sighting.landmark);
    if (found == earlier_.end()) return std::nullopt;
    std::optional<EarlierBearing> best;
    double least = options.max_skewness;
    for (const EarlierBearing& earlier : found->second) {
      const auto relative = filter.expect(with(RelativePose{options.robot_from_sensor}, earlier.pose));
      if (!relative) continue;
      const auto quality =
          triangulation_quality(*relative, {sighting.bearing, earlier.bearing}, options.bearing_sigma);
      if (!quality || quality->parallax < options.min_parallax || abs(quality->skewness) > least) continue;
      least = abs(quality->skewness);
      best = earlier;
    }
    return best;
  }

  /// Keeps a sighting, unless its ray is within the noise of the last one kept.
  void remember(Filter& filter, const Sighting& sighting, const BearingSlamOptions& options) {
    std::vector<EarlierBearing>& earlier = earlier_[sighting.landmark];
    if (!earlier.empty()) {
      const auto now = ray_from(filter.template get<"pose">(), sighting.bearing);
      const auto then = ray_from(*filter.get(earlier.back().pose), earlier.back().bearing);
      if (parallax(now, then) < options.min_parallax * options.bearing_sigma) return;
    }
    if (!current_) {
      const auto stored = options.independent_views ? filter.insert(filter.template get<"pose">(),
                                                                    filter.template covariance<"pose">())
                                                    : filter.template clone<"pose">();
      if (!stored) return;
      poses_.push_back(*stored);
      current_ = true;
    }
    earlier.push_back({poses_.back(), sighting.bearing});
  }

  /// Ends a landmark's wait. The poses stay valid until `tidy`.
  std::vector<EarlierBearing> take(std::int64_t landmark) {
    auto node = earlier_.extract(landmark);
    return node ? std::move(node.mapped()) : std::vector<EarlierBearing>{};
  }

  /// To be called before the robot moves on. Drops the poses that nothing needs, and the oldest of too many.
  void tidy(Filter& filter, int max_views) {
    current_ = false;
    std::erase_if(poses_, [&](Handle<Pose2d> pose) { return !is_needed(pose) && filter.remove(pose); });
    while (std::ssize(poses_) > max_views && filter.remove(poses_.front())) poses_.erase(poses_.begin());
    for (auto& [landmark, earlier] : earlier_) {
      std::erase_if(earlier, [&](const EarlierBearing& one) { return !filter.contains(one.pose); });
    }
    std::erase_if(earlier_, [](const auto& entry) { return entry.second.empty(); });
  }

 private:
  bool is_needed(Handle<Pose2d> pose) const {
    for (const auto& [landmark, earlier] : earlier_) {
      for (const EarlierBearing& one : earlier) {
        if (one.pose == pose) return true;
      }
    }
    return false;
  }

  std::map<std::int64_t, std::vector<EarlierBearing>> earlier_;
  std::vector<Handle<Pose2d>> poses_;  ///< Oldest first.
  bool current_ = false;               ///< Whether the last of them is where the robot is now.
};

}  // namespace omnislam::detail
