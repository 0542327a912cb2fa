#include "common/sequences.hpp"

#include <iostream>

#include "common/logs.hpp"
#include "omnislam/sim/renderer.hpp"
#include "omnislam/sim/room_tour.hpp"
#include "omnislam/vision/recording.hpp"
#include "omnislam/vision/usable_area.hpp"

namespace omnislam::program {
namespace {

/// What a recorded and a rendered sequence have in common.
struct Input {
  AnyCamera camera;
  RobotConfig robot;
  std::vector<WheelSample> wheels{};
  std::vector<double> times{};
  std::function<cv::Mat(std::size_t)> grey{};
  Results results{};
  bool rendered = false;
};

Input render(const AnyCamera& camera, const RobotConfig& robot, int seed) {
  constexpr double pixel_noise = 2;
  std::mt19937 random(seed);
  const Rooms rooms(random);
  const RoomTour tour = simulate_tour(random, robot);
  Input input{.camera = camera, .robot = robot, .wheels = tour.wheels, .rendered = true};
  // Estimators start at the origin.
  for (const auto& [time, pose] : tour.truth) {
    input.times.push_back(time);
    input.results.truth.push_back({time, tour.truth.front().pose.to_local(pose)});
  }
  input.results.truth_shares_frame = true;
  const Pose3d mounting(robot.camera_position, robot.camera_orientation.value());
  input.grey = [=, renderer = Renderer(camera, robot.image_ring), grain = random()](std::size_t frame) {
    std::mt19937 noise(grain + frame);
    GreyImage image = renderer.render(rooms, tour.truth[frame].pose * mounting, pixel_noise, noise);
    return cv::Mat(image.size.height, image.size.width, CV_8UC1, image.pixels.data()).clone();
  };
  return input;
}

Input simulate(const SequenceOptions& options, const SequenceNeeds& needs) {
  RobotConfig robot = needs.forward_camera ? forward_rig().robot : mirror_rig().robot;
  if (!options.camera.empty()) {
    robot.image_ring.reset();
    return render(read_camera(options.camera), robot, options.seed);
  }
  return render(needs.forward_camera ? AnyCamera(forward_rig().camera) : mirror_rig().camera, robot,
                options.seed);
}

void check_needs(const std::filesystem::path& folder, const Recording& recording,
                 const SequenceNeeds& needs) {
  const RobotConfig& robot = recording.robot();
  const auto require = [&](bool present, const std::string& line) {
    if (!present) throw FileError(folder / "robot.yaml", 0, "this program needs the line " + line);
  };
  if (needs.wheels && recording.wheels().empty()) {
    throw FileError(
        folder / "encoders.csv", 0,
        "this program needs odometry: supply this file, with the columns timestamp, left_rad_s and "
        "right_rad_s");
  }
  require(!needs.wheels || robot.wheel_radius, "'wheel_radius: R', in metres");
  require(!needs.wheels || robot.wheel_base, "'wheel_base: L', the metres between the wheels");
  require(!needs.mounting || robot.camera_orientation,
          "'camera_orientation_xyzw: [x, y, z, w]': [0.5, -0.5, 0.5, -0.5] for a camera that looks ahead, or "
          "[1, 0, 0, 0] for one whose axis points down with the image's right side ahead");
  require(!needs.camera_height || robot.camera_position.z() > 0,
          "'camera_position: [x, y, z]', with z the camera's height above the floor in metres");
}

Input read(const std::filesystem::path& folder, const SequenceOptions& options, const SequenceNeeds& needs) {
  const Recording recording(folder, options.camera);
  check_needs(folder, recording, needs);
  Input input{recording.camera(), recording.robot(), recording.wheels()};
  for (std::size_t i = 0; i < recording.size(); ++i) input.times.push_back(recording.time(i));
  input.grey = [recording](std::size_t frame) { return recording.grey(frame); };
  std::vector<std::string>& warnings = input.results.warnings;
  for (const std::string& key : input.robot.unknown_keys)
    warnings.push_back("robot.yaml: unknown key '" + key + "'");
  if (!input.wheels.empty() &&
      (input.wheels.front().time > input.times.back() || input.wheels.back().time < input.times.front())) {
    const std::string cause = "its stamps do not overlap those of images.txt: use one clock for both";
    if (needs.wheels) throw FileError(folder / "encoders.csv", 0, cause);
    warnings.push_back("encoders.csv left out: " + cause);
    input.wheels.clear();
  }
  try {
    input.results.truth = read_true_trajectory(folder);
  } catch (const FileError& error) {
    warnings.push_back(std::string("ground truth left out: ") + error.what());
  }
  return input;
}

/// As speed and turn rate. Without the wheels' dimensions, as if they had no radius.
std::vector<OdometrySample> as_odometry(std::span<const WheelSample> wheels, const RobotConfig& robot) {
  const double radius = robot.wheel_radius.value_or(0), base = robot.wheel_base.value_or(1);
  std::vector<OdometrySample> odometry;
  for (const auto& [time, left, right] : wheels) {
    odometry.push_back({time, radius * (left + right) / 2, radius * (right - left) / base});
  }
  return odometry;
}

}  // namespace

SequenceOptions::SequenceOptions(Program& program) {
  program.option("--camera", camera, "A calibration file, instead of the sequence's camera.yaml");
  program.option("--stride", stride, 1, "Use every Nth frame");
  program.choice("--preset", preset, {"default", "paper"}, "Our best settings, or the method as published");
  program.option("--seed", seed, 0, "Of the built-in simulation, and of random sampling");
  program.flag("--save-frames", save_frames, "Write annotated frames to DIR/frames");
}

struct Sequence::Source {
  Input input;
  std::filesystem::path frames_folder;
  std::size_t stride = 1;
  double wheel_period = 0;
  std::size_t next_frame = 0;
  std::size_t next_wheel = 0;
  std::size_t unreadable = 0;
  Stopwatch watch{};
  double unreported_seconds = 0;

