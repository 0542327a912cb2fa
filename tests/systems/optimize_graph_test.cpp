#include <gmock/gmock.h>

#include <random>

#include "omnislam/io/graph_file.hpp"
#include "omnislam/sim/grid_walk.hpp"
#include "support/programs.hpp"

namespace omnislam {
namespace {

using GraphFiles = test::WithData;
using testing::HasSubstr;

// The best costs that g2o reached from any start.
const std::map<std::string, double> best_costs{
    {"intel", 45.0047},        {"FR079", 37.59847},
    {"CSAIL", 40.55513},       {"MIT", 41.16327},
    {"M3500", 137.913},        {"M3500a", 912.115},
    {"M3500c", 2554.732},      {"city10000", 511.9852},
    {"kitti_00", 98.32201},    {"torus3D", 14574.75},
    {"smallGrid3D", 458.1538}, {"parking-garage", 1.238684},
    {"sphere2500", 727.1495},  {"slam2D_bearing_only_initial_guess", 1862.146}};

TEST_F(GraphFiles, ReachTheirBestKnownCosts) {
  for (const auto& [name, best] : best_costs)
    EXPECT_NEAR(test::ProgramRun("optimize_graph", data("graphs/" + name + ".g2o"))["/chi2"], best,
                1e-3 * best)
        << name;
}

TEST_F(GraphFiles, EndNearTheirBestKnownCostsOnline) {
  for (const auto& [name, best] : best_costs) {
    if (name == "torus3D" || name == "city10000") continue;  // They take too long.
    const test::ProgramRun run("optimize_graph", data("graphs/" + name + ".g2o"), "--online");
    EXPECT_NEAR(run["/chi2"], best, 2e-3 * best) << name;
    EXPECT_THAT(run.folder.read("report.html"), HasSubstr("Time per step"));
  }
}

TEST(OptimizeGraph, OnlineEndsWhereTheBatchSolveDoes) {
  const double best = test::ProgramRun("optimize_graph", {})["/chi2"];
  EXPECT_NEAR(test::ProgramRun("optimize_graph", {}, "--online")["/chi2"], best, 2e-3 * best);
  EXPECT_EQ(test::ProgramRun("optimize_graph", {}, "--online --robust").status, 2);
}

TEST_F(GraphFiles, GaussNewtonFinishesWhatSgdBegan) {
  const test::ProgramRun rough("optimize_graph", data("graphs/M3500.g2o"), "--solver sgd");
  EXPECT_NEAR(test::ProgramRun("optimize_graph", rough.folder.path() / "graph.g2o", "--solver gn")["/chi2"],
              137.913, 0.1);
}

TEST_F(GraphFiles, SgdAloneReachesItsDocumentedCosts) {
  for (const auto& [name, cost] : {std::pair{"M3500a", 12'793.0},
                                   {"M3500c", 268'754},
                                   {"MIT", 16'022},
                                   {"intel", 75},
                                   {"city10000", 59'793},
                                   {"sphere2500", 1752},
                                   {"torus3D", 20'217}}) {
    const auto file = data("graphs/" + std::string(name) + ".g2o");
    EXPECT_LT(test::ProgramRun("optimize_graph", file, "--solver sgd")["/chi2"], 2 * cost) << name;
  }
}

TEST_F(GraphFiles, VictoriaParkReachesItsDocumentedCost) {
  EXPECT_LT(test::ProgramRun("optimize_graph", data("graphs/victoria_park.txt"))["/chi2"], 1.001 * 6184.12);
}

TEST_F(GraphFiles, FalseClosuresAreRejectedAndTrueOnesKept) {
  EXPECT_LE(test::ProgramRun("optimize_graph", data("graphs/false-loops/manhattan.g2o"), "--robust").ate(),
            1.0);
  EXPECT_LE(test::ProgramRun("optimize_graph", data("graphs/false-loops/bicocca.g2o"), "--robust").ate(),
            1.5);
  for (const std::string name : {"intel", "MIT", "kitti_00", "M3500a", "smallGrid3D"})
    EXPECT_LE(
        test::ProgramRun("optimize_graph", data("graphs/" + name + ".g2o"), "--robust")["/rejected_edges"], 2)
        << name;
}

class Walk {
 public:
  std::mt19937 random{1};
  GridWalk walk = simulate_grid_walk(random, {.poses = 400});
  PoseGraph<2>& graph = walk.graph;

  std::filesystem::path file() const {
    write_g2o(folder_.path() / "walk.g2o", graph);
    return folder_.path() / "walk.g2o";
  }
  double solved(const std::string& arguments = "") const {
    return test::ProgramRun("optimize_graph", file(), arguments)["/chi2"];
  }
  /// Least squares from the truth.
  double optimum() {
    const auto given = graph.poses;
    for (std::size_t i = 0; i < given.size(); ++i) graph.poses[i].value = walk.truth[i];
    const double cost = solved("--solver lm");
    graph.poses = given;
    return cost;
  }
  void cut_odometry_at(std::size_t pose) {
    std::erase_if(graph.edges, [&](const auto& edge) { return edge.from == pose && edge.to == pose + 1; });
  }
  double uniform() { return std::uniform_real_distribution<>(-3, 3)(random); }

 private:
  test::ScratchFolder folder_;
};

TEST(OptimizeGraph, TheSimulationEndsAtItsDegreesOfFreedom) {
  Walk w;
  const double freedom = 3.0 * static_cast<double>(w.graph.edges.size() - w.graph.poses.size() + 1);
  EXPECT_NEAR(w.solved(), freedom, 4 * sqrt(2 * freedom));
  const test::ProgramRun demo("optimize_graph", {});
  EXPECT_LT(demo.ate(), demo["/odometry_ate/rms"] / 5);
}

TEST(OptimizeGraph, IgnoresBadVerticesAndTheOrderOfIds) {
  Walk w;
  w.cut_odometry_at(200);
  w.graph.edges.push_back(w.graph.edges[7]);
  const double optimum = w.optimum();
  for (auto& pose : w.graph.poses) {
    pose.value = {w.uniform(), w.uniform(), w.uniform()};
    pose.id = (pose.id * 7919 % 401) << 54;
  }
  EXPECT_NEAR(w.solved(), optimum, 1e-4 * optimum);
}

TEST(OptimizeGraph, ListsFalseClosuresAlsoAcrossABrokenOdometry) {
  Walk w;
  w.cut_odometry_at(200);
  const double optimum = w.optimum();
  for (std::size_t i = 0; i < 40; ++i)
    w.graph.edges.push_back(
        {3 * i, 399 - 5 * i, {w.uniform(), w.uniform(), w.uniform()}, w.graph.edges[0].information});
  const test::ProgramRun run("optimize_graph", w.file(), "--robust");
  EXPECT_EQ(run["/rejected_edges"], 40);
  EXPECT_NEAR(run["/chi2"], optimum, 1e-4 * optimum);
  EXPECT_THAT(run.folder.read("rejected.txt"), HasSubstr("\n3 394\n"));
}

TEST(OptimizeGraph, FindsFalseClosuresWhenTheStatedNoiseIsFarOff) {
  for (const double factor : {0.01, 100.0}) {
    Walk w;
    for (std::size_t i = 0; i < 20; ++i)
      w.graph.edges.push_back(
          {3 * i, 399 - 5 * i, {w.uniform(), w.uniform(), w.uniform()}, w.graph.edges[0].information});
    for (auto& edge : w.graph.edges) edge.information *= factor;
    EXPECT_NEAR(test::ProgramRun("optimize_graph", w.file(), "--robust")["/rejected_edges"], 20, 2) << factor;
  }
}

TEST(OptimizeGraph, PlacesPosesThatOnlyPointsConnect) {
  Walk w;
  w.graph.edges.clear();
  for (std::size_t j = 0; j < 3; ++j) {
    const Eigen::Vector2d point(w.uniform(), w.uniform());
    w.graph.points.push_back({1000 + static_cast<std::int64_t>(j)});
    for (std::size_t i = 0; i < 400; ++i)
      w.graph.point_edges.push_back({i, j, Point2d(w.walk.truth[i].to_local(point))});
  }
  EXPECT_LT(w.solved(), 1e-12);
}

TEST(OptimizeGraph, SaysWhatItAssumed) {
  const test::ScratchFolder folder;
  const auto file = folder.write("parts.g2o",
                                 "VERTEX_SE2 5 1 2 0.5\nVERTEX_SE2 90 7 7 0\nEDGE_SE2 6 5 1 0 0 1 0 0 1 0 1\n"
                                 "EDGE_SE2 20 21 1 0 0 1 0 0 1 0 0\n");
  for (const std::string arguments : {"", "--robust", "--solver gn", "--solver lm", "--solver sgd"}) {
    const test::ProgramRun run("optimize_graph", file, arguments);
    EXPECT_LT(run["/chi2"], 1e-20);
    EXPECT_THAT(run.log,
                HasSubstr("3 separate parts without a fixed vertex; each keeps its first pose: 5 20 90"));
    EXPECT_THAT(run.folder.read("graph.g2o"), HasSubstr("VERTEX_SE2 90 7 7 0\n"));
  }
  EXPECT_THAT(test::ProgramRun("optimize_graph", file).log, HasSubstr("in those directions: 21\n"));
  EXPECT_EQ(test::ProgramRun("optimize_graph", file, "--robust --solver gn").status, 2);
}

TEST(OptimizeGraph, HoldsTheFirstPoseOfAnOrdinaryGraphWithoutAWarning) {
  const test::ScratchFolder folder;
  const test::ProgramRun run("optimize_graph", folder.write("step.g2o", "EDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\n"));
  EXPECT_EQ(run.status, 0);
  EXPECT_THAT(run.log, ::testing::Not(HasSubstr("warning")));
}

TEST(OptimizeGraph, RejectsAFalseEdgeFromOneRobotsPathToAnothers) {
  // Two robots drive side by side, and see each other over all of the way or a part.
  for (const auto& [second, first_seen, last_seen] : {std::array{1000, 5, 8}, {20, 0, 19}, {20, 4, 12}}) {
    std::ostringstream text;
    const auto edge = [&](int from, int to, const char* motion) {
      text << "EDGE_SE2 " << from << ' ' << to << ' ' << motion << " 2500 0 0 2500 0 10000\n";
    };
    for (int i = 0; i < 19; ++i) {
      edge(i, i + 1, "1 0 0");
      edge(second + i, second + i + 1, "1 0 0");
    }
    for (int i = first_seen; i <= last_seen; ++i) edge(i, second + i, "0 2 0");
    edge(19, second, "0 0 0");
    const test::ScratchFolder folder;
    const test::ProgramRun run("optimize_graph", folder.write("two.g2o", text.str()), "--robust");
    EXPECT_EQ(run.folder.read("rejected.txt"), "# from to\n19 " + std::to_string(second) + "\n");
    EXPECT_LT(run["/chi2"], 1e-9);
  }
}

using SparseLoops = test::WithData;

TEST_F(SparseLoops, AFalseClosureDoesNotLockTrueOnesOut) {
  const auto clean = std::get<PoseGraph<2>>(read_graph(data("graphs/MIT.g2o")).graph);
  const auto stated = std::ranges::find_if_not(clean.edges, is_odometry<2>)->information;
  int exact = 0;
  for (int seed = 0; seed < 20; ++seed) {
    std::mt19937 random(seed);
    PoseGraph<2> graph = clean;
    for (int i = 0; i < 10; ++i) {
      const std::size_t from = random() % 700;
      graph.edges.push_back({from, from + 50 + random() % (graph.poses.size() - from - 50), {}, stated});
    }
    const test::ScratchFolder folder;
    write_g2o(folder.path() / "false.g2o", graph);
    exact += abs(test::ProgramRun("optimize_graph", folder.path() / "false.g2o", "--robust")["/chi2"] -
                 41.163) < 0.01;
  }
  EXPECT_GE(exact, 18);
}

TEST(OptimizeGraph, PriorsPullAgainstEdges) {
  const test::ScratchFolder folder;
  const test::ProgramRun run("optimize_graph",
                             folder.write("g",
                                          "EDGE_SE2 1 2 1 0 0 1 0 0 1 0 1\nEDGE_PRIOR_SE2 1 10 0 0 1 0 0 1 0 "
                                          "1\nEDGE_PRIOR_SE2_XY 2 14 0 1 0 1\n"));
  EXPECT_NEAR(run["/chi2"], 3, 1e-9);
  EXPECT_NEAR(read_trajectory(run.folder.path() / "trajectory.txt").at(1).pose.position().x(), 13, 1e-6);
  EXPECT_NEAR(test::ProgramRun("optimize_graph", run.folder.path() / "graph.g2o", "--solver gn")["/chi2"], 3,
              1e-9);
}

TEST(OptimizeGraph, PositionsAloneTurnAGraphInSpaceWithItsPoints) {
  // The priors turn the path by half a turn about z, and lift it by 5 m. The sensor is a metre up.
  const std::string edge = " 0 0 0 1 1 0 0 0 0 0 1 0 0 0 0 1 0 0 0 1 0 0 1 0 1\n", point = " 1 0 0 1 0 1\n";
  const test::ScratchFolder folder;
  const auto file = folder.write(
      "g", "PARAMS_SE3OFFSET 4 0 0 1 0 0 0 1\nEDGE_SE3:QUAT 0 1 2 0 0" + edge + "EDGE_SE3:QUAT 1 2 0 3 0" +
               edge + "EDGE_SE3_TRACKXYZ 0 9 4 1 1 1" + point + "EDGE_SE3_TRACKXYZ 1 9 4 -1 1 1" + point +
               "EDGE_POINTXYZ_PRIOR 0 0 0 5" + point + "EDGE_SE3_XYZ_PRIOR 1 4 -2 0 5" + point +
               "EDGE_POINTXYZ_PRIOR 2 -2 -3 5" + point);
  const test::ProgramRun run("optimize_graph", file);
  EXPECT_NEAR(run["/chi2"], 0, 1e-12);
  const auto solved = std::get<1>(read_graph(run.folder.path() / "graph.g2o").graph);
  EXPECT_EQ(solved.priors.size(), 3);
  EXPECT_TRUE(solved.space_points.at(0).value.position().isApprox(Eigen::Vector3d(-1, -1, 7), 1e-6));
  EXPECT_EQ(test::ProgramRun("optimize_graph", file, "--online").status, 2);
}

TEST(OptimizeGraph, IdsOfNineteenDigitsKeepTheirPosesApart) {
  const test::ScratchFolder folder;
  folder.write("g_truth.txt",
               "# vertex_id tx ty tz qx qy qz qw\n6989586621679009791 9 9 9 0 0 0 1\n6989586621679009792 0 0 "
               "0 0 0 0 1\n6989586621679009793 2 0 0 0 0 0 1\n");
  const test::ProgramRun run(
      "optimize_graph",
      folder.write("g.g2o", "EDGE_SE2 6989586621679009792 6989586621679009793 2 0 0 1 0 0 1 0 1\n"));
  EXPECT_NEAR(run.ate(), 0, 1e-9);
  EXPECT_EQ(read_trajectory(run.folder.path() / "trajectory.txt").at(1).time, 1);
}

TEST_F(GraphFiles, ACostThatContradictsTheWeightsGetsAWarning) {
  EXPECT_THAT(test::ProgramRun("optimize_graph", data("graphs/victoria_park.txt"), "--weights root").log,
              HasSubstr("far too small for these weights"));
}

TEST(OptimizeGraph, APoseWithoutOdometryIsPlacedByThePointsThatItSees) {
  std::string text = "PARAMS_SE3OFFSET 0 0 0 0 0 0 0 1\n";
  for (const char* seen :
       {"0 5 0 1 0 0", "0 6 0 0 2 0", "0 7 0 0 0 3", "1 5 0 3 0 0", "1 6 0 4 -2 0", "1 7 0 4 0 3"})
    text.append("EDGE_SE3_TRACKXYZ ").append(seen).append(" 1 0 0 1 0 1\n");
  const test::ScratchFolder folder;
  const test::ProgramRun run("optimize_graph", folder.write("g", text));
  EXPECT_NEAR(run["/chi2"], 0, 1e-12);
  EXPECT_NEAR(read_trajectory(run.folder.path() / "trajectory.txt").at(1).pose.position().x(), 4, 1e-6);
}

}  // namespace
}  // namespace omnislam
