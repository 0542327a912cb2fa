// Each tool's fields and conventions, turned into a camera. docs/calibrations.md has the table.
#pragma once

#include <span>

#include "omnislam/cameras/any_camera.hpp"
#include "omnislam/io/detail/calibration_syntax.hpp"

namespace omnislam::detail {

class CalibrationFormats {
  using Numbers = std::vector<double>;

 public:
  /// `size` stands in where the file gives none.
  CalibrationFormats(CalibrationFields fields, const std::optional<ImageSize>& size)
      : in_(std::move(fields)), given_size_(size) {}

  /// Empty for the formats that hold one camera.
  std::vector<std::string> names() const {
    std::vector<std::string> found;
    std::vector<std::string> unrectified;
    for (const std::string& key : in_.top_level()) {
      const bool kalibr = in_.has(key + "/camera_model") || in_.has(key + "/intrinsics");
      const bool kitti = (numbered(key, "P") && !in_.has(key + "/data")) || numbered(key, "P_rect_");
      if (kalibr || kitti || numbered(key, "camera_matrix_")) found.push_back(key);
      if (numbered(key, "K_") && in_.has("S_" + key.substr(2))) unrectified.push_back(key);
    }
    found.insert(found.end(), unrectified.begin(), unrectified.end());
    return found;
  }

  AnyCamera read(const std::string& wanted) const {
    if (const auto all = names(); !all.empty()) {
      const std::string name = choose(all, wanted);
      if (numbered(name, "camera_matrix_")) {
        const std::string suffix = name.substr(name.rfind('_'));
        return opencv(name, "distortion_coefficients" + suffix, "xi" + suffix);
      }
      if (numbered(name, "K_")) return kitti_unrectified(name);
      return numbered(name, "P") || numbered(name, "P_rect_") ? kitti(name) : kalibr(name);
    }
    if (in_.has("direct polynomial")) return ocamcalib();
    if (in_.has("model_type") || in_.has("mirror_parameters")) return camodocal();
    if (in_.has("camera_matrix")) return opencv("camera_matrix", "distortion_coefficients", "xi");
    if (in_.has("cameraMatrix")) return opencv("cameraMatrix", "distCoeffs", "xi");
    if (in_.has("K")) return opencv("K", "D", "xi");
    if (in_.has("camera_model") || in_.has("intrinsics")) return kalibr("");
    if (in_.has("cam0_calib")) in_.fail("cam0_calib", "the camera is in the file named here: give that file");
    throw FileError(in_.file(), 0,
                    "expected a camera calibration in Kalibr's form, or that of EuRoC, CamOdoCal, VINS, "
                    "OpenCV, ROS, KITTI or OCamCalib");
  }

 private:
  static bool numbered(std::string_view key, std::string_view stem) {
    return key.size() > stem.size() && key.starts_with(stem) &&
           key.find_first_not_of("0123456789", stem.size()) == std::string_view::npos;
  }

  std::string choose(const std::vector<std::string>& all, const std::string& wanted) const {
    constexpr std::size_t most_listed = 16;
    std::string listed;
    for (std::size_t i = 0; i < all.size(); ++i) {
      if (wanted.empty() || lower_ascii(all[i]) == lower_ascii(wanted)) return all[i];
      if (i < most_listed) listed += (i > 0 ? ", " : "") + excerpt(all[i]);
    }
    throw FileError(in_.file(), 0, "has no camera " + excerpt(wanted) + ": choose among " + listed);
  }

  /// Kalibr's camchain, and EuRoC's sensor.yaml, which has the same keys at the top.
  AnyCamera kalibr(const std::string& name) const {
    const std::string at = name.empty() ? "" : name + "/";
    const std::string model = in_.word(at + "camera_model");
    if (model != "omni" && model != "pinhole") in_.refuse(at + "camera_model", "omni or pinhole");
    std::string distortion = in_.word(at + "distortion_model");
    if (distortion == "radial-tangential" || distortion == "plumb_bob") distortion = "radtan";
    const auto d = [&](std::size_t count) {
      const std::string euroc = at + "distortion_coefficients";
      return in_.numbers(in_.has(euroc) ? euroc : at + "distortion_coeffs", count);
    };
    const Numbers k = in_.numbers(at + "intrinsics", model == "omni" ? 5 : 4);
    const std::size_t f = k.size() - 4;
    const Frame frame{size_in(at + "resolution"), {k[f], k[f + 1], k[f + 2], k[f + 3]}, name};
    if (model == "omni") {
      if (distortion == "none") return unified(frame, k[0], Numbers(4));
      if (distortion == "radtan") return unified(frame, k[0], d(4));
      in_.refuse(at + "distortion_model", "radtan or none for an omni camera");
    }
    if (distortion == "none") return checked(frame, PerspectiveLens<double>{});
    if (distortion == "radtan") return pinhole(frame, d(4));
    if (distortion == "equidistant") return equidistant(frame, d(4));
    if (distortion == "fov") return checked(frame, FovLens<double>(d(1)[0]));
    in_.refuse(at + "distortion_model", "radtan, equidistant, fov or none");
  }

