// Linearised measurements: one with its sizes in its type, and a batch of any mix.
#pragma once

#include "omnislam/core/detail/cholesky.hpp"
#include "omnislam/core/status.hpp"
#include "omnislam/filter/detail/dense.hpp"

namespace omnislam::detail {

/// residual = J e + N(0, R), where e is the belief's error at `coordinates`, and S = J P Jᵀ + R.
template <Real T, class Rows = int, class Cols = int>
struct ObservationView {
  const int* coordinates;
  const T* residual;
  View<const T, Rows, Cols> J;
  View<const T, Rows, Rows> R, S;
};

template <Real T, int Rows, int Cols>
struct Observation {
  std::array<int, Cols> coordinates;
  Vector<T, Rows> residual;
  Matrix<T, Rows, Cols> J;
  Matrix<T, Rows> R, S;
  /// Whether P − K S Kᵀ would lose half its digits or more.
  bool cancels = false;

  /// S is raised by what rounding in P can do to it. That keeps it positive where P holds variances further
  /// apart than the scalar can resolve.
  Observation(const std::array<int, Cols>& where, const Vector<T, Rows>& y,
              const Matrix<T, Rows, Cols>& jacobian, const Matrix<T, Rows>& noise, const Matrix<T, Cols>& P)
      : coordinates(where) {
    assign(view(residual), view(y));
    assign(view(J), view(jacobian));
    assign(view(R), view(noise));
    assign(view(S), view(noise));
    add_sandwich(view(S), view(J), view(P));
    Vector<T, Rows> floor = rounding_of(J, P);
    repeat(fixed<Rows>, [&](int i) {
      T& variance = view(S)(i, i);
      variance += floor.data()[i];
      cancels = cancels || view(R)(i, i) < std::max(sqrt(epsilon<T>) * variance, 100 * floor.data()[i]);
    });
  }

  bool is_finite() const { return all_finite(view(residual)) && all_finite(diagonal(view(S))); }

  Result<T> distance2() const {
    if (!is_finite()) return Error::not_finite;
    Matrix<T, Rows> L = S;
    if (!ldl_in_place(view(L))) return Error::singular;
    Vector<T, Rows> white = residual;
    return eliminate(view(L), white.data());
  }

  ObservationView<T, Fixed<Rows>, Fixed<Cols>> parts() const {
    return {coordinates.data(), residual.data(), view(J), view(R), view(S)};
  }
  /// Makes this a batch of one.
  template <class Visit>
  void for_each(const Visit& visit) const {
    visit(0, parts());
  }
};

/// Observations of any sizes, each under its index in the caller's stack, with its verdict. Those without
/// an error are in use until they are applied. Forgetting their types lets one compiled update serve every
/// model.
///
/// Layout: per observation the residual, J, R and S in a pool of numbers, and a pool of coordinates.
template <Real T>
class Batch {
 public:
  /// For observations of up to `height` rows and `width` columns, with `rows` rows in all.
  void reserve(std::size_t rows, std::size_t height, std::size_t width) {
    members_.get(rows);
    numbers_.get(rows, 1 + width + 2 * height);
    coordinates_.get(rows, width);
  }
  void clear() { size_ = numbers_used_ = coordinates_used_ = 0; }
  std::size_t size() const { return size_; }

  Error verdict(std::size_t index) const { return members_.data()[index].verdict; }
  void set_verdict(std::size_t index, Error verdict) { members_.data()[index].verdict = verdict; }

  bool in_use(std::size_t index) const { return members_.data()[index].in_use(); }
  void mark_applied() {
    for (std::size_t i = 0; i < size_; ++i) members_.data()[i].applied = verdict(i) == Error::none;
  }

  /// Takes the next index for a measurement that has no linearisation.
  void skip(Error verdict) {
    members_.get(size_ + 1)[size_] = {.verdict = verdict};
    ++size_;
  }

  template <int Rows, int Cols>
  void append(const Observation<T, Rows, Cols>& observation, Error verdict) {
    members_.get(size_ + 1)[size_] = {verdict, false, false, Rows, Cols, numbers_used_, coordinates_used_};
    numbers_.get(numbers_used_ += Rows * (1 + Cols + 2 * Rows));
    coordinates_.get(coordinates_used_ += Cols);
    replace(size_++, observation);
  }

  /// By another linearisation of the same measurement.
  template <int Rows, int Cols>
  void replace(std::size_t index, const Observation<T, Rows, Cols>& observation) {
    Member& member = members_.data()[index];
    member.cancels = observation.cancels;
    std::copy_n(observation.coordinates.data(), Cols, coordinates_.data() + member.coordinates);
    T* next = std::copy_n(observation.residual.data(), Rows, numbers_.data() + member.numbers);
    next = std::copy_n(observation.J.data(), Rows * Cols, next);
    next = std::copy_n(observation.R.data(), Rows * Rows, next);
    std::copy_n(observation.S.data(), Rows * Rows, next);
  }

  ObservationView<T> operator[](std::size_t index) const {
    const Member& member = members_.data()[index];
    const T* residual = numbers_.data() + member.numbers;
    const auto J = view(residual + member.rows, member.rows, member.cols);
    const auto R = view(J.column(J.cols), member.rows, member.rows);
    return {coordinates_.data() + member.coordinates, residual, J, R, view(R.column(R.cols), R.rows, R.rows)};
  }

  /// Calls `visit(first_row, observation)` on those in use.
  template <class Visit>
  void for_each(const Visit& visit) const {
    int row = 0;
    for (std::size_t i = 0; i < size_; ++i) {
      if (!in_use(i)) continue;
      visit(row, (*this)[i]);
      row += members_.data()[i].rows;
    }
  }

  int rows() const {
    int sum = 0;
    for_each([&](int /*row*/, const ObservationView<T>& one) { sum += one.J.rows; });
    return sum;
  }
  int used() const {
    return static_cast<int>(
        std::count_if(begin(), begin() + size_, [](const Member& m) { return m.in_use(); }));
  }
  bool cancels() const {
    return std::any_of(begin(), begin() + size_, [](const Member& m) { return m.in_use() && m.cancels; });
  }

 private:
  struct Member {
    Error verdict = Error::none;
    bool applied = false, cancels = false;
    int rows = 0, cols = 0;
    std::size_t numbers = 0, coordinates = 0;

    bool in_use() const { return verdict == Error::none && !applied; }
  };
  const Member* begin() const { return members_.data(); }

  Scratch<Member> members_;
  Scratch<T> numbers_;
  Scratch<int> coordinates_;
  std::size_t size_ = 0, numbers_used_ = 0, coordinates_used_ = 0;
};

}  // namespace omnislam::detail
