#include "omnislam/vision/tracker.hpp"

#include <gtest/gtest.h>

#include <map>

#include "omnislam/sim/renderer.hpp"
#include "omnislam/sim/room_tour.hpp"
#include "omnislam/vision/draw.hpp"
#include "omnislam/vision/usable_area.hpp"

namespace omnislam {
namespace {

/// The first four seconds of a tour, with an exposure that falls by 30%.
struct Clip {
  SimulatedRig<Mei<>> rig = mirror_rig();
  cv::Mat mask = usable_area(rig.camera, rig.robot.image_ring);
  std::vector<Pose3d> poses;  ///< world_from_camera
  std::vector<cv::Mat> frames;

  Clip() {
    std::mt19937 random(1);
    const Rooms rooms(random);
    const RoomTour tour = simulate_tour(random, rig.robot);
    const Renderer renderer(rig.camera, rig.robot.image_ring);
    for (int i = 0; i < 40; ++i) {
      poses.push_back(tour.truth[i].pose * Pose3d(rig.robot.camera_position, *rig.robot.camera_orientation));
      GreyImage image = renderer.render(rooms, poses.back(), 2, random);
      frames.emplace_back(cv::Mat(mask.size(), CV_8UC1, image.pixels.data()) * (1 - 0.3 * i / 40));
    }
  }
};

const Clip& clip() {
  static const Clip rendered;
  return rendered;
}

/// Sorted distances from tracks at least two seconds old to the point of the rooms that each began on.
std::vector<double> errors_of_old_tracks(const TrackerOptions& options) {
  const Mei<>& camera = clip().rig.camera;
  Tracker tracker(clip().mask, options);
  std::map<std::int64_t, std::pair<std::size_t, Eigen::Vector3d>> births;
  std::vector<double> errors;
  for (std::size_t i = 0; i < clip().frames.size(); ++i) {
    const Pose3d& pose = clip().poses[i];
    for (const Track& track : tracker.track(clip().frames[i])) {
      EXPECT_NE(clip().mask.at<std::uint8_t>(cvRound(track.pixel.y()), cvRound(track.pixel.x())), 0);
      const Eigen::Vector3d ray = pose.rotation() * camera.lift(track.pixel).value();
      const double range = Rooms::cast(pose.position().cast<float>(), ray.cast<float>()).distance;
      const auto& [born, point] =
          births.try_emplace(track.id, i, pose.position() + range * ray).first->second;
      if (i >= born + 20)
        errors.push_back((camera.project(pose.to_local(point)).value() - track.pixel).norm());
    }
  }
  std::ranges::sort(errors);
  return errors;
}

TEST(Tracker, AlignedTracksStayOnTheirPointsWhereKltDrifts) {
  const auto aligned = errors_of_old_tracks({});
  const auto klt = errors_of_old_tracks(TrackerOptions{}.as_published());
  ASSERT_GT(aligned.size(), 400U);
  ASSERT_GT(klt.size(), 400U);
  EXPECT_LT(aligned[aligned.size() / 2], 0.3);
  EXPECT_LT(aligned[aligned.size() * 9 / 10], 1.0);
  EXPECT_LT(3 * aligned[aligned.size() / 2], klt[klt.size() / 2]);
}

TEST(Tracker, AStillCameraKeepsItsTracksInPlace) {
  Tracker tracker(clip().mask);
  const auto seen = tracker.track(clip().frames[0]);
  const std::vector<Track> first(seen.begin(), seen.end());
  ASSERT_EQ(first.size(), 80U);
  const auto second = tracker.track(clip().frames[0]);
  ASSERT_EQ(second.size(), first.size());
  for (std::size_t i = 0; i < first.size(); ++i) {
    EXPECT_EQ(second[i].id, first[i].id);
    EXPECT_LT((second[i].pixel - first[i].pixel).norm(), 0.01);
  }
}

TEST(Tracker, BlankFramesEndAllTracksAndIdsAreNotReused) {
  Tracker tracker(clip().mask);
  const std::int64_t last = tracker.track(clip().frames[0]).back().id;
  cv::Mat blank = cv::Mat::zeros(clip().mask.size(), CV_8UC1);
  EXPECT_TRUE(tracker.track(blank).empty());
  cv::RNG(1).fill(blank, cv::RNG::NORMAL, 100, 3);
  EXPECT_TRUE(tracker.track(blank).empty());
  const auto tracks = tracker.track(clip().frames[1]);
  ASSERT_EQ(tracks.size(), 80U);
  EXPECT_GT(tracks.front().id, last);
}

TEST(Tracker, ADroppedTrackEnds) {
  Tracker tracker(clip().mask);
  tracker.drop(tracker.track(clip().frames[0]).front().id);
  tracker.drop(-5);
  const auto tracks = tracker.track(clip().frames[0]);
  ASSERT_EQ(tracks.size(), 79U);
  EXPECT_EQ(tracks.front().id, 1);
}

TEST(Tracker, RefusesFramesOfAnotherKindAndBadOptions) {
  Tracker tracker(clip().mask);
  EXPECT_THROW(tracker.track(cv::Mat::zeros(10, 10, CV_8UC1)), std::invalid_argument);
  EXPECT_THROW(tracker.track(cv::Mat::zeros(clip().mask.size(), CV_8UC3)), std::invalid_argument);
  EXPECT_THROW(Tracker(clip().mask, {.tracks = 0}), std::invalid_argument);
}

TEST(Tracker, ATinyImageHasNoTracks) {
  const cv::Mat tiny(3, 2, CV_8UC1, 255);
  EXPECT_TRUE(Tracker(tiny).track(tiny).empty());
}

TEST(RotatedPatches, KnowATurnedPatchFromAnother) {
  cv::Mat image(41, 41, CV_8UC1), turned;
  cv::RNG(1).fill(image, cv::RNG::UNIFORM, 0, 255);
  cv::rotate(image, turned, cv::ROTATE_90_CLOCKWISE);
  const detail::RotatedPatches bank(image, {20, 20}, 24);
  EXPECT_NEAR(bank.best_correlation(turned, {20, 20}), 1, 1e-4);
  EXPECT_LT(bank.best_correlation(turned, {10, 30}), 0.5);
}

TEST(UsableArea, IsTheRingWithinTheDomain) {
  EXPECT_NEAR(cv::countNonZero(clip().mask), pi<> * (230 * 230 - 40 * 40), 100);
  // With ξ = 2, rays end at the normalised radius 1 / √(ξ² − 1).
  const Mei<> fisheye{{200, 200}, {150, 150, 100, 100}, {2}};
  EXPECT_NEAR(cv::countNonZero(usable_area(fisheye)), pi<> * 150 * 150 / 3, 100);
}

TEST(DrawTracks, MappedTracksAreGreenAndOthersAmber) {
  const std::vector<Track> tracks{{7, {10, 10}}, {8, {30, 10}}};
  const cv::Mat picture = draw_tracks(cv::Mat::zeros(20, 40, CV_8UC1), tracks, std::vector<std::int64_t>{7});
  const cv::Scalar left = cv::sum(picture.colRange(0, 20)), right = cv::sum(picture.colRange(20, 40));
  EXPECT_GT(left[1], left[2]);
  EXPECT_GT(right[2], right[1]);
}

TEST(Tracker, TracksCrossAPanoramasSeam) {
  cv::Mat noise(20, 60, CV_8UC1), image, twice;
  cv::RNG(1).fill(noise, cv::RNG::UNIFORM, 0, 255);
  cv::resize(noise, image, {480, 160}, 0, 0, cv::INTER_NEAREST);
  cv::hconcat(image, image, twice);
  Tracker tracker(cv::Mat(image.size(), CV_8UC1, 255), {.wraps_around = true});
  std::map<std::int64_t, double> columns;
  for (const Track& track : tracker.track(image)) columns[track.id] = track.pixel.x();
  for (int shift = 3; shift < 90; shift += 3) tracker.track(twice.colRange(shift, shift + 480));
  int crossed = 0;
  for (const Track& track : tracker.track(twice.colRange(90, 570))) {
    if (!columns.contains(track.id) || columns[track.id] > 89) continue;
    EXPECT_NEAR(track.pixel.x(), columns[track.id] + 390, 0.1);
    ++crossed;
  }
  EXPECT_GE(crossed, 8);
}

}  // namespace
}  // namespace omnislam
