// Allocation-free algebra on a filter's covariance.
//
// A fixed-size covariance is stored whole. Of a dynamic one only the lower triangle counts, which halves
// the cost of an update. Everything that depends on this difference is in this file.
#pragma once

#include <algorithm>
#include <vector>

#include "omnislam/core/scalar.hpp"

namespace omnislam::detail {

template <class M>
inline constexpr bool is_fixed = std::remove_cvref_t<M>::SizeAtCompileTime != Eigen::Dynamic;

/// Memory that is handed out as a matrix, and kept from step to step.
template <Real T>
class Scratch {
 public:
  void reserve(Eigen::Index size) {
    if (size > storage_.size()) storage_.resize(size);
  }

  /// A plain matrix if both sizes are fixed. The contents are undefined.
  template <int Rows = Eigen::Dynamic, int Cols = Eigen::Dynamic>
  auto matrix(Eigen::Index rows, Eigen::Index cols) {
    using M = Eigen::Matrix<T, Rows, Cols>;
    if constexpr (is_fixed<M>) {
      return M();
    } else {
      if (rows * cols > storage_.size()) reserve(rows * cols * 3 / 2);
      return Eigen::Map<M>(storage_.data(), rows, cols);
    }
  }

 private:
  Eigen::VectorX<T> storage_;
};

/// The `Rows` × `Cols` block at (row, col), which lies on the diagonal or wholly off it.
template <int Rows, int Cols, MatrixLike M>
Matrix<typename M::Scalar, Rows, Cols> covariance_block(const M& P, int row, int col) {
  if constexpr (!is_fixed<M>) {
    if constexpr (Rows == Cols) {
      if (row == col) return P.template block<Rows, Cols>(row, col).template selfadjointView<Eigen::Lower>();
    }
    if (row < col) return P.template block<Cols, Rows>(col, row).transpose();
  }
  return P.template block<Rows, Cols>(row, col);
}

/// out += P[:, offset ...] Jᵀ.
template <MatrixLike Out, MatrixLike M, Real T, int Rows, int K>
void add_columns_times(Out& out, const M& P, int offset, const Eigen::Matrix<T, Rows, K>& J) {
  if constexpr (is_fixed<M>) {
    out += P.template middleCols<K>(offset).lazyProduct(J.transpose());
  } else {
    for (int i = 0; i < offset; ++i) out.row(i) += (J * P.template block<K, 1>(offset, i)).transpose();
    out.template middleRows<K>(offset) += covariance_block<K, K>(P, offset, offset).lazyProduct(J.transpose());
    const Eigen::Index below = P.rows() - offset - K;
    out.bottomRows(below) += P.template middleCols<K>(offset).bottomRows(below).lazyProduct(J.transpose());
  }
}

/// P[:, offset ...] = columns, and the rows to match.
template <MatrixLike M, MatrixLike Columns>
void set_columns(M& P, int offset, const Columns& columns) {
  constexpr int k = Columns::ColsAtCompileTime;
  if constexpr (is_fixed<M>) {
    P.template middleRows<k>(offset) = columns.transpose();
    P.template middleCols<k>(offset) = columns;
  } else {
    P.template middleRows<k>(offset).leftCols(offset) = columns.topRows(offset).transpose();
    P.template middleCols<k>(offset).bottomRows(P.rows() - offset) = columns.bottomRows(P.rows() - offset);
  }
}

/// Closes the gap that `count` coordinates at `offset` leave.
template <MatrixLike M>
void erase_coordinates(M& P, int offset, int count) {
  const Eigen::Index size = P.rows() - count;
  for (Eigen::Index col = 0; col < size; ++col) {
    const Eigen::Index first = std::max<Eigen::Index>(col, offset);
    const auto* source = &P(0, col < offset ? col : col + count) + first + count;
    std::copy_n(source, size - first, &P(0, col) + first);
  }
}

template <MatrixLike M>
void fill_upper_triangle(M& P) {
  for (Eigen::Index col = 1; col < P.cols(); ++col) {
    for (Eigen::Index row = 0; row < col; ++row) P(row, col) = P(col, row);
  }
}

template <MatrixLike M>
auto symmetrized(const M& P) {
  return typename M::PlainObject((P + P.transpose()) / 2);
}

/// Eigen packs both operands of a product, on the stack up to 128 KiB each and on the heap beyond.
inline constexpr Eigen::Index tile = 120;

template <Real T>
using MatrixRef = Eigen::Ref<Eigen::MatrixX<T>>;
template <Real T>
using ConstMatrixRef = Eigen::Ref<const Eigen::MatrixX<T>>;

/// C += sign · A Bᵀ, or its lower triangle, in tiles that Eigen multiplies without the heap.
template <Real T>
void add_tiled_product(MatrixRef<T> C, T sign, const ConstMatrixRef<T>& A, const ConstMatrixRef<T>& B, bool lower) {
  for (Eigen::Index k = 0; k < A.cols(); k += tile) {
    const Eigen::Index depth = std::min(tile, A.cols() - k);
    const Eigen::Index side = tile * (tile / depth);
    for (Eigen::Index j = 0; j < C.cols(); j += side) {
      const auto right = B.block(j, k, std::min(side, C.cols() - j), depth);
      for (Eigen::Index i = lower ? j : 0; i < C.rows(); i += side) {
        const auto left = A.block(i, k, std::min(side, C.rows() - i), depth);
        auto target = C.block(i, j, left.rows(), right.rows());
        if (lower && i == j) {
          target.template triangularView<Eigen::Lower>() += sign * left * right.transpose();
        } else {
          target.noalias() += sign * left * right.transpose();
        }
      }
    }
  }
}

/// C −= A Bᵀ.
template <MatrixLike M, MatrixLike A, MatrixLike B>
void subtract_product(M&& C, const A& a, const B& b) {
  if constexpr (is_fixed<M> && is_fixed<A>) {
    C -= a.lazyProduct(b.transpose());
  } else {
    add_tiled_product<typename A::Scalar>(C, -1, a, b, false);
  }
}

/// P −= A Bᵀ, for a product known to be symmetric.
template <MatrixLike M, MatrixLike A, MatrixLike B>
void subtract_symmetric_product(M& P, const A& a, const B& b) {
  if constexpr (is_fixed<M> && is_fixed<A>) {
    P -= a.lazyProduct(b.transpose());
  } else {
    add_tiled_product<typename A::Scalar>(P, -1, a, b, true);
  }
  if constexpr (is_fixed<M>) fill_upper_triangle(P);
}

/// X ← X L⁻ᵀ, for a lower-triangular L.
template <MatrixLike M, MatrixLike Lower>
void divide_by_transposed(M& X, const Lower& L) {
  constexpr Eigen::Index panel = 8;
  for (Eigen::Index first = 0; first < L.rows(); first += panel) {
    const Eigen::Index width = std::min(panel, L.rows() - first);
    if constexpr (!is_fixed<Lower> || Lower::RowsAtCompileTime > panel) {
      subtract_product(X.middleCols(first, width), X.leftCols(first), L.block(first, 0, width, first));
    }
    for (Eigen::Index j = first; j < first + width; ++j) {
      for (Eigen::Index k = first; k < j; ++k) X.col(j) -= L(j, k) * X.col(k);
      X.col(j) *= 1 / L(j, j);
    }
  }
}

/// X ← X L⁻¹, for a lower-triangular L.
template <MatrixLike M, MatrixLike Lower>
void divide_by(M& X, const Lower& L) {
  for (Eigen::Index j = L.rows() - 1; j >= 0; --j) {
    for (Eigen::Index k = j + 1; k < L.rows(); ++k) X.col(j) -= L(k, j) * X.col(k);
    X.col(j) /= L(j, j);
  }
}

}  // namespace omnislam::detail
