// What a robot recorded, as plain data. read_log.hpp reads it from files.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "omnislam/blocks/pose.hpp"

namespace omnislam {

/// Holds until the next sample.
struct OdometrySample {
  double time = 0;       ///< s
  double speed = 0;      ///< m/s, forward
  double turn_rate = 0;  ///< rad/s, anticlockwise
};

struct Sighting {
  double time = 0;  ///< s
  std::int64_t landmark = 0;
  double bearing = 0;             ///< rad, anticlockwise from the robot's forward direction
  std::optional<double> range{};  ///< m
};

/// The part of an image that shows the world, in pixels from the principal point.
struct ImageRing {
  double inner = 0;
  double outer = 0;
};

/// The contents of robot.yaml. The σ of a rate is that of one sample at the stream's median period T, so an
/// interval Δt adds the variance σ² T Δt to its integral.
struct RobotConfig {
  Eigen::Vector3d camera_position = Eigen::Vector3d::Zero();  ///< m, in the robot's frame
  std::optional<Rotation3d> camera_orientation;               ///< robot_from_camera
  std::optional<double> wheel_radius;                         ///< m
  std::optional<double> wheel_base;                           ///< m, between the wheels
  std::optional<ImageRing> image_ring;

  double bearing_sigma = 0.02;    ///< rad
  double range_sigma = 0.1;       ///< m
  double speed_sigma = 0.1;       ///< m/s
  double turn_rate_sigma = 0.2;   ///< rad/s
  double wheel_rate_sigma = 0.2;  ///< rad/s

  /// Keys of the file that mean nothing to us. Show them to the user: they may be misspelt.
  std::vector<std::string> unknown_keys;
};

/// Each stream is in order of time. Stamps may repeat, and the streams are not synchronised.
struct Log {
  std::vector<OdometrySample> odometry;
  std::vector<Sighting> sightings;
  RobotConfig robot;
};

}  // namespace omnislam
