// The bearing and the turn between two views of a robot on a floor, from pairs of rays.
//
// With t = (cos φ, sin φ, 0), a present ray a and the view's ray b show one point if
//   a · (t × Rz(β) b) = b_z (a_x sin φ − a_y cos φ) + a_z (b_y cos(φ − β) − b_x sin(φ − β)) = aᵀ E b = 0.
#pragma once

#include <span>
#include <vector>

#include "omnislam/core/detail/cholesky.hpp"
#include "omnislam/core/ransac.hpp"
#include "omnislam/core/robust.hpp"
#include "omnislam/geometry/planar_motion.hpp"

namespace omnislam {

/// One point in two images. The rays are unit vectors in the robot's axes, with z up.
struct RayPair {
  Eigen::Vector3d present;
  Eigen::Vector3d view;
  double sigma = 0;  ///< rad, of each ray along each axis. Must be positive.
};

struct PlanarMotionOptions {
  /// rad: the roll and pitch between the views, and the slope of the travel. They are estimated under this
  /// prior and marginalised. Zero takes the motion as exactly planar.
  double tilt_sigma = 0.01;
  std::size_t min_inliers = 15;
  /// There is no baseline if a pure turn explains this share of the pairs that a motion with travel explains.
  double turn_share = 0.7;
  double max_phi_sigma = 0.1;  ///< rad. A vaguer bearing is far from Gaussian, and is withheld.
  RansacOptions ransac{.min_iterations = 30, .max_iterations = 300};
};

struct PlanarFit {
  PlanarMotion motion;
  std::vector<std::size_t> inliers;  ///< Indices of the pairs.
};

namespace detail {

/// A rotation, with a direction of travel or without.
struct TwoViews {
  Eigen::Matrix3d rotation;  ///< present_from_view
  std::optional<Eigen::Vector3d> travel{};

  /// The squared distance of a pair from the model, in units of the variance of one ray. Sampson's, if the
  /// point lies ahead of both cameras. Otherwise the best that it can do is to lie at infinity.
  double distance2(const RayPair& pair, double variance) const {
    const Eigen::Vector3d &a = pair.present, c = rotation * pair.view;
    if (travel && a.dot(*travel) > c.dot(*travel)) {
      const Eigen::Vector3d n = travel->cross(c), m = travel->cross(a);
      if (n.dot(m) > 0) return a.dot(n) * a.dot(n) / (variance * (n.squaredNorm() + m.squaredNorm()));
    }
    return (a - c).squaredNorm() / (2 * variance);
  }
  /// At χ²'s 99% points for one and for two degrees of freedom. `tilt` widens the noise.
  bool explains(const RayPair& pair, double tilt = 0) const {
    return distance2(pair, pair.sigma * pair.sigma + tilt * tilt / 2) < (travel ? 6.63 : 9.21);
  }
};

inline std::optional<TwoViews> turn_from(const RayPair& pair) {
  return TwoViews{about_vertical((Angled::of(pair.present) - Angled::of(pair.view)).radians())};
}

/// The constraint is linear in (sin φ, cos φ, cos(φ − β), sin(φ − β)), so three pairs give that vector as
/// their cofactors. Its sign, which is φ or φ + π, is the one that puts the points ahead.
inline std::optional<TwoViews> motion_from(const std::array<RayPair, 3>& pairs) {
  std::array<Eigen::Vector3d, 4> column;
  for (int i = 0; i < 3; ++i) {
    const Eigen::Vector3d &a = pairs[i].present, &b = pairs[i].view;
    column[0][i] = b.z() * a.x();
    column[1][i] = -b.z() * a.y();
    column[2][i] = a.z() * b.y();
    column[3][i] = -a.z() * b.x();
  }
  const auto det = [&](int i, int j, int k) { return column[i].dot(column[j].cross(column[k])); };
  const double sine = det(1, 2, 3), cosine = -det(0, 2, 3);
  if (!(hypot(sine, cosine) > 1e-14)) return std::nullopt;
  const double phi = atan2(sine, cosine);
  const Eigen::Matrix3d rotation = about_vertical(phi - atan2(-det(0, 1, 2), det(0, 1, 3)));
  double advance = 0;
  for (const RayPair& pair : pairs) advance += (pair.present - rotation * pair.view).dot(level_unit(phi));
  return TwoViews{rotation, level_unit(advance < 0 ? phi + pi<> : phi)};
}

/// Robust Gauss-Newton over a small rotation (roll, pitch, β) and the travel's azimuth and slope.
class PlanarRefinement {
 public:
  PlanarRefinement(TwoViews model, std::span<const RayPair> pairs, double tilt_sigma)
      : model_(std::move(model)), tilt_(std::max(tilt_sigma, 1e-6)) {
    constexpr int iterations = 8;
    // The first steps must find the tilt, so they judge the pairs as widely as the sampling did.
    for (int i = 0; i < iterations && solved_; ++i) step(pairs, std::ldexp(tilt_, -i));
    for (std::size_t i = 0; solved_ && i < pairs.size(); ++i) {
      if (model_.explains(pairs[i])) inliers_.push_back(i);
    }
  }

  /// Without inliers if the pairs do not determine the motion.
  PlanarFit fit() const {
    PlanarFit fit{{.beta = Angled::of(model_.rotation.col(0))}, inliers_};
    if (!solved_) return fit;
    const Step by_phi = solve(Step::Unit(azimuth)), by_beta = solve(Step::Unit(yaw));
    fit.motion.covariance << (model_.travel ? by_phi[azimuth] : 0), by_phi[yaw], by_phi[yaw], by_beta[yaw];
    if (model_.travel) fit.motion.phi = Angled::of(*model_.travel);
    return fit;
  }

