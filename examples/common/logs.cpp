#include "common/logs.hpp"

#include "omnislam/io/read_log.hpp"
#include "omnislam/sim/bearing_world.hpp"

namespace omnislam::program {
namespace {

LogInput simulate(int seed) {
  std::mt19937 random(seed);
  BearingWorld world = simulate_bearings(random);
  LogInput input{std::move(world.log), world.odometry_noise, {}};
  input.results.truth = std::move(world.truth);
  input.results.truth_shares_frame = true;
  for (std::int64_t id = 0; const Point2d& landmark : world.landmarks) {
    input.results.true_map.push_back(planar_point(id++, landmark.position()));
  }
  return input;
}

LogInput read(const std::filesystem::path& folder) {
  LogInput input{read_log(folder), {}, {}};
  input.odometry_noise = odometry_noise(input.log.odometry, input.log.robot);
  Results& results = input.results;
  for (const std::string& key : input.log.robot.unknown_keys) {
    results.warnings.push_back("robot.yaml: unknown key " + detail::excerpt(key));
  }
  const Log& log = input.log;
  if (log.sightings.back().time < log.odometry.front().time ||
      log.odometry.back().time < log.sightings.front().time) {
    results.warnings.emplace_back(
        "odometry.csv and sightings.csv cover different times: check that they share a clock");
  } else if (const double gap =
                 longest_gap(log.odometry, log.sightings.front().time, log.sightings.back().time);
             gap > long_gap) {
    results.warnings.push_back("the odometry has a gap of " + std::to_string(std::lround(gap)) +
                               " s, in which the path is a guess");
  }
  try {
    results.truth = read_true_trajectory(folder);
    for (const auto& [id, position] : read_true_landmarks(folder))
      results.true_map.push_back(planar_point(id, position));
  } catch (const FileError& error) {
    results.warnings.push_back(std::string("ground truth left out: ") + error.what());
  }
  return input;
}

}  // namespace

double longest_gap(std::span<const OdometrySample> odometry, double first, double last) {
  double gap = 0;
  for (const OdometrySample& sample : odometry) {
    const double time = std::clamp(sample.time, first, last);
    gap = std::max(gap, time - first);
    first = time;
  }
  return std::max(gap, last - first);
}

LogInput open_log(const std::optional<std::filesystem::path>& folder, int seed) {
  LogInput input = folder ? read(*folder) : simulate(seed);
  input.results.odometry = dead_reckoning(input.log.odometry);
  return input;
}

Trajectory dead_reckoning(std::span<const OdometrySample> odometry) {
  Trajectory path;
  Pose2d pose;
  for (std::size_t i = 0; i < odometry.size(); ++i) {
    path.push_back({odometry[i].time, to_3d(pose)});
    if (i + 1 == odometry.size()) break;
    const Unicycle motion{odometry[i + 1].time - odometry[i].time};
    pose = motion(pose, Eigen::Vector2d(odometry[i].speed, odometry[i].turn_rate));
  }
  return path;
}

}  // namespace omnislam::program
