#include <memory>

#include "tracker.hpp"

// A prior of 0 and an equally certain measurement of 2 meet at 1, with half the variance.
int main() {
  const auto tracker = std::make_unique<Tracker>(Target{}, omnislam::sigma(1.0));
  if (!correct(*tracker, 2)) return 1;
  const double error = std::hypot(tracker->state().get<"x">()[0] - 1, tracker->covariance<"x">()(0, 0) - 0.5);
  return error < 1e-12 ? 0 : 1;
}
