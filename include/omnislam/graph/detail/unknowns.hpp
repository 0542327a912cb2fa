// The part of the normal equations that belongs to one unknown alone.
#pragma once

#include <algorithm>

#include "omnislam/graph/detail/block_algebra.hpp"
#include "omnislam/graph/detail/parts.hpp"

namespace omnislam::detail {

/// Adds this part of `from` to `to`.
template <class M>
void add_part(std::vector<M>& to, const std::vector<M>& from, Part part) {
  for (std::size_t i = part.begin(to.size()), end = part.end(to.size()); i < end; ++i)
    detail::add(view(to[i]), view(from[i]));
}

/// The diagonal blocks of H and the segments of g for unknowns of one size.
template <Real T, int N>
struct Unknowns {
  std::vector<Matrix<T, N>> hessian;
  std::vector<Vector<T, N>> gradient;

  int size() const { return static_cast<int>(hessian.size()); }
  void reset(int count) {
    hessian.assign(count, zeros<T, N>());
    gradient.assign(count, zeros<T, N, 1>());
  }
  void add(const Unknowns& other, Part part) {
    add_part(hessian, other.hessian, part);
    add_part(gradient, other.gradient, part);
  }
  bool has_singular_block() const {
    return std::ranges::any_of(hessian, [](Matrix<T, N> block) { return !invert_root(block, block); });
  }
  /// An entry of Marquardt's D, kept off zero.
  T scaling(int i, int k) const { return std::max(view(hessian[i])(k, k), T(1e-6)); }
  /// A block of H + λD.
  Matrix<T, N> damped(int i, T damping) const {
    Matrix<T, N> block = hessian[i];
    for (int k = 0; k < N; ++k) view(block)(k, k) += damping * scaling(i, k);
    return block;
  }
  /// How much the quadratic model says that the step lowers Σ rᵀΩr.
  double gain(const std::vector<Vector<T, N>>& step, T damping) const {
    double sum = 0;
    for (int i = 0; i < size(); ++i) {
      const T *delta = step[i].data(), *g = gradient[i].data();
      T own = 0;
      for (int k = 0; k < N; ++k) own += delta[k] * (damping * scaling(i, k) * delta[k] - g[k]);
      sum += own;
    }
    return sum;
  }
};

}  // namespace omnislam::detail
