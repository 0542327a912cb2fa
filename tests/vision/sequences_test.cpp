#include "common/sequences.hpp"

#include <gmock/gmock.h>

#include <opencv2/imgcodecs.hpp>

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
  std::string play(std::vector<const char*> arguments, const SequenceNeeds& needs = {.wheels = true}) {
    Program program("test", "", "");
    SequenceOptions options(program);
    const std::string out = folder.path() / "out";
    arguments.insert(arguments.begin(), {"test", "--out", out.c_str()});
    ::testing::internal::CaptureStderr();
    status = program.run(static_cast<int>(arguments.size()), arguments.data(), [&] {
      Sequence sequence(program, options, needs);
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
  Results results;
};

TEST_F(SequenceFolder, AStrideSkipsFramesButNoWheelSamples) {
  EXPECT_EQ(play({input, "--stride", "2", "--save-frames"}), "");
  EXPECT_THAT(greys, ElementsAre(0, 100));
  EXPECT_THAT(wheel_counts, ElementsAre(1, 4));
  EXPECT_NEAR(results.odometry.back().pose.position().x(), 2, 1e-12);
  EXPECT_TRUE(std::filesystem::exists(folder.path() / "out/frames/000002.jpg"));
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

TEST_F(SequenceFolder, SaysWhatToSupply) {
  EXPECT_THAT(play({input}, {.camera_height = true}), HasSubstr("camera_position: [x, y, z]"));
  folder.write("encoders.csv", "100,1,1\n101,1,1\n");
  EXPECT_THAT(play({input}), HasSubstr("use one clock"));
  std::filesystem::remove(folder.path() / "robot.yaml");
  EXPECT_THAT(play({input}), HasSubstr("wheel_radius: R"));
  EXPECT_THAT(play({input}, {}), HasSubstr("camera_orientation_xyzw"));
  std::filesystem::remove(folder.path() / "encoders.csv");
  EXPECT_THAT(play({input}), HasSubstr("encoders.csv: this program needs odometry"));
  EXPECT_EQ(status, exit_bad_input);
  EXPECT_EQ(play({input}, {.mounting = false}), "");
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
