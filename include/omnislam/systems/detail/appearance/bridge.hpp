// Poses for the images between two that were located.
#pragma once

#include <vector>

#include "omnislam/blocks/pose.hpp"

namespace omnislam::detail {

/// Gives each run of poses that are not measured a cubic path that meets the measured ones at both its ends,
/// with their velocities.
template <std::predicate<std::size_t> IsMeasured>
void bridge_gaps(std::vector<std::pair<double, Pose2d>>& poses, const IsMeasured& is_measured) {
  // In the world's axes: x, y and heading.
  const auto change = [&](std::size_t a, std::size_t b) {
    const Pose2d &from = poses[a].second, &to = poses[b].second;
    const Eigen::Vector2d way = to.position() - from.position();
    return Eigen::Vector3d(way.x(), way.y(), (to.heading() - from.heading()).radians());
  };
  const auto velocity = [&](std::size_t a, std::size_t b, const Eigen::Vector3d& otherwise) {
    const bool is_known =
        a < b && b < poses.size() && is_measured(a) && is_measured(b) && poses[b].first > poses[a].first;
    return is_known ? Eigen::Vector3d(change(a, b) / (poses[b].first - poses[a].first)) : otherwise;
  };
  for (std::size_t first = 0, last = 1; last < poses.size(); ++last) {
    if (!is_measured(last)) continue;
    const double duration = poses[last].first - poses[first].first;
    if (last > first + 1 && is_measured(first) && duration > 0) {
      const Eigen::Vector3d whole = change(first, last);
      const Eigen::Vector3d leaving = duration * velocity(first - 1, first, whole / duration);
      const Eigen::Vector3d arriving = duration * velocity(last, last + 1, whole / duration);
      const Pose2d& start = poses[first].second;
      for (std::size_t i = first + 1; i < last; ++i) {
        const double s = (poses[i].first - poses[first].first) / duration;
        const Eigen::Vector3d part =
            s * s * (3 - 2 * s) * whole + s * (1 - s) * ((1 - s) * leaving - s * arriving);
        poses[i].second = {start.position() + part.head<2>(), start.rotation().plus(part.tail<1>())};
      }
    }
    first = last;
  }
}

}  // namespace omnislam::detail
