// A first camera and first poses from views of a board, with no guess.
#pragma once

#include "omnislam/core/detail/cholesky.hpp"
#include "omnislam/core/detail/median.hpp"
#include "omnislam/systems/calibration_options.hpp"

namespace omnislam::detail {

/// The unit vector that makes xᵀ A x least, by inverse iteration.
template <int N>
std::optional<Vector<double, N>> least_direction(Matrix<double, N> A) {
  const double ridge = 1e-12 * A.trace();
  for (int i = 0; i < N; ++i) A(i, i) += ridge;
  const auto inverse = inverse_if_positive(A);
  if (!inverse) return std::nullopt;
  Vector<double, N> x;
  for (int i = 0; i < N; ++i) x[i] = cos(i);
  for (int round = 0; round < 12; ++round) {
    x = times(*inverse, x);
    scale(x.data(), 1 / sqrt(dot(x.data(), x.data(), N)), N);
  }
  return x;
}

/// board_from_camera, from the homography H that takes the board's (x, y, 1) along the rays. It is [r₁ r₂ t]
/// up to scale.
inline std::optional<Pose3d> board_pose(const AnyCamera& camera, const BoardView& seen) {
  const auto count = static_cast<double>(seen.size());
  Eigen::Vector2d middle(0, 0);
  double size2 = 0;
  for (const BoardCorner& corner : seen) middle += corner.place / count;
  for (const BoardCorner& corner : seen) size2 += (corner.place - middle).squaredNorm() / count;
  Matrix<double, 9> normal = zeros<double, 9>();
  Eigen::Vector3d ahead(0, 0, 0);
  for (const auto& [place, pixel] : seen) {
    const auto ray = camera.lift(pixel);
    if (!ray) return std::nullopt;
    ahead += *ray;
    const Eigen::Vector2d at = (place - middle) / sqrt(size2);
    const std::array<double, 3> q{at.x(), at.y(), 1};
    for (int i = 0; i < 81; ++i) {
      const int row = i % 9, col = i / 9;
      normal(row, col) +=
          q[row / 3] * q[col / 3] * (double(row % 3 == col % 3) - (*ray)[row % 3] * (*ray)[col % 3]);
    }
  }
  const auto entries = least_direction(normal);
  if (!entries) return std::nullopt;
  const auto column = [&](std::ptrdiff_t i) { return vector_at<3>(entries->data() + 3 * i); };
  const double unit = std::copysign(2 / (column(0).norm() + column(1).norm()), ahead.dot(column(2)));
  const Eigen::Vector3d x = (unit * column(0)).normalized(), z = x.cross(unit * column(1)).normalized();
  Eigen::Matrix3d R;
  R << x, z.cross(x), z;
  const Eigen::Vector3d origin = unit * sqrt(size2) * column(2) - middle.x() * x - middle.y() * R.col(1);
  if (!all_finite(R) || !all_finite(origin)) return std::nullopt;
  return Pose3d(origin, Rotation3d::from_matrix(R)).inverse();
}

inline Point3d on_board(const BoardCorner& corner) {
  return Point3d(Eigen::Vector3d(corner.place.x(), corner.place.y(), 0));
}

inline CalibratedView judge_view(const AnyCamera& camera, const BoardView& seen,
                                 const std::optional<Pose3d>& pose) {
  if (!pose) return {};
  CalibratedView view{pose};
  double squares = 0;
  for (const BoardCorner& corner : seen) {
    const auto pixel = camera.project(pose->to_local(on_board(corner).position()));
    if (!pixel) return {pose};
    squares += view.residuals.emplace_back(*pixel - corner.pixel).squaredNorm();
  }
  view.rms = sqrt(squares / static_cast<double>(seen.size()));
  return view;
}

/// Of pinholes and parabolic mirrors of any focal length about the image's middle, the one that the views fit
/// best.
inline Mei<> rough_camera(const ImageSize& size, std::span<const BoardView> views) {
  constexpr std::size_t most_tried = 12;
  Mei<> best;
  double least = HUGE_VAL;
  for (int i = 0; i < 32; ++i) {
    const double f = std::max(size.width, size.height) * pow(1.4, i % 16 - 8);
    const Mei<> camera(size, {f, f, (size.width - 1) / 2.0, (size.height - 1) / 2.0}, i < 16 ? 1 : 0);
    std::vector<double> errors;
    for (std::size_t v = 0; v < views.size(); v += views.size() / most_tried + 1)
      errors.push_back(judge_view(camera, views[v], board_pose(camera, views[v])).rms);
    if (const double error = median(std::move(errors)); i == 0 || error < least)
      std::tie(best, least) = std::pair(camera, error);
  }
  return best;
}

}  // namespace omnislam::detail
