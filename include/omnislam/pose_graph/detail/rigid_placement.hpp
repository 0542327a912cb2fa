// Moves solved parts of a pose graph as a whole: onto the points that they share, and onto their priors.
#pragma once

#include <map>
#include <set>

#include "omnislam/pose_graph/anchors.hpp"

namespace omnislam::detail {

/// The rigid motion that takes vertices nearest to where they are wanted, by Horn's method.
template <int D>
class RigidFit {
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
  std::map<std::size_t, RigidFit<D>> fits;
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

/// Places the points in space, and the parts that only those join. The part that sees the most placed points
/// goes next.
class PointJoiner {
 public:
  explicit PointJoiner(PoseGraph<3>& graph)
      : graph_(graph), seen_by_(graph.space_points.size()), is_placed_(seen_by_.size()) {
    Components components(graph.poses.size());
    for (const auto& edge : graph.edges) components.join(edge.from, edge.to);
    for (std::size_t i = 0; i < graph.poses.size(); ++i) {
      Part& part = parts_[components.find(i)];
      part.poses.push_back(i);
      part.is_fixed = part.is_fixed || graph.poses[i].fixed;
    }
    for (const auto& edge : graph.space_point_edges) {
      parts_[components.find(edge.from)].sightings.push_back(&edge);
      seen_by_[edge.to].insert(components.find(edge.from));
    }
    for (const auto& [name, part] : parts_) waiting_.insert(rank_of(name));
  }

  void run() {
    for (std::size_t i = 0; i < seen_by_.size(); ++i) {
      if (graph_.space_points[i].fixed) place_point(i, graph_.space_points[i].value);
    }
    while (!waiting_.empty()) place_part(parts_[waiting_.extract(waiting_.begin()).value().second]);
  }

 private:
  struct Part {
    std::vector<std::size_t> poses;
    std::vector<const Edge<Point3d>*> sightings;
    bool is_fixed = false;
    int placed = 0;  ///< Of the points that it sees.
  };

  std::pair<int, std::size_t> rank_of(std::size_t name) {
    return {parts_[name].is_fixed ? std::numeric_limits<int>::min() : -parts_[name].placed, name};
  }

  void place_point(std::size_t i, const Point3d& value) {
    is_placed_[i] = graph_.space_points[i].has_value = true;
    graph_.space_points[i].value = value;
    for (const std::size_t name : seen_by_[i]) {
      if (waiting_.erase(rank_of(name)) == 0) continue;
      ++parts_[name].placed;
      waiting_.insert(rank_of(name));
    }
  }

  void place_part(const Part& part) {
    const auto seen = [&](const Edge<Point3d>* edge) {
      return edge->value.moved(graph_.poses[edge->from].value);
    };
    RigidFit<3> fit;
    for (const auto* edge : part.sightings) {
      if (is_placed_[edge->to] && !part.is_fixed)
        fit.add(seen(edge).position(), graph_.space_points[edge->to].value.position(), 1);
    }
    const Pose3d motion = fit.motion();
    for (const std::size_t i : part.poses) graph_.poses[i].value = motion * graph_.poses[i].value;
    for (const auto* edge : part.sightings) {
      if (!is_placed_[edge->to]) place_point(edge->to, seen(edge));
    }
  }

  PoseGraph<3>& graph_;
  std::map<std::size_t, Part> parts_;  ///< By their lowest pose.
  std::vector<std::set<std::size_t>> seen_by_;
  std::vector<bool> is_placed_;
  std::set<std::pair<int, std::size_t>> waiting_;
};

}  // namespace omnislam::detail
