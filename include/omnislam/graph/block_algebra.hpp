// The dense kernels under the sparse solver, on blocks whose size is known at compile time.
#pragma once

#include "omnislam/core/cholesky.hpp"

namespace omnislam::detail {

/// C −= A Bᵀ for N × N C and N × `depth` A and B, all column by column. It takes as many columns of C at a
/// time as fit the sixteen vector registers of plain x86-64.
template <int N, int First = 0, Real T, class Depth>
[[gnu::always_inline]] inline void subtract_outer(T* C, const T* A, const T* B, Depth depth) {
  using Column = Eigen::Matrix<T, N, 1, Eigen::DontAlign>;
  constexpr int columns = std::min(N - First, N <= 6 ? 3 : 2);
  std::array<Column, columns> sums;
  unroll<columns>([&](auto j) { sums[j()] = Eigen::Map<const Column>(C + (First + j()) * N); });
  for (int k = 0; k < depth; ++k) {
    unroll<columns>(
        [&](auto j) { sums[j()] -= Eigen::Map<const Column>(A + k * N) * B[k * N + First + j()]; });
  }
  unroll<columns>([&](auto j) { Eigen::Map<Column>(C + (First + j()) * N) = sums[j()]; });
  if constexpr (First + columns < N) subtract_outer<N, First + columns>(C, A, B, depth);
}

/// Replaces the symmetric `A`, of which it reads the lower triangle, by L⁻¹, where A = L Lᵀ. A coordinate
/// whose pivot is lost in the rounding of `original`, its diagonal entry before any elimination, gets a zero
/// row and column, so that no solution moves it. Returns the number of those.
template <Real T, int N>
int invert_root(Eigen::Matrix<T, N, N>& A, const Eigen::Matrix<T, N, 1>& original) {
  Matrix<T, N> L = A;
  A.setZero();
  int lost = 0;
  unroll<N>([&](auto column) {
    constexpr int j = column();
    for (int k = 0; k < j; ++k) {
      for (int i = j; i < N; ++i) L(i, j) -= L(i, k) * L(j, k);
    }
    const bool usable = L(j, j) > 2 * rounding<T> * original[j];
    lost += usable ? 0 : 1;
    const T scale = usable ? 1 / Eigen::numext::sqrt(L(j, j)) : T(0);
    for (int i = j + 1; i < N; ++i) L(i, j) *= scale;
    for (int col = 0; col < j; ++col) {
      T sum = 0;
      for (int k = col; k < j; ++k) sum -= L(j, k) * A(k, col);
      A(j, col) = sum * scale;
    }
    A(j, j) = scale;
  });
  return lost;
}

/// Replaces X by X Wᵀ, for a lower-triangular W.
template <Real T, int Rows, int N>
[[gnu::always_inline]] inline void times_lower_transposed(Eigen::Matrix<T, Rows, N>& X,
                                                          const Eigen::Matrix<T, N, N>& W) {
  unroll<N>([&](auto step) {
    constexpr int j = N - 1 - static_cast<int>(step());
    Vector<T, Rows> sum = X.col(j) * W(j, j);
    if constexpr (j > 0) unroll<j>([&](auto k) { sum += X.col(k()) * W(j, k()); });
    X.col(j) = sum;
  });
}

}  // namespace omnislam::detail
