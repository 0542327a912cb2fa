// The rotations of a pose graph from its relative rotations alone, by the chordal cost and its relaxation.
#pragma once

#include <Eigen/Eigenvalues>
#include <random>

#include "omnislam/graph/detail/sparse_system.hpp"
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
      if (from >= 0) add(view(system.kept.hessian[from]), view(diagonal));
      if (to >= 0) add(view(system.kept.hessian[to]), view(diagonal));
      if (from >= 0 && to >= 0) system.links[link++] = across;
    }
  }

  /// −H⁻¹ g, column by column, and zero at the anchors.
  template <int P>
  std::vector<Matrix<double, D, P>> step(const std::vector<Matrix<double, D, P>>& gradient) {
    std::vector<Matrix<double, D, P>> steps(gradient.size(), zeros<double, D, P>());
    for (int col = 0; col < P; ++col) {
      for (std::size_t i = 0; i < steps.size(); ++i) {
        if (unknown[i] >= 0) system.kept.gradient[unknown[i]] = vector_at<D>(view(gradient[i]).column(col));
      }
      system.solve();
      for (std::size_t i = 0; i < steps.size(); ++i) {
        if (unknown[i] >= 0) std::copy_n(system.kept_step[unknown[i]].data(), D, view(steps[i]).column(col));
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
      double weight = 0;
      for (int k = D; k < D + turn; ++k) weight += edge.information(k, k);
      weights_.push_back(weight / turn);
      turns_.push_back(edge.value.rotation().matrix());
    }
    // An edge that says nothing of the rotation still beats no guess.
    const double mean = std::reduce(weights_.begin(), weights_.end()) / static_cast<double>(weights_.size());
    for (double& weight : weights_) weight = mean > 0 ? std::max(weight, 1e-9 * mean) : 1;
    factor_laplacian();

    Y_.assign(graph.poses.size(), zeros<double, D, plain_columns>());
    for (std::size_t i = 0; i < Y_.size(); ++i) {
      if (!is_anchor(i)) continue;
      const Square R = graph.poses[i].value.rotation().matrix();
      assign(view(Y_[i]), transposed(view(R)));
    }
    round_from(equations_.step(laplacian_times(Y_)));
    settle();
  }

  Rotation<double, D> rotation(std::size_t i) const {
    if constexpr (D == 2) {
      return Rotation2d::from_unit(Y_[i]).inverse();
    } else {
      return Rotation3d::from_matrix(transpose(Y_[i]));
    }
  }

  /// Whether this minimum is the global one, which it is if L − Λ has no negative eigenvalue.
  bool is_certified() {
    assemble_laplacian();
    const auto product = laplacian_times(Y_);
    for (std::size_t i = 0; i < Y_.size(); ++i) {
      if (is_anchor(i)) continue;
      Square& block = equations_.system.kept.hessian[equations_.unknown[i]];
      block = combine(block, -1, multiplier(Y_[i], product[i]));
    }
    return equations_.system.factor(1e-8) == 0;
  }

  /// Lifts, descends, rounds and descends again.
  void relax() {
    factor_laplacian();
    std::mt19937 random;  // Any direction will do that the graph's structure does not single out.
    Field<2> side(Y_.size());
    for (auto& y : side) assign(view(y), [&](int /*row*/, int /*col*/) { return random() / 0x1p31 - 1; });
    side = equations_.step(side);
    const double size = sqrt(static_cast<double>(side.size()) / dot(side, side));
    Field<lifted_columns> lifted(Y_.size());
    for (std::size_t i = 0; i < Y_.size(); ++i) {
      assign(view(lifted[i]), [&](int row, int col) {
        return col < plain_columns ? Y_[i](row, col) : size * side[i](row, col - plain_columns);
      });
      lifted[i] = retract(lifted[i]);
    }
    descend(lifted, 300);
    round_from(lifted);
    settle();
  }

 private:
  bool is_anchor(std::size_t i) const { return equations_.unknown[i] < 0; }

  std::size_t index_of(const Edge<Pose<double, D>>& edge) const { return &edge - graph_.edges.data(); }

  std::pair<Square, Square> laplacian_blocks(const Edge<Pose<double, D>>& edge, const Square& turn) const {
    const double weight = weights_[index_of(edge)];
    std::pair blocks(zeros<double, D>(), turn);
    for (int k = 0; k < D; ++k) blocks.first(k, k) = weight;
    scale(blocks.second.data(), -weight, fixed<D * D>);
    return blocks;
  }
  void assemble_laplacian() {
    equations_.assemble(graph_,
                        [&](const auto& edge) { return laplacian_blocks(edge, turns_[index_of(edge)]); });
  }
  void factor_laplacian() {
    assemble_laplacian();
    equations_.system.factor(0);
  }

  /// Descends to the nearest minimum. Noise in the loops makes L stiff against turns of whole regions, which
  /// cost next to nothing, so on a large graph it preconditions badly. Then the Laplacian of the present
  /// relative rotations, which close every loop, takes over.
  void settle() {
    if (descend(Y_, 6)) return;
    equations_.assemble(graph_, [&](const auto& edge) {
      return laplacian_blocks(edge, times(square(Y_[edge.from]), transpose(square(Y_[edge.to]))));
    });
    equations_.system.factor(0);
    descend(Y_, 30);
  }

  /// Rᵀ.
  static Square square(const Matrix<double, D, plain_columns>& y) {
    if constexpr (D == 2) {
      Square full;
      assign(view(full), [&](int row, int col) { return row == col ? y[0] : row > col ? y[1] : -y[1]; });
      return full;
    } else {
      return y;
    }
  }

  /// L Y, half the cost's gradient.
  template <int P>
  Field<P> laplacian_times(const Field<P>& Y, double* cost = nullptr) const {
    Field<P> product(Y.size(), zeros<double, D, P>());
    double sum = 0;
    for (std::size_t e = 0; e < turns_.size(); ++e) {
      const std::size_t from = graph_.edges[e].from, to = graph_.edges[e].to;
      const auto residual = combine(Y[to], -1, times(transpose(turns_[e]), Y[from]));
      sum += weights_[e] * detail::dot(residual.data(), residual.data(), fixed<D * P>);
      product[to] = combine(product[to], weights_[e], residual);
      product[from] = combine(product[from], -weights_[e], times(turns_[e], residual));
    }
    if (cost != nullptr) *cost = sum;
    return product;
  }

  /// a + factor b.
  template <int P>
  static Matrix<double, D, P> combine(Eigen::Matrix<double, D, P> a, double factor,
                                      const Eigen::Matrix<double, D, P>& b) {
    add_scaled(a.data(), factor, b.data(), fixed<D * P>);
    return a;
  }

  /// The Λ for which v − Λ y is tangent at y.
  template <int P>
  static Square multiplier(const Eigen::Matrix<double, D, P>& y, const Eigen::Matrix<double, D, P>& v) {
    const Square outer = times(v, transpose(y));
    Square lambda;
    assign(view(lambda), [&](int row, int col) {
      if (D == 2) return row == col ? outer(0, 0) + outer(1, 1) : 0;
      return (outer(row, col) + outer(col, row)) / 2;
    });
    return lambda;
  }
  template <int P>
  void make_tangent(const Field<P>& Y, Field<P>& V) const {
    for (std::size_t i = 0; i < Y.size(); ++i)
      V[i] = is_anchor(i) ? zeros<double, D, P>() : combine(V[i], -1, times(multiplier(Y[i], V[i]), Y[i]));
  }
  template <int P>
  static double dot(const Field<P>& A, const Field<P>& B) {
    double sum = 0;
    for (std::size_t i = 0; i < A.size(); ++i) sum += detail::dot(A[i].data(), B[i].data(), fixed<D * P>);
    return sum;
  }

  template <int Size>
  static void normalize(double* x) {
    const double norm2 = detail::dot(x, x, fixed<Size>);
    if (norm2 > 0) scale(x, 1 / sqrt(norm2), fixed<Size>);
  }

  /// Back onto the manifold, by Gram-Schmidt on the rows.
  template <int P>
  static Matrix<double, D, P> retract(Eigen::Matrix<double, D, P> y) {
    if constexpr (D == 2) {
      normalize<D * P>(y.data());
      return y;
    } else {
      Matrix<double, P, D> rows = transpose(y);
      for (int i = 0; i < D; ++i) {
        double* row = view(rows).column(i);
        for (const double* above = rows.data(); above != row; above += P)
          add_scaled(row, -detail::dot(row, above, fixed<P>), above, fixed<P>);
        normalize<P>(row);
      }
      return transpose(rows);
    }
  }

  /// The rotation nearest to each block's first columns.
  template <int P>
  void round_from(const Field<P>& rough) {
    for (std::size_t i = 0; i < Y_.size(); ++i) {
      if (!is_anchor(i)) Y_[i] = nearest(copy_of(view(rough[i]).columns(0, fixed<plain_columns>)));
    }
  }

  static Matrix<double, D, plain_columns> nearest(Matrix<double, D, plain_columns> M) {
    // Far from an anchor the linear solution can be tiny.
    double size = 0;
    for (int k = 0; k < D * plain_columns; ++k) size = std::max(size, abs(M.data()[k]));
    if (!(size > std::numeric_limits<double>::min())) return decltype(M)::Identity();
    scale(M.data(), 1 / size, fixed<D * plain_columns>);
    if constexpr (D == 2) {
      return retract(M);
    } else {
      Eigen::SelfAdjointEigenSolver<Square> singular;
      const Square V = singular.computeDirect(times(transpose(M), M)).eigenvectors();
      const Eigen::Vector3d v1 = vector_at<3>(view(V).column(1)), v2 = vector_at<3>(view(V).column(2));
      const Eigen::Vector3d u2 = times(M, v2).normalized(), normal = times(M, v1).cross(u2);
      const Eigen::Vector3d u0 = normal.norm() > 1e-9 ? normal.normalized() : u2.unitOrthogonal();
      const Eigen::Vector3d v0 = v1.cross(v2), u1 = u2.cross(u0);
      assign(view(M), [&](int i, int j) { return u0[i] * v0[j] + u1[i] * v1[j] + u2[i] * v2[j]; });
      return M;
    }
  }

  /// Polak-Ribière conjugate gradients, preconditioned by the last factorisation. False if it ran out of
  /// iterations.
  template <int P>
  bool descend(Field<P>& Y, int iterations) {
    double cost = 0, previous_slope = 0;
    Field<P> gradient = laplacian_times(Y, &cost), direction, previous_step, trial(Y.size());
    for (int iteration = 0; iteration < iterations; ++iteration) {
      make_tangent(Y, gradient);
      Field<P> step = equations_.step(gradient);
      make_tangent(Y, step);
      const double slope = -dot(gradient, step);
      if (!(slope > 1e-8 * cost)) return true;
      if (iteration > 0) {
        const double beta = std::max(0.0, (slope + dot(gradient, previous_step)) / previous_slope);
        make_tangent(Y, direction);
        for (std::size_t i = 0; i < Y.size(); ++i) direction[i] = combine(step[i], beta, direction[i]);
      }
      if (iteration == 0 || dot(gradient, direction) >= 0) direction = step;
      const double descent = -2 * dot(gradient, direction);
      double reached = 0;
      const auto go = [&](double length) {
        for (std::size_t i = 0; i < Y.size(); ++i) trial[i] = retract(combine(Y[i], length, direction[i]));
        gradient = laplacian_times(trial, &reached);
        return length * std::clamp(descent * length / 2 / std::max(reached - cost + descent * length, 1e-300),
                                   0.1, 8.0);
      };
      // Each try gives the minimum of a parabola as the next length.
      double length = go(1);
      for (int tries = 0; tries < 10 && (reached >= cost || (tries == 0 && abs(length - 1) > 0.2)); ++tries)
        length = go(length);
      if (!(reached < cost)) return true;
      cost = reached;
      Y.swap(trial);
      previous_step = std::move(step);
      previous_slope = slope;
    }
    return false;
  }

  const PoseGraph<D>& graph_;
  PoseSystem<D>& equations_;
  std::vector<double> weights_;
  std::vector<Square> turns_;
  Field<plain_columns> Y_;
};

}  // namespace omnislam::detail
