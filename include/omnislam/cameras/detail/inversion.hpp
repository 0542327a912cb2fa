// Where a distortion polynomial stops being invertible, and its inverse up to there.
#pragma once

#include <Eigen/LU>
#include <array>
#include <numeric>
#include <optional>

#include "omnislam/core/scalar.hpp"

namespace omnislam::detail {

/// Σ cᵢ xⁱ.
template <std::size_t N>
double polynomial_at(const std::array<double, N>& c, double x) {
  return std::accumulate(c.rbegin(), c.rend(), 0.0, [x](double sum, double term) { return sum * x + term; });
}

/// The first x in (from, to) at which Σ cᵢ xⁱ changes sign, or `to`. The polynomial is monotonic between
/// the sign changes of its derivative, so however narrow a dip is, it is found.
template <std::size_t N>
double first_sign_change(const std::array<double, N>& c, double from, double to) {
  if constexpr (N > 1) {
    std::array<double, N - 1> slope{};
    for (std::size_t i = 1; i < N; ++i) slope[i - 1] = static_cast<double>(i) * c[i];
    const bool positive = polynomial_at(c, from) > 0;
    const auto changed = [&](double x) { return (polynomial_at(c, x) > 0) != positive; };
    while (from < to) {
      double end = first_sign_change(slope, from, to);
      if (changed(end)) {
        for (double x = std::midpoint(from, end); from < x && x < end; x = std::midpoint(from, end)) {
          (changed(x) ? end : from) = x;
        }
        return end;
      }
      from = end;
    }
  }
  return to;
}

/// The x with f(x) = `target` and |x|² < `limit2`, for an f that is one-to-one there and close to the
/// identity near zero. Newton's method, each step halved until it stays inside and lowers the residual.
/// It may end at `margin` times the rounding of `target`, for cancellation between the polynomial's terms.
/// With `inner2` it searches only the ring |x|² > `inner2`.
template <Real T, int N, class F, class J>
std::optional<Vector<T, N>> invert(const F& f, const J& jacobian, const Eigen::Matrix<T, N, 1>& target,
                                   T limit2, T margin = 64, T inner2 = 0) {
  constexpr int most_trials = 200;
  const T rounding = epsilon<T> * target.norm();
  if (!isfinite(rounding)) return std::nullopt;
  Vector<T, N> x = Vector<T, N>::Zero();
  Vector<T, N> step = target;
  T error = target.norm();
  if (inner2 > 0) {
    x = target * (sqrt(std::min(2 * inner2, std::midpoint(inner2, limit2))) / error);
    step = jacobian(x).inverse() * (target - f(x));
    error = (target - f(x)).norm();
  }
  for (int trial = 0; trial < most_trials && error > rounding && x + step != x; ++trial) {
    const Vector<T, N> next = x + step;
    const Vector<T, N> residual = target - f(next);
    if (next.squaredNorm() < limit2 && next.squaredNorm() >= inner2 && residual.norm() < error) {
      x = next;
      error = residual.norm();
      step = jacobian(x).inverse() * residual;
    } else {
      step /= 2;
    }
  }
  return isfinite(error) && error <= margin * rounding ? std::optional(x) : std::nullopt;
}

}  // namespace omnislam::detail