  /// Also VINS and KITTI-360's fisheye cameras. Without a `model_type` CamOdoCal takes MEI.
  AnyCamera camodocal() const {
    const std::string model = in_.has("model_type") ? in_.word("model_type") : "mei";
    const auto frame = [&](std::initializer_list<const char*> keys) {
      const Numbers k = group("projection_parameters", keys);
      return Frame{size_by_sides(), {k[0], k[1], k[2], k[3]}, "projection_parameters"};
    };
    if (model == "mei" || model == "pinhole") {
      const Numbers d = group("distortion_parameters", {"k1", "k2", "p1", "p2"});
      if (model == "pinhole") return pinhole(frame({"fx", "fy", "cx", "cy"}), d);
      const double xi = in_.number("mirror_parameters/xi");
      return unified(frame({"gamma1", "gamma2", "u0", "v0"}), xi, d);
    }
    if (model == "kannala_brandt") {
      const Numbers d = group("projection_parameters", {"k2", "k3", "k4", "k5"});
      return equidistant(frame({"mu", "mv", "u0", "v0"}), d);
    }
    if (model != "scaramuzza") in_.refuse("model_type", "MEI, PINHOLE, KANNALA_BRANDT or SCARAMUZZA");
    const Numbers a = group("poly_parameters", {"p0", "p1", "p2", "p3", "p4"});
    const Numbers k = group("affine_parameters", {"ac", "ad", "ae", "cx", "cy"});
    return scaramuzza(size_by_sides(), a, {k[0], k[1], k[2], 1}, {k[3], k[4]}, "poly_parameters");
  }

  /// OCamCalib's x runs down the rows and its y along them: [c d; e 1] gives (row, column).
  AnyCamera ocamcalib() const {
    const auto counted = [&](const std::string& row) {
      const Numbers values = in_.numbers(row);
      if (values.size() < 2 || values[0] != static_cast<double>(values.size() - 1)) {
        in_.fail(row, "OCamCalib's " + row + " must be a count followed by that many coefficients");
      }
      return Numbers(values.begin() + 1, values.end());
    };
    const Numbers a = counted("direct polynomial");
    counted("inverse polynomial");
    const Numbers centre = in_.numbers("centre", 2);
    const Numbers cde = in_.numbers("affine parameters", 3);
    const Numbers sides = in_.numbers("image size", 2);
    return scaramuzza(whole_size(sides[1], sides[0], "image size"), a, {1, cde[2], cde[1], cde[0]},
                      {centre[1], centre[0]}, "direct polynomial");
  }

  /// OpenCV's files, and ROS's, which add a `distortion_model`.
  AnyCamera opencv(const std::string& matrix, const std::string& coefficients, const std::string& xi) const {
    const auto K = camera_matrix(matrix, 3);
    const Frame frame{size_by_sides(), K, matrix};
    if (in_.has(xi)) return unified(frame, in_.number(xi), in_.numbers(coefficients, 4));
    Numbers d = in_.numbers(coefficients);
    if (in_.has("distortion_model")) {
      const std::string model = in_.word("distortion_model");
      if (model == "equidistant" || model == "fisheye") {
        if (d.size() == 5 && d[4] == 0) return equidistant(frame, d);  // Some drivers always send five.
        return equidistant(frame, in_.numbers(coefficients, 4));
      }
      if (model != "plumb_bob" && model != "rational_polynomial") {
        in_.refuse("distortion_model", "plumb_bob, rational_polynomial or equidistant");
      }
    } else if (in_.has("fisheye_model")) {
      if (in_.number("fisheye_model") != 0) return equidistant(frame, in_.numbers(coefficients, 4));
    } else if (d.size() == 4) {
      in_.fail(coefficients,
               "four distortion coefficients fit several models: add fisheye_model with 1 for cv::fisheye "
               "or 0 for a pinhole camera, or xi for cv::omnidir");
    }
    if (d.empty()) return checked(frame, PerspectiveLens<double>{});
    constexpr std::array<std::size_t, 5> lengths{4, 5, 8, 12, 14};
    if (std::ranges::count(lengths, d.size()) == 0) {
      in_.fail(coefficients, coefficients + " must be a list of 4, 5, 8, 12 or 14 numbers");
    }
    if (any_from(d, 8)) in_.fail(coefficients, "the thin prism and tilted sensor models are not supported");
    return pinhole(frame, d);
  }

  /// P = K [I | t] of a rectified camera. t is the rig's baseline, and no part of the camera.
  AnyCamera kitti(const std::string& name) const {
    const auto K = camera_matrix(name, 4);
    return checked({size_in("S" + name.substr(1)), K, name}, PerspectiveLens<double>{});
  }
  AnyCamera kitti_unrectified(const std::string& name) const {
    const Frame frame{size_in("S" + name.substr(1)), camera_matrix(name, 3), name};
    return pinhole(frame, in_.numbers("D" + name.substr(1), 5));
  }

