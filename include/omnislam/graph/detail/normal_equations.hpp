// From a graph's factors to the blocks of its normal equations, and from their solution back to the graph.
#pragma once

#include "omnislam/core/detail/alignment.hpp"
#include "omnislam/core/detail/cost.hpp"
#include "omnislam/graph/detail/held_coordinates.hpp"
#include "omnislam/graph/detail/weighted_jacobian.hpp"
#include "omnislam/graph/graph.hpp"

namespace omnislam::detail {

template <GraphLike G>
Cost cost_of(const G& graph, int threads = 1) {
  std::vector<Cost> costs(threads);
  in_parts(threads, [&](Part part) {
    Cost cost;
    for_each(GraphAccess::factors(graph), [&](const auto& factors, auto /*kind*/) {
      for (std::size_t i = part.begin(factors.size()), end = part.end(factors.size()); i < end; ++i)
        cost.add(factors[i].kernel, graph.distance2(factors[i]));
    });
    costs[part.index] = cost;
  });
  return std::accumulate(costs.begin(), costs.end(), Cost{});
}

template <class Eliminated, class Tuple>
inline constexpr int widest_kept = 0;
template <class Eliminated, class... Kinds>
inline constexpr int widest_kept<Eliminated, std::tuple<Kinds...>> =
    std::max({(std::same_as<Kinds, Eliminated> ? 1 : dof<Kinds>)...});

/// Calls `f(a, b, pair)` for the arguments a < b of a factor, with `pair` counting from zero.
template <std::size_t Arity, class F>
void for_each_pair(const F& f) {
  unroll<Arity>([&](auto b) {
    if constexpr (b() > 0) unroll<b()>([&](auto a) { f(a, b, b() * (b() - 1) / 2 + a()); });
  });
}

/// Blocks of the kind `Eliminated` (or `void`) go through the Schur complement. The others are padded to
/// the widest of them, so that the factorisation has one block size.
template <GraphLike G, class Eliminated>
class NormalEquations {
  using T = typename G::Scalar;
  static constexpr int N = widest_kept<Eliminated, typename G::Blocks>;
  static constexpr bool eliminates = !std::is_void_v<Eliminated>;
  static constexpr int E = dof<std::conditional_t<eliminates, Eliminated, T>>;

 public:
  SparseSystem<T, N, eliminates ? E : 0> system;
  HeldCoordinates<T> held;  ///< As of the last linearisation.

  /// The pattern also joins the pairs of kept unknowns in `also`.
  void analyze(const G& graph, std::span<const Link> also = {}) {
    require_same_alignment<G, StackAligned, HeapAligned>();
    const auto [kept, eliminated] = number_unknowns(graph);
    std::vector<Link> links;
    std::vector<Link> ties;
    std::vector<int*> tie_slots;
    for_each(GraphAccess::factors(graph), [&]<class F>(const std::vector<F>& factors, auto kind) {
      static_assert(occurrences<Eliminated, typename F::Blocks> <= 1,
                    "omnislam: a factor may read at most one block of the eliminated kind");
      slots_[kind()].assign(factors.size() * pairs<F>, -1);
      for (std::size_t i = 0; i < factors.size(); ++i) {
        for_each_pair<F::arity>([&](auto a, auto b, int pair) {
          const Link ends{unknown(std::get<a()>(factors[i].handles)),
                          unknown(std::get<b()>(factors[i].handles))};
          if (ends[0] < 0 || ends[1] < 0) return;
          int& slot = slots_[kind()][i * pairs<F> + pair];
          if constexpr (is_eliminated<F, a()> || is_eliminated<F, b()>) {
            ties.push_back(is_eliminated<F, a()> ? Link{ends[1], ends[0]} : ends);
            tie_slots.push_back(&slot);
          } else {
            slot = static_cast<int>(links.size());
            links.push_back(ends);
          }
        });
      }
    });
    links.insert(links.end(), also.begin(), also.end());
    Buckets tied(eliminated, [&](const auto& put) {
      for (int i = 0; i < std::ssize(ties); ++i) put(ties[i][1], i);
    });
    for (int slot = 0; int& item : tied.items) {
      *tie_slots[item] = slot++;
      item = ties[item][0];
    }
    system.analyze(kept, std::move(links), std::move(tied));
  }

