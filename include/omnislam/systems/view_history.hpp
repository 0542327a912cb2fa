// What a run of view-based SLAM leaves for the graph estimators.
#pragma once

#include <vector>

#include "omnislam/geometry/planar_motion.hpp"
#include "omnislam/systems/detail/bearing/factors.hpp"

namespace omnislam {

struct ViewHistory {
  struct Frame {
    double time = 0;                      ///< s
    Pose2d pose;                          ///< What the filter believed then.
    detail::IntegratedOdometry odometry;  ///< Since the frame before.
  };
  struct Observation {
    std::size_t frame = 0;
    std::size_t view = 0;
    PlanarMotion motion;  ///< With the covariance that the estimators assume.
    bool used = false;    ///< By the filter.
  };

  std::vector<Frame> frames;
  std::vector<std::size_t> views;  ///< The frame of each.
  std::vector<Observation> observations;
  OdometryBias<double> calibration{};  ///< The filter's latest.
  double veer = 0;                     ///< rad/m, likewise
};

}  // namespace omnislam
