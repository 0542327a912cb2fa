// Keeps the linear problem of an incremental graph close to the true one.
//
// A factor is judged by how far its residual at the estimate lies from what its linearisation predicts, in
// standard deviations. That needs no unit, and a linear model never fails it. All factors of a block are
// linearised at one value of it, as a graph would otherwise learn its heading from their disagreement.
#pragma once

#include <numbers>

#include "omnislam/core/status.hpp"
#include "omnislam/graph/detail/marginal_prior.hpp"
#include "omnislam/graph/detail/path_covariance.hpp"
#include "omnislam/graph/options.hpp"

namespace omnislam::detail {

template <Block... Kinds>
class Relinearization {
 public:
  using Blocks = LinearizedBlocks<Kinds...>;
  Blocks blocks;

  explicit Relinearization(const IncrementalOptions& options) : options_(options) {}

  /// For a user's factor. `term` has its rows, and its variables unless one of them is stale.
  Result<FactorHandle> add_checked(OwnedFactor<Blocks> factor, LinearTerm term) {
    if (term.variables.empty()) return Error::stale_handle;
    const auto repeats = [&](int v) { return std::ranges::count(term.variables, v) > 1; };
    if (std::ranges::any_of(term.variables, repeats) || !factor->kernel.valid())
      return Error::invalid_argument;
    const std::optional<double> distance2 = distance2_of(*factor, term.rows);
    if (!distance2) return Error::outside_domain;
    if (!isfinite(*distance2)) return Error::not_finite;
    for (const int v : term.variables) blocks.tree.want(v);
    credit_ += options_.effort;
    return add(std::move(factor), std::move(term));
  }

  FactorHandle add(OwnedFactor<Blocks> factor, LinearTerm term) {
    const int t = blocks.tree.add_term(std::move(term));
    entries_.resize(std::max<std::size_t>(entries_.size(), t + 1));
    entries_[t] = {std::move(factor), entries_[t].generation};
    enqueue(t);
    ++factor_count_;
    return {static_cast<std::uint32_t>(t), entries_[t].generation};
  }
  /// A vague estimate makes a new factor look wrong. Until the next solve, its kernel takes this distance
  /// instead.
  void trust_at_first(FactorHandle factor, double distance2) {
    entries_[factor.slot].at_first = {blocks.tree.revision(), distance2};
  }
  bool contains(FactorHandle factor) const {
    return factor.slot < entries_.size() && entries_[factor.slot].factor &&
           entries_[factor.slot].generation == factor.generation;
  }
  void remove(int t) {
    if (entries_[t].is_queued) std::erase(queue_, t);
    count(entries_[t], 0, 0, 0);
    entries_[t] = {nullptr, entries_[t].generation + 1};
    blocks.tree.remove_term(t);
    --factor_count_;
  }
  std::size_t factor_count() const { return factor_count_; }

  /// Moves a variable's base to its estimate.
  void rebase(int v) {
    blocks.rebase(v);
    for (const int t : blocks.tree.variable(v).terms) enqueue(t);
  }

  /// Replaces these variables and their factors by a prior on their neighbours.
  void marginalize(std::span<const int> leaving) {
    auto& tree = blocks.tree;
    // What is wrong with their linearisation now stays for good.
    for (const int v : leaving) check(tree.variable(v).terms);
    work_off_queue();
    typename Blocks::Tree::Clique clique;
    for (const int v : leaving) {
      if (!tree.variable(v).is_fixed) clique.variables.push_back(v);
      for (const int t : tree.variable(v).terms) add_once(clique.terms, t);
    }
    clique.own = static_cast<int>(clique.variables.size());
    for (const int t : clique.terms) {
      for (const int v : tree.term(t).variables) {
        if (!tree.variable(v).is_fixed) add_once(clique.variables, v);
      }
    }
    LinearTerm term{{clique.variables.begin() + clique.own, clique.variables.end()}, 0, 0, {}};
    if (!term.variables.empty()) {
      tree.factor(clique);
      set_to_root(term, clique.front);
    }
    for (const int t : clique.terms) remove(t);
    for (const int v : leaving) blocks.erase(v);
    if (!term.variables.empty()) add(std::make_unique<MarginalPrior<Kinds...>>(blocks, term), term);
  }

