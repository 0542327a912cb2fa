// Every expected pixel comes from OpenCV or the tool's formula, with numbers that our readers did not parse.
#include <opencv2/calib3d.hpp>
#include <opencv2/ccalib/omnidir.hpp>
#include <sstream>

#include "omnislam/io/read_camera.hpp"
#include "support/files.hpp"

namespace omnislam {
namespace {

struct PeerCamera {
  cv::Matx33d K;
  std::vector<double> d;
  std::optional<double> xi{};
  bool fisheye = false;

  Eigen::Vector2d project(const Eigen::Vector3d& p) const {
    const std::vector<cv::Vec3d> points{{p.x(), p.y(), p.z()}};
    const cv::Vec3d zero;
    std::vector<cv::Vec2d> pixels;
    if (xi) {
      cv::omnidir::projectPoints(points, pixels, zero, zero, K, *xi, d);
    } else if (fisheye) {
      cv::fisheye::projectPoints(points, pixels, zero, zero, K, d);
    } else {
      cv::projectPoints(points, zero, zero, K, d, pixels);
    }
    return {pixels[0][0], pixels[0][1]};
  }
};

/// The peer must take the ray of each pixel back to that pixel.
void expect_agreement(const AnyCamera& camera, const PeerCamera& peer) {
  int compared = 0;
  for (int v = 0; v <= 20; ++v) {
    for (int u = 0; u <= 20; ++u) {
      const Eigen::Vector2d pixel(camera.size().width * u / 20.0, camera.size().height * v / 20.0);
      const auto ray = camera.lift(pixel);
      if (!ray || (peer.fisheye && ray->z() <= 0)) continue;  // cv::fisheye divides by z.
      EXPECT_LT((peer.project(*ray) - pixel).norm(), 1e-6);
      EXPECT_LT((camera.project(*ray).value() - pixel).norm(), 1e-6);
      ++compared;
    }
  }
  EXPECT_GT(compared, 21 * 21 / 2);
}

cv::Matx33d peer_matrix(const std::vector<double>& k) { return {k[0], 0, k[2], 0, k[1], k[3], 0, 0, 1}; }

TEST(CalibrationPeers, WhatFileStorageWrites) {
  const test::ScratchFolder folder;
  const cv::Matx33d K = peer_matrix({400, 410, 320, 240});
  const std::vector<double> d{-0.1, 0.02, 0.003, 0.004};
  for (const PeerCamera& peer : {PeerCamera{K, d},
                                 {K, d, 1.2},
                                 {K, d, {}, true},
                                 {K, {0.5, -2.6, 7e-4, -3e-4, 1.5, 0.38, -2.4, 1.43}}}) {
    for (const char* name : {"camera.xml", "camera.yml", "camera.json"}) {
      cv::FileStorage out(folder.path() / name, cv::FileStorage::WRITE);
      out << "calibration_time" << "Mon 10:00:00" << "image_width" << 640 << "image_height" << 480;
      out << "camera_matrix" << cv::Mat(peer.K) << "distortion_coefficients" << cv::Mat(peer.d);
      peer.xi ? out << "xi" << *peer.xi : out << "fisheye_model" << peer.fisheye;
      out.release();
      SCOPED_TRACE(folder.read(name));
      expect_agreement(read_camera(folder.path() / name), peer);
    }
  }
}

using CalibrationFiles = test::WithData;

TEST_F(CalibrationFiles, KalibrAndEuroc) {
  for (const std::string name : {"kalibr-equidistant-tumvi", "kalibr-omni-four-cameras", "kalibr-omni-kodak",
                                 "kalibr-pinhole-openvins", "euroc-sensor"}) {
    const auto file = data("calibrations/" + name + ".yaml");
    const YAML::Node root = YAML::LoadFile(file);
    const bool euroc = name == "euroc-sensor";
    for (std::size_t i = 0; i < (euroc ? 1 : root.size()); ++i) {
      const std::string id = "cam" + std::to_string(i);
      SCOPED_TRACE(testing::Message() << name << ' ' << id);
      const YAML::Node node = euroc ? root : root[id];
      const auto k = node["intrinsics"].as<std::vector<double>>();
      const AnyCamera camera = read_camera(file, {id});
      EXPECT_EQ(camera.size().width, node["resolution"][0].as<int>());
      expect_agreement(
          camera, {peer_matrix({k.end() - 4, k.end()}),
                   node[euroc ? "distortion_coefficients" : "distortion_coeffs"].as<std::vector<double>>(),
                   k.size() == 5 ? std::optional(k[0]) : std::nullopt,
                   node["distortion_model"].Scalar() == "equidistant"});
    }
  }
}

TEST_F(CalibrationFiles, CamOdoCalAndKitti360) {
  for (const std::string name : {"camodocal-mei", "camodocal-tum", "camodocal-pinhole", "kitti360-mei"}) {
    SCOPED_TRACE(name);
    const auto file = data("calibrations/" + name + ".yaml");
    const cv::FileStorage in(file, cv::FileStorage::READ);
    const cv::FileNode k = in["projection_parameters"], d = in["distortion_parameters"];
    PeerCamera peer{peer_matrix({k["fx"], k["fy"], k["cx"], k["cy"]}), {d["k1"], d["k2"], d["p1"], d["p2"]}};
    if (in["model_type"].string() == "MEI") {
      peer.K = peer_matrix({k["gamma1"], k["gamma2"], k["u0"], k["v0"]});
      peer.xi = in["mirror_parameters"]["xi"].real();
    }
    expect_agreement(read_camera(file), peer);
  }
}

TEST_F(CalibrationFiles, OmnidirAndRos) {
  const auto omnidir = data("calibrations/opencv-omnidir.xml");
  const cv::FileStorage in(omnidir, cv::FileStorage::READ);
  expect_agreement(read_camera(omnidir, {.size = ImageSize{1920, 1080}}),
                   {in["camera_matrix"].mat(), in["distortion_coefficients"].mat(), in["xi"].real()});
  const auto ros = data("calibrations/ros-camera-info.yaml");
  const YAML::Node root = YAML::LoadFile(ros);
  expect_agreement(read_camera(ros),
                   {cv::Matx33d(root["camera_matrix"]["data"].as<std::vector<double>>().data()),
                    root["distortion_coefficients"]["data"].as<std::vector<double>>()});
}

TEST_F(CalibrationFiles, Ocamcalib) {
  const auto file = data("calibrations/ocamcalib-mirror.txt");
  std::vector<std::vector<double>> rows;
  std::ifstream in(file);
  for (std::string line; std::getline(in, line);) {
    std::istringstream words(line);
    const std::vector<double> row(std::istream_iterator<double>(words), {});
    if (!row.empty()) rows.push_back(row);
  }
  const auto polynomial = [&](int row, double x) {
    double sum = 0;
    for (std::size_t i = 1; i < rows[row].size(); ++i) sum += rows[row][i] * std::pow(x, i - 1);
    return sum;
  };
  const double c = rows[3][0], d = rows[3][1], e = rows[3][2];
  const AnyCamera camera = read_camera(file);
  EXPECT_EQ(camera.size(), (ImageSize{1024, 768}));
  double worst = 0;
  for (int rho = 0; rho <= 380; rho += 5) {
    const double x = rho * cos(rho), y = rho * sin(rho), z = polynomial(0, rho);
    const Eigen::Vector2d pixel(e * x + y + rows[2][1], c * x + d * y + rows[2][0]);
    const Eigen::Vector3d ray = camera.lift(pixel).value();
    EXPECT_LT((ray - Eigen::Vector3d(y, x, -z).normalized()).norm(), 1e-12);
    EXPECT_LT((camera.project(ray).value() - pixel).norm(), 1e-6);
    worst = std::max(worst, abs(polynomial(1, atan2(-ray.z(), hypot(ray.x(), ray.y()))) - rho));
  }
  std::cout << "largest difference from the file's inverse polynomial: " << worst << " px\n";
  EXPECT_LT(worst, 0.05);
}

}  // namespace
}  // namespace omnislam
