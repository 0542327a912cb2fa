// A factor on one or two poses, linearised along the world's axes, and the step that it asks for.
#pragma once

#include "omnislam/graph/detail/weighted_jacobian.hpp"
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
  Constraint() {}  // Not defaulted, or `std::optional` would fill it with zeros.

  std::array<int, Arity> poses{};
  std::array<Matrix<double, Rows, dof<P>>, Arity> J;
  Vector<double, Rows> residual;
  Matrix<double, Rows> weight;  ///< Ω, scaled by the kernel.
  bool relative = false;        ///< Whether J[0] = −J[1].

  WorldAxes<P> hessian_diagonal(std::size_t end) const {
    const auto weighted = times(weight, J[end]);
    WorldAxes<P> diagonal;
    for (int k = 0; k < dof<P>; ++k)
      diagonal[k] = dot(view(weighted).column(k), view(J[end]).column(k), Rows);
    return diagonal;
  }
};

/// From a Jacobian by the pose's own tangent to one by the world's axes.
template <class P, int Rows>
void by_world_axes(Matrix<double, Rows, dof<P>>& turned, const Matrix<ScalarOf<P>, Rows, dof<P>>& J,
                   const P& pose) {
  constexpr int D = P::dimension;
  const auto R = pose.rotation().matrix();
  assign(view(turned), [&](int row, int col) {
    const int first = col / D * D;
    if (first + D > dof<P>) return double{J(row, col)};
    double sum = J(row, first) * R(col - first, 0);
    for (int k = 1; k < D; ++k) sum += J(row, first + k) * R(col - first, k);
    return sum;
  });
}

/// Whether moving both poses as one rigid body leaves the residual as it is.
template <class P, int Rows>
bool is_relative(const Constraint<P, Rows, 2>& c, const std::array<P, 2>& poses) {
  constexpr int D = P::dimension;
  Vector<double, D> arm;
  for (int k = 0; k < D; ++k) arm[k] = poses[1].position()[k] - poses[0].position()[k];
  const Matrix<double, D, P::turn_dof> lever = Rotation<double, D>::lever(arm);
  Matrix<double, Rows, dof<P>> rigid = c.J[0];
  add(view(rigid), view(c.J[1]));
  add_product(view(rigid).columns(D, fixed<P::turn_dof>), view(c.J[1]).columns(0, fixed<D>), view(lever));
  const auto norm2 = [](const auto& J) { return dot(J.data(), J.data(), Rows * dof<P>); };
  return norm2(rigid) <= epsilon<ScalarOf<P>> * (norm2(c.J[0]) + norm2(c.J[1]));
}

/// Empty outside the model's domain. As in Olson's method, a relative constraint acts only on the increments
/// between its poses: the earlier pose is held, unless the later one is fixed.
template <class P, class F, class State>
[[gnu::flatten]] auto constraint_of(const F& factor, const State& state, const std::vector<bool>& fixed)
    -> std::optional<Constraint<P, dof<typename F::Value>, F::arity>> {
  constexpr int rows = dof<typename F::Value>;
  std::optional<Constraint<P, rows, F::arity>> result(std::in_place);
  auto& c = *result;
  std::array<P, F::arity> poses;
  unroll<F::arity>([&](auto i) {
    c.poses[i()] = static_cast<int>(std::get<i()>(factor.handles).slot);
    poses[i()] = state.pose(c.poses[i()]);
  });
  auto residual = residual_function(factor);
  auto linear = std::apply([&](const auto&... p) { return derive<all_wanted>(residual, p...); }, poses);
  if (!linear.valid) {
    result.reset();
    return result;
  }
  c.residual = linear.value.template cast<double>();
  c.weight = factor.information.template cast<double>();
  scale(c.weight.data(), factor.kernel.weight(weighted_square(c.residual, c.weight)), rows * rows);
  if constexpr (!std::same_as<typename F::Value, P>) {
    // A step along the tangent that mends a bearing by r also lengthens its baseline by √(1 + r²). Angles do
    // not see scale, so large steps would inflate the path faster than the odometry shrinks it.
    constexpr double most = 0.3;  // rad
    scale(c.residual.data(), most / std::max<double>(most, turn_of<typename F::Value>(linear.value)), rows);
  }
  unroll<F::arity>([&](auto i) {
    by_world_axes<P, rows>(c.J[i()], as_matrix_of<ScalarOf<P>, rows, dof<P>>(std::get<i()>(linear.partials)),
                           poses[i()]);
  });
  if constexpr (F::arity == 2) {
    c.relative = is_relative(c, poses);
    const std::size_t later = c.poses[1] > c.poses[0] ? 1 : 0;
    const std::size_t moving = fixed[c.poses[later]] ? 1 - later : later;
    if (c.relative) assign(view(c.J[1 - moving]), [&](int row, int col) { return -c.J[moving](row, col); });
  }
  return result;
}

