// Covariances from a clique tree. With H = L Lᵀ and Y = L⁻¹ restricted to a variable's columns, the
// covariance of two variables is Yₐᵀ Y_b. Each Y is zero off the path to the root, so recent variables are
// cheap.
#pragma once

#include <map>

#include "omnislam/graph/detail/clique_tree.hpp"

namespace omnislam::detail {

template <int N>
class PathCovariance {
  using Tree = CliqueTree<N>;

 public:
  /// Returns whether both are determined. A direction that is not gets a huge variance.
  bool between(const Tree& tree, int a, int b, View<double> P) {
    constexpr std::size_t most_kept = 1024;
    if (std::exchange(revision_, tree.revision()) != tree.revision() || paths_.size() > most_kept)
      paths_.clear();
    const Path &left = path_of(tree, a), &right = path_of(tree, b);
    int shared = 0;
    for (auto i = left.cliques.rbegin(), j = right.cliques.rbegin();
         i != left.cliques.rend() && j != right.cliques.rend() && *i == *j; ++i, ++j)
      shared += tree.clique(*i).front.own();
    using Column = Eigen::Map<const Eigen::VectorXd>;  // For its vectorised sum.
    assign(P, [&](int i, int j) {
      return Column(left.last(i, shared), shared).dot(Column(right.last(j, shared), shared));
    });
    return left.is_determined && right.is_determined;
  }

 private:
  struct Path {
    std::vector<int> cliques;
    std::vector<double> Y;  ///< By columns, over the own coordinates of those cliques.
    int rows = 0;
    bool is_determined = true;

    const double* last(int column, int count) const {
      return Y.data() + std::ptrdiff_t(column + 1) * rows - count;
    }
  };

  const Path& path_of(const Tree& tree, int v) {
    const auto [entry, is_new] = paths_.try_emplace(v);
    Path& path = entry->second;
    if (!is_new || tree.variable(v).is_fixed) return path;
    for (int c = tree.variable(v).clique; c != Tree::none; c = tree.clique(c).parent) {
      path.cliques.push_back(c);
      path.rows += tree.clique(c).front.own();
    }
    path.is_determined = !path.cliques.empty();
    const int dof = tree.variable(v).dof;
    path.Y.resize(std::size_t(path.rows) * dof);
    open_.clear();
    const typename Tree::Clique* child = nullptr;
    for (int row = 0; const int c : path.cliques) {
      const auto& clique = tree.clique(c);
      const auto x = start_front(tree, clique, child, v);
      with_widest([&](auto bytes) __attribute__((always_inline)) {
        for (int k = 0; k < dof; k += N)
          clique.front.template forward<bytes(), N>(x.column(k), child ? 0 : place_[v]);
      });
      for (int k = 0; k < dof; ++k)
        std::copy_n(x.column(k), clique.front.own(), &path.Y[k * path.rows + row]);
      for (const int coordinate : clique.front.open()) open_.emplace_back(row + coordinate, true);
      for (int col = 0; col < clique.front.own(); ++col) {
        if (clique.front.is_faint(col)) open_.emplace_back(row + col, false);
      }
      row += clique.front.own();
      child = &clique;
    }
    if (!open_.empty()) widen_open(path, dof);
    return path;
  }

  /// The right sides over a clique's front: what its child left, or else the variable's unit vectors.
  View<double> start_front(const Tree& tree, const typename Tree::Clique& clique,
                           const typename Tree::Clique* child, int v) {
    int size = 0;
    for (const int member : clique.variables) {
      place_.resize(std::max<std::size_t>(place_.size(), member + 1));
      place_[member] = std::exchange(size, size + tree.variable(member).width());
    }
    const int dof = tree.variable(v).dof;
    front_.swap(left_);
    front_.assign(std::size_t(size) * Tree::padded(dof), 0);
    const auto x = view(front_.data(), size, dof);
    if (!child) {
      for (int k = 0; k < dof; ++k) x(place_[v] + k, k) = 1;
      return x;
    }
    const auto left = view(left_.data(), child->front.size(), dof);
    for (int from = child->front.own(); const int member : Tree::separator(*child)) {
      for (int i = 0; i < tree.variable(member).dof; i += N, from += N)
        assign(x.row_range(place_[member] + i, fixed<N>), left.row_range(from, fixed<N>));
    }
    return x;
  }

  /// The factorisation holds an open coordinate by a prior. Whatever leans on that is undetermined.
  void widen_open(Path& path, int dof) const {
    constexpr double rounding_share = 1e-12, widening = 1e12;
    for (int k = 0; k < dof; ++k) {
      double* y = &path.Y[k * path.rows];
      const double variance = dot(y, y, path.rows);
      for (const auto& [row, is_held] : open_) {
        const bool leans = y[row] * y[row] > rounding_share * variance;
        if (is_held) y[row] *= leans ? widening : 0;
        path.is_determined = path.is_determined && !leans;
      }
    }
  }

  std::map<int, Path> paths_;
  std::uint64_t revision_ = 0;
  std::vector<int> place_;
  std::vector<std::pair<int, bool>> open_;  ///< Rows of a path, and whether each is held or only faint.
  std::vector<double> front_, left_;
};

}  // namespace omnislam::detail
