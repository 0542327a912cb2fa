// Bytes to lines of UTF-8, whatever the encoding and the line ends.
#pragma once

#include <algorithm>
#include <cerrno>
#include <cstdint>
#include <fstream>
#include <memory>
#include <utility>

#include "omnislam/io/file_error.hpp"

namespace omnislam::detail {

inline std::unique_ptr<std::istream> open_file(const std::filesystem::path& file) {
  std::error_code ignored;
  if (std::filesystem::is_directory(file, ignored)) throw FileError(file, 0, "is a folder, not a file");
  auto stream = std::make_unique<std::ifstream>(file, std::ios::binary);
  if (!*stream) throw FileError(file, 0, "cannot open: " + std::generic_category().message(errno));
  return stream;
}

/// Holds one chunk and one line at a time, however large the file.
class LineReader {
 public:
  static constexpr std::size_t max_line_bytes = std::size_t{1} << 20U;

  LineReader(std::unique_ptr<std::istream> stream, std::filesystem::path name)
      : stream_(std::move(stream)), name_(std::move(name)) {}

  /// Reads a line without its end, which is LF, CRLF or CR. False at the end of the file.
  bool next(std::string& line) {
    line.clear();
    ++number_;
    while (at_ < chunk_.size() || refill()) {
      if (std::exchange(after_return_, false) && chunk_[at_] == '\n') {
        ++at_;
        continue;
      }
      const char* start = chunk_.data() + at_;
      const char* end = chunk_.data() + chunk_.size();
      const char* stop = std::find_if(start, end, [](char c) { return c == '\n' || c == '\r' || c == '\0'; });
      line.append(start, stop);
      at_ += stop - start;
      if (line.size() > max_line_bytes) fail("the line is longer than the limit of 1 MiB");
      if (stop == end) continue;
      if (*stop == '\0') fail("has a zero byte: this is not a text file, or it is damaged");
      after_return_ = *stop == '\r';
      ++at_;
      return tidy(line);
    }
    if (line.ends_with('\x1A')) line.pop_back();  // The end-of-file mark of DOS.
    if (!line.empty()) return tidy(line);
    --number_;
    return false;
  }

  const std::filesystem::path& name() const { return name_; }
  std::size_t number() const { return number_; }
  [[noreturn]] void fail(const std::string& cause) const { throw FileError(name_, number_, cause); }

 private:
  enum class Encoding : std::uint8_t { unknown, bytes, utf16_little, utf16_big };

  /// Drops a byte-order mark, on any line because files get concatenated.
  static bool tidy(std::string& line) {
    if (line.starts_with("\xEF\xBB\xBF")) line.erase(0, 3);
    return true;
  }

  /// Without a byte-order mark, UTF-16 shows in the zero half of a first character that is ASCII.
  Encoding detect(std::string_view start) const {
    using namespace std::string_view_literals;
    if (start.starts_with("\xFF\xFE\0\0"sv) || start.starts_with("\0\0\xFE\xFF"sv)) {
      fail("is UTF-32: save it as UTF-8");
    }
    if (start.starts_with("\x1F\x8B") || start.starts_with("PK\x03\x04"))
      fail("is compressed: unpack it first");
    if (start.size() < 2) return Encoding::bytes;
    if (start.starts_with("\xFF\xFE") || (start[0] != 0 && start[1] == 0)) return Encoding::utf16_little;
    if (start.starts_with("\xFE\xFF") || (start[0] == 0 && start[1] != 0)) return Encoding::utf16_big;
    return Encoding::bytes;
  }

  bool refill() {
    constexpr std::size_t chunk_bytes = std::size_t{1} << 16U;
    chunk_.resize(chunk_bytes);
    stream_->read(chunk_.data(), chunk_bytes);
    if (stream_->bad()) fail("reading failed");
    chunk_.resize(stream_->gcount());
    at_ = 0;
    if (encoding_ == Encoding::unknown) encoding_ = detect(chunk_);
    if (encoding_ != Encoding::bytes) chunk_ = from_utf16(chunk_);
    return !chunk_.empty();
  }

  std::string from_utf16(std::string_view bytes) {
    if (bytes.size() % 2 != 0 || (bytes.empty() && lead_ != 0)) fail("UTF-16 text ends inside a character");
    const std::size_t high = encoding_ == Encoding::utf16_little ? 1 : 0;
    std::string text;
    for (std::size_t i = 0; i < bytes.size(); i += 2) {
      const std::uint32_t unit = (static_cast<std::uint8_t>(bytes[i + high]) * 256U) +
                                 static_cast<std::uint8_t>(bytes[i + 1 - high]);
      const bool trails = (unit & 0xFC00U) == 0xDC00U;
      if (trails != (lead_ != 0)) fail("is not valid UTF-16: a surrogate lacks its partner");
      if (trails) {
        append_utf8(text, 0x10000U + ((std::exchange(lead_, 0) & 0x3FFU) << 10U) + (unit & 0x3FFU));
      } else if ((unit & 0xFC00U) == 0xD800U) {
        lead_ = unit;
      } else {
        append_utf8(text, unit);
      }
    }
    if (text.empty() && lead_ != 0) fail("UTF-16 text ends inside a character");
    return text;
  }

  static void append_utf8(std::string& text, std::uint32_t code) {
    if (code < 0x80) {
      text += static_cast<char>(code);
      return;
    }
    unsigned following = 1U + (code >= 0x800 ? 1U : 0U) + (code >= 0x10000 ? 1U : 0U);
    text += static_cast<char>((0xFF80U >> following) | (code >> (6 * following)));
    while (following-- > 0) text += static_cast<char>(0x80U | ((code >> (6 * following)) & 0x3FU));
  }

  std::unique_ptr<std::istream> stream_;
  std::filesystem::path name_;
  Encoding encoding_ = Encoding::unknown;
  std::string chunk_;
  std::size_t at_ = 0;
  std::size_t number_ = 0;
  std::uint32_t lead_ = 0;  // The first half of a surrogate pair, which may end a chunk.
  bool after_return_ = false;
};

}  // namespace omnislam::detail
