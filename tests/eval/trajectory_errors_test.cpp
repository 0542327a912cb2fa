#include <gtest/gtest.h>

#include "omnislam/eval/ate.hpp"
#include "omnislam/eval/rpe.hpp"
#include "omnislam/io/trajectory_file.hpp"
#include "support/files.hpp"

namespace omnislam::test {
namespace {

using Eigen::Vector3d;

/// Twenty pairs, one second apart.
std::vector<PosePair> pairs_along(const std::function<Vector3d(double)>& truth,
                                  const std::function<Vector3d(double)>& estimate) {
  std::vector<PosePair> pairs(20);
  double t = 0;
  for (PosePair& pair : pairs) {
    pair = {t, {truth(t), {}}, {estimate(t), {}}};
    ++t;
  }
  return pairs;
}

Vector3d helix(double t) { return {std::cos(t), std::sin(t), 0.1 * t}; }
Vector3d circle(double t) { return {std::cos(t * pi<> / 10), std::sin(t * pi<> / 10), 0}; }
Vector3d line(double t) { return {t, 0, 0}; }
Vector3d still(double /*t*/) { return {4e6 / 3, 0.1, 0}; }

TEST(Ate, RecoversAKnownSimilarity) {
  const Pose3d motion({1, -2, 3}, Rotation3d::exp({2, 1, -0.5}));
  const auto pairs =
      pairs_along(helix, [&](double t) -> Vector3d { return motion.to_local(helix(t)) / 2.5; });
  const auto result = ate(pairs, Fit::similarity);
  ASSERT_TRUE(result);
  EXPECT_LT(result->error.max, 1e-12);
  EXPECT_NEAR(result->alignment.scale, 2.5, 1e-12);
  EXPECT_LT(result->alignment.truth_from_estimate.minus(motion).norm(), 1e-12);
  EXPECT_EQ(result->alignment.degeneracy, Degeneracy::none);
}

TEST(Ate, RigidFitKeepsAScaleError) {
  const auto pairs = pairs_along(circle, [](double t) -> Vector3d { return 1.25 * circle(t); });
  EXPECT_NEAR(ate(pairs)->error.rms, 0.25, 1e-12);
}

TEST(Ate, DoesNotHideAMirroredPlanarPath) {
  // A circle run the wrong way round is uncorrelated with the truth under every turn about z.
  EXPECT_NEAR(ate(pairs_along(circle, [](double t) { return circle(-t); }))->error.rms, std::sqrt(2), 1e-12);
}

TEST(Ate, FlagsStraightAndMotionlessPaths) {
  const auto straight =
      ate(pairs_along(line, [](double t) { return Vector3d(0, -2 * t, 0); }), Fit::similarity);
  EXPECT_EQ(straight->alignment.degeneracy, Degeneracy::straight);
  EXPECT_LT(straight->error.max, 1e-12);
  EXPECT_LT(ate(pairs_along(line, [](double t) { return line(-t); }))->error.max, 1e-12);
  for (const auto& pairs : {pairs_along(circle, still), pairs_along(still, circle)}) {
    const auto result = ate(pairs, Fit::similarity);
    EXPECT_EQ(result->alignment.degeneracy, Degeneracy::motionless);
    EXPECT_NEAR(result->error.rms, 1, 1e-9);
  }
}

TEST(Ate, ReportsEmptyAndNonFiniteInput) {
  EXPECT_EQ(ate({}).error(), Error::invalid_argument);
  EXPECT_EQ(ate(pairs_along(line, [](double) { return line(std::nan("")); })).error(), Error::not_finite);
}

TEST(Association, InterpolatesTheShortWayAndNotAcrossGaps) {
  const Trajectory truth{{0, to_3d(Pose2d(0, 0, degrees(170)))},
                         {0.4, to_3d(Pose2d(4, 0, degrees(-150)))},
                         {0.4, to_3d(Pose2d(4, 0, degrees(-150)))},
                         {2, {}}};
  const Trajectory estimate{{-0.1, {}}, {0.3, {}}, {0.4, {}}, {1, {}}, {2, {}}, {2.1, {}}};
  const auto pairs = pair_by_interpolation(truth, estimate);
  ASSERT_EQ(pairs.size(), 3);
  EXPECT_LT(to_2d(pairs[0].truth).minus(Pose2d(3, 0, degrees(-160))).norm(), 1e-12);
  EXPECT_EQ(pairs[2].time, 2);
  EXPECT_TRUE(pair_by_interpolation({}, estimate).empty());
  EXPECT_TRUE(pair_by_nearest({}, estimate).empty());
  EXPECT_TRUE(pair_by_nearest(truth, {}).empty());
}

TEST(Rpe, MeasuresDriftPerStretch) {
  using enum RpeOptions::Unit;
  const auto pairs =
      pairs_along([](double t) { return line(2 * t); }, [](double t) { return line(2.2 * t); });
  EXPECT_NEAR(rpe(pairs)->translation.rms, 0.2, 1e-12);
  EXPECT_NEAR(rpe(pairs, {.length = 3, .unit = seconds})->translation.rms, 0.6, 1e-12);
  EXPECT_NEAR(rpe(pairs, {.length = 4, .unit = metres})->translation.rms, 0.4, 1e-12);
  EXPECT_EQ(rpe(pairs, {.length = 4, .unit = metres})->translation.count, 18);
  EXPECT_LT(rpe(pairs, {.scale = 1 / 1.1})->translation.max, 1e-12);
  EXPECT_EQ(rpe(pairs, {.length = 20}).error(), Error::invalid_argument);
}

TEST(Rpe, MeasuresTurnsAndIgnoresTheWorldFrame) {
  const Pose3d motion({1, -2, 3}, Rotation3d::exp({2, 1, -0.5}));
  auto pairs = pairs_along(still, still);
  for (PosePair& pair : pairs) pair.estimate = motion * to_3d(Pose2d(0, 0, 0.3 * pair.time));
  EXPECT_NEAR(rpe(pairs)->rotation.median, 0.3, 1e-12);
  EXPECT_LT(rpe(pairs)->translation.max, 1e-12);
}

struct EvoFigures : WithData {
  static Ate score(const std::string& truth, const std::string& estimate) {
    const auto folder = data("trajectories");
    return ate(pair_by_nearest(read_trajectory(folder / truth), read_trajectory(folder / estimate)))
        .value_or({});
  }
};

TEST_F(EvoFigures, Kitti00) {
  EXPECT_NEAR(score("KITTI_00_gt.txt", "KITTI_00_ORB.txt").error.rms, 1.303450, 5e-7);
}

TEST_F(EvoFigures, Fr2Desk) {
  EXPECT_NEAR(score("fr2_desk_groundtruth.txt", "fr2_desk_ORB.txt").error.rms, 0.008119, 5e-7);
}

}  // namespace
}  // namespace omnislam::test
