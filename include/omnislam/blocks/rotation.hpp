// Rotations of the plane and of space, behind one interface.
#pragma once

#include <Eigen/Geometry>

#include "omnislam/blocks/angle.hpp"
#include "omnislam/blocks/detail/series.hpp"
#include "omnislam/core/detail/entrywise.hpp"

namespace omnislam {

template <int D>
concept Dimension = D == 2 || D == 3;

/// [v]×, the matrix with [v]× w = v × w.
template <VectorOf<3> V>
Matrix<typename V::Scalar, 3> skew(const V& v) {
  const typename V::Scalar zero(0);
  Matrix<typename V::Scalar, 3> m;
  m << zero, -v.z(), v.y(), v.z(), zero, -v.x(), -v.y(), v.x(), zero;
  return m;
}

template <Number T, int D>
  requires Dimension<D>
class Rotation;

/// Layout: the unit complex number (cos θ, sin θ). R ⊕ δ = R Exp(δ).
template <Number T>
class Rotation<T, 2> {
 public:
  using Scalar = T;
  static constexpr int dof = 1;

  Rotation() = default;
  explicit Rotation(const Angle<T>& angle) : unit_(angle.unit()) {}

  /// The rotation that takes the x axis along `direction`, which need not be a unit vector.
  static Rotation aligning_x(const Vector<T, 2>& direction) { return Rotation(direction / direction.norm()); }
  /// From (cos θ, sin θ).
  static Rotation from_unit(const Vector<T, 2>& unit) { return Rotation(unit); }
  static Rotation exp(const Vector<T, 1>& turn) { return Rotation(Vector<T, 2>(cos(turn[0]), sin(turn[0]))); }
  Vector<T, 1> log() const { return Vector<T, 1>::Constant(angle().radians()); }

  Angle<T> angle() const { return Angle<T>::of(unit_); }
  Matrix<T, 2> matrix() const { return complex(unit_.x(), unit_.y()); }
  Rotation inverse() const { return Rotation(Vector<T, 2>(unit_.x(), -unit_.y())); }
  Matrix<T, 1> adjoint() const { return Matrix<T, 1>::Identity(); }

  template <VectorOf<2> V>
  Vector<Common<T, typename V::Scalar>, 2> operator*(const V& v) const {
    return {unit_.x() * v.x() - unit_.y() * v.y(), unit_.y() * v.x() + unit_.x() * v.y()};
  }
  /// One Newton step towards unit norm keeps rounding from accumulating.
  Rotation operator*(const Rotation& other) const {
    Vector<T, 2> product = *this * other.unit_;
    const RealOf<T> norm2 = primal(product.x() * product.x() + product.y() * product.y());
    return Rotation(detail::entrywise(product * ((3 - norm2) / 2)));
  }

  /// d(Exp(δ) p) / dδ at δ = 0.
  static Vector<T, 2> lever(const Vector<T, 2>& p) { return {-p.y(), p.x()}; }
  Rotation plus(const Vector<T, 1>& delta) const { return *this * exp(delta); }
  Rotation nudged(const Vector<T, 1>& delta) const { return Rotation(unit_ + lever(unit_) * delta[0]); }
  Vector<T, 1> minus(const Rotation& from) const { return Rotation(from.inverse() * unit_).log(); }
  template <Number U>
  Rotation<U, 2> cast() const {
    return Rotation<U, 2>(unit_.template cast<U>().eval());
  }
  static T turn_of(const Vector<T, 1>& delta) { return abs(delta[0]); }
  bool is_finite() const { return isfinite(unit_.x() + unit_.y()); }

 private:
  template <Number, int D>
    requires Dimension<D>
  friend class Rotation;

  explicit Rotation(const Vector<T, 2>& unit) : unit_(unit) {}
  static Matrix<T, 2> complex(const T& real, const T& imaginary) {
    Matrix<T, 2> m;
    m(0, 0) = m(1, 1) = real;
    m(1, 0) = imaginary;
    m(0, 1) = -imaginary;
    return m;
  }

  Vector<T, 2> unit_ = Vector<T, 2>::UnitX();
};

/// Layout: a unit Hamilton quaternion (x, y, z, w); q and −q are the same rotation. R ⊕ δ = R Exp(δ).
template <Number T>
class Rotation<T, 3> {
 public:
  using Scalar = T;
  static constexpr int dof = 3;

  Rotation() = default;
  /// Normalises `quaternion`, which must not be zero.
  explicit Rotation(const Eigen::Quaternion<T>& quaternion) : q_(quaternion.coeffs() / quaternion.norm()) {}
  static Rotation from_matrix(const Matrix<T, 3>& matrix) { return Rotation(Eigen::Quaternion<T>(matrix)); }

