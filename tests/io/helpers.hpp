#pragma once

#include <gmock/gmock.h>

#include "omnislam/io/file_error.hpp"

namespace omnislam::test {

inline void expect_file_error(const std::function<void()>& action, std::size_t line,
                              const std::string& cause) {
  try {
    action();
    ADD_FAILURE() << "no error; expected: " << cause;
  } catch (const FileError& error) {
    EXPECT_EQ(error.line(), line) << error.what();
    EXPECT_THAT(error.cause(), ::testing::HasSubstr(cause));
    EXPECT_THAT(error.what(), ::testing::StartsWith(error.file().string() + ":"));
  }
}

inline std::string utf16(std::u16string_view text, bool little_endian) {
  std::string bytes;
  for (const char16_t unit : text) {
    bytes += static_cast<char>(little_endian ? unit % 256 : unit / 256);
    bytes += static_cast<char>(little_endian ? unit / 256 : unit % 256);
  }
  return bytes;
}

}  // namespace omnislam::test