  /// With `is_thorough`, it looks at every factor in every round.
  IncrementalSummary update(bool is_thorough) {
    auto& tree = blocks.tree;
    IncrementalSummary summary;
    bool is_settled = false;
    blocks.end_moves(false);
    is_thrifty_ = credit_ < 0 && !is_thorough;
    for (const int t : queue_) weigh(t);
    const double before = cost_;
    while (!is_settled && summary.rounds < options_.max_rounds) {
      summary.linearized += work_off_queue();
      const std::uint64_t revision = tree.revision();
      const bool follows_sweep = std::exchange(has_swept_, false);
      if (follows_sweep) tree.spoil_since(swept_at_);
      tree.refactor();
      if (follows_sweep) std::tie(swept_at_, work_at_sweep_) = std::pair(tree.revision(), tree.work_done());
      Errors errors = is_thorough || tree.revision() == revision ? Errors{} : check(tree.refactored_terms());
      if (is_thorough || errors.sum > error_budget() || (summary.rounds == 0 && is_sweep_due()))
        errors = sweep();
      is_settled = is_thorough ? erring_.empty()
                               : errors.largest < urgent * tolerance() && errors.sum <= error_budget();
      ++summary.rounds;
    }
    constexpr double slack = 100;
    summary.diverged = cost_ > 1.1 * before + slack;
    summary.converged = is_settled && !summary.diverged;
    if (summary.diverged) fall_back();
    credit_ -= static_cast<double>(summary.linearized);
    tree.end_round();
    return summary;
  }

  double cost() const {
    double sum = 0;
    for (int t = 0; t < std::ssize(entries_); ++t) {
      const auto distance2 = entries_[t].factor ? distance2_of(t) : std::nullopt;
      if (distance2) sum += entries_[t].factor->kernel.cost(*distance2);
    }
    return sum;
  }
  std::optional<double> distance2_of(int t) const {
    return distance2_of(*entries_[t].factor, blocks.tree.term(t).rows);
  }

  /// As `PathCovariance::between`.
  bool covariance(int a, int b, View<double> P) const { return covariances_.between(blocks.tree, a, b, P); }

 private:
  struct Entry {
    OwnedFactor<Blocks> factor;
    std::uint32_t generation = 1;
    bool is_queued = false;
    double weight = 0;                            ///< With which it was linearised. Zero outside its domain.
    std::uint64_t linearized = 0;                 ///< The tree's revision then.
    double squares = 0, rows = 0, cost = 0;       ///< Its part of the sums.
    std::pair<std::uint64_t, double> at_first{};  ///< A revision, and the distance that counts during it.
  };

  // Shares of the tolerance. An error above it is mended by the next update, or at once if it is urgent.
  // Mending goes well below the tolerance, so that it comes in few large batches.
  static constexpr double urgent = 6, mended = 1.0 / 8, swept = 1.0 / 64;

  static void add_once(std::vector<int>& list, int item) {
    if (std::ranges::find(list, item) == list.end()) list.push_back(item);
  }

  /// Of a squared error. Where the residuals show that the noise is overstated, errors must be smaller too.
  double tolerance() const {
    constexpr double least = 1e-6;
    if (is_thrifty_) return std::max(1.0, options_.tolerance * options_.tolerance);
    return options_.tolerance * options_.tolerance * std::clamp(squares_ / std::max(rows_, 1.0), least, 1.0);
  }

  double sweep_tolerance() const { return (is_thrifty_ ? 1 : swept) * tolerance(); }

  double error_budget() const { return sweep_tolerance() * static_cast<double>(factor_count_); }

