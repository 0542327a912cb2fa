// What every program shares: the command line `NAME [INPUT] --out DIR`, the output and the exit status.
#pragma once

#include <chrono>
#include <functional>
#include <memory>

#include "common/results.hpp"

namespace omnislam::program {

inline constexpr int exit_done = 0;
inline constexpr int exit_unexpected = 1;
inline constexpr int exit_bad_input = 2;
inline constexpr int exit_lost = 3;
inline constexpr int exit_interrupted = 130;

/// Declare the options, then return `run` from `main`. Option variables must live until it returns.
class Program {
 public:
  /// `input` says what INPUT is, for --help.
  Program(const std::string& name, const std::string& description, const std::string& input);
  Program(const Program&) = delete;
  Program& operator=(const Program&) = delete;
  ~Program();

  /// The first choice is the default.
  void choice(const std::string& name, std::string& value, const std::vector<std::string>& choices,
              const std::string& help);
  void flag(const std::string& name, bool& value, const std::string& help);
  /// What `value` holds is the default.
  void option(const std::string& name, int& value, int minimum, const std::string& help);
  /// It must be positive and finite.
  void option(const std::string& name, double& value, const std::string& help);
  void option(const std::string& name, std::string& value, const std::string& help);

  /// Declares a file that the program may write besides those of `write_results`.
  void may_write(const std::string& name);

  /// Parses the command line, checks the output folder, calls `work` and writes its results. `work` reports
  /// bad input by throwing `FileError`, and bad usage by throwing `std::invalid_argument`.
  int run(int argc, const char* const* argv, const std::function<Results()>& work);

  /// For use in `work`. No input asks for the built-in simulation.
  std::optional<std::filesystem::path> input() const;
  std::filesystem::path output() const;
  /// Where `work` writes a declared file. It reaches the output folder together with the other results.
  std::filesystem::path staged(const std::string& name) const;
  /// The same for camera.yaml. It throws if the output folder has one that its last run did not write.
  std::filesystem::path staged_calibration() const;

 private:
  struct Parser;
  int perform(const std::function<Results()>& work);

  std::unique_ptr<Parser> parser_;
};

/// True after Ctrl-C during `Program::run`: leave the loop and return the results so far.
bool interrupted();

class Stopwatch {
 public:
  /// Seconds since construction or the previous lap.
  double lap() {
    const auto previous = start_;
    start_ = std::chrono::steady_clock::now();
    return std::chrono::duration<double>(start_ - previous).count();
  }

 private:
  std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
};

}  // namespace omnislam::program
