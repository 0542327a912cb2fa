// Taking single coordinates out of the normal equations.
#pragma once

#include <map>

#include "omnislam/graph/detail/sparse_system.hpp"

namespace omnislam::detail {

/// An unknown with held coordinates is solved for as δ′ = A δ. A is orthogonal, but for the rows of the held
/// coordinates, which are zero.
template <Real T>
class HeldCoordinates {
 public:
  void clear() { axes_.clear(); }

  /// Sets A for the unknown that starts at this coordinate of the system.
  template <int Size>
  void set(int start, const Eigen::Matrix<T, Size, Size>& A) {
    bool is_mask = true;
    for (int i = 0; i < Size * Size; ++i)
      is_mask = is_mask && (A.data()[i] == 0 || (A.data()[i] == 1 && i % (Size + 1) == 0));
    axes_[start] = {{A.data(), A.data() + A.size()}, Size, is_mask};
  }

  /// H ← A H Aᵀ and g ← A g. A held coordinate gets a one on the diagonal, and so a step of zero.
  template <int N, int E>
  void restrict(SparseSystem<T, N, E>& system) const {
    if (axes_.empty()) return;
    system.for_each_pair([&](int row, int col, View<T> block) { change(row, col, block, false); });
    system.for_each_unknown([&](int start, View<T> H, T* g, T* /*step*/) {
      const auto found = axes_.find(start);
      if (found == axes_.end()) return;
      change(start, start, H, false);
      change(start, -1, view(g, H.rows, 1), false);
      const auto A = found->second.matrix();
      for (int row = 0; row < A.rows; ++row) {
        T length = 0;
        for (int col = 0; col < A.cols; ++col) length += abs(A(row, col));
        if (length == 0) H(row, row) = 1;
      }
    });
  }

  /// X ← Aᵀ X B, from δ′ back to δ. A and B are of the unknowns that start at `row` and `col`; −1 is none.
  void restore(int row, int col, View<T> X) const {
    if (!axes_.empty()) change(row, col, X, true);
  }

 private:
  struct Axes {
    std::vector<T> entries;
    int size = 0;
    bool is_mask = false;  ///< It only drops coordinates, as for any block without an orientation.
    View<const T> matrix() const { return view(entries.data(), size, size); }
  };

  /// X ← A X Bᵀ, or the way back.
  [[gnu::noinline]] void change(int row, int col, View<T> X, bool back) const {
    turn(row, X.column(0), 1, X.cols, X.stride, back);
    turn(col, X.column(0), X.stride, X.rows, 1, back);
  }

  /// Of `count` vectors that lie `apart`, with their entries at `stride`.
  void turn(int start, T* first, std::ptrdiff_t stride, int count, std::ptrdiff_t apart, bool back) const {
    const auto found = axes_.find(start);
    if (found == axes_.end()) return;
    const auto A = found->second.matrix();
    if (found->second.is_mask) {
      for (int i = 0; i < A.rows; ++i) {
        for (int j = 0; A(i, i) == 0 && j < count; ++j) first[i * stride + j * apart] = 0;
      }
      return;
    }
    for (int j = 0; j < count; ++j) {
      T* x = first + j * apart;
      std::vector<T> turned(A.rows);
      for (int i = 0; i < A.rows; ++i) {
        for (int k = 0; k < A.cols; ++k) turned[i] += (back ? A(k, i) : A(i, k)) * x[k * stride];
      }
      for (int i = 0; i < A.rows; ++i) x[i * stride] = turned[i];
    }
  }

  std::map<int, Axes> axes_;
};

}  // namespace omnislam::detail
