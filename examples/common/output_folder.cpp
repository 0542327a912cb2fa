#include "common/output_folder.hpp"

#include <unistd.h>

#include "common/results.hpp"
#include "omnislam/io/text_writer.hpp"

namespace omnislam::program {

OutputFolder::OutputFolder(std::filesystem::path folder, const std::vector<std::string>& names,
                           std::optional<std::filesystem::path> input)
    : folder_(std::move(folder)),
      staging_(folder_ / ("results-" + std::to_string(getpid()) + ".partial")),
      input_(std::move(input)) {
  std::error_code error;
  std::filesystem::create_directories(folder_, error);
  if (error) throw FileError(folder_, 0, "cannot create the output folder: " + error.message());
  for (const std::string& name : names) {
    const auto file = folder_ / name;
    if (std::filesystem::is_directory(file, error))
      throw FileError(file, 0, "cannot write: a folder has this name");
    if (is_input(file)) throw FileError(file, 0, "the results would replace the input: choose another --out");
    const TextWriter trial(file);
  }
  std::filesystem::remove_all(staging_, error);
}

OutputFolder::~OutputFolder() {
  std::error_code ignored;
  std::filesystem::remove_all(staging_, ignored);
}

std::filesystem::path OutputFolder::staging() const {
  std::filesystem::create_directories(staging_);
  return staging_;
}

void OutputFolder::publish() const {
  const std::vector<std::string> earlier = listed_files(folder_);
  std::filesystem::remove(folder_ / "summary.json");
  for (const std::string& name : earlier) {
    const auto file = folder_ / name;
    std::error_code ignored;
    if (name == "camera.yaml") continue;  // A later run may have been given it as its calibration.
    if (file.filename() == name && std::filesystem::is_regular_file(file, ignored) && !is_input(file))
      std::filesystem::remove(file);
  }
  for (const std::string& name : listed_files(staging_)) {
    if (name != "summary.json") std::filesystem::rename(staging_ / name, folder_ / name);
  }
  std::filesystem::rename(staging_ / "summary.json", folder_ / "summary.json");
}

bool OutputFolder::is_input(const std::filesystem::path& file) const {
  std::error_code ignored;
  return input_ && std::filesystem::equivalent(*input_, file, ignored);
}

}  // namespace omnislam::program
