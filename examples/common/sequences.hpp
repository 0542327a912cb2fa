// The input of the programs that run on images: a sequence folder, or a rendered one.
#pragma once

#include <opencv2/core/mat.hpp>

#include "common/program.hpp"
#include "omnislam/cameras/any_camera.hpp"
#include "omnislam/io/log.hpp"

namespace omnislam::program {

/// The options that every image program takes. It must live until `Program::run` returns.
struct SequenceOptions {
  /// Adds --camera, --stride, --preset, --seed and --save-frames.
  explicit SequenceOptions(Program& program);
  SequenceOptions(const SequenceOptions&) = delete;
  SequenceOptions& operator=(const SequenceOptions&) = delete;

  bool paper() const { return preset == "paper"; }

  std::string camera;
  int stride = 1;
  std::string preset;
  int seed = 1;
  bool save_frames = false;
};

/// What a program asks of its input.
struct SequenceNeeds {
  bool wheels = false;          ///< encoders.csv, with the wheels' radius and base
  bool mounting = true;         ///< the camera's orientation on the robot
  bool camera_height = false;   ///< above the floor
  bool forward_camera = false;  ///< The rendered sequence has a forward lens instead of a mirror.
  int opencv_threads = 1;
};

struct Frame {
  std::size_t index = 0;  ///< in the sequence, whatever the stride
  double time = 0;        ///< s
  cv::Mat grey;
  /// The samples up to `time` that no earlier frame brought.
  std::span<const WheelSample> wheels;
  double decode_seconds = 0;  ///< Zero for a rendered frame.
};

class Sequence {
 public:
  /// Opens the program's INPUT, or without one renders from the seed. Throws if a need is not met.
  Sequence(const Program& program, const SequenceOptions& options, const SequenceNeeds& needs = {});
  Sequence(const Sequence&) = delete;
  Sequence& operator=(const Sequence&) = delete;
  ~Sequence();

  const AnyCamera& camera() const;
  const RobotConfig& robot() const;
  Pose3d robot_from_camera() const;
  /// Empty without encoders.
  std::span<const WheelSample> wheels() const;
  /// The median period of the wheel samples in s, or zero.
  double wheel_period() const;
  /// The mask of the pixels that show the world.
  cv::Mat usable_area() const;

  /// Holds ground truth, dead reckoning and warnings from the start. Add to it, and return it after the loop.
  Results& results();

  /// The next frame, or none at the end or after Ctrl-C. A frame that cannot be read is skipped with a
  /// warning, unless it is the first. Long runs report their progress on stderr.
  std::optional<Frame> next();

  /// Writes DIR/frames/INDEX.jpg. Programs call it if `SequenceOptions::save_frames` is set.
  void save_frame(const Frame& frame, const cv::Mat& picture) const;

 private:
  struct Source;
  std::unique_ptr<Source> source_;
};

}  // namespace omnislam::program
