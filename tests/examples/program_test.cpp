#include "common/program.hpp"

#include <gtest/gtest.h>

#include <csignal>
#include <fstream>
#include <nlohmann/json.hpp>
#include <set>

#include "omnislam/io/file_error.hpp"
#include "support/files.hpp"

namespace omnislam::test {
namespace {

using program::Results;

struct ProgramRun : ::testing::Test {
  int run(std::vector<const char*> arguments, const std::function<Results()>& work) {
    program::Program program("demo", "A test", "a folder");
    program.choice("--estimator", estimator, {"ekf", "ukf"}, "");
    program.option("--stride", stride, 1, "");
    program.may_write("extra.txt");
    running = &program;
    arguments.insert(arguments.begin(), {"demo", "--out", out.c_str()});
    return program.run(static_cast<int>(arguments.size()), arguments.data(), work);
  }
  nlohmann::json summary() const { return nlohmann::json::parse(folder.read("out/summary.json")); }

  /// The corners of a square around the origin, each 0.1 m too far out.
  static Results square() {
    Results results;
    for (int i = 0; i < 4; ++i) {
      const Eigen::Vector2d corner = Angled(i * pi<> / 2).unit();
      results.truth.push_back({1.0 * i, to_3d(Pose2d(corner, {}))});
      results.add_pose(i, Pose2d(1.1 * corner, {}), Eigen::Vector3d(1, 2, 3).asDiagonal());
    }
    results.map.push_back(program::planar_point(7, {1, 2}));
    results.summary["chi2"] = 1.5;
    return results;
  }
  std::function<Results()> with_extra(const std::function<Results()>& work) const {
    return [this, work] {
      std::ofstream(running->staged("extra.txt")) << "extra";
      return work();
    };
  }
  std::set<std::string> files() const {
    std::set<std::string> names;
    for (const auto& entry : std::filesystem::directory_iterator(out)) names.insert(entry.path().filename());
    return names;
  }
  static Results must_not_run() {
    ADD_FAILURE() << "the work was started";
    return {};
  }

