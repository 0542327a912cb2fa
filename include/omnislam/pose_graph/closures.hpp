// Telling true loop closures from false ones, by what each would add to the least-squares cost.
#pragma once

#include "omnislam/core/chi_square.hpp"
#include "omnislam/graph/projected_covariance.hpp"
#include "omnislam/pose_graph/least_squares.hpp"

namespace omnislam::detail {

/// An edge between neighbours in the list of poses.
template <Block P>
bool is_odometry(const Edge<P>& edge) {
  return edge.from + 1 == edge.to || edge.to + 1 == edge.from;
}

/// For each closure, whether another one within a few poses at both ends says the same. Chance seldom does.
template <int D>
std::vector<bool> corroborated(const PoseGraph<D>& odometry, std::span<const Edge<Pose<double, D>>> closures,
                               double scale) {
  using P = Pose<double, D>;
  constexpr std::size_t reach = 10;
  std::vector<Edge<P>> forward(closures.begin(), closures.end());
  for (auto& edge : forward) {
    if (edge.from > edge.to) edge = {edge.to, edge.from, edge.value.inverse(), edge.information};
  }
  std::vector<std::size_t> order(forward.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::sort(order, {}, [&](std::size_t i) { return forward[i].from; });
  const auto path = [&](std::size_t i, std::size_t j) {
    return odometry.poses[i].value.to_local(odometry.poses[j].value);
  };
  const double limit = 2 * scale * chi_square_quantile(0.99, P::dof);
  std::vector<bool> found(forward.size());
  for (auto i = order.begin(); i != order.end(); ++i) {
    for (auto j = i + 1; j != order.end() && forward[*j].from <= forward[*i].from + reach; ++j) {
      const Edge<P>&a = forward[*i], &b = forward[*j];
      if (std::max(a.to, b.to) - std::min(a.to, b.to) > reach) continue;
      const Tangent<P> e =
          PoseError<double, D>{a.value}({}, path(a.from, b.from) * b.value * path(b.to, a.to));
      if (e.dot(a.information * e) < limit) found[*i] = found[*j] = true;
    }
  }
  return found;
}

/// Tests edges against a graph at its optimum, through the joint covariance of their two poses.
template <int D>
class ClosureTest {
  using P = Pose<double, D>;
  using Square = Covariance<P>;

 public:
  struct Verdict {
    double distance2 = 0;  ///< The cost with the edge, less the cost without it, to first order.
    double volume = 0;     ///< log det(S Ω): how much room the rest of the graph leaves for chance.
  };

  explicit ClosureTest(const FactorsOf<D>& factors) : factors_(factors) {
    equations_.analyze(factors);
    equations_.linearize(factors, 1);
    // Where the odometry is broken, a trace of damping stands for knowing nothing.
    if (equations_.system.factor(0) > 0) equations_.system.factor(1e-13);
    projected_.emplace(equations_.system.cholesky());
  }

  /// With C = J Σ Jᵀ, the residual r of an edge outside the graph has the covariance S = Ω⁻¹ + C, and that of
  /// one inside has Ω⁻¹ − C. All is scaled by the root of Ω, which may be singular.
  Verdict operator()(const Edge<P>& edge, bool inside) {
    const auto from = FactorsOf<D>::template handle<P>(edge.from),
               to = FactorsOf<D>::template handle<P>(edge.to);
    const PoseError<double, D> model{edge.value};
    const auto error = linearize(model, factors_[from], factors_[to]);
    if (equations_.unknown(from) >= 0)
      projected_->add(equations_.unknown(from), error.template jacobian<0>());
    if (equations_.unknown(to) >= 0) projected_->add(equations_.unknown(to), error.template jacobian<1>());
    Square C = projected_->take();
    if (!inside) {
      // An uncertain heading θ moves a pose on an arc, which leaves its tangent by θ/2 of the way.
      const double turn2 = C.diagonal().template tail<P::turn_dof>().sum() * (D == 2 ? 1 : 4);
      C.diagonal().template head<D>().array() +=
          std::min(turn2 / 2, 1.0) * C.diagonal().template head<D>().sum();
    }
    const Square root = square_root(edge.information, rounding_of(edge.information));
    Square S = (1 + 1e-9) * Square::Identity() +
               (inside ? -1.0 : 1.0) * root.transpose().lazyProduct(C.lazyProduct(root).eval());
    // An edge that alone holds two parts together cannot be contradicted.
    if (!cholesky_in_place(view(S))) return {};
    Tangent<P> r = root.transpose() * error.value();
    forward_substitute(view(S), r.data());
    return {r.squaredNorm(), 2 * abs(log(S.diagonal().prod()))};
  }

 private:
  const FactorsOf<D>& factors_;
  NormalEquations<FactorsOf<D>, void> equations_;
  std::optional<ProjectedCovariance<double, P::dof>> projected_;
};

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
    for (int sweep = 0; sweep < 5; ++sweep) {
      int changes = 0;
      for (auto batch = admit(true); !batch.empty() && go_on(); batch = admit(false)) {
        solve();
        changes += static_cast<int>(batch.size()) - expel(batch);
      }
      if (!go_on() || (changes + expel(all) == 0 && sweep > 0)) break;
      admits_lone_ = true;
    }
    return inside_;
  }

