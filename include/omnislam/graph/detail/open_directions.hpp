// Which unknowns singular normal equations leave undetermined.
#pragma once

#include "omnislam/graph/detail/sparse_system.hpp"

namespace omnislam::detail {

/// H x.
template <Real T, int N, int E>
std::vector<T> hessian_times(SparseSystem<T, N, E>& system, const std::vector<T>& x) {
  std::vector<T> y = system.zero_vector();
  const auto add_part = [&](int row, int col, View<T> block) {
    for (int j = 0; j < block.cols; ++j) add_scaled(&y[row], x[col + j], block.column(j), block.rows);
  };
  system.for_each_unknown([&](int start, View<T> H, T* /*g*/, T* /*step*/) { add_part(start, start, H); });
  system.for_each_pair([&](int row, int col, View<T> block) {
    add_part(row, col, block);
    for (int j = 0; j < block.cols; ++j) y[col + j] += dot(block.column(j), &x[row], block.rows);
  });
  return y;
}

/// The first coordinates of the undetermined unknowns, in rising order, after an undamped factorisation.
///
/// For any v, x = v − H⁻ H v is a direction that costs nothing, and for a v without pattern it moves every
/// unknown that any such direction moves. In the others it is rounding, of about ε times their response to a
/// force.
template <Real T, int N, int E>
std::vector<int> undetermined_starts(SparseSystem<T, N, E>& system) {
  constexpr T margin = 1e3, golden = 0.6180339887498949;
  std::vector<T> unit = system.zero_vector(), x = unit, force = unit;
  system.for_each_unknown([&](int start, View<T> H, T* /*g*/, T* /*step*/) {
    for (int k = 0, i = start; k < H.rows; ++k, ++i) {
      const T wobble = 1 + static_cast<T>(std::fmod(golden * i * double{1} * i, 1));
      unit[i] = H(k, k) > 0 ? sqrt(H(k, k)) : 1;
      x[i] = wobble / unit[i];
      force[i] = wobble * unit[i];
    }
  });
  // The second pass takes out the rounding of the first, which scales with all of v.
  for (int pass = 0; pass < 2; ++pass)
    add_scaled(x.data(), -1, system.divide(hessian_times(system, x)).data(), static_cast<int>(x.size()));
  const std::vector<T> response = system.divide(force);
  std::vector<int> starts;
  system.for_each_unknown([&](int start, View<T> H, T* /*g*/, T* /*step*/) {
    T moved = 0, softness = 1;
    for (int i = start; i < start + H.rows; ++i) {
      moved = std::max(moved, abs(x[i]) * unit[i]);
      softness = std::max(softness, abs(response[i]) * unit[i]);
    }
    if (moved > std::min(margin * epsilon<T> * softness, 1 / margin)) starts.push_back(start);
  });
  return starts;
}

}  // namespace omnislam::detail
