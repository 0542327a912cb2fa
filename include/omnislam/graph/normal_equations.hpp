// From a graph's factors to the blocks of its normal equations, and from their solution back to the graph.
#pragma once

#include "omnislam/graph/graph.hpp"
#include "omnislam/graph/sparse_system.hpp"

namespace omnislam::detail {

struct Cost {
  double sum = 0;
  std::size_t undefined = 0;  ///< Factors outside their model's domain, which add nothing.

  void add(const Kernel& kernel, std::optional<double> distance2) {
    // Tukey's cost has a limit, so such a factor can count as the outlier that it is.
    if (!distance2 && kernel.shape == Kernel::Shape::tukey) distance2 = std::numeric_limits<double>::max();
    distance2 ? void(sum += std::isnan(*distance2) ? *distance2 : kernel.cost(*distance2))
              : void(++undefined);
  }
  Cost operator+(const Cost& other) const { return {sum + other.sum, undefined + other.undefined}; }
};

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

template <class X, class Tuple>
inline constexpr int occurrences = 0;
template <class X, class... Kinds>
inline constexpr int occurrences<X, std::tuple<Kinds...>> = (int{std::same_as<X, Kinds>} + ...);

/// Calls `f(a, b, pair)` for the arguments a < b of a factor, with `pair` counting from zero.
template <std::size_t Arity, class F>
void for_each_pair(const F& f) {
  unroll<Arity>([&](auto b) {
    if constexpr (b() > 0) unroll<b()>([&](auto a) { f(a, b, b() * (b() - 1) / 2 + a()); });
  });
}

/// A block may offer a way to take a solver's step that agrees with ⊕ only to first order.
template <Block B>
B stepped(const B& value, const Tangent<B>& step) {
  if constexpr (requires { value.stepped(step); }) {
    return value.stepped(step);
  } else {
    return plus(value, step);
  }
}

/// Blocks of the kind `Eliminated` (or `void`) go through the Schur complement. The others are padded to
/// the widest of them, so that the factorisation has one block size.
template <GraphLike G, class Eliminated>
class NormalEquations {
  using T = typename G::Scalar;
  static constexpr int N = widest_kept<Eliminated, typename G::Blocks>;
  static constexpr int E = dof<std::conditional_t<std::is_void_v<Eliminated>, T, Eliminated>>;

 public:
  SparseSystem<T, N, E> system;

  void analyze(const G& graph) {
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
    Buckets tied(eliminated, [&](const auto& put) {
      for (int i = 0; i < std::ssize(ties); ++i) put(ties[i][1], i);
    });
    for (int slot = 0; int& item : tied.items) {
      *tie_slots[item] = slot++;
      item = ties[item][0];
    }
    system.analyze(kept, std::move(links), eliminated, std::move(tied));
    for (auto& link : system.links) link.setZero();
    for (auto& tie : system.ties) tie.setZero();
  }

  /// Each further thread sums into diagonal blocks of its own. Every other block belongs to one factor.
  Cost linearize(const G& graph, int threads) {
    std::vector<Cost> costs(threads);
    spare_.resize(threads - 1);
    const int kept_count = system.kept.size(), eliminated_count = system.eliminated.size();
    in_parts(threads, [&](Part part) {
      auto& kept = part.index == 0 ? system.kept : spare_[part.index - 1].first;
      auto& eliminated = part.index == 0 ? system.eliminated : spare_[part.index - 1].second;
      kept.reset(kept_count);
      eliminated.reset(eliminated_count);
      Cost cost;
      for_each(GraphAccess::factors(graph), [&]<class F>(const std::vector<F>& factors, auto kind) {
        for (std::size_t i = part.begin(factors.size()), end = part.end(factors.size()); i < end; ++i)
          cost.add(factors[i].kernel,
                   add(graph, factors[i], slots_[kind()].data() + i * pairs<F>, kept, eliminated));
      });
      costs[part.index] = cost;
    });
    for (const auto& [kept, eliminated] : spare_) {
      system.kept += kept;
      system.eliminated += eliminated;
    }
    for_each_unknown(graph, [&]<class B>(const B& /*value*/, int index) {
      if constexpr (!std::same_as<B, Eliminated> && dof<B> < N)
        system.kept.hessian[index].diagonal().template tail<N - dof<B>>().setOnes();
    });
    return std::accumulate(costs.begin(), costs.end(), Cost{});
  }

