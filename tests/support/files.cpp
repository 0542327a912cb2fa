#include "support/files.hpp"

#include <cstdlib>
#include <fstream>
#include <sstream>

namespace omnislam::test {

namespace fs = std::filesystem;

fs::path WithData::data(const fs::path& relative) {
  const char* chosen = std::getenv("OMNISLAM_DATA");
  return fs::path(chosen != nullptr ? chosen : OMNISLAM_DATA) / relative;
}

void WithData::SetUp() {
  std::error_code error;
  const fs::directory_iterator entries(data(""), error);
  if (!error && entries != fs::directory_iterator()) return;

  const char* ci = std::getenv("CI");
  if (error && error != std::errc::no_such_file_or_directory && ci != nullptr && std::string(ci) == "true") {
    FAIL() << "cannot read the data in " << data("") << ": " << error.message();
  }
  GTEST_SKIP() << "no data in " << data("") << "; set OMNISLAM_DATA to its folder";
}

ScratchFolder::ScratchFolder() {
  std::string name = fs::temp_directory_path() / "omnislam-XXXXXX";
  if (mkdtemp(name.data()) == nullptr) throw std::system_error(errno, std::generic_category(), name);
  path_ = name;
}

ScratchFolder::~ScratchFolder() {
  std::error_code ignored;
  fs::remove_all(path_, ignored);
}

fs::path ScratchFolder::write(const std::string& name, std::string_view bytes) const {
  std::ofstream(path_ / name, std::ios::binary) << bytes;
  return path_ / name;
}

std::string ScratchFolder::read(const std::string& name) const {
  std::ostringstream bytes;
  bytes << std::ifstream(path_ / name, std::ios::binary).rdbuf();
  return bytes.str();
}

}  // namespace omnislam::test
