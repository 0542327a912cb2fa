// Priors and points in space, expressed by the poses and edges that the solvers are compiled for.
#pragma once

#include <map>

#include "omnislam/core/noise.hpp"
#include "omnislam/pose_graph/anchors.hpp"

namespace omnislam::detail {

template <int D>
Covariance<Pose<double, D>> on_position(const Matrix<double, D>& information) {
  auto whole = zeros<double, dof<Pose<double, D>>>();
  assign(view(whole).block(0, 0, D, D), view(information));
  return whole;
}

/// The same cost without extras. A point in space becomes a pose whose turn only one edge measures, as zero.
/// These follow the poses, and last comes a fixed origin, from which priors are edges. The graph must be well
/// formed.
template <int D>
PoseGraph<D> lowered(const PoseGraph<D>& graph) {
  using P = Pose<double, D>;
  PoseGraph<D> plain{graph.poses, graph.edges, graph.points, graph.point_edges, graph.bearing_edges};
  const std::size_t poses = graph.poses.size(), origin = poses + graph.space_points.size();
  for (std::size_t i = 0; const bool is_held : anchors(graph)) plain.poses[i++].fixed = is_held;
  for (const auto& [vertex, value, information] : graph.priors)
    plain.edges.push_back({origin, vertex, value, information});
  if constexpr (D == 2) {
    for (const auto& [vertex, value, information] : graph.point_priors)
      plain.point_edges.push_back({origin, vertex, value, information});
  } else {
    const auto as_pose = [](const Point3d& point) { return P(point.position(), Rotation3d{}); };
    const Covariance<P> on_turn = covariance_of<P>(sigma(0, 0, 0, 1, 1, 1));
    for (const auto& [id, value, has_value, fixed] : graph.space_points) {
      plain.edges.push_back({origin, plain.poses.size(), {}, on_turn});
      plain.poses.push_back({id, as_pose(value), has_value, fixed});
    }
    for (const auto& [from, to, value, information] : graph.space_point_edges)
      plain.edges.push_back({from, poses + to, as_pose(value), on_position<3>(information)});
    for (const auto& [vertex, value, information] : graph.point_priors)
      plain.edges.push_back({origin, poses + vertex, as_pose(value), on_position<3>(information)});
  }
  plain.poses.push_back({.fixed = true});
  return plain;
}

/// Takes the values of `lowered`'s vertices back.
template <int D>
void take_back(const PoseGraph<D>& plain, PoseGraph<D>& graph) {
  std::size_t i = 0;
  for (auto& pose : graph.poses) pose = {pose.id, plain.poses[i++].value, true, pose.fixed};
  if constexpr (D == 3) {
    for (auto& point : graph.space_points)
      point = {point.id, Point3d(plain.poses[i++].value.position()), true, point.fixed};
  }
  graph.points = plain.points;
}

/// The rigid motion that takes vertices nearest to their priors, by Horn's method.
template <int D>
class PriorFit {
  using V = Vector<double, D>;

 public:
  void add(const V& present, const V& wanted, double weight) {
    if (weight > 0) pairs_.push_back({present, wanted, weight});
  }
  /// Its axes count as well if its turn is measured.
  void add(const Pose<double, D>& present, const VertexPrior<Pose<double, D>>& prior) {
    constexpr int last = dof<Pose<double, D>> - 1;
    add(present.position(), prior.value.position(), prior.information(0, 0));
    add_product(view(turns_), view(prior.value.rotation().matrix()),
                [&, R = present.rotation().matrix()](int k, int col) {
                  return prior.information(last, last) * R(col, k);
                });
  }

  Pose<double, D> motion() const {
    V present = V::Zero(), wanted = V::Zero();
    double total = 0;
    for (const Pair& pair : pairs_) {
      total += pair.weight;
      present += pair.weight / total * (pair.present - present);
      wanted += pair.weight / total * (pair.wanted - wanted);
    }
    Matrix<double, D> M = turns_;
    for (const Pair& pair : pairs_)
      M += pair.weight * (pair.wanted - wanted).lazyProduct((pair.present - present).transpose());
    const Rotation<double, D> R = best_turn(M);
    return {V(wanted - R * present), R};
  }

 private:
  struct Pair {
    V present, wanted;
    double weight;
  };

  /// Makes the trace of Rᵀ M largest. What M leaves open stays about as it is.
  static Rotation<double, D> best_turn(const Matrix<double, D>& M) {
    if constexpr (D == 2) {
      return Rotation2d(Angled(atan2(M(1, 0) - M(0, 1), M.trace())));
    } else {
      // The quaternion is the leading eigenvector of this matrix, which squaring brings out.
      const Eigen::Vector3d twist(M(2, 1) - M(1, 2), M(0, 2) - M(2, 0), M(1, 0) - M(0, 1));
      Matrix<double, 4> N;
      assign(view(N), [&](int r, int c) {
        const double entry = r == 3 && c == 3   ? 2 * M.trace()
                             : r == 3 || c == 3 ? twist[std::min(r, c)]
                                                : M(r, c) + M(c, r);
        return entry + (r == c ? 2 * M.norm() - M.trace() : 0);
      });
      for (int i = 0; i < 24 && N.trace() > 0; ++i) N = scaled(times(N, N), 1 / (N.trace() * N.trace()));
      const Eigen::Vector4d q = times(N, Eigen::Vector4d(1e-3, 2e-3, 3e-3, 1));
      return q.norm() > 0 ? Rotation3d(Eigen::Quaterniond(q.normalized())) : Rotation3d{};
    }
  }

  std::vector<Pair> pairs_;
  Matrix<double, D> turns_ = Matrix<double, D>::Zero();
};

/// Moves each part of the graph that has no fixed vertex as a whole onto its priors.
template <int D>
void move_onto_priors(PoseGraph<D>& graph) {
  Components parts = components_of(graph);
  const std::size_t poses = graph.poses.size();
  auto& points = points_in<D>(graph);
  std::map<std::size_t, PriorFit<D>> fits;
  for (const auto& prior : graph.priors)
    fits[parts.find(prior.vertex)].add(graph.poses[prior.vertex].value, prior);
  for (const auto& [vertex, value, information] : graph.point_priors)
    fits[parts.find(poses + vertex)].add(points[vertex].value.position(), value.position(),
                                         information(0, 0));
  for (std::size_t i = 0; i < poses + points.size(); ++i) {
    if (i < poses ? graph.poses[i].fixed : points[i - poses].fixed) fits.erase(parts.find(i));
  }
  std::map<std::size_t, Pose<double, D>> motions;
  for (const auto& [part, fit] : fits) motions[part] = fit.motion();
  for (std::size_t i = 0; i < poses + points.size(); ++i) {
    const auto motion = motions.find(parts.find(i));
    if (motion == motions.end()) continue;
    if (i < poses) graph.poses[i].value = motion->second * graph.poses[i].value;
    if (i >= poses) points[i - poses].value = points[i - poses].value.moved(motion->second);
  }
}

}  // namespace omnislam::detail