  /// It leaves the residual in `white_`.
  std::optional<double> distance2_of(const AnyFactor<Blocks>& factor, int rows) const {
    white_.resize(std::max<std::size_t>(white_.size(), rows));
    if (!factor.residual(blocks, white_.data())) return std::nullopt;
    return dot(white_.data(), white_.data(), rows);
  }

  /// The kernel's, at the estimate. It also keeps the sums of the residuals.
  double weigh(int t) { return weigh(t, distance2_of(t)); }
  /// `white_` must hold the residual.
  double weigh(int t, std::optional<double> distance2) {
    constexpr double most = 1e9;  // So that the sum keeps its digits.
    const AnyFactor<Blocks>& factor = *entries_[t].factor;
    const int rows = blocks.tree.term(t).rows;
    if (!distance2 || !isfinite(*distance2)) {
      count(entries_[t], 0, 0, distance2 ? most : 0);
      return 0;
    }
    const auto [revision, first_distance2] = entries_[t].at_first;
    const double weight =
                     factor.kernel.weight(revision == blocks.tree.revision() ? first_distance2 : *distance2),
                 square = factor.lenient_square(white_.data(), rows);
    count(entries_[t], weight * std::min(square, 10.0 * rows), weight * rows,
          std::min(factor.kernel.cost(square), most));
    return weight;
  }
  void count(Entry& entry, double squares, double rows, double cost) {
    squares_ += squares - std::exchange(entry.squares, squares);
    rows_ += rows - std::exchange(entry.rows, rows);
    cost_ += cost - std::exchange(entry.cost, cost);
  }

  /// The squared difference between a factor's pull at the estimate and that of its term, which covers a
  /// change of the kernel's weight too. `white_` must hold the residual.
  double error_of(int t, double weight) const {
    const Entry& entry = entries_[t];
    if (weight == 0 || entry.weight == 0) return weight == entry.weight ? 0 : HUGE_VAL;
    const LinearTerm& term = blocks.tree.term(t);
    linear_.assign(term.b(), term.b() + term.rows);
    constexpr int tile = Blocks::tile;
    for (int column = 0; const int v : term.variables) {
      const double* step = blocks.step(v);
      const int end = column + blocks.tree.variable(v).width();
      for (; step && column < end; column += tile, step += tile) {
        for (int row = 0; row < term.rows; ++row)
          linear_[row] += dot(&term.At()(column, row), step, fixed<tile>);
      }
      column = end;
    }
    const double root = sqrt(entry.weight);
    for (int row = 0; row < term.rows; ++row) linear_[row] = weight * white_[row] - root * linear_[row];
    return entry.factor->lenient_square(linear_.data(), term.rows) / std::max(weight, entry.weight);
  }

  struct Errors {
    double largest = 0, sum = 0;
  };
  /// Notes a factor that errs, for the next round or update.
  void look_at(int t, double limit, Errors& errors) {
    const double error = error_of(t, weigh(t));
    if (error > limit) erring_.push_back(t);
    errors = {std::max(errors.largest, error), errors.sum + error};
  }
  Errors check(std::span<const int> terms) {
    Errors errors;
    for (const int t : terms) look_at(t, tolerance(), errors);
    return errors;
  }

  /// A sweep looks at everything, so it waits until the updates have done more work than that. But a change
  /// at the root can swing all the rest, so now and then one factor is looked at as a sample.
  bool is_sweep_due() {
    const auto& tree = blocks.tree;
    if (tree.work_done() - work_at_sweep_ > 5 * tree.whole_work()) return true;
    if (tree.work_done() < next_sample_ || entries_.empty()) return false;
    const double before = tree.work_solving();
    sample_ = std::fmod(sample_ + std::numbers::phi, 1);
    const auto t = static_cast<int>(sample_ * static_cast<double>(entries_.size()));
    if (entries_[t].factor) sampled_error_ += (std::min(error_of(t, weigh(t)), 1e9) - sampled_error_) / 4;
    next_sample_ = tree.work_done() + (tree.work_solving() - before);
    return sampled_error_ > sweep_tolerance();
  }

