// The steps that push a belief through a model: prediction, and changes to the map. Each costs O(n).
#pragma once

#include "omnislam/filter/belief.hpp"
#include "omnislam/filter/linearization.hpp"

namespace omnislam::detail {

struct Unchanged {
  template <Block B>
  auto derive(const B& x) const {
    return derivative(x, Identity{});
  }
};

/// A belief that can predict and grow. Users meet these members on `Ekf` and `Ukf`.
template <Linearization Method, StateLike S, Block... Kinds>
class Propagation : public Belief<S, Kinds...> {
  using Base = Belief<S, Kinds...>;
  using T = ScalarOf<S>;

 public:
  const FilterOptions& options() const { return options_; }

  /// Replaces the fields by `model(fields..., control)`. The model returns its first field, or a `State`
  /// of the fields it changes. `process_noise` is added in the result's tangent space.
  template <std::copy_constructible Model, std::copy_constructible Control, Noise N, Noise... Process>
    requires(sizeof...(Process) <= 1)
  Status predict(const Model& model, const Control& control, const N& control_noise,
                 const Process&... process_noise) {
    if (!is_valid(control_noise) || !(is_valid(process_noise) && ...)) return Error::invalid_noise;
    using U = decltype(plain(control));
    return advance(model,
                   push<Method>(model, gauge(true), Gaussian<U>{control, covariance_of<U>(control_noise)}),
                   process_noise...);
  }

  /// The same for a model that takes no control.
  template <std::copy_constructible Model, Noise N>
  Status predict(const Model& model, const N& process_noise) {
    if (!is_valid(process_noise)) return Error::invalid_noise;
    return advance(model, push<Method>(model, gauge(true)), process_noise);
  }

  /// Adds noise to a field and leaves its value.
  template <Name Field, Noise N>
  Status diffuse(const N& noise) {
    if (!is_valid(noise)) return Error::invalid_noise;
    const auto model = with<Field>(Unchanged{});
    return advance(model, push<ByJacobian>(model, Gauge{}), noise);
  }

  /// The distribution of a model's value, without sensor noise.
  template <std::copy_constructible Model>
  auto expect(const Model& model) const {
    const auto pushed = push<Method>(model, gauge(false));
    using Expected = Gaussian<decltype(pushed->value)>;
    return pushed ? Result<Expected>({pushed->value, pushed->covariance}) : Result<Expected>(pushed.error());
  }

  /// Adds the block `model(blocks..., measured)` to the map, with its correlation to all else.
  template <std::copy_constructible Model, std::copy_constructible Value, Noise N, Linearization By = Method>
  auto add(const Model& model, const Value& measured, const N& noise, By /*linearization*/ = {}) {
    using Z = decltype(plain(measured));
    auto pushed = push<By>(model, gauge(true), Gaussian<Z>{measured, covariance_of<Z>(noise)});
    if (!is_valid(noise)) pushed = Error::invalid_noise;
    return grow(pushed);
  }

  /// Adds a copy of a field to the map. The copy stays behind as the field moves on.
  template <Name Field>
  auto clone() {
    return grow(push<ByJacobian>(with<Field>(Unchanged{}), Gauge{}));
  }

  /// Replaces a block by `conversion(block)`. The old handle is stale afterwards.
  template <Block B, FunctionOf<B> Conversion>
  auto convert(Handle<B> handle, const Conversion& conversion) {
    // By Jacobian in every filter: a change of coordinates must not add uncertainty.
    const auto converted = grow(push<ByJacobian>(with(conversion, handle), Gauge{}));
    if (converted) static_cast<void>(this->remove(handle));
    return converted;
  }

 protected:
  template <Noise N>
  Propagation(const S& state, const N& prior, const FilterOptions& options)
      : Base(state, covariance_of<S>(prior)), options_(options) {
    if (!is_finite(state) || !all_finite(view(covariance_of<S>(prior)))) {
      prior_error_ = Error::not_finite;
    } else if (!is_valid(prior)) {
      prior_error_ = Error::indefinite_covariance;
    }
  }

  bool invariant() const {
    return options_.consistency == Consistency::invariant ||
           (options_.consistency == Consistency::automatic && Base::has_map);
  }
  Gauge gauge(bool output_in_world) const {
    return {.invariant = invariant(), .output_in_world = output_in_world};
  }

  /// Why a model cannot be applied at all. Every step keeps the covariance valid, so only the prior needs a
  /// test.
  template <class Model>
  Error obstacle(const Model& model) const {
    return this->can_select(model) ? prior_error_ : Error::stale_handle;
  }
  Error prior_error() const { return prior_error_; }

  void reserve_columns(int dimension) { columns_.get(dimension, std::max(dof<S>, Base::largest_kind) + 1); }
  /// Workspace for `K` columns of the covariance, and one more that `add_cross_covariance` may need.
  template <int K>
  auto columns() {
    if constexpr (Base::has_map) {
      return view(columns_.get(this->dimension(), K + 1), this->dimension(), fixed<K + 1>);
    } else {
      return Matrix<T, dof<S>, K + 1>();
    }
  }

 private:
  /// A model's result: value ⊕ (J e + independent noise), with its total covariance.
  template <Block Out, class Blocks>
  struct Pushed {
    Blocks blocks;
    Out value;
    Matrix<T, dof<Out>, Blocks::size> J;
    Covariance<Out> covariance;
  };

