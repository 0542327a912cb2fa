// Where a rational distortion can be trusted.
//
// A fit often ends with a root of the denominator that one of the numerator almost cancels. The model is then
// right on both sides of a thin ring, but in that ring it shoots off and sweeps the whole image. The domain
// is therefore a series of rings, whose images do not overlap.
#pragma once

#include <algorithm>

#include "omnislam/cameras/detail/inversion.hpp"

namespace omnislam::detail {

/// Radii of the undistorted plane.
struct RadiusRange {
  double inner = 0, outer = 0;
};

/// The radial map ρ(r) = r N / D, where N and D are cubics in r².
class RationalProfile {
 public:
  static constexpr std::size_t most_rings = 4;  ///< Three roots part them.
  /// 89.94° off axis.
  static constexpr double farthest = 1e3;

  /// `tangential` is the length of (p1, p2). The bounds of `RadialTangential` on f and on dρ/dr are
  /// multiplied by D and by D².
  RationalProfile(const std::array<double, 7>& N, const std::array<double, 7>& D, double tangential)
      : N_(N), D_(D) {
    const double shift = -6 * tangential;
    for (int i = 0; i < 7; i += 2) {
      across_[i] = N[i];
      across_[i + 1] = shift * D[i];
      for (int j = 0; j < 7; j += 2) {
        along_[i + j] += (1 + i - j) * N[i] * D[j];
        along_[i + j + 1] += shift * D[i] * D[j];
        gentle_[i + j] += (steepest - (1 + i - j)) * N[i] * D[j];
      }
    }
  }

  /// From the centre outwards. Those not needed are empty.
  std::array<RadiusRange, most_rings> rings() const {
    std::array<RadiusRange, most_rings> found{RadiusRange{0, next_break(0)}};
    std::size_t last = 0;
    for (; last + 1 < most_rings; ++last) {
      RadiusRange next = calm_after(found[last].outer);
      if (next.outer == 0) break;
      const double low = at(next.inner), high = at(found[last].outer);
      if (low < high) {  // A pixel that both rings reach belongs to neither.
        if (low <= at(found[last].inner) || high >= at(next.outer)) break;
        found[last].outer = radius_of(low, found[last]);
        next.inner = radius_of(high, next);
      }
      found[last + 1] = next;
    }
    // A long steep stretch is the lens's own shape, and no spike.
    const double end = next_fold(found[last].outer);
    if (is_rising(std::midpoint(found[last].outer, end)) && end > widest_gap * found[last].outer)
      found[last].outer = end;
    return found;
  }

 private:
  /// No lens magnifies this many times more along a radius than across it.
  static constexpr double steepest = 3;
  /// Of a spike, as the ratio of its radii.
  static constexpr double widest_gap = 1.3;

  double at(double r) const { return r * polynomial_at(N_, r) / polynomial_at(D_, r); }
  bool is_rising(double r) const {
    return polynomial_at(along_, r) > 0 && polynomial_at(across_, r) * polynomial_at(D_, r) > 0;
  }
  double next_fold(double from) const {
    return first_sign_change(along_, from,
                             first_sign_change(across_, from, first_sign_change(D_, from, farthest)));
  }
  double next_break(double from) const { return first_sign_change(gentle_, from, next_fold(from)); }

  /// The first gently rising range that is wider than the gap before it. Empty if that gap is no spike.
  RadiusRange calm_after(double end) const {
    constexpr int most_breaks = 64;
    RadiusRange range{end, end};
    for (int i = 0; i < most_breaks && range.outer < std::min(widest_gap * end, farthest); ++i) {
      range = {range.outer, next_break(range.outer)};
      const double middle = std::midpoint(range.inner, range.outer);
      if (is_rising(middle) && polynomial_at(gentle_, middle) > 0 &&
          range.outer - range.inner > range.inner - end)
        return range;
    }
    return {};
  }

  double radius_of(double rho, RadiusRange range) const {
    for (int i = 0; i < std::numeric_limits<double>::digits + 10; ++i) {
      const double middle = std::midpoint(range.inner, range.outer);
      (at(middle) < rho ? range.inner : range.outer) = middle;
    }
    return range.inner;
  }

  std::array<double, 7> N_, D_;
  std::array<double, 8> across_{};
  std::array<double, 14> along_{}, gentle_{};
};

}  // namespace omnislam::detail