  /// A rotation that takes the x axis along `direction`, which need not be a unit vector.
  static Rotation aligning_x(const Vector<T, 3>& direction) {
    Vector<T, 3> u = direction / direction.norm();
    if (u.x() >= 0) return Rotation(Eigen::Quaternion<T>(1 + u.x(), T(0), -u.z(), u.y()));
    // The shortest rotation is singular at −x, so start from there after half a turn about z.
    return Rotation(Eigen::Quaternion<T>(u.y(), u.z(), T(0), 1 - u.x()));
  }
  static Rotation exp(const Vector<T, 3>& turn) {
    const T half2 = turn.squaredNorm() / 4;
    Vector<T, 3> v = turn * (detail::trig_series<1>(half2) / 2);
    return unit({detail::trig_series<0>(half2), v.x(), v.y(), v.z()});
  }
  /// The rotation vector, of length at most π.
  Vector<T, 3> log() const {
    const RealOf<T> sign = q_.w() < 0 ? -1 : 1;
    return q_.vec() * (2 * sign * detail::angle_over_sine<T>(q_.vec().squaredNorm(), sign * q_.w()));
  }

  const Eigen::Quaternion<T>& quaternion() const { return q_; }
  Matrix<T, 3> matrix() const { return q_.toRotationMatrix(); }
  Rotation inverse() const { return unit(q_.conjugate()); }
  Matrix<T, 3> adjoint() const { return matrix(); }

  template <VectorOf<3> V>
  Vector<Common<T, typename V::Scalar>, 3> operator*(const V& v) const {
    using U = Common<T, typename V::Scalar>;
    return q_.template cast<U>() * Vector<U, 3>(v.template cast<U>());
  }
  /// One Newton step towards unit norm keeps rounding from accumulating.
  Rotation operator*(const Rotation& other) const {
    Eigen::Quaternion<T> product = q_ * other.q_;
    return unit(Eigen::Quaternion<T>(product.coeffs() * ((3 - primal(product.squaredNorm())) / 2)));
  }

  /// d(Exp(δ) p) / dδ at δ = 0.
  static Matrix<T, 3> lever(const Vector<T, 3>& p) { return skew(-p); }
  /// V(θ) = ∫₀¹ Exp(sθ) ds, which bends a straight translation into a helix. It is the left Jacobian of
  /// Exp, and V(−θ) is the right one.
  static Matrix<T, 3> arc(const Vector<T, 3>& turn) {
    const T theta2 = turn.squaredNorm();
    return polynomial(turn, detail::trig_series<2>(theta2), detail::trig_series<3>(theta2));
  }
  static Matrix<T, 3> arc_inverse(const Vector<T, 3>& turn) {
    return polynomial(turn, T(-0.5), detail::inverse_jacobian_series<T>(turn.squaredNorm()));
  }

  Rotation plus(const Vector<T, 3>& delta) const { return *this * exp(delta); }
  Rotation nudged(const Vector<T, 3>& delta) const {
    auto moved = q_ * Eigen::Quaternion<T>(T(1), delta.x() / 2, delta.y() / 2, delta.z() / 2);
    return unit(Eigen::Quaternion<T>(detail::unmoved(moved.coeffs(), q_.coeffs())));
  }
  Vector<T, 3> minus(const Rotation& from) const { return unit(from.q_.conjugate() * q_).log(); }
  template <Number U>
  Rotation<U, 3> cast() const {
    return Rotation<U, 3>::unit(q_.template cast<U>());
  }
  static T turn_of(const Vector<T, 3>& delta) { return detail::length(delta); }
  bool is_finite() const { return all_finite(detail::view(q_.coeffs())); }

 private:
  template <Number, int D>
    requires Dimension<D>
  friend class Rotation;

  static Rotation unit(const Eigen::Quaternion<T>& quaternion) {
    Rotation rotation;
    rotation.q_ = quaternion;
    return rotation;
  }
  /// I + a [v]× + b [v]×².
  static Matrix<T, 3> polynomial(const Vector<T, 3>& v, const T& a, const T& b) {
    Matrix<T, 3> m = (b * v) * v.transpose() + skew((a * v).eval());
    m.diagonal().array() += 1 - b * v.squaredNorm();
    return m;
  }

  Eigen::Quaternion<T> q_ = Eigen::Quaternion<T>::Identity();
};

using Rotation2d = Rotation<double, 2>;
using Rotation2f = Rotation<float, 2>;
using Rotation3d = Rotation<double, 3>;
using Rotation3f = Rotation<float, 3>;

}  // namespace omnislam
