// Civera's 1-point RANSAC: with a filter's prior, one measurement is enough for a hypothesis.
#pragma once

#include "omnislam/core/chi_square.hpp"
#include "omnislam/core/ransac.hpp"
#include "omnislam/filter/detail/observation.hpp"

namespace omnislam {

/// Takes the place of the gate in an update by a stack.
template <std::uniform_random_bit_generator Random>
struct OnePointRansac {
  Random& random;
  /// Of each measurement on its own: before the consensus, and again in the rescue.
  Gate gate{0.999};
  /// Of a measurement against a hypothesis, by the sensor's noise alone.
  Gate support{0.99};
  RansacOptions options{};
};

template <std::uniform_random_bit_generator Random, class... Rest>
OnePointRansac(Random&, Rest...) -> OnePointRansac<Random>;

namespace detail {

/// Gates the batch's measurements that disagree with the best hypothesis. A hypothesis is the step
/// P Hᵢᵀ Sᵢ⁻¹ yᵢ, which needs no change of P, and it is tested on the linearised measurements.
template <Real T>
class ConsensusSearch {
 public:
  void reserve(std::size_t dimension, std::size_t rows) {
    memory_.get(2 * dimension + rows * (rows + 2));
    candidates_.get(rows);
  }

  template <class Random>
  void narrow(Batch<T>& batch, View<T> P, const OnePointRansac<Random>& settings) {
    reserve(P.rows, batch.rows());
    std::size_t* candidates = candidates_.data();
    std::size_t count = 0;
    for (std::size_t i = 0; i < batch.size(); ++i) {
      if (batch.in_use(i)) candidates[count++] = i;
    }
    const auto fit = [&](const std::array<std::size_t, 1>& sample) {
      hypothesize(batch[candidates[sample[0]]], P);
      return std::optional(sample[0]);
    };
    const auto agrees = [&](std::size_t /*hypothesis*/, std::size_t i) {
      return supports(batch[candidates[i]], P.rows, settings.support);
    };
    const auto best = ransac<1>(count, fit, agrees, settings.random, settings.options);
    if (best) fit({best->model});
    for (std::size_t i = 0; i < count; ++i) {
      if (!best || !agrees(best->model, i)) batch.set_verdict(candidates[i], Error::gated);
    }
  }

 private:
  // The memory holds the step, a column of P, and then the small matrices of one measurement.
  void hypothesize(const ObservationView<T>& one, View<T> P) {
    T* step = memory_.data();
    const int m = one.J.rows;
    const auto weights = view(step + 2 * P.rows, 1, m);  // (S⁻¹ y)ᵀ
    const auto L = view(weights.column(m), m, m);
    assign(L, one.S);
    ldl_in_place(L);
    std::copy_n(one.residual, m, weights.data);
    eliminate(L, weights.data);
    divide_by(weights, L);
    std::fill_n(step, P.rows, T(0));
    for (int k = 0; k < one.J.cols; ++k) {
      add_scaled(step, dot(one.J.column(k), weights.data, m),
                 whole_column(P, one.coordinates[k], step + P.rows), P.rows);
    }
  }

  bool supports(const ObservationView<T>& one, int dimension, Gate support) {
    const T* step = memory_.data();
    const int m = one.J.rows;
    T* left = memory_.data() + 2 * dimension;
    for (int r = 0; r < m; ++r) {
      left[r] = one.residual[r];
      for (int k = 0; k < one.J.cols; ++k) left[r] -= one.J(r, k) * step[one.coordinates[k]];
    }
    const auto L = view(left + m, m, m);
    assign(L, one.R);
    return ldl_in_place(L) && support.accepts(eliminate(L, left), m);
  }

  Scratch<T> memory_;
  Scratch<std::size_t> candidates_;
};

}  // namespace detail
}  // namespace omnislam
