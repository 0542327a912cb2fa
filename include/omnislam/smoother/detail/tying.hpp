// A filter's models as factors of a smoother's graph.
#pragma once

#include "omnislam/filter/stack.hpp"
#include "omnislam/smoother/detail/derivation.hpp"
#include "omnislam/smoother/detail/screening.hpp"
#include "omnislam/smoother/detail/timeline.hpp"

namespace omnislam::detail {

/// The model with all the blocks that a filter would call it with, ahead of the `Extra` ones that the step
/// supplies. `state` stands for the fields that it reads.
template <Block... Extra, StateLike S, class Model>
auto tied(Handle<S> state, const Model& model) {
  return with(model, state);
}
template <Block... Extra, StateLike S, class Model, class Reads, Block... Bs>
auto tied(Handle<S> state, const Bound<Model, Reads, Bs...>& bound) {
  if constexpr (sizeof...(Bs) > 0 &&
                (FunctionOf<Model, Bs..., Extra...> || std::same_as<Reads, FieldNames<>>)) {
    return Bound<Model, FieldNames<>, Bs...>{bound.model, bound.handles};
  } else {
    return Bound<Model, Reads, S, Bs...>{bound.model, std::tuple_cat(std::tuple(state), bound.handles)};
  }
}

template <StateLike S, Block... Kinds>
class Tying {
 protected:
  using T = ScalarOf<S>;
  static constexpr Handle<S> present{};

  template <Noise N>
  Tying(const S& state, const N& prior, const FilterOptions& options)
      : timeline_(state, prior, options.lag) {}

  /// Why a model cannot be applied at all.
  template <class Model>
  Error obstacle(const Model& model) const {
    const auto are_live = [&](auto... blocks) { return (timeline_.contains(blocks) && ...); };
    return std::apply(are_live, handles_of(model)) ? timeline_.prior_error : Error::stale_handle;
  }

  /// Linearises a measurement at the estimate. Its residual is white if the weight is the inverse of its
  /// noise.
  template <class Model, class Reads, Block... Bs, class Value, class Weight>
  Status observe(const Bound<Model, Reads, Bs...>& bound, const Value& measured, const Weight& weight,
                 LinearTerm& term) const {
    using F = FactorOf<std::remove_cvref_t<decltype(timeline_.blocks())>, Bound<Model, Reads>, Bs...>;
    F factor({{bound.model, {}}, {}, as_block<typename F::Plain::Value>(measured), weight, {}});
    const auto at_estimate = [&](auto... blocks) {
      term.variables = {timeline_.variable(blocks)...};
      return factor.linearize_at(term, timeline_.value(blocks)...);
    };
    if (!std::apply(at_estimate, bound.handles)) return Error::outside_domain;
    return term.is_finite() ? Error::none : Error::not_finite;
  }

  /// Gives a `Result` of the `Innovation`, or else `fault`.
  template <class Model, class Reads, Block... Bs, class Value, Noise N>
  auto compare(Error fault, const Bound<Model, Reads, Bs...>& bound, const Value& measured,
               const N& noise) const {
    using Out = typename Factor<Bound<Model, Reads>, Bs...>::Value;
    using Outcome = Result<Innovation<Out>>;
    const auto idle = idle_rows<Out>(noise);
    const auto R = covariance_without<Out>(noise, idle);
    if (fault != Error::none || !R) return Outcome(R ? fault : Error::invalid_noise);
    Covariance<Out> as_it_is;
    assign(view(as_it_is), [&](int row, int col) { return row == col && !idle[row] ? 1 : 0; });
    looking_.all.resize(1);
    const Status observed = observe(bound, measured, as_it_is, looking_.all[0].term);
    if (!observed) return Outcome(observed.error());
    looking_.relate(timeline_);
    Innovation<Out> found;
    assign(view(found.residual), [&](int row, int /*col*/) { return -looking_.all[0].term.b()[row]; });
    assign(view(found.covariance),
           [&](int row, int col) { return view(*R)(row, col) + looking_.shared()(row, col); });
    const auto weight = inverse_if_positive(found.covariance);
    if (!weight) return Outcome(Error::singular);
    found.distance2 = weighted_square(found.residual, *weight);
    return Outcome(found);
  }

  /// `choose()` gives the screened measurements their last verdicts. `when` is the state that they are of.
  template <class Measured, class Choose>
  Result<UpdateSummary> correct(Handle<S> when, const Measured& measurements, Gate gate, const Kernel& kernel,
                                const Choose& choose) {
    if (!gate.valid() || !kernel.valid()) return Error::invalid_argument;
    if (const Status screened = screen(when, measurements, gate); !screened) return screened.error();
    choose();
    const UpdateSummary summary = screening_.summarize();
    if (summary.used == 0) return summary;
    const auto state = when == present ? timeline_.reach_present() : when;
    if (!state) return state.error();
    measurements.for_each([&](const auto& one, std::size_t index) {
      if (screening_.all[index].verdict != Error::none) return;
      if (const auto factor = timeline_.graph.add(tied(*state, one.model), one.value, one.noise, kernel))
        IncrementalAccess::core(timeline_.graph).trust_at_first(*factor, screening_.all[index].distance2);
    });
    timeline_.settle();
    return summary;
  }

  /// Gives a `Result` of the `Gaussian` of a model's value.
  template <class Model, Block... Input>
  auto push(const Model& model, const Gaussian<Input>&... input) const {
    return std::apply([&](auto... blocks) { return push_from(model, std::tuple(blocks...), input...); },
                      tied<Input...>(present, model).handles);
  }

