#include "omnislam/geometry/triangulation.hpp"

#include <gtest/gtest.h>

#include <random>

namespace omnislam {
namespace {

TEST(Triangulation, FindsPointsInEveryDirection) {
  std::mt19937 random(1);
  std::normal_distribution<> normal;
  const auto draw = [&] { return Eigen::Vector3d{normal(random), normal(random), normal(random)}; };
  for (int i = 0; i < 200; ++i) {
    const Eigen::Vector3d point = 20 * draw(), a = draw(), b = draw();
    const Ray<double, 3> from_a{a, (point - a).normalized()}, from_b{b, (point - b).normalized()};
    EXPECT_LT((triangulate(from_a, from_b).value_or(a) - point).norm(), 1e-8);
    EXPECT_NEAR(parallax(from_a, from_b), acos(from_a.direction.dot(from_b.direction)), 1e-9);
    EXPECT_FALSE(triangulate(from_a, {b, -from_b.direction}));
    EXPECT_FALSE(triangulate({a, -from_a.direction}, from_b));
    EXPECT_FALSE(triangulate(from_a, {b, from_a.direction}));
  }
}

TEST(Triangulation, TakesTheMiddleOfSkewRays) {
  const auto point = triangulate(Ray<double, 3>{{0, 0, 0}, {1, 0, 0}}, {{3, -4, 2}, {0, 1, 0}});
  EXPECT_EQ(point, Eigen::Vector3d(3, 0, 1));
}

}  // namespace
}  // namespace omnislam
