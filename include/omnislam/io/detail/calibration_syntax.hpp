// Tells a calibration file's syntax from its content, and reads it into fields.
#pragma once

#include "omnislam/io/detail/calibration_xml.hpp"
#include "omnislam/io/detail/yaml.hpp"

namespace omnislam::detail {

class CalibrationText {
 public:
  static constexpr std::size_t max_bytes = std::size_t{4} << 20U;
  /// OCamCalib's rows have no names. These are what messages call them.
  static constexpr std::array ocamcalib_rows{"direct polynomial", "inverse polynomial", "centre",
                                             "affine parameters", "image size"};

  explicit CalibrationText(LineReader lines) : fields_(lines.name()) {
    for (std::string line; lines.next(line);) {
      simplify_typography(line);
      text_.append(line).push_back('\n');
      if (text_.size() > max_bytes)
        lines.fail("the file is larger than the limit of 4 MiB for a calibration");
    }
  }

  CalibrationFields read() && {
    const std::size_t start = text_.find_first_not_of(" \t\n");
    if (start == std::string::npos) throw FileError(fields_.file(), 0, "is empty");
    bool kitti = false;
    bool keys = false;
    bool numbers = false;
    for_each_line([&](std::string_view line, std::size_t) {
      kitti |= is_kitti_projection(line);
      // A title may stand above OCamCalib's rows, but YAML has a key before any number.
      keys |= !numbers && line.find(':') != std::string_view::npos;
      numbers |= is_digit(line.front());
    });
    if (text_[start] == '<') {
      StorageXml(text_, fields_).read();
    } else if (kitti) {
      read_kitti();
    } else if (numbers && (!keys || text_.find("ocam_model.ss") != std::string::npos)) {
      read_ocamcalib();
    } else {
      read_yaml();
    }
    return std::move(fields_);
  }

 private:
  /// Calls `visit(line, number)` on the trimmed lines that are neither blank nor comments.
  template <class F>
  void for_each_line(F visit) const {
    std::size_t number = 0;
    for (std::string_view rest = text_; !rest.empty(); rest.remove_prefix(rest.find('\n') + 1)) {
      const std::string_view line = trimmed(rest.substr(0, rest.find('\n')));
      ++number;
      if (!line.empty() && !is_comment(line)) visit(line, number);
    }
  }

  /// "P0: 718.8 0 …" or "P_rect_00: 718.8 0 …", where YAML would have a bracket or a tag.
  static bool is_kitti_projection(std::string_view line) {
    if (!line.starts_with("P_rect_") && !(line.size() > 2 && line[0] == 'P' && is_digit(line[1])))
      return false;
    const std::string_view values = trimmed(line.substr(line.find(':') + 1));
    return !values.empty() && (is_digit(values.front()) || values.front() == '+') &&
           std::count_if(values.begin(), values.end(), is_blank) > 1;
  }

  void add_row(const std::string& name, std::string_view values, std::size_t line) {
    std::string row(values);
    std::vector<std::string_view> cells;
    if (!split_cells(row, 0, cells)) throw FileError(fields_.file(), line, "a quote is not closed");
    while (!cells.empty() && cells.back().empty()) cells.pop_back();
    auto& field = fields_.add(name, line);
    for (const std::string_view cell : cells) {
      std::string word(cell);
      std::replace(word.begin(), word.end(), ',', '.');
      field.add(word);
    }
  }

  void read_kitti() {
    for_each_line([&](std::string_view line, std::size_t number) {
      const std::size_t colon = line.find(':');
      if (colon == std::string_view::npos) return;
      add_row(std::string(trimmed(line.substr(0, colon))), line.substr(colon + 1), number);
    });
  }

  void read_ocamcalib() {
    std::size_t row = 0;
    for_each_line([&](std::string_view line, std::size_t number) {
      if (row == 0 && !is_digit(line.front()) && line.front() != '+') return;
      if (row == ocamcalib_rows.size()) {
        throw FileError(fields_.file(), number,
                        "expected only the five rows of OCamCalib's calib_results.txt");
      }
      add_row(ocamcalib_rows.at(row++), line, number);
    });
  }

  /// OpenCV's dialect has its own first line, and needs no space after a key's colon.
  std::string standard_yaml() const {
    if (text_.find("%YAML:") == std::string::npos) return text_;
    std::string standard;
    for (std::string_view rest = text_; !rest.empty(); rest.remove_prefix(rest.find('\n') + 1)) {
      std::string line(rest.substr(0, rest.find('\n')));
      if (trimmed(line).starts_with("%YAML:")) line.clear();
      const std::size_t colon = line.find_first_of(":\"'#[{");
      if (colon != std::string::npos && line[colon] == ':') line.insert(colon + 1, " ");
      standard.append(line).push_back('\n');
    }
    return standard;
  }

  void read_yaml() {
    const YAML::Node root = parse_yaml(standard_yaml(), fields_.file());
    if (root.IsMap()) add_map(root, "", 1);
  }

  /// Aliases can make a map endless or huge: the limits on depth and entries end the walk.
  void add_map(const YAML::Node& map, const std::string& prefix, std::size_t depth) {
    for (const auto& entry : map) {
      const YAML::Node& value = entry.second;
      const auto line = static_cast<std::size_t>(value.Mark().line + 1);
      if (depth > CalibrationFields::max_depth) {
        throw FileError(fields_.file(), line, "entries nest deeper than the limit of 32");
      }
      // An empty value counts towards the limit, under a name that no reader asks for.
      const std::string path = prefix + entry.first.Scalar() + (value.IsNull() ? "/" : "");
      auto& field = fields_.add(path, line);
      if (value.IsScalar()) field.add(value.Scalar());
      if (value.IsMap()) add_map(value, path + "/", depth + 1);
      if (value.IsSequence()) add_list(value, field, true);
    }
  }

  /// A matrix may be a list of rows.
  static void add_list(const YAML::Node& list, CalibrationFields::Field& field, bool outer) {
    for (const auto& item : list) {
      if (field.full()) return;
      if (outer && item.IsSequence() && item.size() > 0) {
        add_list(item, field, false);
      } else {
        field.add(item.Scalar());
      }
    }
  }

  std::string text_;
  CalibrationFields fields_;
};

}  // namespace omnislam::detail
