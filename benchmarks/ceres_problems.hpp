// Pose graphs and bundle adjustments as Ceres's own examples state them: automatic derivatives, with the
// cost that the library minimises.
#pragma once

#include <ceres/ceres.h>
#include <ceres/rotation.h>

#include <Eigen/Cholesky>

#include "omnislam/models/bal.hpp"
#include "omnislam/pose_graph/pose_graph.hpp"

namespace omnislam {

/// On (x, y, θ).
struct CeresPlanarEdge {
  Eigen::Vector2d position;
  Eigen::Matrix2d unturn;
  double heading;
  Eigen::Matrix3d root;

  template <class T>
  bool operator()(const T* from, const T* to, T* residual) const {
    const T c = ceres::cos(from[2]), s = ceres::sin(from[2]), dx = to[0] - from[0], dy = to[1] - from[1];
    const T x = c * dx + s * dy - position.x(), y = c * dy - s * dx - position.y();
    T turn = to[2] - from[2] - heading;
    turn -= 2 * pi<> * ceres::floor((turn + pi<>) / (2 * pi<>));
    const Eigen::Vector3<T> error(unturn(0, 0) * x + unturn(0, 1) * y, unturn(1, 0) * x + unturn(1, 1) * y,
                                  turn);
    Eigen::Map<Eigen::Vector3<T>>{residual} = root * error;
    return true;
  }
};

/// On (x, y, z, qx, qy, qz, qw). One block for each pose is faster than the two of Ceres's example.
struct CeresSpatialEdge {
  Eigen::Vector3d position;
  Eigen::Quaterniond unturn;
  Matrix<double, 6> root;

  template <class T>
  bool operator()(const T* from, const T* to, T* residual) const {
    using Position = Eigen::Map<const Eigen::Vector3<T>>;
    using Turn = Eigen::Map<const Eigen::Quaternion<T>>;
    const Eigen::Quaternion<T> back = Turn(from + 3).conjugate();
    const Eigen::Quaternion<T> turn = unturn.cast<T>() * (back * Turn(to + 3));
    Eigen::Vector<T, 6> error;
    error.template head<3>() =
        unturn.toRotationMatrix() * (back * (Position(to) - Position(from)) - position);
    error.template tail<3>() = turn.vec() * (turn.w() < 0.0 ? -1.0 : 1.0);
    Eigen::Map<Eigen::Vector<T, 6>>{residual} = root * error;
    return true;
  }
};

/// On the nine numbers of a camera in the file, and a point.
struct CeresObservation {
  Eigen::Vector2d pixel;

  template <class T>
  bool operator()(const T* camera, const T* point, T* residual) const {
    std::array<T, 3> turned;
    ceres::AngleAxisRotatePoint(camera, point, turned.data());
    const T depth = -(turned[2] + camera[5]);
    const T x = (turned[0] + camera[3]) / depth, y = (turned[1] + camera[4]) / depth, r2 = x * x + y * y;
    const T scale = camera[6] * (1.0 + r2 * (camera[7] + r2 * camera[8]));
    residual[0] = scale * x - pixel.x();
    residual[1] = scale * y - pixel.y();
    return true;
  }
};

/// A Ceres problem with the numbers that it works on.
struct CeresProblem {
  explicit CeresProblem(const PoseGraph<2>& graph) {
    for (const auto& pose : graph.poses) {
      append(pose.value.position());
      values.push_back(pose.value.heading().radians());
    }
    for (const auto& [from, to, z, information] : graph.edges) {
      add<3, 3, 3>(CeresPlanarEdge{z.position(), z.rotation().inverse().matrix(), z.heading().radians(),
                                   information.llt().matrixU()},
                   3 * from, 3 * to);
    }
    problem.SetParameterBlockConstant(values.data());
  }

  explicit CeresProblem(const PoseGraph<3>& graph) {
    for (const auto& pose : graph.poses) {
      append(pose.value.position());
      append(pose.value.rotation().quaternion().coeffs());
    }
    for (const auto& [from, to, z, information] : graph.edges) {
      add<6, 7, 7>(
          CeresSpatialEdge{z.position(), z.rotation().inverse().quaternion(), information.llt().matrixU()},
          7 * from, 7 * to);
    }
    for (std::size_t i = 0; i < values.size(); i += 7) problem.SetManifold(&values[i], &manifold);
    problem.SetParameterBlockConstant(values.data());
  }

  explicit CeresProblem(const BalProblem& bundle)
      : ordering(std::make_shared<ceres::ParameterBlockOrdering>()) {
    for (const BalCamera& camera : bundle.cameras) {
      const Pose3d camera_from_world = camera.get<"pose">().inverse();
      append(camera_from_world.rotation().log());
      append(camera_from_world.position());
      values.push_back(camera.get<"focal">());
      append(camera.get<"distortion">());
    }
    const std::size_t points = values.size();
    for (const Point3d& point : bundle.points) append(point.position());
    for (const auto& [camera, point, pixel] : bundle.observations)
      add<2, 9, 3>(CeresObservation{pixel}, 9 * camera, points + 3 * point);
    for (std::size_t i = 0; i < values.size(); i += i < points ? 9 : 3)
      ordering->AddElementToGroup(&values[i], i < points ? 1 : 0);
  }

  void append(const auto& vector) { values.insert(values.end(), vector.begin(), vector.end()); }

  template <int... Sizes, class Residual>
  void add(const Residual& residual, std::size_t first, std::size_t second) {
    problem.AddResidualBlock(new ceres::AutoDiffCostFunction<Residual, Sizes...>(new Residual(residual)),
                             nullptr, &values[first], &values[second]);
  }

  static ceres::Problem::Options borrowing() {
    ceres::Problem::Options options;
    options.manifold_ownership = ceres::DO_NOT_TAKE_OWNERSHIP;
    return options;
  }

  std::vector<double> values;
  ceres::ProductManifold<ceres::EuclideanManifold<3>, ceres::EigenQuaternionManifold> manifold;
  ceres::Problem problem{borrowing()};
  std::shared_ptr<ceres::ParameterBlockOrdering> ordering;  ///< Points first, for the Schur solvers.
};

}  // namespace omnislam
