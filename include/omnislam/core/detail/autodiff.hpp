// Exact Jacobians of a function of blocks, by dual numbers.
#pragma once

#include "omnislam/core/derivative.hpp"
#include "omnislam/core/dual.hpp"

namespace omnislam::detail {

/// Bit i says whether the Jacobian of argument i is wanted.
using Wanted = std::uint32_t;
inline constexpr Wanted all_wanted = ~Wanted{0};

constexpr bool wants(Wanted wanted, std::size_t argument) { return ((wanted >> argument) & 1U) != 0; }

/// The first lane of each argument, and the total: only wanted arguments take lanes.
template <Wanted W, Block... Bs>
inline constexpr auto lane_starts = [] {
  std::array<int, sizeof...(Bs) + 1> starts{};
  std::size_t i = 0;
  ((starts[i + 1] = starts[i] + (wants(W, i) ? dof<Bs> : 0), ++i), ...);
  return starts;
}();

/// x ⊕ δ at δ = 0, with δ's coordinates as the variables from lane `First` on. A block may offer `nudged`,
/// which equals `plus` to first order and skips the exponential.
template <class D, bool Variable, int First, Block B>
auto seed(const B& x) {
  auto constant = omnislam::cast<D>(x);
  if constexpr (Variable) {
    Vector<D, dof<B>> delta;
    unroll<dof<B>>([&](auto i) { delta[i()] = D::variable(0, First + i()); });
    if constexpr (requires { constant.nudged(delta); }) {
      return constant.nudged(delta);
    } else {
      return omnislam::plus(constant, delta);
    }
  } else {
    return constant;
  }
}

template <bool Variable, int First, int Cols, class D, int Rows>
auto read_lanes(const Eigen::Matrix<D, Rows, 1>& duals) {
  if constexpr (Variable) {
    Matrix<RealOf<D>, Rows, Cols> jacobian;
    unroll<Rows>([&](auto row) {
      unroll<Cols>([&](auto col) { jacobian(row(), col()) = duals[row()].derivative(First + col()); });
    });
    return jacobian;
  } else {
    return Zero{};
  }
}

template <Wanted W, class F, Block... Bs, std::size_t... I>
auto differentiate(const F& f, std::index_sequence<I...> /*arguments*/, const Bs&... inputs) {
  using T = std::common_type_t<ScalarOf<Bs>...>;
  constexpr auto first = lane_starts<W, Bs...>;
  static_assert(first.back() <= 64, "omnislam: automatic Jacobians take at most 64 degrees of freedom");
  using D = Dual<T, std::max(first.back(), 1)>;
  static_assert(std::invocable<F, decltype(omnislam::cast<D>(inputs))...>,
                "omnislam: to be differentiated, a model must take its blocks as `const auto&`");

  // The seeds are named because the result may be an Eigen expression that refers to them.
  auto result = [&](const auto&... seeds) {
    return plain(f(seeds...));
  }(seed<D, wants(W, I), first[I]>(inputs)...);
  using Output = ContentsOf<decltype(result)>;
  static_assert(Block<Output>, "omnislam: a model must return a block, or std::optional of one");

  auto finish = [&](const Output& output) {
    auto value = omnislam::cast<T>(output);
    Vector<D, dof<Output>> change = omnislam::minus(omnislam::cast<D>(output), omnislam::cast<D>(value));
    return derivative(value, read_lanes<wants(W, I), first[I], dof<Bs>>(change)...);
  };
  if constexpr (is_optional<decltype(result)>) {
    return finish(result.value_or(Output{})).where(result.has_value());
  } else {
    return finish(result);
  }
}

}  // namespace omnislam::detail
