// The rotations of a pose graph from its relative rotations alone, by the chordal cost and its relaxation.
#pragma once

#include <Eigen/Eigenvalues>
#include <random>

#include "omnislam/graph/sparse_system.hpp"
#include "omnislam/pose_graph/anchors.hpp"

namespace omnislam::detail {

/// Linear equations with one D-vector for each pose that is no anchor, and one link for each edge.
template <int D>
struct PoseSystem {
  SparseSystem<double, D> system;
  std::vector<int> unknown;  ///< Of each pose, or −1.

  PoseSystem(const PoseGraph<D>& graph, const std::vector<bool>& anchored) {
    int count = 0;
    for (const bool is_anchor : anchored) unknown.push_back(is_anchor ? -1 : count++);
    std::vector<Link> links;
    for (const auto& edge : graph.edges) {
      if (unknown[edge.from] >= 0 && unknown[edge.to] >= 0)
        links.push_back({unknown[edge.from], unknown[edge.to]});
    }
    system.analyze(count, std::move(links));
  }

  /// `blocks(edge)` gives the edge's diagonal block, the same for both ends, and its block (from, to).
  template <class Blocks>
  void assemble(const PoseGraph<D>& graph, const Blocks& blocks) {
    system.kept.reset(system.kept.size());
    for (std::size_t link = 0; const auto& edge : graph.edges) {
      const auto [diagonal, across] = blocks(edge);
      const int from = unknown[edge.from], to = unknown[edge.to];
      if (from >= 0) system.kept.hessian[from] += diagonal;
      if (to >= 0) system.kept.hessian[to] += diagonal;
      if (from >= 0 && to >= 0) system.links[link++] = across;
    }
  }

  /// −H⁻¹ g, column by column, and zero at the anchors.
  template <int P>
  std::vector<Matrix<double, D, P>> step(const std::vector<Matrix<double, D, P>>& gradient) {
    std::vector<Matrix<double, D, P>> steps(gradient.size(), Matrix<double, D, P>::Zero());
    for (int col = 0; col < P; ++col) {
      for (std::size_t i = 0; i < steps.size(); ++i) {
        if (unknown[i] >= 0) system.kept.gradient[unknown[i]] = gradient[i].col(col);
      }
      system.solve();
      for (std::size_t i = 0; i < steps.size(); ++i) {
        if (unknown[i] >= 0) steps[i].col(col) = system.kept_step[unknown[i]];
      }
    }
    return steps;
  }
};

/// Minimises Σ w ‖Y_to − R_edgeᵀ Y_from‖². In space Y is Rᵀ, and in the plane its first column, a unit
/// complex number. Lifted, as in SE-Sync, Y has two more columns, and keeps its orthonormal rows or its unit
/// norm. There a loop that is wound once too often can unwind.
template <int D>
class RotationAveraging {
  static constexpr int plain_columns = D == 2 ? 1 : 3;
  static constexpr int lifted_columns = plain_columns + 2;
  using Square = Matrix<double, D>;
  template <int P>
  using Field = std::vector<Matrix<double, D, P>>;

 public:
  /// Starts from the linear solution, and descends to the nearest minimum.
  RotationAveraging(const PoseGraph<D>& graph, PoseSystem<D>& equations)
      : graph_(graph), equations_(equations) {
    for (const auto& edge : graph.edges) {
      constexpr int turn = Pose<double, D>::turn_dof;
      weights_.push_back(edge.information.diagonal().template tail<turn>().mean());
      turns_.push_back(edge.value.rotation().matrix());
    }
    // An edge that says nothing of the rotation still beats no guess.
    const double mean = std::reduce(weights_.begin(), weights_.end()) / static_cast<double>(weights_.size());
    for (double& weight : weights_) weight = mean > 0 ? std::max(weight, 1e-9 * mean) : 1;
    factor_laplacian();

    Y_.assign(graph.poses.size(), Matrix<double, D, plain_columns>::Zero());
    for (std::size_t i = 0; i < Y_.size(); ++i) {
      if (is_anchor(i))
        Y_[i] = graph.poses[i].value.rotation().inverse().matrix().template leftCols<plain_columns>();
    }
    round_from(equations_.step(laplacian_times(Y_)));
    descend(Y_, 30);
  }

