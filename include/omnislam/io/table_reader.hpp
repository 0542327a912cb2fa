// Tables of numbers whose columns are found by name.
#pragma once

#include <deque>
#include <limits>
#include <utility>

#include "omnislam/io/text_reader.hpp"

namespace omnislam {

/// The names a column goes by. Only letters and digits count, in any case: "Speed (m/s)" is "speed_m_s".
struct Column {
  std::vector<std::string_view> names;
  bool required = true;
};

/// Skips titles, and finds each column in the header. Without a header, columns are taken in their order.
class TableReader {
 public:
  /// Reads up to the first row of numbers.
  explicit TableReader(TextReader& rows) : rows_(rows) {
    constexpr std::size_t max_headings = TextReader::max_titles;
    std::size_t titles = 0;
    while (rows_.next_or_comment()) {
      pending_ = !rows_.is_comment() && mostly_numbers();
      if (pending_) return;
      if (!rows_.is_comment() && ++titles > max_headings) rows_.fail("no numbers in the first 100 rows");
      if (rows_.is_comment() && titles > 0) continue;
      if (headings_.size() == max_headings) headings_.pop_front();
      Heading& heading = headings_.emplace_back(Heading{{}, rows_.line(), rows_.is_comment()});
      for (std::size_t i = 0; i < rows_.size(); ++i) heading.names.push_back(simplified(rows_.text(i)));
    }
  }

  /// Whether the file has a header that names some of these columns.
  bool has_header(const std::vector<Column>& columns) const { return find_header(columns) != nullptr; }

  /// Says what the columns are; the other members then take an index into this list. Optional ones go last.
  void select(const std::vector<Column>& columns) {
    const Heading* header = find_header(columns);
    if (header != nullptr) {
      select_by_name(columns, *header);
    } else {
      select_by_order(columns);
    }
  }

  /// Moves to the next row, which must have all the table's columns. False at the end of the file.
  bool next() {
    if (!std::exchange(pending_, false) && !rows_.next()) return false;
    rows_.expect_size(width_);
    return true;
  }

  /// Whether the header calls the column by this name.
  bool is_named(std::size_t column, std::string_view name) const {
    return cells_[column] < header_.size() && header_[cells_[column]] == simplified(name);
  }
  /// Empty for an optional column that the file lacks.
  std::string_view text(std::size_t column) const { return rows_.text(cells_[column]); }
  double number(std::size_t column) { return rows_.number(cells_[column]); }
  std::int64_t integer(std::size_t column) { return rows_.integer(cells_[column]); }
  /// A number that may repeat from row to row but never falls.
  double time(std::size_t column) {
    const double now = number(column);
    if (now < latest_) {
      rows_.fail("time runs backwards: " + detail::excerpt(text(column)) + " is before the previous row");
    }
    return latest_ = now;
  }

 private:
  static constexpr std::size_t absent = std::numeric_limits<std::size_t>::max();

  struct Heading {
    std::vector<std::string> names;
    std::size_t line;
    bool is_comment;
  };

  static std::string simplified(std::string_view name) {
    std::string simple;
    for (const char c : name) {
      // The last bytes of ° and the two µ, in UTF-8 or Latin-1. Dropping them would change the unit.
      if (c == '\xB0') simple += "deg";
      if (c == '\xB5' || c == '\xBC') simple += 'u';
      if (c >= 'A' && c <= 'Z') simple += static_cast<char>(c - 'A' + 'a');
      if ((c >= 'a' && c <= 'z') || detail::is_digit(c)) simple += c;
    }
    return simple;
  }

  static std::vector<std::size_t> cells_named(const Column& column, const Heading& heading) {
    std::vector<std::size_t> cells;
    for (const std::string_view name : column.names) {
      const std::string simple = simplified(name);
      for (std::size_t i = 0; i < heading.names.size(); ++i) {
        if (heading.names[i] == simple) cells.push_back(i);
      }
    }
    return cells;
  }

  bool mostly_numbers() const {
    std::size_t numbers = 0;
    for (std::size_t i = 0; i < rows_.size(); ++i) numbers += detail::parse_decimal(rows_.text(i)) ? 1 : 0;
    return 2 * numbers > rows_.size() || (numbers >= 2 && detail::parse_decimal(rows_.text(0)));
  }

  /// The last heading with two known names. A comment must also be as wide as the table, or it is prose.
  const Heading* find_header(const std::vector<Column>& columns) const {
    const Heading* header = nullptr;
    for (const Heading& heading : headings_) {
      std::size_t known = 0;
      for (const Column& column : columns) known += cells_named(column, heading).empty() ? 0 : 1;
      const bool fits = heading.names.size() == rows_.size() || known == heading.names.size();
      if (known >= 2 && (fits || !heading.is_comment)) header = &heading;
    }
    return header;
  }

  static std::string listed(const std::vector<Column>& columns) {
    std::string list;
    for (const Column& column : columns) list.append(list.empty() ? "" : ", ").append(column.names.front());
    return list;
  }

  void select_by_name(const std::vector<Column>& columns, const Heading& header) {
    for (const Column& column : columns) {
      const auto cells = cells_named(column, header);
      if (cells.size() > 1 || (cells.empty() && column.required)) {
        throw FileError(rows_.file(), header.line,
                        std::string("the header has ") + (cells.empty() ? "no" : "more than one") +
                            " column " + detail::excerpt(column.names.front()) + "; expected " +
                            listed(columns));
      }
      cells_.push_back(cells.empty() ? absent : cells.front());
    }
    // Text between the header and the first numbers is a damaged row, or units that we would be ignoring.
    if (&header != &headings_.back() && !headings_.back().is_comment) {
      throw FileError(rows_.file(), headings_.back().line, "expected numbers below the header, found text");
    }
    header_ = header.names;
    width_ = header_.size();
  }

  void select_by_order(const std::vector<Column>& columns) {
    for (const Heading& heading : headings_) {
      if (!heading.is_comment && (!pending_ || heading.names.size() == rows_.size())) {
        throw FileError(rows_.file(), heading.line, "expected numbers, or a header with " + listed(columns));
      }
    }
    for (const Column& column : columns) {
      const bool present = column.required || width_ < rows_.size();
      cells_.push_back(present ? width_++ : absent);
    }
  }

  TextReader& rows_;
  std::deque<Heading> headings_;
  std::vector<std::string> header_;
  std::vector<std::size_t> cells_;
  std::size_t width_ = 0;
  bool pending_ = false;  // The first row of numbers has been read, but not yet handed out.
  double latest_ = -std::numeric_limits<double>::infinity();
};

}  // namespace omnislam
