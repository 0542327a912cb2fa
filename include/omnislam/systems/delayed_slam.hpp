// Monocular SLAM on feature tracks, after Munguía et al. docs/delayed-slam.md describes it.
#pragma once

#include <chrono>

#include "omnislam/filter/ekf.hpp"
#include "omnislam/filter/ukf.hpp"
#include "omnislam/systems/delayed_motion.hpp"
#include "omnislam/systems/detail/delayed/features.hpp"
#include "omnislam/systems/detail/delayed/triangulator.hpp"

namespace omnislam {

/// Takes odometry and the tracks of each frame, in order of time. The world's frame is the robot's first
/// pose. Under `ConstantVelocity` there are no wheels, and only known points give the scale.
template <Camera C, MotionModel Motion = DifferentialDrive, LandmarkPolicy Landmarks = DelayedEuclidean,
          template <class, class...> class Estimator = Ekf>
  requires FilterTemplate<Estimator> && std::same_as<typename C::Scalar, double>
class DelayedSlam {
 public:
  using Filter = Estimator<MovingPose<double>, Point3d, InverseDepth3d, Pose3d>;

  DelayedSlam(const C& camera, const DelayedSlamOptions& options)
      : options_(options),
        mover_(options),
        filter_({}, mover_.prior(options), options.filter),
        features_(camera, options),
        triangulator_(camera, options) {
    filter_.reserve(options.max_landmarks + options.max_views + 2, 2 * options.max_landmarks);
  }

  /// A point of the world that is known exactly, and the id that its tracks will have.
  Status add_known(std::int64_t id, const Point3d& point) {
    if (features_.contains(id)) return Error::invalid_argument;
    const auto handle = filter_.insert(point, sigma(0));
    if (handle) features_.adopt(filter_, id, {.point = *handle}, true);
    return handle;
  }

  Status add(const WheelSample& sample)
    requires std::same_as<Motion, DifferentialDrive>
  {
    return mover_.add(filter_, sample);
  }

  /// Speed and turn rate, in place of wheel rates. It is a template so that `add({time, left, right})` is not
  /// ambiguous.
  template <std::same_as<OdometrySample> Sample>
  Status add(const Sample& sample)
    requires std::same_as<Motion, DifferentialDrive>
  {
    return mover_.add(filter_, sample);
  }

  /// One frame. `random` serves the RANSAC.
  template <std::uniform_random_bit_generator Random>
  Result<DelayedFrameSummary> add(double time, std::span<const Track> tracks, Random& random) {
    for (const Track& track : tracks) {
      if (!isfinite(track.pixel.x() + track.pixel.y())) return Error::not_finite;
    }
    if (const Status moved = mover_.advance(filter_, time); !moved) return moved.error();

    const auto start = std::chrono::steady_clock::now();
    const auto corrected = features_.correct(filter_, tracks, random);
    if (!corrected) return corrected.error();
    DelayedFrameSummary summary{
        *corrected, 0, std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count()};

    if constexpr (std::same_as<Landmarks, InverseDepthToEuclidean>) features_.convert_settled(filter_);
    summary.initialized = admit(tracks);
    return summary;
  }

  Gaussian<Pose3d> pose() const {
    return {filter_.template get<"pose">(), filter_.template covariance<"pose">()};
  }
  std::size_t landmark_count() const { return features_.size(); }
  /// The confirmed features in the filter now, by the ids of their tracks.
  std::map<std::int64_t, Gaussian<Point3d>> landmarks() const { return features_.mapped(filter_); }
  /// Those that left it in the last frame. Collect them for a map of the whole run.
  const std::map<std::int64_t, Gaussian<Point3d>>& retired() const { return features_.retired(); }
  const Filter& filter() const { return filter_; }

 private:
  static constexpr int enough_for_a_pose = 16;  ///< With a margin for wrong matches.

  /// Makes features of tracks, and returns how many.
  int admit(std::span<const Track> tracks) {
    constexpr bool delayed = std::same_as<Landmarks, DelayedEuclidean>;
    int admitted = 0;
    if constexpr (delayed) admitted = triangulator_.advance(filter_, tracks, features_);
    // Without wheels only features give a baseline, so DE cannot wait while it has too few.
    if constexpr (!delayed || std::same_as<Motion, ConstantVelocity>) {
      for (const Track& track : tracks) {
        if (delayed && features_.in_view() >= enough_for_a_pose) break;
        if (features_.is_free(track.id) && features_.has_room())
          admitted += features_.add_ray(filter_, track);
      }
    }
    return admitted;
  }

  DelayedSlamOptions options_;
  detail::Mover<Motion> mover_;
  Filter filter_;
  detail::Features<C, Filter> features_;
  detail::Triangulator<C, Filter> triangulator_;
};

}  // namespace omnislam
