// A factor on one or two poses, linearised along the world's axes, and the step that it asks for.
#pragma once

#include <Eigen/LU>

#include "omnislam/graph/factor.hpp"
#include "omnislam/pose_graph/sgd_state.hpp"

namespace omnislam::detail {

template <class P>
struct Push {
  int pose = 0;
  WorldAxes<P> force;
};

template <class P, int Rows, std::size_t Arity>
struct Constraint {
  std::array<int, Arity> poses{};
  std::array<Matrix<double, Rows, dof<P>>, Arity> J;
  Vector<double, Rows> residual;
  Matrix<double, Rows> weight;  ///< Ω, scaled by the kernel.
  bool relative = false;        ///< Whether J[0] = −J[1].

  WorldAxes<P> hessian_diagonal(std::size_t end) const {
    return weight.lazyProduct(J[end]).cwiseProduct(J[end]).colwise().sum().transpose();
  }
};

/// From a Jacobian by the pose's own tangent to one by the world's axes.
template <class P, int Rows>
Matrix<double, Rows, dof<P>> by_world_axes(Matrix<double, Rows, dof<P>> J, const P& pose) {
  constexpr int D = P::dimension;
  const Matrix<double, D> back = pose.rotation().matrix().transpose().template cast<double>();
  J.template leftCols<D>() = J.template leftCols<D>().lazyProduct(back).eval();
  if constexpr (D == 3) J.template rightCols<3>() = J.template rightCols<3>().lazyProduct(back).eval();
  return J;
}

/// Whether moving both poses as one rigid body leaves the residual as it is.
template <class P, int Rows>
bool is_relative(const Constraint<P, Rows, 2>& c, const std::array<P, 2>& poses) {
  constexpr int D = P::dimension;
  const Vector<double, D> arm = (poses[1].position() - poses[0].position()).template cast<double>();
  Matrix<double, Rows, dof<P>> rigid = c.J[0] + c.J[1];
  rigid.template rightCols<P::turn_dof>() +=
      c.J[1].template leftCols<D>().lazyProduct(Rotation<double, D>::lever(arm));
  return rigid.squaredNorm() <= epsilon<ScalarOf<P>> * (c.J[0].squaredNorm() + c.J[1].squaredNorm());
}

/// Empty outside the model's domain. As in Olson's method, a relative constraint acts only on the increments
/// between its poses: the earlier pose is held, unless the later one is fixed.
template <class P, class F, class State>
[[gnu::flatten]] auto constraint_of(const F& factor, const State& state, const std::vector<bool>& fixed)
    -> std::optional<Constraint<P, dof<typename F::Value>, F::arity>> {
  constexpr int rows = dof<typename F::Value>;
  Constraint<P, rows, F::arity> c;
  std::array<P, F::arity> poses;
  unroll<F::arity>([&](auto i) {
    c.poses[i()] = static_cast<int>(std::get<i()>(factor.handles).slot);
    poses[i()] = state.pose(c.poses[i()]);
  });
  auto residual = residual_function(factor);
  auto linear = std::apply([&](const auto&... p) { return omnislam::linearize(residual, p...); }, poses);
  if (!linear) return std::nullopt;
  c.residual = linear.value().template cast<double>();
  c.weight = factor.information.template cast<double>();
  c.weight *= factor.kernel.weight(c.residual.dot(c.weight.lazyProduct(c.residual)));
  if constexpr (!std::same_as<typename F::Value, P>) {
    // A step along the tangent that mends a bearing by r also lengthens its baseline by √(1 + r²). Angles do
    // not see scale, so large steps would inflate the path faster than the odometry shrinks it.
    constexpr double most = 0.3;  // rad
    c.residual *= most / std::max<double>(most, turn_of<typename F::Value>(linear.value()));
  }
  unroll<F::arity>([&](auto i) {
    c.J[i()] = by_world_axes<P, rows>(linear.template jacobian<i()>().template cast<double>(), poses[i()]);
  });
  if constexpr (F::arity == 2) {
    c.relative = is_relative(c, poses);
    const std::size_t later = c.poses[1] > c.poses[0] ? 1 : 0;
    const std::size_t moving = fixed[c.poses[later]] ? 1 - later : later;
    if (c.relative) c.J[1 - moving] = -c.J[moving];
  }
  return c;
}

/// Appends the forces −Jᵀy, with y = λ (I + m λ Ω J C Jᵀ)⁻¹ Ω r and C the state's compliance. For a small λ
/// that is the gradient step λ C JᵀΩr. For a large one it removes 1/m of the residual, so that m constraints
/// in one step cannot overshoot together. It is the smooth form of Olson's clamp, for any model.
template <class P, int Rows, std::size_t Arity, class State>
void append_pushes(const Constraint<P, Rows, Arity>& c, const State& state, double rate, double m,
                   std::vector<Push<P>>& pushes) {
  // How each pose moves per unit of y.
  std::array<Matrix<double, dof<P>, Rows>, Arity> motion;
  Matrix<double, Rows> S = Matrix<double, Rows>::Zero();
  for (std::size_t i = 0; i < Arity; ++i) {
    motion[i].setZero();
    for (std::size_t j = 0; j < Arity; ++j)
      motion[i] += WorldAxes<P>(state.compliance(c.poses[i], c.poses[j])).asDiagonal() * c.J[j].transpose();
    S += c.J[i].lazyProduct(motion[i]);
  }
  const Matrix<double, Rows> A = Matrix<double, Rows>::Identity() + m * rate * c.weight.lazyProduct(S);
  Vector<double, Rows> y = rate * c.weight.lazyProduct(c.residual);
  if constexpr (Rows <= 3) {
    y = A.inverse().lazyProduct(y).eval();
  } else {
    y = A.partialPivLu().solve(y).eval();
  }
  if constexpr (P::dimension == 3) {
    // Rotation vectors add only while they are small, and an epoch sums many steps.
    constexpr double most = 0.1;  // rad
    double turn = most;
    for (const auto& map : motion) turn = std::max(turn, map.template bottomRows<3>().lazyProduct(y).norm());
    y *= most / turn;
  }
  if (!y.allFinite()) return;
  for (std::size_t i = 0; i < Arity; ++i) pushes.push_back({c.poses[i], -c.J[i].transpose().lazyProduct(y)});
}

}  // namespace omnislam::detail
