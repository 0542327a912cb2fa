// A vector along the world's axes.
#pragma once

#include "omnislam/blocks/pose.hpp"

namespace omnislam {

/// A velocity, a wind or any other vector along the world's axes. It is an Eigen vector, which also tells the
/// filters that it turns when the world does. They take a plain vector to be along the robot's axes.
///
/// Layout and tangent: world coordinates.
template <Number T, int D>
  requires Dimension<D>
class WorldVector : public Vector<T, D> {
  using Plain = Vector<T, D>;

 public:
  using Scalar = T;
  static constexpr int dof = D;

  WorldVector() : Plain(Plain::Zero()) {}
  template <VectorOf<D> V>
  WorldVector(const V& vector) : Plain(vector) {}
  WorldVector(const T& x, const T& y)
    requires(D == 2)
      : Plain(x, y) {}
  WorldVector(const T& x, const T& y, const T& z)
    requires(D == 3)
      : Plain(x, y, z) {}

  WorldVector plus(const Vector<T, D>& delta) const { return *this + delta; }
  Vector<T, D> minus(const WorldVector& from) const { return detail::entrywise(*this - from); }
  template <Number U>
  WorldVector<U, D> cast() const {
    return Plain::template cast<U>();
  }

  WorldVector moved(const Pose<T, D>& motion) const { return motion.rotation() * *this; }
  Matrix<T, D, Pose<T, D>::dof> motion_jacobian() const {
    Matrix<T, D, Pose<T, D>::dof> J;
    J.template leftCols<D>().setZero();
    J.template rightCols<Pose<T, D>::turn_dof>() = Rotation<T, D>::lever(*this);
    return J;
  }
};

using WorldVector2d = WorldVector<double, 2>;
using WorldVector2f = WorldVector<float, 2>;
using WorldVector3d = WorldVector<double, 3>;
using WorldVector3f = WorldVector<float, 3>;

}  // namespace omnislam
