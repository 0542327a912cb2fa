// The appearance front end of Berenguer et al., as published.
#pragma once

#include <limits>

#include "omnislam/vision/appearance_image.hpp"
#include "omnislam/vision/phase_correlation.hpp"
#include "omnislam/vision/radon.hpp"

namespace omnislam {

/// Turn and distance from the phase-only correlation of two Radon transforms. All edges weigh the same.
class RadonFrontEnd {
 public:
  using Image = cv::Mat;
  struct Description {
    std::vector<float> signature;  ///< the global HOG
    bool featureless = true;
    cv::Mat_<float> radon{};
  };

  /// The geometry must be `valid()`.
  explicit RadonFrontEnd(const MirrorGeometry& mirror)
      : images_(mirror), panorama_(mirror), disc_(mirror, {side, side}, [&](double u, double v) {
          return cv::Point2d(u - (side - 1) / 2.0, v - (side - 1) / 2.0) * (2 * mirror.ring.outer / side);
        }) {}

  /// Anything but an 8-bit grey image of the geometry's size counts as featureless.
  Description describe(const cv::Mat& grey) const {
    if (!images_.admit(grey)) return {};
    const cv::Mat panorama = panorama_(grey);
    return {global_hog(panorama), detail::is_featureless(panorama), radon_transform(disc_(grey), half_turn)};
  }

  /// A step of 1 − peak along the new heading.
  std::optional<AppearanceMotion> motion(const Description& from, const Description& to) const {
    const CorrelationPeak peak =
        correlate_(PhaseCorrelator::spectrum(from.radon), PhaseCorrelator::spectrum(to.radon));
    const double turn = -peak.shift.x * pi<> / half_turn, step = std::max(1 - peak.height, 0.0);
    return AppearanceMotion{Pose2d(step * std::cos(turn), step * std::sin(turn), turn)};
  }

  /// The same position, with any heading, and no check.
  static std::optional<AppearanceMotion> revisit(const Description& /*from*/, const Description& /*to*/) {
    return AppearanceMotion{.pose = {}, .turn_sigma = std::numeric_limits<double>::infinity()};
  }

  static AppearanceMotion settle(const Description& /*from*/, Description& /*to*/,
                                 const AppearanceMotion& motion) {
    return motion;
  }

 private:
  static constexpr int side = 126, half_turn = 180;
  mutable detail::MirrorImages images_;
  Panorama panorama_;
  detail::MirrorView disc_;
  PhaseCorrelator correlate_{{2 * half_turn, side + 2}};
};

}  // namespace omnislam