  /// What all models share, and the field to blame if the camera is faulty.
  struct Frame {
    ImageSize size;
    CameraMatrix<double> matrix;
    std::string path;
  };

  template <Lens L>
  AnyCamera checked(const Frame& frame, const L& lens) const {
    const LensCamera<L> camera(frame.size, frame.matrix, lens);
    if (!camera.fault().empty()) in_.fail(frame.path, std::string(camera.fault()));
    return camera;
  }
  AnyCamera unified(const Frame& frame, double xi, const Numbers& d) const {
    return checked(frame, UnifiedLens<double>(xi, {d[0], d[1], d[2], d[3]}));
  }
  AnyCamera equidistant(const Frame& frame, const Numbers& d) const {
    return checked(frame, EquidistantLens<double>(d[0], d[1], d[2], d[3]));
  }
  AnyCamera pinhole(const Frame& frame, Numbers d) const {
    d.resize(8);
    if (!any_from(d, 5)) return checked(frame, RadialTangentialLens<double>(d[0], d[1], d[2], d[3], d[4]));
    return checked(frame, RationalLens<double>(d[0], d[1], d[2], d[3], d[4], d[5], d[6], d[7]));
  }

  /// pixel = A w + centre, with A row by row, sees along (w, ±Σ aᵢ |w|ⁱ). The sign puts the centre's ray on
  /// +z, and w is measured in units of |a₀|, the focal length.
  AnyCamera scaramuzza(const ImageSize& size, const Numbers& a, const std::array<double, 4>& A,
                       const std::array<double, 2>& centre, const std::string& path) const {
    std::array<double, PolynomialLens<double>::degree> b{};
    if (any_from(a, b.size() + 1)) in_.fail(path, "a polynomial of degree above 8 is not supported");
    if (a[0] == 0) in_.fail(path, "the polynomial's first coefficient must not be zero");
    if (A[3] <= 0 || A[0] * A[3] <= A[1] * A[2]) {
      in_.fail(path, "the affine parameters must have c > 0 and c > d e");
    }
    const double f = std::abs(a[0]);
    for (std::size_t i = 1; i < std::min(a.size(), b.size() + 1); ++i)
      b[i - 1] = a[i] * std::pow(f, i) / a[0];
    const double shear = A[2] / A[3];
    return checked({size, {f * (A[0] - A[1] * shear), f * A[3], centre[0], centre[1], f * A[1]}, path},
                   PolynomialLens<double>(b, shear));
  }

  static bool any_from(const Numbers& values, std::size_t first) {
    const auto tail = std::span(values).subspan(std::min(first, values.size()));
    return std::ranges::any_of(tail, [](double value) { return value != 0; });
  }

  Numbers group(const std::string& name, std::initializer_list<const char*> keys) const {
    Numbers values;
    for (const char* key : keys) values.push_back(in_.number(name + "/" + key));
    return values;
  }

  /// The left 3×3 block of three rows.
  CameraMatrix<double> camera_matrix(const std::string& path, std::size_t columns) const {
    const Numbers k = in_.numbers(path, 3 * columns);
    const auto at = [&](std::size_t row, std::size_t column) { return k[row * columns + column]; };
    if (at(1, 0) != 0 || at(2, 0) != 0 || at(2, 1) != 0 || at(2, 2) != 1) {
      in_.fail(path, path + " must have rows that start 'fx skew cx', '0 fy cy' and '0 0 1'");
    }
    return {at(0, 0), at(1, 1), at(0, 2), at(1, 2), at(0, 1)};
  }

  ImageSize whole_size(double width, double height, const std::string& path) const {
    constexpr double longest_side = 16384;
    for (const double side : {width, height}) {
      if (side < 1 || side > longest_side || side != std::floor(side)) {
        in_.fail(path, "the resolution must be two whole numbers from 1 to 16384");
      }
    }
    return {static_cast<int>(width), static_cast<int>(height)};
  }
  /// From a list of width and height.
  ImageSize size_in(const std::string& path) const {
    if (in_.has(path)) {
      const Numbers sides = in_.numbers(path, 2);
      return whole_size(sides[0], sides[1], path);
    }
    if (given_size_) return whole_size(given_size_->width, given_size_->height, "");
    throw FileError(in_.file(), 0, "gives no image size: supply the resolution, as width and height");
  }
  ImageSize size_by_sides() const {
    for (const std::string prefix : {"image_", ""}) {
      if (!in_.has(prefix + "width") && !in_.has(prefix + "height")) continue;
      const double width = in_.number(prefix + "width");
      return whole_size(width, in_.number(prefix + "height"), prefix + "width");
    }
    return size_in(in_.has("cameraResolution") ? "cameraResolution" : "resolution");
  }

  CalibrationFields in_;
  std::optional<ImageSize> given_size_;
};

}  // namespace omnislam::detail
