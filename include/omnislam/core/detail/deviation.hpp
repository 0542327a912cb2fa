// The residual of a least-squares term, as the last stage of its model.
#pragma once

#include "omnislam/core/derivative.hpp"
#include "omnislam/core/state.hpp"

namespace omnislam::detail {

/// Whether ⊖ is a plain difference, whose Jacobian is the identity.
template <class B>
inline constexpr bool is_flat = Number<B> || MatrixLike<B> || requires { requires B::flat; };
template <class... Fields>
inline constexpr bool is_flat<State<Fields...>> = std::min({is_flat<typename Fields::Type>...});

/// The stage y ⊖ `measured`.
template <Block Value>
struct Deviation {
  const Value* measured;

  template <Block Y>
  Tangent<Y> operator()(const Y& y) const {
    return omnislam::minus(y, omnislam::cast<ScalarOf<Y>>(*measured));
  }
  auto derive(const Value& y) const
    requires is_flat<Value>
  {
    return derivative((*this)(y), Identity{});
  }
};

}  // namespace omnislam::detail
