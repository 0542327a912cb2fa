// The noise of a differential drive's speed and turn rate.
#pragma once

#include <numbers>

#include "omnislam/io/log.hpp"

namespace omnislam::program {

/// From two wheels with independent errors, sampled every `period` seconds. They slip sideways by about 0.3
/// times their forward noise.
inline OdometryNoise wheel_noise(const RobotConfig& robot, double period) {
  const double rim = robot.wheel_radius.value_or(0) * robot.wheel_rate_sigma;
  const double speed = rim / std::numbers::sqrt2;
  return {.period = period,
          .speed_sigma = speed,
          .turn_rate_sigma = rim * std::numbers::sqrt2 / robot.wheel_base.value_or(1),
          .slip_sigma = 0.3 * speed};
}

}  // namespace omnislam::program
