// A Cholesky factorisation that accepts singular matrices and never allocates. Eigen's LLT does neither.
#pragma once

#include "omnislam/core/view.hpp"

namespace omnislam::detail {

/// Overwrites the lower triangle of `A` with L, where A = L Lᵀ. A column j whose pivot is at most
/// `negligible(j)`, asked while A(j, j) is untouched, becomes zero. Returns whether there was no such column.
template <class T, class Size, class Negligible>
bool cholesky_in_place(View<T, Size, Size> A, const Negligible& negligible) {
  bool regular = true;
  for (int j = 0; j < A.rows; ++j) {
    const T least = negligible(j);
    for (int k = 0; k < j; ++k) {
      const T factor = A(j, k);
      for (int i = j; i < A.rows; ++i) A(i, j) -= A(i, k) * factor;
    }
    const bool usable = A(j, j) > least;
    scale(&A(j, j), usable ? 1 / sqrt(A(j, j)) : T(0), A.rows - j);
    regular = regular && usable;
  }
  return regular;
}

/// The same for a matrix that must be regular to working precision.
template <class T, class Size>
bool cholesky_in_place(View<T, Size, Size> A) {
  return cholesky_in_place(A, [A](int j) { return A(j, j) * epsilon<T>; });
}

/// What rounding can leave of a variance that should have cancelled, as a share of that variance.
template <Real T>
inline constexpr T rounding = 8 * epsilon<T>;

/// The upper-triangular U with U Uᵀ = P, for a P that may be singular. Its first k columns move the first k
/// coordinates alone.
template <Real T, int N>
Matrix<T, N> square_root(const Eigen::Matrix<T, N, N>& P, const Eigen::Matrix<T, N, 1>& negligible) {
  Matrix<T, N> reversed;
  for (int i = 0; i < N * N; ++i) reversed.data()[i] = P.data()[N * N - 1 - i];
  cholesky_in_place(view(reversed), [&](int j) { return negligible.data()[N - 1 - j]; });
  Matrix<T, N> root;
  assign(view(root),
         [&](int row, int col) { return row > col ? 0 : view(reversed)(N - 1 - row, N - 1 - col); });
  return root;
}

/// How far rounding can move each variance of P.
template <Real T, int N>
Vector<T, N> rounding_of(const Eigen::Matrix<T, N, N>& P) {
  Vector<T, N> error;
  assign(view(error), [&](int i, int /*col*/) { return abs(view(P)(i, i)) * rounding<T>; });
  return error;
}

/// The same for J P Jᵀ.
template <Real T, int Rows, int N>
Vector<T, Rows> rounding_of(Eigen::Matrix<T, Rows, N> J, const Eigen::Matrix<T, N, N>& P) {
  for (int i = 0; i < Rows * N; ++i) J.data()[i] *= J.data()[i];
  return times(J, rounding_of(P));
}

/// Whether P is finite, symmetric and positive semi-definite, up to rounding.
template <Real T, int N>
bool is_covariance(Eigen::Matrix<T, N, N> matrix) {
  const auto P = view(matrix);
  if (!all_finite(P)) return false;
  bool diagonal = true;
  for (int col = 0; col < N; ++col) {
    if (P(col, col) < 0) return false;
    for (int row = 0; row < col; ++row) {
      const T asymmetry = P(row, col) - P(col, row);
      if (asymmetry * asymmetry > epsilon<T> * P(row, row) * P(col, col)) return false;
      diagonal = diagonal && P(col, row) == 0;
    }
  }
  if (diagonal) return true;
  for (int i = 0; i < N; ++i) P(i, i) = P(i, i) * (1 + sqrt(epsilon<T>)) + std::numeric_limits<T>::min();
  return cholesky_in_place(P, [](int /*column*/) { return T(0); });
}

/// Overwrites `x` with L⁻¹ x.
template <class Lower, class T>
void forward_substitute(Lower L, T* x) {
  for (int k = 0; k < L.rows; ++k) {
    x[k] /= L(k, k);
    for (int i = k + 1; i < L.rows; ++i) x[i] -= L(i, k) * x[k];
  }
}

}  // namespace omnislam::detail
