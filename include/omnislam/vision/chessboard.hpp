// The corners of a chessboard in an image.
#pragma once

#include "omnislam/models/readings.hpp"
#include "omnislam/vision/detail/opencv.hpp"

#if CV_VERSION_MAJOR >= 5
#include <opencv2/objdetect.hpp>
#else
#include <opencv2/calib3d.hpp>
#endif

namespace omnislam {

namespace detail {

/// The window must hold no other corner, and a mirror's squares may be a few pixels wide.
inline void refine_corners(const cv::Mat& grey, std::vector<cv::Point2f>& corners) {
  const std::vector<cv::Point2f> rough = corners;
  for (cv::Point2f& corner : corners) {
    double nearest = HUGE_VAL;
    for (const cv::Point2f& other : rough)
      nearest = other == corner ? nearest : std::min(nearest, cv::norm(other - corner));
    const int reach = static_cast<int>(std::clamp(0.4 * nearest, 2.0, 11.0));
    std::vector<cv::Point2f> one{corner};
    cv::cornerSubPix(grey, one, {reach, reach}, {-1, -1},
                     {cv::TermCriteria::COUNT | cv::TermCriteria::EPS, 50, 1e-3});
    corner = one.front();
  }
}

}  // namespace detail

/// All inner corners of the board in an 8-bit grey image, or none. The board needs at least three each way.
inline std::optional<BoardView> find_chessboard(const cv::Mat& grey, const Chessboard& board) {
  constexpr int least_side = 32;  // px
  if (grey.type() != CV_8UC1 || std::min(grey.rows, grey.cols) < least_side ||
      std::min(board.columns, board.rows) < 3)
    return std::nullopt;
  const cv::Size pattern(board.columns, board.rows);
  std::vector<cv::Point2f> corners;
  // The two detectors fail on different images, and the second is the slower.
  if (!cv::findChessboardCorners(grey, pattern, corners,
                                 cv::CALIB_CB_ADAPTIVE_THRESH | cv::CALIB_CB_NORMALIZE_IMAGE) &&
      !cv::findChessboardCornersSB(grey, pattern, corners,
                                   cv::CALIB_CB_NORMALIZE_IMAGE | cv::CALIB_CB_EXHAUSTIVE))
    return std::nullopt;
  detail::refine_corners(grey, corners);
  BoardView view;
  for (int i = 0; const cv::Point2f& corner : corners)
    view.push_back({board.place(i++), {corner.x, corner.y}});
  return view;
}

}  // namespace omnislam
