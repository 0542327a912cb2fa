// A pose graph as plain data, as its files hold it.
#pragma once

#include <vector>

#include "omnislam/blocks/point.hpp"

namespace omnislam {

template <Block B>
struct Vertex {
  std::int64_t id = 0;
  B value{};
  bool has_value = true;  ///< False if only edges name it. `value` is then the origin.
  bool fixed = false;
};

/// A measurement of one vertex from a pose. `from` and `to` are indices, not ids.
template <Block Value>
struct Edge {
  std::size_t from = 0;
  std::size_t to = 0;
  Value value{};
  Covariance<Value> information = Covariance<Value>::Identity();
};

/// A measurement of one vertex in the world's frame. Its error is that of an edge from the origin.
template <Block Value>
struct VertexPrior {
  std::size_t vertex = 0;  ///< An index.
  Value value{};
  Covariance<Value> information = Covariance<Value>::Identity();
};

/// Whether the edge joins neighbours in the list of poses. Any other edge between poses is a loop closure.
template <int D>
bool is_odometry(const Edge<Pose<double, D>>& edge) {
  return edge.from + 1 == edge.to || edge.to + 1 == edge.from;
}

/// Its cost is g2o's, Σ eᵀ Ω e. For an edge between poses, e is the translation of Z⁻¹ X_from⁻¹ X_to, then
/// its angle in the plane, or in space the vector part of its quaternion, which is half the angle.
template <int D>
  requires Dimension<D>
struct PoseGraph {
  std::vector<Vertex<Pose<double, D>>> poses;
  std::vector<Edge<Pose<double, D>>> edges;

  // In the plane only. `to` is an index into `points`.
  std::vector<Vertex<Point2d>> points{};
  std::vector<Edge<Point2d>> point_edges{};  ///< The point in the pose's frame.
  std::vector<Edge<Angled>> bearing_edges{};

  // In space only. `to` is an index into `space_points`.
  std::vector<Vertex<Point3d>> space_points{};
  std::vector<Edge<Point3d>> space_point_edges{};

  /// One of a position alone has no turn, and no information on it.
  std::vector<VertexPrior<Pose<double, D>>> priors{};
  std::vector<VertexPrior<Point<double, D>>> point_priors{};  ///< On `points`, or in space on `space_points`.
};

namespace detail {

/// The `points` of a planar graph, or the `space_points` of a spatial one.
template <int D>
auto& points_in(auto& graph) {
  if constexpr (D == 2) {
    return graph.points;
  } else {
    return graph.space_points;
  }
}

/// Whether it has priors or points in space.
template <int D>
bool has_extras(const PoseGraph<D>& graph) {
  return !graph.priors.empty() || !graph.point_priors.empty() || !graph.space_points.empty();
}

}  // namespace detail

}  // namespace omnislam
