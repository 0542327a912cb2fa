// Camera calibrations in Kalibr's form.
#pragma once

#include "omnislam/cameras/any_camera.hpp"
#include "omnislam/io/yaml.hpp"

namespace omnislam {

namespace detail {

/// One camera of a Kalibr camchain.
class KalibrCamera {
 public:
  KalibrCamera(const YamlFile& yaml, const YAML::Node& node) : yaml_(yaml), node_(node) {}

  AnyCamera read() const {
    const std::string model = field("camera_model").Scalar();
    const std::string distortion = field("distortion_model").Scalar();
    if (model != "omni" && model != "pinhole") refuse("camera_model", "omni or pinhole");
    const auto k = numbers("intrinsics", model == "omni" ? 5 : 4);
    if (model == "omni") {
      const CameraMatrix<double> matrix{k[1], k[2], k[3], k[4]};
      if (distortion == "none") return checked(matrix, UnifiedLens<double>(k[0]));
      if (distortion != "radtan") refuse("distortion_model", "radtan or none for an omni camera");
      const auto d = numbers("distortion_coeffs", 4);
      return checked(matrix, UnifiedLens<double>(k[0], {d[0], d[1], d[2], d[3]}));
    }
    const CameraMatrix<double> matrix{k[0], k[1], k[2], k[3]};
    if (distortion == "none") return checked(matrix, PerspectiveLens<double>{});
    if (distortion == "fov") return checked(matrix, FovLens<double>(numbers("distortion_coeffs", 1)[0]));
    if (distortion != "radtan" && distortion != "equidistant") {
      refuse("distortion_model", "radtan, equidistant, fov or none");
    }
    const auto d = numbers("distortion_coeffs", 4);
    if (distortion == "radtan") return checked(matrix, RadialTangentialLens<double>(d[0], d[1], d[2], d[3]));
    return checked(matrix, EquidistantLens<double>(d[0], d[1], d[2], d[3]));
  }

 private:
  YAML::Node field(const std::string& key) const {
    if (!node_[key] || node_[key].IsNull()) yaml_.fail(node_, "the camera has no " + key);
    return node_[key];
  }
  std::vector<double> numbers(const std::string& key, std::size_t count) const {
    return yaml_.numbers(field(key), key, count);
  }
  [[noreturn]] void refuse(const std::string& key, const std::string& expected) const {
    yaml_.fail(field(key),
               key + " " + excerpt(field(key).Scalar()) + " is not supported: expected " + expected);
  }

  ImageSize size() const {
    constexpr double longest_side = 16384;
    const auto sides = numbers("resolution", 2);
    for (const double side : sides) {
      if (side < 1 || side > longest_side || side != std::floor(side)) {
        yaml_.fail(field("resolution"), "resolution must be two whole numbers from 1 to 16384");
      }
    }
    return {static_cast<int>(sides[0]), static_cast<int>(sides[1])};
  }

  template <Lens L>
  AnyCamera checked(const CameraMatrix<double>& matrix, const L& lens) const {
    const LensCamera<L> camera(size(), matrix, lens);
    if (!camera.fault().empty()) yaml_.fail(node_, std::string(camera.fault()));
    return camera;
  }

  const YamlFile& yaml_;
  YAML::Node node_;
};

}  // namespace detail

/// What a calibration file may leave open.
struct CameraChoice {
  std::string name{};               ///< Such as "cam1" or "P2". Empty takes the first camera.
  std::optional<ImageSize> size{};  ///< Used only if the file gives none, as OpenCV's and KITTI's may not.
};

/// The cameras of a calibration file, in its order.
inline std::vector<std::string> camera_names(const std::filesystem::path& file) {
  const detail::YamlFile yaml(file);
  std::vector<std::string> names;
  if (!yaml.root().IsMap()) return names;
  for (const auto& entry : yaml.root()) {
    if (entry.second.IsMap()) names.push_back(entry.first.Scalar());
  }
  return names;
}

/// Reads one camera of a Kalibr camchain.
inline AnyCamera read_camera(const std::filesystem::path& file, const CameraChoice& choice = {}) {
  const detail::YamlFile yaml(file);
  const std::string name = choice.name.empty() ? "cam0" : choice.name;
  if (!yaml.root().IsMap() || !yaml.root()[name] || !yaml.root()[name].IsMap()) {
    throw FileError(file, 0, "expected a calibration in Kalibr's form, with the camera under '" + name + ":'");
  }
  return detail::KalibrCamera(yaml, yaml.root()[name]).read();
}

}  // namespace omnislam
