// Covariances of a graph, what is undetermined, and what is held or left out.
#include <gtest/gtest.h>

#include "omnislam/graph/solver.hpp"
#include "omnislam/models/bearing.hpp"
#include "omnislam/models/relative_pose.hpp"

namespace omnislam {
namespace {

using Stride = RelativePose<double, 2>;

/// Poses a metre apart along x, from a fixed one.
struct Walkway {
  Graph<Factor<Stride, Pose2d, Pose2d>, Factor<Bearing<>, Pose2d, Point2d>> graph;
  std::vector<Handle<Pose2d>> poses;

  explicit Walkway(int steps) {
    graph.fix(poses.emplace_back(graph.insert(Pose2d{})));
    for (int i = 1; i <= steps; ++i) {
      poses.push_back(graph.insert(Pose2d(i, 0, 0)));
      EXPECT_TRUE(graph.add(with(Stride{}, poses[i - 1], poses[i]), Pose2d(1, 0, 0), sigma(0.1, 0.1, 0.01)));
    }
  }
};

template <class Eliminated>
void expect_only_open_blocks_to_lose_their_covariance(double damping) {
  Walkway w(2000);
  const auto seen_once = w.graph.insert(Point2d(1001, 1));
  ASSERT_TRUE(w.graph.add(with(Bearing{}, w.poses[1000], seen_once), degrees(45), sigma(0.01)));
  const auto left = w.graph.insert(Pose2d{}), right = w.graph.insert(Pose2d(1, 0, 0));
  ASSERT_TRUE(w.graph.add(with(Stride{}, left, right), Pose2d(1, 0, 0), sigma(0.1)));
  Solver<decltype(w.graph), Eliminated> solver(w.graph);
  EXPECT_EQ(solver.solve({.damping = damping}).undetermined,
            (std::vector<AnyHandle>{left, right, seen_once}));
  EXPECT_EQ(solver.covariance(seen_once).error(), Error::singular);
  EXPECT_EQ(solver.covariance(left).error(), Error::singular);
  EXPECT_EQ(solver.covariance(w.poses[1], right).error(), Error::singular);
  // Along the way, variances add up, and two poses share the steps that both have behind them.
  EXPECT_NEAR((*solver.covariance(w.poses[1500]))(0, 0), 15, 1e-6);
  EXPECT_NEAR((*solver.covariance(w.poses[300], w.poses[1500]))(0, 0), 3, 1e-6);
  EXPECT_TRUE(solver.covariance(w.poses[0], w.poses[1])->isZero());
}

TEST(GraphCovariance, OnlyUndeterminedBlocksLoseTheirs) {
  expect_only_open_blocks_to_lose_their_covariance<void>(0);
  expect_only_open_blocks_to_lose_their_covariance<Point2d>(1e-4);
}

TEST(GraphCovariance, FollowsAGraphThatWasSolvedByOtherMeans) {
  Walkway w(1);
  Solver solver(w.graph);
  auto& step = w.graph.factors<Factor<Stride, Pose2d, Pose2d>>()[0];
  EXPECT_NEAR((*solver.covariance(w.poses[1]))(0, 0), 0.01, 1e-12);
  step.information *= 4;
  ASSERT_TRUE(solve(w.graph));
  EXPECT_NEAR((*solver.covariance(w.poses[1]))(0, 0), 0.0025, 1e-12);
  step.information *= 4;
  w.graph[w.poses[1]] = step.value = Pose2d(2, 0, 0);
  EXPECT_NEAR((*solver.covariance(w.poses[1]))(0, 0), 0.000625, 1e-12);
}

TEST(HeldCoordinates, StayAlongTheWorldsAxesWhileThePoseTurns) {
  Walkway w(0);
  const auto pose = w.graph.insert(Pose2d(0, 5, 0));
  ASSERT_TRUE(w.graph.add(with(Stride{}, w.poses[0], pose), Pose2d(2, 5.001, 1), sigma(0.1)));
  EXPECT_EQ(w.graph.hold(pose, {3}).error(), Error::invalid_argument);
  ASSERT_TRUE(w.graph.hold(pose, {1}));
  Solver solver(w.graph);
  EXPECT_EQ(solver.solve({.damping = 1}).undetermined_blocks, 0U);
  EXPECT_NEAR(w.graph[pose].position().y(), 5, 1e-12);
  EXPECT_LT(minus(w.graph[pose], Pose2d(2, 5, 1)).norm(), 1e-5);
  const Eigen::Matrix2d R = w.graph[pose].rotation().matrix();
  const Eigen::Matrix2d in_world = R * solver.covariance(pose)->topLeftCorner<2, 2>() * R.transpose();
  EXPECT_LT((in_world - Eigen::Matrix2d{{0.01, 0}, {0, 0}}).norm(), 1e-6);
  EXPECT_TRUE(solver.covariance(pose, pose)->isApprox(*solver.covariance(pose)));
  ASSERT_TRUE(w.graph.hold(pose, {}) && solver.solve());
  EXPECT_NEAR(w.graph[pose].position().y(), 5.001, 1e-9);
}

TEST(HeldCoordinates, DetermineAnEliminatedLandmarkSeenOnce) {
  Walkway w(0);
  const auto point = w.graph.insert(Point2d(2, 1));
  ASSERT_TRUE(w.graph.add(with(Bearing{}, w.poses[0], point), degrees(45), sigma(0.01)) &&
              w.graph.hold(point, {0}));
  EXPECT_EQ(solve<Point2d>(w.graph).undetermined_blocks, 0U);
  EXPECT_LT((w.graph[point].position() - Eigen::Vector2d(2, 2)).norm(), 1e-6);
}

TEST(IdleRows, APlaceholderHeadingDoesNotPullAGraph) {
  for (const double unknown : {1e3, std::numeric_limits<double>::infinity()}) {
    Walkway w(1);
    ASSERT_TRUE(
        w.graph.add(with(Stride{}, w.poses[0], w.poses[1]), Pose2d(2, 1, 3), sigma(0.1, 0.1, unknown)));
    ASSERT_TRUE(solve(w.graph, {.tolerance = 1e-12}));
    EXPECT_LT(minus(w.graph[w.poses[1]], Pose2d(1.5, 0.5, 0)).norm(), 1e-6);
  }
}

}  // namespace
}  // namespace omnislam
