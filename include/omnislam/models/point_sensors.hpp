// Sensors that measure how far away a landmark is.
#pragma once

#include "omnislam/models/projection.hpp"

namespace omnislam {

/// A landmark's coordinates in the sensor's frame, as a lidar or a depth camera gives them.
template <Real T, int D>
  requires Dimension<D>
struct PointSensor {
  static constexpr auto reads = fields<"pose">;
  Mounting<T, D> mounting{};

  auto stages() const { return chain(ToLocal{}, std::cref(mounting)); }
  template <Number U>
  Vector<U, D> operator()(const Pose<U, D>& pose, const Point<U, D>& landmark) const {
    return stages()(pose, landmark);
  }
};

template <Real T, int D>
PointSensor(Pose<T, D>) -> PointSensor<T, D>;

/// The landmark that a `PointSensor` has measured.
template <Real T, int D>
  requires Dimension<D>
struct PointFromSensor {
  static constexpr auto reads = fields<"pose">;
  Mounting<T, D> mounting{};

  template <Number U>
  Point<U, D> operator()(const Pose<U, D>& pose, const Eigen::Matrix<U, D, 1>& measured) const {
    return Point<U, D>(pose * (mounting.robot_from_sensor() * measured));
  }
};

template <Real T, int D>
PointFromSensor(Pose<T, D>) -> PointFromSensor<T, D>;

/// The distance from the sensor to a landmark. Undefined at the sensor.
template <Real T, int D>
  requires Dimension<D>
struct RangeSensor {
  static constexpr auto reads = fields<"pose">;
  Mounting<T, D> mounting{};

  auto stages() const { return chain(ToLocal{}, std::cref(mounting), Length{}); }
  template <Number U>
  std::optional<U> operator()(const Pose<U, D>& pose, const Point<U, D>& landmark) const {
    return stages()(pose, landmark);
  }

 private:
  struct Length {
    template <Number U>
    auto derive(const Eigen::Matrix<U, D, 1>& p) const {
      const U range = detail::length(p);
      return derivative(range, p.transpose() / range).where(range > 0);
    }
  };
};

template <Real T, int D>
RangeSensor(Pose<T, D>) -> RangeSensor<T, D>;

/// A landmark's pixels in two cameras, the left one's first. They need not be rectified. Undefined unless
/// both cameras see it.
template <Camera C>
struct StereoProjection {
  static constexpr auto reads = fields<"pose">;
  Projection<C> left, right;

  template <Number U, Landmark<3> L>
  std::optional<Vector<U, 4>> operator()(const Pose<U, 3>& pose, const L& landmark) const {
    const auto a = left(pose, landmark), b = right(pose, landmark);
    if (!a || !b) return std::nullopt;
    return Vector<U, 4>(a->x(), a->y(), b->x(), b->y());
  }

  template <Real T, Landmark<3> L>
  auto derive(const Pose<T, 3>& pose, const L& landmark) const {
    const auto a = linearize(left, pose, landmark), b = linearize(right, pose, landmark);
    return derivative(stacked(a.value(), b.value()),
                      stacked(a.template jacobian<0>(), b.template jacobian<0>()),
                      stacked(a.template jacobian<1>(), b.template jacobian<1>()))
        .where(a && b);
  }

 private:
  template <Real T, int Cols>
  static Matrix<T, 4, Cols> stacked(const Eigen::Matrix<T, 2, Cols>& top,
                                    const Eigen::Matrix<T, 2, Cols>& bottom) {
    Matrix<T, 4, Cols> both;
    assign(detail::view(both),
           [&](int row, int col) { return row < 2 ? top(row, col) : bottom(row - 2, col); });
    return both;
  }
};

template <Camera C>
StereoProjection(Projection<C>, Projection<C>) -> StereoProjection<C>;

}  // namespace omnislam
