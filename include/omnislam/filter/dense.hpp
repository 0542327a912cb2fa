// Allocation-free algebra on a filter's covariance.
//
// A fixed-size covariance is stored whole. Of a dynamic one only the lower triangle counts, which halves
// the cost of an update. Everything that depends on this difference is in this file.
#pragma once

#include <algorithm>
#include <array>
#include <vector>

#include "omnislam/core/view.hpp"

namespace omnislam::detail {

/// Memory that is kept from step to step. It counts in size and not capacity, which a copy would forget.
template <class T>
class Scratch {
 public:
  /// Room for a matrix. What was there stays, but may move.
  T* get(std::size_t rows, std::size_t cols = 1) {
    if (rows * cols > storage_.size()) storage_.resize(std::max(rows * cols, storage_.size() * 3 / 2));
    return storage_.data();
  }
  T* data() { return storage_.data(); }
  const T* data() const { return storage_.data(); }

 private:
  std::vector<T> storage_;
};

template <class T, class Size>
std::remove_const_t<T> entry(View<T, Size, Size> P, int row, int col) {
  return is_fixed<Size> || row >= col ? P(row, col) : P(col, row);
}

/// A column of P, gathered into `buffer` if it is not stored in one piece.
template <class Stored, class Size, class T>
const T* whole_column(View<Stored, Size, Size> P, int col, T* buffer) {
  if (is_fixed<Size> || col == 0) return P.column(col);
  for (int i = 0; i < col; ++i) buffer[i] = P(col, i);
  std::copy(P.column(col) + col, P.column(col) + P.rows, buffer + col);
  return buffer;
}

template <int Count>
std::array<int, Count> consecutive(int first) {
  std::array<int, Count> coordinates{};
  for (int i = 0; i < Count; ++i) coordinates[i] = first + i;
  return coordinates;
}

/// out = P Hᵀ, where H is zero but for the columns `coordinates`, which are J's.
template <class Out, class Cov, class Local, class T>
void set_cross_covariance(Out out, Cov P, Local J, const int* coordinates, T* buffer) {
  const auto column = [&](int k) { return view(whole_column(P, coordinates[k], buffer), P.rows, fixed<1>); };
  set_product(out, column(0), transposed(J));
  for (int k = 1; k < J.cols; ++k) add_product(out, column(k), transposed(J.columns(k, fixed<1>)));
}

/// P[:, offset ...] = columns, and the rows to match.
template <class T, class Size, class Columns>
void set_columns(View<T, Size, Size> P, int offset, Columns columns) {
  if constexpr (is_fixed<Size>) {
    assign(P.row_range(offset, columns.cols), transposed(columns));
    assign(P.columns(offset, columns.cols), columns);
  } else {
    assign(P.block(offset, 0, columns.cols, offset), transposed(columns));
    assign(P.block(offset, offset, P.rows - offset, columns.cols),
           columns.row_range(offset, P.rows - offset));
  }
}

/// Closes the gap that `count` coordinates at `offset` leave.
template <class T>
void erase_coordinates(View<T> P, int offset, int count) {
  const int size = P.rows - count;
  for (int col = 0; col < size; ++col) {
    const int first = std::max(col, offset);
    std::copy_n(P.column(col < offset ? col : col + count) + first + count, size - first,
                P.column(col) + first);
  }
}

/// C −= A Bᵀ, or its lower triangle. Eigen packs both operands of a product, on the stack up to 128 KiB
/// each and on the heap beyond, so it is given tiles below that size.
template <Real T>
void subtract_tiled_product(View<T> C, View<T> A, View<T> B, bool lower) {
  constexpr int tile = 120;
  const auto part = [](View<T> whole, int row, int col, int rows, int cols) {
    return Eigen::Map<Eigen::MatrixX<T>, 0, Eigen::OuterStride<>>(&whole(row, col), rows, cols,
                                                                  Eigen::OuterStride<>(whole.stride));
  };
  for (int k = 0; k < A.cols; k += tile) {
    const int depth = std::min(tile, A.cols - k);
    const int side = tile * (tile / depth);
    for (int j = 0; j < C.cols; j += side) {
      const int width = std::min(side, C.cols - j);
      const auto right = part(B, j, k, width, depth);
      for (int i = lower ? j : 0; i < C.rows; i += side) {
        const int height = std::min(side, C.rows - i);
        if (lower && i == j) {
          part(C, i, j, height, width).template triangularView<Eigen::Lower>() -=
              part(A, i, k, height, depth) * right.transpose();
        } else {
          part(C, i, j, height, width).noalias() -= part(A, i, k, height, depth) * right.transpose();
        }
      }
    }
  }
}

/// C −= A Bᵀ.
template <class Out, class Left, class Right>
void subtract_product(Out C, Left A, Right B) {
  if constexpr (is_fixed<decltype(C.rows)>) {
    add_product(C, A, transposed(B), -1);
  } else {
    subtract_tiled_product(C.dynamic(), A.dynamic(), B.dynamic(), false);
  }
}

/// P −= A Bᵀ, for a product known to be symmetric.
template <class T, class Size, class Factor>
void subtract_symmetric_product(View<T, Size, Size> P, Factor A, Factor B) {
  if constexpr (is_fixed<Size>) {
    add_product(P, A, transposed(B), -1);
    if (A.data != B.data) mirror(P);
  } else {
    subtract_tiled_product(P, A.dynamic(), B.dynamic(), true);
  }
}

/// X ← X L⁻ᵀ, for a lower-triangular L.
template <class Columns, class Lower>
void divide_by_transposed(Columns X, Lower L) {
  constexpr int panel = 4;
  for (int first = 0; first < L.rows; first += panel) {
    const int width = std::min<int>(panel, L.rows - first);
    if (first > 0)
      subtract_product(X.columns(first, width), X.columns(0, first), L.block(first, 0, width, first));
    for (int j = first; j < first + width; ++j) {
      for (int k = first; k < j; ++k) add_scaled(X.column(j), -L(j, k), X.column(k), X.rows);
      scale(X.column(j), 1 / L(j, j), X.rows);
    }
  }
}

/// X ← X L⁻¹, for a lower-triangular L.
template <class Columns, class Lower>
void divide_by(Columns X, Lower L) {
  for (int j = L.rows - 1; j >= 0; --j) {
    for (int k = j + 1; k < L.rows; ++k) add_scaled(X.column(j), -L(k, j), X.column(k), X.rows);
    scale(X.column(j), 1 / L(j, j), X.rows);
  }
}

}  // namespace omnislam::detail
