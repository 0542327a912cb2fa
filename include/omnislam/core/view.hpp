// Matrices by pointer, and plain loops over them.
//
// The estimators' inner algebra is written in these and not in Eigen expressions, because every expression
// type of every size costs compile time in each user's file. Loops over fixed sizes unroll just as well.
#pragma once

#include <cstddef>

#include "omnislam/core/scalar.hpp"

namespace omnislam::detail {

/// A size is `Fixed<N>` if it is known at compile time, and `int` if not.
template <int N>
using Fixed = std::integral_constant<int, N>;
template <int N>
inline constexpr Fixed<N> fixed{};
template <class Size>
inline constexpr bool is_fixed = !std::same_as<std::remove_cv_t<Size>, int>;

template <class A, class B>
constexpr auto size_sum(A a, B b) {
  if constexpr (is_fixed<A> && is_fixed<B>) {
    return fixed<A::value + B::value>;
  } else {
    return int{a + b};
  }
}

/// Layout: column by column, `stride` apart. It owns nothing.
template <class T, class Rows = int, class Cols = int>
struct View {
  T* data;
  [[no_unique_address]] Rows rows;
  [[no_unique_address]] Cols cols;
  int stride;

  T* column(int col) const { return data + std::ptrdiff_t{col} * stride; }
  T& operator()(int row, int col) const { return column(col)[row]; }

  template <class R, class C>
  View<T, R, C> block(int row, int col, R height, C width) const {
    return {column(col) + row, height, width, stride};
  }
  template <class C>
  View<T, Rows, C> columns(int first, C count) const {
    return block(0, first, rows, count);
  }
  template <class R>
  View<T, R, Cols> row_range(int first, R count) const {
    return block(first, 0, count, cols);
  }
  /// With its sizes left to run time.
  View<T> dynamic() const { return {data, rows, cols, stride}; }
};

template <class T, class Rows, class Cols>
View<T, Rows, Cols> view(T* data, Rows rows, Cols cols) {
  return {data, rows, cols, rows};
}
template <class T, int Rows, int Cols>
auto view(Eigen::Matrix<T, Rows, Cols>& matrix) {
  return view(matrix.data(), fixed<Rows>, fixed<Cols>);
}
template <class T, int Rows, int Cols>
auto view(const Eigen::Matrix<T, Rows, Cols>& matrix) {
  return view(matrix.data(), fixed<Rows>, fixed<Cols>);
}
template <class T, class Rows, class Cols>
View<T, Rows, Cols> view(View<T, Rows, Cols> same) {
  return same;
}

/// Serves wherever a matrix is only read by element.
template <class V>
struct Transposed {
  V original;
  auto operator()(int row, int col) const { return original(col, row); }
};

template <class V>
Transposed<V> transposed(V matrix) {
  return {matrix};
}

/// y += a x.
template <class T, class Size>
void add_scaled(T* y, std::type_identity_t<T> a, const T* x, Size size) {
  if constexpr (is_fixed<Size>) {
    for (int i = 0; i < size; ++i) y[i] += a * x[i];
  } else {
    // Eigen vectorises this at every optimisation level.
    Eigen::Map<Eigen::VectorX<T>>(y, size) += a * Eigen::Map<const Eigen::VectorX<T>>(x, size);
  }
}

template <class T, class Size>
void scale(T* x, std::type_identity_t<T> factor, Size size) {
  for (int i = 0; i < size; ++i) x[i] *= factor;
}

template <class T, class Size>
T dot(const T* a, const T* b, Size size) {
  T sum = a[0] * b[0];
  for (int i = 1; i < size; ++i) sum += a[i] * b[i];
  return sum;
}

template <class To, class From>
void assign(To to, const From& from) {
  for (int col = 0; col < to.cols; ++col) {
    for (int row = 0; row < to.rows; ++row) to(row, col) = from(row, col);
  }
}

template <class V>
void set_zero(V matrix) {
  for (int col = 0; col < matrix.cols; ++col) {
    for (int row = 0; row < matrix.rows; ++row) matrix(row, col) = 0;
  }
}

template <class To, class From>
void add(To to, From from) {
  for (int col = 0; col < to.cols; ++col) add_scaled(to.column(col), 1, from.column(col), to.rows);
}

template <class V>
bool all_finite(V matrix) {
  auto sum = matrix(0, 0) * 0;
  for (int col = 0; col < matrix.cols; ++col) {
    for (int row = 0; row < matrix.rows; ++row) sum += matrix(row, col);
  }
  return isfinite(sum);
}

/// Copies the lower triangle onto the upper.
template <class V>
void mirror(V matrix) {
  for (int col = 1; col < matrix.cols; ++col) {
    for (int row = 0; row < col; ++row) matrix(row, col) = matrix(col, row);
  }
}

/// C += sign · A B. C shares no memory with the others.
template <class Out, class Left, class Right>
void add_product(Out C, Left A, const Right& B, int sign = 1) {
  for (int col = 0; col < C.cols; ++col) {
    for (int k = 0; k < A.cols; ++k) add_scaled(C.column(col), sign * B(k, col), A.column(k), C.rows);
  }
}

/// C = A B. C shares no memory with the others.
template <class Out, class Left, class Right>
void set_product(Out C, Left A, const Right& B) {
  for (int col = 0; col < C.cols; ++col) {
    for (int row = 0; row < C.rows; ++row) C(row, col) = A(row, 0) * B(0, col);
    for (int k = 1; k < A.cols; ++k) add_scaled(C.column(col), B(k, col), A.column(k), C.rows);
  }
}

template <class T, class Rows, class Cols>
Matrix<std::remove_const_t<T>, Rows::value, Cols::value> copy_of(View<T, Rows, Cols> from) {
  Matrix<std::remove_const_t<T>, Rows::value, Cols::value> copy;
  assign(view(copy), from);
  return copy;
}

template <int Size, class T>
Vector<T, Size> vector_at(const T* data) {
  return copy_of(view(data, fixed<Size>, fixed<1>));
}

template <Real T, int Rows, int Cols = Rows>
Matrix<T, Rows, Cols> zeros() {
  Matrix<T, Rows, Cols> matrix;
  set_zero(view(matrix));
  return matrix;
}

template <class T, int Rows, int Depth, int Cols>
Matrix<T, Rows, Cols> times(const Eigen::Matrix<T, Rows, Depth>& A, const Eigen::Matrix<T, Depth, Cols>& B) {
  Matrix<T, Rows, Cols> C;
  set_product(view(C), view(A), view(B));
  return C;
}

/// J P Jᵀ, exactly symmetric.
template <class T, int Rows, int Cols>
Matrix<T, Rows> sandwich(const Eigen::Matrix<T, Rows, Cols>& J, const Eigen::Matrix<T, Cols, Cols>& P) {
  const Matrix<T, Rows, Cols> JP = times(J, P);
  Matrix<T, Rows> C;
  set_product(view(C), view(JP), transposed(view(J)));
  mirror(view(C));
  return C;
}

}  // namespace omnislam::detail
