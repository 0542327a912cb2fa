// The Radon transform.
#pragma once

#include <cmath>
#include <opencv2/core.hpp>

namespace omnislam {

/// The line integrals of the disc inscribed in a square image of side n. Column j of 2 `half_turn` is the
/// normal φ = π j / `half_turn`, from x towards y. Row i of n + 2 is the line at i − (n + 1)/2 pixels from
/// the centre. A turn of the image shifts the columns.
inline cv::Mat_<float> radon_transform(const cv::Mat_<float>& image, int half_turn = 180) {
  const int n = std::min(image.rows, image.cols);
  const float centre = static_cast<float>(n - 1) / 2;
  cv::Mat_<float> sums(2 * half_turn, n + 2, 0.0F);
  for (int j = 0; j < half_turn; ++j) {
    const auto c = static_cast<float>(std::cos(CV_PI * j / half_turn));
    const auto s = static_cast<float>(std::sin(CV_PI * j / half_turn));
    float* line = sums[j];
    for (int v = 0; v < n; ++v) {
      const float y = static_cast<float>(v) - centre;
      const int first = static_cast<int>(std::ceil(centre - std::sqrt(centre * centre - y * y)));
      for (int u = first; u < n - first; ++u) {
        const float distance = (static_cast<float>(u) - centre) * c + y * s + centre + 1;
        const int i = static_cast<int>(distance);
        const float share = (distance - static_cast<float>(i)) * image(v, u);
        line[i] += image(v, u) - share;
        line[i + 1] += share;
      }
    }
    cv::flip(sums.row(j), sums.row(j + half_turn), 1);  // The same lines, from the other side.
  }
  return sums.t();
}

}  // namespace omnislam
