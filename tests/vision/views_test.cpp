#include "omnislam/vision/views.hpp"

#include "omnislam/sim/renderer.hpp"
#include "omnislam/sim/room_tour.hpp"
#include "omnislam/vision/recording.hpp"
#include "omnislam/vision/usable_area.hpp"
#include "support/files.hpp"

namespace omnislam {
namespace {

TEST(DescriptorDistances, AreOpenCvsAtEveryLength) {
  for (const int bytes : {5, 32, 61, 64}) {
    cv::Mat rows(3, bytes, CV_8U);
    cv::RNG(1).fill(rows, cv::RNG::UNIFORM, 0, 256);
    std::array<float, 2> distances{};
    detail::descriptor_distances(rows, 0, rows, std::array{2, 1}, distances.data());
    EXPECT_EQ(distances[0], cv::norm(rows.row(0), rows.row(2), cv::NORM_HAMMING));
    EXPECT_EQ(distances[1], cv::norm(rows.row(0), rows.row(1), cv::NORM_HAMMING));
  }
}

using ViewsOnPhotos = test::WithData;

TEST_F(ViewsOnPhotos, GiveTheTurnAndInventNoTravel) {
  const Recording photos(data("sequences/mirror-photos"));
  const ViewMatcher matcher(photos.camera(), photos.robot().camera_orientation.value(),
                            usable_area(photos.camera(), photos.robot().image_ring));
  std::mt19937 random(1);
  const auto between = [&](std::size_t a, std::size_t b) {
    return matcher.compare(matcher.describe(photos.grey(a)), matcher.describe(photos.grey(b)), {}, random)
        .value()
        .motion;
  };
  const PlanarMotion turn = between(0, 1);
  EXPECT_NEAR(abs(turn.beta.radians()), degrees(46), degrees(1));
  EXPECT_FALSE(turn.phi);
  EXPECT_NEAR(between(1, 2).beta.radians(), 0, degrees(1));
}

/// Two rendered views 0.72 m apart, through any camera and mounting.
void expect_true_view_angles(const AnyCamera& camera, const std::optional<ImageRing>& ring,
                             const Rotation3d& mounting, const cv::Ptr<cv::Feature2D>& features = {}) {
  std::mt19937 random(1);
  const Rooms rooms(random);
  const Renderer renderer(camera, ring);
  const ViewMatcher matcher(camera, mounting, usable_area(camera, ring), {}, features);
  const auto look = [&](const Pose2d& pose) {
    GreyImage image = renderer.render(rooms, to_3d(pose) * Pose3d({0, 0, 1}, mounting), 2, random);
    return matcher.describe(cv::Mat(image.size.height, image.size.width, CV_8UC1, image.pixels.data()));
  };
  const Pose2d here(0, -1.9, 0.3), there(0.7, -1.75, 1.2), truth = here.to_local(there);
  const ImageView present = look(here), stored = look(there);
  PredictedMotion predicted{Angled::of(truth.position()) + Angled(0.05), truth.heading() - Angled(0.02),
                            Eigen::Vector2d(25e-4, 4e-4).asDiagonal(), truth.position().norm()};
  for (const auto& guide : {std::optional(predicted), std::optional<PredictedMotion>()}) {
    const PlanarMotion motion = matcher.compare(present, stored, guide, random).value().motion;
    EXPECT_NEAR((motion.phi.value() - Angled::of(truth.position())).radians(), 0, degrees(2));
    EXPECT_NEAR((motion.beta - truth.heading()).radians(), 0, degrees(0.5));
  }
  // A false prediction must not confirm itself. True matches that happen to lie in its bands may still give
  // a motion, but one far outside its gate.
  for (int turn = 1; turn <= 5; ++turn) {
    predicted.beta = truth.heading() + Angled(turn);
    const auto found = matcher.compare(present, stored, predicted, random);
    if (!found) continue;
    EXPECT_GT(abs((found->motion.beta - predicted.beta).radians()), 10 * sqrt(predicted.covariance(1, 1)));
  }
}

TEST(Views, WorkThroughATiltedMirror) {
  const auto rig = mirror_rig();
  expect_true_view_angles(rig.camera, rig.robot.image_ring, Rotation3d::exp({2.7, 0.9, 0.2}));
}

TEST(Views, WorkThroughAnUpwardFisheyeWithFloatDescriptors) {
  const Mei<> fisheye({480, 480}, {330, 330, 240, 240}, {1.6, {}});
  expect_true_view_angles(fisheye, ImageRing{0, 235}, Rotation3d::exp({0, 0, 1}), cv::SIFT::create());
}

TEST(Views, ABlankOrMisfitImageIsNoView) {
  const auto rig = mirror_rig();
  const AnyCamera camera = rig.camera;
  const ViewMatcher matcher(camera, Rotation3d{}, usable_area(camera, rig.robot.image_ring));
  std::mt19937 random(1);
  for (const cv::Mat& image : {cv::Mat(480, 480, CV_8UC1, 128), cv::Mat(9, 9, CV_8UC1, 128), cv::Mat()}) {
    const ImageView view = matcher.describe(image);
    EXPECT_FALSE(matcher.is_distinct(view));
    EXPECT_FALSE(matcher.compare(view, view, {}, random));
  }
}

}  // namespace
}  // namespace omnislam
