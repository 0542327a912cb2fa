// A Cholesky factorisation that accepts singular matrices and never allocates. Eigen's LLT does neither.
#pragma once

#include "omnislam/core/scalar.hpp"

namespace omnislam::detail {

/// Overwrites the lower triangle of `A` with L, where A = L Lᵀ. A column whose pivot is at most its entry
/// in `negligible` becomes zero. Returns whether there was no such column.
template <MatrixLike M, MatrixLike V>
bool cholesky_in_place(M& A, const V& negligible) {
  using T = typename M::Scalar;
  bool regular = true;
  const Eigen::Index n = A.rows();
  for (Eigen::Index j = 0; j < n; ++j) {
    if constexpr (M::RowsAtCompileTime == Eigen::Dynamic) {
      A.col(j).tail(n - j).noalias() -= A.bottomLeftCorner(n - j, j) * A.row(j).head(j).transpose();
    } else {
      for (Eigen::Index k = 0; k < j; ++k) {
        for (Eigen::Index i = j; i < n; ++i) A(i, j) -= A(i, k) * A(j, k);
      }
    }
    const bool usable = A(j, j) > negligible[j];
    const T scale = usable ? 1 / sqrt(A(j, j)) : T(0);
    for (Eigen::Index i = j; i < n; ++i) A(i, j) *= scale;
    regular = regular && usable;
  }
  return regular;
}

/// What rounding can leave of a variance that should have cancelled, as a share of that variance.
template <Real T>
inline constexpr T rounding = 8 * epsilon<T>;

/// The lower-triangular L with L Lᵀ = P, for a P that may be singular.
template <Real T, int N>
Matrix<T, N> square_root(Eigen::Matrix<T, N, N> P) {
  const Vector<T, N> negligible = P.diagonal().cwiseAbs() * rounding<T>;
  cholesky_in_place(P, negligible);
  return P.template triangularView<Eigen::Lower>();
}

/// Whether P is finite, symmetric and positive semi-definite, up to rounding.
template <Real T, int N>
bool is_covariance(const Eigen::Matrix<T, N, N>& P) {
  if (!P.allFinite() || (P.diagonal().array() < 0).any()) return false;
  const T slack = sqrt(epsilon<T>);
  const Vector<T, N> sigmas = P.diagonal().cwiseSqrt();
  if (((P - P.transpose()).cwiseAbs() - slack * sigmas * sigmas.transpose()).maxCoeff() > 0) return false;
  Matrix<T, N> lifted = P;
  lifted.diagonal().array() = P.diagonal().array() * (1 + slack) + std::numeric_limits<T>::min();
  return cholesky_in_place(lifted, Vector<T, N>::Zero());
}

/// Overwrites `x` with L⁻¹ x.
template <MatrixLike M, MatrixLike V>
void forward_substitute(const M& L, V& x) {
  for (Eigen::Index i = 0; i < x.size(); ++i) {
    for (Eigen::Index k = 0; k < i; ++k) x[i] -= L(i, k) * x[k];
    x[i] /= L(i, i);
  }
}

}  // namespace omnislam::detail
