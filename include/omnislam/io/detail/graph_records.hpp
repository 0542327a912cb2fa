// The values in one row of a graph file: poses, points, and the matrices that weigh an edge.
#pragma once

#include "omnislam/core/detail/cholesky.hpp"
#include "omnislam/io/trajectory_file.hpp"
#include "omnislam/pose_graph/pose_graph.hpp"

namespace omnislam::detail {

/// The cells that a value takes in a row.
template <class B>
inline constexpr std::size_t cells_of = std::same_as<B, Pose3d> ? 7 : dof<B>;

template <class B>
B read_value(TextReader& rows, std::size_t first) {
  Vector<double, cells_of<B>> v;
  for (int i = 0; i < v.size(); ++i) v[i] = rows.number(first + i);
  if constexpr (std::same_as<B, Pose3d>) {
    const auto rotation = rotation_from_xyzw(v.template tail<4>());
    if (!rotation) rows.fail("the quaternion is not of unit length");
    return {v.template head<3>(), *rotation};
  } else if constexpr (std::same_as<B, Pose2d>) {
    return {v[0], v[1], v[2]};
  } else if constexpr (std::same_as<B, Point2d> || std::same_as<B, Point3d>) {
    return B(v);
  } else {
    return Angled(v[0]);
  }
}

/// TORO's x y z roll pitch yaw.
inline Pose3d read_euler_pose(TextReader& rows, std::size_t first) {
  const auto position = read_value<Point3d>(rows, first), angles = read_value<Point3d>(rows, first + 3);
  const Eigen::Vector3d& a = angles.position();
  return {position.position(),
          Rotation3d::exp({0, 0, a[2]}) * Rotation3d::exp({0, a[1], 0}) * Rotation3d::exp({a[0], 0, 0})};
}

inline void write_value(TextWriter& out, const Point3d& point) {
  out.cells(point.position().x(), point.position().y(), point.position().z());
}
inline void write_value(TextWriter& out, const Angled& angle) { out.cells(angle.radians()); }
inline void write_value(TextWriter& out, const Point2d& point) {
  out.cells(point.position().x(), point.position().y());
}
inline void write_value(TextWriter& out, const Pose2d& pose) {
  out.cells(pose.position().x(), pose.position().y(), pose.heading().radians());
}
inline void write_value(TextWriter& out, const Pose3d& pose) {
  const auto& p = pose.position();
  const auto& q = pose.rotation().quaternion();
  out.cells(p.x(), p.y(), p.z(), q.x(), q.y(), q.z(), q.w());
}

}  // namespace omnislam::detail
