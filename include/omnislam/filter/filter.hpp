// The Kalman filter that `Ekf` and `Ukf` both are.
#pragma once

#include "omnislam/core/chi_square.hpp"
#include "omnislam/filter/invariance.hpp"
#include "omnislam/filter/kalman.hpp"
#include "omnislam/filter/propagation.hpp"
#include "omnislam/filter/stack.hpp"

namespace omnislam {

/// A belief with its steps. Reading it is in belief.hpp; `predict`, `add`, `clone` and `convert` are in
/// propagation.hpp. A step that fails leaves the estimate as it was.
template <Linearization Method, StateLike S, Block... Kinds>
class Filter : public detail::Propagation<Method, S, Kinds...> {
  using Base = detail::Propagation<Method, S, Kinds...>;
  using T = ScalarOf<S>;
  using Robot = detail::RobotField<S>;
  using RobotPose = typename Robot::Field::Type;
  static constexpr int n = Base::fixed_size;
  /// The columns that the consistency policy appends to the gain.
  static constexpr int spare = [] {
    if constexpr (Robot::exists) return 2 * RobotPose::turn_dof;
    return 0;
  }();

 public:
  /// A prior that is not a covariance makes every step fail with the reason.
  template <Noise N>
  Filter(const S& state, const N& prior, const FilterOptions& options = {}) : Base(state, prior, options) {}

  /// Allocates for a map of `blocks` blocks and stacks of `rows` scalar measurements. Within those, no step
  /// touches the heap. A filter without a map needs this only for stacks.
  void reserve(std::size_t blocks, int rows = 0) {
    const std::size_t with_conversion = blocks + 1;
    const int dimension = dof<S> + static_cast<int>(with_conversion) * Base::largest_kind;
    const int widest = std::max({rows, dof<S>, Base::largest_kind});
    this->reserve_map(with_conversion);
    this->reserve_columns(dimension);
    for (auto* scratch : {&gain_, &partner_}) scratch->reserve(Eigen::Index{dimension} * (widest + spare));
    for (auto* scratch : {&S_, &R_}) scratch->reserve(Eigen::Index{widest} * widest);
    residual_.reserve(widest);
    step_.reserve(dimension);
    previous_step_.reserve(dimension);
    H_.reserve(rows, dof<S> + 3 * Base::largest_kind);
    verdicts_.resize(std::max<std::size_t>(verdicts_.size(), rows));
  }

  /// Compares a measurement with its prediction, and changes nothing.
  template <std::copy_constructible Model, std::copy_constructible Value, Noise N>
  auto innovation(const Model& model, const Value& measured, const N& noise) const {
    using Outcome = Result<Innovation<OutputFor<Model>>>;
    if (const Error error = this->obstacle(model); error != Error::none) return Outcome(error);
    const auto seen = observe(detail::model_of(model), this->select(model), measured, noise);
    if (!seen) return Outcome(seen.error());
    const auto distance2 = seen->distance2();
    return distance2 ? Outcome({seen->residual, seen->S, *distance2}) : Outcome(distance2.error());
  }

  /// Corrects the estimate by one measurement, in O(n²).
  template <std::copy_constructible Model, std::copy_constructible Value, Noise N>
  Result<UpdateSummary> update(const Model& model, const Value& measured, const N& noise, Gate gate = {}) {
    if (const Error error = this->obstacle(model); error != Error::none) return error;
    constexpr int m = dof<OutputFor<Model>>;
    const auto blocks = this->select(model);
    auto seen = observe(detail::model_of(model), blocks, measured, noise);
    if (!seen) return seen.error();
    const auto distance2 = seen->distance2();
    if (!distance2) return distance2.error();
    if (!gate.accepts(*distance2, m)) return Error::gated;

    auto gain = gain_.template matrix<n, m + spare>(this->dimension(), m + spare);
    auto W = gain.template leftCols<m>();
    auto step = step_.template matrix<n, 1>(this->dimension(), 1);
    Vector<T, decltype(blocks)::size> previous = decltype(previous)::Zero();
    for (int iteration = 1;; ++iteration) {
      blocks.cross_covariance(W, this->P(), seen->J);
      if (const Status solved = detail::solve_gain(W, seen->S, seen->residual, step); !solved) return solved.error();
      if (is_last(iteration) || has_settled(blocks.gather(step), previous)) break;
      previous = blocks.gather(step);
      const auto again = observe(detail::model_of(model), blocks, measured, noise, &previous);
      if (!again) break;
      seen = again;
    }
    const detail::LocalRows<decltype(blocks), decltype(seen->J)> H{blocks, seen->J};
    commit(gain, step, seen->cancels(), H, seen->S, seen->R);
    return UpdateSummary{.used = 1, .distance2 = *distance2};
  }

