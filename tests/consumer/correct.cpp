#include "tracker.hpp"

struct FirstCoordinate {
  static constexpr auto reads = omnislam::fields<"x">;
  auto operator()(const auto& x) const { return x[0]; }
};

bool correct(Tracker& tracker, double measured) {
  return static_cast<bool>(tracker.update(FirstCoordinate{}, measured, omnislam::sigma(1.0)));
}
