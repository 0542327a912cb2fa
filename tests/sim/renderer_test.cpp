#include "omnislam/sim/renderer.hpp"

#include <gtest/gtest.h>

#include "omnislam/cameras/pinhole.hpp"
#include "omnislam/sim/room_tour.hpp"

namespace omnislam {
namespace {

TEST(Rooms, RaysEndOnTheNearestSurface) {
  const Eigen::Vector3f origin(0, -2, 1);
  EXPECT_FLOAT_EQ(Rooms::cast(origin, {0, 1, 0}).distance, 2 - Rooms::block_half_width);
  EXPECT_FLOAT_EQ(Rooms::cast(origin, {0, -1, 0}).distance, Rooms::half_width - 2);
  EXPECT_FLOAT_EQ(Rooms::cast(origin, {1, 0, 0}).distance, Rooms::half_length);
  EXPECT_FLOAT_EQ(Rooms::cast(origin, {0, 0.6F, -0.8F}).distance, 1 / 0.8F);
  EXPECT_FLOAT_EQ(Rooms::cast(origin, {0.8F, 0.6F, 0}).distance, Rooms::half_length / 0.8F);
}

TEST(Renderer, APixelIsTheMeanOfAFinerImageAndHasTheStatedNoise) {
  constexpr int side = 100, factor = 4;
  std::mt19937 random(1);
  const Rooms rooms(random);
  const Pose3d pose({-3, -2, 1}, *forward_rig().robot.camera_orientation);
  const auto render = [&](int n, double noise) {
    const Pinhole<> camera{{n, n}, {1.0 * n, 1.0 * n, (n - 1) / 2.0, (n - 1) / 2.0}};
    return Renderer(camera).render(rooms, pose, noise, random).pixels;
  };
  const auto coarse = render(side, 0), noisy = render(side, 3), fine = render(side * factor, 0);
  Eigen::ArrayXd mean = Eigen::ArrayXd::Zero(std::ssize(coarse));
  for (int i = 0; i < std::ssize(fine); ++i) {
    mean[i / (side * factor) / factor * side + i % (side * factor) / factor] +=
        fine[i] / (1.0 * factor * factor);
  }
  double blur = 0, noise = 0;
  for (int i = 0; i < side * side; ++i) {
    blur += std::abs(coarse[i] - mean[i]) / (side * side);
    noise += std::pow(noisy[i] - coarse[i], 2) / (side * side);
  }
  EXPECT_GT(mean.maxCoeff() - mean.minCoeff(), 100);
  EXPECT_LT(blur, 5);
  EXPECT_NEAR(std::sqrt(noise), 3, 0.1);
}

TEST(RoomTour, ALapClosesAndTheWheelsMeasureIt) {
  std::mt19937 random(1);
  const RoomTour tour = simulate_tour(random, mirror_rig().robot, {.laps = 1, .samples_per_frame = 1});
  EXPECT_LT((tour.truth.back().pose.position() - tour.truth.front().pose.position()).norm(), 0.05);
  double length = 0, turn = 0;
  for (const WheelSample& sample : tour.wheels) {
    length += 0.1 * (sample.left + sample.right) / 2 * 0.02;
    turn += 0.1 * (sample.right - sample.left) / 0.4 * 0.02;
  }
  // Ramanujan's perimeter for half axes of 2.8 and 1.9 m. The turn's σ is 0.046 rad.
  EXPECT_NEAR(length, pi<> * (3 * 4.7 - std::sqrt(10.3 * 8.5)), 0.06);
  EXPECT_NEAR(turn, 2 * pi<>, 0.15);
}

}  // namespace
}  // namespace omnislam
