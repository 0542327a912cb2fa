// Gauss-Newton and Levenberg-Marquardt on a factor graph, and marginal covariances.
#pragma once

#include <utility>

#include "omnislam/graph/detail/descent.hpp"
#include "omnislam/graph/detail/normal_equations.hpp"
#include "omnislam/graph/options.hpp"

namespace omnislam {

/// Solves one graph, which must outlive it, any number of times. It keeps the symbolic analysis until blocks
/// or factors are added, fixed or freed. Name a kind as `Eliminated` if its blocks are many and each is seen
/// from few others, as the points of a bundle adjustment are: the Schur complement then removes them first.
template <GraphLike G, class Eliminated = void>
class Solver {
  static_assert(std::is_void_v<Eliminated> || detail::is_among<Eliminated, typename G::Blocks>,
                "omnislam: the kind to eliminate must be one of the graph's kinds of block");
  using T = typename G::Scalar;

 public:
  explicit Solver(G& graph) : graph_(&graph) {}

  /// The graph never ends worse than it started.
  SolveSummary solve(const SolveOptions& options = {}) {
    const int threads = std::max(options.threads, 1);
    detail::Descent descent(options, linearize(threads), detail::epsilon<T>);
    if (!values_are_finite()) descent.summary.stop = StopReason::not_finite;
    auto best = values();
    while (descent.goes_on()) {
      if (descent.has_moved()) linearize(threads);
      const detail::Verdict verdict = descent.judge(take_step(descent, threads));
      if (verdict == detail::Verdict::improved) best = values();
      if (detail::is_undone(verdict)) values() = best;
      descent.report();
    }
    values() = std::move(best);
    return descent.summary;
  }

  /// Finds all marginal covariances at the present values, for `covariance`. It fails if the factors leave
  /// any direction open, as they do where nothing is fixed.
  Status compute_covariances() {
    if (!isfinite(linearize(1).sum)) return Error::not_finite;
    if (equations_.system.factor(0) > 0) return Error::singular;
    equations_.system.invert();
    inverted_ = true;
    return {};
  }

  /// As of the last `compute_covariances`, which is called if there was none since the graph was solved or
  /// grew. Zero for a fixed block.
  template <Block B>
  Result<Covariance<B>> covariance(Handle<B> block) {
    if (!graph_->contains(block)) return Error::stale_handle;
    if (!inverted_ || revision_ != detail::GraphAccess::revision(*graph_)) {
      if (const Status computed = compute_covariances(); !computed) return computed.error();
    }
    const int index = equations_.unknown(block);
    if (std::get<detail::Variables<B>>(values()).fixed[block.slot]) return Covariance<B>::Zero().eval();
    if (index < 0) return Error::singular;
    if constexpr (std::same_as<B, Eliminated>) {
      return equations_.system.eliminated_covariance(index);
    } else {
      const auto padded = equations_.system.kept_covariance(index, index);
      return detail::copy_of(detail::view(padded).block(0, 0, detail::fixed<dof<B>>, detail::fixed<dof<B>>));
    }
  }

 private:
  auto& values() { return detail::GraphAccess::variables(*graph_); }

  bool values_are_finite() {
    bool finite = true;
    detail::for_each(values(), [&](const auto& variables, auto /*kind*/) {
      for (const auto& value : variables.values) finite = finite && detail::is_finite(value);
    });
    return finite;
  }

  detail::Cost linearize(int threads) {
    if (std::exchange(revision_, detail::GraphAccess::revision(*graph_)) !=
        detail::GraphAccess::revision(*graph_))
      equations_.analyze(*graph_);
    inverted_ = false;
    return equations_.linearize(*graph_, threads);
  }

  /// Solves the normal equations, and moves the graph.
  detail::Trial take_step(const detail::Descent& descent, int threads) {
    auto& system = equations_.system;
    const auto damping = static_cast<T>(descent.damping());
    detail::Trial trial;
    if (!descent.is_settling() || !ends_with_last_factorization(descent.negligible_gain())) {
      trial.undetermined_blocks = system.factor(damping, threads);
      system.solve(threads);
    }
    equations_.apply_step(*graph_);
    trial.promised = system.gain(damping);
    trial.reached = detail::cost_of(*graph_, threads);
    if (descent.needs_curvature(trial.reached)) trial.curvature = curvature_along_step();
    return trial;
  }

  /// Near the optimum H hardly changes, so the last step, which only confirms it, can do without a new
  /// factorisation. Finds that step, and returns whether it promises well below `small`.
  bool ends_with_last_factorization(double small) {
    if (!std::is_void_v<Eliminated>) return false;
    equations_.system.solve();
    return equations_.system.gain(0) <= small / 2;
  }

  /// δᵀ (H + λD) δ / δᵀ D δ. Raising λ by this much halves a step along one eigenvector.
  double curvature_along_step() const {
    const double descent = equations_.system.gain(0);
    const double curvature = descent / (equations_.system.gain(1) - descent);
    return isfinite(curvature) ? curvature : 0;
  }

  G* graph_;
  std::optional<std::size_t> revision_;
  detail::NormalEquations<G, Eliminated> equations_;
  bool inverted_ = false;
};

/// One solve: `solve(graph)`, or `solve<Point3d>(graph)` to eliminate the points first.
template <class Eliminated = void, GraphLike G>
SolveSummary solve(G& graph, const SolveOptions& options = {}) {
  return Solver<G, Eliminated>(graph).solve(options);
}

/// Σ ρ(rᵀ Ω r) over the factors that are defined at the present values.
template <GraphLike G>
double cost(const G& graph) {
  return detail::cost_of(graph).sum;
}

}  // namespace omnislam