  Errors sweep() {
    sampled_error_ = 0;
    has_swept_ = true;
    Errors errors;
    for (int t = 0; t < std::ssize(entries_); ++t) {
      if (entries_[t].factor) look_at(t, sweep_tolerance(), errors);
    }
    return errors;
  }

  void enqueue(int t) {
    if (!std::exchange(entries_[t].is_queued, true)) queue_.push_back(t);
  }

  /// Moves the bases of an erring factor. A block with very many factors is dear to move, so it goes last.
  void mend(int t) {
    constexpr std::size_t few = 24;
    const std::vector<int>& variables = blocks.tree.term(t).variables;
    std::size_t fewest = SIZE_MAX;
    for (const int v : variables) {
      if (blocks.step(v)) fewest = std::min(fewest, blocks.tree.variable(v).terms.size());
    }
    if (entries_[t].linearized != blocks.tree.revision() && fewest > few) return enqueue(t);
    for (const int v : variables) {
      if (blocks.step(v) && blocks.tree.variable(v).terms.size() <= std::max(fewest, few)) rebase(v);
    }
  }

  /// Returns the kernel's weight: at the bases, or else at the estimate.
  double linearize(int t, bool weighs_at_bases) {
    Entry& entry = entries_[t];
    LinearTerm& term = blocks.tree.edit(t);
    const bool is_defined = entry.factor->linearize(blocks, term) && term.is_finite();
    white_.assign(term.b(), term.b() + term.rows);
    const double weight =
        is_defined && weighs_at_bases ? weigh(t, dot(term.b(), term.b(), term.rows)) : weigh(t);
    entry.weight = is_defined ? weight : 0;
    entry.is_queued = false;
    entry.linearized = blocks.tree.revision();
    if (entry.weight != 1) {
      for (double& number : term.numbers) number = is_defined ? number * sqrt(weight) : 0;
    }
    return weight;
  }

  /// Gauss-Newton can run away, as from a point without parallax. What is left is one linear step, as a
  /// filter takes.
  void fall_back() {
    for (const int v : blocks.end_moves(true)) {
      for (const int t : blocks.tree.variable(v).terms) enqueue(t);
    }
    for (; !queue_.empty(); queue_.pop_back()) linearize(queue_.back(), true);
    blocks.tree.refactor();
    check(blocks.tree.refactored_terms());
    erring_.clear();
  }

  /// Linearises what waits for it. A factor that then errs, because only some of its blocks have moved, moves
  /// the others. Returns the number of linearisations.
  std::size_t work_off_queue() {
    for (; !erring_.empty(); erring_.pop_back()) {
      if (entries_[erring_.back()].factor) mend(erring_.back());
    }
    std::size_t done = 0;
    while (done < queue_.size()) {
      const int t = queue_[done++];
      const bool is_at_bases = std::ranges::none_of(blocks.tree.term(t).variables,
                                                    [&](int v) { return blocks.step(v) != nullptr; });
      const double weight = linearize(t, is_at_bases);
      if (!is_at_bases && error_of(t, weight) > mended * tolerance()) mend(t);
    }
    queue_.clear();
    return done;
  }

  IncrementalOptions options_;
  std::vector<Entry> entries_;  ///< By term.
  std::size_t factor_count_ = 0;
  std::vector<int> queue_;                    ///< To be linearised.
  std::vector<int> erring_;                   ///< Found so, and not yet mended.
  double squares_ = 0, rows_ = 0, cost_ = 0;  ///< Of all white residuals, as last seen.
  double credit_ = 1e6;  ///< Linearisations that it may still spend. At first, a few seconds' worth.
  bool is_thrifty_ = false, has_swept_ = false;
  std::uint64_t swept_at_ = 0;
  double work_at_sweep_ = 0, next_sample_ = 0;
  double sampled_error_ = 0;  ///< A running mean.
  double sample_ = 0;         ///< Where the last one lay among the factors, as a share.
  mutable PathCovariance<Blocks::tile> covariances_;
  mutable std::vector<double> white_, linear_;
};

}  // namespace omnislam::detail
