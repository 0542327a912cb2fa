#include "omnislam/vision/lines.hpp"

#include "omnislam/sim/room_tour.hpp"
#include "omnislam/vision/recording.hpp"
#include "omnislam/vision/usable_area.hpp"
#include "support/files.hpp"

namespace omnislam {
namespace {

/// A camera inside a drum of upright stripes, whose edges are at known bearings.
struct StripedDrum {
  static constexpr std::array edges{-2.9, -2.0, -1.3, -0.2, 0.5, 1.1, 2.2, pi<>};
  static constexpr std::array greys{60.0, 200.0, 110.0, 170.0,
                                    30.0, 140.0, 80.0,  220.0};  ///< before each edge

  AnyCamera camera = mirror_rig().camera;
  Rotation3d mounting = Rotation3d::exp({pi<>, 0, 0});

  cv::Mat image() const {
    cv::Mat_<std::uint8_t> grey(camera.size().height, camera.size().width, std::uint8_t{0});
    for (int i = 0; i < grey.rows * grey.cols; ++i) {
      const int u = i % grey.cols, v = i / grey.cols;
      const auto ray = camera.lift(Eigen::Vector2d(u, v));
      if (!ray) continue;
      const Angled bearing = Angled::of(Eigen::Vector3d(mounting * *ray));
      const auto offset = [&](double edge) { return (bearing - Angled(edge)).radians(); };
      const auto edge = std::ranges::min_element(edges, {}, [&](double e) { return abs(offset(e)); });
      const std::size_t k = edge - edges.begin();
      const double blend = std::clamp(0.5 + offset(*edge) / 0.015, 0.0, 1.0);
      grey(v, u) = cv::saturate_cast<std::uint8_t>(std::lerp(greys[k], greys[(k + 1) % greys.size()], blend));
    }
    return grey;
  }
  Result<LineExtractor> extractor() const {
    return LineExtractor::create(camera, mounting, usable_area(camera, ImageRing{40, 230}));
  }
};

TEST(Lines, BearingsAreExactForAnyUprightMounting) {
  const Rotation3d down = Rotation3d::exp({pi<>, 0, 0}), yaw = Rotation3d::exp({0, 0, 1.0});
  const AnyCamera mirror = mirror_rig().camera;
  const AnyCamera fisheye = Equidistant<>({480, 480}, {150, 140, 238, 243}, {});
  for (const StripedDrum& drum :
       {StripedDrum{mirror, down}, StripedDrum{mirror, yaw}, StripedDrum{fisheye, yaw},
        StripedDrum{mirror, Rotation3d::exp({0.1, -0.1, 0}) * yaw * down}}) {
    auto extractor = drum.extractor();
    ASSERT_TRUE(extractor);
    const auto lines = *extractor->extract(drum.image());
    ASSERT_EQ(lines.size(), StripedDrum::edges.size());
    for (std::size_t k = 0; k < lines.size(); ++k) {
      const auto miss = [&](const VerticalLine& line) {
        return abs(Angled(line.bearing - StripedDrum::edges[k]).radians());
      };
      const VerticalLine& line = *std::ranges::min_element(lines, {}, miss);
      EXPECT_LT(miss(line), 0.1 * extractor->pixel_pitch());
      EXPECT_EQ(line.rising, StripedDrum::greys[(k + 1) % lines.size()] > StripedDrum::greys[k]);
      EXPECT_NEAR(line.descriptor.norm(), 1, 1e-5);
    }
  }
}

TEST(Lines, NoiseAndBlankFramesHaveNone) {
  auto extractor = StripedDrum{}.extractor();
  for (const double noise : {0, 2, 20}) {
    cv::Mat grey(480, 480, CV_8UC1);
    cv::RNG(1).fill(grey, cv::RNG::NORMAL, 128, noise);
    EXPECT_TRUE(extractor->extract(grey)->empty()) << noise;
  }
}

TEST(Lines, UnfitCamerasAndImagesAreRefused) {
  EXPECT_EQ(StripedDrum{.mounting = Rotation3d::exp({2, 0, 0})}.extractor().error(), Error::invalid_argument);
  EXPECT_EQ(StripedDrum{.camera = Pinhole<>({480, 480}, {400, 400, 240, 240}, {})}.extractor().error(),
            Error::outside_domain);
  auto extractor = StripedDrum{}.extractor();
  EXPECT_EQ(extractor->extract(cv::Mat::zeros(48, 48, CV_8UC1)).error(), Error::invalid_argument);
  EXPECT_EQ(extractor->extract(cv::Mat::zeros(480, 480, CV_8UC3)).error(), Error::invalid_argument);
}

TEST(Lines, TheRatioTestRefusesTwins) {
  const VerticalLine one{.descriptor = LineDescriptor::Unit(0)}, other{.descriptor = LineDescriptor::Unit(1)};
  const auto matches = match_lines(std::array{one, other}, std::array{other, one, one});
  ASSERT_EQ(matches.size(), 1);
  EXPECT_EQ(matches[0].earlier, 1);
  EXPECT_EQ(matches[0].later, 0);
}

using LinesInPhotos = test::WithData;

TEST_F(LinesInPhotos, ATurnWithoutTravel) {
  const Recording photos(data("sequences/mirror-photos"));
  for (const LineExtractorOptions& options :
       {LineExtractorOptions{}, LineExtractorOptions{}.as_published()}) {
    auto extractor = LineExtractor::create(photos.camera(), photos.robot().camera_orientation.value(),
                                           usable_area(photos.camera(), photos.robot().image_ring), options);
    const auto first = *extractor->extract(photos.grey(0));
    for (const double exposure : {1.0, 0.5}) {
      const auto turn = turn_between(first, *extractor->extract(photos.grey(1) * exposure));
      ASSERT_TRUE(turn);
      EXPECT_NEAR(abs(turn->turn), degrees(46), degrees(1));
      EXPECT_LT(turn->parallax, degrees(1));
    }
  }
}

}  // namespace
}  // namespace omnislam
