// What can be set on a solve, and what it reports.
#pragma once

#include <cstdint>
#include <functional>
#include <string_view>
#include <vector>

#include "omnislam/core/handle.hpp"

namespace omnislam {

enum class SolveMethod : std::uint8_t {
  levenberg_marquardt,  ///< Damps a step that fails, and ends at the best estimate that it saw.
  gauss_newton,         ///< Takes every step, and ends at the best estimate that it saw.
};

enum class StopReason : std::uint8_t {
  converged,
  iteration_limit,
  no_progress,
  stopped_by_caller,
  not_finite,
  malformed,  ///< Of a `PoseGraph` or a `BalProblem`. Nothing has moved.
};

constexpr std::string_view message(StopReason stop) {
  switch (stop) {
    case StopReason::converged:
      return "converged";
    case StopReason::iteration_limit:
      return "reached the limit of iterations";
    case StopReason::no_progress:
      return "no step lowers the cost";
    case StopReason::stopped_by_caller:
      return "stopped by the caller";
    case StopReason::malformed:
      return "an edge or observation is malformed";
    case StopReason::not_finite:
      break;
  }
  return "the cost or its gradient is NaN or infinite";
}

/// Costs are Σ ρ(rᵀ Ω r), without a factor of one half. False for `not_finite` and `malformed`.
struct [[nodiscard]] SolveSummary {
  StopReason stop = StopReason::iteration_limit;
  int iterations = 0;  ///< Steps, the refused ones included.
  double initial_cost = 0;
  double cost = 0;
  std::size_t undefined_factors = 0;    ///< Outside their model's domain, and left out of the cost.
  std::size_t undetermined_blocks = 0;  ///< How many are listed below.
  /// The blocks that can move without changing the cost. They have no covariance. A solve that ends with
  /// damping notices a group that moves as one only if it also finds a block that is free on its own.
  std::vector<AnyHandle> undetermined{};

  explicit operator bool() const { return stop != StopReason::not_finite && stop != StopReason::malformed; }
};

struct SolveOptions {
  SolveMethod method = SolveMethod::levenberg_marquardt;
  int max_iterations = 100;
  double tolerance = 1e-6;  ///< Converged when a step changes the cost by less than this share.
  /// Levenberg-Marquardt's first λ, as a share of the Hessian's diagonal. Long chains of poses converge much
  /// faster from zero, where damping starts only once a step fails.
  double damping = 0;
  int threads = 1;  ///< For linearisation and the Schur complement. Results depend on it, not on timing.
  /// Called after each iteration. Return false to stop.
  std::function<bool(const SolveSummary&)> progress{};
};

/// For an `IncrementalGraph`.
struct IncrementalOptions {
  /// How far a factor's linearisation may be off, as a share of the typical residual or of its σ, whichever
  /// is less.
  double tolerance = 0.2;
  /// Linearisations for each added factor, on average. Beyond that the tolerance is one σ, so that a long
  /// path without loops, which every new measurement swings, does not cost quadratic time.
  double effort = 5;
  int max_rounds = 10;  ///< Of solving and linearising again, in one update.
};

struct IncrementalSummary {
  int rounds = 0;
  std::size_t linearized = 0;  ///< Factors, the new ones included.
  bool converged = true;       ///< False if the rounds ran out. The next update then goes on from there.
  /// The rounds raised the cost, and were undone. The estimate is then that of one linear step, as a filter's
  /// is.
  bool diverged = false;
};

/// Names a factor of an `IncrementalGraph`, and is stale once that is removed or marginalised.
struct FactorHandle {
  std::uint32_t slot = 0;
  std::uint32_t generation = 0;

  auto operator<=>(const FactorHandle&) const = default;
};

}  // namespace omnislam
