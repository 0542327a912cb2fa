#include <gtest/gtest.h>

#include <opencv2/calib3d.hpp>
#include <opencv2/ccalib/omnidir.hpp>
#include <random>

#include "omnislam/cameras/mei.hpp"
#include "omnislam/cameras/thin_prism.hpp"
#include "omnislam/core/chain.hpp"

namespace omnislam {
namespace {

void expect_agreement_with_omnidir(const Mei<>& camera, const Eigen::Vector3d& p) {
  const auto& K = camera.matrix();
  const auto d = camera.lens().distortion().parameters();
  std::vector<cv::Vec2d> pixels;
  cv::Mat jacobian;
  cv::omnidir::projectPoints(std::vector<cv::Vec3d>{{p.x(), p.y(), p.z()}}, pixels, cv::Vec3d(), cv::Vec3d(),
                             cv::Matx33d(K.fx, K.skew, K.cx, 0, K.fy, K.cy, 0, 0, 1), camera.lens().xi(),
                             cv::Vec4d(d[0], d[1], d[2], d[3]), jacobian);
  // Its columns: rotation (3), translation (3), fx, fy, skew, cx, cy, xi, k1, k2, p1, p2. It has no k3.
  const Eigen::Map<Eigen::Matrix<double, 2, 16, Eigen::RowMajor>> theirs(jacobian.ptr<double>());
  constexpr std::array columns{3, 4, 5, 6, 7, 9, 10, 8, 11, 12, 13, 14, 15};

  const auto pixel = linearize(camera, p);
  Matrix<double, 2, 3 + Mei<>::intrinsics_count> ours;
  ours << pixel.jacobian(), camera.intrinsics_jacobian(p).value();
  EXPECT_TRUE(pixel.value().isApprox(Eigen::Vector2d(pixels[0][0], pixels[0][1]), 1e-12));
  int i = 0;
  for (const int column : columns) EXPECT_TRUE(ours.col(i++).isApprox(theirs.col(column), 1e-9)) << column;
}

TEST(Mei, AgreesWithOpenCvOmnidir) {
  std::mt19937 random(1);
  std::normal_distribution<double> normal;
  for (const double xi : {0.0, 0.77, 1.0, 2.0}) {
    const Mei<> camera({640, 480}, {210, 205, 322.4, 237.1, 1.5}, {xi, {-0.06, 0.012, 6e-4, -4e-4}});
    for (int compared = 0; compared < 200;) {
      const Eigen::Vector3d point{normal(random), normal(random), normal(random)};
      const auto pixel = camera.project(point);
      if (!pixel || !camera.contains(*pixel)) continue;
      expect_agreement_with_omnidir(camera, point);
      ++compared;
    }
  }
}

TEST(PinholeThinPrism, AgreesWithOpenCv) {
  const std::vector<double> d{0.4,  0.1,  2e-4,  -1e-3, 0.01, 0.6,  0.1,
                              0.01, 2e-3, -1e-3, -3e-3, 2e-4, 0.05, -0.08};
  const PinholeThinPrism<> camera({640, 480}, {400, 410, 320, 240},
                                  ThinPrismLens<double>::of(detail::vector_at<14>(d.data())));
  std::vector<cv::Point2d> pixels;
  cv::projectPoints(std::vector<cv::Point3d>{{0.9, -0.7, 2}}, cv::Vec3d(), cv::Vec3d(),
                    cv::Matx33d(400, 0, 320, 0, 410, 240, 0, 0, 1), d, pixels);
  EXPECT_TRUE(
      camera.project({0.9, -0.7, 2}).value().isApprox(Eigen::Vector2d(pixels[0].x, pixels[0].y), 1e-12));
}

}  // namespace
}  // namespace omnislam
