// The steps of a `MotionRun`, and the chain rule through them.
#pragma once

#include <any>
#include <span>
#include <utility>

#include "omnislam/core/detail/manifold_jacobians.hpp"
#include "omnislam/core/detail/on_fields.hpp"
#include "omnislam/graph/detail/noise_floor.hpp"

namespace omnislam::detail {

/// How a state responds to the one that it came from, and the noise that it has gathered since.
template <Real T, int N>
struct Spread {
  Matrix<T, N> F = zeros<T, N>(), Q = zeros<T, N>();
  bool is_fresh = true;  ///< F is still the identity.

  Spread() {
    for (int i = 0; i < N; ++i) view(F)(i, i) = 1;
  }

  /// Follows a step with this Jacobian and noise.
  [[gnu::noinline]] void follow(const Matrix<T, N>& J, const Matrix<T, N>& noise) {
    const bool is_first = std::exchange(is_fresh, false);
    F = is_first ? J : times(J, F);
    if (!is_first || std::ranges::any_of(std::span(Q.data(), N * N), [](T entry) { return entry != 0; }))
      Q = sandwich(J, Q);
    add(view(Q), view(noise));
  }
};

template <StateLike S>
using SpreadOf = Spread<ScalarOf<S>, dof<S>>;

/// Calls `visit(coordinate in Part, coordinate in S)` for the fields that a state shares with a larger one.
template <StateLike S, StateLike Part, class Visit>
void for_each_shared(const Visit& visit) {
  [&]<Name... Names>(FieldNames<Names...>) {
    for (const auto [own, other, size] : {std::array{Part::template offset<Names>, S::template offset<Names>,
                                                     dof<typename Part::template Type<Names>>}...}) {
      for (int i = 0; i < size; ++i) visit(own + i, other + i);
    }
  }(Part::all_fields);
}

template <StateLike S, StateLike Part>
void set_fields(S& state, const Part& part) {
  [&]<Name... Names>(FieldNames<Names...>) {
    ((state.template get<Names>() = part.template get<Names>()), ...);
  }(Part::all_fields);
}

/// The square matrix with these rows for the fields of `Part`, and `other` times those of I for the rest.
template <StateLike S, StateLike Part>
Covariance<S> with_rows(const Jacobian<Part, S>& rows, int other) {
  Covariance<S> J;
  assign(view(J), [&](int row, int col) { return row == col ? other : 0; });
  for_each_shared<S, Part>(
      [&](int own, int row) { assign(view(J).row_range(row, 1), view(rows).row_range(own, 1)); });
  return J;
}

/// One call of `predict`. `Control` is one block or none.
template <StateLike S, class Model, Block... Control>
struct ModelStep {
  using Out = OutputOf<StageOn<S, Model>, S, Control...>;
  using Changed = std::remove_cvref_t<decltype(changed_fields<S>(std::declval<Out>(), reads_of<Model>()))>;

  Model model;
  std::tuple<Gaussian<Control>...> control;
  Covariance<Out> process_noise;

  /// Moves `x`, and `spread` unless that is null. False outside the model's domain.
  bool operator()(S& x, SpreadOf<S>* spread) const {
    return std::apply(
        [&](const auto&... u) { return spread ? linearized(x, *spread, u...) : evaluated(x, u...); },
        control);
  }

 private:
  bool evaluated(S& x, const Gaussian<Control>&... u) const {
    const auto value = omnislam::evaluate(unwrap(stage_on<S>(model)), x, u.mean...);
    if (defined(value)) set_fields(x, changed_fields<S>(contents(value), reads_of<Model>()));
    return defined(value);
  }

