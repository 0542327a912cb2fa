#include "omnislam/geometry/homography.hpp"

#include <gtest/gtest.h>

namespace omnislam {
namespace {

/// Two views of the plane z = −1, all round the first camera, with X' = R X + t.
struct PlaneViews {
  Eigen::Matrix3d H;
  std::vector<Eigen::Vector3d> from, to;

  PlaneViews(int count, double noise, std::mt19937& random) {
    const Eigen::Matrix3d R = Eigen::AngleAxisd(0.7, Eigen::Vector3d(1, 2, 6).normalized()).matrix();
    const Eigen::Vector3d t(0.4, -0.2, 0.1);
    H = R;
    H.col(2) -= t;
    H *= std::sqrt(3) / H.norm();
    std::normal_distribution<> normal;
    for (int i = 0; i < count; ++i) {
      const Eigen::Vector3d point{2 * normal(random), 2 * normal(random), -1};
      const Eigen::Vector3d error{normal(random), normal(random), normal(random)};
      from.push_back(point.normalized());
      to.push_back(((R * point + t).normalized() + noise * error).normalized());
    }
  }
};

TEST(Homography, FourExactPairsGiveTheClosedForm) {
  std::mt19937 random(1);
  const PlaneViews views(4, 0, random);
  const auto fit = fit_homography(views.from, views.to, 1e-6, random);
  ASSERT_TRUE(fit);
  EXPECT_LT((fit->H - views.H).norm(), 1e-9);
}

TEST(Homography, RejectsWrongAndReversedRaysAndAveragesTheNoise) {
  constexpr double noise = 1e-3;
  std::mt19937 random(2);
  PlaneViews views(300, noise, random);
  for (std::size_t i = 0; i < 60; ++i) views.to[i] = views.to[299 - i];
  for (std::size_t i = 60; i < 120; ++i) views.to[i] *= -1;
  views.to[0].x() = std::nan("");
  const auto fit = fit_homography(views.from, views.to, 5 * noise, random);
  ASSERT_TRUE(fit);
  for (std::size_t i = 0; i < 300; ++i) EXPECT_EQ(fit->inliers[i], i >= 120) << i;
  EXPECT_LT((fit->H - views.H).norm(), noise);
}

TEST(Homography, IsEmptyWithoutFourPairsInGeneralPosition) {
  std::mt19937 random(3);
  const PlaneViews three(3, 0, random), ten(10, 0, random);
  EXPECT_FALSE(fit_homography(three.from, three.to, 0.01, random));
  EXPECT_FALSE(fit_homography(ten.from, three.to, 0.01, random));
  std::vector<Eigen::Vector3d> line;
  for (int i = 0; i < 10; ++i) line.push_back(Eigen::Vector3d(i, 1, 2).normalized());
  EXPECT_FALSE(fit_homography(line, line, 0.01, random));
}

}  // namespace
}  // namespace omnislam
