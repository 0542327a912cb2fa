// Whether bearings to known points agree on where they were taken.
#pragma once

#include <Eigen/LU>
#include <algorithm>
#include <span>
#include <vector>

#include "omnislam/blocks/angle.hpp"

namespace omnislam::detail {

struct BearingMiss {
  Eigen::Vector2d point;  ///< m, from the supposed sensor, in its axes
  double miss = 0;        ///< rad, measured minus expected
};

/// The indices of the largest set that one small motion of the sensor explains within `tolerance` rad. It
/// tries every three of the first twenty. Any three fit, so only a larger set means something.
inline std::vector<std::size_t> agreeing_bearings(std::span<const BearingMiss> all, double tolerance) {
  std::vector<Eigen::RowVector3d> J_bearing_motion;
  for (const auto& [p, miss] : all)
    J_bearing_motion.emplace_back(p.y() / p.squaredNorm(), -p.x() / p.squaredNorm(), -1);
  std::vector<std::size_t> best, agreeing;
  const auto consider = [&](std::size_t a, std::size_t b, std::size_t c) {
    Eigen::Matrix3d J;
    J << J_bearing_motion[a], J_bearing_motion[b], J_bearing_motion[c];
    const Eigen::Vector3d motion = J.inverse() * Eigen::Vector3d(all[a].miss, all[b].miss, all[c].miss);
    agreeing.clear();
    for (std::size_t i = 0; i < all.size(); ++i) {
      if (abs(J_bearing_motion[i].dot(motion) - all[i].miss) < tolerance) agreeing.push_back(i);
    }
    if (agreeing.size() > best.size()) best = agreeing;
  };
  for (std::size_t a = 0; a < std::min<std::size_t>(all.size(), 20); ++a) {
    for (std::size_t b = 0; b < a; ++b) {
      for (std::size_t c = 0; c < b; ++c) consider(a, b, c);
    }
  }
  return best;
}

}  // namespace omnislam::detail
