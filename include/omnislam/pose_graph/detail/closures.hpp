// Telling true loop closures from false ones, by what each would add to the least-squares cost.
#pragma once

#include "omnislam/core/chi_square.hpp"
#include "omnislam/core/detail/median.hpp"
#include "omnislam/pose_graph/detail/closure_test.hpp"

namespace omnislam::detail {

/// The median of fewer closures says too little about the scale of the noise.
inline constexpr std::size_t closures_for_a_scale = 10;

/// Sorts indices into `keys`, equal keys by index.
inline void sort_by_key(std::vector<std::size_t>& indices, const std::vector<double>& keys) {
  std::sort(indices.begin(), indices.end(),
            [&](std::size_t a, std::size_t b) { return keys[a] != keys[b] ? keys[a] < keys[b] : a < b; });
}

/// For each closure, whether another one within a few poses at both ends says the same. Chance seldom does.
template <int D>
std::vector<bool> corroborated(const PoseGraph<D>& odometry, std::span<const Edge<Pose<double, D>>> closures,
                               double scale) {
  using P = Pose<double, D>;
  constexpr std::size_t reach = 10;  // poses, over which the odometry is taken as exact
  constexpr double agreeing_share = 0.99;
  std::vector<Edge<P>> forward(closures.begin(), closures.end());
  for (auto& edge : forward) {
    if (edge.from > edge.to) edge = {edge.to, edge.from, edge.value.inverse(), edge.information};
  }
  std::vector<double> starts;
  std::vector<std::size_t> order;
  for (const auto& edge : forward) {
    order.push_back(starts.size());
    starts.push_back(static_cast<double>(edge.from));
  }
  sort_by_key(order, starts);
  const auto path = [&](std::size_t i, std::size_t j) {
    return odometry.poses[i].value.to_local(odometry.poses[j].value);
  };
  // The difference of two closures has twice the variance of one.
  const double limit = 2 * scale * chi_square_quantile(agreeing_share, P::dof);
  std::vector<bool> found(forward.size());
  for (auto i = order.begin(); i != order.end(); ++i) {
    for (auto j = i + 1; j != order.end() && forward[*j].from <= forward[*i].from + reach; ++j) {
      const Edge<P>&a = forward[*i], &b = forward[*j];
      if (std::max(a.to, b.to) - std::min(a.to, b.to) > reach) continue;
      const Tangent<P> e =
          PoseError<double, D>{a.value}({}, path(a.from, b.from) * b.value * path(b.to, a.to));
      if (weighted_square(e, a.information) < limit) found[*i] = found[*j] = true;
    }
  }
  return found;
}

/// Admits closures in rounds, the least doubtful first, so that those which could fit by chance are tested
/// against a graph that has become stiff. Closures of one round that contradict each other are outvoted.
template <int D>
class ClosureSelection {
  using Verdict = typename ClosureTest<D>::Verdict;

 public:
  /// `trusted` is solved, and holds all but the `closures`. It receives the vertices. `anchored` is that of
  /// the whole graph, as closures may join the pieces of a broken odometry. `scale` is the first guess of
  /// `scale_`.
  ClosureSelection(PoseGraph<D>& trusted, std::span<const Edge<Pose<double, D>>> closures,
                   std::vector<bool> anchored, double scale)
      : graph_(trusted),
        anchored_(std::move(anchored)),
        closures_(closures),
        inside_(closures.size()),
        verdicts_(closures.size()),
        expulsions_(closures.size()),
        corroborated_(corroborated(trusted, closures, scale)),
        scale_(scale) {}

  /// For each closure, whether it is true. `go_on()` is asked once a round.
  template <std::predicate GoOn>
  std::vector<bool> run(const GoOn& go_on) {
    std::vector<std::size_t> all(closures_.size());
    std::iota(all.begin(), all.end(), 0);
    solve();
    for (int sweep = 0; sweep < max_sweeps; ++sweep) {
      int changes = 0;
      prepare_test(candidates(true));
      for (auto batch = admit(true); !batch.empty() && go_on(); batch = admit(false)) {
        solve();
        changes += static_cast<int>(batch.size()) - expel(batch, candidates(false));
      }
      if (!go_on() || (changes + expel(all, {}) == 0 && sweep > 0)) break;
      admits_lone_ = true;
    }
    return inside_;
  }

 private:
  static constexpr int dof = Pose<double, D>::dof;

  /// Of the true closures. A large graph has thousands, and should lose none by chance.
  static constexpr double passing_share = 0.9999;
  /// How far the variance of a gate may exceed that of the median closure.
  static constexpr double widening_if_supported = 30, widening_if_alone = 2;
  /// A closure this many times outside its gate will not pass after one more round either.
  static constexpr double hopeless_strain = 10;
  /// A false closure strains its true neighbours, so only those within this share of the worst leave
  /// together.
  static constexpr double expelled_with_the_worst = 0.7;
  /// These two end a cycle of closures that expel each other.
  static constexpr int max_sweeps = 5, max_expulsions = 3;
  /// A round admits one in so many of those that pass, so that the doubtful ones meet a stiffer graph.
  static constexpr std::size_t admit_one_in = 3;
  /// A graph without noise would give a scale of zero, and a gate that nothing passes.
  static constexpr double least_scale = 1e-4;
  /// The tests need the optimum only to well within a gate.
  static SolveOptions rough_solve() { return {.max_iterations = 20, .tolerance = 1e-4}; }

