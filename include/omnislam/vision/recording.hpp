// A sequence folder, with its frames read on demand.
#pragma once

#include <opencv2/imgcodecs.hpp>

#include "omnislam/io/read_camera.hpp"
#include "omnislam/io/read_sequence.hpp"

namespace omnislam {

/// Reads images.txt and camera.yaml, and robot.yaml and encoders.csv where they exist. Throws `FileError`.
class Recording {
 public:
  /// `camera_file` replaces the folder's camera.yaml.
  explicit Recording(const std::filesystem::path& folder, const std::filesystem::path& camera_file = {})
      : images_(read_image_list(image_list(folder))),
        camera_(read_camera(camera_file.empty() ? folder / "camera.yaml" : camera_file)) {
    if (!detail::is_absent(folder / "robot.yaml")) robot_ = read_robot(folder / "robot.yaml");
    if (!detail::is_absent(folder / "encoders.csv")) wheels_ = read_encoders(folder / "encoders.csv");
  }

  const AnyCamera& camera() const { return camera_; }
  const RobotConfig& robot() const { return robot_; }
  /// Empty without encoders.
  const std::vector<WheelSample>& wheels() const { return wheels_; }

  std::size_t size() const { return images_.size(); }
  double time(std::size_t frame) const { return images_.at(frame).time; }

  /// As 8-bit grey. A rotation noted in the file is ignored, as the calibration is that of the sensor.
  cv::Mat grey(std::size_t frame) const {
    const std::filesystem::path& file = images_.at(frame).file;
    if (detail::is_absent(file)) throw FileError(file, 0, "is listed in images.txt, but does not exist");
    cv::Mat image;
    try {
      image = cv::imread(file.string(), cv::IMREAD_GRAYSCALE | cv::IMREAD_IGNORE_ORIENTATION);
    } catch (const cv::Exception& error) {
      throw FileError(file, 0, "cannot be decoded as an image: " + error.err);
    }
    if (image.empty()) throw FileError(file, 0, "cannot be decoded as an image");
    const ImageSize size{image.cols, image.rows};
    if (size != camera_.size()) {
      throw FileError(file, 0,
                      "has " + text(size) + " pixels, but the calibration is for " + text(camera_.size()));
    }
    return image;
  }

 private:
  static std::filesystem::path image_list(const std::filesystem::path& folder) {
    std::error_code error;
    if (!std::filesystem::is_directory(folder, error)) {
      throw FileError(folder, 0, "expected a folder with images.txt, camera.yaml and robot.yaml");
    }
    return folder / "images.txt";
  }
  static std::string text(const ImageSize& size) {
    return std::to_string(size.width) + " x " + std::to_string(size.height);
  }

  std::vector<StampedFile> images_;
  AnyCamera camera_;
  RobotConfig robot_;
  std::vector<WheelSample> wheels_;
};

}  // namespace omnislam
