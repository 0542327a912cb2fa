// Planar motion from a speed and a turn rate.
#pragma once

#include "omnislam/blocks/pose.hpp"
#include "omnislam/core/chain.hpp"
#include "omnislam/core/state.hpp"

namespace omnislam {

/// The pose after `dt` seconds at a constant control (speed in m/s, turn rate in rad/s): an exact arc.
struct Unicycle {
  static constexpr auto reads = fields<"pose">;
  double dt = 0;

  template <Number T>
  auto derive(const Pose<T, 2>& pose, const Eigen::Matrix<T, 2, 1>& control) const {
    const auto interval = static_cast<RealOf<T>>(dt);
    const T distance = control[0] * interval;
    const T turn = control[1] * interval;
    const Pose<T, 2> step = Pose<T, 2>::exp({distance, T(0), turn});
    return derivative(
        pose * step, [step] { return step.inverse().adjoint(); },
        [distance, turn, interval] {
          // The first and last columns of SE(2)'s right Jacobian.
          const T b = detail::trig_series<2>(turn * turn);
          const T c = detail::trig_series<3>(turn * turn);
          Matrix<T, 3, 2> J;
          J << 1 - turn * turn * c, distance * turn * c, -turn * b, distance * b, T(0), T(1);
          return detail::plain(J * interval);
        });
  }

  template <Number T>
  Pose<T, 2> operator()(const Pose<T, 2>& pose, const Eigen::Matrix<T, 2, 1>& control) const {
    return derive(pose, control).value;
  }
};

}  // namespace omnislam
