// The time of a stream of odometry whose samples hold until the next one.
#pragma once

#include "omnislam/core/detail/finite.hpp"
#include "omnislam/core/status.hpp"
#include "omnislam/models/readings.hpp"

namespace omnislam::detail {

/// A stretch of time under one sample.
struct HeldInterval {
  double dt = 0;  ///< s
  double speed = 0, turn_rate = 0;
  /// The σ of a rate over this interval, per σ of one sample.
  double fresh = 0;
  /// What a gap in the stream adds to the σ of a rate's integral, per unit of the rate's wander.
  double stale = 0;
};

/// It starts at the first stamp that it is given. Before its first sample the robot stands.
class OdometryClock {
 public:
  /// Both are in seconds, as in `OdometryNoise`.
  OdometryClock(double period, double max_hold)
      : period_(period), max_hold_(std::max(max_hold, 5 * period)) {}

  bool has_started() const { return started_; }

  /// Calls `apply(interval)` for the time up to `time`, unless that is none. A wait is cut into intervals of
  /// about `longest` seconds, but into no more than a hundred. Time must not run backwards.
  template <std::invocable<const HeldInterval&> Apply>
  Status advance(double time, const Apply& apply, double longest = HUGE_VAL) {
    if (!isfinite(time)) return Error::not_finite;
    if (!std::exchange(started_, true)) time_ = held_.time = time;
    if (time < time_) return Error::invalid_argument;
    longest = std::max(longest, (time - time_) / 100);
    while (time_ < time) {
      const double next = time - time_ < 1.5 * longest ? time : time_ + longest;
      if (const Status applied = apply(interval(next - time_, next)); !applied) return applied;
      time_ = next;
    }
    return {};
  }

  /// Advances to the sample's stamp, and holds its rates from there.
  template <std::invocable<const HeldInterval&> Apply>
  Status add(const OdometrySample& sample, const Apply& apply, double longest = HUGE_VAL) {
    if (!isfinite(sample.speed + sample.turn_rate)) return Error::not_finite;
    const Status advanced = advance(sample.time, apply, longest);
    if (advanced) held_ = sample;
    return advanced;
  }

 private:
  /// A rate that has wandered by a for t seconds adds a² t² per second to the variance of its integral. A
  /// robot's rates are bounded, so t counts up to one second.
  HeldInterval interval(double dt, double end) const {
    const double overdue = std::max(end - held_.time - max_hold_, 0.0);
    return {dt, held_.speed, held_.turn_rate, std::sqrt(period_ / dt),
            std::min(overdue, 1.0) * std::sqrt(std::min(overdue, dt))};
  }

  double period_, max_hold_;
  bool started_ = false;
  double time_ = 0;
  OdometrySample held_;
};

}  // namespace omnislam::detail
