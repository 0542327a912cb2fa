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
  } else if constexpr (std::same_as<B, Point2d>) {
    return Point2d(v);
  } else {
    return Angled(v[0]);
  }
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

/// How a row gives an edge's weight. Triangles are the upper ones, row by row.
enum class WeightForm : std::uint8_t { information, toro_information, covariance };

template <int N>
Matrix<double, N> read_symmetric(TextReader& rows, std::size_t first, WeightForm form) {
  // TORO's order is xx xy yy θθ xθ yθ.
  constexpr std::array<std::size_t, 6> toro_cells{0, 1, 4, 2, 5, 3};
  Matrix<double, N> matrix;
  std::size_t entry = 0;
  for (int i = 0; i < N; ++i) {
    for (int j = i; j < N; ++j, ++entry) {
      const std::size_t cell = form == WeightForm::toro_information ? toro_cells.at(entry) : entry;
      matrix(i, j) = matrix(j, i) = rows.number(first + cell);
    }
  }
  return matrix;
}

/// Printing a singular matrix with five digits moves each correlation by up to 10⁻⁴, and so can leave an
/// eigenvalue of the correlation matrix at −N·10⁻⁴. This shrinks the correlations just enough to undo that.
/// False if it takes more.
template <int N>
bool make_semidefinite(Matrix<double, N>& matrix) {
  const Matrix<double, N> printed = matrix;
  for (int halvings = 16; !is_covariance(matrix); --halvings) {
    if (halvings < 0) return false;
    matrix = printed / (1 + std::ldexp(N * 1e-4, -halvings));
    matrix.diagonal() = printed.diagonal();
  }
  return true;
}

}  // namespace omnislam::detail