 private:
  static constexpr int dof = Pose<double, D>::dof;

  /// The closure's distance as a share of what it may have. Real errors have long tails, so a gate may
  /// be wider than the median closure suggests, up to the stated noise. It is hardly so for a closure that
  /// stands alone and would bend the graph.
  double strain(std::size_t i) const {
    const double floor = std::min((corroborated_[i] || is_harmless(i) ? 30 : 2) * scale_, 1.0);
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
    static_cast<void>(omnislam::solve(factors_, {.max_iterations = 20, .tolerance = 1e-4}));
    copy_vertices(factors_, graph_);
    test_.emplace(factors_);
  }

  /// The best third of the closures that pass. Hopeless ones are tested only at the start of a sweep.
  std::vector<std::size_t> admit(bool test_all) {
    std::vector<std::size_t> passed;
    for (std::size_t i = 0; i < closures_.size(); ++i) {
      if (inside_[i] || !(corroborated_[i] || admits_lone_) || expulsions_[i] >= 3 ||
          (!test_all && strain(i) > 10))
        continue;
      verdicts_[i] = (*test_)(closures_[i], false);
      if (strain(i) <= 1) passed.push_back(i);
    }
    // Twice the negative log-likelihood.
    const auto doubt = [&](std::size_t i) { return verdicts_[i].distance2 / scale_ + verdicts_[i].volume; };
    std::ranges::sort(passed, {}, doubt);
    std::size_t count = std::min(passed.size(), std::max<std::size_t>(passed.size() / 3, 1));
    passed.erase(std::remove_if(passed.begin() + static_cast<std::ptrdiff_t>(count), passed.end(),
                                [&](std::size_t i) { return !is_harmless(i); }),
                 passed.end());
    for (const std::size_t i : passed) inside_[i] = true;
    return passed;
  }

  /// Takes out those of these closures that the rest contradicts, the worst first. Returns how many.
  int expel(std::vector<std::size_t> suspects) {
    for (int expelled = 0;; solve()) {
      std::erase_if(suspects, [&](std::size_t i) { return !inside_[i]; });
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
        if (strain(i) <= std::max(1.0, 0.7 * worst)) continue;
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
    if (distances.size() < 10) return;
    const auto middle = distances.begin() + std::ssize(distances) / 2;
    std::nth_element(distances.begin(), middle, distances.end());
    scale_ = std::max(*middle / chi_square_quantile(0.5, dof), 1e-4);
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
  double gate_ = chi_square_quantile(0.9999, dof);
  double scale_;  ///< The true variance over the stated one.
};

}  // namespace omnislam::detail
