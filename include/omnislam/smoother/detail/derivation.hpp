// The factor that ties a new block to those that it was made from, as `model(blocks..., measured)`.
//
// It finds the measured value that would have made the block as it is now, and is linearised there. It is
// then the sensor's own model, though only the inverse of that was given.
#pragma once

#include "omnislam/core/detail/manifold_jacobians.hpp"
#include "omnislam/core/detail/on_fields.hpp"
#include "omnislam/core/status.hpp"
#include "omnislam/graph/detail/block_algebra.hpp"
#include "omnislam/graph/detail/noise_floor.hpp"

namespace omnislam::detail {

/// `Input` is the measured block, or none.
template <class Model, Block Out, Block... Input>
struct Derivation {
  Model model;
  std::tuple<Gaussian<Input>...> measured;
  std::tuple<Input...> fitted;
  Covariance<Out> slack;  ///< Without a measurement, the noise that stands in for an exact tie.
  Tangent<Out> bearable;  ///< The variances of errors of linearisation that do no harm.
  Tangent<Out> offset =
      zeros<ScalarOf<Out>, dof<Out>, 1>();  ///< From the measured value's result to the fitted one's.

  template <Block... Bs>
  std::optional<Tangent<Out>> operator()(const Out& out, const Bs&... blocks) const {
    const auto made = make(blocks...);
    return made.is_defined ? std::optional(residual(out, made.value)) : std::nullopt;
  }

  template <Block... Bs>
  auto derive_eagerly(const Out& out, const Bs&... blocks) const {
    const auto made = make(blocks...);
    const auto J = times(minus_by_second(out, made.value), made.J);
    return [&]<std::size_t... I>(std::index_sequence<I...>) {
      return derivative(residual(out, made.value), minus_by_first(out, made.value),
                        copy_of(view(J).columns(offsets<Bs...>[I], fixed<dof<Bs>>))...);
    }(std::index_sequence_for<Bs...>{})
               .where(made.is_defined);
  }

  /// Fits the measured value to these blocks first.
  template <Block... Bs>
  Result<Covariance<Out>> information_at(const Out& out, const Bs&... blocks) {
    std::optional<Covariance<Out>> information;
    if constexpr (sizeof...(Input) == 0) {
      information = information_with_floor(slack, out);
    } else {
      constexpr int rounds = 3;
      const auto& [mean, R] = std::get<0>(measured);
      auto& input = std::get<0>(fitted);
      auto next = input;
      for (int round = 0; round < rounds; ++round) {
        const auto made = expand(model, blocks..., next);
        const auto G = copy_of(view(made.J).columns(offsets<Bs...>.back(), view(R).cols));
        const auto found = made.is_defined ? information_with_floor(sandwich(G, R), out) : std::nullopt;
        if (!found) break;
        information = found;
        offset = times(G, omnislam::minus(input = next, mean));
        const Tangent<Out> pull = times(*found, residual(out, made.value));
        next = omnislam::plus(mean, times(R, times(transpose(G), pull)));
      }
    }
    return information ? Result(*information) : Error::outside_domain;
  }

 private:
  template <Block... Bs>
  auto make(const Bs&... blocks) const {
    return std::apply([&](const auto&... input) { return expand(model, blocks..., input...); }, fitted);
  }
  Tangent<Out> residual(const Out& out, const Out& made) const {
    Tangent<Out> r = omnislam::minus(out, made);
    add(view(r), view(offset));
    return r;
  }
};

}  // namespace omnislam::detail
