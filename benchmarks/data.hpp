// Where the benchmarks find the data sets.
#pragma once

#include <benchmark/benchmark.h>

#include <cstdlib>
#include <filesystem>
#include <optional>

namespace omnislam {

/// A path in the data folder, such as "graphs/intel.g2o". Without that file, the case is skipped.
inline std::optional<std::filesystem::path> find_data(benchmark::State& state,
                                                      const std::filesystem::path& relative) {
  const char* chosen = std::getenv("OMNISLAM_DATA");
  auto path = std::filesystem::path(chosen != nullptr ? chosen : OMNISLAM_DATA) / relative;
  if (std::filesystem::exists(path)) return path;
  state.SkipWithError(("skipped: no " + path.string() + "; set OMNISLAM_DATA to the data folder").c_str());
  return std::nullopt;
}

}  // namespace omnislam
