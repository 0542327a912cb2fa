// Follows the robot until there is a map.
#pragma once

#include <memory>

#include "omnislam/systems/ptam_options.hpp"

namespace omnislam::detail {

using TimedPoses = std::vector<std::pair<double, Pose3d>>;

/// A floor with few corners may never stand out as the lowest level. After a while a map on the dominant
/// plane is better than none, and the adjustments correct its scale. So a strict and a lenient start run side
/// by side.
template <class Image>
class PtamStartUp {
 public:
  struct Starter {
    GroundStart start;
    std::shared_ptr<const Image> reference{};
    TimedPoses poses{};  ///< Of the frames before the map.
  };
  struct Ready {
    FirstMap first;
    const Starter* starter;
  };

  template <Camera C>
  PtamStartUp(const C& camera, const Pose3d& robot_from_camera, const PtamOptions& options)
      : starters_{{{{camera, robot_from_camera, options.start}},
                   {{camera, robot_from_camera, lenient(options.start)}}}},
        min_tracks_(options.start.min_ground_points),
        patience_(options.start_patience * robot_from_camera.position().z()) {}

  /// `prepare()` gives the frame's image, and is called only if that must be kept.
  template <std::invocable Prepare, class Random>
  std::optional<Ready> add(double time, std::span<const Track> tracks, const Prepare& prepare,
                           Random& random) {
    const bool broken = breaks_off(tracks);
    for (Starter& starter : starters_) {
      if (broken) starter.poses.clear();
      auto first = starter.start.add(tracks, random);
      if (starter.start.is_reference()) starter.reference = prepare();
      const bool is_due = &starter == &strict() || starter.start.pose().position().norm() > patience_;
      if (first && is_due && !starter.poses.empty()) return Ready{std::move(*first), &starter};
      if (sees()) starter.poses.emplace_back(time, starter.start.pose());
    }
    return std::nullopt;
  }

  const Starter& strict() const { return starters_.front(); }
  /// With fewer tracks, it cannot tell a still robot from a moving one.
  bool sees() const { return std::ssize(followed_) >= min_tracks_; }

 private:
  static GroundStartOptions lenient(GroundStartOptions options) {
    options.lowest_level = false;
    return options;
  }

  /// Without tracks across it, the motion in a gap is unknown, and so is the place of the poses before it. A
  /// few tracks survive any gap by chance.
  bool breaks_off(std::span<const Track> tracks) {
    const auto survivors = std::ranges::count_if(
        tracks, [&](const Track& track) { return std::ranges::binary_search(followed_, track.id); });
    const auto needed = std::max<std::ptrdiff_t>(min_tracks_, std::ssize(followed_) / 5);
    followed_.clear();
    for (const Track& track : tracks) followed_.push_back(track.id);
    std::ranges::sort(followed_);
    return sees() && survivors < needed;
  }

  std::array<Starter, 2> starters_;
  int min_tracks_;
  double patience_;                     ///< m
  std::vector<std::int64_t> followed_;  ///< The ids of the last tracks, sorted.
};

}  // namespace omnislam::detail
