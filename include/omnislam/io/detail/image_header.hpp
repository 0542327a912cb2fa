// What an image file says of itself, read without decoding a pixel.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <optional>
#include <string>
#include <string_view>

namespace omnislam::detail {

struct ImageHeader {
  std::string_view format;
  std::uint64_t width = 0;  ///< Zero if the header is damaged.
  std::uint64_t height = 0;
  bool truncated = false;  ///< Known for JPEG and PNG. The other decoders notice it themselves.
};

/// Unsigned integers of a file. Bytes past its end read as zero.
struct Bytes {
  std::string_view data;
  bool big_endian = true;

  std::uint64_t at(std::uint64_t offset, unsigned count = 1) const {
    std::uint64_t value = 0;
    for (unsigned i = 0; i < count; ++i) {
      const std::uint64_t index = offset + (big_endian ? i : count - 1 - i);
      value = value << 8U | (index < data.size() ? static_cast<unsigned char>(data[index]) : 0U);
    }
    return value;
  }
  bool has(std::uint64_t offset, std::string_view text) const {
    return offset <= data.size() && data.substr(offset).starts_with(text);
  }
};

/// Walks from marker to marker, so that neither a thumbnail's size nor its end marker counts.
inline ImageHeader jpeg_header(const Bytes& file) {
  ImageHeader header{.format = "JPEG", .truncated = true};
  for (std::size_t at = 2; (at = file.data.find('\xFF', at)) != std::string_view::npos;) {
    const auto marker = file.at(++at);
    if (marker == 0xD9) {
      header.truncated = false;
      break;
    }
    // Stuffing, padding and restarts have no length.
    if (marker <= 1 || marker == 0xFF || (marker >= 0xD0 && marker <= 0xD8)) continue;
    const bool starts_frame = (marker & 0xF0U) == 0xC0 && marker != 0xC4 && marker != 0xC8 && marker != 0xCC;
    if (starts_frame) {
      header.height = std::max(header.height, file.at(at + 4, 2));
      header.width = std::max(header.width, file.at(at + 6, 2));
    }
    at += 1 + file.at(at + 1, 2);
  }
  return header;
}

inline ImageHeader png_header(const Bytes& file) {
  std::uint64_t chunk = 8;
  while (chunk < file.data.size() && !file.has(chunk + 4, "IEND")) chunk += 12 + file.at(chunk, 4);
  return {"PNG", file.at(16, 4), file.at(20, 4), chunk + 12 > file.data.size()};
}

inline ImageHeader bmp_header(const Bytes& file) {
  if (file.at(14, 4) == 12) return {"BMP", file.at(18, 2), file.at(20, 2)};
  // A negative height means that the top row comes first.
  const std::int64_t height = static_cast<std::int32_t>(file.at(22, 4));
  return {"BMP", file.at(18, 4), static_cast<std::uint64_t>(std::abs(height))};
}

inline ImageHeader pnm_header(std::string_view text) {
  std::size_t at = 2;
  const auto number = [&] {
    while ((at = text.find_first_not_of(" \t\r\n", at)) < text.size() && text[at] == '#') {
      at = text.find_first_of("\r\n", at);
    }
    std::uint64_t value = 0;
    for (; at < text.size() && text[at] >= '0' && text[at] <= '9'; ++at) {
      value = std::min<std::uint64_t>(10 * value + (text[at] - '0'), UINT32_MAX);
    }
    return value;
  };
  return {"PNM", number(), number()};
}

inline ImageHeader tiff_header(const Bytes& file) {
  constexpr std::uint64_t width_tag = 256, height_tag = 257, short_type = 3;
  ImageHeader header{"TIFF"};
  const auto directory = file.at(4, 4);
  for (std::uint64_t i = 0; i < file.at(directory, 2); ++i) {
    const auto entry = directory + 2 + 12 * i;
    const auto value = file.at(entry + 8, file.at(entry + 2, 2) == short_type ? 2 : 4);
    if (file.at(entry, 2) == width_tag) header.width = std::max(header.width, value);
    if (file.at(entry, 2) == height_tag) header.height = std::max(header.height, value);
  }
  return header;
}

/// Sets a TIFF's orientation tag to upright, as its decoder cannot be told to ignore it.
inline void clear_tiff_orientation(std::string& data) {
  constexpr std::uint64_t orientation_tag = 274;
  const Bytes file{data, data.starts_with("MM")};
  const auto directory = file.at(4, 4);
  for (std::uint64_t i = 0; i < file.at(directory, 2); ++i) {
    const auto entry = directory + 2 + 12 * i;
    if (file.at(entry, 2) != orientation_tag || entry + 12 > data.size()) continue;
    data[entry + 8] = file.big_endian ? 0 : 1;
    data[entry + 9] = file.big_endian ? 1 : 0;
  }
}

inline ImageHeader webp_header(const Bytes& file) {
  constexpr std::uint64_t bits = 0x3FFF;
  if (file.has(12, "VP8X")) return {"WebP", file.at(24, 3) + 1, file.at(27, 3) + 1};
  if (file.has(12, "VP8L")) return {"WebP", (file.at(21, 4) & bits) + 1, (file.at(21, 4) >> 14U & bits) + 1};
  return {"WebP", file.at(26, 2) & bits, file.at(28, 2) & bits};
}

/// None unless the bytes start as JPEG, PNG, TIFF, BMP, PNM or WebP do.
inline std::optional<ImageHeader> image_header(std::string_view data) {
  using namespace std::string_view_literals;
  const Bytes big{data, true}, little{data, false};
  if (big.has(0, "\xFF\xD8\xFF")) return jpeg_header(big);
  if (big.has(0, "\x89PNG\r\n\x1A\n")) return png_header(big);
  if (big.has(0, "II*\0"sv)) return tiff_header(little);
  if (big.has(0, "MM\0*"sv)) return tiff_header(big);
  if (big.has(0, "BM") && little.at(14, 4) >= 12 && little.at(14, 4) <= 124) return bmp_header(little);
  if (big.has(0, "RIFF") && big.has(8, "WEBP")) return webp_header(little);
  if (big.has(0, "P") && big.at(1) >= '1' && big.at(1) <= '6' && big.at(2) <= ' ') return pnm_header(data);
  return std::nullopt;
}

/// Whether the bytes start as a file that holds its own video. A playlist, which names other sources, does
/// not.
inline bool is_video(std::string_view data) {
  using namespace std::string_view_literals;
  const Bytes file{data};
  for (const auto atom : {"ftyp", "moov", "mdat", "wide", "free"}) {
    if (file.has(4, atom) && file.at(0) < '\t') return true;
  }
  // Matroska, Ogg, Flash, ASF, an MPEG start code in its two lengths, and Y4M.
  for (const auto magic : {"\x1A\x45\xDF\xA3"sv, "OggS\0"sv, "FLV\1"sv, "\x30\x26\xB2\x75"sv, "\0\0\1"sv,
                           "\0\0\0\1"sv, "YUV4MPEG2 "sv}) {
    if (file.has(0, magic)) return true;
  }
  const bool is_transport_stream = file.has(0, "G") && file.has(188, "G") && file.has(376, "G");
  return is_transport_stream || (file.has(0, "RIFF") && file.has(8, "AVI "));
}

}  // namespace omnislam::detail
