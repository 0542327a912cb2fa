#include "common/flights.hpp"

#include "omnislam/eval/association.hpp"
#include "omnislam/eval/nees.hpp"
#include "omnislam/eval/statistics.hpp"
#include "omnislam/io/read_inertial.hpp"
#include "omnislam/sim/flight.hpp"

namespace omnislam::program {
namespace {

/// Keeps the first sample of each stamp.
template <class Sample>
void drop_repeats(std::vector<Sample>& samples, const std::string& what, Results& results) {
  const auto repeats = std::ranges::unique(samples, {}, &Sample::time);
  if (repeats.empty()) return;
  results.warnings.push_back(std::to_string(repeats.size()) + " " + what +
                             " repeat a stamp, and are left out");
  samples.erase(repeats.begin(), repeats.end());
}

}  // namespace

FlightInput open_flight(const std::optional<std::filesystem::path>& folder, int seed, double position_sigma) {
  FlightInput input;
  Results& results = input.results;
  results.truth_shares_frame = true;  // Both are in the frame of the fixes.
  if (!folder) {
    std::mt19937 random(seed);
    Flight flight = simulate_flight(random, {.position_sigma = position_sigma});
    input.log = std::move(flight.log);
    results.truth = std::move(flight.truth);
    return input;
  }
  input.log = read_inertial(*folder);
  results.warnings = input.log.warnings;
  drop_repeats(input.log.imu, "IMU samples", results);
  drop_repeats(input.log.fixes, "positions", results);
  try {
    results.truth = read_inertial_truth(*folder);
  } catch (const FileError& error) {
    results.warnings.push_back(std::string("ground truth left out: ") + error.what());
  }
  return input;
}

void finish_flight(Results& results) {
  std::size_t wild = 0, fixes = 0;
  for (const Step& step : results.steps) {
    wild += step.rejected;
    fixes += step.rejected + step.used;
  }
  if (wild > 0) {
    results.warnings.push_back(
        std::to_string(wild) + " of " + std::to_string(fixes) + " positions were wild, and are left out" +
        (10 * wild > fixes ? ": check --position-sigma, the clocks, and that z points up" : ""));
  }
  if (results.trajectory.empty() && !interrupted()) {
    results.warnings.emplace_back("no position came while the IMU was running");
    results.lost = true;
  }

  constexpr double settling = 20;  // s, in which a filter finds its heading and biases
  std::vector<double> errors, normalised;
  for (std::size_t i = 0; i < results.trajectory.size(); ++i) {
    const auto& [time, pose] = results.trajectory[i];
    const auto truth = interpolate(results.truth, time);
    if (!truth || time < results.steps.front().time + settling) continue;
    errors.push_back((truth->position() - pose.position()).norm());
    if (const auto value = nees(*truth, pose, results.pose_covariances[i]))
      normalised.push_back(*value / dof<Pose3d>);
  }
  if (const auto error = statistics(errors)) results.summary["settled_error"] = error->rms;
  if (const auto mean = statistics(normalised)) results.summary["settled_nees"] = mean->mean;
}

}  // namespace omnislam::program
