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
  Status predict(const Model& model, const Control& control, const N& control_noise, const Process&... process_noise) {
    if (!is_valid(control_noise) || !(is_valid(process_noise) && ...)) return Error::invalid_noise;
    using U = decltype(plain(control));
    return advance(model, push<Method>(model, Gauge{}, Gaussian<U>{control, covariance_of<U>(control_noise)}), process_noise...);
  }

  /// The same for a model that takes no control.
  template <std::copy_constructible Model, Noise N>
  Status predict(const Model& model, const N& process_noise) {
    if (!is_valid(process_noise)) return Error::invalid_noise;
    return advance(model, push<Method>(model, Gauge{}), process_noise);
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
      : Base(state, symmetrized(covariance_of<S>(prior))), options_(options) {
    if (!is_finite(state) || !covariance_of<S>(prior).allFinite()) {
      prior_error_ = Error::not_finite;
    } else if (!is_valid(prior)) {
      prior_error_ = Error::indefinite_covariance;
    }
  }

  bool invariant() const {
    return options_.consistency == Consistency::invariant || (options_.consistency == Consistency::automatic && Base::has_map);
  }
  Gauge gauge(bool output_in_world) const { return {.invariant = invariant(), .output_in_world = output_in_world}; }

  /// Why a model cannot be applied at all. Every step keeps the covariance valid, so only the prior needs a test.
  template <class Model>
  Error obstacle(const Model& model) const {
    return this->can_select(model) ? prior_error_ : Error::stale_handle;
  }
  Error prior_error() const { return prior_error_; }

  void reserve_columns(int dimension) { columns_.reserve(Eigen::Index{dimension} * std::max(dof<S>, Base::largest_kind)); }
  /// Workspace for `K` columns of the covariance.
  template <int K>
  auto columns(int rows) {
    return columns_.template matrix<Base::fixed_size, K>(rows, K);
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
  auto push_blocks(const F& f, const Selection<Bs...>& blocks, Gauge gauge, const Gaussian<Extra>&... extra) const {
    static_assert(FunctionOf<F, Bs..., Extra...>,
                  "omnislam: the model cannot be called with the blocks it reads followed by this control or measurement");
    using Out = OutputOf<F, Bs..., Extra...>;
    using Outcome = Result<Pushed<Out, Selection<Bs...>>>;
    constexpr int own = Selection<Bs...>::size;
    constexpr int all = (own + ... + dof<Extra>);
    const Matrix<T, own> P = blocks.covariance(this->P());
    const auto joint = [&] {
      Matrix<T, all> both = Matrix<T, all>::Zero();
      both.template topLeftCorner<own, own>() = P;
      ((both.template bottomRightCorner<dof<Extra>, dof<Extra>>() = extra.covariance), ...);
      return both;
    };
    gauge.in_world = sizeof...(Bs);
    const Selection<Bs..., Extra...> inputs{std::tuple_cat(blocks.blocks, std::tuple<Extra...>(extra.mean...)), {}};
    const auto linear = By::linearize(f, inputs, joint, gauge, options_.spread);
    if (!linear) return Outcome(linear.error());

    const Matrix<T, dof<Out>, own> J = linear->J.template leftCols<own>();
    Covariance<Out> covariance = linear->excess + sandwich(J, P);
    ((covariance += sandwich(plain(linear->J.template rightCols<dof<Extra>>()), extra.covariance)), ...);
    if (!isfinite(covariance.sum()) || !is_finite(linear->value)) return Outcome(Error::not_finite);
    return Outcome({blocks, linear->value, J, symmetrized(covariance)});
  }

  template <int Rows, int Cols>
  static Matrix<T, Rows> sandwich(const Eigen::Matrix<T, Rows, Cols>& J, const Matrix<T, Cols>& P) {
    const Matrix<T, Rows, Cols> JP = J.lazyProduct(P);
    return JP.lazyProduct(J.transpose());
  }

  template <Block Out, class Blocks>
  Result<Handle<Out>> grow(const Result<Pushed<Out, Blocks>>& pushed) {
    if (!pushed) return pushed.error();
    const int offset = this->dimension();
    auto cross = columns<dof<Out>>(offset);
    pushed->blocks.cross_covariance(cross, this->P(), pushed->J);
    const Handle<Out> handle = this->append(pushed->value);
    this->P().template block<dof<Out>, Eigen::Dynamic>(offset, 0, dof<Out>, offset) = cross.transpose();
    this->P().template bottomRightCorner<dof<Out>, dof<Out>>() = pushed->covariance;
    return handle;
  }

  template <class Model, Block Out, class Blocks, Noise... Process>
  Status advance(const Model& model, const Result<Pushed<Out, Blocks>>& pushed, const Process&... process_noise) {
    if (!pushed) return pushed.error();
    auto cross = columns<dof<Out>>(this->dimension());
    pushed->blocks.cross_covariance(cross, this->P(), pushed->J);
    const Covariance<Out> covariance = (pushed->covariance + ... + covariance_of<Out>(process_noise));
    if constexpr (StateLike<Out>) {
      write(Out::all_fields, pushed->value, cross, covariance);
    } else {
      [&]<Name First, Name... Rest>(FieldNames<First, Rest...>) {
        static_assert(std::same_as<Out, typename S::template Type<First>>,
                      "omnislam: a motion model must return its first field, or a State of the fields it changes");
        write(fields<First>, State<Field<First, Out>>(pushed->value), cross, covariance);
      }(reads(model));
    }
    return {};
  }

  template <Name... Names, StateLike Out, MatrixLike Cross>
  void write(FieldNames<Names...> /*fields*/, const Out& value, Cross& cross, const Covariance<Out>& covariance) {
    ((this->mutable_state().template get<Names>() = value.template get<Names>()), ...);
    ((cross.template middleRows<dof<typename Out::template Type<Names>>>(S::template offset<Names>) =
          covariance.template middleRows<dof<typename Out::template Type<Names>>>(Out::template offset<Names>)),
     ...);
    auto&& P = this->P();
    (set_columns(P, S::template offset<Names>,
                 cross.template middleCols<dof<typename Out::template Type<Names>>>(Out::template offset<Names>)),
     ...);
  }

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
