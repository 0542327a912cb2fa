// The input of the inertial program: a recording, or a simulated flight.
#pragma once

#include "common/program.hpp"
#include "omnislam/io/inertial_log.hpp"

namespace omnislam::program {

struct FlightInput {
  InertialLog log;  ///< Without repeated stamps.
  Results results;  ///< With the ground truth and the warnings.
};

/// Without a folder it simulates, with fixes of this σ.
FlightInput open_flight(const std::optional<std::filesystem::path>& folder, int seed, double position_sigma);

/// Warns of wild fixes, and scores the path without any alignment.
void finish_flight(Results& results);

}  // namespace omnislam::program
