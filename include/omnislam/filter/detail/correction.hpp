// Correcting a belief by measurements: one at a time with all sizes known, or as a batch.
#pragma once

#include "omnislam/filter/detail/kalman.hpp"
#include "omnislam/filter/detail/propagation.hpp"
#include "omnislam/filter/one_point_ransac.hpp"

namespace omnislam::detail {

template <Linearization Method, StateLike S, Block... Kinds>
class Correction : public Propagation<Method, S, Kinds...> {
  using Base = Propagation<Method, S, Kinds...>;
  using T = ScalarOf<S>;
  using Robot = RobotField<S>;
  using RobotPose = typename Robot::Field::Type;
  static constexpr int turns = [] {
    if constexpr (Robot::exists) return RobotPose::turn_dof;
    return 0;
  }();
  using BatchUpdate = KalmanUpdate<T, turns>;

 protected:
  template <Noise N>
  Correction(const S& state, const N& prior, const FilterOptions& options) : Base(state, prior, options) {}

  template <class Model>
  using OutputFor = typename Base::template OutputFor<Model>;

  /// For a covariance of this dimension, and batches of so many rows.
  void reserve_batches(int dimension, int rows) {
    memory_.get(BatchUpdate::memory_size(dimension, rows));
    consensus_.reserve(dimension, rows);
    batch_.reserve(rows, rows, dof<S> + 3 * Base::largest_kind);
  }

  template <class Model>
  using Seen = Observation<T, dof<OutputFor<Model>>, Base::template SelectionFor<Model>::size>;

  /// Linearises a measurement at the estimate, or at the estimate plus a step over the whole belief, and
  /// returns `use(observation)`.
  template <class Model, class Value, Noise N, class Use>
  Status observe(const Model& model, const Value& measured, const N& noise, const T* step,
                 const Use& use) const {
    using Out = OutputFor<Model>;
    Out value = as_block<Out>(measured);
    Covariance<Out> R = covariance_of<Out>(noise);
    if (const Error error = this->obstacle(model); error != Error::none) return error;
    if (!is_valid<T>(noise)) return Error::invalid_noise;
    auto blocks = this->select(model);
    auto P = blocks.covariance(this->P());
    auto at = blocks;
    if (Method::iterates && step) at.blocks = blocks.plus(blocks.gather(step).data());
    Gauge gauge{.invariant = this->invariant(), .in_world = blocks.count};
    const auto finish = [&](auto& linear) {
      Tangent<Out> residual = omnislam::minus(value, linear.value);
      detail::add(view(R), view(linear.excess));
      if (Method::iterates && step) {
        if (gauge.invariant) linear.J = pulled_back(linear.J, blocks, at.blocks);
        add_product(view(residual), view(linear.J), view(blocks.gather(step)));
      }
      return use(Seen<Model>(blocks.coordinates, residual, linear.J, R, P));
    };
    return Method::linearize(
        model_of(model), at, [&]() -> auto& { return P; }, gauge, this->options_.spread, finish);
  }

  template <class Model, class Value, Noise N>
  auto observe(const Model& model, const Value& measured, const N& noise, const T* step = nullptr) const {
    Result<Seen<Model>> seen = Error::not_finite;
    const Status status = observe(model, measured, noise, step,
                                  [&](const Seen<Model>& found) -> Status { return seen = found; });
    if (!status) seen = status.error();
    return seen;
  }

  /// With every size known, an update needs no memory but the stack. `finish(kalman)` follows the gate.
  template <int Rows, int Cols, class Finish>
  Status solve_fixed(const Observation<T, Rows, Cols>& seen, Gate gate, double& distance2,
                     const Finish& finish) {
    using Update = KalmanUpdate<T, turns, Fixed<dof<S>>, Fixed<Rows>>;
    if (!gate.valid()) return Error::invalid_argument;
    if (!seen.is_finite()) return Error::not_finite;
    std::array<T, Update::memory_size(dof<S>, Rows)> memory;
    Update kalman(this->P(), {}, memory.data());
    if (const Status solved = kalman.solve(seen); !solved) return solved;
    distance2 = kalman.distance2();
    return gate.accepts(distance2, Rows) ? finish(kalman) : Error::gated;
  }

  /// The common update of a state without a map, inlined whole. It hands the others on.
  template <class Model, class Value, Noise N>
  [[gnu::flatten]] Result<UpdateSummary> update_plainly(const Model& model, const Value& measured,
                                                        const N& noise, Gate gate) {
    double distance2 = 0;
    bool needs_care = false;
    const Status status = observe(model, measured, noise, nullptr, [&](const Seen<Model>& seen) -> Status {
      needs_care = seen.cancels || this->invariant() || (Method::iterates && this->options_.iterations > 1);
      if (needs_care) return {};
      return solve_fixed(seen, gate, distance2, [&](auto& kalman) {
        subtract_and_move(kalman);
        return Status{};
      });
    });
    if (needs_care) [[unlikely]]
      return update_with_care(model, measured, noise, gate);
    if (!status) return status.error();
    return UpdateSummary{.used = 1, .distance2 = distance2};
  }

  /// With iterations, the Joseph form or the consistency policy.
  template <class Model, class Value, Noise N>
  [[gnu::noinline]] Result<UpdateSummary> update_with_care(const Model& model, const Value& measured,
                                                           const N& noise, Gate gate) {
    auto seen = observe(model, measured, noise);
    if (!seen) return seen.error();
    double distance2 = 0;
    const Status status = solve_fixed(*seen, gate, distance2, [&](auto& kalman) -> Status {
      if constexpr (Method::iterates) {
        const Status solved = kalman.iterate(*seen, this->options_.iterations, [&](const T* step) {
          if (const auto again = observe(model, measured, noise, step)) *seen = *again;
        });
        if (!solved) return solved;
      }
      if (seen->cancels) kalman.apply_joseph_form(*seen);
      commit(kalman);
      return {};
    });
    if (!status) return status.error();
    return UpdateSummary{.used = 1, .distance2 = distance2};
  }

