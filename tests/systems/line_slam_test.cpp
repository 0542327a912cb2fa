#include "omnislam/systems/line_slam.hpp"

#include <sstream>

#include "omnislam/sim/renderer.hpp"
#include "omnislam/sim/room_tour.hpp"
#include "support/programs.hpp"

namespace omnislam {
namespace {

using LineSequences = test::WithData;

TEST_F(LineSequences, MirrorOfficeClosesItsLoop) {
  EXPECT_GE(test::ProgramRun("line_slam", data("sequences/mirror-office"), "--stride 3")["/recalled_lines"],
            20);
}

TEST_F(LineSequences, UnfitInputIsRefusedWithItsCause) {
  for (const auto& [name, cause] :
       {std::pair{"floor-office", "up or down"}, {"mirror-photos", "encoders.csv"}}) {
    const test::ProgramRun run("line_slam", data("sequences") / name);
    EXPECT_EQ(run.status, 2);
    EXPECT_NE(run.log.find(cause), std::string::npos) << run.log;
  }
}

TEST(LineSlam, TheDemoBeatsItsOdometryAndClosesItsLoop) {
  const test::ProgramRun demo("line_slam", {}, "--stride 3");
  EXPECT_LT(demo.ate(), demo["/odometry_ate/rms"] / 2);
  EXPECT_GE(demo["/recalled_lines"], 10);
}

/// The robot stands, turns on the spot, drives, is blinded, stands, turns back and drives on. Its camera
/// points up, is turned by 1 rad and sits off centre.
void write_eventful_sequence(const test::ScratchFolder& folder) {
  struct Leg {
    int frames = 0;
    double speed = 0, turn_rate = 0;
    bool blind = false;
  };
  constexpr std::array legs{Leg{10}, Leg{16, 0, pi<> / 1.6}, Leg{14, 0.6}, Leg{6, 0.6, 0, true},
                            Leg{15}, Leg{8, 0, -pi<> / 1.6}, Leg{12, -0.6}};
  constexpr double dt = 0.2;
  folder.write(
      "camera.yaml",
      "cam0:\n  camera_model: omni\n  intrinsics: [0.95, 90, 90, 160, 158]\n  distortion_model: none\n"
      "  distortion_coeffs: []\n  resolution: [320, 320]\n");
  folder.write("robot.yaml",
               "wheel_radius: 0.1\nwheel_base: 0.4\nwheel_rate_sigma: 0.2\ncamera_position: [0.2, -0.1, 1]\n"
               "camera_orientation_xyzw: [0, 0, 0.4794255, 0.8775826]\nimage_ring: [30, 155]\n");
  std::mt19937 random(3);
  std::normal_distribution<> noise(0, 0.2);
  const Rooms rooms(random);
  const Renderer renderer(Mei<>({320, 320}, {90, 90, 160, 158}, {0.95, {}}), ImageRing{30, 155});
  const Pose3d mounting({0.2, -0.1, 1}, Rotation3d::exp({0, 0, 1}));
  std::ostringstream images, truth, wheels;
  wheels << "timestamp,left_rad_s,right_rad_s\n";
  Pose2d pose(0, -2, 0);
  int frame = 0;
  for (const Leg& leg : legs) {
    for (int i = 0; i < leg.frames; ++i, ++frame) {
      GreyImage image = renderer.render(rooms, to_3d(pose) * mounting, 2, random);
      if (leg.blind) std::ranges::fill(image.pixels, 255);
      const std::string name = std::to_string(frame) + ".pgm";
      folder.write(name, "P5 320 320 255\n" + std::string(image.pixels.begin(), image.pixels.end()));
      const double time = frame * dt, half = pose.heading().radians() / 2;
      images << time << ' ' << name << '\n';
      truth << time << ' ' << pose.position().x() << ' ' << pose.position().y() << " 0 0 0 " << sin(half)
            << ' ' << cos(half) << '\n';
      for (const double sample : {time, time + dt / 2}) {
        wheels << sample;
        for (const double side : {-0.2, 0.2})
          wheels << ',' << (leg.speed + side * leg.turn_rate) / 0.1 + noise(random);
        wheels << '\n';
      }
      pose = Unicycle{dt}(pose, Eigen::Vector2d(leg.speed, leg.turn_rate));
    }
  }
  folder.write("images.txt", images.str());
  folder.write("groundtruth.txt", truth.str());
  folder.write("encoders.csv", wheels.str());
}

TEST(LineSlam, StandingTurningAndBlindFramesLeaveTheEstimateSound) {
  const test::ScratchFolder folder;
  write_eventful_sequence(folder);
  for (const std::string options : {"", "--init inverse-depth", "--estimator batch"}) {
    const test::ProgramRun run("line_slam", folder.path(), options);
    EXPECT_EQ(run["/poses"], 81) << options;
    EXPECT_LT(run.ate(), run["/odometry_ate/rms"] / 2) << options;
    EXPECT_LT(run["/measurements/rejected"], 0.05 * run["/measurements/used"]) << options;
  }
}

/// Posts on both sides of a circular track, seen within 4 m. Each shares its looks with every 16th.
class PostTrack {
 public:
  static constexpr double radius = 8, dt = 0.1;

