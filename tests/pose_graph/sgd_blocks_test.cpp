// SGD on graphs that hold more than poses.
#include <gtest/gtest.h>

#include "omnislam/graph/motion_run.hpp"
#include "omnislam/models/bearing.hpp"
#include "omnislam/models/biased_odometry.hpp"
#include "omnislam/pose_graph/sgd.hpp"

namespace omnislam {
namespace {

/// Two laps among landmarks, on odometry that turns 4% too little and is 0.03 rad askew. All steps share that
/// bias.
class BiasedLaps {
  using Bias = OdometryBias<double>;
  using Run = MotionRun<State<Field<"pose", Pose2d>, Field<"odometry_bias", Bias>>>;

 public:
  using Problem = Graph<Factor<RangeBearing<>, Pose2d, Point2d>, Factor<Run, Pose2d, Pose2d, Bias>>;
  Problem graph;
  const Handle<Bias> bias = graph.insert(Bias{});

  explicit BiasedLaps(int seed) : random_(seed) {
    graph.fix(graph.insert(truth_.back()));
    for (int step = 1; step <= 250; ++step) {
      drive();
      look();
    }
  }

  /// RMS, in metres.
  double error() const {
    double sum = 0;
    for (std::size_t i = 0; i < truth_.size(); ++i)
      sum += (graph[pose(i)].position() - truth_[i].position()).squaredNorm();
    return sqrt(sum / static_cast<double>(truth_.size()));
  }
  static Handle<Pose2d> pose(std::size_t i) { return Problem::handle<Pose2d>(i); }

 private:
  double noise(double deviation) { return deviation * normal_(random_); }

  void drive() {
    const BiasedOdometry model{.dt = 0.5, .smooth_turn_rate = 0.1};
    const auto last = pose(truth_.size() - 1);
    truth_.push_back(model(truth_.back(), Bias{0.04, 0.03, 0},
                           Eigen::Vector3d(1 + noise(0.05), noise(0.05), 0.1 + noise(0.01))));
    Run run({graph[last], {}});
    EXPECT_TRUE(run.predict(model, Eigen::Vector3d(1, 0, 0.1), sigma(0.05, 0.05, 0.01)));
    EXPECT_TRUE(graph.add(with(run, last, graph.insert(run.end().get<"pose">()), bias)));
  }

  void look() {
    const auto here = pose(truth_.size() - 1);
    for (std::size_t i = 0; i < points_.size(); ++i) {
      const Point2d point(Eigen::Vector2d(0, 10) +
                          (i % 2 == 0 ? 8 : 12) * Angled(0.3 * static_cast<double>(i)).unit());
      const Polar<double> seen =
          plus(RangeBearing{}(truth_.back(), point).value(), {noise(0.1), noise(0.02)});
      if (seen.get<"range">() > 5) continue;
      if (!graph.contains(points_[i]))
        points_[i] =
            graph.insert(Point2d(graph[here] * (seen.get<"range">() * seen.get<"bearing">().unit()).eval()));
      EXPECT_TRUE(graph.add(with(RangeBearing{}, here, points_[i]), seen, sigma(0.1, 0.02)));
    }
  }

  std::mt19937 random_;
  std::normal_distribution<> normal_;
  std::vector<Pose2d> truth_{Pose2d{}};
  std::array<Handle<Point2d>, 21> points_{};
};

TEST(SgdBlocks, ClosesLoopsThroughLandmarksAndLearnsABias) {
  for (int seed = 0; seed < 3; ++seed) {
    BiasedLaps laps(seed), exact(seed);
    const double start = laps.error(), optimum = solve(exact.graph).cost;
    std::mt19937 random(seed);
    const SolveSummary summary = sgd(laps.graph, random);
    EXPECT_LT(summary.cost, 1.1 * optimum);
    EXPECT_LT(laps.error(), start / 9);
    EXPECT_NEAR(laps.graph[laps.bias].get<"turn_scale">(), 0.04, 0.015);
    EXPECT_NEAR(laps.graph[laps.bias].get<"crab">(), 0.03, 0.015);
  }
}

TEST(SgdBlocks, KeepsWhatIsFixedOrHeld) {
  BiasedLaps laps(1);
  const auto point = BiasedLaps::Problem::handle<Point2d>(3);
  const Point2d fixed = laps.graph[point];
  const double held = laps.graph[laps.pose(20)].position().y();
  laps.graph.fix(point);
  ASSERT_TRUE(laps.graph.hold(laps.bias, {1}) && laps.graph.hold(laps.pose(20), {1}));
  std::mt19937 random(1);
  const SolveSummary summary = sgd(laps.graph, random, {.max_iterations = 20});
  EXPECT_LT(summary.cost, summary.initial_cost / 10);
  EXPECT_EQ(laps.graph[point].position(), fixed.position());
  EXPECT_EQ(laps.graph[laps.bias].get<"crab">(), 0);
  EXPECT_NEAR(laps.graph[laps.pose(20)].position().y(), held, 1e-12);
}

}  // namespace
}  // namespace omnislam
