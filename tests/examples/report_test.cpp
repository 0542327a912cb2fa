#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <locale>
#include <random>

#include "common/plot.hpp"
#include "common/results.hpp"
#include "support/files.hpp"

namespace omnislam::test {
namespace {

using ::testing::HasSubstr;
using ::testing::Not;

/// The number that follows the first `marker`.
double number_after(const std::string& text, const std::string& marker) {
  return std::stod(text.substr(text.find(marker) + marker.size(), 20));
}

TEST(Plot, EscapesMarkupAndMendsText) {
  EXPECT_EQ(plot::escape("<a b=\"c\">&σ😀"), "&lt;a b=&quot;c&quot;&gt;&amp;σ😀");
  EXPECT_EQ(plot::escape("caf\xE9.\x01"), "caf\uFFFD.\uFFFD");
  EXPECT_EQ(plot::escape("\xC0\xBC"), "\uFFFD\uFFFD") << "overlong";
  EXPECT_EQ(plot::escape("\xED\xA0\x80"), "\uFFFD\uFFFD\uFFFD") << "a surrogate";
  EXPECT_EQ(plot::escape("\xE2\x82"), "\uFFFD\uFFFD") << "cut short";
}

TEST(Plot, ALogAxisHasDecadesAndSkipsWhatItCannotShow) {
  const auto draw = [](const plot::Points& points) {
    plot::Chart chart({.y = {"cost", true}});
    chart.line(points, {});
    return chart.svg();
  };
  const std::string clean = draw({{0, 1000}, {3, 0.1}});
  for (const char* tick : {">1000<", ">100<", ">10<", ">0.1<"}) EXPECT_THAT(clean, HasSubstr(tick));
  EXPECT_EQ(draw({{0, 1000}, {1, 0}, {2, -1}, {2, std::nan("")}, {3, 0.1}}), clean);
}

TEST(Plot, ThinningKeepsASpike) {
  plot::Points points(200000);
  for (std::size_t i = 0; i < points.size(); ++i)
    points[i] = {static_cast<double>(i), i == 77777 ? 1.0 : 0.0};
  // The frame is 108 px high, of which 4 px at each end are padding.
  plot::Chart chart({.height = 162});
  chart.line(points, {});
  EXPECT_THAT(chart.svg(), HasSubstr(" 4L"));
  EXPECT_LT(chart.svg().size(), 50000);
}

struct ReportPage : ::testing::Test {
  std::string page() {
    program::write_results(folder.path(), results);
    return folder.read("report.html");
  }
  std::string map() {
    page();
    return folder.read("map.svg");
  }
  /// A circle of radius 1 m. The truth is in a frame of its own, turned by a right angle.
  void circle(int poses) {
    for (int i = 0; i < poses; ++i) {
      const double angle = 2 * pi<> * i / poses;
      const Pose2d pose(std::sin(angle), 1 - std::cos(angle), angle);
      results.add_pose(0.1 * i, pose, Eigen::Vector3d(1e-4, 1e-4, 1e-4).asDiagonal());
      results.truth.push_back({0.1 * i, to_3d(Pose2d(5, 7, pi<> / 2) * pose)});
    }
  }

  ScratchFolder folder;
  program::Results results;
};

TEST_F(ReportPage, EmptySingleAndMotionlessResultsGiveAPage) {
  EXPECT_THAT(page(), Not(HasSubstr("<svg")));
  for (int i = 0; i < 3; ++i) {
    results.add_pose(i, Pose2d(1e6, 2, 0), Eigen::Matrix3d::Zero());
    results.truth.push_back({1.0 * i, Pose3d()});
    EXPECT_THAT(page(), HasSubstr(">estimate<"));
    for (const char* word : {"nan", "inf", "Error in", "Features", "Cost"})
      EXPECT_THAT(page(), Not(HasSubstr(word)));
  }
}

TEST_F(ReportPage, EscapesText) {
  results.summary["input"] = std::string("<script>\xE9");
  results.options["<script>"] = std::string("<script>");
  results.warnings.emplace_back("<script>");
  EXPECT_THAT(page(), Not(HasSubstr("<script")));
  EXPECT_THAT(page(), HasSubstr("&lt;script&gt;\uFFFD"));
}

TEST_F(ReportPage, ErrorIsAnchoredAtTheFirstPose) {
  circle(20);
  // A quarter of the poses are 20σ off in x. A fit would move the others 5σ away.
  for (int i = 15; i < 20; ++i)
    results.trajectory[i].pose = to_3d(Pose2d(0.2, 0, 0)) * results.trajectory[i].pose;
  const std::string html = page();
  EXPECT_EQ(number_after(html.substr(html.find("Error in x")), "holds "), 75);
  EXPECT_EQ(number_after(html.substr(html.find("Error in y")), "holds "), 100);
  EXPECT_THAT(html, Not(HasSubstr("Error in z")));
}

TEST_F(ReportPage, EllipsesTurnWithTheFitAndOutliersLeaveTheViewAlone) {
  circle(20);
  for (int i = 0; i < 8; ++i) {
    results.map.push_back(program::planar_point(i, {0, 1}, Eigen::Matrix2d{{0.05, 0.03}, {0.03, 0.05}}));
  }
  results.map.push_back(program::planar_point(8, {1e6, 0}));
  const std::string svg = map();
  EXPECT_THAT(svg, HasSubstr("map (1 far off)"));
  // Variances of 0.08 and 0.02 along 45° and 135°, turned by 90°. The page's y runs down.
  const std::string ellipse = svg.substr(svg.rfind("<ellipse"));
  EXPECT_EQ(number_after(ellipse, "rotate("), 45);
  EXPECT_NEAR(number_after(ellipse, "rx='") / number_after(ellipse, "ry='"), 2, 0.01);
  EXPECT_GT(number_after(ellipse, "rx='"), 200) << "0.85 m, where 2 m fill over 500 px";
}

TEST_F(ReportPage, AnUprightPathIsSeenFromTheSide) {
  for (int i = 0; i < 9; ++i) {
    results.trajectory.push_back(
        {1.0 * i, Pose3d(Eigen::Vector3d(std::cos(i), 0.01 * i, std::sin(i)), Rotation3d())});
  }
  EXPECT_THAT(map(), HasSubstr(">z (m)<"));
  EXPECT_THAT(page(), Not(HasSubstr(">y (m)<")));
}

TEST_F(ReportPage, IsTheSameWithADecimalComma) {
  struct Comma : std::numpunct<char> {
    char do_decimal_point() const override { return ','; }
  };
  circle(20);
  const std::string classic = page();
  const std::locale previous = std::locale::global(std::locale(std::locale::classic(), new Comma));
  EXPECT_EQ(page(), classic);
  std::locale::global(previous);
}

TEST_F(ReportPage, ALargeGraphStaysSmall) {
  constexpr std::size_t poses = 60000;
  circle(poses);
  std::mt19937 random(1);
  std::normal_distribution<double> normal;
  for (std::size_t i = 0; i < poses; ++i) {
    results.map.push_back(
        program::planar_point(0, {normal(random), normal(random)}, Eigen::Matrix2d::Identity()));
    results.edges.push_back({i, random() % (poses + 100), i % 2 == 0});
    results.convergence.push_back({static_cast<double>(i), std::exp(normal(random))});
  }
  const std::string html = page();
  for (const char* part : {">edges<", ">rejected edges<", "Cost against time"})
    EXPECT_NE(html.find(part), html.npos) << part;
  EXPECT_LT(html.size(), 2'000'000);
}

}  // namespace
}  // namespace omnislam::test
