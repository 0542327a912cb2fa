// The dense kernels under the sparse solver, on blocks whose size is known at compile time.
#pragma once

#include "omnislam/core/detail/cholesky.hpp"
#include "omnislam/core/detail/registers.hpp"

namespace omnislam::detail {

/// C −= A Bᵀ for N × N C and N × `depth` A and B.
template <int N, int Bytes = register_bytes, class T>
[[gnu::always_inline]] inline void subtract_outer(T* C, const T* A, const T* B, int depth) {
  multiply<Into::subtract, N, N, Bytes>(C, A, transpose_of(B, N), depth);
}

/// Y = X Wᵀ, for Rows × N X and lower-triangular W. Y may be X.
template <int Rows, int N, int Bytes = register_bytes, class T>
[[gnu::always_inline]] inline void times_lower_transposed(T* Y, const T* X, const T* W) {
#pragma GCC unroll 16
  for (std::ptrdiff_t j = N - 1; j >= 0; --j) {
    Registers<T, Rows, Bytes> sum, x;
    x.load(X);
    sum.set(x, W[j]);
#pragma GCC unroll 16
    for (std::ptrdiff_t k = 1; k <= j; ++k) {
      x.load(X + k * Rows);
      sum.template add<false>(x, W[k * N + j]);
    }
    sum.store(Y + j * Rows);
  }
}

/// y −= A x, for a row of `tiles` N × N blocks. Each has its own sum, so that they overlap in time.
template <int N, class T>
[[gnu::always_inline]] inline void subtract_product(T* y, const T* A, const T* x, int tiles) {
  Registers<T, N, register_bytes> total, sum, a;
  total.load(y);
  for (; tiles > 0; --tiles, A += std::ptrdiff_t{N} * N, x += N) {
    a.load(A);
    sum.set(a, x[0]);
#pragma GCC unroll 16
    for (std::ptrdiff_t k = 1; k < N; ++k) {
      a.load(A + k * N);
      sum.template add<false>(a, x[k]);
    }
    total.template add<true>(sum, 1);
  }
  total.store(y);
}

/// y −= Aᵀ x, for Rows × `cols` A.
template <int Rows, class T>
[[gnu::always_inline]] inline void subtract_transposed(T* y, const T* A, const T* x, int cols) {
  Registers<T, Rows, 16> a, known;
  known.load(x);
  for (int j = 0; j < cols; ++j, A += Rows) {
    a.load(A);
    y[j] -= a.dot(known);
  }
}

template <class T, int Rows, int Cols>
Matrix<T, Cols, Rows> transpose(const Eigen::Matrix<T, Rows, Cols>& matrix) {
  Matrix<T, Cols, Rows> result;
#pragma GCC unroll 128
  for (int i = 0; i < Rows * Cols; ++i) result.data()[i] = matrix.data()[i / Cols + i % Cols * Rows];
  return result;
}

/// Replaces the symmetric `A`, of which it reads the lower triangle, by L⁻¹, where A = L Lᵀ. A coordinate
/// whose pivot is lost in the rounding of its diagonal entry in `original`, the block before any elimination,
/// gets a zero row and column, so that no solution moves it. Returns whether there is none. `original` may be
/// `A`.
template <Real T, int N>
[[gnu::noinline]] bool invert_root(Eigen::Matrix<T, N, N>& A, const Eigen::Matrix<T, N, N>& original) {
  // By way of A = U D Uᵀ, with a unit diagonal in U, so that no column waits for a square root.
  std::array<std::array<T, N>, N> U, UD, inverse{};  // By columns.
  bool regular = true;
#pragma GCC unroll 6
  for (int j = 0; j < N; ++j) {
    for (int i = j; i < N; ++i) UD[j][i] = view(A)(i, j);
    for (int k = 0; k < j; ++k) {
      for (int i = j; i < N; ++i) UD[j][i] -= UD[k][i] * U[k][j];
    }
    const bool usable =
        UD[j][j] > std::max(2 * rounding<T> * view(original)(j, j), std::numeric_limits<T>::min());
    regular = regular && usable;
    const T reciprocal = usable ? 1 / UD[j][j] : T(0), scale = Eigen::numext::sqrt(reciprocal);
    for (int i = j + 1; i < N; ++i) U[j][i] = UD[j][i] * reciprocal;
    inverse[j][j] = 1;
    for (int col = 0; col < j; ++col) {
      for (int k = col; k < j; ++k) inverse[col][j] -= U[k][j] * inverse[col][k];
    }
    for (int col = 0; col < N; ++col) view(A)(j, col) = col <= j ? inverse[col][j] * scale : T(0);
  }
  return regular;
}

}  // namespace omnislam::detail
