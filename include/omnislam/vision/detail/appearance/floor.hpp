// The step from the floor, or the ceiling, in the middle of a mirror image. Its distance does not change, so
// neither does the unit of the step.
#pragma once

#include <array>
#include <span>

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
        // Every second pixel is enough for the alignment.
        if ((u + v) % 2 == 1 && window_(v, u) > 0) pixels_.emplace_back(u, v);
      }
    }
    fine_ = blur_of(0.9);
    wide_ = blur_of(3);
  }

  double horizon() const { return horizon_; }

  /// The floor's texture, with its contrast evened out so that the edges of furniture do not outweigh it.
  cv::Mat_<float> describe(const cv::Mat& grey) const {
    const cv::Mat_<float> view = view_(grey);
    const cv::Mat detail = smooth(view, fine_) - smooth(view, wide_);
    cv::Mat contrast;
    cv::sqrt(smooth(detail.mul(detail), wide_) + 1, contrast);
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

  struct Blur {
    double sigma = 0;
    cv::Mat scale;  ///< The inverse of the blurred window.
  };

  Blur blur_of(double sigma) const {
    cv::Mat weight;
    cv::GaussianBlur(window_, weight, {}, sigma);
    return {sigma, 1 / (weight + 1e-6)};
  }

  cv::Mat smooth(const cv::Mat& image, const Blur& blur) const {
    cv::Mat sum;
    cv::GaussianBlur(image.mul(window_), sum, {}, blur.sigma);
    return sum.mul(blur.scale);
  }

  /// The alignment takes so many pixels at a time, so that its arithmetic works on vectors.
  static constexpr int lanes = 32;
  using Lanes = Eigen::Array<float, lanes, 1>;

  /// A view between its pixels. All is zero outside it.
  struct Samples {
    Lanes value = Lanes::Zero(), slope_x = value, slope_y = value, window = value;
  };

  Samples sample(const cv::Mat_<float>& image, const Lanes& x, const Lanes& y) const {
    constexpr auto centre = static_cast<float>(middle);
    Samples at;
    for (int i = 0; i < lanes; ++i) {
      if (!(x[i] * x[i] + y[i] * y[i] < (centre - 1) * (centre - 1))) continue;
      const float column = x[i] + centre, row = y[i] + centre;
      const int u = static_cast<int>(column), v = static_cast<int>(row);
      const float right = column - static_cast<float>(u), down = row - static_cast<float>(v);
      const float a = image(v, u), b = image(v, u + 1), c = image(v + 1, u), d = image(v + 1, u + 1);
      const float upper = a + right * (b - a), lower = c + right * (d - c);
      at.value[i] = upper + down * (lower - upper);
      at.slope_x[i] = b - a + down * (d - c - b + a);
      at.slope_y[i] = lower - upper;
      at.window[i] = window_(cvRound(row), cvRound(column));
    }
    return at;
  }

  /// The normal equations in step, turn and bend, and the sums of the correlation.
  struct Sums {
    cv::Matx44d H;
    cv::Vec4d g;
    double product = 0, energy = 1, area = 0;
  };

  static Lanes bulge(const Lanes& x, const Lanes& y) {
    return (x * x + y * y) * static_cast<float>(1 / (middle * middle)) - 0.5F;
  }

  /// Of at most `lanes` pixels of `to`.
  void add(std::span<const cv::Point> pixels, const cv::Mat_<float>& from, const cv::Mat_<float>& to,
           const FloorFit& fit, Sums& sums) const {
    constexpr float outlier = 0.5F;  // of the local contrast
    const auto c = static_cast<float>(std::cos(fit.turn)), s = static_cast<float>(std::sin(fit.turn));
    Lanes x = Lanes::Zero(), y = x, here = x, seen = x;
    for (int i = 0; const cv::Point& pixel : pixels) {
      const auto u = static_cast<float>(pixel.x - middle), v = static_cast<float>(pixel.y - middle);
      x[i] = c * u - s * v;
      y[i] = s * u + c * v;
      here[i] = to(pixel);
      seen[i++] = window_(pixel);
    }
    const auto bend = static_cast<float>(fit.bend);
    const Lanes bulge_here = bulge(x, y), stretch = 1 + bend * bulge_here;
    const Lanes floor_x = x * stretch + static_cast<float>(fit.step.x);
    const Lanes floor_y = y * stretch + static_cast<float>(fit.step.y);
    Lanes from_x = floor_x, from_y = floor_y;
    for (int i = 0; i < 3; ++i) {
      const Lanes shrink = (1 + bend * bulge(from_x, from_y).min(0.6F)).inverse();
      from_x = floor_x * shrink;
      from_y = floor_y * shrink;
    }
    const auto [there, slope_x, slope_y, window] = sample(from, from_x, from_y);
    seen *= window;
    const Lanes error = here - there, bulge_there = bulge(from_x, from_y);
    const Lanes weight = seen / (1 + error.square() * (1 / (outlier * outlier))).square();
    const std::array<Lanes, 4> J{slope_x, slope_y, x * slope_y - y * slope_x,
                                 slope_x * (x * bulge_here - from_x * bulge_there) +
                                     slope_y * (y * bulge_here - from_y * bulge_there)};
    for (int i = 0; i < 4; ++i) {
      const Lanes weighted = weight * J[i];
      sums.g[i] += (weighted * error).sum();
      for (int j = 0; j <= i; ++j) sums.H(j, i) = sums.H(i, j) += (weighted * J[j]).sum();
    }
    sums.area += seen.sum();
    sums.product += (seen * here * there).sum();
    sums.energy += (seen * (here * here + there * there)).sum() / 2;
  }

  /// One robust step on the difference of the views, in pixels. Returns about how far it moved them.
  double refine(const cv::Mat_<float>& from, const cv::Mat_<float>& to, FloorFit& fit) const {
    constexpr double textured = 0.7;  // the least mean square of a view with texture all over
    constexpr double bend_prior = 300;
    Sums sums{cv::Matx44d::diag({1, 1, 1, bend_prior}), {0, 0, 0, -bend_prior * fit.bend}};
    for (std::size_t first = 0; first < pixels_.size(); first += lanes)
      add(std::span(pixels_).subspan(first, std::min<std::size_t>(lanes, pixels_.size() - first)), from, to,
          fit, sums);
    // Reweighting alone takes steps that are too short.
    const cv::Vec4d step = 1.4 * sums.H.solve(sums.g, cv::DECOMP_CHOLESKY);
    fit = {fit.step + cv::Point2d(step[0], step[1]), fit.turn + step[2],
           sums.product / std::max(sums.energy, textured * sums.area),
           std::clamp(fit.bend + step[3], -0.5, 0.5)};
    return std::hypot(step[0], step[1], step[2] * middle);
  }

  double horizon_;  ///< pixels
  MirrorView view_;
  cv::Mat_<float> window_;
  std::vector<cv::Point> pixels_;
  Blur fine_, wide_;
  PhaseCorrelator correlate_{{side, side}, 1.5};
};

}  // namespace omnislam::detail
