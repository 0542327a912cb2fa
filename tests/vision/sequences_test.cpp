#include "common/sequences.hpp"

#include <gmock/gmock.h>

#include <opencv2/imgcodecs.hpp>

#include "omnislam/vision/detail/opencv.hpp"
#include "support/files.hpp"

namespace omnislam::program {
namespace {

using ::testing::ElementsAre;
using ::testing::HasSubstr;

/// A sequence of three flat frames, whose grey level is 50 times their index.
class SequenceFolder : public ::testing::Test {
 protected:
  SequenceFolder() {
    folder.write("images.txt", "0 0.png\n1 1.png\n2 2.png\n");
    folder.write("camera.yaml",
                 "cam0: {camera_model: pinhole, intrinsics: [9, 9, 4, 3], distortion_model: none, "
                 "resolution: [8, 6]}");
    folder.write("robot.yaml", "wheel_radius: 0.1\nwheel_base: 0.4\ncamera_orientation_xyzw: [1, 0, 0, 0]\n");
    folder.write("encoders.csv", "0,10,10\n0.5,10,10\n1,10,10\n1.5,10,10\n2,10,10\n");
    for (int i = 0; i < 3; ++i) write_image(i, 8);
  }
  void write_image(int index, int width) const {
    cv::imwrite(folder.path() / (std::to_string(index) + ".png"),
                cv::Mat(6, width, CV_8UC3, cv::Scalar::all(50 * index)));
  }

  /// Plays a sequence as a program does, and returns what it wrote to stderr.
  std::string play(std::vector<const char*> arguments,
                   const SequenceNeeds& needs = {.odometry = OdometryUse::required}) {
    Program program("test", "", "");
    SequenceOptions options(program);
    const std::string out = folder.path() / "out";
    arguments.insert(arguments.begin(), {"test", "--out", out.c_str()});
    ::testing::internal::CaptureStderr();
    status = program.run(static_cast<int>(arguments.size()), arguments.data(), [&] {
      Sequence sequence(program, options, needs);
      robot = sequence.robot();
      noise = sequence.odometry_noise();
      while (const auto frame = sequence.next()) {
        greys.push_back(cv::mean(frame->grey)[0]);
        wheel_counts.push_back(frame->wheels.size());
        if (options.save_frames) sequence.save_frame(*frame, frame->grey);
      }
      return results = sequence.results();
    });
    return ::testing::internal::GetCapturedStderr();
  }

