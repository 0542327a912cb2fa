// The pixels that show the robot itself, found from the edges that stay while the world passes.
#pragma once

#include <span>
#include <vector>

#include "omnislam/core/detail/median.hpp"
#include "omnislam/vision/detail/opencv.hpp"

namespace omnislam {

namespace detail {

/// What each pixel does over some frames, whose exposure is evened out first.
struct PixelHabits {
  cv::Mat change;     ///< The standard deviation of its grey level.
  cv::Mat edge;       ///< The length of its mean gradient, in grey levels a pixel.
  cv::Mat coherence;  ///< That squared, over the gradient's mean square: 1 for an edge that stays, 0 for
                      ///< passing ones.
};

/// Empty with too few frames that show anything.
inline PixelHabits pixel_habits(std::span<const cv::Mat> frames, const cv::Mat& usable) {
  constexpr int least_frames = 8;
  constexpr double least_contrast = 4, mean_grey = 128;
  const auto zeros = [&] { return cv::Mat(cv::Mat::zeros(usable.size(), CV_32F)); };
  cv::Mat grey = zeros(), grey2 = zeros(), dx = zeros(), dy = zeros(), slope2 = zeros(), small, even, slope;
  int count = 0;
  for (const cv::Mat& frame : frames) {
    cv::resize(frame, small, usable.size(), 0, 0, cv::INTER_AREA);
    cv::Scalar mean, contrast;
    cv::meanStdDev(small, mean, contrast, usable);
    if (contrast[0] < least_contrast) continue;
    ++count;
    small.convertTo(even, CV_32F, mean_grey / mean[0]);
    grey += even;
    grey2 += even.mul(even);
    for (const int along_x : {1, 0}) {
      cv::Sobel(even, slope, CV_32F, along_x, 1 - along_x, 3, 1.0 / 8);
      (along_x == 1 ? dx : dy) += slope;
      slope2 += slope.mul(slope);
    }
  }
  PixelHabits habits;
  if (count < least_frames) return habits;
  cv::sqrt(cv::max((grey2 - grey.mul(grey) / count) / (count - 1), 0), habits.change);
  cv::magnitude(dx / count, dy / count, habits.edge);
  habits.coherence = habits.edge.mul(habits.edge) / (slope2 / count + 1);
  return habits;
}

inline cv::Mat grown(const cv::Mat& mask, int radius, int operation = cv::MORPH_DILATE) {
  cv::Mat result;
  cv::morphologyEx(mask, result, operation,
                   cv::getStructuringElement(cv::MORPH_ELLIPSE, {2 * radius + 1, 2 * radius + 1}));
  return result;
}

}  // namespace detail

/// An 8-bit mask that is 255 where the frames show parts of the robot, of any shape. Give it 16 or more 8-bit
/// grey frames from different places, and the `usable_area`. It is all zero if the robot did not move. A part
/// shows by its edges and patterns, so the inside of a large blank one may be left out: no feature starts
/// there.
inline cv::Mat find_robot_parts(std::span<const cv::Mat> frames, const cv::Mat& usable) {
  constexpr double working_side = 320;  // px; the radii below are in such pixels
  constexpr int rim = 3, reach = 2, widest_gap = 6;
  constexpr double noise = 6;          // grey levels, below which the typical pixel shows a robot at rest
  constexpr double still_share = 0.4;  // of the typical pixel's change
  constexpr double least_edge = 6, least_coherence = 0.7;

  cv::Mat inside, parts = cv::Mat::zeros(usable.size(), CV_8UC1);
  const double shrink = std::min(1.0, working_side / std::sqrt(static_cast<double>(usable.total())));
  cv::resize(usable, inside, {}, shrink, shrink, cv::INTER_AREA);
  inside = detail::grown(inside == 255, rim, cv::MORPH_ERODE);
  const auto [change, edge, coherence] = detail::pixel_habits(frames, inside);
  if (change.empty()) return parts;

  std::vector<float> changes;
  for (int v = 0; v < inside.rows; ++v) {
    for (int u = 0; u < inside.cols; ++u) {
      if (inside.at<std::uint8_t>(v, u) != 0) changes.push_back(change.at<float>(v, u));
    }
  }
  const double typical = detail::median(std::move(changes));
  if (typical < noise) return parts;
  // The horizon and the kerbs of a straight road stay too, but what lies on both their sides changes.
  const cv::Mat still = change < still_share * typical;
  const cv::Mat lasting =
      (edge > least_edge) & (coherence > least_coherence) & inside & detail::grown(still, reach);
  cv::resize(detail::grown(detail::grown(lasting, 1), widest_gap, cv::MORPH_CLOSE), parts, usable.size());
  return parts > 0;
}

}  // namespace omnislam
