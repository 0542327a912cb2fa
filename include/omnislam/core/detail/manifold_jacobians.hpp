// The Jacobians of ⊖ and of a step, block by block, so that each kind of curved block is differentiated once.
#pragma once

#include "omnislam/core/chain.hpp"
#include "omnislam/core/detail/idle_rows.hpp"

namespace omnislam::detail {

/// The matrix whose diagonal blocks are `of_leaf(leaf of a, leaf of b)` for curved leaves, and else `flat`
/// times I.
template <Block B, class OfLeaf>
Covariance<B> by_leaf(const B& a, const B& b, int flat, const OfLeaf& of_leaf) {
  Covariance<B> J;
  if constexpr (is_flat<B>) {
    assign(view(J), [&](int row, int col) { return row == col ? flat : 0; });
  } else if constexpr (is_state<B>) {
    set_zero(view(J));
    [&]<Name... Names>(FieldNames<Names...>) {
      const auto put = [&](int offset, const auto& part) {
        assign(view(J).block(offset, offset, view(part).rows, view(part).cols), view(part));
      };
      (put(B::template offset<Names>,
           by_leaf(a.template get<Names>(), b.template get<Names>(), flat, of_leaf)),
       ...);
    }(B::all_fields);
  } else {
    J = of_leaf(a, b);
  }
  return J;
}

struct Minus {
  template <Block B>
  Tangent<B> operator()(const B& y, const B& x) const {
    return omnislam::minus(y, x);
  }
};

template <std::size_t Argument, Block B>
[[gnu::noinline]] Covariance<B> leaf_minus_jacobian(const B& y, const B& x) {
  if constexpr (Argument == 0 && requires { y.minus_jacobian(x); }) {
    return y.minus_jacobian(x);
  } else {
    return linearize<Argument>(Minus{}, y, x).template jacobian<Argument>();
  }
}

/// ∂(y ⊖ x) / ∂y.
template <Block B>
Covariance<B> minus_by_first(const B& y, const B& x) {
  return by_leaf(y, x, 1, [](const auto& a, const auto& b) { return leaf_minus_jacobian<0>(a, b); });
}

/// ∂(y ⊖ x) / ∂x.
template <Block B>
Covariance<B> minus_by_second(const B& y, const B& x) {
  return by_leaf(y, x, -1, []<class Leaf>(const Leaf& a, const Leaf& b) {
    if constexpr (requires { a.adjoint(); }) {  // In a group, y ⊖ x = −(x ⊖ y).
      Covariance<Leaf> J = leaf_minus_jacobian<0>(b, a);
      scale(J.data(), -1, dof<Leaf> * dof<Leaf>);
      return J;
    } else {
      return leaf_minus_jacobian<1>(a, b);
    }
  });
}

/// ∂(x ⊕ δ) / ∂δ where x ⊕ δ = y: the inverse of `minus_by_first`, which is near I for a small δ.
template <Block B>
Covariance<B> plus_by_step(const B& y, const B& x) {
  return by_leaf(y, x, 1, []<class Leaf>(const Leaf& a, const Leaf& b) {
    const Covariance<Leaf> J = leaf_minus_jacobian<0>(a, b);
    Covariance<Leaf> Jt;
    assign(view(Jt), transposed(view(J)));
    return solve_semidefinite(times(Jt, J), Jt);
  });
}

}  // namespace omnislam::detail