  template <Linearization By, class Model, Block... Extra>
  auto push(const Model& model, const Gauge& gauge, const Gaussian<Extra>&... extra) const {
    using Blocks = decltype(this->template select<Extra...>(model));
    using Outcome = decltype(push_blocks<By>(model_of(model), std::declval<Blocks>(), gauge, extra...));
    if (const Error error = obstacle(model); error != Error::none) return Outcome(error);
    return push_blocks<By>(model_of(model), this->template select<Extra...>(model), gauge, extra...);
  }

  template <Linearization By, class F, Block... Bs, Block... Extra>
  auto push_blocks(const F& f, const Selection<Bs...>& blocks, Gauge gauge,
                   const Gaussian<Extra>&... extra) const {
    static_assert(FunctionOf<F, Bs..., Extra...>,
                  "omnislam: the model cannot be called with the blocks it reads followed by this control or "
                  "measurement");
    using Out = OutputOf<F, Bs..., Extra...>;
    using Outcome = Result<Pushed<Out, Selection<Bs...>>>;
    constexpr int own = Selection<Bs...>::size;
    constexpr int all = (own + ... + dof<Extra>);
    const Matrix<T, own> P = blocks.covariance(this->P());
    const auto joint = [&] {
      Matrix<T, all> both = zeros<T, all>();
      assign(view(both).block(0, 0, own, own), view(P));
      (assign(view(both).block(own, own, dof<Extra>, dof<Extra>), view(extra.covariance)), ...);
      return both;
    };
    gauge.in_world = sizeof...(Bs);
    const Selection<Bs..., Extra...> inputs(std::apply(
                                                [&](const Bs&... own_blocks) {
                                                  return std::tuple<Bs..., Extra...>(own_blocks...,
                                                                                     extra.mean...);
                                                },
                                                blocks.blocks),
                                            {});
    const auto linear = By::linearize(f, inputs, joint, gauge, options_.spread);
    if (!linear) return Outcome(linear.error());

    const Matrix<T, dof<Out>, own> J = copy_of(view(linear->J).columns(0, fixed<own>));
    Covariance<Out> covariance = sandwich(J, P);
    if constexpr (std::same_as<By, BySigmaPoints>) detail::add(view(covariance), view(linear->excess));
    (detail::add(view(covariance),
                 view(sandwich(copy_of(view(linear->J).columns(own, fixed<dof<Extra>>)), extra.covariance))),
     ...);
    if (!all_finite(view(covariance)) || !is_finite(linear->value)) return Outcome(Error::not_finite);
    return Outcome({blocks, linear->value, J, covariance});
  }

  /// The covariance of everything with a result, in `work`.
  template <Block Out, class Blocks, class Work>
  auto cross_covariance(const Pushed<Out, Blocks>& pushed, Work work) const {
    const auto cross = work.columns(0, fixed<dof<Out>>);
    set_cross_covariance(cross, this->P(), view(pushed.J), pushed.blocks.coordinates.data(),
                         work.column(dof<Out>));
    return cross;
  }

  template <Block Out, class Blocks>
  Result<Handle<Out>> grow(const Result<Pushed<Out, Blocks>>& pushed) {
    if (!pushed) return pushed.error();
    const int offset = this->dimension();
    auto work = columns<dof<Out>>();
    const auto cross = cross_covariance(*pushed, view(work));
    const Handle<Out> handle = this->append(pushed->value, pushed->covariance);
    assign(this->P().block(offset, 0, fixed<dof<Out>>, offset), transposed(cross));
    return handle;
  }

  template <class Model, Block Out, class Blocks, Noise... Process>
  Status advance(const Model& model, const Result<Pushed<Out, Blocks>>& pushed,
                 const Process&... process_noise) {
    if (!pushed) return pushed.error();
    auto work = columns<dof<Out>>();
    const auto cross = cross_covariance(*pushed, view(work));
    Covariance<Out> covariance = pushed->covariance;
    (detail::add(view(covariance), view(covariance_of<Out>(process_noise))), ...);
    mirror(view(covariance));
    if constexpr (StateLike<Out>) {
      write(Out::all_fields, pushed->value, cross, covariance);
    } else {
      [&]<Name First, Name... Rest>(FieldNames<First, Rest...>) {
        static_assert(
            std::same_as<Out, typename S::template Type<First>>,
            "omnislam: a motion model must return its first field, or a State of the fields it changes");
        write(fields<First>, State<Field<First, Out>>(pushed->value), cross, covariance);
      }(reads(model));
    }
    return {};
  }

  template <Name... Names, StateLike Out, class Cross>
  void write(FieldNames<Names...> /*fields*/, const Out& value, Cross cross,
             const Covariance<Out>& covariance) {
    ((this->mutable_state().template get<Names>() = value.template get<Names>()), ...);
    (assign(cross.row_range(S::template offset<Names>, size_of<Names>),
            view(covariance).row_range(Out::template offset<Names>, size_of<Names>)),
     ...);
    (set_columns(this->P(), S::template offset<Names>,
                 cross.columns(Out::template offset<Names>, size_of<Names>)),
     ...);
  }

  template <Name N>
  static constexpr Fixed<dof<typename S::template Type<N>>> size_of{};

  template <class Model>
  static auto reads(const Model& /*model*/) {
    return reads_of<Model>();
  }
  template <class Model, class Reads, Block... Bs>
  static Reads reads(const Bound<Model, Reads, Bs...>& /*bound*/) {
    return {};
  }

  FilterOptions options_;
  Error prior_error_ = Error::none;
  Scratch<T> columns_;
};

}  // namespace omnislam::detail
