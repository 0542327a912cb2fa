// The factors that a bearing-only graph needs beside its sightings.
#pragma once

#include "omnislam/blocks/point.hpp"
#include "omnislam/core/chain.hpp"
#include "omnislam/models/biased_odometry.hpp"

namespace omnislam::detail {

/// Odometry summed from one pose to the next, to first order in its calibration. As a model, it gives what
/// the motion between the two poses has beyond that sum: the identity, up to `covariance`.
struct IntegratedOdometry {
  Pose2d motion{};  ///< With a calibration of zero.
  Eigen::Matrix3d J_motion_bias = Eigen::Matrix3d::Zero();
  Covariance<Pose2d> covariance = Covariance<Pose2d>::Zero();

  void append(const OdometryStep& step) {
    const auto next = linearize(step.model, motion, OdometryBias<double>{}, step.control);
    const Eigen::Matrix3d F = next.jacobian<0>(), B = next.jacobian<1>(), G = next.jacobian<2>();
    J_motion_bias = (F * J_motion_bias + B).eval();
    covariance = sandwich(F, covariance) + sandwich(G, covariance_of<Eigen::Vector3d>(step.noise));
    motion = next.value();
  }

  /// A step that measurements made the filter take, whatever the odometry said.
  void append(const Gaussian<Pose2d>& step) {
    const Eigen::Matrix3d F = step.mean.inverse().adjoint();
    J_motion_bias = (F * J_motion_bias).eval();
    covariance = sandwich(F, covariance) + step.covariance;
    motion = motion * step.mean;
  }

  bool is_empty() const { return covariance.isZero(0); }
  /// Whether a longer one would be far from Gaussian, or from linear in the calibration.
  bool is_full() const {
    constexpr double max_heading_sigma = 0.05, max_turn = 0.5;  // rad
    return covariance(Pose2d::dof - 1, Pose2d::dof - 1) > max_heading_sigma * max_heading_sigma ||
           abs(motion.heading().radians()) > max_turn;
  }

  template <Number T>
  Vector<T, 3> operator()(const Pose<T, 2>& from, const Pose<T, 2>& to, const OdometryBias<T>& bias) const {
    const Vector<T, 3> calibration = omnislam::minus(bias, OdometryBias<T>{});
    return from.to_local(to).minus(omnislam::cast<T>(motion)) - J_motion_bias.cast<T>() * calibration;
  }
};

/// For a prior on the calibration.
struct CalibrationOffset {
  template <Number T>
  Vector<T, 3> operator()(const OdometryBias<T>& bias) const {
    return omnislam::minus(bias, OdometryBias<T>{});
  }
};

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
