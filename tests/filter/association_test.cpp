#include "omnislam/filter/association.hpp"

#include <gtest/gtest.h>

#include "omnislam/filter/ekf.hpp"
#include "omnislam/models/point_sensors.hpp"

namespace omnislam {
namespace {

using Surveyor = Ekf<State<Field<"pose", Pose2d>>, Point2d, InverseDepth2d, Pose2d>;
using Lidar = PointSensor<double, 2>;

/// Posts along a wall, well known, and a robot that is 0.8 m further along it than it thinks.
class Posts : public ::testing::Test {
 protected:
  Posts() {
    for (const double x : {0.0, 1.0, 2.3, 3.0}) posts.push_back(*filter.insert(Point2d{x, 2}, sigma(0.02)));
  }
  static Gaussian<Eigen::Vector2d> sighting(double x) {
    return {{x - 0.8, 2}, 4e-4 * Eigen::Matrix2d::Identity()};
  }

  /// The index of each measurement's post, or −1.
  std::vector<int> indices(const Result<std::vector<Association<Point2d>>>& matches) const {
    std::vector<int> found;
    for (const auto& match : matches.value_or({}))
      found.push_back(
          match.landmark ? static_cast<int>(std::ranges::find(posts, *match.landmark) - posts.begin()) : -1);
    return found;
  }
  std::vector<int> matched(const std::vector<Gaussian<Eigen::Vector2d>>& seen,
                           const AssociationOptions& options) const {
    return indices(associate(filter, Lidar{}, posts, seen, options));
  }

  Surveyor filter{{}, sigma(0.5, 0.5, 0.001)};
  std::vector<Handle<Point2d>> posts;
};

TEST_F(Posts, JointCompatibilityFindsThePatternThatNearestNeighboursMiss) {
  const std::vector seen{sighting(1), sighting(2.3), sighting(3), sighting(1.6)};  // The last is clutter.
  EXPECT_EQ(matched(seen, {.matching = Matching::nearest}), (std::vector{0, 3, 2, 1}));
  EXPECT_EQ(matched(seen, {}), (std::vector{1, 2, 3, -1}));
  const double variance =
      0.25 + 2 * 4e-4 + 4e-6;  // of x: the robot's, the post's, the sensor's and the heading's
  EXPECT_NEAR((*associate(filter, Lidar{}, posts, seen))[0].nearest2, 0.2 * 0.2 / variance, 1e-9);
}

TEST_F(Posts, ALonePairThatChanceExplainsAsWellIsLeftOut) {
  EXPECT_EQ(matched({sighting(1)}, {}), std::vector{0});
  EXPECT_EQ(matched({sighting(1)}, {.density = 1}), std::vector{-1});
  EXPECT_EQ(matched({sighting(1), sighting(2.3), sighting(3)}, {.density = 1}), (std::vector{1, 2, 3}));
}

TEST_F(Posts, CopiesAreFoundByTheShapeThatTheyShare) {
  std::vector<Handle<Point2d>> recent;
  for (const double x : {3.0, 1.0, 5.0, 2.3})
    recent.push_back(*filter.add(PointFromSensor<double, 2>{}, sighting(x).mean, sigma(0.02)));
  EXPECT_EQ(indices(find_duplicates(filter, recent, posts, sigma(0.01), {.density = 1})),
            (std::vector{3, 1, -1, 2}));
}

TEST_F(Posts, BadInputIsRefused) {
  const auto error = [&](const Gaussian<Eigen::Vector2d>& seen, const AssociationOptions& options = {}) {
    return associate(filter, Lidar{}, posts, std::vector{seen}, options).error();
  };
  EXPECT_EQ(error(sighting(NAN)), Error::not_finite);
  EXPECT_EQ(error({{0, 0}, -Eigen::Matrix2d::Identity()}), Error::invalid_noise);
  EXPECT_EQ(error(sighting(1), {.gate = gate(99)}), Error::invalid_argument);
  ASSERT_TRUE(filter.remove(posts[0]));
  EXPECT_EQ(error(sighting(1)), Error::stale_handle);
}

}  // namespace
}  // namespace omnislam
