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

/// A prior ties a block to nothing else, so it may be as stiff as it likes. Only an exact direction gets a
/// variance.
template <Real T, int N>
[[gnu::noinline]] std::optional<Matrix<T, N>> information_of_prior(Eigen::Matrix<T, N, N> P) {
  if (const auto exact = inverse_if_positive(P)) return exact;
  const auto variances = diagonal(view(P));
  T least = floor_share<T>;
  for (int i = 0; i < N; ++i) least = variances(0, i) > 0 ? std::min(least, variances(0, i)) : least;
  for (int i = 0; i < N; ++i)
    variances(0, i) += floor_share<T> * (variances(0, i) > 0 ? variances(0, i) : least);
  return inverse_if_positive(P);
}

/// Q⁻¹. If some direction has under a millionth of its scale, all variances are first raised by that much.
template <Block B>
[[gnu::noinline]] std::optional<Covariance<B>> information_with_floor(Covariance<B> Q, const B& block) {
  Tangent<B> floor = noise_scales(Q, block);
  for_each_leaf(block, 0, [&]<class Leaf>(const Leaf& /*leaf*/, int offset) {
    // The entries of a plain vector need not share a unit.
    for (int i = offset; std::same_as<Leaf, Tangent<Leaf>> && i < offset + dof<Leaf>; ++i)
      floor[i] = view(Q)(i, i) > 0 ? view(Q)(i, i) : floor[i];
  });
  scale(floor.data(), floor_share<ScalarOf<B>>, dof<B>);
  const auto exact = inverse_if_positive(Q);
  bool is_soft = exact.has_value();
  for (int i = 0; i < dof<B>; ++i) {
    is_soft = is_soft && view(*exact)(i, i) * floor[i] <= 1;
    view(Q)(i, i) += floor[i];
  }
  return is_soft ? exact : inverse_if_positive(Q);
}

}  // namespace omnislam::detail
