// The factors that a bearing-only graph needs beside its sightings.
#pragma once

#include "omnislam/blocks/point.hpp"

namespace omnislam::detail {

/// The logarithm of a landmark's distance from the sensor. A prior on it keeps a landmark without parallax
/// away from both infinity and the sensor, where any bearing would fit.
struct LogRange {
  Eigen::Vector2d sensor;  ///< In the robot's frame.

  template <Number T>
  T operator()(const Pose<T, 2>& pose, const Point<T, 2>& point) const {
    using std::log;
    return log((point.position() - pose * Vector<T, 2>(sensor.cast<T>())).squaredNorm()) / 2;
  }
};

/// By how much a landmark is closer to the sensor than it can be, in the logarithm. Without this, a short
/// track fits its wrong or noisy bearings by moving onto the path, where the equations become singular.
struct Intrusion {
  LogRange log_range;
  double log_nearest = 0;

  template <Number T>
  T operator()(const Pose<T, 2>& pose, const Point<T, 2>& point) const {
    const T depth = T(log_nearest) - log_range(pose, point);
    return depth > T(0) ? depth : T(0);
  }
};

}  // namespace omnislam::detail
