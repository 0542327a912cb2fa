// Files for tests: the data sets, and scratch folders.
#pragma once

#include <gtest/gtest.h>

#include <filesystem>
#include <string>
#include <string_view>

namespace omnislam::test {

/// A fixture for tests on the data sets: `using WoodsLog = test::WithData; TEST_F(WoodsLog, ...)`. They skip
/// without the data. With CI=true, a data folder that exists but cannot be read fails them instead.
class WithData : public ::testing::Test {
 protected:
  void SetUp() override;
  /// A path in the data folder, such as "logs/woods".
  static std::filesystem::path data(const std::filesystem::path& relative);
};

/// A new empty folder, removed with its contents at the end of the scope.
class ScratchFolder {
 public:
  ScratchFolder();
  ScratchFolder(const ScratchFolder&) = delete;
  ScratchFolder& operator=(const ScratchFolder&) = delete;
  ~ScratchFolder();

  const std::filesystem::path& path() const { return path_; }
  /// Creates or replaces a file, and returns its path.
  std::filesystem::path write(const std::string& name, std::string_view bytes) const;
  std::string read(const std::string& name) const;

 private:
  std::filesystem::path path_;
};

}  // namespace omnislam::test
