// The input of the programs that run on a log: a folder, or the built-in simulation.
#pragma once

#include "common/results.hpp"
#include "omnislam/io/log.hpp"

namespace omnislam::program {

struct LogInput {
  Log log;
  OdometryNoise odometry_noise;
  /// What the estimator has no part in: ground truth, dead reckoning and warnings.
  Results results;
};

/// Reads the folder, or without one simulates a world from `seed`.
LogInput open_log(const std::optional<std::filesystem::path>& folder, int seed);

/// s: a gap in the odometry that deserves a warning.
inline constexpr double long_gap = 2;

/// The longest time between `first` and `last` without a sample.
double longest_gap(std::span<const OdometrySample> odometry, double first, double last);

/// The path by odometry alone, at the given samples' stamps.
Trajectory dead_reckoning(std::span<const OdometrySample> odometry);

}  // namespace omnislam::program
