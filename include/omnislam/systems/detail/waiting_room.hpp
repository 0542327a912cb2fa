// Landmarks that wait for a baseline, and the earlier poses from which they were seen.
#pragma once

#include <map>
#include <span>
#include <vector>

#include "omnislam/core/model.hpp"

namespace omnislam::detail {

/// Where the pose of an earlier sighting is kept.
enum class Kept : std::uint8_t {
  as_clone,  ///< In the filter's map, with its correlation to the robot.
  as_copy,   ///< In the map, as if independent.
  by_owner,  ///< Not in the filter at all.
};

/// Which pose goes when there are too many.
enum class Evict : std::uint8_t { oldest, least_used };

/// `P` is the robot's pose, and `Seen` what a system notes of one sighting. The sightings of one frame share
/// a pose, since each pose in a filter is dear.
template <Block P, class Seen>
class WaitingRoom {
 public:
  struct Earlier {
    Handle<P> pose;
    Seen seen;
  };

  WaitingRoom(Kept kept, int max_poses, Evict evict) : kept_(kept), max_poses_(max_poses), evict_(evict) {}

  /// A landmark's sightings, the oldest first. None if it is not waiting.
  std::span<Earlier> of(std::int64_t id) {
    const auto found = waiting_.find(id);
    return found == waiting_.end() ? std::span<Earlier>() : found->second;
  }

  /// Notes a sighting from where the robot is now.
  template <class Filter>
  void add(Filter& filter, std::int64_t id, const Seen& seen) {
    if (kept_ != Kept::by_owner && !filter.contains(here_)) {
      const auto stored = kept_ == Kept::as_clone ? filter.template clone<"pose">()
                                                  : filter.insert(filter.template get<"pose">(),
                                                                  filter.template covariance<"pose">());
      if (!stored) return;
      poses_.push_back(here_ = *stored);
    }
    waiting_[id].push_back({here_, seen});
  }

  /// Ends a landmark's wait. The poses stay valid until `tidy`.
  std::vector<Earlier> take(std::int64_t id) {
    auto node = waiting_.extract(id);
    return node ? std::move(node.mapped()) : std::vector<Earlier>{};
  }

  /// Drops the sightings for which `is_over(earlier)` holds, which may also change them.
  template <std::predicate<Earlier&> IsOver>
  void drop_if(const IsOver& is_over) {
    for (auto& [id, all] : waiting_) {
      for (auto one = all.begin(); one != all.end();) one = is_over(*one) ? all.erase(one) : one + 1;
    }
    std::erase_if(waiting_, [](const auto& entry) { return entry.second.empty(); });
  }

  /// To be called before the robot moves on. Drops the poses that nothing needs, and those that are too many.
  template <class Filter>
  void tidy(Filter& filter) {
    here_ = {};
    std::erase_if(poses_, [&](Handle<P> pose) { return users(pose) == 0 && filter.remove(pose); });
    while (!poses_.empty() && std::ssize(poses_) > max_poses_) {
      const auto pose = evict_ == Evict::oldest
                            ? poses_.begin()
                            : std::ranges::min_element(poses_, {}, [&](Handle<P> one) { return users(one); });
      static_cast<void>(filter.remove(*pose));
      drop_if([&](const Earlier& earlier) { return earlier.pose == *pose; });
      poses_.erase(pose);
    }
  }

 private:
  std::ptrdiff_t users(Handle<P> pose) const {
    std::ptrdiff_t count = 0;
    for (const auto& [id, all] : waiting_) count += std::ranges::count(all, pose, &Earlier::pose);
    return count;
  }

  Kept kept_;
  int max_poses_;
  Evict evict_;
  std::map<std::int64_t, std::vector<Earlier>> waiting_;
  std::vector<Handle<P>> poses_;  ///< Oldest first.
  Handle<P> here_;                ///< The last of them, if it is where the robot is now.
};

}  // namespace omnislam::detail
