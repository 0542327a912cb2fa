// The EKF of view-based SLAM: the robot, its odometry's calibration, and the pose of each view.
#pragma once

#include "omnislam/filter/ekf.hpp"
#include "omnislam/geometry/planar_motion.hpp"
#include "omnislam/models/relative_pose.hpp"
#include "omnislam/models/veering_odometry.hpp"
#include "omnislam/systems/view_options.hpp"

namespace omnislam::detail {

/// Views are numbered from zero, in the order they were added.
class ViewFilter {
 public:
  explicit ViewFilter(const ViewSlamOptions& options)
      : options_(options),
        angles_{Pose2d(options.camera_position, {})},
        filter_({},
                sigma(0, 0, 0, options.odometry.turn_scale_sigma, options.odometry.crab_sigma,
                      options.odometry.latency_sigma, options.veer_sigma),
                options.filter) {}

  Status move(const OdometryStep& step) {
    return filter_.predict(VeeringOdometry{step.model}, step.control, step.noise);
  }

  Status add_view() {
    const auto handle = filter_.clone<"pose">();
    if (handle) views_.push_back(*handle);
    return handle;
  }

  /// m, between the camera now and the camera then.
  double baseline(std::size_t view) const {
    const Eigen::Vector2d& camera = options_.camera_position;
    return (*filter_.get(views_[view]) * camera - filter_.get<"pose">() * camera).norm();
  }

  /// Empty if the baseline is too short, for its uncertainty, to give a direction.
  std::optional<PredictedMotion> predict(std::size_t view) const {
    const auto angles = angles_(filter_.get<"pose">(), *filter_.get(views_[view]));
    if (!angles) return std::nullopt;
    const auto innovation = filter_.innovation(with(angles_, views_[view]), *angles, noise(view, {}));
    if (!innovation || sqrt(innovation->covariance(0, 0)) > options_.max_predicted_phi_sigma)
      return std::nullopt;
    return PredictedMotion{angles->get<"phi">(), angles->get<"beta">(), innovation->covariance,
                           baseline(view)};
  }

  /// The covariance to assume for a measurement of this view.
  Eigen::Matrix2d noise(std::size_t view, const PlanarMotion& measured) const {
    Eigen::Matrix2d R = options_.covariance_scale * measured.covariance;
    R(0, 0) += std::pow(options_.phi_sigma, 2) + std::pow(atan2(options_.sway, baseline(view)), 2);
    R(1, 1) += std::pow(options_.beta_sigma, 2);
    return R;
  }

  Result<UpdateSummary> correct(std::size_t view, const PlanarMotion& motion) {
    if (!motion.phi) {
      return filter_.update(with(ViewTurn{}, views_[view]), motion.beta, sigma(sqrt(motion.covariance(1, 1))),
                            options_.gate);
    }
    return filter_.update(with(angles_, views_[view]), ViewAnglePair<double>(*motion.phi, motion.beta),
                          motion.covariance, options_.gate);
  }

  Gaussian<Pose2d> pose() const { return {filter_.get<"pose">(), filter_.covariance<"pose">()}; }
  Gaussian<Pose2d> view(std::size_t i) const {
    return {*filter_.get(views_[i]), *filter_.covariance(views_[i])};
  }
  const OdometryBias<double>& calibration() const { return filter_.get<"odometry_bias">(); }
  double veer() const { return filter_.get<"veer">(); }

 private:
  ViewSlamOptions options_;
  ViewAngles<> angles_;
  Ekf<State<Field<"pose", Pose2d>, Field<"odometry_bias", OdometryBias<double>>, Field<"veer", double>>,
      Pose2d>
      filter_;
  std::vector<Handle<Pose2d>> views_;
};

}  // namespace omnislam::detail
