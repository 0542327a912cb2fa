// A smoother's states in time, over its graph.
//
// A prediction adds no state. It joins a run of motion from the newest one, and the present is where that run
// leads. The run becomes a factor and its end a state only when something is tied to the present.
#pragma once

#include <deque>

#include "omnislam/filter/options.hpp"
#include "omnislam/graph/detail/kinds.hpp"
#include "omnislam/graph/incremental_graph.hpp"
#include "omnislam/smoother/detail/run_ahead.hpp"

namespace omnislam::detail {

template <class List>
struct IncrementalGraphOf;
template <class... Kinds>
struct IncrementalGraphOf<std::tuple<Kinds...>> : std::type_identity<IncrementalGraph<Kinds...>> {};

template <StateLike S, Block... Kinds>
class Timeline {
  using T = ScalarOf<S>;
  static_assert((std::same_as<T, ScalarOf<Kinds>> && ...),
                "omnislam: the state and the map must have the same scalar type");

 public:
  using Factors = typename IncrementalGraphOf<Distinct<std::tuple<S, Kinds...>>>::type;
  /// As a variable, the present state. As a handle it is one that was never given out.
  static constexpr int present = -1;

  Factors graph;
  Error prior_error = Error::none;

  template <Noise N>
  Timeline(const S& state, const N& prior, std::optional<std::size_t> lag) : lag_(lag), ahead_(state) {
    const auto first =
        is_valid<T>(prior) ? insert(state, covariance_of<S>(prior)) : Error::indefinite_covariance;
    const bool is_finite = first.error() != Error::not_finite && all_finite(covariance_of<S>(prior));
    prior_error = is_finite ? first.error() : Error::not_finite;
    states_.push_back(first ? *first : graph.insert(state));
    if (first) settle();
  }

  const std::deque<Handle<S>>& states() const { return states_; }
  /// Always at one address, so that a reference to it cannot dangle.
  const S& state() const { return shown_ = ahead_.reached().state; }
  auto& blocks() const { return IncrementalAccess::core(graph).blocks; }

  /// A block with a prior of its own.
  template <Block B>
  Result<Handle<B>> insert(const B& value, const Covariance<B>& covariance) {
    const auto weight = information_of_prior(covariance);
    if (!weight || !is_finite(value)) return Error::not_finite;
    const Handle<B> block = graph.insert(value);
    static_cast<void>(graph.add(with(Unchanged{}, block), value, information(*weight)));
    return block;
  }

  /// Returns `step(run)`. One Gaussian cannot hold a motion over which the heading has grown uncertain, so
  /// such a run gets a state at its end first.
  template <class Step>
  Status move(const Step& step, bool may_cut = true) {
    constexpr int look_every = 8;
    constexpr double widest = 0.05;  // rad
    if (prior_error != Error::none) return prior_error;
    if (may_cut && ++moves_ % look_every == 0 && turn_sigma() > widest) {
      if (const auto reached = reach_present(); !reached) return reached;
      settle();
    }
    return step(ahead_.extend());
  }

  /// Makes the present a state, if it is none. `settle` must follow.
  Result<Handle<S>> reach_present() {
    if (prior_error != Error::none) return prior_error;
    if (ahead_.run().empty()) return states_.back();
    const Handle<S> next = graph.insert(state());
    if (const auto tied = graph.add(with(loosened(S::all_fields), states_.back(), next)); !tied) {
      static_cast<void>(graph.remove(next));
      return tied.error();
    }
    states_.push_back(next);
    ahead_ = RunAhead<S>(graph[next]);
    moves_ = 0;
    return next;
  }

  /// Drops what has fallen behind the lag, and solves.
  void settle() {
    std::vector<AnyHandle> leaving;
    for (; lag_ && states_.size() - 1 > *lag_; states_.pop_front(), ++dropped_)
      leaving.emplace_back(states_.front());
    for (; !retired_.empty() && retired_.front().state < dropped_; retired_.pop_front()) {
      leaving.push_back(retired_.front().block);
      is_retired_[blocks().variable(leaving.back())] = false;
    }
    if (!leaving.empty()) static_cast<void>(graph.marginalize(leaving));
    last_update = graph.update();
    ahead_.restart(graph[states_.back()]);
  }
  IncrementalSummary refine() {
    last_update = graph.refine();
    ahead_.restart(graph[states_.back()]);
    return last_update;
  }
  IncrementalSummary last_update;

  /// To marginalise a landmark now would tie all states that have seen it. So it stays, unnamed, until they
  /// have gone.
  template <Block B>
  void retire(Handle<B> block) {
    const std::size_t variable = blocks().variable(block);
    is_retired_.resize(std::max(is_retired_.size(), variable + 1));
    is_retired_[variable] = true;
    if (lag_) retired_.push_back({block, dropped_ + states_.size() - 1});
  }
  template <Block B>
  bool contains(Handle<B> block) const {
    if (!graph.contains(block)) return false;
    const std::size_t variable = blocks().variable(block);
    return variable >= is_retired_.size() || !is_retired_[variable];
  }

  // These take a handle of a block that it contains, or the empty one of the present.

