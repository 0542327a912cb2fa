// SLAM whose map is a few whole images, after Valiente et al. docs/view-slam.md describes it.
#pragma once

#include <map>
#include <random>
#include <utility>

#include "omnislam/systems/detail/view/filter.hpp"
#include "omnislam/systems/view_history.hpp"

namespace omnislam {

/// `compare(present, stored, prediction, random)` gives an optional `ViewMatch`, or a type derived from it.
/// `is_distinct(view)` tells whether a view is worth keeping.
template <class F>
concept ViewFrontEnd = requires(const F& front_end, const typename F::View& view,
                                const std::optional<PredictedMotion>& predicted, std::mt19937& random) {
  { *front_end.compare(view, view, predicted, random) } -> std::convertible_to<ViewMatch>;
  { front_end.is_distinct(view) } -> std::same_as<bool>;
};

/// Takes odometry and frames in order of time, and runs the EKF. The world's frame is the robot's first pose.
/// `smooth_views` then solves its history as a graph.
template <ViewFrontEnd FrontEnd>
class ViewSlam {
 public:
  using View = typename FrontEnd::View;
  using Match = typename decltype(std::declval<const FrontEnd&>().compare(
      std::declval<View>(), std::declval<View>(), std::nullopt, std::declval<std::mt19937&>()))::value_type;
  struct Recognition {
    std::size_t view = 0;
    Match match;
    bool linearizable = false;  ///< Whether the filter knows the direction well enough to use φ.
  };

  ViewSlam(FrontEnd front_end, const ViewSlamOptions& options)
      : front_end_(std::move(front_end)), options_(options), odometer_(options.odometry), filter_(options) {}

  Status add(const OdometrySample& sample) { return odometer_.add(sample, mover()); }

  /// One frame. `random` serves the front end.
  template <std::uniform_random_bit_generator Random>
  Result<UpdateSummary> add(double time, const View& present, Random& random) {
    if (const Status moved = odometer_.advance(time, mover()); !moved) return moved.error();
    recognise(present, random);
    const Result<UpdateSummary> summary = correct();
    history_.frames.push_back({time, pose().mean, std::exchange(odometry_, {})});
    history_.calibration = filter_.calibration();
    history_.veer = filter_.veer();
    if (summary && front_end_.is_distinct(present) && is_new_place()) {
      if (const Status added = filter_.add_view(); !added) return added.error();
      views_.push_back(present);
      history_.views.push_back(history_.frames.size() - 1);
    }
    return summary;
  }

  Gaussian<Pose2d> pose() const { return filter_.pose(); }
  std::size_t landmark_count() const { return views_.size(); }
  /// The robot's pose at each of `views()`, by its index.
  std::map<std::int64_t, Gaussian<Pose2d>> landmarks() const {
    std::map<std::int64_t, Gaussian<Pose2d>> all;
    for (std::size_t i = 0; i < views_.size(); ++i) all.emplace(i, filter_.view(i));
    return all;
  }
  const std::vector<View>& views() const { return views_; }
  /// In the last frame, the most alike first.
  const std::vector<Recognition>& recognised() const { return recognised_; }
  const ViewHistory& history() const { return history_; }
  const FrontEnd& front_end() const { return front_end_; }

 private:
  auto mover() {
    return [this](const OdometryStep& step) {
      const Status moved = filter_.move(step);
      if (moved) odometry_.append(step);
      return moved;
    };
  }

  template <class Random>
  void recognise(const View& present, Random& random) {
    std::vector<std::pair<double, std::size_t>> candidates;
    for (std::size_t view = 0; view < views_.size(); ++view) {
      if (const double distance = filter_.baseline(view); distance <= options_.range)
        candidates.emplace_back(distance, view);
    }
    std::ranges::sort(candidates);
    candidates.resize(std::min(candidates.size(), options_.max_candidates));
    recognised_.clear();
    for (const auto& [distance, view] : candidates) {
      const auto predicted = filter_.predict(view);
      if (auto match = front_end_.compare(present, views_[view], predicted, random))
        recognised_.push_back({view, std::move(*match), predicted.has_value()});
    }
    std::ranges::sort(recognised_, std::greater{}, [](const Recognition& r) { return r.match.appearance; });
  }

  Result<UpdateSummary> correct() {
    UpdateSummary summary;
    for (std::size_t i = 0; i < std::min(recognised_.size(), options_.max_observed); ++i) {
      const auto& [view, match, linearizable] = recognised_[i];
      PlanarMotion motion = match.motion;
      motion.covariance = filter_.noise(view, motion);
      if (!linearizable) motion.phi.reset();
      const auto updated = filter_.correct(view, motion);
      if (!updated && updated.error() != Error::gated && updated.error() != Error::outside_domain)
        return updated;
      ++(updated ? summary.used : summary.rejected);
      if (updated) summary.distance2 += updated->distance2;
      history_.observations.push_back({history_.frames.size(), view, motion, static_cast<bool>(updated)});
    }
    return summary;
  }

  bool is_new_place() const {
    const auto is_near = [&](std::size_t view) { return filter_.baseline(view) < options_.min_spacing; };
    if (!views_.empty() && is_near(views_.size() - 1)) return false;
    return std::ranges::none_of(recognised_, [&](const Recognition& r) {
      return r.match.appearance >= options_.min_appearance || is_near(r.view);
    });
  }

  FrontEnd front_end_;
  ViewSlamOptions options_;
  Odometer odometer_;
  detail::ViewFilter filter_;
  detail::IntegratedOdometry odometry_;  ///< Since the last frame.
  std::vector<View> views_;
  std::vector<Recognition> recognised_;
  ViewHistory history_;
};

}  // namespace omnislam
