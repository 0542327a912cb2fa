// The anchored homogeneous point of Solà, Vidal-Calleja, Civera and Montiel (2012).
#pragma once

#include "omnislam/blocks/ray_landmark.hpp"

namespace omnislam {

/// The point anchor + ray / ρ. Unlike in `InverseDepth` the ray is any vector, which makes the projection
/// linear in it and costs one more coordinate. It uses only what a parametrization of your own can.
///
/// Layout and tangent: anchor (world), ray (world), ρ.
template <Number T>
class AnchoredHomogeneous {
 public:
  using Scalar = T;
  static constexpr int dof = 7;
  static constexpr bool flat = true;  ///< The Jacobian of ⊖ is the identity.

  AnchoredHomogeneous() = default;
  explicit AnchoredHomogeneous(const Vector<T, dof>& coordinates) : x_(coordinates) {}
  static AnchoredHomogeneous along(const Vector<T, 3>& anchor, const Vector<T, 3>& ray, const T& rho) {
    return AnchoredHomogeneous({anchor[0], anchor[1], anchor[2], ray[0], ray[1], ray[2], rho});
  }

  Vector<T, 3> anchor() const { return {x_[0], x_[1], x_[2]}; }
  Vector<T, 3> ray() const { return {x_[3], x_[4], x_[5]}; }
  const T& rho() const { return x_[6]; }
  Vector<T, 4> homogeneous() const {
    return {rho() * x_[0] + x_[3], rho() * x_[1] + x_[4], rho() * x_[2] + x_[5], rho()};
  }

  AnchoredHomogeneous plus(const Vector<T, dof>& delta) const { return AnchoredHomogeneous(x_ + delta); }
  Vector<T, dof> minus(const AnchoredHomogeneous& from) const { return x_ - from.x_; }
  template <Number U>
  AnchoredHomogeneous<U> cast() const {
    return AnchoredHomogeneous<U>(x_.template cast<U>());
  }

  AnchoredHomogeneous moved(const Pose<T, 3>& motion) const {
    return along(motion * anchor(), motion.rotation() * ray(), rho());
  }
  Matrix<T, dof, 6> motion_jacobian() const {
    Matrix<T, dof, 6> J = Matrix<T, dof, 6>::Zero();
    J.template topRows<3>() = Point<T, 3>(anchor()).motion_jacobian();
    J.template block<3, 3>(3, 3) = Rotation<T, 3>::lever(ray());
    return J;
  }

 private:
  Vector<T, dof> x_ = Vector<T, dof>::Zero();
};

using AnchoredHomogeneous3d = AnchoredHomogeneous<double>;
using AnchoredHomogeneous3f = AnchoredHomogeneous<float>;

}  // namespace omnislam