  template <Block B>
  int variable(Handle<B> block) const {
    return block.generation == 0 ? present : blocks().variable(block);
  }
  template <Block B>
  const B& value(Handle<B> block) const {
    if constexpr (std::same_as<B, S>) {
      if (block.generation == 0) return state();
    }
    return blocks().estimate(block);
  }
  template <Block A, Block B>
  Matrix<T, dof<A>, dof<B>> covariance(Handle<A> row, Handle<B> col) const {
    Matrix<double, dof<A>, dof<B>> P;
    between(variable(row), variable(col), view(P).dynamic());
    Matrix<T, dof<A>, dof<B>> rounded;
    assign(view(rounded), view(P));
    return rounded;
  }

  /// Whether a factor on these variables would have one twice.
  bool repeats(std::vector<int> variables) const {
    if (ahead_.run().empty()) std::ranges::replace(variables, present, variable(states_.back()));
    std::ranges::sort(variables);
    return std::ranges::adjacent_find(variables) != variables.end();
  }

  // For `Screening`.

  std::pair<int, int> sizes_of(int v) const {
    const auto& found = blocks().tree.variable(v == present ? variable(states_.back()) : v);
    return {found.dof, found.width()};
  }

  /// The present's error is F times the newest state's, plus the run's noise.
  [[gnu::noinline]] void between(int a, int b, View<double> P) const {
    const int newest = variable(states_.back());
    const auto& core = IncrementalAccess::core(graph);
    if (ahead_.run().empty() || (a != present && b != present))
      return void(core.covariance(a == present ? newest : a, b == present ? newest : b, P));
    const SpreadOf<S>& spread = ahead_.reached().spread;
    if (a == b) {
      Covariance<S> grown = spread.Q;
      add_sandwich(view(grown), view(spread.F), view(newest_covariance()));
      return assign(P, view(grown));
    }
    const int other = a == present ? b : a;
    scratch_.resize(dof<S> * std::size_t(sizes_of(other).first));
    const auto before = view(scratch_.data(), dof<S>, sizes_of(other).first);
    core.covariance(newest, other, before);
    const auto after = [&](int i, int j) {
      double sum = 0;
      for (int k = 0; k < dof<S>; ++k) sum += view(spread.F)(i, k) * before(k, j);
      return sum;
    };
    assign(P, [&](int i, int j) { return a == present ? after(i, j) : after(j, i); });
  }

 private:
  struct Retired {
    AnyHandle block;
    std::size_t state;  ///< The number of the last that may be tied to it.
  };

  /// The present run, with a little noise on the numbers that it keeps constant: nothing beside their
  /// uncertainty, whatever their unit.
  template <Name... Names>
  MotionRun<S> loosened(FieldNames<Names...> /*fields*/) const {
    MotionRun<S> run = ahead_.run();
    (loosen<Names>(run), ...);
    return run;
  }
  template <Name N, Block B = typename S::template Type<N>>
  void loosen([[maybe_unused]] MotionRun<S>& run) const {
    if constexpr (is_flat<B>) {
      constexpr T share = std::max<T>(1e-9, 1e3 * epsilon<T>);
      Covariance<B> noise = zeros<T, dof<B>>();
      for (int i = 0, k = S::template offset<N>; i < dof<B>; ++i, ++k) {
        if (view(ahead_.reached().spread.Q)(k, k) == 0)
          view(noise)(i, i) = share * view(newest_covariance())(k, k);
      }
      if (dot(noise.data(), noise.data(), dof<B> * dof<B>) > 0)
        static_cast<void>(run.template diffuse<N>(noise));
    }
  }

  /// Of the turn in the present run, by its noise and by the biases.
  T turn_sigma() const {
    Covariance<S> F = ahead_.reached().spread.F, Q = ahead_.reached().spread.Q;
    for (int col = 0; col < dof<S>; ++col) {
      if (is_angle<S>(col)) set_zero(view(F).columns(col, 1));
    }
    add_sandwich(view(Q), view(F), view(newest_covariance()));
    Tangent<S> deviations;
    assign(view(deviations), [&, P = view(Q)](int i, int /*col*/) { return sqrt(abs(P(i, i))); });
    return turn_of<S>(deviations);
  }

  const Covariance<S>& newest_covariance() const {
    if (std::exchange(newest_revision_, blocks().tree.revision()) != blocks().tree.revision())
      newest_covariance_ = covariance(states_.back(), states_.back());
    return newest_covariance_;
  }

  std::optional<std::size_t> lag_;
  std::deque<Handle<S>> states_;  ///< The oldest first.
  std::size_t dropped_ = 0;       ///< States before those.
  RunAhead<S> ahead_;
  mutable S shown_ = ahead_.reached().state;
  int moves_ = 0;  ///< In that run.
  std::deque<Retired> retired_;
  std::vector<bool> is_retired_;  ///< By variable.
  mutable Covariance<S> newest_covariance_ = zeros<T, dof<S>>();
  mutable std::uint64_t newest_revision_ = 0;
  mutable std::vector<double> scratch_;
};

}  // namespace omnislam::detail
