// The tables of a sequence folder: the list of images and the wheel encoders.
#pragma once

#include "omnislam/io/read_log.hpp"

namespace omnislam {

struct StampedFile {
  double time = 0;  ///< s
  std::filesystem::path file;
};

inline std::vector<WheelSample> read_encoders(const std::filesystem::path& file) {
  TextReader rows(file);
  TableReader table(rows);
  table.select({detail::time_column(), {{"left_rad_s", "left"}}, {{"right_rad_s", "right"}}});
  std::vector<WheelSample> samples;
  while (table.next())
    samples.push_back({detail::read_seconds(rows, table), table.number(1), table.number(2)});
  if (samples.empty()) throw FileError(file, 0, "has no encoder samples");
  return samples;
}

/// Rows of a stamp and a file name, which is relative to the list's folder. Stamps must rise.
inline std::vector<StampedFile> read_image_list(const std::filesystem::path& file) {
  TextReader rows(file);
  std::vector<StampedFile> images;
  while (rows.next()) {
    // Only one cell of a row is a number, too few for `TableReader`. A title or header has no image's dot.
    const bool is_heading =
        !detail::parse_decimal(rows.text(0)) && rows.text(1).find('.') == std::string::npos;
    if (images.empty() && is_heading) continue;
    if (rows.size() != 2) rows.fail("expected a stamp and a file name; quote a name that has spaces");
    const double time = rows.number(0);
    const std::string stamp = "the stamp " + detail::excerpt(rows.text(0));
    if (std::abs(time) > 1e11) rows.fail(stamp + " is too large: use seconds");
    if (!images.empty() && time <= images.back().time) rows.fail(stamp + " is not after the previous row's");
    std::string name(rows.text(1));
    std::replace(name.begin(), name.end(), '\\', '/');
    images.push_back({time, file.parent_path() / name});
  }
  if (images.empty()) throw FileError(file, 0, "lists no images: expected rows of a stamp and a file name");
  return images;
}

}  // namespace omnislam
