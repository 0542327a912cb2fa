// What can be set on `BearingSlam`.
#pragma once

#include "omnislam/blocks/pose.hpp"
#include "omnislam/core/health.hpp"
#include "omnislam/filter/options.hpp"
#include "omnislam/models/readings.hpp"

namespace omnislam {

enum class Initialization : std::uint8_t {
  unscented,      ///< Waits until two bearings give a point whose depth is close to Gaussian.
  inverse_depth,  ///< Enters at the first bearing, and becomes a point once its depth is known.
};

struct BearingSlamOptions {
  Pose2d robot_from_sensor{};
  OdometryNoise odometry{};
  double bearing_sigma = 0.02;  ///< rad
  double range_sigma = 0.1;     ///< m
  bool use_range = false;       ///< A sighting with a range then starts its landmark at once.
  double gate = 0.999;          ///< The share of correct sightings that is let through.
  FilterOptions filter{};

  Initialization initialization = Initialization::unscented;  ///< A smoother always takes inverse depth.
  double max_skewness = 0.5;                                  ///< Unscented: of the depth.
  double min_parallax = 4;                                    ///< Unscented: in its standard deviations.
  int max_views = 20;  ///< Unscented: earlier poses kept for triangulation.
  /// Unscented: while fewer mapped landmarks than this are in view, nothing holds the heading and waiting
  /// would lose it. A new landmark then enters by inverse depth.
  int min_landmarks = 3;
  /// Unscented: takes the two poses as independent, as the paper does. This is overconfident.
  bool independent_views = false;
  /// Inverse depth, m: the prior is ρ = (1 ± ½) / this, so 2σ reach from half this range to infinity.
  double typical_range = 4;
  double max_linearity = 0.1;  ///< Inverse depth: Civera's index, below which a landmark becomes a point.

  /// The second-order term of a bearing counts as noise, with this weight. It is above one because
  /// consecutive sightings share that error. A smoother mends that, and takes at most one.
  double curvature_weight = 3;
  /// After this many rejections in a row, of one landmark or of most in view, the estimate is at fault.
  int patience = 5;
  /// Believes the sightings at once where enough of them agree with each other and not with the odometry.
  bool overrule_odometry = true;
  HealthOptions health{};
};

}  // namespace omnislam