  /// Fills the batch, and gives each measurement its verdict.
  template <class Measured>
  Status screen(const Measured& measurements, Gate gate) {
    Error fault = gate.valid() ? this->prior_error_ : Error::invalid_argument;
    batch_.clear();
    measurements.for_each([&](const auto& one, std::size_t /*index*/) {
      const auto seen = observe(one.model, one.value, one.noise);
      const Result<T> distance2 = seen ? seen->distance2() : seen.error();
      if (distance2) {
        batch_.append(*seen, gate.accepts(*distance2, seen->residual.rows()) ? Error::none : Error::gated);
      } else {
        batch_.skip(distance2.error());
        if (distance2.error() != Error::outside_domain) fault = distance2.error();
      }
    });
    return fault;
  }

  template <class Measured>
  void rescue(const Measured& measurements, Gate gate) {
    batch_.mark_applied();
    measurements.for_each([&](const auto& one, std::size_t index) {
      if (batch_.verdict(index) != Error::gated) return;
      const auto seen = observe(one.model, one.value, one.noise);
      const Result<T> distance2 = seen ? seen->distance2() : seen.error();
      if (!distance2 || !gate.accepts(*distance2, seen->residual.rows())) return;
      batch_.replace(index, *seen);
      batch_.set_verdict(index, Error::none);
    });
  }

  /// Updates by the consensus among the batch's measurements, and then by those others that fit the result.
  template <class Measured, class Random>
  Result<UpdateSummary> apply_consensus(const Measured& measurements, const OnePointRansac<Random>& ransac) {
    consensus_.narrow(batch_, this->P().dynamic(), ransac);
    const auto first = apply_batch(measurements);
    if (!first) return first;
    rescue(measurements, ransac.gate);
    const auto second = apply_batch(measurements);
    if (second)
      return UpdateSummary{first->used + second->used, first->rejected - second->used,
                           first->distance2 + second->distance2};
    for (std::size_t i = 0; i < batch_.size(); ++i) {
      if (batch_.in_use(i)) batch_.set_verdict(i, second.error());
    }
    return first;
  }

  /// Updates by the batch's measurements in use.
  template <class Measured>
  Result<UpdateSummary> apply_batch(const Measured& measurements) {
    UpdateSummary summary{.used = batch_.used(), .rejected = static_cast<int>(batch_.size()) - batch_.used()};
    const int rows = batch_.rows();
    if (rows == 0) return summary;
    BatchUpdate kalman(this->P().dynamic(), rows,
                       memory_.get(BatchUpdate::memory_size(this->coordinates(), rows)));
    if (const Status solved = kalman.solve(batch_); !solved) return solved.error();
    summary.distance2 = kalman.distance2();
    if constexpr (Method::iterates) {
      const Status solved = kalman.iterate(batch_, this->options_.iterations, [&](const T* step) {
        measurements.for_each([&](const auto& one, std::size_t index) {
          if (!batch_.in_use(index)) return;
          if (const auto again = observe(one.model, one.value, one.noise, step))
            batch_.replace(index, *again);
        });
      });
      if (!solved) return solved.error();
    }
    if (batch_.cancels()) kalman.apply_joseph_form(batch_);
    commit(kalman);
    return summary;
  }

  template <class N, class M>
  void commit(KalmanUpdate<T, turns, N, M>& kalman) {
    if constexpr (Robot::exists) {
      if (this->invariant()) {
        move_and_turn_attached_blocks(kalman);
        move_and_transport_frames(kalman.step());
        return;
      }
    }
    subtract_and_move(kalman);
  }

  template <class Update>
  void subtract_and_move(Update& kalman) {
    kalman.subtract();
    this->for_each_block(
        [&]<class B>(B& block, int offset) { block = moved_by(kalman.step(), block, offset); });
  }

  /// This and the next are the two halves of the policy in invariance.hpp.
  template <class Update>
  void move_and_turn_attached_blocks(Update& kalman) {
    constexpr auto robot = Robot::Field::name;
    const auto U = kalman.turn_changes();
    set_zero(U);
    this->for_each_block([&]<class B>(B& block, int offset) {
      if constexpr (!Frame<B>) {
        const B after = moved_by(kalman.step(), block, offset);
        if constexpr (AttachedTo<B, RobotPose>) {
          assign(U.row_range(offset, fixed<dof<B>>), view(turn_change<RobotPose>(block, after)));
        }
        block = after;
      }
    });
    kalman.subtract_and_turn(S::template offset<robot> + dof<RobotPose> - turns,
                             turn_in_world(this->state_.template get<robot>()));
  }

  void move_and_transport_frames(const T* step) {
    this->for_each_block([&]<class B>(B& block, int offset) {
      if constexpr (Frame<B>) {
        const B after = moved_by(step, block, offset);
        auto work = this->template columns<dof<B>>();
        transport_block(this->P(), offset, transport(block, after), view(work));
        block = after;
      }
    });
  }

  template <Block B>
  static B moved_by(const T* step, const B& block, int offset) {
    return omnislam::plus(block, vector_at<dof<B>>(step + offset));
  }

  Batch<T> batch_;
  Scratch<T> memory_;
  ConsensusSearch<T> consensus_;
};

}  // namespace omnislam::detail
