// The input and the report of a calibration: photographs of a chessboard, or simulated views.
#pragma once

#include "common/program.hpp"
#include "omnislam/systems/calibration_options.hpp"

namespace omnislam::program {

struct Boards {
  ImageSize size;
  std::vector<BoardView> views{};
  std::vector<std::string> names{};  ///< Of the views' files, or frames.
  Results results{};
};

/// From text such as "9x6".
Chessboard board_of(const std::string& corners, double square);

/// Finds the board in up to `most` images, spread over a folder or a video. Without a path, it simulates a
/// mirror camera.
Boards open_boards(const std::optional<std::filesystem::path>& path, const Chessboard& board,
                   const std::string& camera_name, int most, int seed);

/// Adds the parameters, the poses, the warnings and the charts to `boards.results`.
void report_calibration(const CameraCalibration& calibration, Boards& boards);

}  // namespace omnislam::program
