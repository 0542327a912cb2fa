#include <algorithm>
#include <array>
#include <cmath>
#include <span>
#include <utility>

#include "common/plot.hpp"
#include "common/report.hpp"

namespace omnislam::program {
namespace {

using plot::Box;
using plot::Point;
using plot::Points;

/// The axes of the truth's frame that run right and up the page.
using Plane = std::array<int, 2>;

/// Takes positions through a fit and onto a plane.
class Projection {
 public:
  Projection(const std::optional<PathFit>& fit, Plane plane) {
    const PathFit used = fit.value_or(PathFit{});
    const Eigen::Matrix3d R = used.truth_from_path.rotation().matrix();
    for (int i = 0; i < 2; ++i) {
      for (int k = 0; k < 3; ++k) rows_[i][k] = used.scale * R(plane[i], k);
      rows_[i][3] = used.truth_from_path.position()[plane[i]];
    }
  }

  Point operator()(const Eigen::Vector3d& p) const {
    const auto along = [&](const auto& row) {
      return row[0] * p[0] + row[1] * p[1] + row[2] * p[2] + row[3];
    };
    return {along(rows_[0]), along(rows_[1])};
  }
  Points operator()(const Trajectory& path) const {
    Points points;
    points.reserve(path.size());
    for (const StampedPose& sample : path) points.push_back((*this)(sample.pose.position()));
    return points;
  }
  Points operator()(const std::vector<MapPoint>& map) const {
    Points points;
    for (const MapPoint& point : map) points.push_back((*this)(point.position));
    return points;
  }

  /// The centre and the ends of the 3σ semi-axes, from the eigenvalues of the projected covariance.
  std::array<Point, 3> ellipse(const Eigen::Vector3d& mean, const Eigen::Matrix3d& P) const {
    const auto entry = [&](int i, int j) {
      double sum = 0;
      for (int k = 0; k < 9; ++k) sum += rows_[i][k / 3] * P(k / 3, k % 3) * rows_[j][k % 3];
      return sum;
    };
    const double middle = (entry(0, 0) + entry(1, 1)) / 2;
    const double difference = entry(0, 0) - middle;
    const double radius = std::hypot(difference, entry(0, 1));
    const double angle = std::atan2(entry(0, 1), difference) / 2;
    const double a = 3 * std::sqrt(middle + radius);
    const double b = 3 * std::sqrt(std::max(0.0, middle - radius));
    const Point c = (*this)(mean);
    return {c, Point{c.x + a * std::cos(angle), c.y + a * std::sin(angle)},
            Point{c.x - b * std::sin(angle), c.y + b * std::cos(angle)}};
  }

