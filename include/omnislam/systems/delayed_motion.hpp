// Carries `DelayedSlam`'s robot from one stamp to the next.
#pragma once

#include "omnislam/models/detail/odometry_clock.hpp"
#include "omnislam/models/differential_drive.hpp"
#include "omnislam/systems/delayed_options.hpp"

namespace omnislam {

template <class M>
concept MotionModel = std::same_as<M, DifferentialDrive> || std::same_as<M, ConstantVelocity>;

namespace detail {

template <MotionModel Model>
class Mover {
 public:
  static constexpr bool has_wheels = std::same_as<Model, DifferentialDrive>;

  explicit Mover(const DelayedSlamOptions& options)
      : options_(options), clock_(options.wheels.period, options.wheels.max_hold) {}

  /// The first pose is the world's frame. Without wheels, the first velocities are a second's wander from
  /// rest.
  static auto prior(const DelayedSlamOptions& options) {
    const double v = has_wheels ? 0 : options.acceleration, w = has_wheels ? 0 : options.angular_acceleration;
    return sigma(0, 0, 0, 0, 0, 0, v, v, v, w, w, w);
  }

  template <class Filter>
  Status advance(Filter& filter, double time) {
    return clock_.advance(
        time, [&](const HeldInterval& held) { return predict(filter, held); }, longest_step);
  }

  /// Without wheels: learns how fast the velocities wander from how far an update has moved them, `dt`
  /// seconds after the last. `depth` is the scene's, which is the only length there is.
  void adapt(const MovingPose<double>& before, const MovingPose<double>& after, double dt, double depth) {
    if (!(dt > 0)) return;
    constexpr double memory = 1;  // s
    const auto learn = [&](double& wander, const Eigen::Vector3d& change, double margin, double least) {
      const double seen = margin * margin * change.squaredNorm() / (3 * dt), held = wander * wander;
      wander = std::max(sqrt(held - std::expm1(-dt / memory) * (seen - held)), least);
    };
    // The margins cover jerks, of which turns have the worse. The floors keep a platform that has rested able
    // to move.
    learn(acceleration_, after.get<"velocity">() - before.get<"velocity">(), 2, 0.01 * depth);
    learn(angular_acceleration_, after.get<"angular_velocity">() - before.get<"angular_velocity">(), 4, 0.1);
  }
  /// m/s/√s
  double acceleration() const { return acceleration_; }

  template <class Filter>
  Status add(Filter& filter, const OdometrySample& sample) {
    return hold(filter, sample, stated_sigmas());
  }

  template <class Filter>
  Status add(Filter& filter, const WheelSample& sample) {
    if (!knows_wheels()) return Error::invalid_argument;
    const Eigen::Vector2d twist = twist_from_wheels() * Eigen::Vector2d(sample.left, sample.right);
    return hold(filter, {sample.time, twist[0], twist[1]}, wheel_sigmas());
  }

 private:
  static constexpr double longest_step = 0.1;  ///< s, short enough to linearise

  bool knows_wheels() const { return options_.wheels.radius > 0 && options_.wheels.base > 0; }
  Eigen::Matrix2d twist_from_wheels() const {
    return DifferentialDrive{options_.wheels.radius, options_.wheels.base}.twist_from_wheels();
  }
  /// Of speed and turn rate. Two wheels with equal and independent noise leave these independent too.
  Eigen::Vector2d wheel_sigmas() const {
    return options_.wheels.rate_sigma * twist_from_wheels().rowwise().norm();
  }
  Eigen::Vector2d stated_sigmas() const {
    return {options_.wheels.speed_sigma, options_.wheels.turn_rate_sigma};
  }

  template <class Filter>
  Status hold(Filter& filter, const OdometrySample& sample, const Eigen::Vector2d& sigmas) {
    const Status added =
        clock_.add(sample, [&](const HeldInterval& held) { return predict(filter, held); }, longest_step);
    if (added) sigmas_ = sigmas;
    return added;
  }

  template <class Filter>
  Status predict(Filter& filter, const HeldInterval& held) const {
    const double root = sqrt(held.dt);
    if constexpr (has_wheels) {
      const double slip = options_.wheels.slip * root, sway = options_.wheels.sway * root;
      const double surge = options_.acceleration * held.stale,
                   yaw = options_.angular_acceleration * held.stale;
      return filter.predict(UnicycleWithVelocity{held.dt}, Eigen::Vector2d(held.speed, held.turn_rate),
                            sigma(sigmas_[0] * held.fresh, sigmas_[1] * held.fresh),
                            sigma(surge, slip, slip, sway, sway, yaw, 0, 0, 0, 0, 0, 0));
    } else {
      const double a = acceleration_ / root, alpha = angular_acceleration_ / root;
      return filter.predict(ConstantVelocity{held.dt}, Vector<double, 6>::Zero().eval(),
                            sigma(a, a, a, alpha, alpha, alpha));
    }
  }

  DelayedSlamOptions options_;
  OdometryClock clock_;
  double acceleration_ = options_.acceleration, angular_acceleration_ = options_.angular_acceleration;
  Eigen::Vector2d sigmas_ = knows_wheels() ? wheel_sigmas() : stated_sigmas();  ///< Of the held sample.
};

}  // namespace detail
}  // namespace omnislam