  Rotation<double, D> rotation(std::size_t i) const {
    if constexpr (D == 2) {
      return Rotation2d::from_unit(Y_[i]).inverse();
    } else {
      return Rotation3d::from_matrix(Y_[i].transpose());
    }
  }

  /// Whether this minimum is the global one, which it is if L − Λ has no negative eigenvalue.
  bool is_certified() {
    assemble_laplacian();
    const auto product = laplacian_times(Y_);
    for (std::size_t i = 0; i < Y_.size(); ++i) {
      if (!is_anchor(i))
        equations_.system.kept.hessian[equations_.unknown[i]] -= multiplier(Y_[i], product[i]);
    }
    return equations_.system.factor(1e-8) == 0;
  }

  /// Lifts, descends, rounds and descends again.
  void relax() {
    factor_laplacian();
    std::mt19937 random;  // Any direction will do that the graph's structure does not single out.
    Field<2> side(Y_.size());
    for (auto& y : side) y = decltype(side)::value_type::NullaryExpr([&] { return random() / 0x1p31 - 1; });
    side = equations_.step(side);
    const double scale = sqrt(static_cast<double>(side.size()) / dot(side, side));
    Field<lifted_columns> lifted(Y_.size());
    for (std::size_t i = 0; i < Y_.size(); ++i) {
      lifted[i] << Y_[i], scale * side[i];
      lifted[i] = retract(lifted[i]);
    }
    descend(lifted, 300);
    round_from(lifted);
    descend(Y_, 30);
  }

 private:
  bool is_anchor(std::size_t i) const { return equations_.unknown[i] < 0; }

  void assemble_laplacian() {
    equations_.assemble(graph_, [&](const auto& edge) {
      const std::size_t e = &edge - graph_.edges.data();
      return std::pair<Square, Square>(weights_[e] * Square::Identity(), -weights_[e] * turns_[e]);
    });
  }
  void factor_laplacian() {
    assemble_laplacian();
    equations_.system.factor(0);
  }

  /// L Y, half the cost's gradient.
  template <int P>
  Field<P> laplacian_times(const Field<P>& Y, double* cost = nullptr) const {
    Field<P> product(Y.size(), Matrix<double, D, P>::Zero());
    double sum = 0;
    for (std::size_t e = 0; e < turns_.size(); ++e) {
      const std::size_t from = graph_.edges[e].from, to = graph_.edges[e].to;
      Matrix<double, D, P> residual = Y[to] - turns_[e].transpose().lazyProduct(Y[from]);
      sum += weights_[e] * residual.squaredNorm();
      product[to] += weights_[e] * residual;
      product[from] -= weights_[e] * turns_[e].lazyProduct(residual);
    }
    if (cost != nullptr) *cost = sum;
    return product;
  }

  /// The Λ for which v − Λ y is tangent at y.
  template <int P>
  static Square multiplier(const Eigen::Matrix<double, D, P>& y, const Eigen::Matrix<double, D, P>& v) {
    const Square outer = v.lazyProduct(y.transpose());
    return D == 2 ? Square(outer.trace() * Square::Identity()) : Square((outer + outer.transpose()) / 2);
  }
  template <int P>
  void make_tangent(const Field<P>& Y, Field<P>& V) const {
    for (std::size_t i = 0; i < Y.size(); ++i)
      V[i] = (V[i] - multiplier(Y[i], V[i]).lazyProduct(Y[i])).eval() * (is_anchor(i) ? 0.0 : 1.0);
  }
  template <int P>
  static double dot(const Field<P>& A, const Field<P>& B) {
    double sum = 0;
    for (std::size_t i = 0; i < A.size(); ++i) sum += A[i].cwiseProduct(B[i]).sum();
    return sum;
  }

