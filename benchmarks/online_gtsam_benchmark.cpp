// `online`: pose graphs fed one pose at a time to the library and to GTSAM's iSAM2, both with their defaults,
// on one thread, and with the newest pose read at each step. Times are the processor's.
#include <gtsam/geometry/Pose2.h>
#include <gtsam/geometry/Pose3.h>
#include <gtsam/nonlinear/ISAM2.h>
#include <gtsam/slam/BetweenFactor.h>

#include <ctime>

#include "data.hpp"
#include "omnislam/core/detail/median.hpp"
#include "omnislam/io/graph_file.hpp"
#include "omnislam/pose_graph/online.hpp"

namespace omnislam {
namespace {

class StepClock {
 public:
  double total = 0, slowest = 0;  ///< s

  void step() {
    const double seconds = now() - start_ - total;
    total += seconds;
    slowest = std::max(slowest, seconds);
  }

 private:
  static double now() { return static_cast<double>(std::clock()) / CLOCKS_PER_SEC; }
  double start_ = now();
};

gtsam::Pose2 theirs(const Pose2d& pose) {
  return {pose.position().x(), pose.position().y(), pose.heading().radians()};
}
gtsam::Pose3 theirs(const Pose3d& pose) { return {gtsam::Rot3(pose.rotation().matrix()), pose.position()}; }
Pose2d ours(const gtsam::Pose2& pose) { return {pose.x(), pose.y(), pose.theta()}; }
Pose3d ours(const gtsam::Pose3& pose) {
  return {pose.translation(), Rotation3d::from_matrix(pose.rotation().matrix())};
}

/// In space, GTSAM's error has the rotation first, and as the whole angle.
template <int N>
gtsam::SharedNoiseModel noise_of(const Eigen::Matrix<double, N, N>& information) {
  gtsam::Matrix M = gtsam::Matrix::Identity(N, N);
  if constexpr (N == 6) M << gtsam::Z_3x3, gtsam::I_3x3, gtsam::I_3x3 / 2, gtsam::Z_3x3;
  return gtsam::noiseModel::Gaussian::Information(M.transpose() * information * M);
}

/// Each pose must have an edge to an earlier one.
template <int D>
StepClock run_isam2(PoseGraph<D>& graph) {
  using P = decltype(theirs(Pose<double, D>{}));
  std::vector<gtsam::NonlinearFactorGraph> factors(graph.poses.size());
  std::vector<std::pair<std::size_t, P>> guesses(
      graph.poses.size());  // The latest earlier pose, and the step from it.
  factors[0].addPrior(0, theirs(graph.poses[0].value),
                      gtsam::noiseModel::Isotropic::Sigma(P::dimension, 1e-4));
  for (const auto& [from, to, value, information] : graph.edges) {
    const auto [earlier, later] = std::minmax(from, to);
    factors[later].template emplace_shared<gtsam::BetweenFactor<P>>(from, to, theirs(value),
                                                                    noise_of(information));
    if (earlier >= guesses[later].first)
      guesses[later] = {earlier, theirs(from < to ? value : value.inverse())};
  }
  gtsam::ISAM2 isam;
  StepClock clock;
  P newest = theirs(graph.poses[0].value);
  for (std::size_t i = 0; i < graph.poses.size(); ++i) {
    const auto& [earlier, step] = guesses[i];
    gtsam::Values guess;
    guess.insert(i, (earlier + 1 >= i ? newest : isam.calculateEstimate<P>(earlier)) * step);
    isam.update(factors[i], guess);
    newest = isam.calculateEstimate<P>(i);
    clock.step();
  }
  const gtsam::Values result = isam.calculateEstimate();
  for (std::size_t i = 0; i < graph.poses.size(); ++i) graph.poses[i].value = ours(result.at<P>(i));
  return clock;
}

template <int D>
StepClock run_online(PoseGraph<D>& graph) {
  StepClock clock;
  static_cast<void>(optimize_online(graph, [&](const Pose<double, D>& /*newest*/) {
    clock.step();
    return true;
  }));
  return clock;
}

template <int D>
void race_online(benchmark::State& state, const PoseGraph<D>& graph, double best_cost) {
  for ([[maybe_unused]] auto turn : state) {
    PoseGraph<D> solved = graph, by_peer = graph;
    std::vector<double> totals, slowest;
    const auto time_ours = [&] {
      const StepClock clock = run_online(solved = graph);
      totals.push_back(clock.total);
      slowest.push_back(clock.slowest);
    };
    time_ours();
    const StepClock peer = run_isam2(by_peer);
    time_ours();
    time_ours();
    const double total = detail::median(totals);
    state.counters = {{"ours_s", total},
                      {"peer_s", peer.total},
                      {"speed_up", peer.total / total},
                      {"slowest_speed_up", peer.slowest / detail::median(slowest)},
                      {"ours_percent", 100 * (chi2(solved) / best_cost - 1)},
                      {"peer_percent", 100 * (chi2(by_peer) / best_cost - 1)}};
  }
}

[[maybe_unused]] const bool online_races = [] {
  for (const auto& [name, best] : {std::pair<std::string, double>{"intel", 45.0047},
                                   {"M3500", 137.913},
                                   {"kitti_00", 98.32201},
                                   {"parking-garage", 1.238684},
                                   {"sphere2500", 727.1495},
                                   {"city10000", 511.9852}}) {
    const auto race = [name = name, best = best](benchmark::State& state) {
      if (const auto file = find_data(state, "graphs/" + name + ".g2o"))
        std::visit([&](const auto& graph) { race_online(state, graph, best); }, read_graph(*file).graph);
    };
    benchmark::RegisterBenchmark(("online/" + name).c_str(), race)->Iterations(1)->Unit(benchmark::kSecond);
  }
  return true;
}();

}  // namespace
}  // namespace omnislam
