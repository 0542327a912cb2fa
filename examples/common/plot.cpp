#include "common/plot.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>

namespace omnislam::plot {
namespace {

constexpr double left_margin = 72;  // px
constexpr double right_margin = 24;
constexpr double bottom_margin = 44;

bool finite(Point p) { return std::abs(p.x) < 1e300 && std::abs(p.y) < 1e300; }

std::string px(double value) { return number(std::round(10 * std::clamp(value, -99999., 99999.)) / 10, 6); }
std::string px(Point p) { return px(p.x) + ' ' + px(p.y); }

std::string text(Point at, std::string_view contents, const std::string& attributes) {
  return "<text x='" + px(at.x) + "' y='" + px(at.y) + "' " + attributes + '>' + escape(contents) +
         "</text>\n";
}

/// One axis. On a log axis the values are exponents.
struct Scale {
  double middle = 0;
  double span = 1;
  double pixels = 1;

  Scale(double low, double high, double length) : pixels(length) {
    if (low > high) return;
    middle = (low + high) / 2;
    const bool flat = high - low <= 1e-12 * std::abs(middle) + 1e-100;
    span = flat ? std::max(2.0, 1e-6 * std::abs(middle)) : 1.08 * (high - low);
  }
  double operator()(double value) const { return ((value - middle) / span + 0.5) * pixels; }
};

struct Tick {
  double pixel;
  std::string label;
};

/// 1, 2 and 5 in each decade of a log axis.
std::vector<Tick> thirds_of_decades(const Scale& scale) {
  std::vector<Tick> all;
  for (int k = -2; k <= 2; ++k) {
    for (const double digit : {1, 2, 5}) {
      const double at = digit * std::pow(10, std::round(scale.middle) + k);
      const double pixel = scale(std::log10(at));
      if (pixel >= 0 && pixel <= scale.pixels) all.push_back({pixel, number(at)});
    }
  }
  return all;
}

/// Multiples of 1, 2 or 5 times a power of ten, at least `gap` pixels apart.
std::vector<Tick> ticks(const Scale& scale, bool log, double gap) {
  if (log && scale.span >= 0.8 && scale.span < 2.5) return thirds_of_decades(scale);
  // A short log axis is nearly linear, so the values themselves get round ticks.
  const bool decades = log && scale.span >= 2;
  const auto value = [&](double v) { return log && !decades ? std::pow(10, v) : v; };
  const double low = value(scale.middle - scale.span / 2);
  const double high = value(scale.middle + scale.span / 2);
  const double least = std::max((high - low) * gap / scale.pixels, decades ? 1.0 : 0.0);
  const double unit = std::pow(10, std::floor(std::log10(least)));
  const double step = unit * (least <= unit ? 1 : least <= 2 * unit ? 2 : least <= 5 * unit ? 5 : 10);
  std::vector<Tick> all;
  for (int i = 0; i < 100; ++i) {
    const double at = (std::ceil(low / step) + i) * step;
    if (!(at <= high)) break;
    const int digits = std::abs(at) < 1e4 * step ? 5 : 13;
    const bool wide = decades && std::abs(at) > 3;
    all.push_back({scale(log && !decades ? std::log10(at) : at),
                   wide ? number(at).insert(0, "1e") : number(decades ? std::pow(10, at) : at, digits)});
  }
  return all;
}

std::string axes(const Layout& layout, const Scale& x, const Scale& y, double top) {
  const double bottom = top + y.pixels;
  std::string grid;
  std::string labels;
  for (const auto& [pixel, label] : ticks(x, layout.x.log, 56)) {
    grid += 'M' + px({left_margin + pixel, top}) + 'v' + px(y.pixels);
    labels += text({left_margin + pixel, bottom + 16}, label, "text-anchor='middle'");
  }
  for (const auto& [pixel, label] : ticks(y, layout.y.log, layout.equal_axes ? 56 : 22)) {
    grid += 'M' + px({left_margin, bottom - pixel}) + 'h' + px(x.pixels);
    labels += text({left_margin - 6, bottom - pixel + 4}, label, "text-anchor='end'");
  }
  const std::string frame =
      'M' + px({left_margin, top}) + 'h' + px(x.pixels) + 'v' + px(y.pixels) + 'h' + px(-x.pixels);
  return "<path stroke='#e9ecf1' d='" + grid + "'/><path fill='none' stroke='#c5ccd6' d='" + frame +
         "z'/>\n" + labels +
         text({left_margin + x.pixels / 2, bottom + 34}, layout.x.label, "text-anchor='middle'") +
         text({-top - y.pixels / 2, 16}, layout.y.label, "text-anchor='middle' transform='rotate(-90)'");
}

/// Of each run of consecutive points, keeps the first and the extremes, so that no spike is lost.
Points thin_line(const Points& points) {
  const bool series = std::ranges::is_sorted(points, {}, &Point::x);
  const std::size_t runs = series ? 800 : 3000;
  if (points.size() <= 4 * runs) return points;
  const std::size_t run = points.size() / runs + 1;
  Points kept;
  for (std::size_t first = 0; first < points.size(); first += run) {
    std::array<std::size_t, 4> extremes{first, first, first, first};
    for (std::size_t i = first; i < std::min(first + run, points.size()); ++i) {
      if (points[i].x < points[extremes[0]].x) extremes[0] = i;
      if (points[i].x > points[extremes[1]].x) extremes[1] = i;
      if (points[i].y < points[extremes[2]].y) extremes[2] = i;
      if (points[i].y > points[extremes[3]].y) extremes[3] = i;
    }
    std::ranges::sort(extremes);
    for (const std::size_t i : extremes) kept.push_back(points[i]);
  }
  kept.push_back(points.back());
  return kept;
}

std::string line_path(const Points& pixels) {
  std::string path;
  std::string previous;
  for (const Point p : thin_line(pixels)) {
    std::string here = px(p);
    if (here != previous) path += (path.empty() ? 'M' : 'L') + here;
    previous = std::move(here);
  }
  return path + "h0";  // A line that never moves still shows as a dot.
}

/// The visible points, one for each pixel.
Points thin_dots(const Points& pixels, Point size) {
  const auto columns = static_cast<std::size_t>(size.x) + 1;
  std::vector<bool> taken(columns * (static_cast<std::size_t>(size.y) + 1));
  Points kept;
  for (const Point p : pixels) {
    if (!Box{{0, 0}, size}.contains(p)) continue;
    const std::size_t cell = static_cast<std::size_t>(p.y) * columns + static_cast<std::size_t>(p.x);
    if (!taken[cell]) kept.push_back(p);
    taken[cell] = true;
  }
  return kept;
}

/// Joins `shape` of at most `limit` evenly spread groups of points.
std::string shapes(const Points& points, std::size_t group, std::size_t limit,
                   std::string (*shape)(const Point*)) {
  const std::size_t count = points.size() / group;
  const std::size_t drawn = std::min(count, limit);
  std::string all;
  for (std::size_t i = 0; i < drawn; ++i) all += shape(&points[i * count / drawn * group]);
  return all;
}

std::string dot(const Point* p) { return 'M' + px(*p) + "h0"; }
std::string cross(const Point* p) { return 'M' + px(*p) + "m-4 0h8m-4-4v8"; }
std::string segment(const Point* p) { return 'M' + px(p[0]) + 'L' + px(p[1]); }

/// At least a pixel wide, and taller than any chart.
std::string column(const Point* p) {
  const std::string width = px(std::max(1.0, p[1].x - p[0].x));
  return 'M' + px({p[0].x, 0}) + "v2000h" + width + "v-2000z";
}

std::string ellipse(const Point* p) {
  const Point major{p[1].x - p[0].x, p[1].y - p[0].y};
  const double degrees = std::atan2(major.y, major.x) * 180 / std::numbers::pi;
  const double minor = std::max(0.1, std::hypot(p[2].x - p[0].x, p[2].y - p[0].y));
  return "<ellipse transform='translate(" + px(p[0]) + ")rotate(" + px(degrees) + ")' rx='" +
         px(std::hypot(major.x, major.y)) + "' ry='" + px(minor) + "'/>";
}

/// `pixels` alternate between the lower and the upper curve. Those of one column become their envelope.
std::string band_path(const Points& pixels) {
  Points lower;
  Points upper;
  for (std::size_t i = 0; i < pixels.size();) {
    Box box;
    const double left = std::floor(pixels[i].x);
    do box.include(pixels[i++]);
    while (i < pixels.size() && std::floor(pixels[i].x) == left);
    lower.insert(lower.end(), {{box.low.x, box.high.y}, box.high});
    upper.insert(upper.end(), {box.low, {box.high.x, box.low.y}});
  }
  lower.insert(lower.end(), upper.rbegin(), upper.rend());
  return line_path(lower) + 'z';
}

}  // namespace

void Box::include(Point p) {
  if (!finite(p)) return;
  low = {std::min(low.x, p.x), std::min(low.y, p.y)};
  high = {std::max(high.x, p.x), std::max(high.y, p.y)};
}

void Chart::band(const Points& lower, const Points& upper, Style style) {
  Points pairs;
  for (std::size_t i = 0; i < std::min(lower.size(), upper.size()); ++i)
    pairs.insert(pairs.end(), {lower[i], upper[i]});
  add(Kind::band, std::move(pairs), std::move(style));
}

void Chart::add(Kind kind, Points points, Style style) {
  for (Point& p : points) p = {layout_.x.log ? std::log10(p.x) : p.x, layout_.y.log ? std::log10(p.y) : p.y};
  const std::size_t group = kind == Kind::ellipses ? 3 : kind == Kind::segments || kind >= Kind::band ? 2 : 1;
  std::size_t kept = 0;
  for (std::size_t i = 0; i + group <= points.size(); i += group) {
    if (!std::all_of(&points[i], &points[i] + group, finite)) continue;
    for (std::size_t k = 0; k < group; ++k) points[kept++] = points[i + k];
  }
  points.resize(kept);
  if (kept > 0) layers_.push_back({kind, std::move(points), std::move(style)});
}

std::string Chart::draw(Kind kind, const Points& pixels, const Style& style, Point size) {
  const std::string color = escape(style.color);
  const std::string pen = "stroke=\"" + color + "\" stroke-width='" + px(style.width) + "' stroke-opacity='" +
                          number(style.opacity) + (style.dashed ? "' stroke-dasharray='5 4'" : "'");
  const auto stroke = [&](const std::string& path) {
    return "<path fill='none' " + pen + " d='" + path + "'/>\n";
  };
  const auto fill = [&](const std::string& path) {
    return "<path fill=\"" + color + "\" opacity='" + number(style.opacity) + "' d='" + path + "'/>\n";
  };
  switch (kind) {
    case Kind::line:
      return stroke(line_path(pixels));
    case Kind::dots:
      return stroke(shapes(thin_dots(pixels, size), 1, 20000, dot));
    case Kind::crosses:
      return stroke(shapes(thin_dots(pixels, size), 1, 3000, cross));
    case Kind::segments:
      return stroke(shapes(pixels, 2, 8000, segment));
    case Kind::ellipses:
      return "<g fill=\"" + color + "\" fill-opacity='0.05' " + pen + '>' + shapes(pixels, 3, 1500, ellipse) +
             "</g>\n";
    case Kind::band:
      return fill(band_path(pixels));
    case Kind::spans:
      return fill(shapes(pixels, 2, 1000, column));
  }
  return {};
}

/// Starts below `bottom`, and moves that past the rows it takes.
std::string Chart::legend(double& bottom) const {
  constexpr double character_width = 6.6;
  std::string all;
  double x = layout_.width;
  for (const auto& [kind, points, style] : layers_) {
    if (style.label.empty()) continue;
    const double width = 42 + character_width * static_cast<double>(style.label.size());
    if (x + width > layout_.width) {
      x = left_margin;
      bottom += 18;
    }
    const double y = bottom - 10;
    Points sample{{x, y}, {x + 18, y}};
    if (kind == Kind::dots || kind == Kind::crosses) sample = {{x + 12, y}};
    if (kind == Kind::ellipses) sample = {{x + 9, y}, {x + 18, y}, {x + 9, y + 5}};
    if (kind >= Kind::band) sample = {{x, y + 5}, {x, y - 5}, {x + 18, y + 5}, {x + 18, y - 5}};
    Style bold = style;
    bold.width = std::max(style.width, kind == Kind::dots ? 4.0 : 1.0);
    all += draw(std::min(kind, Kind::band), sample, bold, {layout_.width, bottom}) +
           text({x + 23, y + 4}, style.label, "");
    x += width;
  }
  return all;
}

std::string Chart::svg() const {
  Box box;
  for (const Point p : {layout_.view.low, layout_.view.high}) {
    box.include({layout_.x.log ? std::log10(p.x) : p.x, layout_.y.log ? std::log10(p.y) : p.y});
  }
  if (box.empty()) {
    for (const Layer& layer : layers_) {
      if (layer.kind == Kind::spans) continue;
      for (const Point p : layer.points) box.include(p);
    }
  }
  double top = layout_.title.empty() ? 10 : 34;
  const std::string key = legend(top);
  const Point size{std::max(1.0, layout_.width - left_margin - right_margin),
                   std::max(1.0, layout_.height - top - bottom_margin)};
  Scale x(box.low.x, box.high.x, size.x);
  Scale y(box.low.y, box.high.y, size.y);
  if (layout_.equal_axes) {
    const double per_pixel = std::max(x.span / size.x, y.span / size.y);
    x.span = per_pixel * size.x;
    y.span = per_pixel * size.y;
  }

  std::string out =
      "<svg xmlns='http://www.w3.org/2000/svg' role='img' aria-label=\"" + escape(layout_.title) +
      "\" width='" + px(layout_.width) + "' height='" + px(layout_.height) + "' viewBox='0 0 " +
      px({layout_.width, layout_.height}) +
      "' font-family='system-ui,Helvetica,Arial,sans-serif' font-size='12' fill='#556070' "
      "stroke-linecap='round' stroke-linejoin='round'>\n<rect width='100%' height='100%' fill='#fff'/>\n";
  out += text({left_margin, 24}, layout_.title, "font-size='14' font-weight='600' fill='#27303c'");
  out += key + axes(layout_, x, y, top);
  // An inner svg clips its contents without an id, which would clash between the charts of a page.
  out += "<svg x='" + px(left_margin) + "' y='" + px(top) + "' width='" + px(size.x) + "' height='" +
         px(size.y) + "'>\n";
  for (const Layer& layer : layers_) {
    Points pixels = layer.points;
    for (Point& p : pixels) p = {x(p.x), size.y - y(p.y)};
    out += draw(layer.kind, pixels, layer.style, size);
  }
  return out + "</svg></svg>";
}

}  // namespace omnislam::plot
