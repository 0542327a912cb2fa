#include "omnislam/core/health.hpp"

#include <gtest/gtest.h>

namespace omnislam {
namespace {

/// Ten frames a second, with the same evidence, from tick `first` up to `last`.
Health feed(HealthLog& log, int first, int last, Evidence evidence) {
  for (int tick = first; tick < last; ++tick) log.add(tick / 10.0, evidence);
  return log.health();
}

TEST(HealthLog, ABriefGapCoastsAndLeavesNoDoubt) {
  HealthLog log;
  EXPECT_EQ(feed(log, 0, 10, Evidence::confirmed), Health::sound);
  EXPECT_EQ(feed(log, 10, 15, Evidence::absent), Health::coasting);
  EXPECT_EQ(feed(log, 15, 20, Evidence::confirmed), Health::sound);
  EXPECT_TRUE(log.spans().empty());
}

TEST(HealthLog, ALongGapIsLostFromItsStartAndOneLuckyFrameDoesNotEndIt) {
  HealthLog log;
  feed(log, 0, 10, Evidence::confirmed);
  EXPECT_EQ(feed(log, 10, 80, Evidence::contrary), Health::lost);
  EXPECT_EQ(feed(log, 80, 81, Evidence::confirmed), Health::lost);
  EXPECT_EQ(feed(log, 81, 90, Evidence::contrary), Health::lost);
  EXPECT_EQ(feed(log, 90, 95, Evidence::confirmed), Health::sound);
  ASSERT_EQ(log.spans().size(), 1);
  EXPECT_DOUBLE_EQ(log.spans()[0].from, 1);
  EXPECT_DOUBLE_EQ(log.spans()[0].to, 8.9);
  EXPECT_EQ(log.spans()[0].reason, Evidence::contrary);
  EXPECT_TRUE(log.spans()[0].lost);
}

TEST(HealthLog, OverruledOdometryIsSoundButNoted) {
  HealthLog log;
  EXPECT_EQ(feed(log, 0, 5, Evidence::overruled), Health::sound);
  feed(log, 5, 50, Evidence::confirmed);
  feed(log, 50, 51, Evidence::restarted);
  ASSERT_EQ(log.spans().size(), 2);
  EXPECT_DOUBLE_EQ(log.spans()[0].to, 0.4);
  EXPECT_EQ(log.spans()[1].reason, Evidence::restarted);
}

}  // namespace
}  // namespace omnislam
