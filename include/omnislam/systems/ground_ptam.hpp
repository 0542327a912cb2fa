// Parallel tracking and mapping for a ground robot, metric from the camera's height (Jia, Wang and Li, 2016).
#pragma once

#include <map>

#include "omnislam/blocks/point.hpp"
#include "omnislam/systems/detail/ptam/mapper.hpp"
#include "omnislam/systems/detail/ptam/thread.hpp"
#include "omnislam/systems/detail/ptam/tracker.hpp"

namespace omnislam {

/// Turns frames into tracks for the start-up, and into images to search, as `PtamFrontEnd` does.
template <class F>
concept PatchFrontEnd = requires(F front_end, const typename F::Input& input) {
  { front_end.follow(input) } -> std::convertible_to<std::span<const Track>>;
  { front_end.prepare(input) } -> std::same_as<std::shared_ptr<const typename F::Image>>;
};

enum class Tracking : std::uint8_t { starting, good, poor, relocalized, lost };

struct PtamFrameSummary {
  Tracking tracking = Tracking::starting;
  std::vector<Track> matches{};  ///< Map points by their ids, or the start-up's tracks.
  std::size_t sought = 0;
};

/// The world's frame is the robot's first pose. Call it from one thread. It may be destroyed at any time.
template <Camera C, PatchFrontEnd FrontEnd>
  requires std::same_as<typename C::Scalar, double>
class GroundPtam {
 public:
  /// The z of `robot_from_camera` is the camera's height above the floor. Throws unless it is positive.
  GroundPtam(const C& camera, const Pose3d& robot_from_camera, FrontEnd front_end,
             const PtamOptions& options = {})
      : rig_{camera, robot_from_camera, options},
        front_end_(std::move(front_end)),
        starters_{{{{camera, robot_from_camera, options.start}},
                   {{camera, robot_from_camera, lenient(options.start)}}}},
        min_tracks_(options.start.min_ground_points) {}

  /// One frame. `random` serves the start-up and seeds the mapper.
  template <std::uniform_random_bit_generator Random>
  PtamFrameSummary add(double time, const typename FrontEnd::Input& input, Random& random) {
    pose_.reset();
    if (!mapper_) return start(time, input, random);
    const auto image = front_end_.prepare(input);
    map_ = mapper_->map();
    auto fit = locate(time, *image);
    if (rig_.options.mode == PtamMode::recorded && is_mapper_behind() && outruns_map(fit, *image)) {
      mapper_->wait();
      map_ = mapper_->map();
      fit = locate(time, *image);
    }
    if (!fit) {
      lost_ = true;
      return {Tracking::lost};
    }
    pose_ = robot(fit->pose);
    PtamFrameSummary frame = describe(*fit, *image);
    const detail::PtamAnchor anchor = record(time, *fit, *image);
    if (!is_mapper_behind() && is_keyframe_due(*fit, map_->keyframes[anchor.keyframe].pose)) {
      offered_ = anchor;
      ++keyframes_;
      mapper_->offer({anchor, image, std::move(fit->matches), std::move(fit->sought)});
    }
    return frame;
  }

  /// Waits for the mapper and adjusts the whole map. More frames may follow.
  void finish() {
    if (!mapper_) return;
    mapper_->adjust_all();
    map_ = mapper_->map();
  }

  /// world_from_robot at the last frame, unless that was lost.
  const std::optional<Pose3d>& pose() const { return pose_; }

  /// Time and world_from_robot of each frame that has a pose, moved with the keyframes since.
  std::vector<std::pair<double, Pose3d>> trajectory() const {
    std::vector<std::pair<double, Pose3d>> poses = starters_.front().poses;
    for (const auto& [time, anchor] : path_) poses.emplace_back(time, robot(map_->pose(anchor)));
    return poses;
  }

  /// The points by their ids. Those that only the two keyframes that made them have seen are left out.
  std::map<std::int64_t, Point3d> landmarks() const {
    std::map<std::int64_t, Point3d> confirmed;
    for (std::size_t id = 0; map_ && id < map_->points.size(); ++id) {
      if (map_->points[id].views > 2) confirmed.emplace(id, Point3d(map_->points[id].position));
    }
    return confirmed;
  }
  std::size_t keyframe_count() const { return map_ ? map_->keyframes.size() : 0; }
  /// Of all that were ever made.
  std::size_t landmark_count() const { return map_ ? map_->points.size() : 0; }

 private:
  using Image = typename FrontEnd::Image;
  using Mapper = detail::PtamMapper<C, Image>;
  using Fit = detail::PtamFit;

  struct Starter {
    GroundStart start;
    std::shared_ptr<const Image> reference{};
    std::vector<std::pair<double, Pose3d>> poses{};  ///< Of the frames before the map.
  };

  Pose3d robot(const Pose3d& camera) const { return camera * rig_.robot_from_camera.inverse(); }
  detail::PtamTracker<C, Image> tracker(const Image& image) const { return {rig_, *map_, image}; }
  bool is_mapper_behind() const { return map_->keyframes.size() < keyframes_; }

  static GroundStartOptions lenient(GroundStartOptions options) {
    options.lowest_level = false;
    return options;
  }

