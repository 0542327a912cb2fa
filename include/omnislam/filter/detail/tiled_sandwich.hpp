// P Jᵀ and J P Jᵀ for a Jacobian of `Tiles`, in vector registers. An inertial filter spends its time here.
#pragma once

#include "omnislam/core/detail/registers.hpp"
#include "omnislam/core/detail/tiles.hpp"

namespace omnislam::detail {

/// A matrix whose columns fill whole registers.
template <Real T, int Rows, int Cols, int Bytes>
struct Padded {
  static constexpr int lanes = Bytes / sizeof(T), packs = (Rows + lanes - 1) / lanes;
  using Lanes = typename Pack<T, lanes>::Type;
  Lanes columns[Cols][packs];  // NOLINT(*-c-arrays): a std::array would drop the vector's attribute.

  [[gnu::always_inline]] T operator()(int row, int col) const {
    return columns[col][row / lanes][row % lanes];
  }

  /// Builds each register from single numbers. Writing those to memory first would stall the load.
  template <class From>
  [[gnu::always_inline]] void gather(const From& from) {
#pragma GCC unroll 24
    for (int col = 0; col < Cols; ++col) {
#pragma GCC unroll 12
      for (int pack = 0; pack < packs; ++pack) {
        [&]<int... I>(std::integer_sequence<int, I...>) __attribute__((always_inline)) {
          columns[col][pack] = Lanes{(pack * lanes + I < Rows ? from(pack * lanes + I, col) : T(0))...};
        }(std::make_integer_sequence<int, lanes>{});
      }
    }
  }

  /// Adds X Jᵀ, where J's columns are those of X from `First` on. With `Upper`, it may leave out what lies
  /// below the diagonal.
  template <int First, bool Upper, int Width, class J>
  [[gnu::always_inline]] void add_times_transposed(const Padded<T, Rows, Width, Bytes>& X, const J& tiles) {
    unroll<J::down * J::across>([&](auto i) __attribute__((always_inline)) {
      constexpr int down = i() / J::across, across = i() % J::across;
      add_tile<Upper ? (3 * down + 2) / lanes + 1 : packs>(&columns[3 * down], &X.columns[First + 3 * across],
                                                           tiles.template at<down, across>());
    });
  }

 private:
  template <int Packs, class Column, class Tile>
  [[gnu::always_inline]] static void add_tile(Column* to, const Column* from, const Tile& tile) {
    if constexpr (!std::same_as<Tile, Zero>) {
#pragma GCC unroll 3
      for (int c = 0; c < 3; ++c) {
#pragma GCC unroll 12
        for (int pack = 0; pack < Packs; ++pack) {
          if constexpr (std::same_as<Tile, Identity>) {
            to[c][pack] += from[c][pack];
          } else {
            const auto B = view(tile);
            to[c][pack] += from[0][pack] * B(c, 0) + from[1][pack] * B(c, 1) + from[2][pack] * B(c, 2);
          }
        }
      }
    }
  }
};

/// Adds J P Jᵀ to the upper triangle of `sum`, and gives P Jᵀ. P is N × N, and each of J's `parts` has the
/// columns from its `Starts` on.
template <int N, int... Starts, Real T, int Out, int Bytes, class Cov, class... Parts>
[[gnu::always_inline]] inline Padded<T, N, Out, Bytes> add_tiled_sandwich(Padded<T, Out, Out, Bytes>& sum,
                                                                          const Cov& P,
                                                                          const Parts&... parts) {
  Padded<T, N, N, Bytes> whole;
  whole.gather(P);
  Padded<T, N, Out, Bytes> cross;
  cross.gather([](int /*row*/, int /*col*/) { return nothing<T>; });
  (cross.template add_times_transposed<Starts, false>(whole, parts), ...);
  Padded<T, Out, N, Bytes> turned;
  turned.gather([&](int row, int col) __attribute__((always_inline)) { return cross(col, row); });
  (sum.template add_times_transposed<Starts, true>(turned, parts), ...);
  return cross;
}

/// The same for a diagonal P, without P Jᵀ.
template <Real T, int Out, int Bytes, int N, class J>
[[gnu::always_inline]] inline void add_diagonal_sandwich(Padded<T, Out, Out, Bytes>& sum,
                                                         const Eigen::Matrix<T, N, N>& P, const J& tiles) {
  auto whole = tiles();
  Padded<T, Out, N, Bytes> scaled;
  scaled.gather([&](int row, int col) __attribute__((always_inline)) {
    return multiply_add(nothing<T>, view(whole)(row, col), view(P)(col, col));
  });
  sum.template add_times_transposed<0, true>(scaled, tiles);
}

}  // namespace omnislam::detail
