// A direction without noise is an exact constraint, which least squares cannot take. It gets a little.
#pragma once

#include "omnislam/core/detail/idle_rows.hpp"

namespace omnislam::detail {

template <Real T>
inline constexpr T floor_share = std::max<T>(1e-6, 1e3 * epsilon<T>);

/// For each coordinate, the largest variance in its block and unit, or else the largest of all.
template <Block B>
Tangent<B> noise_scales(const Covariance<B>& Q, const B& block) {
  using T = ScalarOf<B>;
  Tangent<B> scales;
  T largest = 0;
  for_each_leaf(block, 0, [&]<class Leaf>(const Leaf& /*leaf*/, int offset) {
    std::array<T, 2> by_unit{};
    const auto angles = rows_where<Leaf>(is_angle<Leaf>);
    for (int i = 0; i < dof<Leaf>; ++i)
      by_unit[angles[i]] = std::max(by_unit[angles[i]], view(Q)(offset + i, offset + i));
    for (int i = 0; i < dof<Leaf>; ++i) scales[offset + i] = by_unit[angles[i]];
    largest = std::max({largest, by_unit[0], by_unit[1]});
  });
  for (int i = 0; i < dof<B>; ++i)
    scales[i] = scales[i] > 0 ? scales[i] : largest > 0 ? largest : floor_share<T>;
  return scales;
}

/// Q⁻¹. If some direction has under a millionth of its scale, all variances are first raised by that much.
template <Block B>
[[gnu::noinline]] std::optional<Covariance<B>> information_with_floor(Covariance<B> Q, const B& block) {
  const Tangent<B> floor = scaled(noise_scales(Q, block), floor_share<ScalarOf<B>>);
  const auto exact = inverse_if_positive(Q);
  bool is_soft = exact.has_value();
  for (int i = 0; i < dof<B>; ++i) {
    is_soft = is_soft && view(*exact)(i, i) * floor[i] <= 1;
    view(Q)(i, i) += floor[i];
  }
  return is_soft ? exact : inverse_if_positive(Q);
}

}  // namespace omnislam::detail
