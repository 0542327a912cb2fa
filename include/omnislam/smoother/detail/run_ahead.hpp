// The motion since a smoother's newest state, and where it leads.
#pragma once

#include "omnislam/graph/motion_run.hpp"

namespace omnislam::detail {

/// It follows each step once for as long as the start stays the same.
template <StateLike S>
class RunAhead {
 public:
  struct Reached {
    S state;
    SpreadOf<S> spread{};
  };

  explicit RunAhead(const S& start) : run_(start), closed_{start} {}

  const MotionRun<S>& run() const { return run_; }
  /// To add a step.
  MotionRun<S>& extend() {
    whole_.reset();
    return run_;
  }

  /// After the start's estimate has changed.
  void restart(const S& start) {
    if (run_.empty()) run_ = MotionRun<S>(start);
    closed_ = {start};
    followed_ = 0;
    whole_.reset();
  }

  /// A step that is undefined from the present start is passed over.
  const Reached& reached() const {
    for (const std::size_t closed = run_.steps_.size() - (run_.has_open_sum_ ? 1 : 0); followed_ < closed;)
      run_.steps_[followed_++](closed_.state, &closed_.spread);
    if (!run_.has_open_sum_) return closed_;
    if (!whole_) {
      whole_ = closed_;
      run_.steps_.back()(whole_->state, &whole_->spread);
    }
    return *whole_;
  }

 private:
  MotionRun<S> run_;
  mutable Reached closed_;  ///< By the first so many steps, which no later one can join.
  mutable std::size_t followed_ = 0;
  mutable std::optional<Reached> whole_;
};

}  // namespace omnislam::detail
