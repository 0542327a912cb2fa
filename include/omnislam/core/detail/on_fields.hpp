// A model that reads fields, as a function of whole states.
#pragma once

#include "omnislam/core/model.hpp"

namespace omnislam::detail {

/// The model that gives its block.
struct Unchanged {
  template <Block B>
  auto derive(const B& x) const {
    return derivative(x, Identity{});
  }
};

/// Whether `B` is a state with all of these fields, of which there are some.
template <class B, class Reads>
inline constexpr bool has_fields = false;
template <StateLike S, Name... Names>
inline constexpr bool has_fields<S, FieldNames<Names...>> = sizeof...(Names) > 0 &&
                                                            (S::template has<Names> && ...);

template <class F, class Arguments>
inline constexpr bool takes = false;
template <class F, class... Bs>
inline constexpr bool takes<F, std::tuple<const Bs&...>> = FunctionOf<F, Bs...>;

/// Passes the fields of its first argument in the place of that state. If the model cannot be called so, it
/// does the same for every state that has them.
template <class Model, class Reads>
struct OnFields;

template <class Model, Name... Names>
struct OnFields<Model, FieldNames<Names...>> {
  const Model* model;

  template <StateLike S, Block... Rest>
  auto operator()(const S& state, const Rest&... rest) const {
    return std::apply([&](const auto&... xs) { return omnislam::evaluate(*model, xs...); },
                      arguments(state, rest...));
  }

  template <StateLike S, Block... Rest>
  auto derive_eagerly(const S& state, const Rest&... rest) const {
    const auto at = std::apply([&](const auto&... xs) { return omnislam::linearize(*model, xs...); },
                               arguments(state, rest...));
    constexpr std::array<std::size_t, 1 + sizeof...(Rest)> counts{
        sizeof...(Names), (is_split<Rest, S, Rest...> ? sizeof...(Names) : 1)...};
    return [&]<std::size_t... I>(std::index_sequence<I...>) {
      return derivative(at.value(), by_state<S, 0>(at),
                        by_argument<Rest, is_split<Rest, S, Rest...>, sum_of_first(counts, I + 1)>(at)...);
    }(std::index_sequence_for<Rest...>{})
               .where(static_cast<bool>(at));
  }

 private:
  template <class S, class... Rest>
  static constexpr bool splits_first_only =
      takes<Model, std::tuple<const typename S::template Type<Names>&..., const Rest&...>>;
  template <class B, class S, class... Rest>
  static constexpr bool is_split = has_fields<B, FieldNames<Names...>> && !splits_first_only<S, Rest...>;

  template <std::size_t N>
  static constexpr std::size_t sum_of_first(const std::array<std::size_t, N>& counts, std::size_t n) {
    return n == 0 ? 0 : counts[n - 1] + sum_of_first(counts, n - 1);
  }

  template <bool Split, class B>
  static auto parts(const B& block) {
    if constexpr (Split) {
      return std::tie(block.template get<Names>()...);
    } else {
      return std::tie(block);
    }
  }
  template <class S, class... Rest>
  static auto arguments(const S& state, const Rest&... rest) {
    auto all = std::tuple_cat(parts<true>(state), parts<is_split<Rest, S, Rest...>>(rest)...);
    static_assert(
        takes<Model, decltype(all)>,
        "omnislam: the model cannot be called with the fields it reads, then its handles' blocks, then "
        "any control: check its `reads` and its parameters");
    return all;
  }

  /// The Jacobian by a state whose fields are the model's arguments from `First` on.
  template <class S, std::size_t First, class At>
  static auto by_state(const At& at) {
    auto J = zeros<ScalarOf<S>, dof<typename At::Value>, dof<S>>();
    constexpr std::array starts{S::template offset<Names>...};
    unroll<sizeof...(Names)>([&](auto i) {
      const auto part = at.template jacobian<First + i()>();
      assign(view(J).columns(starts[i()], view(part).cols), view(part));
    });
    return J;
  }
  template <class B, bool Split, std::size_t First, class At>
  static auto by_argument(const At& at) {
    if constexpr (Split) {
      return by_state<B, First>(at);
    } else {
      return at.template jacobian<First>();
    }
  }
};

/// The model as a stage whose first argument is a `First`. It refers to the model, which may be made by
/// `with`.
template <Block First, class Model>
auto stage_on(const Model& model) {
  using Reads = decltype(reads_of<Model>());
  using Inner = std::remove_cvref_t<decltype(model_of(model))>;
  if constexpr (has_fields<First, Reads>) {
    return OnFields<Inner, Reads>{&model_of(model)};
  } else {
    return std::cref(model_of(model));
  }
}

template <Block First, class Model>
using StageOn = std::remove_cvref_t<decltype(unwrap(stage_on<First>(std::declval<const Model&>())))>;

template <Block Out, int Columns>
struct Expanded {
  Out value;
  Matrix<ScalarOf<Out>, dof<Out>, Columns> J;  ///< By all arguments, side by side.
  bool is_defined;
};

/// A model's value and Jacobian. Its first argument may be a state that has the fields it reads.
template <class Model, Block First, Block... Rest>
[[gnu::noinline]] auto expand(const Model& model, const First& first, const Rest&... rest) {
  const auto at = omnislam::linearize(unwrap(stage_on<First>(model)), first, rest...);
  Expanded<typename decltype(at)::Value, offsets<First, Rest...>.back()> result{at.value(), {}, bool(at)};
  unroll<1 + sizeof...(Rest)>([&](auto i) {
    const auto part = at.template jacobian<i()>();
    assign(view(result.J).columns(offsets<First, Rest...>[i()], view(part).cols), view(part));
  });
  return result;
}

/// What a motion model gave, as a state of the fields that it changes.
template <StateLike S, Block Out, Name... Names>
decltype(auto) changed_fields(const Out& value, FieldNames<Names...> /*reads*/) {
  if constexpr (StateLike<Out>) {
    return value;
  } else {
    return [&]<Name First, Name... Rest>(FieldNames<First, Rest...>) {
      static_assert(
          std::same_as<Out, typename S::template Type<First>>,
          "omnislam: a motion model must return its first field, or a State of the fields it changes");
      return State<Field<First, Out>>(value);
    }(FieldNames<Names...>{});
  }
}

}  // namespace omnislam::detail