  /// Back onto the manifold, by Gram-Schmidt on the rows.
  template <int P>
  static Matrix<double, D, P> retract(Eigen::Matrix<double, D, P> y) {
    if constexpr (D == 2) return y.normalized();
    for (int row = 0; row < D; ++row) {
      for (int above = 0; above < row; ++above) y.row(row) -= y.row(row).dot(y.row(above)) * y.row(above);
      y.row(row).normalize();
    }
    return y;
  }

  /// The rotation nearest to each block's first columns.
  template <int P>
  void round_from(const Field<P>& rough) {
    for (std::size_t i = 0; i < Y_.size(); ++i) {
      if (is_anchor(i)) continue;
      // Far from an anchor the linear solution can be tiny.
      const double size = rough[i].template leftCols<plain_columns>().cwiseAbs().maxCoeff();
      if (!(size > std::numeric_limits<double>::min())) {
        Y_[i].setIdentity();
      } else if constexpr (D == 2) {
        Y_[i] = (rough[i].col(0) / size).normalized();
      } else {
        const Square M = rough[i].template leftCols<3>() / size;
        Eigen::SelfAdjointEigenSolver<Square> singular;
        const Square V = singular.computeDirect(M.transpose() * M).eigenvectors();
        const Eigen::Vector3d u2 = (M * V.col(2)).normalized();
        const Eigen::Vector3d normal = (M * V.col(1)).cross(u2);
        const Eigen::Vector3d u0 = normal.norm() > 1e-9 ? normal.normalized() : u2.unitOrthogonal();
        Y_[i] = u0 * V.col(1).cross(V.col(2)).transpose() + u2.cross(u0) * V.col(1).transpose() +
                u2 * V.col(2).transpose();
      }
    }
  }

  /// Polak-Ribière conjugate gradients, preconditioned by L.
  template <int P>
  void descend(Field<P>& Y, int iterations) {
    double cost = 0, previous_slope = 0;
    Field<P> gradient = laplacian_times(Y, &cost), direction, previous_step, trial(Y.size());
    for (int iteration = 0; iteration < iterations; ++iteration) {
      make_tangent(Y, gradient);
      Field<P> step = equations_.step(gradient);
      make_tangent(Y, step);
      const double slope = -dot(gradient, step);
      if (!(slope > 1e-8 * cost)) return;
      if (iteration > 0) {
        const double beta = std::max(0.0, (slope + dot(gradient, previous_step)) / previous_slope);
        make_tangent(Y, direction);
        for (std::size_t i = 0; i < Y.size(); ++i) direction[i] = step[i] + beta * direction[i];
      }
      if (iteration == 0 || dot(gradient, direction) >= 0) direction = step;
      const double descent = -2 * dot(gradient, direction);
      double reached = 0;
      const auto go = [&](double length) {
        for (std::size_t i = 0; i < Y.size(); ++i) trial[i] = retract<P>(Y[i] + length * direction[i]);
        gradient = laplacian_times(trial, &reached);
        return length * std::clamp(descent * length / 2 / std::max(reached - cost + descent * length, 1e-300),
                                   0.1, 8.0);
      };
      // Each try gives the minimum of a parabola as the next length.
      double length = go(1);
      for (int tries = 0; tries < 10 && (reached >= cost || (tries == 0 && abs(length - 1) > 0.2)); ++tries)
        length = go(length);
      if (!(reached < cost)) return;
      cost = reached;
      Y.swap(trial);
      previous_step = std::move(step);
      previous_slope = slope;
    }
  }

  const PoseGraph<D>& graph_;
  PoseSystem<D>& equations_;
  std::vector<double> weights_;
  std::vector<Square> turns_;
  Field<plain_columns> Y_;
};

}  // namespace omnislam::detail
