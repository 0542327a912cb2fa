// Charts as SVG text, to inline in a page or to save as a file. Needs only the standard library.
#pragma once

#include <cstdint>
#include <limits>
#include <string>
#include <string_view>
#include <vector>

namespace omnislam::plot {

// These stay apart for colour-blind readers.
inline constexpr std::string_view blue = "#1f6fd0";
inline constexpr std::string_view orange = "#e69500";
inline constexpr std::string_view green = "#00997a";
inline constexpr std::string_view red = "#d6392f";
inline constexpr std::string_view purple = "#9a5fc0";
inline constexpr std::string_view ink = "#27303c";

struct Point {
  double x = 0;
  double y = 0;
};
using Points = std::vector<Point>;

/// Starts empty.
struct Box {
  static constexpr double far = std::numeric_limits<double>::infinity();
  Point low{far, far};
  Point high{-far, -far};

  /// Ignores a point that is not finite.
  void include(Point p);
  bool contains(Point p) const { return p.x >= low.x && p.x <= high.x && p.y >= low.y && p.y <= high.y; }
  bool empty() const { return low.x > high.x; }
};

struct Style {
  std::string label{};  ///< Without one, the legend has no entry.
  std::string_view color = blue;
  double width = 1.5;  ///< px, of a line or a dot
  double opacity = 1;
  bool dashed = false;
};

struct Axis {
  std::string label{};
  bool log = false;
};

struct Layout {
  std::string title{};
  Axis x{};
  Axis y{};
  double width = 540;  ///< px
  double height = 260;
  bool equal_axes = false;
  Box view{};  ///< What must be visible. Empty: all the data.
};

/// Later layers lie on top. Values that are not finite, or not positive on a log axis, are left out. Large
/// layers are thinned to at most about 300 kB each; lines and bands keep their extremes.
class Chart {
 public:
  explicit Chart(Layout layout) : layout_(std::move(layout)) {}

  void line(Points points, Style style) { add(Kind::line, std::move(points), std::move(style)); }
  void points(Points points, Style style) { add(Kind::dots, std::move(points), std::move(style)); }
  void crosses(Points points, Style style) { add(Kind::crosses, std::move(points), std::move(style)); }
  /// Each two points are the ends of a segment.
  void segments(Points ends, Style style) { add(Kind::segments, std::move(ends), std::move(style)); }
  /// Each three points are a centre and the ends of two perpendicular semi-axes. Needs equal axes.
  void ellipses(Points triples, Style style) { add(Kind::ellipses, std::move(triples), std::move(style)); }
  /// Fills between two curves that have the same, rising x values.
  void band(const Points& lower, const Points& upper, Style style);

  /// Fills the whole height between the x values of each two points. It does not widen the view.
  void spans(Points ends, Style style) { add(Kind::spans, std::move(ends), std::move(style)); }

  std::string svg() const;

 private:
  enum class Kind : std::uint8_t { line, dots, crosses, segments, ellipses, band, spans };
  struct Layer {
    Kind kind;
    Points points;
    Style style;
  };
  void add(Kind kind, Points points, Style style);
  static std::string draw(Kind kind, const Points& pixels, const Style& style, Point size);
  std::string legend(double& bottom) const;

  Layout layout_;
  std::vector<Layer> layers_;
};

/// Text for HTML or XML. Invalid UTF-8 and control characters become U+FFFD.
std::string escape(std::string_view text);

/// With at most this many significant digits, in any locale.
std::string number(double value, int digits = 3);

}  // namespace omnislam::plot
