#include "omnislam/eval/nees.hpp"

#include <gtest/gtest.h>

#include "omnislam/blocks/pose.hpp"

namespace omnislam::test {
namespace {

TEST(Nees, MatchesTheClosedForm) {
  // [2 1; 1 2]⁻¹ = [2 −1; −1 2] / 3.
  const Eigen::Matrix2d covariance{{2, 1}, {1, 2}};
  EXPECT_NEAR(*nees(Eigen::Vector2d(2, 3), Eigen::Vector2d(1, 1), covariance), 2, 1e-12);
  EXPECT_FLOAT_EQ(*nees(3.0F, 1.0F, Covariance<float>::Constant(0.5F)), 8);
}

TEST(Nees, UsesTheEstimatesTangentSpace) {
  const Eigen::Matrix3d covariance = Eigen::Vector3d(4, 1, degrees(2) * degrees(2)).asDiagonal();
  EXPECT_NEAR(*nees(Pose2d(0, 2, pi<> / 2), Pose2d(0, 0, pi<> / 2), covariance), 1, 1e-12);
  EXPECT_NEAR(*nees(Pose2d(0, 0, degrees(179)), Pose2d(0, 0, degrees(-179)), covariance), 1, 1e-12);
}

TEST(Nees, ReportsABadCovariance) {
  EXPECT_EQ(nees(Pose2d(), Pose2d(), Eigen::Matrix3d::Zero()).error(), Error::singular);
  EXPECT_EQ(nees(Pose2d(), Pose2d(), Eigen::Matrix3d::Constant(std::nan(""))).error(), Error::not_finite);
}

}  // namespace
}  // namespace omnislam::test
