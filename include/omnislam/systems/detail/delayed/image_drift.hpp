// How `DelayedSlam`'s images have drifted from their calibration, and its models with that drift.
#pragma once

#include "omnislam/models/initializers.hpp"

namespace omnislam::detail {

/// The shift of the centre in pixels, and the share by which the focal length has grown.
using ImageDrift = Eigen::Vector3d;

/// seen = centre + (1 + growth) (calibrated − centre) + shift
struct DriftedImage {
  Eigen::Vector2d centre;

  template <Camera C>
  static DriftedImage of(const C& camera) {
    return {camera.project(Eigen::Vector3d(0, 0, 1)).value_or(Eigen::Vector2d(0, 0))};
  }

  Eigen::Vector2d seen(const ImageDrift& drift, const Eigen::Vector2d& pixel) const {
    return {pixel.x() + drift[0] + drift[2] * (pixel.x() - centre.x()),
            pixel.y() + drift[1] + drift[2] * (pixel.y() - centre.y())};
  }
  Eigen::Vector2d calibrated(const ImageDrift& drift, const Eigen::Vector2d& pixel) const {
    return {pixel.x() - (drift[0] + drift[2] * (pixel.x() - centre.x())) / (1 + drift[2]),
            pixel.y() - (drift[1] + drift[2] * (pixel.y() - centre.y())) / (1 + drift[2])};
  }
  /// J_seen_drift, times `factor`.
  Matrix<double, 2, 3> by_drift(const Eigen::Vector2d& calibrated, double factor = 1) const {
    return Matrix<double, 2, 3>{{factor, 0, factor * (calibrated.x() - centre.x())},
                                {0, factor, factor * (calibrated.y() - centre.y())}};
  }
};

/// A projection, followed by the drift, which is its last block.
template <class Model>
struct DriftedProjection {
  static constexpr auto reads = Model::reads;
  Model model;
  DriftedImage image;
  NearestCopy copy;

  template <Block Kind>
  auto derive(const Pose3d& pose, const Kind& landmark, const ImageDrift& drift) const {
    return drifted(drift, pose, landmark);
  }
  /// With a rolling shutter.
  template <Block Kind>
  auto derive(const Pose3d& pose, const Eigen::Vector3d& turning, const double& readout, const Kind& landmark,
              const ImageDrift& drift) const {
    return drifted(drift, pose, turning, readout, landmark);
  }

 private:
  template <Block... Bs>
  auto drifted(const ImageDrift& drift, const Bs&... blocks) const {
    const auto at = detail::derive<all_wanted>(model, blocks...);
    const Eigen::Vector2d pixel = copy.derive(at.value).value;
    return std::apply(
        [&](const auto&... J) {
          return derivative(image.seen(drift, pixel), scaled(J, 1 + drift[2])..., image.by_drift(pixel))
              .where(at.valid);
        },
        at.partials);
  }
};

/// A landmark from a pixel, from which the drift is taken off first.
template <class Model>
struct FromDriftedPixel {
  static constexpr auto reads = Model::reads;
  Model model;
  DriftedImage image;

  auto derive(const Pose3d& pose, const ImageDrift& drift, const PixelAndRho<double>& seen) const {
    return undrifted(drift, seen, pose);
  }
  /// With a rolling shutter.
  auto derive(const Pose3d& pose, const Eigen::Vector3d& turning, const double& readout,
              const ImageDrift& drift, const PixelAndRho<double>& seen) const {
    return undrifted(drift, seen, pose, turning, readout);
  }

 private:
  template <Block... Bs>
  auto undrifted(const ImageDrift& drift, PixelAndRho<double> seen, const Bs&... blocks) const {
    Eigen::Vector2d& pixel = seen.template get<"pixel">();
    pixel = image.calibrated(drift, pixel);
    const auto at = linearize(model, blocks..., seen);
    auto by_seen = at.template jacobian<sizeof...(Bs)>();
    constexpr int rows = decltype(by_seen)::RowsAtCompileTime;
    scale(by_seen.data(), 1 / (1 + drift[2]), 2 * rows);
    const auto by_drift = times(Matrix<double, rows, 2>(by_seen.data()), image.by_drift(pixel, -1));
    return [&]<std::size_t... I>(std::index_sequence<I...>) {
      return derivative(at.value(), at.template jacobian<I>()..., by_drift, by_seen)
          .where(static_cast<bool>(at));
    }(std::index_sequence_for<Bs...>{});
  }
};

}  // namespace omnislam::detail
