// Motion by a measured increment, and observations of one pose from another.
#pragma once

#include "omnislam/models/rigid_summary.hpp"
#include "omnislam/models/sighting.hpp"

namespace omnislam {

/// pose · increment. The control is the increment, with its noise in its own tangent space.
struct Odometry {
  static constexpr auto reads = fields<"pose">;

  static RigidSummary summary() { return {}; }

  template <Number T, int D>
  auto derive(const Pose<T, D>& pose, const Pose<T, D>& increment) const {
    return RigidSummary{}.derive(pose, increment);
  }
  template <Number T, int D>
  Pose<T, D> operator()(const Pose<T, D>& pose, const Pose<T, D>& increment) const {
    return pose * increment;
  }
};

/// The stage X⁻¹ Y.
struct Between {
  template <Number T, int D>
  auto derive(const Pose<T, D>& pose, const Pose<T, D>& other) const {
    Pose<T, D> relative = pose.to_local(other);
    return derivative(
        relative, [relative] { return detail::plain(-relative.inverse().adjoint()); }, Identity{});
  }
};

/// The sensor at another pose of the robot, in the frame of the sensor at this one: (X M)⁻¹ (Y M).
template <Real T, int D>
  requires Dimension<D>
struct RelativePose {
  static constexpr auto reads = fields<"pose">;
  Mounting<T, D> mounting{};

  auto stages() const { return chain(Between{}, std::cref(mounting)); }
  template <Number U>
  Pose<U, D> operator()(const Pose<U, D>& pose, const Pose<U, D>& other) const {
    return stages()(pose, other);
  }
};

template <Real T, int D>
RelativePose(Pose<T, D>) -> RelativePose<T, D>;

/// What two images tell of a planar motion: the bearing φ of the other view, and its relative heading β.
template <Number T>
using ViewAnglePair = State<Field<"phi", Angle<T>>, Field<"beta", Angle<T>>>;

/// Valiente's observation of a stored view, which is an earlier pose of the robot. Undefined without a
/// baseline: `ViewTurn` serves there.
template <Real T = double>
struct ViewAngles {
  static constexpr auto reads = fields<"pose">;
  Mounting<T, 2> mounting{};

  auto stages() const { return chain(Between{}, std::cref(mounting), ToAngles{}); }
  template <Number U>
  auto operator()(const Pose<U, 2>& pose, const Pose<U, 2>& view) const {
    return stages()(pose, view);
  }

 private:
  struct ToAngles {
    template <Number U>
    auto derive(const Pose<U, 2>& view) const {
      const U baseline2 = view.position().squaredNorm();
      return derivative(ViewAnglePair<U>(Angle<U>::of(view.position()), view.rotation().angle()),
                        [&view, baseline2] {
                          Vector<U, 2> t = view.rotation().inverse() * view.position() / baseline2;
                          Matrix<U, 2, 3> J;
                          J << -t.y(), t.x(), U(0), U(0), U(0), U(1);
                          return J;
                        })
          .where(baseline2 > 0);
    }
  };
};

template <Real T>
ViewAngles(Pose<T, 2>) -> ViewAngles<T>;

/// β alone, which is the same for every mounting.
struct ViewTurn {
  static constexpr auto reads = fields<"pose">;

  template <Number T>
  auto derive(const Pose<T, 2>& pose, const Pose<T, 2>& view) const {
    Matrix<T, 1, 3> by_view(T(0), T(0), T(1));
    return derivative((pose.rotation().inverse() * view.rotation()).angle(), -by_view, by_view);
  }
  template <Number T>
  Angle<T> operator()(const Pose<T, 2>& pose, const Pose<T, 2>& view) const {
    return derive(pose, view).value;
  }
};

}  // namespace omnislam
