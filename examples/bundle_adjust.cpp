// Bundle adjustment of a problem in the form of "Bundle Adjustment in the Large".
#include <random>

#include "common/program.hpp"
#include "omnislam/io/bal_file.hpp"
#include "omnislam/systems/bundle_adjustment.hpp"

using namespace omnislam;
using namespace omnislam::program;

namespace {

/// The cameras' poses, stamped with their index and turned to look along +z, as all programs write them.
Trajectory poses_of(const BalProblem& problem) {
  const Pose3d bal_from_camera(Eigen::Vector3d::Zero(), Rotation3d::exp({pi<>, 0, 0}));
  Trajectory poses;
  for (const BalCamera& camera : problem.cameras)
    poses.push_back({static_cast<double>(poses.size()), camera.get<"pose">() * bal_from_camera});
  return poses;
}

/// A ring of 24 cameras around a box of 2,000 points, each seen by a third of them with 1 px of noise. The
/// start is some 0.1 m, 1° and 2% of the focal length off, and knows of no distortion.
BalProblem simulate(int seed, Trajectory& truth) {
  constexpr std::size_t cameras = 24, points = 2000;
  std::mt19937_64 random(seed);
  std::normal_distribution<> normal;
  const auto draw = [&] { return normal(random); };
  std::uniform_real_distribution<> uniform(-2, 2);
  BalProblem problem;
  for (std::size_t i = 0; i < cameras; ++i) {
    const double around = 2 * pi<> * static_cast<double>(i) / cameras;
    const auto turn = Rotation3d::exp({0, 0, around}) * Rotation3d::exp({1.3 + 0.2 * sin(3 * around), 0, 0});
    problem.cameras.emplace_back(Pose3d(turn * Eigen::Vector3d(0, 0, 7), turn), 600,
                                 Eigen::Vector2d(-0.1, 0.02));
  }
  for (std::size_t j = 0; j < points; ++j) {
    problem.points.emplace_back(Eigen::Vector3d{uniform(random), uniform(random), uniform(random)});
    for (std::size_t k = 0; k < cameras / 3; ++k) {
      const std::size_t i = (j + k) % cameras;
      if (const auto pixel = BalProjection{}(problem.cameras[i], problem.points[j]))
        problem.observations.push_back({i, j, *pixel + Eigen::Vector2d{draw(), draw()}});
    }
  }
  truth = poses_of(problem);
  const auto offset = [&] { return Eigen::Vector3d{draw(), draw(), draw()}; };
  for (BalCamera& camera : problem.cameras) {
    const Pose3d error{0.1 * offset(), Rotation3d::exp(0.02 * offset())};
    camera = {camera.get<"pose">() * error, camera.get<"focal">() * (1 + 0.02 * draw()),
              Eigen::Vector2d::Zero()};
  }
  for (Point3d& point : problem.points) point = point.plus(0.1 * offset());
  return problem;
}

/// BAL's cost is half the solver's.
void adjust(BalProblem& problem, SolveOptions options, Results& results) {
  Stopwatch watch;
  double seconds = 0;
  options.progress = [&](const SolveSummary& so_far) {
    if (results.convergence.empty()) results.convergence.push_back({0, so_far.initial_cost / 2});
    results.convergence.push_back({seconds += watch.lap(), so_far.cost / 2});
    return !interrupted();
  };
  const SolveSummary summary = bundle_adjust(problem, options);
  results.summary = {{"solve_seconds", seconds + watch.lap()},
                     {"cost", summary.cost / 2},
                     {"initial_cost", summary.initial_cost / 2},
                     {"rms_pixels", sqrt(summary.cost / static_cast<double>(problem.observations.size()))},
                     {"observations", std::uint64_t{problem.observations.size()}},
                     {"iterations", std::int64_t{summary.iterations}},
                     {"stop", std::string(message(summary.stop))}};
  results.lost = !summary;
  if (summary.stop != StopReason::converged) results.warnings.emplace_back(message(summary.stop));
  if (summary.undefined_factors > 0) {
    results.warnings.push_back("observations left out, as the point is at depth zero: " +
                               std::to_string(summary.undefined_factors));
  }
}

}  // namespace

int main(int argc, char** argv) {
  Program program("bundle_adjust", "Bundle adjustment with free focal lengths and distortion", "a BAL file");
  SolveOptions options = bundle_options();
  int seed = 1;
  program.option("--threads", options.threads, 1, "For linearisation and the Schur complement");
  program.option("--iterations", options.max_iterations, 0, "At most this many");
  program.option("--seed", seed, 0, "Of the built-in simulation");

  return program.run(argc, argv, [&] {
    if (options.threads > 64) throw std::invalid_argument("--threads must be at most 64");
    Results results;
    const auto input = program.input();
    BalProblem problem = input ? read_bal(*input) : simulate(seed, results.truth);
    adjust(problem, options, results);
    results.scale_is_free = true;
    results.trajectory = poses_of(problem);
    for (std::int64_t id = 0; const Point3d& point : problem.points)
      results.map.push_back({id++, point.position()});
    return results;
  });
}
