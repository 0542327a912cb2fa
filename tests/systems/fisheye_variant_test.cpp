#include <gtest/gtest.h>

#include <cstdio>

#include "support/programs.hpp"

namespace omnislam {
namespace {

// The drive is 21 m long. The wheel base is 0.4 m, and the robot starts by believing 0.44 m.
TEST(FisheyeVariant, FollowsTheTruthAndLearnsTheWheelBase) {
  for (const char* seed : {"1", "2", "3", "4", "5"}) {
    const test::ProgramRun run("fisheye_variant", "", seed);
    double error = NAN, base = NAN;
    ASSERT_EQ(std::sscanf(run.log.c_str(), "error %lf m, wheel base %lf", &error, &base), 2) << run.log;
    EXPECT_LT(error, 0.03) << seed;
    EXPECT_NEAR(base, 0.4, 0.01) << seed;
  }
}

}  // namespace
}  // namespace omnislam