  static LineSlamOptions options(int max_landmarks) {
    LineSlamOptions options{.max_landmarks = max_landmarks};
    options.estimator.odometry = {.speed_sigma = 0.03, .turn_rate_sigma = 0.05, .slip_sigma = 0.01};
    options.estimator.bearing_sigma = bearing_sigma;
    return options;
  }

  explicit PostTrack(int max_landmarks = 150) : slam(options(max_landmarks)) {
    for (int i = 0; i < 96; ++i) {
      const double from_centre = radius + (i % 2 == 0 ? 1.8 : -1.8) + 0.3 * normal_(random_);
      posts_.emplace_back(Eigen::Vector2d(0, radius) + from_centre * Angled(i * pi<> / 48).unit());
    }
  }

  void drive(int frames, double speed, double turn_rate, bool blind = false, double slip = 0) {
    for (int i = 0; i < frames; ++i, ++frame_) {
      std::vector<VerticalLine> lines;
      for (std::size_t k = 0; k < posts_.size() && !blind; ++k) {
        const Eigen::Vector2d local = truth.to_local(posts_[k]);
        if (local.norm() > 4) continue;
        lines.push_back({.bearing = Angled::of(local).radians() + bearing_sigma * normal_(random_),
                         .descriptor = LineDescriptor::Unit(static_cast<int>(k % 16))});
      }
      const auto summary = slam.add(frame_ * dt, lines, sampling_);
      ASSERT_TRUE(summary);
      recalled += summary->recalled;
      ASSERT_TRUE(
          slam.add({frame_ * dt, speed + 0.03 * normal_(random_), turn_rate + 0.05 * normal_(random_)}));
      error = (slam.pose().mean.position() - truth.position()).norm();
      truth = Unicycle{dt}(truth, Eigen::Vector2d(speed, turn_rate + slip));
    }
  }
  /// m from each settled landmark to the nearest post, at worst.
  double worst_landmark() const {
    double worst = 0;
    for (const auto& [id, point] : slam.landmarks()) {
      if (point.covariance.trace() > 0.3 * 0.3) continue;
      double nearest = radius;
      for (const Eigen::Vector2d& post : posts_)
        nearest = std::min(nearest, (post - point.mean.position()).norm());
      worst = std::max(worst, nearest);
    }
    return worst;
  }

  LineSlam<> slam;
  Pose2d truth;
  double error = 0;  ///< m
  int recalled = 0;

 private:
  static constexpr double bearing_sigma = 0.005;
  std::mt19937 random_{1}, sampling_{2};
  std::normal_distribution<> normal_;
  std::vector<Eigen::Vector2d> posts_;
  int frame_ = 0;
};

TEST(LineSlam, OldLinesUndoTheDriftOfABlindStretch) {
  PostTrack track;
  const double turn_rate = 1 / PostTrack::radius;
  track.drive(150, 1, turn_rate);
  track.drive(200, 1, turn_rate, true);
  track.drive(50, 1, turn_rate);
  EXPECT_EQ(track.recalled, 0);
  const double drift = track.error;
  track.drive(150, 1, turn_rate);
  EXPECT_GE(track.recalled, 15);
  EXPECT_LT(track.error, std::min(drift / 3, 0.05));
}

TEST(LineSlam, WithoutTravelNoLineGetsADepth) {
  PostTrack track;
  track.drive(300, 0, 0);
  track.drive(300, 0, 1);
  // Without depths the position is left to odometry, whose σ is 0.07 m by now.
  EXPECT_LT(track.error, 0.2);
  for (const auto& [id, point] : track.slam.landmarks()) EXPECT_GT(point.covariance.trace(), 0.3 * 0.3);
  track.drive(50, 1, 0);
  EXPECT_LT(track.error, 0.15);
  EXPECT_LT(track.worst_landmark(), 0.3);
}

TEST(LineSlam, ATurnThatTheWheelsMissIsRecovered) {
  PostTrack track;
  track.drive(50, 1, 1 / PostTrack::radius);
  track.drive(1, 0, 0, false, 3);
  track.drive(20, 0, 0);
  EXPECT_LT(abs((track.slam.pose().mean.heading() - track.truth.heading()).radians()), 0.03);
}

TEST(LineSlam, TheMapIsBounded) {
  PostTrack track(30);
  track.drive(300, 1, 1 / PostTrack::radius);
  EXPECT_NEAR(static_cast<double>(track.slam.landmark_count()), 30, 3);
}

TEST(LineSlam, BadFramesAreRefused) {
  LineSlam<> slam({});
  std::mt19937 random(1);
  EXPECT_TRUE(slam.add(1, {}, random));
  EXPECT_EQ(slam.add(0, {}, random).error(), Error::invalid_argument);
  EXPECT_EQ(slam.add(2, std::array{VerticalLine{.bearing = NAN}}, random).error(), Error::not_finite);
}

}  // namespace
}  // namespace omnislam
