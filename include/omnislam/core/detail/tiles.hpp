// A Jacobian of 3 × 3 blocks whose zeros are known from its type, as those of motion in space are.
#pragma once

#include "omnislam/core/derivative.hpp"

namespace omnislam::detail {

/// The blocks go row by row, `Across` to a row. Each is a matrix, `Zero` or `Identity`. As a partial, it is a
/// function that gives the whole matrix.
template <Real T, int Across, class... Blocks>
struct Tiles {
  static constexpr int across = Across, down = sizeof...(Blocks) / Across;
  std::tuple<Blocks...> blocks;

  template <int Row, int Col>
  const auto& at() const {
    return std::get<Row * Across + Col>(blocks);
  }

  Matrix<T, 3 * down, 3 * across> operator()() const {
    Matrix<T, 3 * down, 3 * across> J;
    unroll<sizeof...(Blocks)>([&](auto i) {
      assign(view(J).block(i() / Across * 3, i() % Across * 3, fixed<3>, fixed<3>),
             view(dense<T, 3, 3>(std::get<i()>(blocks))));
    });
    return J;
  }
};

template <Real T, int Across, class... Blocks>
Tiles<T, Across, Blocks...> tiles(const Blocks&... blocks) {
  return {{blocks...}};
}

template <class Partials>
inline constexpr bool are_tiles = false;
template <class T, int Across, class... Blocks>
inline constexpr bool are_tiles<Tiles<T, Across, Blocks...>> = true;
template <class... Partials>
inline constexpr bool are_tiles<std::tuple<Partials...>> = std::min({true, are_tiles<Partials>...});

}  // namespace omnislam::detail