  /// Adds the block that a model makes. Gives a `Result` of its handle.
  template <class Model, Block... Input>
  auto grow(const Model& model, const Gaussian<Input>&... input) {
    const auto made = push(model, input...);
    using Out = decltype(made->mean);
    using Outcome = Result<Handle<Out>>;
    const auto state = made ? timeline_.reach_present() : made.error();
    if (!state) return Outcome(state.error());
    const auto bound = tied<Input...>(*state, model);
    const Handle<Out> block = timeline_.graph.insert(made->mean);
    const Status status = tie(block, bound, made->covariance, input...);
    if (!status) static_cast<void>(timeline_.graph.remove(block));
    timeline_.settle();
    return status ? Outcome(block) : status.error();
  }

  Timeline<S, Kinds...> timeline_;
  Screening screening_;
  mutable Screening looking_;  ///< For the calls that change nothing.

 private:
  template <class Measured>
  Status screen(Handle<S> when, const Measured& measurements, Gate gate) {
    Error fault = when == present || timeline_.contains(when) ? timeline_.prior_error : Error::stale_handle;
    screening_.all.clear();
    if (fault != Error::none) return fault;
    measurements.for_each([&](const auto& one, std::size_t /*index*/) {
      Screening::One& screened = screening_.all.emplace_back();
      screened.verdict = obstacle(one.model);
      if (screened.verdict == Error::none)
        screened.verdict = screen_one(tied(when, one.model), one, screened).error();
      if (screened.verdict != Error::none) screened.term = {};
      if (screened.verdict != Error::none && screened.verdict != Error::outside_domain)
        fault = screened.verdict;
    });
    if (fault != Error::none) return fault;
    screening_.relate(timeline_);
    return screening_.apply_gate(gate);
  }

  template <class Model, class Reads, Block... Bs, class One>
  Status screen_one(const Bound<Model, Reads, Bs...>& bound, const One& one, Screening::One& screened) const {
    static_assert(!RuntimeVector<decltype(one.value)>,
                  "omnislam: a smoother needs measurements of fixed size");
    using Out = typename Factor<Bound<Model, Reads>, Bs...>::Value;
    const auto weight = information_of<Out>(one.noise);
    if (!weight) return Error::invalid_noise;
    screened.dof = dof<Out> - count_set(idle_rows<Out>(one.noise));
    const Status observed = observe(bound, one.value, *weight, screened.term);
    return observed && timeline_.repeats(screened.term.variables) ? Error::invalid_argument : observed;
  }

  template <class Model, Block... Bs, Block... Input>
  auto push_from(const Model& model, const std::tuple<Handle<Bs>...>& blocks,
                 const Gaussian<Input>&... input) const {
    using Tied = decltype(tied<Input...>(present, model));
    using Plain = Bound<decltype(Tied::model), std::remove_const_t<decltype(Tied::reads)>>;
    const auto at_estimate = [&](auto... block) {
      return expand(Plain{model_of(model), {}}, timeline_.value(block)..., input.mean...);
    };
    using Out = decltype(std::apply(at_estimate, blocks).value);
    using Outcome = Result<Gaussian<Out>>;
    if (const Error error = obstacle(model); error != Error::none) return Outcome(error);
    const auto at = std::apply(at_estimate, blocks);
    if (!at.is_defined) return Outcome(Error::outside_domain);
    constexpr int own = offsets<Bs...>.back();
    Matrix<T, own> P;
    unroll<sizeof...(Bs)>([&](auto i) {
      unroll<sizeof...(Bs)>([&](auto j) {
        const auto part = timeline_.covariance(std::get<i()>(blocks), std::get<j()>(blocks));
        assign(view(P).block(offsets<Bs...>[i()], offsets<Bs...>[j()], view(part).rows, view(part).cols),
               view(part));
      });
    });
    Gaussian<Out> result{at.value, zeros<T, dof<Out>>()};
    add_sandwich(view(result.covariance), view(at.J).columns(0, fixed<own>), view(P));
    (add_sandwich(view(result.covariance), view(at.J).columns(own, fixed<dof<Input>>),
                  view(input.covariance)),
     ...);
    return is_finite(at.value) && all_finite(result.covariance) ? Outcome(result) : Error::not_finite;
  }

  /// An exact tie gets a noise that is nothing beside the block's uncertainty `P`, but that rounding can
  /// resolve.
  template <Block Out, class Model, class Reads, Block... Bs, Block... Input>
  Status tie(Handle<Out> block, const Bound<Model, Reads, Bs...>& bound, const Covariance<Out>& P,
             const Gaussian<Input>&... input) {
    constexpr T slack_share = std::max<T>(1e-9, 1e3 * epsilon<T>), bearable_share = 1e-3;
    const Tangent<Out> scales = noise_scales(P, timeline_.value(block));
    Derivation<Bound<Model, Reads>, Out, Input...> derivation{
        {bound.model, {}}, {input...}, {input.mean...}, zeros<T, dof<Out>>(), scaled(scales, bearable_share)};
    assign(diagonal(view(derivation.slack)), transposed(view(scaled(scales, slack_share))));
    return std::apply(
        [&](auto... from) { return Status(timeline_.graph.add(with(derivation, block, from...))); },
        bound.handles);
  }
};

}  // namespace omnislam::detail
