// Carries `DelayedSlam`'s robot from one stamp to the next.
#pragma once

#include "omnislam/models/differential_drive.hpp"
#include "omnislam/models/readings.hpp"
#include "omnislam/systems/delayed_options.hpp"

namespace omnislam {

template <class M>
concept MotionModel = std::same_as<M, DifferentialDrive> || std::same_as<M, ConstantVelocity>;

namespace detail {

template <MotionModel Model>
class Mover {
 public:
  static constexpr bool has_wheels = std::same_as<Model, DifferentialDrive>;

  /// The first pose is the world's frame. Without wheels, the first velocities are a second's wander from
  /// rest.
  static auto prior(const DelayedSlamOptions& options) {
    const double v = has_wheels ? 0 : options.acceleration, w = has_wheels ? 0 : options.angular_acceleration;
    return sigma(0, 0, 0, 0, 0, 0, v, v, v, w, w, w);
  }

  template <class Filter>
  Status advance(Filter& filter, double time, const DelayedSlamOptions& options) {
    if (!isfinite(time)) return Error::not_finite;
    if (!time_) time_ = held_.time = time;
    if (time < *time_) return Error::invalid_argument;
    // A long gap goes in steps short enough to linearise, but in a bounded number of them.
    const double longest = std::max(0.1, (time - *time_) / 100);
    while (*time_ < time) {
      const double next = time - *time_ < 1.5 * longest ? time : *time_ + longest;
      if (const Status moved = predict(filter, next - *time_, options); !moved) return moved;
      time_ = next;
    }
    return {};
  }

  void hold(const WheelSample& sample) { held_ = sample; }

 private:
  template <class Filter>
  Status predict(Filter& filter, double dt, const DelayedSlamOptions& options) const {
    if constexpr (has_wheels) {
      const WheelOptions& wheels = options.wheels;
      if (!(wheels.radius > 0 && wheels.base > 0)) return Error::invalid_argument;
      const double stale =
          wander_in_gap(time_.value_or(0) + dt - held_.time, dt, wheels.period, wheels.max_hold);
      const double rate = wheels.rate_sigma * sqrt(wheels.period / dt);
      const double root = sqrt(dt), slip = wheels.slip * root, sway = wheels.sway * root;
      const double surge = options.acceleration * stale, yaw = options.angular_acceleration * stale;
      return filter.predict(DifferentialDriveWithVelocity{wheels.radius, wheels.base, dt},
                            Eigen::Vector2d(held_.left, held_.right), sigma(rate),
                            sigma(surge, slip, slip, sway, sway, yaw, 0, 0, 0, 0, 0, 0));
    } else {
      const double a = options.acceleration / sqrt(dt), alpha = options.angular_acceleration / sqrt(dt);
      return filter.predict(ConstantVelocity{dt}, zeros<double, 6, 1>(), sigma(a, a, a, alpha, alpha, alpha));
    }
  }

  std::optional<double> time_;
  WheelSample held_;
};

}  // namespace detail
}  // namespace omnislam