  /// A floor with few corners may never stand out as the lowest level. After a while a map on the dominant
  /// plane is better than none, and the adjustments correct its scale.
  template <class Random>
  PtamFrameSummary start(double time, const typename FrontEnd::Input& input, Random& random) {
    const std::span<const Track> tracks = front_end_.follow(input);
    // Without tracks across it, the motion in a gap is unknown, and so is the place of the poses before it. A
    // few tracks survive any gap by chance.
    const auto survivors = std::ranges::count_if(
        tracks, [&](const Track& track) { return std::ranges::binary_search(followed_, track.id); });
    const bool broken = std::ssize(tracks) >= min_tracks_ &&
                        survivors < std::max<std::ptrdiff_t>(min_tracks_, std::ssize(followed_) / 5);
    followed_.clear();
    for (const Track& track : tracks) followed_.push_back(track.id);
    std::ranges::sort(followed_);
    for (Starter& starter : starters_) {
      if (broken) starter.poses.clear();
      const auto first = starter.start.add(tracks, random);
      if (starter.start.is_reference()) starter.reference = front_end_.prepare(input);
      const bool is_due = &starter == &starters_.front() ||
                          starter.start.pose().position().norm() > rig_.options.start_patience * rig_.height;
      if (first && is_due && !starter.poses.empty()) {
        begin_map(time, *first, starter, front_end_.prepare(input), static_cast<std::uint32_t>(random()));
        pose_ = first->current;
        return {Tracking::starting, {tracks.begin(), tracks.end()}, tracks.size()};
      }
      if (std::ssize(tracks) >= min_tracks_) starter.poses.emplace_back(time, starter.start.pose());
    }
    if (std::ssize(tracks) < min_tracks_) return {Tracking::lost};
    pose_ = starters_.front().start.pose();
    return {Tracking::starting, {tracks.begin(), tracks.end()}, tracks.size()};
  }

  void begin_map(double time, const FirstMap& first, const Starter& starter,
                 std::shared_ptr<const Image> image, std::uint32_t seed) {
    mapper_ = std::make_unique<detail::MapperThread<Mapper>>(
        Mapper(rig_, first, starter.reference, std::move(image), seed), rig_.options.mode);
    map_ = mapper_->map();
    keyframes_ = map_->keyframes.size();
    path_.push_back({time, {keyframes_ - 1, {}}});
    const auto& [before, pose] = starter.poses.back();
    set_velocity(pose * rig_.robot_from_camera, first.current * rig_.robot_from_camera, time - before);
    starters_.front().poses = starter.poses;
  }

  void set_velocity(const Pose3d& from, const Pose3d& to, double interval) {
    if (interval > 0) velocity_ = to.minus(from) / interval;
  }

  /// As if the robot had kept its speed, else as if it had stopped, else anywhere in the map.
  std::optional<Fit> locate(double time, const Image& image) const {
    const auto& [then, anchor] = path_.back();
    const auto tracking = tracker(image);
    std::optional<Fit> best;
    for (const double interval : {time - then, 0.0, (time - then) / 2}) {
      Fit fit = tracking.track(map_->pose(anchor).plus(velocity_ * interval), anchor.keyframe);
      if (tracking.is_good(fit)) return fit;
      if (!lost_ && tracking.holds(fit) && (!best || fit.matches.size() > best->matches.size()))
        best = std::move(fit);
    }
    return best ? best : tracking.relocalize();
  }

  bool is_keyframe_due(const Fit& fit, const Pose3d& keyframe) const {
    const PtamOptions& options = rig_.options;
    const Pose3d offset = keyframe.to_local(fit.pose);
    const double spacing = std::min(options.keyframe_depths * map_->median_depth(fit.pose, fit.matches),
                                    options.keyframe_heights * rig_.height);
    const double progress =
        std::max(offset.position().norm() / spacing, offset.rotation().log().norm() / options.keyframe_turn);
    // A thinning map cannot wait for the full spacing.
    const bool thin = fit.matches.size() < 4 * options.min_matches || fit.share() < options.good_share;
    return progress > (thin ? 0.4 : 1);
  }

  bool outruns_map(const std::optional<Fit>& fit, const Image& image) const {
    return !fit || !tracker(image).is_good(*fit) || is_keyframe_due(*fit, map_->pose(offered_));
  }

  PtamFrameSummary describe(const Fit& fit, const Image& image) const {
    const Tracking quality = tracker(image).is_good(fit) ? Tracking::good : Tracking::poor;
    PtamFrameSummary frame{lost_ ? Tracking::relocalized : quality, {}, fit.sought.size()};
    for (const auto& match : fit.matches)
      frame.matches.push_back({static_cast<std::int64_t>(match.point), match.pixel});
    return frame;
  }

  detail::PtamAnchor record(double time, const Fit& fit, const Image& image) {
    const auto [then, before] = path_.back();
    if (lost_) velocity_.setZero();
    if (!lost_) set_velocity(map_->pose(before), fit.pose, time - then);
    lost_ = false;
    const std::size_t k = tracker(image).reference(fit, before.keyframe);
    path_.push_back({time, {k, map_->keyframes[k].pose.to_local(fit.pose)}});
    return path_.back().second;
  }

  detail::PtamRig<C> rig_;
  FrontEnd front_end_;
  std::array<Starter, 2> starters_;  ///< As asked for, and the lenient one.
  int min_tracks_;  ///< With fewer, the start-up cannot tell a still robot from a moving one.
  std::vector<std::int64_t> followed_;  ///< The ids of the start-up's last tracks, sorted.

  std::unique_ptr<detail::MapperThread<Mapper>> mapper_;
  std::shared_ptr<const detail::PtamMap<Image>> map_;
  std::vector<std::pair<double, detail::PtamAnchor>> path_;
  Vector<double, 6> velocity_ = Vector<double, 6>::Zero();  ///< The camera's twist per second.
  std::optional<Pose3d> pose_;
  bool lost_ = false;
  std::size_t keyframes_ = 0;   ///< With the one that the mapper may still be working on,
  detail::PtamAnchor offered_;  ///< which is here.
};

}  // namespace omnislam
