#include "omnislam/geometry/two_view.hpp"

#include <gtest/gtest.h>

#include "omnislam/blocks/pose.hpp"
#include "omnislam/geometry/stuck_features.hpp"

namespace omnislam {
namespace {

/// 150 points all round the view, of which a fifth are matched wrongly.
std::vector<RayPair> pairs_seen_from(const Pose3d& view_from_present, bool on_plane, std::mt19937& random) {
  constexpr double noise = 1e-3;
  std::normal_distribution<> normal;
  const auto draw = [&] { return Eigen::Vector3d{normal(random), normal(random), normal(random)}; };
  std::vector<RayPair> pairs;
  for (int i = 0; i < 150; ++i) {
    Eigen::Vector3d point = 3 * draw();
    if (on_plane) point.z() = -1.5;
    const Eigen::Vector3d present = i % 5 == 0 ? draw() : view_from_present.to_local(point);
    pairs.push_back({(present.normalized() + noise * draw()).normalized(),
                     (point.normalized() + noise * draw()).normalized(), noise});
  }
  return pairs;
}

TEST(TwoViewMotion, TellsTheSceneAndFindsTheMotionOnTheWholeSphere) {
  for (unsigned seed = 0; seed < 10; ++seed) {
    std::mt19937 random(seed);
    for (const TwoViewScene scene : {TwoViewScene::turn, TwoViewScene::plane, TwoViewScene::general}) {
      const double way = scene == TwoViewScene::turn ? 0 : 0.5;
      const Pose3d motion(Eigen::Vector3d(way * cos(seed), way * sin(seed), 0),
                          Rotation3d::exp({0.05, -0.1, 0.2 * seed}));
      const auto fit = two_view_motion(pairs_seen_from(motion, scene == TwoViewScene::plane, random), random)
                           .value_or(TwoViewFit{});
      SCOPED_TRACE(testing::Message() << "seed " << seed << ", scene " << static_cast<int>(scene));
      EXPECT_EQ(fit.scene, scene);
      EXPECT_LT(fit.rotation.minus(motion.rotation().inverse()).norm(), 3e-3);
      EXPECT_LT((way * fit.travel.value_or(Eigen::Vector3d::Zero()) - motion.inverse().position()).norm(),
                0.01);
      EXPECT_NEAR(static_cast<double>(fit.inliers.size()), 120, 8);
    }
  }
}

TEST(TwoViewMotion, NeedsPairsThatAgree) {
  std::mt19937 random(1);
  std::vector<RayPair> pairs = pairs_seen_from({}, false, random);
  EXPECT_FALSE(two_view_motion(std::span(pairs).first(7), random));
  pairs.resize(60);
  for (std::size_t i = 0; i < 30; ++i) std::swap(pairs[i].view, pairs[59 - i].view);
  EXPECT_FALSE(two_view_motion(pairs, random));
}

TEST(StuckFeatures, AreThoseThatTurnWithTheRobot) {
  StuckFeatures stuck;
  const Eigen::Vector3d ahead(1, 0, 0), above(0, 0, 1);
  for (int frame = 0; frame < 10; ++frame) {
    const Rotation3d attitude = Rotation3d::exp({0, 0, 0.002 * frame});
    stuck.advance(attitude);
    stuck.add(1, ahead, 1e-3);
    stuck.add(2, attitude.inverse() * ahead, 1e-3);
    stuck.add(3, above, 1e-3);  // on the turn's axis, where the world keeps its place too
    if (frame < 6) {
      EXPECT_FALSE(stuck.contains(1));
    }
  }
  EXPECT_TRUE(stuck.contains(1));
  EXPECT_FALSE(stuck.contains(2));
  EXPECT_FALSE(stuck.contains(3));
}

}  // namespace
}  // namespace omnislam