  void apply_step(G& graph) const {
    for_each_unknown(graph, [&]<class B>(B& value, int index) {
      if constexpr (std::same_as<B, Eliminated>) {
        value = stepped(value, system.eliminated_step[index]);
      } else {
        value = stepped(value, Tangent<B>(system.kept_step[index].template head<dof<B>>()));
      }
    });
  }

  /// The block's index among the kept or the eliminated unknowns, or −1 if it is fixed or no factor reads it.
  template <Block B>
  int unknown(Handle<B> block) const {
    return unknowns_[kind_of<B>()][block.slot];
  }

 private:
  template <class F>
  static constexpr std::size_t pairs = F::arity * (F::arity - 1) / 2;
  template <class F, std::size_t I>
  static constexpr bool is_eliminated = std::same_as<std::tuple_element_t<I, typename F::Blocks>, Eliminated>;

  template <class B, std::size_t I = 0>
  static constexpr std::size_t kind_of() {
    if constexpr (std::same_as<B, std::tuple_element_t<I, typename G::Blocks>>) {
      return I;
    } else {
      return kind_of<B, I + 1>();
    }
  }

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
        for_each(factor.handles, [&]<class B>(Handle<B> block, auto /*argument*/) {
          unknowns_[kind_of<B>()][block.slot] = 0;
        });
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
  [[gnu::flatten]] std::optional<double> add(const G& graph, const F& factor, const int* slots,
                                             Unknowns<T, N>& kept, Unknowns<T, E>& eliminated) {
    auto residual = residual_function(factor);
    auto linear = std::apply([&](auto... blocks) { return omnislam::linearize(residual, graph[blocks]...); },
                             factor.handles);
    if (!linear) {
      for_each_pair<F::arity>([&](auto a, auto b, int pair) {
        if (slots[pair] < 0) return;
        is_eliminated<F, a()> || is_eliminated<F, b()> ? void(system.ties[slots[pair]].setZero())
                                                       : void(system.links[slots[pair]].setZero());
      });
      return std::nullopt;
    }
    const double distance2 = linear.value().dot(factor.information.lazyProduct(linear.value()));
    Covariance<typename F::Value> weight =
        static_cast<T>(factor.kernel.weight(distance2)) * factor.information;
    [&]<std::size_t... I>(std::index_sequence<I...>) {
      std::tuple J{linear.template jacobian<I>()...};
      std::tuple JtW{plain(plain(std::get<I>(J).transpose()).lazyProduct(weight))...};
      for_each(factor.handles, [&]<class B>(Handle<B> block, auto i) {
        const int index = unknown(block);
        if (index < 0) return;
        auto& sums = std::get<std::same_as<B, Eliminated>>(std::tie(kept, eliminated));
        sums.hessian[index].template topLeftCorner<dof<B>, dof<B>>() +=
            std::get<i()>(JtW).lazyProduct(std::get<i()>(J));
        sums.gradient[index].template head<dof<B>>() += std::get<i()>(JtW).lazyProduct(linear.value());
      });
      for_each_pair<F::arity>([&](auto a, auto b, int pair) {
        if (slots[pair] < 0) return;
        if constexpr (is_eliminated<F, a()>) {
          store(system.ties[slots[pair]], std::get<b()>(JtW), std::get<a()>(J));
        } else if constexpr (is_eliminated<F, b()>) {
          store(system.ties[slots[pair]], std::get<a()>(JtW), std::get<b()>(J));
        } else {
          store(system.links[slots[pair]], std::get<a()>(JtW), std::get<b()>(J));
        }
      });
    }(std::make_index_sequence<F::arity>{});
    return distance2;
  }

  template <class Target, class A, class B>
  static void store(Target& target, const A& a, const B& b) {
    target.template topLeftCorner<A::RowsAtCompileTime, B::ColsAtCompileTime>() = a.lazyProduct(b);
  }

  using FactorLists = std::remove_cvref_t<decltype(GraphAccess::factors(std::declval<const G&>()))>;

  std::array<std::vector<int>, std::tuple_size_v<typename G::Blocks>> unknowns_;
  /// For each pair of a factor's arguments, its link or tie, or −1.
  std::array<std::vector<int>, std::tuple_size_v<FactorLists>> slots_;
  std::vector<std::pair<Unknowns<T, N>, Unknowns<T, E>>> spare_;
};

}  // namespace omnislam::detail
