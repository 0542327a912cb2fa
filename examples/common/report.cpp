#include "common/report.hpp"

#include <array>
#include <cmath>
#include <numbers>

#include "common/plot.hpp"
#include "omnislam/eval/association.hpp"
#include "omnislam/eval/statistics.hpp"

namespace omnislam::program {
namespace {

using plot::Chart;
using plot::escape;
using plot::number;
using plot::Points;

constexpr std::string_view style_sheet = R"(
body{margin:0 auto;max-width:1100px;padding:24px;background:#f4f6f9;color:#27303c;
font:14px/1.5 system-ui,Helvetica,Arial,sans-serif;overflow-wrap:anywhere}
h1{margin:0;font-size:26px}h2{margin:28px 0 4px;font-size:18px}p{margin:0 0 12px;color:#556070}
h1 span{margin-left:8px;padding:3px 12px;border-radius:12px;background:#c5342b;color:#fff;font-size:13px;
vertical-align:middle}h1 .done{background:#00806a}
figure,dl div,table{margin:0;border:1px solid #dde2e9;border-radius:8px;background:#fff;overflow:hidden}
dl{display:flex;flex-wrap:wrap;gap:12px;margin:16px 0}dl div{flex:1 1 auto;padding:10px 16px}
dt{color:#556070;font-size:12px}dd{margin:0;font-size:22px;font-weight:600}
ul{padding:10px 16px 10px 32px;border-left:4px solid #e69500;border-radius:4px;background:#fff5df}
section{display:grid;gap:12px;margin-top:12px;align-items:start}
.small{grid-template-columns:repeat(auto-fill,minmax(min(100%,420px),1fr))}
figure>svg{display:block;width:100%;height:auto}
table{width:100%;padding:8px 16px;border-spacing:0}caption{text-align:left}
th{width:40%;color:#556070;font-weight:400;text-align:left}
)";

std::string element(const std::string& tag, const std::string& contents, const std::string& attributes = "") {
  return contents.empty() ? "" : '<' + tag + attributes + '>' + contents + "</" + tag + ">\n";
}

std::string figure(const Chart& chart) { return element("figure", chart.svg()); }

std::string section(const std::string& title, const std::string& remark, const std::string& panels) {
  if (panels.empty()) return "";
  return element("h2", title) + element("p", remark) + element("section", panels, " class='small'");
}

struct AsText {
  std::string operator()(bool value) const { return value ? "yes" : "no"; }
  std::string operator()(std::integral auto value) const { return std::to_string(value); }
  std::string operator()(double value) const { return number(value, 6); }
  std::string operator()(const std::string& value) const { return escape(value); }
  std::string operator()(const std::vector<double>& values) const {
    constexpr std::size_t shown = 12;
    std::string text;
    for (std::size_t i = 0; i < std::min(values.size(), shown); ++i) text += number(values[i], 6) + ' ';
    return values.size() > shown ? text + "…" : text;
  }
};

std::string field(const Values& values, const std::string& key, const std::string& otherwise = "") {
  return values.contains(key) ? std::visit(AsText{}, values.at(key)) : otherwise;
}

std::string table(const Values& values, const std::string& prefix) {
  std::string rows;
  for (const auto& [key, value] : values) {
    rows += element("tr", element("th", escape(prefix + key)) + element("td", std::visit(AsText{}, value)));
  }
  return element("table", rows);
}

std::string headline_figures(const Results& results, const Scores& scores) {
  std::string cards;
  const auto card = [&](const std::string& label, const std::string& value) {
    if (!value.empty()) cards += element("div", element("dt", label) + element("dd", value));
  };
  if (scores.estimate)
    card(results.scale_is_free ? "ATE, scale fitted" : "ATE", number(scores.estimate->ate) + " m");
  if (scores.odometry) card("ATE of odometry alone", number(scores.odometry->ate) + " m");
  if (scores.rpe) card("RPE over 1 m", number(*scores.rpe) + " m");
  if (scores.nees) card("NEES per DoF", number(*scores.nees));
  card("χ²", field(results.summary, "chi2"));
  card("RMS, px", field(results.summary, "rms"));
  card("Cost", field(results.summary, "cost"));
  card("Poses", std::to_string(results.trajectory.size()));
  if (!results.map.empty()) card("Map points", std::to_string(results.map.size()));
  if (!results.edges.empty()) card("Edges", std::to_string(results.edges.size()));
  if (scores.step_seconds) card("Median frame", number(1e3 * *scores.step_seconds) + " ms");
  return element("dl", cards);
}

std::string warning_list(const std::vector<std::string>& warnings) {
  constexpr std::size_t shown = 20;
  std::string items;
  for (std::size_t i = 0; i < std::min(warnings.size(), shown); ++i)
    items += element("li", escape(warnings[i]));
  if (warnings.size() > shown)
    items += element("li", std::to_string(warnings.size() - shown) + " more in summary.json");
  return element("ul", items);
}

/// A chart against the time since `start`, with the doubtful spans shaded.
Chart time_chart(const std::string& title, const plot::Axis& y, const Results& results, double start,
                 const plot::Box& view = {}) {
  Chart chart({.title = title, .x = {"time (s)"}, .y = y, .view = view});
  Points ends;
  for (const DoubtfulSpan& span : results.doubtful)
    ends.insert(ends.end(), {{span.from - start, 1}, {span.to - start, 1}});
  chart.spans(std::move(ends), {"doubtful", plot::red, 0, 0.18});
  return chart;
}

/// Of one coordinate, against time.
struct ErrorCurve {
  Points error;
  Points bound;  ///< 3σ. Empty without covariances.
};

/// Estimate minus truth along, then about, the axes of the estimator's world, in metres and degrees.
std::array<ErrorCurve, 6> error_curves(const Results& results, double scale) {
  constexpr std::size_t samples = 50000;
  std::array<ErrorCurve, 6> curves;
  // A covariance is relative to the start. After a fit the error would be spread over the whole path.
  std::optional<Pose3d> world_from_truth;
  if (results.truth_shares_frame && !results.scale_is_free) world_from_truth.emplace();
  const Trajectory& path = results.trajectory;
  for (std::size_t i = 0; i < path.size(); i += world_from_truth ? path.size() / samples + 1 : 1) {
    const auto found = interpolate(results.truth, path[i].time);
    if (!found) continue;
    const Pose3d truth(Eigen::Vector3d(found->position() / scale), found->rotation());
    if (!world_from_truth) world_from_truth = path[i].pose * truth.inverse();
    const Tangent<Pose3d> local = minus(*world_from_truth * truth, path[i].pose);
    const Eigen::Matrix3d R = path[i].pose.rotation().matrix();
    for (int k = 0; k < 6; ++k) {
      const int row = k % 3;
      const int block = k - row;
      const double unit = k < 3 ? scale : 180 / std::numbers::pi;
      const double time = path[i].time - path.front().time;
      double error = 0;
      for (int a = 0; a < 3; ++a) error -= R(row, a) * local[block + a];
      curves[k].error.push_back({time, unit * error});
      if (i >= results.pose_covariances.size()) continue;
      double variance = 0;
      for (int a = 0; a < 9; ++a) {
        variance += R(row, a / 3) * results.pose_covariances[i](block + a / 3, block + a % 3) * R(row, a % 3);
      }
      curves[k].bound.push_back({time, 3 * unit * std::sqrt(std::max(variance, 0.0))});
    }
  }
  return curves;
}

/// All of the curve, unless a vague start would flatten the rest.
plot::Box view_of(const ErrorCurve& curve) {
  std::vector<double> sizes;
  for (std::size_t i = 0; i < curve.bound.size(); ++i)
    sizes.push_back(std::max(curve.bound[i].y, std::abs(curve.error[i].y)));
  const auto all = statistics(sizes);
  if (!all) return {};
  const double top = 4 * all->median;
  const auto late = sizes.begin() + std::ssize(sizes) / 3;
  if (all->max < 3 * top || *std::max_element(late, sizes.end()) > top) return {};
  return {{curve.error.front().x, -top}, {curve.error.back().x, top}};
}

std::string error_panels(const Results& results, const Scores& scores) {
  if (!scores.estimate || !(scores.estimate->scale > 0) || results.trajectory.size() < 2) return "";
  constexpr std::array names{"Error in x",    "Error in y",    "Error in z",
                             "Error about x", "Error about y", "Error about z (heading)"};
  constexpr double rounding = 1e-9;
  const auto curves = error_curves(results, scores.estimate->scale);
  std::string panels;
  for (int k = 0; k < 6; ++k) {
    const auto& [error, bound] = curves[k];
    // What is not estimated, such as a planar robot's height, gets no panel.
    if (std::ranges::none_of(bound.empty() ? error : bound,
                             [](plot::Point p) { return std::abs(p.y) > rounding; }))
      continue;
    Points lower = bound;
    double inside = 0;
    for (std::size_t i = 0; i < bound.size(); ++i) {
      lower[i].y = -bound[i].y;
      inside += std::abs(error[i].y) <= bound[i].y + rounding;
    }
    Chart chart = time_chart(names[k], {k < 3 ? "m" : "degrees"}, results, results.trajectory.front().time,
                             view_of(curves[k]));
    const double percent = 100 * inside / std::max(1.0, static_cast<double>(bound.size()));
    chart.band(lower, bound, {"±3σ, holds " + number(percent) + "% of the errors", plot::blue, 0, 0.16});
    chart.line(error, {"", plot::blue, 1.2});
    panels += figure(chart);
  }
  return panels;
}

std::string step_panels(const Results& results) {
  const std::vector<Step>& steps = results.steps;
  if (steps.size() < 2) return "";
  const auto series = [&](auto Step::* member, double unit = 1) {
    Points points;
    for (const Step& step : steps)
      points.push_back({step.time - steps[0].time, unit * static_cast<double>(step.*member)});
    return std::ranges::any_of(points, [](plot::Point p) { return p.y > 0; }) ? points : Points{};
  };
  std::string panels;
  if (std::ranges::any_of(steps, [](const Step& s) { return s.landmarks + s.used + s.rejected > 0; })) {
    Chart features = time_chart("Features", {"count"}, results, steps[0].time);
    features.line(series(&Step::used), {"used", plot::green, 1});
    features.line(series(&Step::rejected), {"rejected", plot::red, 1});
    features.line(series(&Step::landmarks), {"in the map", plot::purple});
    panels += figure(features);
  }
  if (Points times = series(&Step::seconds, 1e3); !times.empty()) {
    // A graph's steps are counted, as its poses have no stamps.
    Chart chart = results.edges.empty() ? time_chart("Time per frame", {"ms", true}, results, steps[0].time)
                                        : Chart({.title = "Time per step", .x = {"step"}, .y = {"ms", true}});
    chart.line(std::move(times), {"", plot::blue, 1});
    panels += figure(chart);
  }
  return panels;
}

std::string convergence_panel(const std::vector<CostSample>& samples) {
  if (samples.empty()) return "";
  Points curve;
  for (const auto& [seconds, cost] : samples) curve.push_back({seconds, cost});
  const bool log = std::ranges::all_of(curve, [](plot::Point p) { return p.y > 0; });
  Chart chart({.title = "Cost against time", .x = {"time (s)"}, .y = {"cost", log}});
  chart.line(curve, {});
  if (curve.size() <= 100) chart.points(curve, {"", plot::blue, 5});
  return figure(chart);
}

}  // namespace

std::string report_page(const Results& results, const Scores& scores, const std::vector<std::string>& views) {
  const std::string name = field(results.summary, "program", "omnislam");
  std::string maps;
  for (const std::string& chart : results.figures) maps += element("figure", chart);
  for (const std::string& view : views) maps += element("figure", view);
  const std::string head = "<meta charset='utf-8'><meta name='viewport' content='width=device-width'>\n" +
                           element("title", name + " report") + element("style", std::string(style_sheet));
  std::string body =
      element("h1", name + ' ' + element("span", scores.status, " class='" + scores.status + "'"));
  body += element("p", field(results.summary, "input", "built-in simulation"));
  body += headline_figures(results, scores) + warning_list(scores.warnings) + element("section", maps);
  body += section("Error", "Estimate minus truth in the estimator's own frame, without a fit.",
                  error_panels(results, scores));
  body += section("Work", "", step_panels(results) + convergence_panel(results.convergence));
  body += section("Options and details", "", table(results.options, "--") + table(results.summary, ""));
  return "<!DOCTYPE html>\n" + element("html", element("head", head) + element("body", body), " lang='en'");
}

}  // namespace omnislam::program
