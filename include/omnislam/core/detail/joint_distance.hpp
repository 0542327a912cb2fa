// The Mahalanobis distance of correlated residuals that are added one at a time, and taken back.
#pragma once

#include <vector>

#include "omnislam/core/detail/view.hpp"

namespace omnislam::detail {

/// Layout: the rows of the Cholesky factor of their covariance, one after another.
class JointDistance {
 public:
  int size() const { return static_cast<int>(white_.size()); }
  double distance2() const { return dot(white_.data(), white_.data(), size()); }

  /// Of the Gaussian at the residuals from `first` on, given those before.
  double log_density(int first) const {
    double sum = 0;
    for (int k = first; k < size(); ++k)
      sum -= white_[k] * white_[k] / 2 + std::log(sqrt(2 * pi<>) * rows_[start_of(k) + k]);
    return sum;
  }

  /// Keeps the first so many.
  void shorten(int count) {
    white_.resize(count);
    rows_.resize(start_of(count));
  }

  /// What those so far leave unexplained of another residual. `covariance(k)` is with the k-th of them.
  template <std::invocable<int> With>
  double unexplained(double residual, const With& covariance) {
    rows_.resize(start_of(size() + 1));
    double* row = &rows_[start_of(size())];
    for (int k = 0; k < size(); ++k) {
      const double* earlier = &rows_[start_of(k)];
      row[k] = (covariance(k) - dot(row, earlier, k)) / earlier[k];
    }
    return residual - dot(row, white_.data(), size());
  }

  template <std::invocable<int> With>
  void add(double residual, double variance, const With& covariance) {
    const double left = unexplained(residual, covariance);
    double* row = &rows_[start_of(size())];
    const double least = epsilon<double> * variance + std::numeric_limits<double>::min();
    row[size()] = sqrt(std::max(variance - dot(row, row, size()), least));
    white_.push_back(left / row[size()]);
  }

 private:
  static std::size_t start_of(int row) { return std::size_t(row) * (row + 1) / 2; }

  std::vector<double> rows_, white_;
};

}  // namespace omnislam::detail
