// What every program must do, whatever it estimates.
#include <gmock/gmock.h>
#include <sys/stat.h>
#include <unistd.h>

#include <csignal>
#include <fstream>
#include <thread>

#include "support/programs.hpp"

namespace omnislam {
namespace {

/// A program that runs while the test goes on.
class StartedProgram {
 public:
  StartedProgram(const std::string& name, const std::string& arguments, const std::filesystem::path& out)
      : out_(out) {
    const std::string command = "exec '" OMNISLAM_PROGRAMS "/" + name + "' " + arguments + " --out '" +
                                out.string() + "' >'" + (logs_.path() / "log").string() + "' 2>&1";
    process_ = fork();
    if (process_ != 0) return;
    execl("/bin/sh", "sh", "-c", command.c_str(), nullptr);
    std::_Exit(127);
  }

  /// A program makes its output folder once it listens for Ctrl-C.
  void press_ctrl_c() const {
    for (int i = 0; i < 30'000 && !std::filesystem::exists(out_); ++i)
      std::this_thread::sleep_for(std::chrono::milliseconds(1));
    if (process_ > 0) kill(process_, SIGINT);
  }
  int finish() const {
    int raw = 0;
    return process_ > 0 && waitpid(process_, &raw, 0) == process_ && WIFEXITED(raw) ? WEXITSTATUS(raw) : -1;
  }
  std::string log() const { return logs_.read("log"); }

  void expect_interrupted_results(std::size_t files) const {
    ASSERT_EQ(finish(), 130) << log();
    const auto summary = nlohmann::json::parse(std::ifstream(out_ / "summary.json"));
    EXPECT_EQ(summary["status"].get<std::string>(), "interrupted");
    EXPECT_EQ(summary["files"].size(), files);
    EXPECT_EQ(std::distance(std::filesystem::directory_iterator(out_), {}), files);
  }

 private:
  test::ScratchFolder logs_;
  std::filesystem::path out_;
  pid_t process_ = -1;
};

/// Those that were built, as they need OpenCV.
std::vector<std::string> programs_on_images() {
  std::vector<std::string> names{"appearance_slam", "delayed_slam", "ground_ptam", "line_slam", "view_slam"};
  std::erase_if(names,
                [](const auto& name) { return !std::filesystem::exists(OMNISLAM_PROGRAMS "/" + name); });
  return names;
}

TEST(EveryProgram, RefusesMissingInputAndUnwritableOutput) {
  const test::ScratchFolder folder;
  std::vector<std::string> names = programs_on_images();
  if (!names.empty()) names.emplace_back("calibrate_camera");
  names.insert(names.end(), {"bearing_slam", "bundle_adjust", "inertial_fusion", "optimize_graph"});
  for (const std::string& name : names) {
    const test::ProgramRun missing(name, folder.path() / "absent");
    EXPECT_EQ(missing.status, 2) << name;
    EXPECT_THAT(missing.log, testing::HasSubstr("absent: "));
    const StartedProgram blocked(name, "absent", folder.write("file", "") / "out");
    EXPECT_EQ(blocked.finish(), 2) << name;
    EXPECT_THAT(blocked.log(), testing::HasSubstr("cannot create the output folder"));
  }
}

TEST(EveryProgram, OnImagesWritesResultsAfterCtrlC) {
  for (const std::string& name : programs_on_images()) {
    SCOPED_TRACE(name);
    const test::ScratchFolder folder;
    const StartedProgram run(name, "", folder.path() / "out");
    run.press_ctrl_c();
    run.expect_interrupted_results(5);
  }
}

// These finish too quickly to be hit by timing, so they wait for their input in a pipe.
TEST(EveryProgram, OnTextWritesResultsAfterCtrlC) {
  const auto interrupt = [](const std::string& name, const std::string& options, const std::string& text,
                            std::size_t files) {
    SCOPED_TRACE(name + " " + options);
    const test::ScratchFolder folder;
    folder.write("sightings.csv", "0,1,0.5\n1,1,0.6\n");
    folder.write("robot.yaml", "bearing_sigma: 0.01\n");
    const auto pipe = folder.path() / "odometry.csv";
    ASSERT_EQ(mkfifo(pipe.c_str(), 0600), 0);
    const auto input = name == "bearing_slam" ? folder.path() : pipe;
    const StartedProgram run(name, "'" + input.string() + "' " + options, folder.path() / "out");
    // Opened first: a signal within the program's own `open` could make it miss the writer and wait for ever.
    std::ofstream writer(pipe);
    run.press_ctrl_c();
    writer << text;
    writer.close();
    run.expect_interrupted_results(files);
  };
  const std::string graph =
      "EDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\nEDGE_SE2 1 2 1 0 0 1 0 0 1 0 1\nEDGE_SE2 0 2 2.5 0 0.1 1 0 0 1 0 1\n";
  for (const char* solver : {"auto", "sgd", "lm"})
    interrupt("optimize_graph", "--solver " + std::string(solver), graph, 6);
  interrupt("optimize_graph", "--robust", graph, 7);
  interrupt("bundle_adjust", "", "1 1 1\n0 0 5 6\n0 0 0 0 0 0 1 0 0\n1 2 -3\n", 5);
  interrupt("bearing_slam", "--estimator batch", "0,1,0\n1,1,0\n", 5);
}

TEST(EveryProgram, OnTextNamesTheLineOfBadInput) {
  const test::ScratchFolder folder;
  const auto expect_refusal = [](const test::ProgramRun& run, const std::string& message) {
    EXPECT_EQ(run.status, 2);
    EXPECT_THAT(run.log, testing::HasSubstr(message));
    EXPECT_TRUE(run.summary.is_null());
  };
  folder.write("odometry.csv", "1,1,0\n0,1,0\n");
  expect_refusal({"bearing_slam", folder.path()}, "odometry.csv:2: time runs backwards");
  expect_refusal({"optimize_graph", folder.write("g", "\nVERTEX_SE2 0 NaN 0 0")},
                 "g:2: expected a finite number");
  expect_refusal({"optimize_graph", folder.write("g", std::string(2 << 20, '7'))}, "g:1: the line is longer");
  expect_refusal({"bundle_adjust", folder.write("b", "1 1 900000000\n0 0 1 2\n0 0 0 0 0 0 1 0 0\n")},
                 "b:1: the count 900000000 is more than the file can hold");
}

TEST(LogFolder, WarnsOfStreamsOnDifferentClocks) {
  const test::ScratchFolder folder;
  folder.write("odometry.csv", "1700000000,1,0\n1700000001,1,0\n");
  folder.write("sightings.csv", "0,1,0.5\n1,1,0.6\n");
  folder.write("robot.yaml", "bearing_sigma: 0.01\n");
  EXPECT_THAT(test::ProgramRun("bearing_slam", folder.path()).log, testing::HasSubstr("share a clock"));
}

TEST(OptimizeGraph, LeavesNoListOfAnEarlierRunAndSparesItsInput) {
  const test::ScratchFolder folder;
  const auto run = [&](const std::string& arguments) {
    return StartedProgram("optimize_graph", arguments, folder.path()).finish();
  };
  ASSERT_EQ(run("--poses 50 --robust"), 0);
  EXPECT_TRUE(std::filesystem::exists(folder.path() / "rejected.txt"));
  ASSERT_EQ(run("--poses 50"), 0);
  EXPECT_FALSE(std::filesystem::exists(folder.path() / "rejected.txt"));
  EXPECT_EQ(run("'" + (folder.path() / "graph.g2o").string() + "'"), 2);
}

}  // namespace
}  // namespace omnislam
