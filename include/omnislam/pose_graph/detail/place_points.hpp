// First positions for a pose graph's points, from the poses that see them.
#pragma once

#include <algorithm>
#include <optional>
#include <utility>

#include "omnislam/pose_graph/pose_graph.hpp"

namespace omnislam::detail {

/// The point nearest to the positions and rays that it was seen at.
class PointEvidence {
 public:
  void add(const Pose2d& pose, const Edge<Point2d>& edge) {
    H_ += Eigen::Matrix2d::Identity();
    b_ += pose * edge.value.position();
  }
  void add(const Pose2d& pose, const Edge<Angled>& edge) {
    const Eigen::Vector2d ray = pose.rotation() * edge.value.unit();
    const Eigen::Matrix2d across = Eigen::Matrix2d::Identity() - ray * ray.transpose();
    H_ += across;
    b_ += across * pose.position();
    rays_.emplace_back(pose.position(), ray);
  }

  /// Empty if the rays spread by less than about `min_spread` radians, or mostly meet behind their poses.
  std::optional<Point2d> point(double min_spread) const {
    if (!(H_.determinant() > min_spread * min_spread * H_.trace() * H_.trace())) return std::nullopt;
    const Eigen::Vector2d p = H_.inverse() * b_;
    const auto ahead = std::count_if(rays_.begin(), rays_.end(),
                                     [&](const auto& ray) { return ray.second.dot(p - ray.first) > 0; });
    return 4 * ahead >= 3 * std::ssize(rays_) ? std::optional(Point2d(p)) : std::nullopt;
  }

  /// The same, or else a point on the first ray, well beyond the poses' own spread.
  Point2d any_point(const Point2d& unseen) const {
    if (rays_.empty()) return point(0).value_or(unseen);
    const auto& [origin, ray] = rays_.front();
    return point(1e-3).value_or(Point2d(origin + (1 + 10 * (rays_.back().first - origin).norm()) * ray));
  }

 private:
  Eigen::Matrix2d H_ = Eigen::Matrix2d::Zero();
  Eigen::Vector2d b_ = Eigen::Vector2d::Zero();
  std::vector<std::pair<Eigen::Vector2d, Eigen::Vector2d>> rays_;
};

/// Places the points that have no value, or with `all` every one that is not fixed.
template <int D>
void place_points(PoseGraph<D>& graph, bool all) {
  if constexpr (D == 2) {
    std::vector<PointEvidence> evidence(graph.points.size());
    for (const auto& edge : graph.point_edges) evidence[edge.to].add(graph.poses[edge.from].value, edge);
    for (const auto& edge : graph.bearing_edges) evidence[edge.to].add(graph.poses[edge.from].value, edge);
    for (std::size_t i = 0; auto& point : graph.points) {
      if (!point.has_value || (all && !point.fixed)) point.value = evidence[i].any_point(point.value);
      point.has_value = true;
      ++i;
    }
  } else {
    for (const auto& edge : graph.space_point_edges) {
      Vertex<Point3d>& point = graph.space_points[edge.to];
      if (!std::exchange(point.has_value, true) || (all && !point.fixed))
        point.value = edge.value.moved(graph.poses[edge.from].value);
    }
  }
}

}  // namespace omnislam::detail
