// The camera and the problems of "Bundle Adjustment in the Large" (Agarwal et al.).
#pragma once

#include <vector>

#include "omnislam/blocks/point.hpp"
#include "omnislam/core/derivative.hpp"
#include "omnislam/core/state.hpp"

namespace omnislam {

/// Nine free parameters: world_from_camera, the focal length f in pixels, and the radial terms k₁ and k₂.
/// Unlike the library's other cameras it looks along −z, with y up and pixel (0, 0) on the axis.
using BalCamera = State<Field<"pose", Pose3d>, Field<"focal", double>, Field<"distortion", Eigen::Vector2d>>;

/// f (1 + k₁r² + k₂r⁴) p, with p = −(x, y) / z of the point in the camera's frame, and r = |p|. A point
/// behind the camera projects too, as the published costs count it. Undefined only at z = 0.
struct BalProjection {
  std::optional<Eigen::Vector2d> operator()(const BalCamera& camera, const Point3d& point) const {
    const auto result = derive(camera, point);
    return result.valid ? std::optional(result.value) : std::nullopt;
  }

  static Derivative<Eigen::Vector2d, bool, Matrix<double, 2, dof<BalCamera>>, Matrix<double, 2, 3>> derive(
      const BalCamera& camera, const Point3d& point) {
    const Pose3d& pose = camera.get<"pose">();
    const double f = camera.get<"focal">();
    const Eigen::Vector2d& k = camera.get<"distortion">();
    const Eigen::Matrix3d R = pose.rotation().matrix();
    const Eigen::Vector3d local = R.transpose() * (point.position() - pose.position());
    const double nearness = -1 / local.z();
    const Eigen::Vector2d p = nearness * local.head<2>();
    const double r2 = p.squaredNorm();
    const double radial = 1 + r2 * (k[0] + r2 * k[1]);

    Eigen::Matrix2d J_pixel_p = (2 * f * (k[0] + 2 * r2 * k[1]) * p) * p.transpose();
    J_pixel_p.diagonal().array() += f * radial;
    Matrix<double, 2, 3> J_pixel_local;
    J_pixel_local.leftCols<2>() = nearness * J_pixel_p;
    J_pixel_local.col(2) = J_pixel_local.leftCols<2>() * p;

    Matrix<double, 2, dof<BalCamera>> J_pixel_camera;
    auto J_pixel_pose = J_pixel_camera.middleCols<Pose3d::dof>(BalCamera::offset<"pose">);
    J_pixel_pose.leftCols<3>() = -J_pixel_local;
    J_pixel_pose.rightCols<3>() = J_pixel_local * skew(local);
    J_pixel_camera.col(BalCamera::offset<"focal">) = radial * p;
    J_pixel_camera.middleCols<2>(BalCamera::offset<"distortion">) = (f * r2 * p) * Eigen::RowVector2d(1, r2);
    return {f * radial * p, local.z() != 0, {J_pixel_camera, J_pixel_local * R.transpose()}};
  }
};

/// A bundle adjustment as plain data.
struct BalProblem {
  struct Observation {
    std::size_t camera = 0;
    std::size_t point = 0;
    Eigen::Vector2d pixel = Eigen::Vector2d::Zero();
  };

  std::vector<BalCamera> cameras;
  std::vector<Point3d> points;
  std::vector<Observation> observations;
};

}  // namespace omnislam