  /// Each further thread sums into diagonal blocks of its own. Every other block belongs to one factor.
  Cost linearize(const G& graph, int threads) {
    std::vector<Cost> costs(threads);
    spare_.resize(threads - 1);
    const Sums total = own_sums();
    const int kept_count = total.kept->size(), eliminated_count = eliminates ? total.eliminated->size() : 0;
    in_parts(threads, [&](Part part) {
      const Sums sums =
          part.index == 0 ? total : Sums{&spare_[part.index - 1].first, &spare_[part.index - 1].second};
      sums.kept->reset(kept_count);
      if constexpr (eliminates) sums.eliminated->reset(eliminated_count);
      Cost cost;
      for_each(GraphAccess::factors(graph), [&]<class F>(const std::vector<F>& factors, auto kind) {
        for (std::size_t i = part.begin(factors.size()), end = part.end(factors.size()); i < end; ++i)
          cost.add(factors[i].kernel, add(graph, factors[i], slots_[kind()].data() + i * pairs<F>, sums));
      });
      costs[part.index] = cost;
    });
    in_parts(threads, [&](Part part) {
      for (const auto& [kept, eliminated] : spare_) {
        total.kept->add(kept, part);
        if constexpr (eliminates) total.eliminated->add(eliminated, part);
      }
    });
    for_each_unknown(graph, [&]<class B>(const B& /*value*/, int index) {
      if constexpr (!std::same_as<B, Eliminated> && dof<B> < N) {
        for (int k = dof<B>; k < N; ++k) view(system.kept.hessian[index])(k, k) = 1;
      }
    });
    hold_coordinates(graph);
    return std::accumulate(costs.begin(), costs.end(), Cost{});
  }

  void apply_step(G& graph) const {
    for_each_unknown(graph, [&]<class B>(B& value, int index) {
      Tangent<B> step = step_of<B>(index);
      held.restore(system.start_of(index, std::same_as<B, Eliminated>), -1, view(step).dynamic());
      value = stepped(value, step);
    });
  }

  /// The block's first coordinate in the system, or −1 if it is no unknown.
  template <Block B>
  int start_of(Handle<B> block) const {
    return unknown(block) < 0 ? -1 : system.start_of(unknown(block), std::same_as<B, Eliminated>);
  }

  /// The block's index among the kept or the eliminated unknowns, or −1 if it is fixed or no factor reads it.
  template <Block B>
  int unknown(Handle<B> block) const {
    return unknowns_[kind_of<B>][block.slot];
  }

 private:
  /// Where one thread sums.
  struct Sums {
    Unknowns<T, N>* kept;
    Unknowns<T, E>* eliminated = nullptr;
  };

  void hold_coordinates(const G& graph) {
    held.clear();
    for_each(GraphAccess::variables(graph), [&]<class B>(const Variables<B>& variables, auto /*kind*/) {
      for (const auto& [slot, flags] : variables.held) {
        if (const int start = start_of(G::template handle<B>(slot)); start >= 0)
          held.set(start, variables.free_axes(slot));
      }
    });
    held.restrict(system);
  }

  Sums own_sums() {
    Sums sums{&system.kept};
    if constexpr (eliminates) sums.eliminated = &system.eliminated.own;
    return sums;
  }

  template <Block B>
  Tangent<B> step_of(int index) const {
    if constexpr (std::same_as<B, Eliminated>) {
      return system.eliminated.step[index];
    } else {
      return vector_at<dof<B>>(system.kept_step[index].data());
    }
  }

  template <class F>
  static constexpr std::size_t pairs = F::arity * (F::arity - 1) / 2;
  template <class F, std::size_t I>
  static constexpr bool is_eliminated = std::same_as<std::tuple_element_t<I, typename F::Blocks>, Eliminated>;
  template <class F, std::size_t I>
  static constexpr int dof_of = dof<std::tuple_element_t<I, typename F::Blocks>>;

  template <class B>
  static constexpr std::size_t kind_of = index_of<B, typename G::Blocks>;

