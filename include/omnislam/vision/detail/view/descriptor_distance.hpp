// Distances between the rows of OpenCV's descriptors: Hamming's for bytes, Euclid's for floats.
#pragma once

#include <bit>
#include <cstring>
#include <opencv2/core.hpp>
#include <opencv2/core/hal/hal.hpp>
#include <span>

namespace omnislam::detail {

/// `cv::hal::normHamming` spends longer on its tracing than on 32 bytes.
[[gnu::always_inline]] inline int hamming(const std::uint8_t* a, const std::uint8_t* b, int bytes) {
  int sum = 0, i = 0;
  for (; i + 8 <= bytes; i += 8) {
    std::uint64_t x = 0, y = 0;
    std::memcpy(&x, a + i, 8);
    std::memcpy(&y, b + i, 8);
    sum += std::popcount(x ^ y);
  }
  for (; i < bytes; ++i) sum += std::popcount(static_cast<std::uint8_t>(a[i] ^ b[i]));
  return sum;
}

[[gnu::always_inline]] inline void hamming_to_each(const std::uint8_t* query, const cv::Mat& all,
                                                   std::span<const int> rows, float* distances) {
  constexpr int orb = 32;  // A size that the compiler knows takes no loop.
  if (all.cols == orb) {
    for (const int row : rows) *distances++ = static_cast<float>(hamming(query, all.ptr(row), orb));
  } else {
    for (const int row : rows) *distances++ = static_cast<float>(hamming(query, all.ptr(row), all.cols));
  }
}

#if defined(__x86_64__)
/// Plain x86-64 has no instruction that counts bits.
[[gnu::target("popcnt")]] inline void hamming_by_instruction(const std::uint8_t* query, const cv::Mat& all,
                                                             std::span<const int> rows, float* distances) {
  hamming_to_each(query, all, rows, distances);
}
#endif

/// From one row of `queries` to each of the given rows of `all`.
inline void descriptor_distances(const cv::Mat& queries, int query, const cv::Mat& all,
                                 std::span<const int> rows, float* distances) {
  if (all.depth() != CV_8U) {
    for (const int row : rows)
      *distances++ = std::sqrt(cv::hal::normL2Sqr_(all.ptr<float>(row), queries.ptr<float>(query), all.cols));
    return;
  }
#if defined(__x86_64__)
  if (__builtin_cpu_supports("popcnt"))
    return hamming_by_instruction(queries.ptr(query), all, rows, distances);
#endif
  hamming_to_each(queries.ptr(query), all, rows, distances);
}

}  // namespace omnislam::detail
