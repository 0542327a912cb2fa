// The residual of a least-squares term, as the last stage of its model.
#pragma once

#include "omnislam/core/derivative.hpp"
#include "omnislam/core/detail/idle_rows.hpp"

namespace omnislam::detail {

/// The stage y ⊖ `measured`. Rows of which `information` says next to nothing do not touch the others.
template <Block Value>
struct Deviation {
  const Value* measured;
  const Covariance<Value>* information;

  template <Block Y>
  Tangent<Y> operator()(const Y& y) const {
    using U = ScalarOf<Y>;
    if constexpr (is_flat<Value> || dof<Value> == 1) {
      return omnislam::minus(y, omnislam::cast<U>(*measured));
    } else {
      const auto idle = rows_where<Value>([&](int row) {
        const double weight = view(*information)(row, row);
        return weight * aimless_variance <= 1 && (weight == 0 || is_angle<Value>(row));
      });
      std::optional<WithoutPlaceholders<Value>> freed;
      if (count_set(idle) > 0) freed.emplace(*measured, omnislam::cast<ScalarOf<Value>>(y), idle);
      Tangent<Y> residual = omnislam::minus(y, omnislam::cast<U>(freed ? freed->value : *measured));
      return freed ? separated(residual, *freed) : residual;
    }
  }
  auto derive(const Value& y) const
    requires is_flat<Value>
  {
    return derivative((*this)(y), Identity{});
  }

 private:
  template <Number U>
  [[gnu::noinline]] static Vector<U, dof<Value>> separated(Vector<U, dof<Value>> residual,
                                                           const WithoutPlaceholders<Value>& freed) {
    Vector<U, dof<Value>> result;
    for (int row = 0; row < dof<Value>; ++row) {
      result[row] = freed.moved[row];
      for (int k = 0; k < dof<Value>; ++k) result[row] += freed.separation(row, k) * residual[k];
    }
    return result;
  }
};

/// The inverse of a measurement's covariance, with zeros in the rows of an infinite σ. Empty unless the
/// others are valid and regular.
template <Block Value, Noise N>
std::optional<Covariance<Value>> inverse_of(const N& noise) {
  const auto boundless = boundless_rows<Value>(noise);
  const auto covariance = covariance_without<Value>(noise, boundless);
  auto information = covariance ? inverse_if_positive<1>(*covariance) : std::nullopt;
  for (int row = 0; information && row < dof<Value>; ++row) {
    if (boundless[row]) isolate(view(*information), row, 0);
  }
  return information;
}

}  // namespace omnislam::detail
