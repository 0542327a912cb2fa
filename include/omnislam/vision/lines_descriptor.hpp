// The sectored histogram of gradients about a vertical line.
#pragma once

#include <numbers>

#include "omnislam/geometry/vertical_lines.hpp"
#include "omnislam/vision/lines_layout.hpp"

namespace omnislam::detail {

/// Sobel's, within the layout's box: 8 for a slope of one grey level per pixel.
struct LineGradients {
  cv::Mat_<std::int16_t> u, v;
};

/// Splits a gradient between the two nearest of eight directions, as a sum of vectors along them.
inline void add_gradient(float across, float along, float weight, std::span<float, 8> histogram) {
  const float a = std::abs(across), b = std::abs(along);
  const int axis = a > b ? (across > 0 ? 0 : 1) : (along > 0 ? 2 : 3);
  const int diagonal = 4 + (across > 0 ? 0 : 1) + (along > 0 ? 0 : 2);
  histogram[axis] += weight * std::abs(a - b);
  histogram[diagonal] += weight * std::numbers::sqrt2_v<float> * std::min(a, b);
}

/// Over a rectangle of the raw image from `bottom` to `top`, `half_width` rad to either side of the line.
/// Gradients are turned into the line's frame, and weighted by a Gaussian whose σ is that half width. Zero if
/// the line cannot be projected.
inline LineDescriptor describe_line(const LineLayout& layout, const LineGradients& gradients, double bearing,
                                    double bottom, double top, double half_width) {
  constexpr int sectors = LineDescriptor::SizeAtCompileTime / 16;
  constexpr int rows = 12 * sectors, columns = 7;  // samples along, and to each side
  LineDescriptor sums = LineDescriptor::Zero();
  const auto start = layout.project(bearing, bottom), end = layout.project(bearing, top);
  const auto beside = layout.project(bearing + layout.pitch, bottom);
  if (!start || !end || !beside) return sums;
  const Eigen::Vector2f span = (*end - *start).cast<float>(), along = span.normalized();
  Eigen::Vector2f across(-along.y(), along.x());
  if (across.dot((*beside - *start).cast<float>()) < 0) across = -across;
  const Eigen::Vector2f origin = (*start - Eigen::Vector2d(layout.box.x, layout.box.y)).cast<float>();

  for (int column = -columns; column < columns; ++column) {
    const float offset = (static_cast<float>(column) + 0.5F) / columns;
    const float weight = std::exp(-offset * offset / 2);
    const Eigen::Vector2f foot = origin + offset * static_cast<float>(half_width / layout.pitch) * across;
    for (int row = 0; row < rows; ++row) {
      const Eigen::Vector2f at = foot + (static_cast<float>(row) + 0.5F) / rows * span;
      const cv::Point pixel(cvRound(at.x()), cvRound(at.y()));
      if (!cv::Rect({}, layout.box.size()).contains(pixel) || layout.inside(pixel) == 0) continue;
      const Eigen::Vector2f gradient(gradients.u(pixel), gradients.v(pixel));
      const int first = 16 * (row * sectors / rows) + (column < 0 ? 0 : 8);
      add_gradient(gradient.dot(across), gradient.dot(along), weight, std::span<float, 8>(&sums[first], 8));
    }
  }
  return sums;
}

}  // namespace omnislam::detail
