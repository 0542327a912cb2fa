// Results as one self-contained page.
#pragma once

#include "common/results.hpp"

namespace omnislam::program {

/// The fit of a path to the truth: p_truth ≈ truth_from_path · (scale · p).
struct PathFit {
  Pose3d truth_from_path;
  double scale = 1;
  double ate = 0;  ///< m, RMS
};

/// What the page shares with summary.json, so that it is computed once.
struct Scores {
  std::optional<PathFit> estimate;
  std::optional<PathFit> odometry;
  std::optional<double> rpe;  ///< m, RMS over 1 m of path
  std::optional<double> nees;
  std::optional<double> step_seconds;  ///< The median.
  std::string status;
  std::vector<std::string> warnings;
};

/// SVG of the paths and the map: the main view, then a second if the path leaves that plane.
std::vector<std::string> map_views(const Results& results, const Scores& scores);

/// `views` are those of `map_views`.
std::string report_page(const Results& results, const Scores& scores, const std::vector<std::string>& views);

}  // namespace omnislam::program