  /// The closure's distance as a share of what it may have. Real errors have long tails, so a gate may
  /// be wider than the median closure suggests, up to the stated noise. It is hardly so for a closure that
  /// stands alone and would bend the graph.
  double strain(std::size_t i) const {
    const double floor = std::min(
        (corroborated_[i] || is_harmless(i) ? widening_if_supported : widening_if_alone) * scale_, 1.0);
    return verdicts_[i].distance2 / (gate_ * std::max(scale_, floor));
  }
  /// The graph predicts it better than it was measured.
  bool is_harmless(std::size_t i) const { return verdicts_[i].volume < dof * log(2.0); }

  void solve() {
    test_.reset();
    factors_ = std::move(*to_factors(graph_));
    for (std::size_t i = 0; i < anchored_.size(); ++i)
      factors_.fix(factors_.template handle<Pose<double, D>>(i), anchored_[i]);
    for (std::size_t i = 0; i < closures_.size(); ++i) {
      if (inside_[i]) add_edge(factors_, closures_[i]);
    }
    static_cast<void>(omnislam::solve(factors_, rough_solve()));
    copy_vertices(factors_, graph_);
  }

  void prepare_test(const std::vector<std::size_t>& some, const std::vector<std::size_t>& more = {}) {
    std::vector<const Edge<Pose<double, D>>*> expected;
    for (const auto* list : {&some, &more}) {
      for (const std::size_t i : *list) expected.push_back(&closures_[i]);
    }
    test_.emplace(factors_, expected);
  }

  /// The closures that may still enter. Hopeless ones are tested only at the start of a sweep.
  std::vector<std::size_t> candidates(bool hopeless_too) const {
    std::vector<std::size_t> list;
    for (std::size_t i = 0; i < closures_.size(); ++i) {
      if (!inside_[i] && (corroborated_[i] || admits_lone_) && expulsions_[i] < max_expulsions &&
          (hopeless_too || !(strain(i) > hopeless_strain)))
        list.push_back(i);
    }
    return list;
  }

  /// The least doubtful of the candidates that pass, and all harmless ones.
  std::vector<std::size_t> admit(bool hopeless_too) {
    std::vector<std::size_t> passed;
    std::vector<double> doubts(closures_.size());  // Twice the negative log-likelihood.
    for (const std::size_t i : candidates(hopeless_too)) {
      verdicts_[i] = (*test_)(closures_[i], false);
      doubts[i] = verdicts_[i].distance2 / scale_ + verdicts_[i].volume;
      if (strain(i) <= 1) passed.push_back(i);
    }
    sort_by_key(passed, doubts);
    std::size_t count = std::min(passed.size(), std::max<std::size_t>(passed.size() / admit_one_in, 1));
    passed.erase(std::remove_if(passed.begin() + static_cast<std::ptrdiff_t>(count), passed.end(),
                                [&](std::size_t i) { return !is_harmless(i); }),
                 passed.end());
    for (const std::size_t i : passed) inside_[i] = true;
    return passed;
  }

  /// Takes out those of these closures that the rest contradicts, the worst first. Returns how many. The test
  /// is left ready for the closures in `next`.
  int expel(std::vector<std::size_t> suspects, const std::vector<std::size_t>& next) {
    for (int expelled = 0;; solve()) {
      std::erase_if(suspects, [&](std::size_t i) { return !inside_[i]; });
      prepare_test(suspects, next);
      double worst = 0;
      for (const std::size_t i : suspects) {
        verdicts_[i] = (*test_)(closures_[i], true);
        worst = std::max(worst, strain(i));
      }
      if (worst <= 1) {
        estimate_scale();
        return expelled;
      }
      for (const std::size_t i : suspects) {
        if (strain(i) <= std::max(1.0, expelled_with_the_worst * worst)) continue;
        inside_[i] = false;
        ++expulsions_[i];
        ++expelled;
      }
    }
  }

  /// A file's information is seldom the true noise. The median closure tells by how much it is off.
  void estimate_scale() {
    std::vector<double> distances;
    for (std::size_t i = 0; i < closures_.size(); ++i) {
      if (inside_[i]) distances.push_back(verdicts_[i].distance2);
    }
    if (distances.size() < closures_for_a_scale) return;
    scale_ = std::max(median(std::move(distances)) / chi_square_quantile(0.5, dof), least_scale);
  }

  PoseGraph<D>& graph_;
  std::vector<bool> anchored_;
  std::span<const Edge<Pose<double, D>>> closures_;
  std::vector<bool> inside_;
  std::vector<Verdict> verdicts_;
  std::vector<int> expulsions_;
  std::vector<bool> corroborated_;
  bool admits_lone_ = false;  ///< They wait for the second sweep.
  FactorsOf<D> factors_;
  std::optional<ClosureTest<D>> test_;
  double gate_ = chi_square_quantile(passing_share, dof);
  double scale_;  ///< The true variance over the stated one.
};

}  // namespace omnislam::detail