  test::ScratchFolder folder;
  const char* input = folder.path().c_str();
  int status = -1;
  std::vector<double> greys;
  std::vector<std::size_t> wheel_counts;
  RobotConfig robot;
  OdometryNoise noise;
  Results results;
};

TEST_F(SequenceFolder, AStrideSkipsFramesButNoWheelSamples) {
  EXPECT_EQ(play({input, "--stride", "2", "--save-frames"}), "");
  EXPECT_THAT(greys, ElementsAre(0, 100));
  EXPECT_THAT(wheel_counts, ElementsAre(1, 4));
  EXPECT_NEAR(results.odometry.back().pose.position().x(), 2, 1e-12);
  EXPECT_TRUE(std::filesystem::exists(folder.path() / "out/frames/000002.jpg"));
}

TEST_F(SequenceFolder, DrivingBeforeTheFirstFrameIsLeftOut) {
  folder.write("encoders.csv", "-9,5,-5\n-0.5,10,10\n1,10,10\n2,10,10\n");
  EXPECT_EQ(play({input}), "");
  EXPECT_THAT(wheel_counts, ElementsAre(1, 1, 1));
  EXPECT_NEAR(results.odometry.back().pose.position().x(), 2, 1e-12);
}

TEST_F(SequenceFolder, SavedFramesNeverReplaceTheInput) {
  std::filesystem::create_directory(folder.path() / "out");
  std::filesystem::create_directory_symlink(folder.path(), folder.path() / "out/frames");
  EXPECT_THAT(play({input, "--save-frames"}), HasSubstr("choose another --out"));
  EXPECT_EQ(status, exit_bad_input);
}

TEST_F(SequenceFolder, UnreadableFramesAreSkippedWithAWarning) {
  folder.write("1.png", "not an image");
  std::filesystem::remove(folder.path() / "2.png");
  play({input});
  EXPECT_EQ(status, exit_done);
  EXPECT_THAT(results.warnings, ElementsAre(HasSubstr("cannot be decoded"), HasSubstr("does not exist")));
}

TEST_F(SequenceFolder, AnotherResolutionIsRefused) {
  write_image(0, 9);
  EXPECT_THAT(play({input}), HasSubstr("has 9 x 6 pixels, but the calibration is for 8 x 6"));
  EXPECT_EQ(status, exit_bad_input);
}

TEST_F(SequenceFolder, ABadFirstFrameIsSkippedButNotAllFrames) {
  folder.write("0.png", "");
  EXPECT_THAT(play({input}), HasSubstr("frame skipped"));
  EXPECT_THAT(greys, ElementsAre(50, 100));
  EXPECT_THAT(play({input, "--stride", "3"}), HasSubstr("0.png: is empty"));
  EXPECT_EQ(status, exit_bad_input);
}

TEST_F(SequenceFolder, SaysWhatToSupply) {
  EXPECT_THAT(play({input}, {.camera_height = true}), HasSubstr("--camera-height H"));
  EXPECT_EQ(play({input, "--camera-height", "0.6"}, {.camera_height = true}), "");
  EXPECT_THAT(play({input, "--fps", "nan"}), HasSubstr("--fps must be a number"));
  folder.write("encoders.csv", "100,1,1\n102,1,1\n");
  EXPECT_THAT(play({input}), HasSubstr("use one clock"));
  EXPECT_EQ(play({input, "--time-offset", "100"}), "");
  std::filesystem::remove(folder.path() / "images.txt");
  EXPECT_THAT(play({input}), HasSubstr("give --fps RATE"));
  std::filesystem::remove(folder.path() / "robot.yaml");
  EXPECT_THAT(play({input}), HasSubstr("wheel_radius: R"));
  EXPECT_THAT(play({input}, {}), HasSubstr("camera_orientation_xyzw"));
  std::filesystem::remove(folder.path() / "encoders.csv");
  EXPECT_THAT(play({input}), HasSubstr("encoders.csv: this program needs odometry"));
  EXPECT_EQ(status, exit_bad_input);
  EXPECT_EQ(play({input, "--fps", "1", "--mounting", "down"}, {}), "");
  std::filesystem::remove(folder.path() / "camera.yaml");
  EXPECT_THAT(play({input}), HasSubstr("--camera FILE"));
}

TEST_F(SequenceFolder, OdometryThatIsNotUsedMayBeFaulty) {
  for (const char* faulty : {"100,1,1\n102,1,1\n", "0,1,1\n0.1,1,1\n", "0,1,1\n1,NaN,1\n"}) {
    folder.write("encoders.csv", faulty);
    EXPECT_NE(play({input}, {}), "") << faulty;
    EXPECT_EQ(play({input}, {.odometry = OdometryUse::unused}), "") << faulty;
    EXPECT_EQ(status, exit_done);
  }
}

TEST_F(SequenceFolder, SpeedAndTurnRateNeedNoWheelSizes) {
  std::filesystem::remove(folder.path() / "encoders.csv");
  folder.write("robot.yaml", "speed_sigma: 0.03\nturn_rate_sigma: 0.01\n");
  folder.write("odometry.csv", "timestamp_ns,speed,turn_rate\n0,2,0\n1000000000,0,0.5\n2000000000,0,0\n");
  EXPECT_EQ(play({input, "--mounting", "ahead", "--camera-pitch", "30"}), "");
  EXPECT_NEAR(results.odometry.back().pose.position().x(), 2, 1e-12);
  EXPECT_NEAR(results.odometry.back().pose.rotation().log().z(), 0.5, 1e-12);
  EXPECT_EQ(noise.speed_sigma, 0.03);
  EXPECT_EQ(noise.turn_rate_sigma, 0.01);
  EXPECT_FALSE(robot.wheel_base);
  EXPECT_NEAR((robot.camera_orientation.value_or(Rotation3d{}) * Eigen::Vector3d(0, 0, 1)).z(), -0.5, 1e-12);
}

TEST_F(SequenceFolder, WarnsWhenImagesAndOdometryTurnOppositeWays) {
  std::filesystem::remove(folder.path() / "images.txt");
  folder.write("camera.yaml",
               "cam0: {camera_model: pinhole, intrinsics: [60, 60, 48, 48], distortion_model: none, "
               "resolution: [97, 97]}");
  cv::Mat floor(12, 12, CV_8UC1), turned;
  cv::RNG(1).fill(floor, cv::RNG::UNIFORM, 0, 256);
  cv::resize(floor, floor, {97, 97});
  // Seen from above by a robot that turns left, the floor turns clockwise.
  for (int i = 0; i < 8; ++i) {
    cv::warpAffine(floor, turned, cv::getRotationMatrix2D({48, 48}, -0.1 * i * 180 / pi<>, 1), floor.size());
    cv::imwrite(folder.path() / (std::to_string(i) + ".png"), turned);
  }
  folder.write("encoders.csv", "0,-2,2\n1,-2,2\n");
  EXPECT_EQ(play({input, "--fps", "10"}), "");
  folder.write("encoders.csv", "0,2,-2\n1,2,-2\n");
  EXPECT_THAT(play({input, "--fps", "10"}), HasSubstr("may need --flip up-down"));
  EXPECT_EQ(play({input, "--fps", "10", "--flip", "up-down"}), "");
}

TEST_F(SequenceFolder, WithoutInputOneIsRenderedFromTheSeed) {
  play({"--stride", "1000"});
  play({"--stride", "1000"});
  play({"--stride", "1000", "--seed", "2"});
  ASSERT_EQ(greys.size(), 3U);
  EXPECT_EQ(greys[0], greys[1]);
  EXPECT_NE(greys[0], greys[2]);
  EXPECT_TRUE(results.truth_shares_frame);
  EXPECT_LT(results.truth.front().pose.log().norm(), 1e-12);
}

}  // namespace
}  // namespace omnislam::program