  /// Corrects the estimate by several measurements at once, in O(n² m). Each is gated on its own, and
  /// `verdict` tells its fate afterwards. Any other fault in one of them fails the whole update.
  template <Measurements... Parts>
  Result<UpdateSummary> update(const Stack<Parts...>& measurements, Gate gate = {}) {
    UpdateSummary summary;
    const Result<int> rows = screen(measurements, gate, summary);
    if (!rows) return rows.error();
    if (*rows == 0) return summary;

    const int dimension = this->dimension();
    auto gain = gain_.matrix(dimension, *rows + spare);
    auto W = gain.leftCols(*rows);
    auto innovation = S_.matrix(*rows, *rows);
    auto R = R_.matrix(*rows, *rows);
    auto y = residual_.template matrix<Eigen::Dynamic, 1>(*rows, 1);
    auto step = step_.template matrix<Eigen::Dynamic, 1>(dimension, 1);
    auto previous = previous_step_.template matrix<Eigen::Dynamic, 1>(dimension, 1);
    previous.setZero();
    bool cancels = false;
    for (int iteration = 1;; ++iteration) {
      cancels = assemble(measurements, iteration > 1 ? &previous : nullptr, W, innovation, R, y);
      if (const Status solved = detail::solve_gain(W, innovation, y, step); !solved) return solved.error();
      if (iteration == 1) summary.distance2 = y.squaredNorm();
      if (is_last(iteration) || has_settled(step, previous)) break;
      previous = step;
    }
    commit(gain, step, cancels, H_, innovation, R);
    return summary;
  }

  /// What became of measurement `index` of the last stack: success if it was used.
  Status verdict(std::size_t index) const { return index < stack_size_ ? verdicts_[index] : Error::invalid_argument; }

 private:
  template <class F, Block... Bs>
  static auto output_of(const F& /*f*/, const detail::Selection<Bs...>& /*blocks*/) {
    static_assert(FunctionOf<F, Bs...>, "omnislam: the model cannot be called with the blocks it reads");
    static_assert(Block<OutputOf<F, Bs...>>, "omnislam: a model must return a block, or std::optional of one");
    return std::type_identity<OutputOf<F, Bs...>>{};
  }
  template <class Model>
  static auto output_for(const Filter& filter, const Model& model) {
    return output_of(detail::model_of(model), filter.select(model));
  }
  template <class Model>
  using OutputFor = typename decltype(output_for(std::declval<const Filter&>(), std::declval<const Model&>()))::type;

  bool is_last(int iteration) const { return !Method::iterates || iteration >= this->options().iterations; }

  template <MatrixLike A, MatrixLike B>
  static bool has_settled(const A& step, const B& previous) {
    return (step - previous).squaredNorm() <= sqrt(detail::epsilon<T>) * step.squaredNorm();
  }

  /// Linearises a measurement at the estimate, or at the estimate plus a local step.
  template <class F, Block... Bs, class Value, Noise N, int Cols = (dof<Bs> + ...)>
  auto observe(const F& f, const detail::Selection<Bs...>& blocks, const Value& measured, const N& noise,
               const std::type_identity_t<Vector<T, Cols>>* step = nullptr) const
      -> Result<detail::Observation<T, dof<OutputOf<F, Bs...>>, Cols>> {
    using Out = OutputOf<F, Bs...>;
    if (!detail::is_valid(noise)) return Error::invalid_noise;
    const Matrix<T, Cols> P = blocks.covariance(this->P());
    const detail::Selection<Bs...> at{step ? blocks.plus(*step) : blocks.blocks, blocks.at};
    const detail::Gauge gauge{.invariant = this->invariant(), .in_world = sizeof...(Bs)};
    auto linear = Method::linearize(f, at, [&] { return P; }, gauge, this->options().spread);
    if (!linear) return linear.error();
    Tangent<Out> residual = omnislam::minus(detail::as_block<Out>(measured), linear->value);
    if (step) {
      if (gauge.invariant) linear->J = detail::pulled_back(linear->J, blocks, at.blocks);
      residual += linear->J * *step;
    }
    return detail::Observation<T, dof<Out>, Cols>(residual, linear->J, detail::covariance_of<Out>(noise) + linear->excess, P);
  }

  /// Gives each measurement its verdict, and counts the rows of those that pass.
  template <class Measured>
  Result<int> screen(const Measured& measurements, Gate gate, UpdateSummary& summary) {
    int rows = 0;
    Error fault = this->prior_error();
    stack_size_ = 0;
    measurements.for_each([&](const auto& one, std::size_t index) {
      constexpr int m = dof<OutputFor<decltype(one.model)>>;
      const auto seen = innovation(one.model, one.value, one.noise);
      const Error verdict = seen && !gate.accepts(seen->distance2, m) ? Error::gated : seen.error();
      if (index >= verdicts_.size()) verdicts_.resize(2 * index + 1);
      verdicts_[stack_size_++] = verdict;
      rows += verdict == Error::none ? m : 0;
      ++(verdict == Error::none ? summary.used : summary.rejected);
      if (verdict != Error::none && verdict != Error::gated && verdict != Error::outside_domain) fault = verdict;
    });
    if (fault != Error::none) return fault;
    return rows;
  }

