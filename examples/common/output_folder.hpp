// The output folder of one run. Results are written to a subfolder and then moved up, so runs never mix.
#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

namespace omnislam::program {

class OutputFolder {
 public:
  /// Creates the folder. Throws `FileError` unless files of these names can be written there without
  /// replacing the input.
  OutputFolder(std::filesystem::path folder, const std::vector<std::string>& names,
               std::optional<std::filesystem::path> input);
  OutputFolder(const OutputFolder&) = delete;
  OutputFolder& operator=(const OutputFolder&) = delete;
  ~OutputFolder();

  /// Where to write. What is there when the object dies is discarded.
  std::filesystem::path staging() const;
  /// Removes the files that the earlier run's summary.json lists, and moves the new ones in. The summary goes
  /// first and comes last, so a folder that has one holds that run's files.
  void publish() const;

 private:
  bool is_input(const std::filesystem::path& file) const;

  std::filesystem::path folder_;
  std::filesystem::path staging_;
  std::optional<std::filesystem::path> input_;
};

}  // namespace omnislam::program
