// Runs the example programs as a user would. The systems are tested through them, and so compile only once.
#pragma once

#include <sys/wait.h>

#include <cstdlib>
#include <nlohmann/json.hpp>

#include "support/files.hpp"

namespace omnislam::test {

/// One finished run, with its output folder.
class ProgramRun {
 public:
  /// `arguments` go to the shell as they are, before `--out`.
  ProgramRun(const std::string& name, const std::filesystem::path& input, const std::string& arguments = "") {
    const auto quoted = [](const std::filesystem::path& path) { return " '" + path.string() + "' "; };
    const std::string command = quoted(std::filesystem::path(OMNISLAM_PROGRAMS) / name) +
                                (input.empty() ? "" : quoted(input)) + arguments + " --out" +
                                quoted(folder.path()) + ">" + quoted(folder.path() / "log") + "2>&1";
    const int raw = std::system(command.c_str());
    status = WIFEXITED(raw) ? WEXITSTATUS(raw) : -1;
    log = folder.read("log");
    if (std::filesystem::exists(folder.path() / "summary.json"))
      summary = nlohmann::json::parse(folder.read("summary.json"));
  }

  /// A number of summary.json, such as "/ate/rms". A run that failed, or lacks it, fails the test.
  double operator[](const std::string& pointer) const {
    const nlohmann::json::json_pointer at(pointer);
    EXPECT_EQ(status, 0) << log;
    EXPECT_TRUE(summary.contains(at)) << pointer;
    return summary.contains(at) ? summary.at(at).get<double>() : NAN;
  }
  double ate() const { return (*this)["/ate/rms"]; }

  ScratchFolder folder;
  int status = 0;
  std::string log;  ///< Standard output and error.
  nlohmann::json summary;
};

}  // namespace omnislam::test
