// The decisions of Gauss-Newton and Levenberg-Marquardt: which steps to keep, how much to damp, and when to
// stop.
#pragma once

#include <algorithm>

#include "omnislam/core/detail/cost.hpp"
#include "omnislam/graph/options.hpp"

namespace omnislam::detail {

/// A step that the solver has taken.
struct Trial {
  Cost reached;
  double promised = 0;   ///< The gain that the quadratic model expects.
  double curvature = 0;  ///< Along the step, if `Descent::needs_curvature` asked for it.
  /// Empty if the step reused the last factorisation.
  std::optional<std::size_t> undetermined_blocks{};
};

enum class Verdict : std::uint8_t {
  improved,   ///< The best estimate so far.
  tolerated,  ///< No better, but the next step starts here.
  refused,    ///< Back to the best estimate, where this step started.
  abandoned,  ///< Back to the best estimate, as this step failed to mend a tolerated one.
};

constexpr bool is_undone(Verdict verdict) {
  return verdict == Verdict::refused || verdict == Verdict::abandoned;
}

class Descent {
 public:
  /// `options` must outlive it. `precision` is the epsilon of the graph's scalar.
  Descent(const SolveOptions& options, const Cost& start, double precision)
      : summary{.initial_cost = start.sum, .cost = start.sum, .undefined_factors = start.undefined},
        options_(options),
        precision_(precision),
        present_(start),
        best_(start),
        damping_(is_damped() ? options.damping : 0) {
    if (!isfinite(start.sum)) summary.stop = StopReason::not_finite;
  }

  bool goes_on() const { return is_open() && summary.iterations < options_.max_iterations; }
  /// Whether the estimate differs from that of the last linearisation.
  bool has_moved() const { return last_ != Verdict::refused; }
  /// Whether the last step was so small that the next may only confirm it.
  bool is_settling() const { return settling_; }
  double damping() const { return damping_; }

  /// A change of the cost that counts as none. The second term is what rounding leaves of a perfect fit.
  double negligible_gain() const {
    return options_.tolerance * best_.sum + 1e3 * precision_ * precision_ * summary.initial_cost;
  }
  /// Only the first step that fails from the best estimate tells how much to damp there.
  bool needs_curvature(const Cost& reached) const {
    return is_damped() && !reached.is_below(best_) && last_ != Verdict::tolerated;
  }

  Verdict judge(const Trial& trial) {
    constexpr double settled_share = 0.03;  // of the cost
    const Verdict verdict = verdict_on(trial.reached);
    const double gained = present_.sum - trial.reached.sum;
    if (needs_curvature(trial.reached)) curvature_ = trial.curvature;
    if (verdict == Verdict::improved) best_ = trial.reached;
    present_ = is_undone(verdict) ? best_ : trial.reached;
    settling_ = verdict == Verdict::improved && trial.undetermined_blocks.has_value() && damping_ == 0 &&
                gained < settled_share * best_.sum;
    if (verdict == Verdict::improved && is_damped()) relax(gained / trial.promised);
    if (is_undone(verdict)) stiffen();
    last_ = verdict;
    record(trial, gained);
    return verdict;
  }

  /// Tells the caller of the last step, and lets it stop the descent.
  void report() {
    if (options_.progress && !options_.progress(summary) && is_open())
      summary.stop = StopReason::stopped_by_caller;
    if (is_open() && !isfinite(present_.sum)) summary.stop = StopReason::no_progress;
  }

  SolveSummary summary;

 private:
  bool is_damped() const { return options_.method == SolveMethod::levenberg_marquardt; }
  bool is_open() const { return summary.stop == StopReason::iteration_limit; }

  /// An undamped step that bends a chain stretches it to second order, which the next step mends. So
  /// Levenberg-Marquardt lets one such step go uphill. Gauss-Newton lets all.
  Verdict verdict_on(const Cost& reached) const {
    if (reached.is_below(best_)) return Verdict::improved;
    if (!is_damped()) return Verdict::tolerated;
    if (last_ == Verdict::tolerated) return Verdict::abandoned;
    const bool may_be_mended = damping_ == 0 && isfinite(reached.sum) && reached.undefined == best_.undefined;
    return may_be_mended ? Verdict::tolerated : Verdict::refused;
  }

  /// Nielsen's rule for λ. `ratio` is the gain over what the quadratic model promised.
  void relax(double ratio) {
    damping_ *= std::clamp(1 - std::pow(2 * ratio - 1, 3), 0.1, 2.0);
    growth_ = 2;
  }
  /// Nielsen's rule too, but a λ far below the curvature along the failed step would not shorten it.
  void stiffen() {
    damping_ = std::max({damping_ * growth_, curvature_ / 3, precision_ * growth_});
    growth_ *= 2;
  }

  void record(const Trial& trial, double gained) {
    constexpr double hopeless_damping = 1e12;  // Steps are then lost in rounding.
    ++summary.iterations;
    summary.cost = best_.sum;
    summary.undefined_factors = best_.undefined;
    summary.undetermined_blocks = trial.undetermined_blocks.value_or(summary.undetermined_blocks);
    // A step that failed shows an optimum only if it started from the best estimate and promised nothing.
    const bool is_conclusive = last_ == Verdict::improved || !is_damped() ||
                               (last_ != Verdict::abandoned && trial.promised <= negligible_gain());
    if (is_conclusive && abs(gained) <= negligible_gain()) summary.stop = StopReason::converged;
    if (damping_ > hopeless_damping) summary.stop = StopReason::no_progress;
    if (!isfinite(trial.promised)) summary.stop = StopReason::not_finite;
  }

  const SolveOptions& options_;
  double precision_;
  Cost present_, best_;
  Verdict last_ = Verdict::refused;
  bool settling_ = false;
  double damping_;  ///< λ
  double growth_ = 2;
  double curvature_ = 0;
};

}  // namespace omnislam::detail
