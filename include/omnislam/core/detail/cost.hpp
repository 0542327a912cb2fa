// The value of a robust least-squares cost.
#pragma once

#include <optional>

#include "omnislam/core/robust.hpp"

namespace omnislam::detail {

struct Cost {
  double sum = 0;
  std::size_t undefined = 0;  ///< Terms outside their model's domain, which add nothing.

  void add(const Kernel& kernel, std::optional<double> distance2) {
    // Tukey's cost has a limit, so such a term can count as the outlier that it is.
    if (!distance2 && kernel.shape == Kernel::Shape::tukey) distance2 = std::numeric_limits<double>::max();
    distance2 ? void(sum += is_nan(*distance2) ? *distance2 : kernel.cost(*distance2)) : void(++undefined);
  }
  Cost operator+(const Cost& other) const { return {sum + other.sum, undefined + other.undefined}; }

  /// A step must not win by moving terms out of their domain.
  bool is_below(const Cost& other) const {
    return isfinite(sum) && (undefined == other.undefined ? sum < other.sum : undefined < other.undefined);
  }
};

}  // namespace omnislam::detail
