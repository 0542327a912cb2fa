// The whole SLAM programs on the data sets, from their start to their last file written.
#include <cstdlib>
#include <string>

#include "data.hpp"
#include "omnislam/io/read_log.hpp"
#include "omnislam/io/read_sequence.hpp"
#include "timing.hpp"

namespace omnislam {
namespace {

struct ProgramCase {
  std::string program, input, options{};
};

/// s, from the first frame or sighting to the last.
double duration_of(const std::filesystem::path& input) {
  const auto span = [](const auto& stamped) { return stamped.back().time - stamped.front().time; };
  return std::filesystem::exists(input / "images.txt") ? span(read_image_list(input / "images.txt"))
                                                       : span(read_log(input).sightings);
}

std::string for_shell(const std::filesystem::path& path) {
  std::string text = " '";
  for (const char c : path.string()) text += c == '\'' ? std::string("'\\''") : std::string(1, c);
  return text + "' ";
}

void time_program(benchmark::State& state, const ProgramCase& run) {
  const auto input = find_data(state, run.input);
  if (!input) return;
  const auto program = std::filesystem::path(OMNISLAM_PROGRAMS) / run.program;
  if (!std::filesystem::exists(program))
    return state.SkipWithError(("skipped: " + program.string() + " is not built").c_str());
  std::string out = std::filesystem::temp_directory_path() / "omnislam-XXXXXX";
  if (mkdtemp(out.data()) == nullptr) return state.SkipWithError("cannot create a temporary folder");
  const std::string command =
      for_shell(program) + for_shell(*input) + run.options + " --out" + for_shell(out) + ">/dev/null 2>&1";
  Timings runs;
  while (state.KeepRunning()) {
    runs.time([&] {
      if (std::system(command.c_str()) != 0) state.SkipWithError(("failed:" + command).c_str());
    });
  }
  std::filesystem::remove_all(out);
  const double median = runs.median();
  state.counters["seconds"] = median;
  state.counters["times_real_time"] = duration_of(*input) / median;
}

const bool programs_are_registered = [] {
  const std::string woods = "logs/woods", mirror = "sequences/mirror-office",
                    floor = "sequences/floor-office";
  for (const ProgramCase& run :
       std::initializer_list<ProgramCase>{{"bearing_slam", woods},
                                          {"bearing_slam", woods, "--estimator ukf"},
                                          {"bearing_slam", woods, "--estimator batch"},
                                          {"delayed_slam", mirror},
                                          {"delayed_slam", mirror, "--estimator ukf"},
                                          {"delayed_slam", mirror, "--landmarks uid"},
                                          {"line_slam", mirror},
                                          {"line_slam", mirror, "--estimator batch"},
                                          {"view_slam", mirror},
                                          {"appearance_slam", mirror},
                                          {"ground_ptam", floor},
                                          {"ground_ptam", floor, "--threads 1"}}) {
    const std::string label = "`" + run.program + (run.options.empty() ? "" : " ") + run.options + "` on " +
                              std::filesystem::path(run.input).filename().string();
    benchmark::RegisterBenchmark(("programs/" + label).c_str(), time_program, run)
        ->Iterations(3)
        ->Repetitions(1);
  }
  return true;
}();

}  // namespace
}  // namespace omnislam
