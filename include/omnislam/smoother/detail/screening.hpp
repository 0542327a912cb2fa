// Which measurements of one update a smoother takes. It decides as a filter would, before anything is
// changed.
#pragma once

#include "omnislam/core/detail/joint_distance.hpp"
#include "omnislam/filter/one_point_ransac.hpp"
#include "omnislam/filter/options.hpp"
#include "omnislam/graph/detail/clique_tree.hpp"

namespace omnislam::detail {

/// Holds the measurements as white terms at the estimate, so their own noise is I.
class Screening {
 public:
  struct One {
    LinearTerm term;
    int dof = 0;
    Error verdict = Error::none;
    double distance2 = 0;  ///< By itself, and by all its uncertainty.
    int first = 0;         ///< Its first row among all.
  };
  std::vector<One> all;

  /// Finds the covariance of all residuals that the estimate causes. `belief.between(a, b, P)` gives that of
  /// two variables, and `belief.sizes_of(variable)` its degrees of freedom and its padded width.
  template <class Belief>
  void relate(const Belief& belief) {
    rows_ = 0;
    variables_.clear();
    columns_.assign(1, 0);
    for (One& one : all) {
      one.first = std::exchange(rows_, rows_ + one.term.rows);
      for (const int v : one.term.variables) {
        if (std::ranges::count(variables_, v) > 0) continue;
        variables_.push_back(v);
        columns_.push_back(columns_.back() + belief.sizes_of(v).first);
      }
    }
    const int n = columns_.back();
    memory_.assign(std::size_t(n + rows_) * (n + rows_), 0);
    const auto P = view(memory_.data() + std::ptrdiff_t{rows_} * rows_, n, n);
    for (std::size_t a = 0; a < variables_.size(); ++a) {
      for (std::size_t b = 0; b <= a; ++b)
        belief.between(variables_[a], variables_[b],
                       P.block(columns_[a], columns_[b], size_of(a), size_of(b)));
    }
    mirror(P);
    const auto At = view(P.column(n), n, rows_), PAt = view(At.column(rows_), n, rows_);
    for (const One& one : all) {
      for (int from = 0; const int v : one.term.variables) {
        const std::size_t a = std::ranges::find(variables_, v) - variables_.begin();
        assign(At.block(columns_[a], one.first, size_of(a), one.term.rows),
               one.term.At().row_range(from, size_of(a)));
        from += belief.sizes_of(v).second;
      }
    }
    add_product(PAt, P, At);
    assign(shared(), [&](int i, int j) { return i < j ? 0 : dot(At.column(i), PAt.column(j), n); });
    mirror(shared());
  }

  /// Without the measurements' own noise.
  View<double> shared() { return view(memory_.data(), rows_, rows_); }

  /// Gates each by itself. Gives `not_finite` if one overflows.
  Status apply_gate(Gate gate) {
    for (One& one : all) {
      if (one.verdict != Error::none) continue;
      keep(0);
      take(one);
      one.distance2 = joint_.distance2();
      if (!isfinite(one.distance2)) return one.verdict = Error::not_finite;
      if (!gate.accepts(one.distance2, one.dof)) one.verdict = Error::gated;
    }
    return {};
  }

  /// Keeps those that agree with the best one, and then those others that pass the gate given all of these.
  template <class Random>
  void find_consensus(const OnePointRansac<Random>& settings) {
    std::vector<One*> candidates;
    for (One& one : all) {
      if (one.verdict == Error::none) candidates.push_back(&one);
    }
    const auto fit = [&](const std::array<std::size_t, 1>& sample) {
      keep(0);
      take(*candidates[sample[0]]);
      return std::optional(sample[0]);
    };
    const auto agrees = [&](std::size_t /*hypothesis*/, std::size_t i) {
      return settings.support.accepts(unexplained(*candidates[i]), candidates[i]->dof);
    };
    const auto best = ransac<1>(candidates.size(), fit, agrees, settings.random, settings.options);
    if (best) fit({best->model});
    for (std::size_t i = 0; i < candidates.size(); ++i)
      candidates[i]->verdict = best && agrees(0, i) ? Error::none : Error::gated;
    const double agreed = summarize().distance2;
    for (const int size = joint_.size(); One & one : all) {
      if (one.verdict != Error::gated) continue;
      take(one);
      if (settings.gate.accepts(joint_.distance2() - agreed, one.dof)) one.verdict = Error::none;
      keep(size);
    }
  }

  UpdateSummary summarize() {
    UpdateSummary summary;
    keep(0);
    for (const One& one : all) {
      ++(one.verdict == Error::none ? summary.used : summary.rejected);
      if (one.verdict == Error::none) take(one);
    }
    summary.distance2 = joint_.distance2();
    return summary;
  }

 private:
  int size_of(std::size_t variable) const { return columns_[variable + 1] - columns_[variable]; }

  void keep(int rows) {
    joint_.shorten(rows);
    taken_.resize(rows);
  }
  void take(const One& one) {
    for (int row = one.first; row < one.first + one.term.rows; ++row) {
      joint_.add(one.term.b()[row - one.first], shared()(row, row) + 1,
                 [&](int k) { return shared()(taken_[k], row); });
      taken_.push_back(row);
    }
  }
  /// The square of what those taken leave of its residual.
  double unexplained(const One& one) {
    double sum = 0;
    for (int row = one.first; row < one.first + one.term.rows; ++row) {
      const auto with_taken = [&](int k) { return shared()(taken_[k], row) + (taken_[k] == row ? 1 : 0); };
      sum += pow(joint_.unexplained(one.term.b()[row - one.first], with_taken), 2);
    }
    return sum;
  }

  int rows_ = 0;
  std::vector<int> variables_, columns_;  ///< Each variable once, and where its columns start.
  std::vector<double> memory_;            ///< `shared`, and then the matrices that it is made from.
  JointDistance joint_;
  std::vector<int> taken_;  ///< The rows in `joint_`.
};

}  // namespace omnislam::detail