  /// Fills H, P Hᵀ, S, R and y. Returns whether the update needs the Joseph form.
  template <class Measured, class Step, MatrixLike Cross, MatrixLike Square, MatrixLike Residual>
  bool assemble(const Measured& measurements, const Step* step, Cross& cross, Square& innovation, Square& R, Residual& y) {
    bool cancels = false;
    int row = 0;
    H_.clear();
    R.setZero();
    innovation.setZero();
    measurements.for_each([&](const auto& one, std::size_t index) {
      if (verdicts_[index] != Error::none) return;
      constexpr int m = dof<OutputFor<decltype(one.model)>>;
      const auto blocks = this->select(one.model);
      const auto local = step ? blocks.gather(*step) : decltype(blocks.gather(*step))::Zero().eval();
      auto seen = observe(detail::model_of(one.model), blocks, one.value, one.noise, step ? &local : nullptr);
      if (!seen) seen = observe(detail::model_of(one.model), blocks, one.value, one.noise);
      auto columns = cross.template middleCols<m>(row);
      blocks.cross_covariance(columns, this->P(), seen->J);
      H_.append(row, blocks, seen->J);
      R.template block<m, m>(row, row) = seen->R;
      innovation.diagonal().template segment<m>(row) = seen->floor;
      y.template segment<m>(row) = seen->residual;
      cancels = cancels || seen->cancels();
      row += m;
    });
    innovation += R;
    H_.add_times_transposed(innovation, cross.transpose());
    return cancels;
  }

  /// Applies a solved update. `gain` is W followed by the spare columns, and L the root of S.
  template <MatrixLike Gain, MatrixLike Step, class Rows, MatrixLike Square>
  void commit(Gain& gain, const Step& step, bool cancels, const Rows& H, const Square& L, const Square& R) {
    constexpr int m = Square::RowsAtCompileTime;
    auto&& P = this->P();
    auto W = gain.template leftCols<m>(L.rows());
    auto partner = partner_.template matrix<Gain::RowsAtCompileTime, Gain::ColsAtCompileTime>(gain.rows(), gain.cols());
    if (cancels) {
      auto work = partner.template leftCols<m>(L.rows());
      detail::divide_by(W, L);
      detail::joseph_update(P, H, W, R, work);
      W.setZero();
    }
    if constexpr (Robot::exists) {
      if (this->invariant()) {
        subtract_invariantly(gain, W, partner, step);
        return;
      }
    }
    detail::subtract_symmetric_product(P, W, W);
    this->for_each_block([&]<class B>(B& block, int offset) { block = moved_by(step, block, offset); });
  }

  /// The update and the policy of invariance.hpp, in one pass over P: P −= [W U V] [W −V −U]ᵀ.
  template <MatrixLike Gain, MatrixLike Part, MatrixLike Step>
  void subtract_invariantly(Gain& gain, const Part& W, Gain& partner, const Step& step) {
    constexpr int k = RobotPose::turn_dof;
    constexpr auto robot = Robot::Field::name;
    auto&& P = this->P();
    auto U = gain.template middleCols<k>(W.cols());
    auto V = gain.template rightCols<k>();
    U.setZero();
    this->for_each_block([&]<class B>(B& block, int offset) {
      if constexpr (!Frame<B>) {
        const B after = moved_by(step, block, offset);
        if constexpr (AttachedTo<B, RobotPose>) {
          U.template middleRows<dof<B>>(offset) = detail::turn_change<RobotPose>(block, after);
        }
        block = after;
      }
    });
    detail::turn_partner(V, P, W, U, S::template offset<robot> + dof<RobotPose> - k,
                         detail::turn_in_world(this->template get<robot>()));
    partner << W, -V, -U;
    detail::subtract_symmetric_product(P, gain, partner);
    this->for_each_block([&]<class B>(B& block, int offset) {
      if constexpr (Frame<B>) {
        const B after = moved_by(step, block, offset);
        detail::transport_block(P, offset, detail::transport(block, after), this->template columns<dof<B>>(this->dimension()));
        block = after;
      }
    });
  }

  template <MatrixLike Step, Block B>
  static B moved_by(const Step& step, const B& block, int offset) {
    return omnislam::plus(block, step.template segment<dof<B>>(offset));
  }

  detail::Scratch<T> gain_, partner_, S_, R_, residual_, step_, previous_step_;
  detail::SparseRows<T> H_;
  std::vector<Error> verdicts_;
  std::size_t stack_size_ = 0;
};

}  // namespace omnislam
