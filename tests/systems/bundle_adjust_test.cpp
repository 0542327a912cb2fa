#include "support/programs.hpp"

namespace omnislam {
namespace {

using BalProblems = test::WithData;

TEST_F(BalProblems, ReachTheCostOfCeres) {
  for (const auto& [name, start, end] :
       {std::tuple{"49-7776", 850912.5, 13344.32}, std::tuple{"21-11315", 4413239.0, 30378.65}}) {
    const test::ProgramRun run("bundle_adjust", data(std::string("bundle/problem-") + name + "-pre.txt"));
    EXPECT_NEAR(run["/initial_cost"] / start, 1, 1e-6);
    EXPECT_NEAR(run["/cost"] / end, 1, 1e-3);
    EXPECT_GT(run["/solve_seconds"], 0);
  }
}

TEST(BundleSimulation, LeavesTheNoiseOnAnyNumberOfThreads) {
  const test::ProgramRun run("bundle_adjust", {});
  // Twice the cost is χ², with the residuals less the parameters that are not gauge as its freedom.
  const double freedom = 2 * run["/observations"] - (24 * 9 + 2000 * 3 - 7);
  EXPECT_NEAR(2 * run["/cost"], freedom, 4 * std::sqrt(2 * freedom));
  EXPECT_LT(run.ate(), 0.05);
  EXPECT_NEAR(test::ProgramRun("bundle_adjust", {}, "--threads 2")["/cost"] / run["/cost"], 1, 1e-6);
}

TEST(BundleProgram, RefusesAFileOfAnotherKind) {
  const test::ScratchFolder folder;
  const test::ProgramRun run("bundle_adjust", folder.write("graph.g2o", "VERTEX_SE2 0 0 0 0\n"));
  EXPECT_EQ(run.status, 2);
  EXPECT_NE(run.log.find("graph.g2o:1: expected a BAL header"), std::string::npos) << run.log;
}

}  // namespace
}  // namespace omnislam
