// Correcting a belief by measurements: one at a time with all sizes known, or as a batch.
#pragma once

#include "omnislam/filter/detail/moving.hpp"
#include "omnislam/filter/one_point_ransac.hpp"

namespace omnislam::detail {

template <Linearization Method, StateLike S, Block... Kinds>
class Correction : public Moving<Method, S, Kinds...> {
  using Base = Moving<Method, S, Kinds...>;
  using T = ScalarOf<S>;
  using BatchUpdate = KalmanUpdate<T, Base::turns>;
  template <int Rows>
  using FixedUpdate = KalmanUpdate<T, Base::turns, Fixed<dof<S>>, Fixed<Rows>>;
  template <class Model>
  using Seen = typename Base::template Seen<Model>;

 protected:
  template <Noise N>
  Correction(const S& state, const N& prior, const FilterOptions& options) : Base(state, prior, options) {}

  template <class Model>
  using OutputFor = typename Base::template OutputFor<Model>;

  /// For a covariance of this dimension, and batches of so many rows.
  void reserve_batches(int dimension, int rows) {
    memory_.get(BatchUpdate::memory_size(dimension, rows) + Base::commit_memory_size(dimension, rows));
    consensus_.reserve(dimension, rows);
    batch_.reserve(rows, rows, Base::reserved_width);
    this->reserve_observations(rows);
  }

  /// The common update of a state without a map, inlined whole. It hands the others on. With every size
  /// known, an update needs no memory but the stack.
  template <class Model, class Value, Noise N>
  [[gnu::flatten]] Result<UpdateSummary> update_plainly(const Model& model, const Value& measured,
                                                        const N& noise, Gate gate, const Kernel& kernel) {
    using Out = OutputFor<Model>;
    double distance2 = 0;
    bool needs_care = this->invariant() || (Method::iterates && this->options_.iterations > 1) ||
                      kernel.shape != Kernel::Shape::square || count_set(idle_rows<Out>(noise)) > 0;
    const auto apply = [&](const Seen<Model>& seen) -> Status {
      if (!seen.is_finite()) return Error::not_finite;
      std::array<T, FixedUpdate<dof<Out>>::memory_size(dof<S>, dof<Out>)> memory;
      FixedUpdate<dof<Out>> kalman(this->P(), {}, memory.data());
      needs_care = seen.cancels || !kalman.solve(seen) || kalman.cancels();
      if (needs_care) return {};
      distance2 = kalman.distance2();
      if (!gate.accepts(distance2, dof<Out>)) return Error::gated;
      this->move_plainly(kalman);
      return {};
    };
    const Status status = needs_care ? Status{} : this->observe(model, measured, noise, {}, {}, apply);
    if (needs_care) [[unlikely]]
      return update_with_care(model, measured, noise, gate, kernel);
    if (!status) return status.error();
    return UpdateSummary{.used = 1, .distance2 = distance2};
  }

