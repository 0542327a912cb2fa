// What can be set on parallel tracking and mapping.
#pragma once

#include <cstddef>
#include <cstdint>
#include <limits>

#include "omnislam/core/health.hpp"
#include "omnislam/systems/ground_start.hpp"

namespace omnislam {

enum class PtamMode : std::uint8_t {
  sequential,  ///< One thread, and the same result every time.
  recorded,    ///< Two threads. The tracker waits for the mapper rather than outrun the map.
  live,        ///< Two threads. The tracker never waits.
};

/// Lengths are in heights of the camera or depths of the scene, so one setting serves robots of every size.
struct PtamOptions {
  PtamMode mode = PtamMode::recorded;
  double pixel_sigma = 0.4;  ///< Of a match, in pixels of its level.
  GroundStartOptions start{.estimate_pitch = true};
  /// After this much travel without a first map, in camera heights, the dominant plane counts as the floor.
  double start_patience = 2;

  std::size_t coarse_points = 100;
  std::size_t fine_points = 1000;
  double coarse_radius = 0.05;  ///< rad. It is tripled after a failure.
  std::size_t min_matches = 20;
  double min_share = 0.15;   ///< Of the points sought. With fewer found, tracking has failed.
  double good_share = 0.35;  ///< With fewer it is poor, and no relocalisation is believed.

  double keyframe_depths = 0.1;   ///< A keyframe is due after this much travel, in median depths,
  double keyframe_heights = 0.4;  ///< or in camera heights,
  double keyframe_turn = 0.12;    ///< or after a turn, in rad.
  std::size_t local_keyframes = 6;

  double cells = 350;  ///< At most one new point in each, on the finest level. Coarser levels have fewer.
  /// Keeps only the new points that fit one homography per level, to this many of the level's pixels.
  bool homography_check = false;
  double homography_pixels = 3;
  /// Ties points on the floor to the camera's height in every adjustment, with a σ in camera heights.
  bool hold_scale = true;
  double floor_sigma = 0.03;

  /// s. After so long without finding the map, it may begin a new one at a guessed pose. Infinity forbids
  /// that.
  double new_map_after = 1;
  HealthOptions health = HealthOptions::without_odometry();

  /// As Jia et al. have it: their start, the homography check, and the floor used only at the start.
  PtamOptions as_published() const {
    PtamOptions options = *this;
    options.start = start.as_published();
    options.homography_check = true;
    options.hold_scale = false;
    options.new_map_after = std::numeric_limits<double>::infinity();
    return options;
  }
};

}  // namespace omnislam
