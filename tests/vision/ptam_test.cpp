#include <gtest/gtest.h>

#include <random>

#include "omnislam/vision/ptam_image.hpp"

namespace omnislam {
namespace {

TEST(Zmssd, VectorisedAndPortableAgreeWithTheDefinition) {
  constexpr std::size_t stride = 13;
  std::mt19937 random(1);
  for (int trial = 0; trial < 300; ++trial) {
    // The first trials have the largest sums that there can be.
    const auto grey = [&](int extreme) {
      return static_cast<std::uint8_t>(trial < 2 ? extreme : random() % 256);
    };
    detail::PatchBytes patch{};
    std::vector<std::uint8_t> window(7 * stride + 8);
    for (std::uint8_t& byte : patch) byte = grey(255 * trial);
    for (std::uint8_t& byte : window) byte = grey(255 - 255 * trial);
    Eigen::Array<double, 64, 1> difference;
    for (int i = 0; i < 64; ++i) difference[i] = window[i / 8 * stride + i % 8] - patch[i];
    const int score = detail::zmssd(patch, window.data(), stride);
    EXPECT_EQ(score, detail::zmssd_portable(patch, window.data(), stride));
    EXPECT_NEAR(score, (difference - difference.mean()).square().sum(), 1);
  }
}

TEST(PtamImage, FindsWarpedPatchesToAFractionOfAPixelUnderAnotherExposure) {
  cv::Mat first(240, 320, CV_8UC1), second;
  cv::RNG(1).fill(first, cv::RNG::UNIFORM, 0, 256);
  cv::GaussianBlur(first, first, {}, 2);
  cv::normalize(first, first, 0, 255, cv::NORM_MINMAX);
  const cv::Matx23d motion(1.7, -0.5, -52.3, 0.5, 1.7, -163.6);
  cv::warpAffine(first, second, motion, first.size(), cv::INTER_CUBIC);
  second.convertTo(second, CV_8U, 0.85, 20);
  Eigen::Matrix2d warp;
  warp << 1.7, -0.5, 0.5, 1.7;

  const PtamFrontEnd front_end(cv::Mat(first.size(), CV_8UC1, 255));
  const auto source = front_end.prepare(first), target = front_end.prepare(second);
  int sought = 0, found = 0;
  for (const Eigen::Vector2d& pixel : source->salient(0, 16, {})) {
    const Eigen::Vector2d truth = warp * pixel + Eigen::Vector2d(-52.3, -163.6);
    const auto patch = source->patch(pixel, 0, warp);
    if (!patch || !target->shows(truth, 1)) continue;
    EXPECT_EQ(patch->level(), 1);
    ++sought;
    const auto match = target->find(*patch, truth + Eigen::Vector2d(6, -5), 12);
    if (match && (*match - truth).norm() < 0.4) ++found;
  }
  EXPECT_GT(sought, 40);
  EXPECT_GT(found, 0.85 * sought);
  EXPECT_THROW(front_end.prepare(cv::Mat(10, 10, CV_8UC1)), std::invalid_argument);
}

}  // namespace
}  // namespace omnislam
