// Where a recording keeps its frames, stamps, calibration and ground truth.
#pragma once

#include <array>

#include "omnislam/io/detail/image_folder.hpp"

namespace omnislam::detail {

struct RecordingLayout {
  enum class Kind : std::uint8_t { listed, plain, video, euroc, kitti };

  Kind kind = Kind::plain;
  std::filesystem::path folder{};  ///< Of robot.yaml, the odometry and groundtruth.txt.
  std::filesystem::path calibration{};
  std::string camera_name{};                   ///< In `calibration`.
  std::vector<std::filesystem::path> files{};  ///< The images, or the one video.
  std::vector<double> times{};                 ///< s; empty if the layout has none.
  std::filesystem::path truth{};               ///< The data set's own, which may be absent.
  std::vector<std::string> warnings{};

  void add(const std::vector<StampedFile>& images) {
    for (const auto& [time, file] : images) {
      times.push_back(time);
      files.push_back(file);
    }
  }
};

/// The first of these names that exists in the folder, or an empty path.
inline std::filesystem::path first_present(const std::filesystem::path& folder,
                                           std::initializer_list<std::string> names) {
  for (const std::string& name : names) {
    if (!is_absent(folder / name)) return folder / name;
  }
  return {};
}

/// Also for "." and for a path that ends in a slash.
inline std::filesystem::path resolved(const std::filesystem::path& folder) {
  std::error_code error;
  const auto path = std::filesystem::canonical(folder, error);
  return error ? folder : path;
}

/// `sensor` is mav0/camN.
inline RecordingLayout euroc_layout(const std::filesystem::path& input, const std::filesystem::path& sensor) {
  RecordingLayout layout{RecordingLayout::Kind::euroc, input, sensor / "sensor.yaml"};
  layout.add(read_image_list(sensor / "data.csv", sensor / "data"));
  layout.truth = resolved(sensor).parent_path() / "state_groundtruth_estimate0/data.csv";
  return layout;
}

/// `images` is image_N of the sequence. A file's number is its row in times.txt, so some may be missing.
inline RecordingLayout kitti_layout(const std::filesystem::path& sequence,
                                    const std::filesystem::path& images) {
  RecordingLayout layout{RecordingLayout::Kind::kitti, sequence, sequence / "calib.txt",
                         std::string{'P', images.string().back()}};
  const std::vector<double> times = read_times(sequence / "times.txt");
  for (const auto& file : list_images(images)) {
    const auto row = parse<std::int64_t>(file.stem().string());
    if (!row || *row < 0 || *row >= std::ssize(times)) throw FileError(file, 0, "has no row in times.txt");
    if (!layout.times.empty() && times[*row] <= layout.times.back())
      throw FileError(file, 0, "has the number of another image");
    layout.add({{times[*row], file}});
  }
  if (layout.files.empty()) throw FileError(images, 0, "has no images");
  if (layout.files.size() < times.size()) {
    layout.warnings.push_back("only " + std::to_string(layout.files.size()) + " of the " +
                              std::to_string(times.size()) + " frames in times.txt have an image");
  }
  const auto whole = resolved(sequence);
  layout.truth = first_present(sequence, {"poses.txt"});
  if (layout.truth.empty())
    layout.truth = whole.parent_path().parent_path() / "poses" / (whole.filename().string() + ".txt");
  return layout;
}

inline std::optional<RecordingLayout> data_set_layout(const std::filesystem::path& folder,
                                                      const std::string& camera) {
  const auto whole = resolved(folder);
  const std::string own_name = whole.filename().string();
  if (!is_absent(folder / "data.csv") && !is_absent(folder / "data")) return euroc_layout(folder, folder);
  for (const auto& body : {folder / "mav0", folder}) {
    const auto sensor = body / (camera.empty() ? "cam0" : camera);
    if (!is_absent(sensor / "data.csv")) return euroc_layout(folder, sensor);
    if (!is_absent(body / "cam0/data.csv")) throw FileError(sensor, 0, "is no camera of this recording");
  }
  if (own_name.size() == 7 && own_name.starts_with("image_") && !is_absent(whole.parent_path() / "times.txt"))
    return kitti_layout(whole.parent_path(), whole);
  const auto first = first_present(folder, {"image_0", "image_2", "image_1", "image_3"});
  if (first.empty()) return std::nullopt;
  const bool is_chosen = camera.size() == 2 && camera[0] == 'P';
  return kitti_layout(folder, is_chosen ? folder / ("image_" + camera.substr(1))
                                        : (camera.starts_with("image_") ? folder / camera : first));
}

inline RecordingLayout video_layout(const std::filesystem::path& file) {
  constexpr std::size_t sniffed = 512;
  if (!is_video(first_bytes(file, sniffed))) {
    throw FileError(file, 0,
                    is_absent(file) ? "does not exist: expected a local folder of images or a video file"
                                    : "expected a folder of images, or a video file such as MP4, MKV or AVI");
  }
  return {RecordingLayout::Kind::video, file.parent_path(), file.parent_path() / "camera.yaml", {}, {file}};
}

/// `camera` chooses among the cameras of a data set.
inline RecordingLayout find_layout(const std::filesystem::path& input, const std::string& camera = {}) {
  std::error_code error;
  if (!std::filesystem::is_directory(input, error)) return video_layout(input);
  RecordingLayout layout{RecordingLayout::Kind::plain, input, input / "camera.yaml"};
  if (!is_absent(input / "images.txt")) {
    layout.kind = RecordingLayout::Kind::listed;
    layout.add(read_image_list(input / "images.txt"));
    return layout;
  }
  if (auto data_set = data_set_layout(input, camera)) return *data_set;
  layout.files = list_images(is_absent(input / "images") ? input : input / "images");
  if (layout.files.empty()) {
    throw FileError(input, 0,
                    "has no images: expected image files, images.txt, EuRoC's mav0 or KITTI's image_0; for a "
                    "video, name the file");
  }
  layout.times = stamps_in_names(layout.files);
  return layout;
}

/// EuRoC's T_BS: a 4 x 4 matrix by rows, from the sensor's frame to the body's.
inline Pose3d euroc_body_from_sensor(const std::filesystem::path& file) {
  const YamlFile yaml(file);
  const YAML::Node& root = yaml.root();
  if (!root.IsMap() || !root["T_BS"] || !root["T_BS"].IsMap() || !root["T_BS"]["data"])
    throw FileError(file, 0, "has no T_BS");
  const auto values = yaml.numbers(root["T_BS"]["data"], "T_BS", 16);
  Eigen::Matrix3d R;
  for (int i = 0; i < 9; ++i) R(i / 3, i % 3) = values[i / 3 * 4 + i % 3];
  const auto rotation = Rotation3d::from_matrix(R);
  const bool is_rotation = (rotation.matrix() - R).norm() < 3 * rounding_tolerance;
  if (!is_rotation) yaml.fail(root["T_BS"], "T_BS does not hold a rotation matrix");
  return {Eigen::Vector3d(values[3], values[7], values[11]), rotation};
}

/// KITTI's P = K [I | t] takes points of camera 0, so this camera is at −t.
inline Pose3d kitti_first_from_camera(const std::filesystem::path& file, const std::string& name) {
  TextReader rows(file);
  while (rows.next()) {
    if (rows.text(0) != name + ":") continue;
    rows.expect_size(13);
    std::array<double, 12> P{};
    for (std::size_t i = 0; i < P.size(); ++i) P[i] = rows.number(i + 1);
    const Eigen::Vector3d t((P[3] - P[2] * P[11]) / P[0], (P[7] - P[6] * P[11]) / P[5], P[11]);
    if (!detail::all_finite(t)) rows.fail("the focal lengths must be positive");
    return {-t, Rotation3d{}};
  }
  throw FileError(file, 0, "has no row " + excerpt(name + ":"));
}

/// The robot's true path, or none. Data sets give that of another frame, which is carried over to the
/// robot's.
inline Trajectory read_layout_truth(const RecordingLayout& layout, const Pose3d& robot_from_camera) {
  if (layout.truth.empty() || is_absent(layout.truth)) return read_true_trajectory(layout.folder);
  Trajectory truth = read_trajectory(layout.truth);
  const Pose3d camera_from_robot = robot_from_camera.inverse();
  if (layout.kind == RecordingLayout::Kind::euroc) {
    const Pose3d body_from_robot = euroc_body_from_sensor(layout.calibration) * camera_from_robot;
    for (StampedPose& row : truth) row.pose = row.pose * body_from_robot;
    return truth;
  }
  const std::vector<double> times = read_times(layout.folder / "times.txt");
  if (truth.size() != times.size())
    throw FileError(layout.truth, 0, "expected a pose for each row of times.txt");
  const Pose3d first_from_robot =
      kitti_first_from_camera(layout.calibration, layout.camera_name) * camera_from_robot;
  for (std::size_t i = 0; i < truth.size(); ++i)
    truth[i] = {times[i], first_from_robot.to_local(truth[i].pose * first_from_robot)};
  return truth;
}

}  // namespace omnislam::detail
