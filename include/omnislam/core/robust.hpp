// Robust kernels, which limit what an outlier can do to a least-squares estimate.
#pragma once

#include <cstdint>

#include "omnislam/core/scalar.hpp"

namespace omnislam {

/// A cost ρ(d²) of the squared Mahalanobis distance, equal to d² near zero. The default is d² everywhere.
struct Kernel {
  enum class Shape : std::uint8_t { square, huber, cauchy, tukey };
  Shape shape = Shape::square;
  double width = 1;  ///< in standard deviations

  bool valid() const { return width > 0 && !detail::is_nan(width); }

  double cost(double distance2) const {
    const double width2 = width * width;
    switch (shape) {
      case Shape::square:
        return distance2;
      case Shape::huber:
        return distance2 <= width2 ? distance2 : 2 * width * sqrt(distance2) - width2;
      case Shape::cauchy:
        return width2 * std::log1p(distance2 / width2);
      case Shape::tukey:
        break;
    }
    const double u = distance2 < width2 ? distance2 / width2 : 1;
    return width2 * u * (1 - u + u * u / 3);
  }

  /// ρ′(d²): the share of its information that a measurement keeps.
  double weight(double distance2) const {
    const double width2 = width * width;
    switch (shape) {
      case Shape::square:
        return 1;
      case Shape::huber:
        return distance2 <= width2 ? 1 : width / sqrt(distance2);
      case Shape::cauchy:
        return width2 / (width2 + distance2);
      case Shape::tukey:
        break;
    }
    const double rest = distance2 < width2 ? 1 - distance2 / width2 : 0;
    return rest * rest;
  }
};

// The default widths lose 5% of efficiency on a one-dimensional Gaussian.

/// Linear beyond the width. Convex, so it adds no local minimum.
constexpr Kernel huber(double width = 1.345) { return {Kernel::Shape::huber, width}; }
/// Logarithmic beyond the width.
constexpr Kernel cauchy(double width = 2.385) { return {Kernel::Shape::cauchy, width}; }
/// Constant beyond the width, so it needs a good start.
constexpr Kernel tukey(double width = 4.685) { return {Kernel::Shape::tukey, width}; }

}  // namespace omnislam