/// A⁻¹ b, which overwrites A, by Gaussian elimination with threshold pivoting. Eigen's LU takes seconds to
/// compile.
template <int N>
Vector<double, N> solve_small(Eigen::Matrix<double, N, N>& matrix, Eigen::Matrix<double, N, 1> b) {
  const auto A = view(matrix);
#pragma GCC unroll 6
  for (int j = 0; j < N; ++j) {
    for (int i = j + 1; i < N; ++i) {
      if (!(abs(A(i, j)) > 4 * abs(A(j, j)))) continue;
      for (int col = j; col < N; ++col) std::swap(A(i, col), A(j, col));
      std::swap(b[i], b[j]);
    }
    A(j, j) = 1 / A(j, j);
    for (int i = j + 1; i < N; ++i) {
      const double factor = A(i, j) * A(j, j);
      for (int col = j + 1; col < N; ++col) A(i, col) -= factor * A(j, col);
      b[i] -= factor * b[j];
    }
  }
#pragma GCC unroll 6
  for (int j = N - 1; j >= 0; --j) {
    b[j] *= A(j, j);
    for (int i = 0; i < j; ++i) b[i] -= A(i, j) * b[j];
  }
  return b;
}

/// Appends the forces −Jᵀy, with y = λ (I + m λ Ω J C Jᵀ)⁻¹ Ω r and C the state's compliance. For a small λ
/// that is the gradient step λ C JᵀΩr. For a large one it removes 1/m of the residual, so that m constraints
/// in one step cannot overshoot together. It is the smooth form of Olson's clamp, for any model.
template <class P, int Rows, std::size_t Arity, class State>
void append_pushes(const Constraint<P, Rows, Arity>& c, const State& state, double rate, double m,
                   std::vector<Push<P>>& pushes) {
  // How each pose moves per unit of y.
  std::array<Matrix<double, dof<P>, Rows>, Arity> motion;
  Matrix<double, Rows> S = zeros<double, Rows>();
  for (std::size_t i = 0; i < Arity; ++i) {
    set_zero(view(motion[i]));
    for (std::size_t j = 0; j < Arity; ++j) {
      const WorldAxes<P> compliance = state.compliance(c.poses[i], c.poses[j]);
      assign(view(motion[i]),
             [&](int axis, int row) { return motion[i](axis, row) + compliance[axis] * c.J[j](row, axis); });
    }
    multiply<Into::add, Rows, Rows>(S.data(), c.J[i].data(), as_is(motion[i]), dof<P>);
  }
  Matrix<double, Rows> A;
  multiply<Into::set, Rows, Rows>(A.data(), c.weight.data(), as_is(S), Rows);
  scale(A.data(), m * rate, Rows * Rows);
  for (int k = 0; k < Rows; ++k) A(k, k) += 1;
  Vector<double, Rows> y = solve_small(A, times(c.weight, c.residual));
  scale(y.data(), rate, Rows);
  if constexpr (P::dimension == 3) {
    // Rotation vectors add only while they are small, and an epoch sums many steps.
    constexpr double most = 0.1;  // rad
    double turn = most;
    for (const auto& map : motion) {
      const WorldAxes<P> moved = times(map, y);
      const double* rotation = moved.data() + P::dimension;
      turn = std::max(turn, sqrt(dot(rotation, rotation, P::turn_dof)));
    }
    scale(y.data(), most / turn, Rows);
  }
  if (!all_finite(view(y))) return;
  for (std::size_t i = 0; i < Arity; ++i) {
    WorldAxes<P> force;
    for (int k = 0; k < dof<P>; ++k) force[k] = -dot(view(c.J[i]).column(k), y.data(), Rows);
    pushes.push_back({c.poses[i], force});
  }
}

}  // namespace omnislam::detail