  template <class Graph, class F>
  void for_each_unknown(Graph& graph, const F& f) const {
    for_each(GraphAccess::variables(graph), [&](auto& variables, auto kind) {
      for (std::size_t slot = 0; slot < variables.values.size(); ++slot) {
        if (unknowns_[kind()][slot] >= 0) f(variables.values[slot], unknowns_[kind()][slot]);
      }
    });
  }

  /// Returns how many are kept and how many eliminated.
  std::array<int, 2> number_unknowns(const G& graph) {
    const auto& all = GraphAccess::variables(graph);
    for_each(all, [&](const auto& variables, auto kind) {
      unknowns_[kind()].assign(variables.values.size(), -1);
    });
    for_each(GraphAccess::factors(graph), [&](const auto& factors, auto /*kind*/) {
      for (const auto& factor : factors) {
        for_each(factor.handles,
                 [&]<class B>(Handle<B> block, auto /*argument*/) { unknowns_[kind_of<B>][block.slot] = 0; });
      }
    });
    std::array<int, 2> counts{};
    for_each(all, [&]<class B>(const Variables<B>& variables, auto kind) {
      for (std::size_t slot = 0; int& index : unknowns_[kind()])
        index = variables.fixed[slot++] || index < 0 ? -1 : counts[std::same_as<B, Eliminated>]++;
    });
    return counts;
  }

  /// Adds JᵀΩJ and JᵀΩr, with Ω scaled by the kernel's weight. Returns rᵀΩr.
  template <class F>
  [[gnu::flatten]] std::optional<double> add(const G& graph, const F& factor, const int* targets, Sums sums) {
    constexpr int rows = dof<typename F::Value>;
    auto residual = residual_function(factor);
    // What `linearize` wraps, without its copies of the Jacobians.
    auto linear = std::apply([&](auto... blocks) { return derive<all_wanted>(residual, graph[blocks]...); },
                             factor.handles);
    if (!linear.valid) {
      for_each_pair<F::arity>([&](auto a, auto b, int pair) {
        if (targets[pair] >= 0) set_zero(view(between<F, a(), b()>(targets[pair])));
      });
      return std::nullopt;
    }
    const double distance2 = weighted_square(linear.value, factor.information);
    const auto weight = static_cast<T>(factor.kernel.weight(distance2));
    [&]<std::size_t... I>(std::index_sequence<I...>) {
      [&](const Matrix<T, rows, dof_of<F, I>>&... jacobians) {
        const auto J = std::tie(jacobians...);
        std::tuple<WeightedJacobian<T, rows, dof_of<F, I>>...> JtW;
        for_each(factor.handles, [&]<class B>(Handle<B> block, auto i) {
          const int index = unknown(block);
          if (index < 0) return;
          auto& own = *std::get<std::same_as<B, Eliminated>>(std::tie(sums.kept, sums.eliminated));
          std::get<i()>(JtW).add_own(std::get<i()>(J), factor.information, weight, linear.value,
                                     own.hessian[index], own.gradient[index]);
        });
        for_each_pair<F::arity>([&](auto a, auto b, int pair) {
          // A tie has the kept unknown's rows.
          constexpr std::size_t row = is_eliminated<F, a()> ? b() : a(), column = a() + b() - row;
          if (targets[pair] >= 0)
            std::get<row>(JtW).set_between(std::get<column>(J), between<F, a(), b()>(targets[pair]));
        });
      }(as_matrix_of<T, rows, dof_of<F, I>>(std::get<I>(linear.partials))...);
    }(std::make_index_sequence<F::arity>{});
    return distance2;
  }

  /// The tie or link in this slot, between two of a factor's arguments.
  template <class F, std::size_t A, std::size_t B>
  auto& between(int slot) {
    if constexpr (is_eliminated<F, A> || is_eliminated<F, B>) {
      return system.eliminated.ties[slot];
    } else {
      return system.links[slot];
    }
  }

  using FactorLists = std::remove_cvref_t<decltype(GraphAccess::factors(std::declval<const G&>()))>;

  std::array<std::vector<int>, std::tuple_size_v<typename G::Blocks>> unknowns_;
  /// For each pair of a factor's arguments, its link or tie, or −1.
  std::array<std::vector<int>, std::tuple_size_v<FactorLists>> slots_;
  std::vector<std::pair<Unknowns<T, N>, Unknowns<T, E>>> spare_;
};

}  // namespace omnislam::detail
