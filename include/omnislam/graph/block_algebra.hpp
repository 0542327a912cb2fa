// The dense kernels under the sparse solver, on blocks whose size is known at compile time.
//
// Each entry of a result is summed in the same order whatever the width of the registers, and nothing is
// fused, so one program gives the same bits on every processor.
#pragma once

#include <algorithm>
#include <bit>
#include <cstring>

#include "omnislam/core/cholesky.hpp"

namespace omnislam::detail {

/// The bytes of a vector register, by the compiler's flags.
#if defined(__AVX512F__)
inline constexpr int register_bytes = 64;
#elif defined(__AVX__)
inline constexpr int register_bytes = 32;
#else
inline constexpr int register_bytes = 16;
#endif

#if defined(__x86_64__) && !defined(__AVX__)
template <class Work>
[[gnu::target("avx"), gnu::flatten]] auto with_avx(const Work& work) {
  return work(fixed<32>);
}
#endif

/// Calls `work(bytes)`, compiled for the widest registers that this processor is known to have.
template <class Work>
[[gnu::flatten]] auto with_widest(const Work& work) {
#if defined(__x86_64__) && !defined(__AVX__)
  if (__builtin_cpu_supports("avx")) return with_avx(work);
#endif
  return work(fixed<register_bytes>);
}

template <class T, int Lanes>
struct Pack {
  using Type [[gnu::vector_size(Lanes * sizeof(T))]] = T;
};
template <class T>
struct Pack<T, 1> {
  using Type = T;
};

/// N numbers in as few registers as hold them exactly: nine doubles are 4 + 4 + 1 under AVX.
template <class T, int N, int Bytes>
struct Registers {
  static constexpr int lanes = std::min<int>(std::bit_floor(unsigned{N}), Bytes / sizeof(T));
  using Head = typename Pack<T, lanes>::Type;
  using Tail = Registers<T, N - lanes, Bytes>;
  static constexpr int count = 1 + Tail::count;

  [[gnu::always_inline]] void load(const T* from) {
    Head loaded;
    std::memcpy(&loaded, from, sizeof(Head));
    head = loaded;
    if constexpr (N > lanes) tail.load(from + lanes);
  }
  [[gnu::always_inline]] void store(T* to) const {
    const Head stored = head;
    std::memcpy(to, &stored, sizeof(Head));
    if constexpr (N > lanes) tail.store(to + lanes);
  }
  [[gnu::always_inline]] void set(const Registers& x, T factor) {
    head = x.head * factor;
    if constexpr (N > lanes) tail.set(x.tail, factor);
  }
  template <bool Negated>
  [[gnu::always_inline]] void add(const Registers& x, T factor) {
    head = Negated ? head - x.head * factor : head + x.head * factor;
    if constexpr (N > lanes) tail.template add<Negated>(x.tail, factor);
  }
  /// Its order of summation depends on `Bytes`.
  [[gnu::always_inline]] T dot(const Registers& x) const { return dot(x, head * x.head); }
  [[gnu::always_inline]] T dot(const Registers& x, Head products) const {
    if constexpr (N >= 2 * lanes) {
      return tail.dot(x.tail, products + tail.head * x.tail.head);
    } else if constexpr (lanes == 1) {
      return products;
    } else {
      T sum = products[0];
      for (int i = 1; i < lanes; ++i) sum += products[i];
      if constexpr (N > lanes) sum += tail.dot(x.tail);
      return sum;
    }
  }

  Head head;
  [[no_unique_address]] Tail tail;
};
template <class T, int Bytes>
struct Registers<T, 0, Bytes> {
  static constexpr int count = 0;
};

/// The right-hand factor of a product. Entry (k, j) is at `data[k * down + j * across]`.
template <class T>
struct Strided {
  const T* data;
  std::ptrdiff_t down;
  std::ptrdiff_t across;
};

template <class T, int Rows, int Cols>
Strided<T> as_is(const Eigen::Matrix<T, Rows, Cols>& matrix) {
  return {matrix.data(), 1, Rows};
}
/// Of a matrix with this many rows, stored column by column.
template <class T>
Strided<T> transpose_of(const T* data, int rows) {
  return {data, rows, 1};
}

enum class Into : std::uint8_t { set, add, subtract };

/// C = A B, C += A B or C −= A B. C is Rows × Cols with its columns `stride` apart, and A is Rows × `depth`,
/// which must be positive to set. It takes as many columns at a time as fit sixteen registers.
template <Into How, int Rows, int Cols, int Bytes = register_bytes, class T>
[[gnu::always_inline]] inline void multiply(T* C, const T* A, Strided<T> B, int depth,
                                            std::ptrdiff_t stride = Rows) {
  using Sum = Registers<T, Rows, Bytes>;
  constexpr int columns = std::min(Cols, std::max(14 / Sum::count - 1, 2));
  std::array<Sum, columns> sums;
  Sum a;
  if constexpr (How == Into::set) a.load(A);
#pragma GCC unroll 16
  for (int j = 0; j < columns; ++j) {
    if constexpr (How == Into::set) {
      sums[j].set(a, B.data[j * B.across]);
    } else {
      sums[j].load(C + j * stride);
    }
  }
  // Unrolled, g++ would keep all of A and B in registers, and spill them.
#pragma GCC unroll 1
  for (std::ptrdiff_t k = How == Into::set ? 1 : 0; k < depth; ++k) {
    a.load(A + k * Rows);
#pragma GCC unroll 16
    for (int j = 0; j < columns; ++j)
      sums[j].template add<How == Into::subtract>(a, B.data[k * B.down + j * B.across]);
  }
#pragma GCC unroll 16
  for (int j = 0; j < columns; ++j) sums[j].store(C + j * stride);
  if constexpr (columns < Cols) {
    B.data += columns * B.across;
    multiply<How, Rows, Cols - columns, Bytes>(C + columns * stride, A, B, depth, stride);
  }
}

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
