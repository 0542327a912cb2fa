// A filter's landmark that starts by inverse depth and may become a point.
#pragma once

#include "omnislam/blocks/inverse_depth.hpp"
#include "omnislam/core/model.hpp"

namespace omnislam::detail {

/// One of the two handles is live.
template <int D>
struct PointOrRay {
  Handle<Point<double, D>> point{};
  Handle<InverseDepth<double, D>> ray{};

  /// Empty at or beyond infinity.
  template <class Filter>
  std::optional<Gaussian<Point<double, D>>> as_point(const Filter& filter) const {
    if (filter.contains(point)) return {{*filter.get(point), *filter.covariance(point)}};
    const auto converted = linearize(ToPoint{}, *filter.get(ray));
    if (!converted) return std::nullopt;
    return {{converted.value(), sandwich(converted.jacobian(), *filter.covariance(ray))}};
  }

  template <class Filter>
  void convert_if_linear(Filter& filter, const Vector<double, D>& viewpoint, double max_linearity) {
    if (!filter.contains(ray)) return;
    constexpr int rho = InverseDepth<double, D>::rho_offset;
    if (linearity_index(*filter.get(ray), sqrt((*filter.covariance(ray))(rho, rho)), viewpoint) <
        max_linearity) {
      point = filter.convert(ray, ToPoint{}).value_or({});
    }
  }

  template <class Filter>
  bool remove_from(Filter& filter) const {
    return filter.remove(point) || filter.remove(ray);
  }
};

}  // namespace omnislam::detail
