// The median, in linear time.
#pragma once

#include <algorithm>
#include <concepts>
#include <functional>
#include <vector>

namespace omnislam::detail {

/// Zero of nothing. Of two middle values it is the later in `order`, so `std::greater` gives the lower one.
template <std::floating_point T, std::strict_weak_order<T, T> Order = std::less<>>
T median(std::vector<T> values, Order order = {}) {
  if (values.empty()) return 0;
  const auto middle = values.begin() + std::ssize(values) / 2;
  std::nth_element(values.begin(), middle, values.end(), order);
  return *middle;
}

}  // namespace omnislam::detail
