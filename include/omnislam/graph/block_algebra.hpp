// The dense kernels under the sparse solver, on blocks whose size is known at compile time.
#pragma once

#include <cstring>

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

/// `subtract_outer` for 6 × 6 doubles in 256-bit registers, with the same roundings. Each column of C is a
/// vector of four and a vector of two.
[[gnu::always_inline]] inline void subtract_outer_six(double* C, const double* A, const double* B,
                                                      int depth) {
  using Four [[gnu::vector_size(32)]] = double;
  using Two [[gnu::vector_size(16)]] = double;
  struct Column {
    Four head;
    Two tail;
  };
  std::array<Column, 6> sums;
#pragma GCC unroll 6
  for (std::size_t j = 0; j < 6; ++j) {
    std::memcpy(&sums[j].head, C + 6 * j, sizeof(Four));
    std::memcpy(&sums[j].tail, C + 6 * j + 4, sizeof(Two));
  }
  for (int k = 0; k < depth; ++k, A += 6, B += 6) {
    Four head;
    Two tail;
    std::memcpy(&head, A, sizeof(Four));
    std::memcpy(&tail, A + 4, sizeof(Two));
#pragma GCC unroll 6
    for (std::size_t j = 0; j < 6; ++j) {
      const Four b{B[j], B[j], B[j], B[j]};
      sums[j].head -= head * b;
      sums[j].tail -= tail * __builtin_shufflevector(b, b, 0, 1);
    }
  }
#pragma GCC unroll 6
  for (std::size_t j = 0; j < 6; ++j) {
    std::memcpy(C + 6 * j, &sums[j].head, sizeof(Four));
    std::memcpy(C + 6 * j + 4, &sums[j].tail, sizeof(Two));
  }
}

/// The same for 9 × 9, a column at a time: two vectors of four and one number.
template <class Depth>
[[gnu::always_inline]] inline void subtract_outer_nine(double* C, const double* A, const double* B,
                                                       Depth depth) {
  using Four [[gnu::vector_size(32)]] = double;
#pragma GCC unroll 9
  for (int j = 0; j < 9; ++j, C += 9) {
    Four top, middle, a;
    std::memcpy(&top, C, sizeof(Four));
    std::memcpy(&middle, C + 4, sizeof(Four));
    double last = C[8];
    for (std::ptrdiff_t k = 0; k < depth; ++k) {
      const double b = B[9 * k + j];
      std::memcpy(&a, A + 9 * k, sizeof(Four));
      top -= a * b;
      std::memcpy(&a, A + 9 * k + 4, sizeof(Four));
      middle -= a * b;
      last -= A[9 * k + 8] * b;
    }
    std::memcpy(C, &top, sizeof(Four));
    std::memcpy(C + 4, &middle, sizeof(Four));
    C[8] = last;
  }
}

/// Poses in space, and cameras with three more parameters.
template <class T, int N>
inline constexpr bool has_wide_kernel = std::same_as<T, double> && (N == 6 || N == 9);

/// `subtract_outer`, by the widest kernel that there is for these blocks. `Wide` comes from `with_widest`.
template <int N, class Wide, Real T, class Depth>
[[gnu::always_inline]] inline void subtract_outer(Wide /*wide*/, T* C, const T* A, const T* B, Depth depth) {
  if constexpr (Wide::value && N == 6) {
    subtract_outer_six(C, A, B, depth);
  } else if constexpr (Wide::value && N == 9) {
    subtract_outer_nine(C, A, B, depth);
  } else {
    subtract_outer<N>(C, A, B, depth);
  }
}

#if defined(__x86_64__)
template <class Work>
[[gnu::target("avx"), gnu::flatten]] auto with_avx(const Work& work) {
  return work(std::true_type{});
}
#endif

/// Calls `work(wide)`, compiled for AVX if `Worthwhile` and this processor has it. That fuses and reorders
/// nothing, so the result is the same to the bit on every processor.
template <bool Worthwhile, class Work>
[[gnu::flatten]] auto with_widest(const Work& work) {
#if defined(__x86_64__)
  if constexpr (Worthwhile) {
    if (__builtin_cpu_supports("avx")) return with_avx(work);
  }
#endif
  return work(std::false_type{});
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
