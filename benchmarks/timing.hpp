// For cases that time several sides in turns, so that a change in the machine's load falls on all alike.
#pragma once

#include <chrono>

#include "omnislam/eval/statistics.hpp"

namespace omnislam {

class Timings {
 public:
  /// Runs `work`, and returns its seconds.
  template <std::invocable Work>
  double time(const Work& work) {
    const auto start = std::chrono::steady_clock::now();
    work();
    return seconds_.emplace_back(
        std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count());
  }
  double median() const { return statistics(seconds_).value_or({}).median; }

 private:
  std::vector<double> seconds_;
};

}  // namespace omnislam
