// Linearising a measurement against a belief.
#pragma once

#include <utility>

#include "omnislam/filter/detail/invariance.hpp"
#include "omnislam/filter/detail/propagation.hpp"
#include "omnislam/filter/detail/runtime_observation.hpp"

namespace omnislam::detail {

/// Where a measurement is linearised.
template <Real T>
struct Expansion {
  const T* step = nullptr;  ///< From the estimate, over the whole belief. Null for the estimate itself.
  /// Whether residual and Jacobian are then over the errors of the estimate, or of the point reached.
  bool from_estimate = true;
};

template <Linearization Method, StateLike S, Block... Kinds>
class Observing : public Propagation<Method, S, Kinds...> {
  using Base = Propagation<Method, S, Kinds...>;
  using T = ScalarOf<S>;

 protected:
  using Base::Base;

  template <class Model>
  using OutputFor = typename Base::template OutputFor<Model>;
  template <class Model>
  using Seen = Observation<T, dof<OutputFor<Model>>, Base::template SelectionFor<Model>::size>;

  /// The most coordinates that a model may read within the reserve.
  static constexpr int reserved_width = dof<S> + 3 * Base::largest_kind;
  void reserve_observations(int rows) {
    runtime_.get(RuntimeObservation<T, reserved_width>::memory_size(rows));
  }

  /// Returns `use(observation)`. `idle` flags the rows that are left out.
  template <class Model, class Value, Noise N, class Use>
  Status observe(const Model& model, const Value& measured, const N& noise,
                 const RowFlags<OutputFor<Model>>& idle, Expansion<T> where, const Use& use) const {
    using Out = OutputFor<Model>;
    Out value = as_block<Out>(measured);
    Covariance<Out> R = covariance_of<Out>(noise);
    if (const Error error = this->obstacle(model); error != Error::none) return error;
    const int idle_count = count_set(idle);
    if (idle_count > 0) {
      const auto rest = covariance_without<Out>(noise, idle);
      if (!rest) return Error::invalid_noise;
      R = *rest;
    } else if (!is_valid<T>(noise)) {
      return Error::invalid_noise;
    }
    auto blocks = this->select(model);
    auto P = blocks.covariance(this->P());
    auto at = blocks;
    Gauge gauge{.invariant = this->invariant(), .in_world = blocks.count};
    if (where.step) {
      at.for_each_leaf(at.blocks, [&](auto& block, int offset) {
        block = corrected(block, where.step + blocks.coordinates[offset], gauge.invariant);
      });
    }
    const auto finish = [&](auto& linear) {
      if constexpr (!is_flat<Out> && dof<Out> > 1) {
        if (idle_count > 0) {
          const WithoutPlaceholders<Out> freed(value, linear.value, idle);
          value = freed.value;
          linear.J = times(freed.separation, linear.J);
        }
      }
      // The inverse of the way in which a step will be taken, so that an exact measurement is met.
      Tangent<Out> residual =
          gauge.invariant ? omnislam::minus(value, linear.value) : step_between(linear.value, value);
      detail::add(view(R), view(linear.excess));
      if (Method::iterates && where.step && where.from_estimate) {
        const auto step = blocks.gather(where.step);
        pull_back(linear.J, blocks, step.data(), gauge.invariant);
        add_product(view(residual), view(linear.J), view(step));
      }
      for (int row = 0; idle_count > 0 && row < dof<Out>; ++row) {
        if (idle[row]) leave_out(row, residual.data(), view(linear.J), view(R));
      }
      return use(Seen<Model>(blocks.coordinates, residual, linear.J, R, P, dof<Out> - idle_count));
    };
    return Method::linearize(
        model_of(model), at, [&]() -> auto& { return P; }, gauge, this->options_.spread, finish);
  }

  /// Gives a `Result` of the observation.
  template <class Model, class Value, Noise N>
  auto observe(const Model& model, const Value& measured, const N& noise, Expansion<T> where = {}) const {
    Result<Seen<Model>> seen = Error::not_finite;
    const Status status = observe(model, measured, noise, idle_rows<OutputFor<Model>>(noise), where,
                                  [&](const Seen<Model>& found) -> Status { return seen = found; });
    if (!status) seen = status.error();
    return seen;
  }

  /// The same for a part of a stack. One of run-time size lasts until the next call.
  template <class Model, class Value, Noise N>
  auto observe(const Measurement<Model, Value, N>& one, Expansion<T> where = {}) {
    if constexpr (RuntimeVector<Value>) {
      return observe_in_slices(one.model, one.value, one.noise, where);
    } else {
      return observe(one.model, one.value, one.noise, where);
    }
  }

 private:
  template <class Model, RuntimeVector Value, Noise N>
  auto observe_in_slices(const Model& model, const Value& measured, const N& noise, Expansion<T> where) {
    const int rows = static_cast<int>(measured.size());
    Eigen::Index predicted_rows = 0;
    const auto slice = [&](int first) {
      return in_place_of(model, Slice<std::remove_cvref_t<decltype(model_of(model))>>{&model_of(model), first,
                                                                                      &predicted_rows});
    };
    using Whole = RuntimeObservation<T, Base::template SelectionFor<decltype(slice(0))>::size>;
    Whole whole(rows, runtime_.get(Whole::memory_size(rows)));
    if (!has_size(noise, rows) || !whole.set_noise(noise)) return Result<Whole>(Error::invalid_noise);
    for (int first = 0; first < std::max(rows, 1); first += slice_rows) {
      const auto part = observe(slice(first), slice_of(measured, first), sigma(0), where);
      if (!part) return Result<Whole>(part.error());
      if (predicted_rows != rows) return Result<Whole>(Error::invalid_argument);
      whole.set_slice(first, *part);
    }
    whole.finish(std::as_const(*this).P().dynamic());
    return Result<Whole>(whole);
  }

  Scratch<T> runtime_;
};

}  // namespace omnislam::detail
