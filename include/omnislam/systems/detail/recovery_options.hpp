// The settings of a system's `Recovery`, from the noise of its odometry.
#pragma once

#include "omnislam/filter/recovery.hpp"
#include "omnislam/models/readings.hpp"

namespace omnislam::detail {

/// Stands for `min_agreeing` where nothing may overrule the odometry.
inline constexpr int never = std::numeric_limits<int>::max();

inline RecoveryOptions recovery_options(const OdometryNoise& noise, int min_agreeing, Gate gate,
                                        int patience) {
  return {.min_agreeing = min_agreeing,
          .gate = gate,
          .patience = patience,
          .position_drift = noise.speed_sigma * sqrt(noise.period),
          .turn_drift = noise.turn_rate_sigma * sqrt(noise.period)};
}

}  // namespace omnislam::detail
