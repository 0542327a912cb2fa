// A linearised measurement whose number of rows is known only at run time.
//
// Its model is linearised a slice of rows at a time, so that the same code serves it as any other. A UKF's
// regression therefore leaves out how the errors of its fit are correlated between slices.
#pragma once

#include "omnislam/core/model.hpp"
#include "omnislam/filter/detail/observation.hpp"

namespace omnislam::detail {

inline constexpr int slice_rows = 8;

/// Some consecutive entries of a vector, filled up with zeros.
template <RuntimeVector V>
Vector<typename V::Scalar, slice_rows> slice_of(const V& whole, int first) {
  Vector<typename V::Scalar, slice_rows> part;
  for (int i = 0; i < slice_rows; ++i) part[i] = first + i < whole.size() ? whole[first + i] : 0;
  return part;
}

/// A slice of a model's value, as a model.
template <class Model>
struct Slice {
  const Model* model;
  int first;
  Eigen::Index* size;  ///< Receives that of the whole value.

  template <Block... Bs>
    requires std::invocable<const Model&, const Bs&...>
  auto operator()(const Bs&... blocks) const {
    const auto whole = plain((*model)(blocks...));
    static_assert(RuntimeVector<ContentsOf<decltype(whole)>>,
                  "omnislam: the measurement must be the kind and size of block that the model returns");
    std::optional<Vector<typename ContentsOf<decltype(whole)>::Scalar, slice_rows>> part;
    if (!defined(whole)) return part;
    *size = contents(whole).size();
    return part = slice_of(contents(whole), first);
  }
};

/// `slice` on the blocks that `model` reads.
template <class Model>
auto in_place_of(const Model& /*model*/, const Slice<Model>& slice) {
  return Bound<Slice<Model>, decltype(reads_of<Model>())>{slice, {}};
}
template <class Model, class Reads, Block... Kinds>
auto in_place_of(const Bound<Model, Reads, Kinds...>& bound, const Slice<Model>& slice) {
  return Bound<Slice<Model>, Reads, Kinds...>{slice, bound.handles};
}

/// Whether the noise is for a measurement of this size.
template <Noise N>
bool has_size(const N& noise, Eigen::Index rows) {
  if constexpr (is_sigmas<N>) {
    return noise.values.size() == 1 || std::ssize(noise.values) == rows;
  } else if constexpr (MatrixLike<N>) {
    return noise.rows() == rows && noise.cols() == rows;
  } else {
    return is_valid(noise);
  }
}

/// As `Observation`, in memory that the caller lends.
template <Real T, int Cols>
class RuntimeObservation {
 public:
  static constexpr std::size_t memory_size(std::size_t rows) { return rows * (3 * rows + Cols + 3); }

  RuntimeObservation(int rows, T* memory)
      : R_(view(memory, rows, rows)),
        S_(view(R_.column(rows), rows, rows)),
        J_(view(S_.column(rows), rows, Cols)),
        residual_(J_.column(Cols)),
        idle_(residual_ + rows),
        work_(idle_ + rows) {}

  /// The first step. Returns whether the noise is valid.
  template <Noise N>
  bool set_noise(const N& noise) {
    assign(R_, [&](int row, int col) { return static_cast<T>(stated_covariance(noise, row, col)); });
    for (int row = 0; row < R_.rows; ++row) {
      idle_[row] = is_boundless(stated_covariance(noise, row, row)) ? 1 : 0;
      if (idle_[row] > 0) isolate(R_, row, 1);
    }
    assign(S_, R_);
    mirror(R_);
    return is_covariance(S_);
  }

  /// Takes a slice that was linearised without noise.
  void set_slice(int first, const Observation<T, slice_rows, Cols>& slice) {
    const int count = std::min(slice_rows, R_.rows - first);
    coordinates_ = slice.coordinates;
    std::copy_n(slice.residual.data(), count, residual_ + first);
    assign(J_.row_range(first, count), view(slice.J));
    add(R_.block(first, first, count, count), view(slice.R));
  }

  /// The last step, from the belief's covariance.
  void finish(View<const T> P) {
    for (int row = 0; row < R_.rows; ++row) {
      if (idle_[row] > 0) leave_out(row, residual_, J_, R_);
      dof_ += idle_[row] > 0 ? 0 : 1;
    }
    assign(S_, R_);
    for (int a = 0; a < Cols; ++a) {
      std::fill_n(work_, R_.rows, T(0));  // A column of J P, with P's variances raised by their rounding.
      for (int b = 0; b < Cols; ++b) {
        const T raised = a == b ? 1 + rounding<T> : 1;
        add_scaled(work_, raised * entry(P, coordinates_[a], coordinates_[b]), J_.column(b), R_.rows);
      }
      add_product(S_, view(work_, R_.rows, 1), transposed(J_.columns(a, 1)));
    }
    for (int row = 0; row < R_.rows; ++row)
      cancels_ = cancels_ || R_(row, row) < sqrt(epsilon<T>) * S_(row, row);
  }

  bool is_finite() const { return all_finite(view(residual_, R_.rows, 1)) && all_finite(diagonal(S_)); }
  Result<T> distance2() const {
    if (!is_finite()) return Error::not_finite;
    const auto found = distance2_after<T>(parts(), nullptr, parts().S, work_);
    return found ? Result(*found) : Error::singular;
  }

  ObservationView<T> parts() const {
    const auto read = [](View<T> matrix) { return view<const T>(matrix.data, matrix.rows, matrix.cols); };
    return {coordinates_.data(), residual_, read(J_), read(R_), read(S_), dof_, cancels_};
  }

 private:
  View<T> R_, S_, J_;
  T *residual_, *idle_, *work_;
  std::array<int, Cols> coordinates_{};
  int dof_ = 0;
  bool cancels_ = false;
};

}  // namespace omnislam::detail
