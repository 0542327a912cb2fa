// Gauss-Newton and Levenberg-Marquardt on a factor graph, and marginal covariances.
#pragma once

#include <utility>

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
    const bool damped = options.method == SolveMethod::levenberg_marquardt;
    detail::Cost present = linearize(threads), best = present;
    SolveSummary summary{.initial_cost = best.sum, .cost = best.sum, .undefined_factors = best.undefined};
    if (!values_are_finite()) summary.stop = StopReason::not_finite;
    auto saved = values();
    Damping damping{damped ? options.damping : 0};
    bool moved = false, uphill = false, settling = false;
    const double residue = negligible * summary.initial_cost;
    while (summary.stop == StopReason::iteration_limit) {
      if (!isfinite(present.sum))
        summary.stop = summary.iterations == 0 ? StopReason::not_finite : StopReason::no_progress;
      if (!isfinite(present.sum) || summary.iterations >= options.max_iterations) break;
      if (moved) linearize(threads);
      const bool reused = settling && ends_with_last_factorization(options.tolerance * best.sum + residue);
      if (!reused) find_step(damping.value, threads, summary);
      ++summary.iterations;
      equations_.apply_step(*graph_);
      const double promised = equations_.system.gain(static_cast<T>(damping.value));
      const detail::Cost reached = detail::cost_of(*graph_, threads);
      const double gained = present.sum - reached.sum;
      const bool improved = is_better(reached, best);
      if (improved) {
        best = reached;
        saved = values();
      }
      // An undamped step that bends a chain stretches it to second order, which the next step mends. So
      // one such step may go uphill.
      const bool was_uphill = uphill;
      uphill = damped && !improved && !was_uphill && damping.value == 0 && isfinite(reached.sum) &&
               reached.undefined == best.undefined;
      const bool taken = improved || uphill || !damped;
      moved = taken || was_uphill;
      present = taken ? reached : best;
      settling = improved && !reused && damping.value == 0 && gained < 0.03 * best.sum;
      if (!taken) values() = saved;
      if (damped && improved) damping.relax(gained / promised);
      if (damped && !improved && !was_uphill) damping.curvature = curvature_along_step();
      if (!taken) damping.stiffen();

      summary.cost = best.sum;
      summary.undefined_factors = best.undefined;
      const double small = options.tolerance * best.sum + residue;
      if (abs(gained) <= small && (improved || !damped || (promised <= small && !was_uphill)))
        summary.stop = StopReason::converged;
      if (damping.value > 1e12) summary.stop = StopReason::no_progress;
      if (!isfinite(promised)) summary.stop = StopReason::not_finite;
      if (options.progress && !options.progress(summary) && summary.stop == StopReason::iteration_limit)
        summary.stop = StopReason::stopped_by_caller;
    }
    values() = std::move(saved);
    return summary;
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
  /// The share of the first cost that is left of a perfect fit.
  static constexpr double negligible = 1e3 * double{detail::epsilon<T>} * double{detail::epsilon<T>};

  /// Nielsen's rule for λ, but after a refused step at least as much as it takes to shorten that step.
  struct Damping {
    double value = 0;
    double growth = 2;
    double curvature = 0;  ///< Along the refused step. A λ far below it would change nothing.

    /// `ratio` is the gain over what the quadratic model promised.
    void relax(double ratio) {
      value *= std::clamp(1 - std::pow(2 * ratio - 1, 3), 0.1, 2.0);
      growth = 2;
    }
    void stiffen() {
      value = std::max({value * growth, curvature / 3, double{detail::epsilon<T>} * growth});
      growth *= 2;
    }
  };

  auto& values() { return detail::GraphAccess::variables(*graph_); }

  bool values_are_finite() {
    bool finite = true;
    detail::for_each(values(), [&](const auto& variables, auto /*kind*/) {
      for (const auto& value : variables.values) finite = finite && detail::is_finite(value);
    });
    return finite;
  }

  /// A step must not win by moving factors out of their domain.
  static bool is_better(const detail::Cost& a, const detail::Cost& b) {
    return isfinite(a.sum) && (a.undefined == b.undefined ? a.sum < b.sum : a.undefined < b.undefined);
  }

  detail::Cost linearize(int threads) {
    if (std::exchange(revision_, detail::GraphAccess::revision(*graph_)) !=
        detail::GraphAccess::revision(*graph_))
      equations_.analyze(*graph_);
    inverted_ = false;
    return equations_.linearize(*graph_, threads);
  }

  void find_step(double damping, int threads, SolveSummary& summary) {
    summary.undetermined_blocks = equations_.system.factor(static_cast<T>(damping), threads);
    equations_.system.solve(threads);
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
