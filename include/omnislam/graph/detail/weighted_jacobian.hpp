// The products by which a factor enters the normal equations.
#pragma once

#include "omnislam/core/derivative.hpp"
#include "omnislam/graph/detail/block_algebra.hpp"

namespace omnislam::detail {

/// A partial as a plain matrix, which is no copy if it is one already.
template <class T, int Rows, int Cols, class Partial>
decltype(auto) as_matrix_of(const Partial& partial) {
  if constexpr (std::same_as<Partial, Matrix<T, Rows, Cols>>) {
    return partial;
  } else {
    return dense<T, Rows, Cols>(partial);
  }
}

/// w JᵀΩ for one argument of a factor. It knows only sizes, so that kinds of factor share its code.
template <Real T, int Rows, int Dof>
class WeightedJacobian {
 public:
  WeightedJacobian() {}  // Not defaulted, or a tuple would fill it with zeros.

  /// Computes it, and adds w JᵀΩJ and w JᵀΩr to the first rows and columns of `hessian` and `gradient`.
  template <int N>
  [[gnu::noinline]] void add_own(const Matrix<T, Rows, Dof>& J, const Matrix<T, Rows>& information, T w,
                                 const Vector<T, Rows>& r, Eigen::Matrix<T, N, N>& hessian,
                                 Vector<T, N>& gradient) {
    with_widest([&](auto bytes) __attribute__((always_inline)) {
      std::array<T, Dof * Rows> Jt;
      if constexpr (Dof > largest_unrolled) {
        assign(view(Jt.data(), fixed<Dof>, fixed<Rows>), [&](int i, int row) { return w * view(J)(row, i); });
      } else {
#pragma GCC unroll 128
        for (int i = 0; i < Dof * Rows; ++i) Jt[i] = w * J.data()[i / Dof + i % Dof * Rows];
      }
      multiply<Into::set, Dof, Rows, bytes()>(JtW_.data(), Jt.data(), as_is(information), Rows);
      multiply<Into::add, Dof, Dof, bytes()>(hessian.data(), JtW_.data(), as_is(J), Rows, N);
      multiply<Into::add, Dof, 1, bytes()>(gradient.data(), JtW_.data(), as_is(r), Rows);
    });
  }

  /// Sets the first rows and columns of `block` to w JᵀΩ times another argument's Jacobian.
  template <int Cols, int N, int M>
  [[gnu::noinline]] void set_between(const Eigen::Matrix<T, Rows, Cols>& other,
                                     Eigen::Matrix<T, N, M>& block) const {
    with_widest([&](auto bytes) __attribute__((always_inline)) {
      multiply<Into::set, Dof, Cols, bytes()>(block.data(), JtW_.data(), as_is(other), Rows, N);
    });
  }

 private:
  std::array<T, Dof * Rows> JtW_;
};

}  // namespace omnislam::detail
