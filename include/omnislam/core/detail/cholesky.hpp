// The one small Cholesky factorisation, and what is derived from it. It accepts singular matrices and never
// allocates, and Eigen's LLT does neither.
#pragma once

#include <optional>

#include "omnislam/core/detail/view.hpp"

namespace omnislam::detail {

/// Factors the lower triangle of `A` as L D Lᵀ. The unit L ends up below the diagonal, D⁻¹ on it and D Lᵀ
/// above it. A column j whose pivot is at most `negligible(j)`, asked while A(j, j) is untouched, becomes
/// zero. Returns whether there was no such column.
template <class T, class Size, class Negligible>
bool ldl_in_place(View<T, Size, Size> A, const Negligible& negligible) {
  bool regular = true;
  repeat(A.cols, [&](int j) {
    const T least = negligible(j);
    repeat(A.cols, [&](int k) {
      if (k < j)
        repeat_from(j, A.rows, [&, u = A(k, j)](int i) { A(i, j) = multiply_add(A(i, j), A(i, k), -u); });
    });
    const bool usable = A(j, j) > least && A(j, j) >= std::numeric_limits<T>::min();
    const T inverse = usable ? 1 / A(j, j) : T(0);
    repeat_from(j + 1, A.rows, [&](int i) {
      A(j, i) = A(i, j);
      A(i, j) = multiply_add(nothing<T>, A(i, j), inverse);
    });
    A(j, j) = inverse;
    regular = regular && usable;
  });
  return regular;
}

/// The same for a matrix that must be regular to working precision.
template <class T, class Size>
bool ldl_in_place(View<T, Size, Size> A) {
  return ldl_in_place(A, [A](int j) { return A(j, j) * epsilon<T>; });
}

/// Overwrites `x` with L⁻¹ x, and gives xᵀ A⁻¹ x, from the factors of `ldl_in_place`.
template <class Factors, class T>
T eliminate(Factors A, T* x) {
  T distance2 = nothing<T>;
  repeat(A.cols, [&](int k) {
    repeat_from(k + 1, A.rows, [&](int i) { x[i] = multiply_add(x[i], A(i, k), -x[k]); });
    distance2 += x[k] * x[k] * A(k, k);
  });
  return distance2;
}

/// As `ldl_in_place`, but leaves the lower-triangular root L √D. The square roots come last, so that no
/// column waits for one.
template <class T, class Size, class... Negligible>
bool cholesky_in_place(View<T, Size, Size> A, const Negligible&... negligible) {
  const bool regular = ldl_in_place(A, negligible...);
  repeat(A.cols, [&](int j) {
    A(j, j) = A(j, j) > 0 ? Eigen::numext::sqrt(1 / A(j, j)) : T(0);
    repeat_from(j + 1, A.rows, [&](int i) { A(i, j) = multiply_add(nothing<T>, A(i, j), A(j, j)); });
  });
  return regular;
}

/// What rounding can leave of a variance that should have cancelled, as a share of that variance.
template <Real T>
inline constexpr T rounding = 8 * epsilon<T>;

/// The upper-triangular U with U Uᵀ = P, for a P that may be singular. Its first k columns move the first k
/// coordinates alone.
template <Real T, int N>
Matrix<T, N> square_root(const Eigen::Matrix<T, N, N>& P, const Eigen::Matrix<T, N, 1>& negligible) {
  Matrix<T, N> reversed;
  assign(view(reversed), [&](int row, int col) { return view(P)(N - 1 - row, N - 1 - col); });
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
Vector<T, Rows> rounding_of(const Eigen::Matrix<T, Rows, N>& J, const Eigen::Matrix<T, N, N>& P) {
  Matrix<T, Rows, N> squares;
  assign(view(squares), [&](int row, int col) { return view(J)(row, col) * view(J)(row, col); });
  return times(squares, rounding_of(P));
}

/// Whether P is finite, symmetric and positive semi-definite, up to the rounding of a `float`, in which many
/// drivers compute. It overwrites P.
template <Real T, class Size>
bool is_covariance(View<T, Size, Size> P) {
  if (!all_finite(P)) return false;
  bool diagonal = true;
  for (int col = 0; col < P.cols; ++col) {
    if (P(col, col) < 0) return false;
    for (int row = 0; row < col; ++row) {
      const T asymmetry = P(row, col) - P(col, row);
      if (asymmetry * asymmetry > epsilon<float> * P(row, row) * P(col, col)) return false;
      diagonal = diagonal && P(col, row) == 0;
    }
  }
  if (diagonal) return true;
  const T slack = std::max<T>(sqrt(epsilon<T>), 4 * rounding<float>);
  for (int i = 0; i < P.rows; ++i) P(i, i) = P(i, i) * (1 + slack) + std::numeric_limits<T>::min();
  return ldl_in_place(P, [](int /*column*/) { return T(0); });
}

template <Real T, int N>
[[gnu::noinline]] bool is_covariance(Eigen::Matrix<T, N, N> matrix) {
  return is_covariance(view(matrix));
}

/// Replaces the symmetric `A`, of which it reads the lower triangle, by the inverse of its Cholesky factor. A
/// pivot is lost if it is at most `Roundings` epsilons of its diagonal entry in `original`, the block before
/// any elimination, which may be `A`. Its coordinate then gets a zero row and column, so that no solution
/// moves it. Returns whether none is lost.
///
/// Were `Roundings` an argument, g++ 12 would clone the function for it, and call the clone from AVX code
/// without clearing the registers' upper halves. That slows a sparse factorisation by up to a half.
template <int Roundings = 16, Real T, int N>
[[gnu::noinline, gnu::flatten]] bool invert_root(Eigen::Matrix<T, N, N>& A,
                                                 const Eigen::Matrix<T, N, N>& original) {
  Matrix<T, N> factors = copy_of(view(A));
  const auto L = view(factors);
  const bool regular = ldl_in_place(L, [&](int j) { return Roundings * epsilon<T> * view(original)(j, j); });
  // Row by row, √D⁻¹ L⁻¹.
  Matrix<T, N> inverse;
  repeat(L.rows, [&](int i) {
    const T scale = Eigen::numext::sqrt(L(i, i));
    repeat(L.cols, [&](int col) {
      T entry = col == i ? 1 : 0;
      repeat_from(col, L.cols, [&](int k) {
        if (k < i) entry = multiply_add(entry, -L(i, k), view(inverse)(k, col));
      });
      view(inverse)(i, col) = entry;
      view(A)(i, col) = col <= i ? entry * scale : T(0);
    });
  });
  return regular;
}

/// A⁻¹ B for a symmetric A, with zeros in the coordinates that A leaves open.
template <Real T, int N, int Cols>
Matrix<T, N, Cols> solve_semidefinite(Eigen::Matrix<T, N, N> root, const Eigen::Matrix<T, N, Cols>& B) {
  invert_root(root, root);
  Matrix<T, N, Cols> X = times(root, B);
  assign(view(X), [&, Y = X](int i, int j) { return dot(view(root).column(i), view(Y).column(j), N); });
  return X;
}

/// Of a symmetric matrix. Empty unless it is positive definite, with no pivot lost in rounding.
template <int Roundings = 8, Real T, int N>
std::optional<Matrix<T, N>> inverse_if_positive(Eigen::Matrix<T, N, N> root) {
  if (!invert_root<Roundings>(root, root)) return std::nullopt;
  return gram(root);
}

}  // namespace omnislam::detail
