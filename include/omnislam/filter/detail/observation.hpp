// A linearised measurement.
#pragma once

#include "omnislam/core/detail/idle_rows.hpp"
#include "omnislam/core/status.hpp"
#include "omnislam/filter/detail/dense.hpp"

namespace omnislam::detail {

/// residual = J e + N(0, R), where e is the belief's error at `coordinates`, and S = J P Jᵀ + R.
template <Real T, class Rows = int, class Cols = int>
struct ObservationView {
  const int* coordinates;
  const T* residual;
  View<const T, Rows, Cols> J;
  View<const T, Rows, Rows> R, S;
  int dof;  ///< The rows that are not idle.
  /// Whether P − K S Kᵀ would lose half its digits or more.
  bool cancels;

  ObservationView<T> dynamic() const {
    return {coordinates, residual, J.dynamic(), R.dynamic(), S.dynamic(), dof, cancels};
  }
  /// The part of one row of the residual that a step over the whole belief accounts for.
  T explained(int row, const T* step) const {
    T sum = 0;
    for (int k = 0; k < J.cols; ++k) sum += J(row, k) * step[coordinates[k]];
    return sum;
  }
};

/// rᵀ C⁻¹ r for what is left of the residual after `step`, which may be null. Empty if C is singular. `work`
/// holds a column more than C, and may start with C itself.
template <Real T>
[[gnu::noinline]] std::optional<T> distance2_after(const ObservationView<T>& one, const T* step,
                                                   View<const T> covariance, T* work) {
  const auto L = view(work, covariance.rows, covariance.rows);
  T* left = L.column(L.cols);
  for (int r = 0; r < L.rows; ++r) left[r] = one.residual[r] - (step ? one.explained(r, step) : 0);
  assign(L, covariance);
  return ldl_in_place(L) ? std::optional(eliminate(L, left)) : std::nullopt;
}

/// Makes one row of a linearised measurement say nothing.
template <class T, class Jacobian, class Square>
void leave_out(int row, T* residual, Jacobian J, Square R) {
  residual[row] = 0;
  set_zero(J.row_range(row, 1));
  isolate(R, row, 1);
}

template <Real T, int Rows, int Cols>
struct Observation {
  std::array<int, Cols> coordinates;
  Vector<T, Rows> residual;
  Matrix<T, Rows, Cols> J;
  Matrix<T, Rows> R, S;
  int dof;
  bool cancels = false;

  /// S is raised by what rounding in P can do to it. That keeps it positive where P holds variances further
  /// apart than the scalar can resolve.
  Observation(const std::array<int, Cols>& where, const Vector<T, Rows>& y,
              const Matrix<T, Rows, Cols>& jacobian, const Matrix<T, Rows>& noise, const Matrix<T, Cols>& P,
              int used_rows)
      : coordinates(where), dof(used_rows) {
    assign(view(residual), view(y));
    assign(view(J), view(jacobian));
    assign(view(R), view(noise));
    assign(view(S), view(noise));
    add_sandwich(view(S), view(J), view(P));
    Vector<T, Rows> floor = rounding_of(J, P);
    repeat(fixed<Rows>, [&](int i) {
      T& variance = view(S)(i, i);
      variance += floor.data()[i];
      cancels = cancels || view(R)(i, i) < std::max(sqrt(epsilon<T>) * variance, 100 * floor.data()[i]);
    });
  }

  bool is_finite() const { return all_finite(view(residual)) && all_finite(diagonal(view(S))); }

  Result<T> distance2() const {
    if (!is_finite()) return Error::not_finite;
    Matrix<T, Rows> L = S;
    if (!ldl_in_place(view(L))) return Error::singular;
    Vector<T, Rows> white = residual;
    return eliminate(view(L), white.data());
  }

  ObservationView<T, Fixed<Rows>, Fixed<Cols>> parts() const {
    return {coordinates.data(), residual.data(), view(J), view(R), view(S), dof, cancels};
  }
  /// Makes this a batch of one.
  template <class Visit>
  void for_each(const Visit& visit) const {
    visit(0, parts());
  }
};

}  // namespace omnislam::detail
