// Tracks that wait for parallax, and the earlier poses from which they were first seen.
#pragma once

#include <map>
#include <span>
#include <utility>

#include "omnislam/models/readings.hpp"
#include "omnislam/models/two_pixels.hpp"
#include "omnislam/systems/delayed_options.hpp"

namespace omnislam::detail {

/// The poses live in the filter's map, so that they keep their correlation with the robot.
template <Camera C, class Filter>
class TrackCandidates {
 public:
  TrackCandidates(const C& camera, const DelayedSlamOptions& options)
      : model_{camera, options.robot_from_camera}, options_(options) {}

  /// Follows the tracks that are not yet features, and hands those with enough parallax to `features`.
  /// Returns how many it took.
  template <class Features>
  int advance(Filter& filter, std::span<const Track> tracks, Features& features) {
    int admitted = 0;
    std::vector<Track> fresh;
    for (auto& [id, candidate] : candidates_) ++candidate.misses;
    for (const Track& track : tracks) {
      if (!features.is_free(track.id)) continue;
      const auto found = candidates_.find(track.id);
      if (found == candidates_.end()) {
        fresh.push_back(track);
      } else if (is_ripe(filter, found->second, track.pixel) && features.has_room()) {
        if (const auto point = admit(filter, found->second, track.pixel)) {
          features.adopt(filter, track.id, {.point = *point});
          ++admitted;
        }
        candidates_.erase(found);
      }
    }
    // A pose in the filter is dear, so tracks share one: they gather until they are worth it.
    if (options_.independent_points || 2 * fresh.size() * options_.max_views >= tracks.size())
      start(filter, fresh);
    tidy(filter);
    return admitted;
  }

 private:
  struct Candidate {
    Handle<Pose3d> view;  ///< Unless points are independent.
    Gaussian<Pose3d> first_pose;
    Eigen::Vector2d pixel;
    double angle_sigma = 0;  ///< rad, of a ray
    double depth = 0;        ///< m along the first ray, low-passed; zero until there is one
    int misses = 0;          ///< Frames in a row in which it was absent or did not fit.
  };

  std::optional<Ray<double, 3>> ray(const Pose3d& robot, const Eigen::Vector2d& pixel) const {
    return ray_from(robot * options_.robot_from_camera, model_.camera, pixel);
  }

  /// Takes this frame's hypothesis of the depth.
  bool is_ripe(const Filter& filter, Candidate& candidate, const Eigen::Vector2d& pixel) const {
    const auto then = ray(filter.get(candidate.view).value_or(candidate.first_pose.mean), candidate.pixel);
    const auto now = ray(filter.template get<"pose">(), pixel);
    if (!then || !now) return false;
    const double angle = parallax(*then, *now), noise = sqrt(2) * candidate.angle_sigma;
    const double needed = std::max(options_.min_parallax, options_.min_parallax_sigmas * noise);
    const auto along = depths(*then, *now);
    // Rays that miss each other by a quarter of the parallax needed, at least 4σ, are no match.
    const double slack = std::max(needed / 4, 4 * noise);
    const bool meets = along && (then->at((*along)[0]) - now->at((*along)[1])).norm() < slack * (*along)[1];
    if (meets || angle < slack) candidate.misses = 0;
    if (!meets || angle < slack) return false;
    constexpr double smoothing = 0.5;
    const double previous = std::exchange(candidate.depth, (*along)[0]);
    if (previous > 0) candidate.depth += smoothing * (previous - candidate.depth);
    // A wrong match on the epipolar line shows as a jump in depth.
    return angle > needed && abs((*along)[0] - previous) < 0.5 * previous;
  }

  Result<Handle<Point3d>> admit(Filter& filter, const Candidate& candidate,
                                const Eigen::Vector2d& pixel) const {
    if (!options_.independent_points) {
      const Eigen::Vector4d pixels(pixel.x(), pixel.y(), candidate.pixel.x(), candidate.pixel.y());
      return filter.add(with(model_, candidate.view), pixels, sigma(options_.pixel_sigma), BySigmaPoints{});
    }
    const double depth_sigma = candidate.depth * sqrt(2) * candidate.angle_sigma / options_.min_parallax;
    const auto point =
        point_on_ray(contents(ray(candidate.first_pose.mean, candidate.pixel)), candidate.depth,
                     candidate.first_pose, candidate.angle_sigma, depth_sigma);
    return filter.insert(point.mean, point.covariance);
  }

  void start(Filter& filter, std::span<const Track> fresh) {
    Handle<Pose3d> view;
    if (!options_.independent_points && !fresh.empty()) {
      const auto clone = filter.template clone<"pose">();
      if (!clone) return;
      views_.push_back(view = *clone);
    }
    const Gaussian<Pose3d> pose{filter.template get<"pose">(), filter.template covariance<"pose">()};
    for (const Track& track : fresh) {
      const auto direction = model_.camera.lift(track.pixel);
      if (!direction) continue;
      candidates_[track.id] = {view, pose, track.pixel,
                               options_.pixel_sigma * angular_resolution(model_.camera, *direction)};
    }
  }

  /// Drops the candidates that are gone, the poses that nothing needs, and the least needed of too many.
  void tidy(Filter& filter) {
    std::erase_if(candidates_, [&](const auto& entry) { return entry.second.misses >= options_.patience; });
    const auto users = [&](Handle<Pose3d> view) {
      return std::count_if(candidates_.begin(), candidates_.end(),
                           [&](const auto& entry) { return entry.second.view == view; });
    };
    while (!views_.empty()) {
      const auto least =
          std::min_element(views_.begin(), views_.end(), [&](auto a, auto b) { return users(a) < users(b); });
      if ((users(*least) > 0 && std::ssize(views_) <= options_.max_views) || !filter.remove(*least)) break;
      std::erase_if(candidates_, [&](const auto& entry) { return entry.second.view == *least; });
      views_.erase(least);
    }
  }

  PointFromPixels<C> model_;
  DelayedSlamOptions options_;
  std::map<std::int64_t, Candidate> candidates_;
  std::vector<Handle<Pose3d>> views_;
};

}  // namespace omnislam::detail
