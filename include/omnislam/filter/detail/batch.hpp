// The linearised measurements of one update.
#pragma once

#include "omnislam/filter/detail/observation.hpp"

namespace omnislam::detail {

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

  template <class Rows, class Cols>
  void append(const ObservationView<T, Rows, Cols>& one, Error verdict) {
    const int rows = one.J.rows, cols = one.J.cols;
    members_.get(size_ + 1)[size_] = {.verdict = verdict,
                                      .rows = rows,
                                      .cols = cols,
                                      .numbers = numbers_used_,
                                      .coordinates = coordinates_used_};
    numbers_.get(numbers_used_ += static_cast<std::size_t>(rows) * (1 + cols + 2 * rows));
    coordinates_.get(coordinates_used_ += cols);
    replace(size_++, one);
  }

  /// By another linearisation of the same measurement.
  template <class Rows, class Cols>
  void replace(std::size_t index, const ObservationView<T, Rows, Cols>& one) {
    const int rows = one.J.rows, cols = one.J.cols;
    Member& member = members_.data()[index];
    member.dof = one.dof;
    member.cancels = one.cancels;
    std::copy_n(one.coordinates, cols, coordinates_.data() + member.coordinates);
    T* next = std::copy_n(one.residual, rows, numbers_.data() + member.numbers);
    next = std::copy_n(one.J.data, rows * cols, next);
    next = std::copy_n(one.R.data, rows * rows, next);
    std::copy_n(one.S.data, rows * rows, next);
  }

  ObservationView<T> operator[](std::size_t index) const {
    const Member& member = members_.data()[index];
    const T* residual = numbers_.data() + member.numbers;
    const auto J = view(residual + member.rows, member.rows, member.cols);
    const auto R = view(J.column(J.cols), member.rows, member.rows);
    return {coordinates_.data() + member.coordinates,
            residual,
            J,
            R,
            view(R.column(R.cols), R.rows, R.rows),
            member.dof,
            member.cancels};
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

 private:
  struct Member {
    Error verdict = Error::none;
    bool applied = false, cancels = false;
    int rows = 0, cols = 0, dof = 0;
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