 private:
  std::array<std::array<double, 4>, 2> rows_{};
};

Box bounds(const Points& points) {
  Box box;
  for (const Point p : points) box.include(p);
  return box;
}

/// From the first to the third quartile of each coordinate.
Box middle_half(Points points) {
  std::erase_if(points, [](Point p) { return !omnislam::isfinite(p.x + p.y); });
  if (points.empty()) return {};
  const auto ranked = [&](std::size_t rank, double Point::* axis) {
    std::ranges::nth_element(points, points.begin() + static_cast<std::ptrdiff_t>(rank), {}, axis);
    return points[rank].*axis;
  };
  const std::size_t first = points.size() / 4;
  const std::size_t third = 3 * (points.size() - 1) / 4;
  return {{ranked(first, &Point::x), ranked(first, &Point::y)},
          {ranked(third, &Point::x), ranked(third, &Point::y)}};
}

/// Widens `view` to the points that are no outliers: those within 1.5 sizes of the box that holds the view
/// and their middle half, like Tukey's fences.
void widen(Box& view, const Points& points) {
  const Box half = middle_half(points);
  view.include(half.low);
  view.include(half.high);
  const double reach = 1.5 * std::max(view.high.x - view.low.x, view.high.y - view.low.y);
  const Box fence{{view.low.x - reach, view.low.y - reach}, {view.high.x + reach, view.high.y + reach}};
  for (const Point p : points) {
    if (reach == 0 || fence.contains(p)) view.include(p);
  }
}

/// The part of `path` that was travelled during `span`.
Trajectory during(const Trajectory& path, const Trajectory& span) {
  if (span.size() < 2) return path;
  Trajectory part;
  for (const StampedPose& sample : path) {
    if (sample.time >= span.front().time && sample.time <= span.back().time) part.push_back(sample);
  }
  return part;
}

Points edge_ends(const std::vector<GraphEdge>& edges, const Points& path, bool rejected) {
  Points ends;
  for (const GraphEdge& edge : edges) {
    if (edge.rejected != rejected || std::max(edge.from, edge.to) >= path.size()) continue;
    // The path itself shows the accepted edges between neighbours.
    if (!rejected && std::max(edge.from, edge.to) - std::min(edge.from, edge.to) == 1) continue;
    ends.insert(ends.end(), {path[edge.from], path[edge.to]});
  }
  return ends;
}

/// Draws a broad stroke under each doubtful part of the path.
void shade_doubtful(plot::Chart& chart, const Results& results, const Points& path) {
  constexpr std::size_t most = 200;
  std::string label = "doubtful";
  for (const DoubtfulSpan& span :
       std::span(results.doubtful).first(std::min(most, results.doubtful.size()))) {
    const Trajectory& poses = results.trajectory;
    const auto first = std::ranges::lower_bound(poses, span.from, {}, &StampedPose::time) - poses.begin();
    const auto last = std::ranges::upper_bound(poses, span.to, {}, &StampedPose::time) - poses.begin();
    if (first < last)
      chart.line({path.begin() + first, path.begin() + last}, {std::exchange(label, ""), plot::red, 10, 0.3});
  }
}

Points ellipses(const std::vector<MapPoint>& map, const Projection& project, const Box& view) {
  Points triples;
  for (const MapPoint& point : map) {
    if (!point.covariance || !view.contains(project(point.position))) continue;
    for (const Point p : project.ellipse(point.position, *point.covariance)) triples.push_back(p);
  }
  return triples;
}

std::string draw(const Results& results, const Scores& scores, Plane plane) {
  const Projection fitted(scores.estimate, plane);
  const Projection plain({}, plane);
  const Points path = fitted(results.trajectory);
  const Points truth = plain(during(results.truth, results.trajectory));
  const Points odometry = Projection(scores.odometry ? scores.odometry : scores.estimate,
                                     plane)(during(results.odometry, results.trajectory));
  const Points map = fitted(results.map);
  const Points true_map = plain(results.true_map);

  Box view = bounds(path);
  for (const Point p : truth) view.include(p);
  for (const Points* points : {&map, &true_map, &odometry}) widen(view, *points);
  const auto hidden = std::ranges::count_if(map, [&](Point p) { return !view.contains(p); });

  constexpr std::array names{"x", "y", "z"};
  const std::string unit = results.scale_is_free && !scores.estimate ? " (arbitrary scale)" : " (m)";
  std::string title = map.empty() ? "Path" : path.empty() ? "Map" : "Path and map";
  if (scores.estimate) title += ", fitted to the truth";
  const double shape = (view.high.y - view.low.y) / (view.high.x - view.low.x);
  plot::Chart chart({.title = title,
                     .x = {names[plane[0]] + unit},
                     .y = {names[plane[1]] + unit},
                     .width = 1096,
                     .height = shape > 0 ? std::clamp(1000 * shape + 96, 360.0, 720.0) : 360,
                     .equal_axes = true,
                     .view = view});
  // Rejected edges lie on top, unless they are so many that they would hide the others.
  const auto is_rejected = [](const GraphEdge& edge) { return edge.rejected; };
  const bool few_rejected = 4 * std::ranges::count_if(results.edges, is_rejected) < std::ssize(results.edges);
  for (const bool rejected : {!few_rejected, few_rejected}) {
    chart.segments(edge_ends(results.edges, path, rejected),
                   {rejected ? "rejected edges" : "edges", rejected ? plot::red : plot::green, 0.8,
                    rejected == few_rejected ? 0.9 : 0.45});
  }
  chart.ellipses(ellipses(results.map, fitted, view), {"3σ", plot::purple, 0.8, 0.55});
  chart.crosses(true_map, {"true map", plot::ink, 1, 0.8});
  const std::string label = hidden > 0 ? "map (" + std::to_string(hidden) + " far off)" : "map";
  const bool cloud = map.size() > 2000;
  chart.points(map, {label, plot::purple, cloud ? 1.5 : 4, cloud ? 0.6 : 1});
  shade_doubtful(chart, results, path);
  chart.line(odometry, {"odometry", plot::orange, 1.4, 0.9, true});
  chart.line(truth, {"truth", plot::ink, 1.3});
  chart.line(path, {"estimate", plot::blue, path.size() > 20000 || !results.edges.empty() ? 1.0 : 1.8, 0.9});
  if (!path.empty()) chart.points({path.front()}, {"start", plot::ink, 9});
  return chart.svg();
}

/// Of the path along x, y and z, or of most of the map if the path stands still.
std::array<double, 3> extents(const Results& results, const Scores& scores) {
  std::array<double, 3> sizes{};
  for (const bool of_path : {true, false}) {
    for (int k = 0; k < 3; ++k) {
      const Projection project(scores.estimate, {k, k});
      const Box box = of_path ? bounds(project(results.trajectory)) : middle_half(project(results.map));
      sizes[k] = box.empty() ? 0 : box.high.x - box.low.x;
    }
    if (std::ranges::max(sizes) > 1e-9) break;
  }
  return sizes;
}

}  // namespace

std::vector<std::string> map_views(const Results& results, const Scores& scores) {
  if (results.trajectory.empty() && results.map.empty()) return {};
  const auto [x, y, z] = extents(results, scores);
  const Plane above{0, 1};
  const Plane side{x >= y ? 0 : 1, 2};
  // From above, unless that hides much more than it shows, as for a path in a camera's frame.
  const bool upright = z > 2 * std::min(x, y) && z > 0.1 * std::max(x, y);
  std::vector<std::string> views{draw(results, scores, upright ? side : above)};
  if (std::min({x, y, z}) > 0.1 * std::max({x, y, z}))
    views.push_back(draw(results, scores, upright ? above : side));
  return views;
}

}  // namespace omnislam::program
