// 8 × 8 patches: warping, zero-mean SSD, and alignment to a fraction of a pixel.
#pragma once

#include <Eigen/Core>
#include <Eigen/LU>
#include <array>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <optional>

#include "omnislam/vision/detail/patch.hpp"

#if defined(__SSE2__)
#include <emmintrin.h>
#endif

namespace omnislam::detail {

/// Covers the offsets −4 to 3 about its centre, row by row.
using PatchBytes = std::array<std::uint8_t, 64>;

/// Σ (d − mean d)² over the differences d between a patch and the window whose top left pixel is `window`.
inline int zmssd_portable(const PatchBytes& patch, const std::uint8_t* window, std::size_t stride) {
  int sum = 0, squares = 0;
  for (std::size_t row = 0; row < 8; ++row) {
    for (std::size_t col = 0; col < 8; ++col) {
      const int difference = window[row * stride + col] - patch[8 * row + col];
      sum += difference;
      squares += difference * difference;
    }
  }
  return squares - sum * sum / 64;
}

/// The same number, a row at a time where there is SSE2.
inline int zmssd(const PatchBytes& patch, const std::uint8_t* window, std::size_t stride) {
#if defined(__SSE2__)
  // NOLINTBEGIN(portability-simd-intrinsics)
  const auto widened = [](const std::uint8_t* row) {
    return _mm_unpacklo_epi8(_mm_loadu_si64(row), _mm_setzero_si128());
  };
  const auto total = [](__m128i lanes) {
    lanes = _mm_add_epi32(lanes, _mm_srli_si128(lanes, 8));
    return _mm_cvtsi128_si32(_mm_add_epi32(lanes, _mm_srli_si128(lanes, 4)));
  };
  __m128i sums = _mm_setzero_si128(), squares = sums;
  for (std::size_t row = 0; row < 8; ++row) {
    const __m128i difference = _mm_sub_epi16(widened(window + row * stride), widened(&patch[8 * row]));
    sums = _mm_add_epi16(sums, difference);
    squares = _mm_add_epi32(squares, _mm_madd_epi16(difference, difference));
  }
  const int sum = total(_mm_madd_epi16(sums, _mm_set1_epi16(1)));
  return total(squares) - sum * sum / 64;
  // NOLINTEND(portability-simd-intrinsics)
#else
  return zmssd_portable(patch, window, stride);
#endif
}

/// A piece of one image as another would show it.
class WarpedPatch {
 public:
  /// Samples `image` at centre + step × offset. Empty if that leaves the image, or shows nothing.
  static std::optional<WarpedPatch> cut(const cv::Mat& image, const Eigen::Vector2f& centre,
                                        const Eigen::Matrix2f& step, int level) {
    WarpedPatch patch;
    patch.level_ = level;
    if (!sample_patch<10>(image, {centre, step}, patch.framed_.data())) return std::nullopt;
    const Square inner = patch.framed_.block<8, 8>(1, 1);
    for (int i = 0; i < 64; ++i) patch.bytes_[i] = static_cast<std::uint8_t>(cvRound(inner(i)));
    patch.energy_ = (inner - inner.mean()).square().sum();
    return patch.energy_ > 64 ? std::optional(patch) : std::nullopt;
  }

  /// Of the pyramid in which to seek it.
  int level() const { return level_; }

  /// ZMSSD at a pixel, over the patch's own sum of squares: 0 if alike, about 2 if unrelated.
  float mismatch(const cv::Mat& image, int x, int y) const {
    if (x < 4 || y < 4 || x + 4 > image.cols || y + 4 > image.rows) return INFINITY;
    return static_cast<float>(zmssd(bytes_, image.ptr(y - 4) + x - 4, image.step)) / energy_;
  }

  /// Inverse compositional alignment of the position, blind to gain and offset. Empty unless it settles
  /// nearby with a good correlation.
  std::optional<Eigen::Vector2f> align(const cv::Mat& image, const Eigen::Vector2f& start) const {
    constexpr float min_correlation = 0.85F, max_travel = 2, settled = 0.03F;
    const Square values = centred(framed_.block<8, 8>(1, 1));
    const Square gx = centred((framed_.block<8, 8>(1, 2) - framed_.block<8, 8>(1, 0)) / 2);
    const Square gy = centred((framed_.block<8, 8>(2, 1) - framed_.block<8, 8>(0, 1)) / 2);
    Eigen::Matrix2f H;
    H << dot(gx, gx), dot(gx, gy), dot(gx, gy), dot(gy, gy);
    const Eigen::Matrix2f inverse = H.inverse();
    Eigen::Vector2f at = start;
    for (int iteration = 0; iteration < 10 && is_within(image, at); ++iteration) {
      const Square seen = centred(window(image, at));
      const float gain = std::sqrt(energy_ / dot(seen, seen));
      const Square error = gain * seen - values;
      const Eigen::Vector2f step = inverse * Eigen::Vector2f(dot(gx, error), dot(gy, error));
      // Central differences understate sharp edges, so full steps can oscillate.
      at -= (iteration < 2 ? 1.0F : 0.6F) * step;
      if (!((at - start).norm() <= max_travel)) break;
      if (step.norm() > settled) continue;
      return gain * dot(seen, values) >= min_correlation * energy_ ? std::optional(at) : std::nullopt;
    }
    return std::nullopt;
  }

 private:
  using Square = Eigen::Array<float, 8, 8, Eigen::RowMajor>;

  static Square centred(const Square& a) { return a - a.mean(); }
  static float dot(const Square& a, const Square& b) { return (a * b).sum(); }
  static bool is_within(const cv::Mat& image, const Eigen::Vector2f& at) {
    return at.x() >= 4 && at.y() >= 4 && at.x() < static_cast<float>(image.cols - 6) &&
           at.y() < static_cast<float>(image.rows - 6);
  }
  /// Unwarped, so all its pixels share their bilinear weights.
  static Square window(const cv::Mat& image, const Eigen::Vector2f& at) {
    const int x = static_cast<int>(at.x()), y = static_cast<int>(at.y());
    const float u = at.x() - static_cast<float>(x), v = at.y() - static_cast<float>(y);
    std::array<std::uint8_t, 72> left, right;
    for (std::size_t row = 0; row < 9; ++row) {
      const std::uint8_t* first = image.ptr(y - 4 + static_cast<int>(row)) + x - 4;
      std::memcpy(&left[8 * row], first, 8);
      std::memcpy(&right[8 * row], first + 1, 8);
    }
    std::array<float, 72> along;
    for (int i = 0; i < 72; ++i)
      along[i] = static_cast<float>(left[i]) + u * static_cast<float>(right[i] - left[i]);
    return (1 - v) * Eigen::Map<const Square>(along.data()) + v * Eigen::Map<const Square>(&along[8]);
  }

  Eigen::Array<float, 10, 10, Eigen::RowMajor> framed_;  ///< With a border, for the gradients.
  PatchBytes bytes_{};
  float energy_ = 0;
  int level_ = 0;
};

}  // namespace omnislam::detail