  bool linearized(S& x, SpreadOf<S>& spread, const Gaussian<Control>&... u) const {
    const auto stage = stage_on<S>(model);
    const auto at = derive<all_wanted>(unwrap(stage), x, u.mean...);
    if (!at.valid) return false;
    using T = ScalarOf<S>;
    Covariance<Out> added = process_noise;
    (add_sandwich(view(added), view(dense<T, dof<Out>, dof<Control>>(std::get<1>(at.partials))),
                  view(u.covariance)),
     ...);
    Covariance<S> noise = zeros<T, dof<S>>();
    for_each_shared<S, Changed>([&](int i, int row) {
      for_each_shared<S, Changed>([&](int j, int col) { view(noise)(row, col) = view(added)(i, j); });
    });
    spread.follow(with_rows<S, Changed>(dense<T, dof<Out>, dof<S>>(std::get<0>(at.partials)), 1), noise);
    set_fields(x, changed_fields<S>(at.value, reads_of<Model>()));
    return true;
  }
};

/// One call of `diffuse`.
template <StateLike S, Name Field>
struct DiffusionStep {
  Covariance<typename S::template Type<Field>> noise;

  bool operator()(S& /*x*/, SpreadOf<S>* spread) const {
    constexpr int offset = S::template offset<Field>;
    if (spread) add(view(spread->Q).block(offset, offset, view(noise).rows, view(noise).cols), view(noise));
    return true;
  }
};

/// Steps that were taken once, from a state whose fields `Summary::reads` are at their origin. The other
/// fields are parameters, such as biases, and the result follows them to first order.
template <StateLike S, class Summary>
struct SummedSteps {
  Summary summary;
  S start, moved;
  SpreadOf<S> spread{};

  SummedSteps(const Summary& empty, const S& from) : summary(empty), start(at_origin(from)), moved(start) {}

  bool operator()(S& x, SpreadOf<S>* outer) const {
    const S parameters = at_origin(x);
    const S relative = omnislam::plus(moved, times(spread.F, omnislam::minus(parameters, start)));
    const auto stage = stage_on<S>(summary);
    using Placed = OutputOf<decltype(stage), S, S>;
    using Changed = std::remove_cvref_t<decltype(changed_fields<S>(std::declval<Placed>(), Summary::reads))>;
    const auto at = stage.derive_eagerly(x, relative);
    if (outer) {
      const Covariance<S> by_relative = with_rows<S, Changed>(std::get<1>(at.partials), 1);
      Covariance<S> by_parameters = minus_by_first(parameters, start);
      for_each_shared<S, Changed>(
          [&](int /*own*/, int col) { set_zero(view(by_parameters).columns(col, 1)); });
      Covariance<S> J =
          times(times(by_relative, plus_by_step(relative, moved)), times(spread.F, by_parameters));
      add(view(J), view(with_rows<S, Changed>(std::get<0>(at.partials), 0)));
      outer->follow(J, sandwich(by_relative, spread.Q));
    }
    x = relative;
    set_fields(x, changed_fields<S>(at.value, Summary::reads));
    return true;
  }

 private:
  static S at_origin(S state) {
    [&]<Name... Names>(FieldNames<Names...>) {
      ((state.template get<Names>() = origin<typename S::template Type<Names>>()), ...);
    }(Summary::reads);
    return state;
  }
};

/// Any of these steps.
template <StateLike S>
class AnyStep {
 public:
  template <class Step>
    requires(!std::same_as<Step, AnyStep>)
  explicit AnyStep(Step step)
      : step_(std::move(step)),
        apply_([](const std::any& any, S& x, SpreadOf<S>* spread) {
          return (*std::any_cast<Step>(&any))(x, spread);
        }),
        spread_([]([[maybe_unused]] std::any& any) -> SpreadOf<S>* {
          if constexpr (requires(Step& summed) { summed.spread; }) return &std::any_cast<Step>(&any)->spread;
          return nullptr;
        }) {}

  bool operator()(S& x, SpreadOf<S>* spread) const { return apply_(step_, x, spread); }
  /// Null if it is of another type.
  template <class Step>
  Step* get_if() {
    return std::any_cast<Step>(&step_);
  }
  template <class Step>
  const Step* get_if() const {
    return std::any_cast<Step>(&step_);
  }
  /// Null unless it is a sum of steps.
  SpreadOf<S>* summed_spread() { return spread_(step_); }

 private:
  std::any step_;
  bool (*apply_)(const std::any&, S&, SpreadOf<S>*);
  SpreadOf<S>* (*spread_)(std::any&);
};

}  // namespace omnislam::detail
