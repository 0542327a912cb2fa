#include <gtest/gtest.h>

#include "support/view_runs.hpp"

namespace omnislam {
namespace {

/// The simulated hall, with the lights out for some frames.
struct DarkenedWorld {
  using View = ViewWorld::View;
  ViewWorld world;

  static bool is_distinct(View frame) { return frame < 60 || frame >= 80; }
  auto compare(View present, View stored, const std::optional<PredictedMotion>& predicted,
               std::mt19937& random) const {
    return is_distinct(present) ? world.compare(present, stored, predicted, random) : std::nullopt;
  }
};

TEST(ViewRelocalization, MendsThePathAfterATurnThatNeitherWheelsNorImagesSaw) {
  for (unsigned seed = 1; seed <= 3; ++seed) {
    std::mt19937 random(seed);
    const ViewWorldOptions hall{.frames = 400, .range = 4};
    ViewSlam slam(DarkenedWorld{{random, hall}}, test::view_options_for(hall, 20, false));
    const ViewWorld& world = slam.front_end().world;
    for (std::size_t i = 0; i < world.odometry.size(); ++i) {
      OdometrySample sample = world.odometry[i];
      if (i == 70) sample.turn_rate += 1.5 / (world.odometry[1].time - world.odometry[0].time);
      ASSERT_TRUE(slam.add(sample) && slam.add(sample.time, i, random));
    }
    for (const std::size_t frame : {100, 150, 399})
      EXPECT_LT((slam.history().frames[frame].pose.position() - world.truth[frame].position()).norm(), 1)
          << frame;
    EXPECT_TRUE(std::ranges::count(slam.doubtful(), Evidence::relocalized, &DoubtfulSpan::reason) > 0);
  }
}

}  // namespace
}  // namespace omnislam