 private:
  enum Coordinate : std::uint8_t { roll, pitch, yaw, azimuth, slope, count };
  using Step = Eigen::Matrix<double, count, 1>;

  void step(std::span<const RayPair> pairs, double slack) {
    const double stiffness = 1 / (tilt_ * tilt_);
    const Eigen::Vector3d up = model_.rotation.col(2);
    H_.setZero();
    H_.diagonal() << stiffness, stiffness, 0, model_.travel ? 0 : 1, stiffness;
    gradient_ << -up.y(), up.x(), 0, 0, model_.travel ? model_.travel->z() : 0;
    gradient_ *= stiffness;
    for (const RayPair& pair : pairs) {
      const double variance = pair.sigma * pair.sigma;
      const double weight = tukey().weight(model_.distance2(pair, variance + slack * slack)) / variance;
      if (weight > 0) add(pair.present, model_.rotation * pair.view, weight);
    }
    solved_ = cholesky_in_place(view(H_));
    if (!solved_) return;
    const Step delta = solve(-gradient_);
    const Eigen::Quaterniond turn(1, delta[roll] / 2, delta[pitch] / 2, delta[yaw] / 2);
    model_.rotation = turn.normalized().toRotationMatrix() * model_.rotation;
    if (!model_.travel) return;
    Eigen::Vector3d travel = about_vertical(delta[azimuth]) * *model_.travel;
    travel.z() += delta[slope];
    model_.travel = travel.normalized();
  }

  void add(const Eigen::Vector3d& a, const Eigen::Vector3d& c, double weight) {
    if (!model_.travel) {
      for (int axis = 0; axis < 3; ++axis)
        add_row(c.cross(Eigen::Vector3d::Unit(axis)), 0, 0, c[axis] - a[axis], weight / 2);
      return;
    }
    const Eigen::Vector3d &t = *model_.travel, n = t.cross(c), m = a.cross(t);
    const double norm2 = n.squaredNorm() + m.squaredNorm() + 1e-12, residual = a.dot(n);
    // Derivatives are taken at the rays that satisfy the constraint. The noisy ones would bias φ.
    const Eigen::Vector3d a0 = a - residual / norm2 * n, c0 = c - residual / norm2 * m, by_t = c0.cross(a0);
    add_row(c0.cross(a0.cross(t)), t.cross(by_t).z(), by_t.z(), residual, weight / norm2);
  }

  void add_row(const Eigen::Vector3d& by_turn, double by_azimuth, double by_slope, double residual,
               double weight) {
    const Step J(by_turn.x(), by_turn.y(), by_turn.z(), by_azimuth, by_slope);
    H_ += (weight * J).lazyProduct(J.transpose());
    gradient_ += weight * residual * J;
  }

  Step solve(Step right) const {
    const auto L = H_.triangularView<Eigen::Lower>();
    L.solveInPlace(right);
    L.transpose().solveInPlace(right);
    return right;
  }

  TwoViews model_;
  double tilt_;
  Eigen::Matrix<double, count, count> H_;  ///< After a step, its Cholesky factor.
  Step gradient_;
  bool solved_ = true;
  std::vector<std::size_t> inliers_;
};

}  // namespace detail

/// The motion that most pairs agree with, and its covariance under their stated noise. It has no φ unless
/// the pairs show parallax. Empty if too few agree.
template <std::uniform_random_bit_generator Random>
std::optional<PlanarFit> planar_motion(std::span<const RayPair> pairs, Random& random,
                                       const PlanarMotionOptions& options = {}) {
  const std::size_t least = std::max<std::size_t>(options.min_inliers, 3);
  if (pairs.size() < least) return std::nullopt;
  const auto agrees = [&](const detail::TwoViews& model, std::size_t i) {
    return model.explains(pairs[i], options.tilt_sigma);
  };
  const auto refined = [&](const std::optional<Consensus<detail::TwoViews>>& found) {
    return found ? detail::PlanarRefinement(found->model, pairs, options.tilt_sigma).fit() : PlanarFit{};
  };
  const auto by_one = [&](const std::array<std::size_t, 1>& i) { return detail::turn_from(pairs[i[0]]); };
  const auto by_three = [&](const std::array<std::size_t, 3>& i) {
    return detail::motion_from({pairs[i[0]], pairs[i[1]], pairs[i[2]]});
  };
  PlanarFit turn = refined(ransac<1>(pairs.size(), by_one, agrees, random, options.ransac));
  PlanarFit moved = refined(ransac<3>(pairs.size(), by_three, agrees, random, options.ransac));

  const auto support = [](const PlanarFit& fit) { return static_cast<double>(fit.inliers.size()); };
  if (turn.inliers.size() >= least && support(turn) >= options.turn_share * support(moved)) {
    // Travel too short to show still shifts the turn, by about what the two models differ.
    if (support(moved) >= support(turn))
      turn.motion.covariance(1, 1) += std::pow((turn.motion.beta - moved.motion.beta).radians(), 2);
    return turn;
  }
  if (moved.inliers.size() < least) return std::nullopt;
  Eigen::Matrix2d& covariance = moved.motion.covariance;
  if (!(sqrt(covariance(0, 0)) <= options.max_phi_sigma)) {
    moved.motion.phi.reset();
    covariance(0, 0) = covariance(0, 1) = covariance(1, 0) = 0;
  }
  return moved;
}

}  // namespace omnislam