  ScratchFolder folder;
  std::filesystem::path out = folder.path() / "out";
  const program::Program* running = nullptr;
  std::string estimator;
  int stride = 1;
};

TEST_F(ProgramRun, WritesScoredResults) {
  ASSERT_EQ(run({"caf\xE9 \"1\"", "--estimator", "ukf"}, square), 0);
  const auto json = summary();
  EXPECT_NEAR(json["ate"]["rms"].get<double>(), 0.1, 1e-12);
  EXPECT_NEAR(json["rpe"]["translation"]["rms"].get<double>(), 0.1 * std::sqrt(2), 1e-12);
  EXPECT_EQ(json["chi2"].get<double>(), 1.5);
  EXPECT_EQ(json["options"]["estimator"].get<std::string>(), "ukf");
  EXPECT_EQ(json["input"].get<std::string>(), "caf\uFFFD \"1\"");
  EXPECT_TRUE(folder.read("out/map.ply").ends_with("\n1 2 0\n"));
  EXPECT_NE(folder.read("out/trajectory.txt").find("\n0 1.1 0 0 0 0 0 1\n"), std::string::npos);
}

TEST_F(ProgramRun, PlanarCovarianceBecomesXYAndYaw) {
  EXPECT_EQ(square().pose_covariances[0].diagonal().eval(), (Vector<double, 6>{1, 2, 0, 0, 0, 3}));
}

TEST_F(ProgramRun, BadUsageAndInputGiveStatus2) {
  EXPECT_EQ(run({"--help"}, must_not_run), 0);
  EXPECT_EQ(run({"--estimator", "magic"}, must_not_run), 2);
  EXPECT_EQ(run({"--stride", "0"}, must_not_run), 2);
  EXPECT_EQ(run({""}, must_not_run), 2);
  EXPECT_EQ(run({}, []() -> Results { throw FileError("log", 3, "bad"); }), 2);
  EXPECT_TRUE(std::filesystem::is_empty(out));
}

TEST_F(ProgramRun, ChecksTheOutputBeforeTheWork) {
  std::filesystem::create_directories(out / "map.ply");
  EXPECT_EQ(run({}, must_not_run), 2);
  out = folder.write("a file", "");
  EXPECT_EQ(run({}, must_not_run), 2);
}

TEST_F(ProgramRun, ChecksItsOwnFilesAndSparesTheInput) {
  std::filesystem::create_directories(out);
  const auto input = folder.write("out/extra.txt", "input");
  EXPECT_EQ(run({input.c_str()}, must_not_run), 2);
  std::filesystem::remove(input);
  std::filesystem::create_directory(input);
  EXPECT_EQ(run({}, must_not_run), 2);
}

TEST_F(ProgramRun, RemovesWhatTheEarlierRunWroteAndNothingElse) {
  ASSERT_EQ(run({}, with_extra(square)), 0);
  EXPECT_EQ(summary()["files"].get<std::set<std::string>>(), files());
  EXPECT_EQ(folder.read("out/extra.txt"), "extra");
  folder.write("out/notes.txt", "mine");
  ASSERT_EQ(run({}, square), 0);
  EXPECT_EQ(files(), (std::set<std::string>{"map.ply", "map.svg", "notes.txt", "report.html", "summary.json",
                                            "trajectory.txt"}));

  const auto outside = folder.write("outside", "mine");
  for (const char* damaged :
       {R"({"files": ["../outside", "..", "", 7]})", R"({"files": ["notes.txt")", "[]"}) {
    folder.write("out/summary.json", damaged);
    EXPECT_EQ(run({}, square), 0);
    EXPECT_TRUE(std::filesystem::exists(outside) && files().contains("notes.txt")) << damaged;
  }
}

TEST_F(ProgramRun, AFailedRunLeavesTheEarlierOneWhole) {
  ASSERT_EQ(run({}, square), 0);
  const auto before = files();
  const std::string trajectory = folder.read("out/trajectory.txt");
  EXPECT_EQ(run({}, with_extra([]() -> Results { throw FileError("log", 3, "bad"); })), 2);
  const auto spoil_the_last_file = [&] {
    std::filesystem::create_directory(running->staged("map.svg"));
    return Results{};
  };
  EXPECT_EQ(run({}, spoil_the_last_file), 2);
  EXPECT_EQ(files(), before);
  EXPECT_EQ(folder.read("out/trajectory.txt"), trajectory);
}

TEST_F(ProgramRun, AFileNameStaysText) {
  const std::string name = "</p><script>x</script>\"\\\x1B[2J&\n";
  const auto warn = [&] {
    Results results = square();
    results.warnings.push_back(name);
    return results;
  };
  ::testing::internal::CaptureStderr();
  EXPECT_EQ(run({name.c_str()}, warn), 0);
  EXPECT_NE(::testing::internal::GetCapturedStderr().find("?[2J"), std::string::npos);
  EXPECT_EQ(summary()["input"].get<std::string>(), name);
  EXPECT_EQ(summary()["warnings"][0].get<std::string>(), name);
  const std::string page = folder.read("out/report.html");
  EXPECT_EQ(page.find("<script"), std::string::npos);
  EXPECT_NE(page.find("&lt;/p&gt;&lt;script&gt;x&lt;/script&gt;&quot;\\\uFFFD[2J&amp;"), std::string::npos);
}

TEST_F(ProgramRun, ALostEstimateIsStillWritten) {
  const auto diverge = [] {
    Results results = square();
    results.trajectory[2].pose = to_3d(Pose2d(std::nan(""), 0, 0));
    return results;
  };
  EXPECT_EQ(run({}, diverge), 3);
  EXPECT_EQ(summary()["status"].get<std::string>(), "lost");
  EXPECT_EQ(summary()["poses"].get<int>(), 2);
}

TEST_F(ProgramRun, CtrlCWritesWhatThereIs) {
  const auto press = [] {
    EXPECT_FALSE(program::interrupted());
    std::raise(SIGINT);
    EXPECT_TRUE(program::interrupted());
    return square();
  };
  EXPECT_EQ(run({}, press), 130);
  EXPECT_EQ(summary()["status"].get<std::string>(), "interrupted");
  EXPECT_EQ(summary()["poses"].get<int>(), 4);
}

}  // namespace
}  // namespace omnislam::test