  void report_progress() {
    constexpr double interval = 5;  // s
    unreported_seconds += watch.lap();
    if (unreported_seconds < interval) return;
    unreported_seconds = 0;
    std::cerr << "frame " << next_frame << " of " << input.times.size() << '\n';
  }

  std::span<const WheelSample> take_wheels(double time) {
    const std::size_t first = next_wheel;
    while (next_wheel < input.wheels.size() && input.wheels[next_wheel].time <= time) ++next_wheel;
    return std::span(input.wheels).subspan(first, next_wheel - first);
  }

  void skip(const FileError& error) {
    constexpr std::size_t most_named = 5;
    input.results.summary.insert_or_assign("unreadable_frames", std::uint64_t{++unreadable});
    std::vector<std::string>& warnings = input.results.warnings;
    if (unreadable <= most_named) warnings.push_back(std::string("frame skipped: ") + error.what());
    if (unreadable == most_named + 1)
      warnings.emplace_back("more frames were skipped: summary.json has the count");
  }
};

Sequence::Sequence(const Program& program, const SequenceOptions& options, const SequenceNeeds& needs)
    : source_(std::make_unique<Source>(
          Source{program.input() ? read(*program.input(), options, needs) : simulate(options, needs),
                 program.output() / "frames", static_cast<std::size_t>(options.stride)})) {
  cv::setNumThreads(needs.opencv_threads);
  const auto odometry = as_odometry(wheels(), robot());
  if (!odometry.empty()) source_->wheel_period = odometry_noise(odometry, robot()).period;
  if (robot().wheel_radius && robot().wheel_base) results().odometry = dead_reckoning(odometry);
  if (options.save_frames) {
    std::error_code error;
    std::filesystem::create_directories(source_->frames_folder, error);
    if (error) throw FileError(source_->frames_folder, 0, "cannot be created: " + error.message());
  }
}

Sequence::~Sequence() = default;

const AnyCamera& Sequence::camera() const { return source_->input.camera; }
const RobotConfig& Sequence::robot() const { return source_->input.robot; }
std::span<const WheelSample> Sequence::wheels() const { return source_->input.wheels; }
double Sequence::wheel_period() const { return source_->wheel_period; }
Results& Sequence::results() { return source_->input.results; }

Pose3d Sequence::robot_from_camera() const {
  return {robot().camera_position, robot().camera_orientation.value_or(Rotation3d{})};
}

cv::Mat Sequence::usable_area() const {
  cv::Mat mask = omnislam::usable_area(camera(), robot().image_ring);
  if (cv::countNonZero(mask) == 0) {
    throw std::invalid_argument("no pixel is usable: check image_ring in robot.yaml against the calibration");
  }
  return mask;
}

std::optional<Frame> Sequence::next() {
  Source& source = *source_;
  while (source.next_frame < source.input.times.size() && !interrupted()) {
    source.report_progress();
    const std::size_t index = std::exchange(source.next_frame, source.next_frame + source.stride);
    const double time = source.input.times[index];
    try {
      Stopwatch watch;
      const cv::Mat grey = source.input.grey(index);
      return Frame{index, time, grey, source.take_wheels(time), source.input.rendered ? 0 : watch.lap()};
    } catch (const FileError& error) {
      if (index == 0) throw;
      source.skip(error);
    }
  }
  return std::nullopt;
}

void Sequence::save_frame(const Frame& frame, const cv::Mat& picture) const {
  const auto file = source_->frames_folder / cv::format("%06zu.jpg", frame.index);
  if (!cv::imwrite(file.string(), picture)) throw FileError(file, 0, "cannot be written");
}

}  // namespace omnislam::program