  /// Fills the batch, and gives each measurement its verdict.
  template <class Measured>
  Status screen(const Measured& measurements, Gate gate) {
    Error fault = this->prior_error_;
    batch_.clear();
    measurements.for_each([&](const auto& one, std::size_t /*index*/) {
      const auto seen = this->observe(one);
      const Result<T> distance2 = seen ? seen->distance2() : seen.error();
      if (distance2) {
        const auto parts = seen->parts();
        batch_.append(parts, gate.accepts(*distance2, parts.dof) ? Error::none : Error::gated);
      } else {
        batch_.skip(distance2.error());
        if (distance2.error() != Error::outside_domain) fault = distance2.error();
      }
    });
    const bool mended = fault == Error::singular &&
                        restore_definiteness(this->P().dynamic(), memory_.get(this->coordinates()));
    return mended ? screen(measurements, gate) : fault;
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
  Result<UpdateSummary> apply_batch(const Measured& measurements, const Kernel& kernel = {}) {
    UpdateSummary summary{.used = batch_.used(), .rejected = static_cast<int>(batch_.size()) - batch_.used()};
    const int n = this->coordinates(), rows = batch_.rows();
    if (rows == 0) return summary;
    const std::size_t own_size = BatchUpdate::memory_size(n, rows);
    T* memory = memory_.get(own_size + Base::commit_memory_size(n, rows));
    BatchUpdate kalman(this->P().dynamic(), rows, memory);
    StackSource<Measured> source{*this, measurements};
    if (const Status solved = solve(kalman, source); !solved) return solved.error();
    summary.distance2 = kalman.distance2();
    if (const Status applied = apply(kalman, source, kernel, memory + own_size); !applied)
      return applied.error();
    return summary;
  }

  Batch<T> batch_;

 private:
  // A source holds the observations of an update, as `seen()`. Its `revisit(where, visit)` linearises each
  // again and, where that succeeds, calls `visit(index, first row, as held, new one)`.

  template <class Model, class Value, class N>
  struct SingleSource {
    const Correction& filter;
    const Model& model;
    const Value& measured;
    const N& noise;
    Seen<Model> held;

    const Seen<Model>& seen() const { return held; }
    void replace(std::size_t /*index*/, const Seen<Model>& again) { held = again; }
    template <class Visit>
    void revisit(Expansion<T> where, const Visit& visit) {
      const auto again = filter.observe(model, measured, noise, where);
      if (again && again->is_finite()) visit(0, 0, held.parts(), *again);
    }
  };

  template <class Measured>
  struct StackSource {
    Correction& filter;
    const Measured& measurements;

    const Batch<T>& seen() const { return filter.batch_; }
    void replace(std::size_t index, const auto& again) { filter.batch_.replace(index, again.parts()); }
    template <class Visit>
    void revisit(Expansion<T> where, const Visit& visit) {
      int row = 0;
      measurements.for_each([&](const auto& one, std::size_t index) {
        if (!seen().in_use(index)) return;
        const ObservationView<T> held = seen()[index];
        const auto again = filter.observe(one, where);
        if (again && again->is_finite()) visit(index, row, held, *again);
        row += held.J.rows;
      });
    }
  };

  template <class Source>
  static void relinearize(Source& source, const T* step) {
    source.revisit({step}, [&](std::size_t index, int /*row*/, const auto& /*held*/, const auto& again) {
      source.replace(index, again);
    });
  }

  template <class Model, class Value, Noise N>
  [[gnu::noinline]] Result<UpdateSummary> update_with_care(const Model& model, const Value& measured,
                                                           const N& noise, Gate gate, const Kernel& kernel) {
    constexpr int rows = dof<OutputFor<Model>>;
    const auto seen = this->observe(model, measured, noise);
    if (!seen) return seen.error();
    if (!seen->is_finite()) return Error::not_finite;
    constexpr std::size_t own_size = FixedUpdate<rows>::memory_size(dof<S>, rows);
    std::array<T, own_size + Base::commit_memory_size(dof<S>, rows)> memory;
    FixedUpdate<rows> kalman(this->P(), {}, memory.data());
    SingleSource<Model, Value, N> source{*this, model, measured, noise, *seen};
    if (const Status solved = solve(kalman, source); !solved) return solved.error();
    const UpdateSummary summary{.used = 1, .distance2 = kalman.distance2()};
    if (!gate.accepts(summary.distance2, seen->dof)) return Error::gated;
    if (const Status applied = apply(kalman, source, kernel, memory.data() + own_size); !applied)
      return applied.error();
    return summary;
  }

  /// The first solve. A singular S, or a negative variance to come, may show that P is indefinite.
  template <class Update, class Source>
  Status solve(Update& kalman, Source& source) {
    const Status solved = kalman.solve(source.seen());
    const bool is_suspect = solved ? kalman.leaves_less_than(0) : solved.error() == Error::singular;
    if (!is_suspect || !kalman.restore_prior()) return solved;
    relinearize(source, nullptr);
    return kalman.solve(source.seen());
  }

  /// All that follows the gate.
  template <class Update, class Source>
  Status apply(Update& kalman, Source& source, const Kernel& kernel, T* memory) {
    if (const Status weighed = kalman.reweigh(source.seen(), kernel); !weighed) return weighed;
    if constexpr (Method::iterates) {
      const Status iterated = kalman.iterate(this->options_.iterations, [&](const T* step) {
        relinearize(source, step);
        const Status solved = kalman.solve(source.seen());
        return solved ? kalman.reweigh(source.seen(), kernel) : solved;
      });
      if (!iterated) return iterated;
    }
    bool cancels = kalman.cancels();
    source.seen().for_each([&](int /*row*/, const auto& one) { cancels = cancels || one.cancels; });
    this->commit(kalman, source, cancels, memory);
    return {};
  }

  template <class Measured>
  void rescue(const Measured& measurements, Gate gate) {
    batch_.mark_applied();
    measurements.for_each([&](const auto& one, std::size_t index) {
      if (batch_.verdict(index) != Error::gated) return;
      const auto seen = this->observe(one);
      const Result<T> distance2 = seen ? seen->distance2() : seen.error();
      if (!distance2 || !gate.accepts(*distance2, seen->parts().dof)) return;
      batch_.replace(index, seen->parts());
      batch_.set_verdict(index, Error::none);
    });
  }

  Scratch<T> memory_;
  ConsensusSearch<T> consensus_;
};

}  // namespace omnislam::detail
