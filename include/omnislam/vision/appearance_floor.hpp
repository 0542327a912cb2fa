// The step from the floor, or the ceiling, in the middle of a mirror image. Its distance does not change, so
// neither does the unit of the step.
#pragma once

#include "omnislam/vision/appearance_image.hpp"
#include "omnislam/vision/phase_correlation.hpp"

namespace omnislam::detail {

struct FloorFit {
  cv::Point2d step;  ///< in about the plane's distance from the camera
  double turn = 0;
  double likeness = 0;  ///< the correlation of the aligned views, less if much of them is blank
  double bend = 0;      ///< A point p of a view truly lies at p (1 + bend (|p|² / rim² − ½)).
};

/// Views from above, as if the mirror were parabolic: a pixel at the radius r shows the floor at
/// 2 r h / (h² − r²) camera heights, where h is the radius of the horizon. Each alignment also fits the
/// radial distortion that a wrong h leaves, which is about the logarithm of h over its true value.
class FloorMatcher {
 public:
  FloorMatcher(const MirrorGeometry& mirror, double horizon)
      : horizon_(horizon),
        view_(mirror, {side, side},
              [&](double u, double v) {
                const cv::Point2d p(u - middle, v - middle);
                return p * radius_per_pixel(cv::norm(p));
              }),
        window_(side, side) {
    for (int v = 0; v < side; ++v) {
      for (int u = 0; u < side; ++u) {
        const double distance = std::hypot(u - middle, v - middle),
                     radius = distance * radius_per_pixel(distance);
        const double margin =
            std::min({radius - mirror.ring.inner - 1, mirror.ring.outer - radius, middle - distance});
        window_(v, u) = static_cast<float>(std::clamp(margin / 5, 0.0, 1.0));
      }
    }
  }

  double horizon() const { return horizon_; }

  /// The floor's texture, with its contrast evened out so that the edges of furniture do not outweigh it.
  cv::Mat_<float> describe(const cv::Mat& grey) const {
    const cv::Mat_<float> view = view_(grey);
    const cv::Mat detail = smooth(view, 0.9) - smooth(view, 3);
    cv::Mat contrast;
    cv::sqrt(smooth(detail.mul(detail), 3) + 1, contrast);
    return cv::Mat(detail / contrast);
  }

  /// Phase-only correlation at the given turn finds the step, and Gauss-Newton refines both.
  FloorFit operator()(const cv::Mat_<float>& from, const cv::Mat_<float>& to, double turn) const {
    cv::Mat turned;
    cv::warpAffine(to, turned, cv::getRotationMatrix2D(cv::Point2d(middle, middle), -turn * 180 / pi<>, 1),
                   to.size());
    const CorrelationPeak peak = correlate_(PhaseCorrelator::spectrum(turned.mul(window_)),
                                            PhaseCorrelator::spectrum(from.mul(window_)));
    FloorFit fit{peak.shift, turn};
    constexpr double settled = 0.01, hopeless = 0.1;
    for (int iteration = 0; iteration < 12; ++iteration) {
      if (refine(from, to, fit) < settled || (iteration > 1 && fit.likeness < hopeless)) break;
    }
    fit.step /= pixels_per_height;
    return fit;
  }

 private:
  static constexpr int side = 96;
  static constexpr double middle = (side - 1) / 2.0, pixels_per_height = side / 3.6;

  double radius_per_pixel(double distance) const {
    return horizon_ / (pixels_per_height + std::hypot(pixels_per_height, distance));
  }

  cv::Mat smooth(const cv::Mat& image, double sigma) const {
    cv::Mat sum, weight;
    cv::GaussianBlur(image.mul(window_), sum, {}, sigma);
    cv::GaussianBlur(window_, weight, {}, sigma);
    return sum / (weight + 1e-6);
  }

  /// The value of an image between its pixels, and its slopes along x and y.
  static cv::Vec3d sample(const cv::Mat_<float>& image, cv::Point2d p) {
    const int u = static_cast<int>(p.x + middle), v = static_cast<int>(p.y + middle);
    const double x = p.x + middle - u, y = p.y + middle - v;
    const double a = image(v, u), b = image(v, u + 1), c = image(v + 1, u), d = image(v + 1, u + 1);
    const double upper = a + x * (b - a), lower = c + x * (d - c);
    return {upper + y * (lower - upper), b - a + y * (d - c - b + a), lower - upper};
  }

  /// One robust step on the difference of the views, in pixels. Returns about how far it moved them.
  double refine(const cv::Mat_<float>& from, const cv::Mat_<float>& to, FloorFit& fit) const {
    constexpr double outlier = 0.5;   // of the local contrast
    constexpr double textured = 0.7;  // the least mean square of a view with texture all over
    constexpr double bend_prior = 300, rim2 = middle * middle;
    const double c = std::cos(fit.turn), s = std::sin(fit.turn);
    const auto bulge = [](cv::Point2d p) { return p.dot(p) / rim2 - 0.5; };
    Eigen::Matrix4d H = Eigen::Vector4d(1, 1, 1, bend_prior).asDiagonal();
    Eigen::Vector4d g(0, 0, 0, -bend_prior * fit.bend);
    double product = 0, energy = 1, area = 0;
    for (int v = 1; v < side - 1; ++v) {
      for (int u = 1 + v % 2; u < side - 1; u += 2) {
        if (window_(v, u) == 0) continue;
        const cv::Point2d p(u - middle, v - middle), turned(c * p.x - s * p.y, s * p.x + c * p.y);
        const cv::Point2d on_floor = turned * (1 + fit.bend * bulge(p)) + fit.step;
        cv::Point2d q = on_floor;
        for (int i = 0; i < 3; ++i) q = on_floor * (1 / (1 + fit.bend * std::min(bulge(q), 0.6)));
        if (!(q.dot(q) < std::pow(middle - 1, 2))) continue;
        const double seen = window_(v, u) * window_(cvRound(q.y + middle), cvRound(q.x + middle));
        const cv::Vec3d there = sample(from, q);
        const cv::Point2d slope(there[1], there[2]);
        const double here = to(v, u), error = here - there[0];
        const double weight = seen / std::pow(1 + error * error / (outlier * outlier), 2);
        const Eigen::Vector4d J(slope.x, slope.y, turned.cross(slope),
                                slope.dot(turned * bulge(p) - q * bulge(q)));
        H.noalias() += (weight * J) * J.transpose();
        g += weight * error * J;
        area += seen;
        product += seen * here * there[0];
        energy += seen * (here * here + there[0] * there[0]) / 2;
      }
    }
    // Reweighting alone takes steps that are too short.
    const cv::Vec4d step = 1.4 * cv::Matx44d(H.data()).solve(cv::Vec4d(g.data()), cv::DECOMP_CHOLESKY);
    fit = {fit.step + cv::Point2d(step[0], step[1]), fit.turn + step[2],
           product / std::max(energy, textured * area), std::clamp(fit.bend + step[3], -0.5, 0.5)};
    return std::hypot(step[0], step[1], step[2] * middle);
  }

  double horizon_;  ///< pixels
  MirrorView view_;
  cv::Mat_<float> window_;
  PhaseCorrelator correlate_{{side, side}, 1.5};
};

}  // namespace omnislam::detail
