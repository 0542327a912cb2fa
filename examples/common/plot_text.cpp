#include <array>
#include <charconv>
#include <cmath>

#include "common/plot.hpp"

namespace omnislam::plot {
namespace {

/// The bytes of the first character, or 0 unless it is UTF-8 that XML allows.
std::size_t character_length(std::string_view text) {
  const auto lead = static_cast<unsigned char>(text[0]);
  if (lead < 0x80) return lead >= ' ' || lead == '\n' || lead == '\t' ? 1 : 0;
  const std::size_t length = lead >= 0xF0 ? 4 : lead >= 0xE0 ? 3 : 2;
  if (lead < 0xC0 || lead > 0xF4 || text.size() < length) return 0;
  char32_t code = lead & (0x7FU >> length);
  for (const char byte : text.substr(1, length - 1)) {
    if ((byte & 0xC0) != 0x80) return 0;
    code = code << 6 | (byte & 0x3F);
  }
  constexpr std::array<char32_t, 5> least{0, 0, 0x80, 0x800, 0x10000};
  const bool reserved = (code >= 0xD800 && code <= 0xDFFF) || code == 0xFFFE || code == 0xFFFF;
  return code < least[length] || code > 0x10FFFF || reserved ? 0 : length;
}

}  // namespace

std::string escape(std::string_view text) {
  constexpr std::string_view special = "&<>\"";
  constexpr std::array entities{"&amp;", "&lt;", "&gt;", "&quot;"};
  std::string safe;
  while (!text.empty()) {
    const std::size_t length = character_length(text);
    if (const std::size_t k = special.find(text[0]); k != std::string_view::npos) {
      safe += entities[k];
    } else {
      safe += length > 0 ? text.substr(0, length) : "\uFFFD";
    }
    text.remove_prefix(length > 0 ? length : 1);
  }
  return safe;
}

std::string number(double value, int digits) {
  std::array<char, 48> text{};
  char* const end = text.data() + text.size();
  if (value == 0) return "0";
  // 12345 reads better than 1.23e+04.
  const bool whole = std::abs(value) >= std::pow(10, digits) - 0.5 && std::abs(value) < 1e7;
  const auto format = whole ? std::chars_format::fixed : std::chars_format::general;
  return {text.data(), std::to_chars(text.data(), end, value, format, whole ? 0 : digits).ptr};
}

}  // namespace omnislam::plot
