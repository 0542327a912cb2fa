#include "omnislam/io/graph_file.hpp"

#include <locale>

#include "io/helpers.hpp"
#include "omnislam/io/bal_file.hpp"
#include "omnislam/models/pose_error.hpp"
#include "support/files.hpp"

namespace omnislam {
namespace {

GraphFile graph_from(const std::string& text) {
  return read_graph(test::ScratchFolder().write("graph", text));
}
PoseGraph<2> planar_from(const std::string& text) { return std::get<0>(graph_from(text).graph); }

template <int D>
double cost_of_edges(const PoseGraph<D>& graph) {
  double sum = 0;
  for (const auto& edge : graph.edges) {
    const auto e = PoseError<double, D>{edge.value}(graph.poses[edge.from].value, graph.poses[edge.to].value);
    sum += e.dot(edge.information.lazyProduct(e));
  }
  return sum;
}

template <int D>
std::string g2o_text(const PoseGraph<D>& graph) {
  const test::ScratchFolder folder;
  write_g2o(folder.path() / "graph", graph);
  return folder.read("graph");
}

TEST(GraphFile, SpatialCostUsesTheHalfAngle) {
  const auto graph =
      std::get<1>(graph_from("VERTEX_SE3:QUAT 0 0 0 0 0 0 0 1\n"
                             "VERTEX_SE3:QUAT 1 0 0 0 0 0 0.049979 0.99875\n"
                             "EDGE_SE3:QUAT 0 1 0 0 0 0 0 0 1 1 0 0 0 0 0 1 0 0 0 0 1 0 0 0 1 0 0 1 0 1\n")
                      .graph);
  EXPECT_NEAR(cost_of_edges(graph), std::pow(std::sin(0.05), 2), 1e-7);
}

TEST(GraphFile, SpatialInformationIsTheUpperTriangleByRows) {
  const auto graph =
      std::get<1>(graph_from("EDGE_SE3:QUAT 0 1 1 2 3 0 0 0.71 0.71 "
                             "111 12 13 14 15 16 222 23 24 25 26 333 34 35 36 444 45 46 555 56 666\n")
                      .graph);
  const auto& edge = graph.edges.at(0);
  for (int i = 1; i <= 6; ++i) {
    for (int j = 1; j <= 6; ++j)
      EXPECT_EQ(edge.information(i - 1, j - 1), i == j ? 111 * i : 10 * std::min(i, j) + std::max(i, j));
  }
  EXPECT_NEAR(edge.value.rotation().quaternion().w(), std::sqrt(0.5), 1e-15);
  EXPECT_NEAR(edge.value.heading().radians(), pi<> / 2, 1e-15);
}

TEST(GraphFile, ToroIsTheSameGraphInAnotherOrder) {
  const auto toro =
      graph_from("VERTEX2 0 0 0 0\nVERTEX2 1 1 2 0.5\nEDGE2 0 1 0 0 0 11 1 22 33 2 3\nEQUIV 0 1\n");
  const auto g2o =
      planar_from("VERTEX_SE2 0 0 0 0\nVERTEX_SE2 1 1 2 0.5\nEDGE_SE2 0 1 0 0 0 11 1 2 22 3 33\n");
  EXPECT_EQ(g2o_text(std::get<0>(toro.graph)), g2o_text(g2o));
  EXPECT_NEAR(cost_of_edges(g2o), 11 + 22 * 4 + 33 / 4.0 + 2 * (1 * 2 + 2 * 0.5 + 3 * 1), 1e-12);
  EXPECT_THAT(toro.warnings, ::testing::ElementsAre(::testing::HasSubstr(":4: EQUIV is ignored")));
}

TEST(GraphFile, LandmarkFormHoldsCovariances) {
  const auto graph = planar_from("ODOMETRY 0 1 1 0 0 0.25 0 0 4 0 1\nLANDMARK 1 2 3 4 2 1 1\n");
  EXPECT_EQ(graph.edges.at(0).information.diagonal(), Eigen::Vector3d(4, 0.25, 1));
  EXPECT_TRUE(graph.point_edges.at(0).information.isApprox(Eigen::Matrix2d{{1, -1}, {-1, 2}}));
  EXPECT_EQ(graph.points.at(0).id, 2);
  EXPECT_FALSE(graph.points.at(0).has_value);
}

TEST(GraphFile, TakesRowsAndIdsInAnyOrder) {
  const std::string edges =
      "EDGE_SE2 9007199254740993 5 1 0 0 1 0 0 1 0 1\n"
      "EDGE_SE2 9007199254740993 5 2 0 0 1 0 0 1 0 1\n"
      "EDGE_SE2 -3 9007199254740992 3 0 0 1 0 0 1 0 1\n"
      "EDGE_SE2_XY 5 8 1 2 3 1 4\nEDGE_BEARING_SE2_XY -3 7 0.5 9\n";
  const auto graph = planar_from("FIX 7 5\n" + edges + "VERTEX_XY 7 1 2\nVERTEX_SE2 5 3 4 0\n");
  EXPECT_EQ(g2o_text(graph), "VERTEX_SE2 5 3 4 0\nFIX 5\nVERTEX_XY 7 1 2\nFIX 7\n" + edges);
  ASSERT_EQ(graph.poses.size(), 4);
  EXPECT_TRUE(std::ranges::is_sorted(graph.poses, {}, &Vertex<Pose2d>::id));
  EXPECT_EQ(graph.points.at(0).id, 7);
}

TEST(GraphFile, ErrorsNameTheLine) {
  for (const auto& [row, cause] : std::vector<std::pair<std::string, std::string>>{
           {"EDGE_SE2 0 1 1 0 0 1 0 0 1 0", "expected 12 values, found 11"},
           {"VERTEX_SE2 0 1 1 1", "duplicate vertex 0, first on line 1"},
           {"VERTEX_SE2 1 nan 1 1", "a finite number"},
           {"VERTEX_SIM3 1", "unknown tag 'VERTEX_SIM3'"},
           {"VERTEX_SE3:QUAT 1 0 0 0 0 0 0 1", "mixes planar and spatial"},
           {"VERTEX_XY 0 1 1", "vertex 0 is a point here"},
           {"FIX 0 4", "unknown vertex 4"},
           {"FIX", "found nothing"},
           {"EDGE_SE2 0 0 1 0 0 1 0 0 1 0 1", "to itself"},
           {"EDGE_SE2_OFFSET 0 1 5 5 1 0 0 1 0 0 1 0 1", "gives the offset '5'"},
           {"EDGE_PRIOR_XY 9 1 1 1 0 1", "the prior names the unknown vertex 9"},
           {"EDGE_BEARING_SE2_XY 0 1 0 -1", "from 0 to 1 has an indefinite"},
           {"LANDMARK 0 1 1 1 1 1 1", "not positive definite"}}) {
    const std::string text = "VERTEX_SE2 0 0 0 0\n" + row + "\n";
    test::expect_file_error([&] { graph_from(text); }, 2, cause);
  }
  test::expect_file_error([] { graph_from("VERTEX_SE3:QUAT 1 0 0 0 0 0 0 0\n"); }, 1, "quaternion");
  test::expect_file_error([] { graph_from("# nothing\n"); }, 0, "no vertices");
}

TEST(GraphFile, SingularInformationIsKeptWithAWarning) {
  // The second is v vᵀ for v = (1, 2/3), which six digits leave indefinite.
  const auto file =
      graph_from("EDGE_SE2 0 1 1 0 0 1 0 0 1 0 0\nEDGE_SE2 0 1 1 0 0 1 0.666667 0 0.444444 0 1\n");
  EXPECT_THAT(file.warnings, ::testing::ElementsAre(::testing::ContainsRegex(":1: singular.*2 such lines")));
  const Eigen::Matrix3d information = std::get<0>(file.graph).edges.at(1).information;
  EXPECT_TRUE(detail::is_covariance(information));
  EXPECT_NEAR(information(0, 1), 2.0 / 3, 2e-6);
}

TEST(GraphFile, WritesTheSameBytesInAnyLocale) {
  struct Comma : std::numpunct<char> {
    char do_decimal_point() const override { return ','; }
    std::string do_grouping() const override { return "\3"; }
  };
  const std::string text = "VERTEX_SE2 12345 1234.5 0.1234567890123456 0\n";
  const auto previous = std::locale::global(std::locale(std::locale::classic(), new Comma));
  const std::string written = g2o_text(planar_from(text));
  std::locale::global(previous);
  EXPECT_EQ(written, text);
}

using GraphFiles = test::WithData;

TEST_F(GraphFiles, KeepTheirCostWhenWrittenAndReadBack) {
  const auto check = []<int D>(PoseGraph<D> graph) {
    for (auto& pose : graph.poses) pose.value = pose.value.plus(Tangent<Pose<double, D>>::Constant(1e-3 / 3));
    EXPECT_NEAR(
        cost_of_edges(std::get<PoseGraph<D>>(graph_from(g2o_text(graph)).graph)) / cost_of_edges(graph), 1,
        1e-12);
  };
  for (const char* name : {"graphs/intel.g2o", "graphs/smallGrid3D.g2o"})
    std::visit(check, read_graph(data(name)).graph);
}

BalProblem bal_from(const std::string& text) { return read_bal(test::ScratchFolder().write("bal", text)); }

TEST(BalFile, ProjectsAlongMinusZAndBehind) {
  const auto problem =
      bal_from("1 2 1\n0 1 5 6\n0 0 1.5707963267948966\n1 0 0\n100\n0.1\n0.01\n2 0 -4\n2 0 4\n");
  EXPECT_EQ(problem.observations.at(0).point, 1);
  // In the camera's frame the points are (1, 2, ∓4).
  const double r2 = 5.0 / 16;
  const Eigen::Vector2d pixel = 100 * (1 + 0.1 * r2 + 0.01 * r2 * r2) * Eigen::Vector2d(0.25, 0.5);
  const auto seen = [&](int point) {
    return BalProjection{}(problem.cameras.at(0), problem.points.at(point)).value_or(Eigen::Vector2d::Zero());
  };
  EXPECT_TRUE(seen(0).isApprox(pixel));
  EXPECT_TRUE(seen(1).isApprox(-pixel));
}

TEST(BalFile, ErrorsNameTheLine) {
  const std::string camera = "0 0 0 0 0 0 1 0 0\n";
  test::expect_file_error([&] { bal_from("1 1 1\n0 1 5 6\n" + camera + "1 2 3\n"); }, 2, "no point 1");
  test::expect_file_error([&] { bal_from("1 1 1\n0 0 5 6\n" + camera + "1 2\n"); }, 4, "ends within point 0");
  test::expect_file_error([&] { bal_from("1 1 1\n0 0 5 6\n" + camera + "1 2 3\n4\n"); }, 5, "more values");
  test::expect_file_error([&] { bal_from("1 1 999999\n" + camera); }, 1, "more than the file can hold");
}

TEST(GraphFile, TellsIsamsRootsFromCovariancesAndTakesAChoice) {
  const std::string text = "ODOMETRY 0 1 1 0 0 10 2 0 20 0 50\nLANDMARK 1 2 3 4 2 1 3\n";
  const GraphFile file = graph_from(text);
  EXPECT_THAT(file.warnings, testing::ElementsAre(testing::HasSubstr("as iSAM's do")));
  EXPECT_EQ(std::get<0>(file.graph).point_edges.at(0).information, (Eigen::Matrix2d{{4, 2}, {2, 10}}));
  const GraphFile chosen = read_graph(test::ScratchFolder().write("graph", text), EdgeWeights::information);
  EXPECT_EQ(std::get<0>(chosen.graph).edges.at(0).information(2, 2), 50);
  EXPECT_THAT(chosen.warnings, testing::IsEmpty());
  EXPECT_EQ(planar_from("EDGE2 0 1 1 0 0 10 0 0 20 0 30").edges.at(0).information.diagonal(),
            Eigen::Vector3d(10, 20, 30));
}

TEST(GraphFile, MendsOrSkipsWithAWarning) {
  const GraphFile file = graph_from(
      "EDGE_SE2 0 1 1 0 0 4 9 0 1 0 1 2\nROBOTLASER1 0 -1.57 3.14\nEDGE_SE2_SWITCHABLE 0 1 7 1 0 0 1 1.01 0 "
      "1 0 1\n");
  EXPECT_THAT(file.warnings, testing::ElementsAre(
                                 testing::HasSubstr("kind of link"), testing::ContainsRegex("mended.*2 such"),
                                 testing::HasSubstr(":2: ROBOTLASER1"), testing::HasSubstr("switchable")));
  EXPECT_EQ(std::get<0>(file.graph).edges.at(0).information.col(0), Eigen::Vector3d(4, 0, 0));
}

TEST(GraphFile, OffsetsAndEulerAnglesKeepTheCost) {
  const std::string weight = " 1 0 0 0 0 0 2 0 0 0 0 3 0 0 0 4 0 0 5 0 6\n";
  // The second sensor is a metre ahead of its pose and faces left, so it errs by 0.1 m along its x, and by
  // 0.002 rad about its y.
  const auto offset =
      std::get<1>(graph_from("PARAMS_SE3OFFSET 0 0 0 2 0 0 0 1\nPARAMS_SE3OFFSET 1 1 0 0 0 0 0.7071 "
                             "0.7071\nVERTEX3 0 0 0 0 0 0 0\nVERTEX3 1 3 0.1 0 -0.002 0 0\n"
                             "EDGE_SE3_OFFSET 0 1 0 1 4 0 -2 0 0 0.7071 0.7071" +
                             weight)
                      .graph);
  EXPECT_NEAR(cost_of_edges(offset), 0.01 + 5e-6, 1e-7);
  const auto toro = std::get<1>(
      graph_from("VERTEX3 0 0 0 0 0 0 0\nVERTEX3 1 0 0 0 0.01 0.5 1\nEDGE3 0 1 0 0 0 0 0.5 1" + weight)
          .graph);
  EXPECT_NEAR(cost_of_edges(toro), 4e-4, 1e-8);
  EXPECT_NEAR((toro.poses[1].value * Eigen::Vector3d(1, 0, 0)).y(), cos(0.5) * sin(1), 1e-12);
}

}  // namespace
}  // namespace omnislam
