// C −= A Bᵀ for a large C and a shallow A and B, where a filter with a map spends its time. Eigen's product
// would take its workspace from the heap, and stay with 128-bit vectors under default flags.
#pragma once

#include "omnislam/core/detail/registers.hpp"

namespace omnislam::detail {

/// A tile is two registers high and this wide: twelve sums, two rows and a factor fit sixteen registers.
inline constexpr int tile_width = 6;
template <Real T, int Bytes>
inline constexpr int tile_height = 2 * Bytes / sizeof(T);

/// The tile of C −= A Bᵀ that starts at (row, col). One that would cross C's edge is moved back inside, and
/// done on a copy, so as to spare what it then overlaps.
template <int Bytes, Real T>
[[gnu::always_inline]] inline void subtract_tile(View<T> C, View<T> A, View<T> B, int row, int col) {
  constexpr int height = tile_height<T, Bytes>;
  const int top = std::min(row, C.rows - height), left = std::min(col, C.cols - tile_width);
  const bool whole = top == row && left == col;
  std::array<T, height * tile_width> copy;
  for (int j = 0; j < tile_width && !whole; ++j) std::copy_n(&C(top, left + j), height, &copy[j * height]);
  multiply<Into::subtract, height, tile_width, Bytes>(whole ? &C(top, left) : copy.data(), A.data + top,
                                                      transpose_of<T>(B.data + left, B.stride), A.cols,
                                                      whole ? C.stride : height, A.stride);
  for (int j = col - left; j < tile_width && !whole; ++j) {
    for (int i = row - top; i < height; ++i) C(top + i, left + j) = copy[j * height + i];
  }
}

/// Goes through C in bands, whose rows of A stay in the first cache.
template <int Bytes, Real T>
[[gnu::always_inline]] inline void subtract_tiles(View<T> C, View<T> A, View<T> B, bool lower) {
  constexpr int height = tile_height<T, Bytes>, cache_bytes = 24 << 10;
  const int band = (1 + cache_bytes / (2 * Bytes * A.cols)) * height;
  for (int first = 0; first < C.rows; first += band) {
    const int end = std::min(first + band, C.rows);
    for (int col = 0; col < (lower ? end : C.cols); col += tile_width) {
      const int diagonal = lower ? col - col % height : 0;
      for (int row = std::max(first, diagonal); row < end; row += height)
        subtract_tile<Bytes>(C, A, B, row, col);
    }
  }
}

/// C −= A Bᵀ. With `lower`, what lies above C's diagonal may hold anything afterwards.
template <Real T>
[[gnu::noinline]] void subtract_large_product(View<T> C, View<T> A, View<T> B, bool lower) {
  with_widest([&](auto bytes) __attribute__((always_inline)) {
    if (C.rows >= tile_height<T, bytes()> && C.cols >= tile_width)
      return subtract_tiles<bytes()>(C, A, B, lower);
    add_product(C, A, transposed(B), -1);
  });
}

}  // namespace omnislam::detail
