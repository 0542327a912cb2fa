// The default appearance front end: the motion between two mirror images, without features or a lens model.
#pragma once

#include <utility>

#include "omnislam/vision/detail/appearance/floor.hpp"
#include "omnislam/vision/detail/appearance/sectors.hpp"

namespace omnislam {
namespace detail {

/// The ranges round a place, from the step that led to it.
struct Survey {
  std::array<float, cell_count> ranges{};  ///< Zero if unknown.
  double typical_range = 3;                ///< In camera heights. Until it is measured, that of a small room.
  // The place before, until the ranges have been measured. Over a good floor they never are.
  cv::Mat panorama{};
  cv::Mat_<float> strips{};
  Pose2d back{};
};

}  // namespace detail

/// The panorama's sectors give the turn, and the floor refines it and gives the step, in about camera
/// heights. Where the floor shows nothing, the step comes from the sectors' parallax, at the ranges that the
/// step before gave them.
class AppearanceFrontEnd {
 public:
  using Image = cv::Mat;
  struct Description {
    std::vector<float> signature;  ///< the global HOG
    bool featureless = true;
    cv::Mat panorama{};
    cv::Mat_<float> strips{};
    cv::Mat_<float> floor{};
    cv::Mat grey{};                   ///< Kept only while the horizon may change, to make `floor` again.
    mutable detail::Survey survey{};  ///< Completed when a step from here first needs it.
  };

  /// The geometry must be `valid()`.
  explicit AppearanceFrontEnd(const MirrorGeometry& mirror)
      : mirror_(mirror),
        panorama_(mirror),
        floor_(mirror, plausible_horizon(usual_horizon * mirror.ring.outer)) {}

  /// The radius of the horizon in pixels, as the first steps over a textured floor showed it.
  double horizon() const { return floor_.horizon(); }

  /// Anything but an 8-bit grey image counts as featureless.
  Description describe(const cv::Mat& grey) const {
    if (grey.empty() || grey.type() != CV_8UC1) return {};
    const cv::Mat panorama = panorama_(grey);
    return {global_hog(panorama),
            detail::is_featureless(panorama),
            panorama,
            detail::edge_strips(panorama),
            floor_.describe(grey),
            learning_steps_ > 0 ? grey.clone() : cv::Mat()};
  }

  /// Between images of one drive, up to about half a camera height apart. Empty if they do not match.
  std::optional<AppearanceMotion> motion(const Description& from, const Description& to) const {
    return measure(from, to, false);
  }

  /// As `motion`, with the stricter test that a loop closure needs.
  std::optional<AppearanceMotion> revisit(const Description& from, const Description& to) const {
    return measure(from, to, true);
  }

  /// Call it when `to` becomes a place of the map. It learns the horizon, notes the step for the ranges
  /// round `to`, and returns the motion under the new horizon.
  AppearanceMotion settle(const Description& from, Description& to, AppearanceMotion motion) {
    to.survey.typical_range = from.survey.typical_range;
    if (motion.pose.position().norm() < least_baseline) return motion;
    if (learning_steps_ > 0) {
      --learning_steps_;
      learn_horizon(from, to, turn_of(motion.pose));
      motion = measure(from, to, false).value_or(motion);
    }
    to.survey = {{}, to.survey.typical_range, from.panorama, from.strips, motion.pose.inverse()};
    return motion;
  }

 private:
  // Lengths are in camera heights.
  static constexpr double least_baseline = 0.1;  ///< A shorter step says little of ranges or the horizon.
  static constexpr double least_sure_step =
      least_baseline / 4;  ///< Any shorter could be the robot's own body.

  // The correlation of two aligned floors.
  static constexpr double chance_likeness = 0.35;  ///< Unrelated floors stay below this.
  static constexpr double least_likeness = 0.45;   ///< Enough to prefer the floor to the sectors.
  static constexpr double sure_likeness = 0.75;    ///< Enough to do without the sectors.

  static constexpr double least_parallax =
      detail::panorama_pitch / 2;                ///< rad. Less is lost in a cell's noise.
  static constexpr double least_lever = 0.4;     ///< Cells within 24° of the line of travel give no range.
  static constexpr std::size_t least_cells = 8;  ///< For a median, or a fit of three numbers.
  /// The share of the textured cells that must be found again. A false closure costs more than a false step.
  static constexpr double found_on_a_step = 0.3, found_on_a_revisit = 0.5;

  /// The horizon's radius over the ring's. Most mirrors reach some 25° past the horizon. The bounds are those
  /// of a mirror that reaches 45° past it, and of one that ends 20° short.
  static constexpr double usual_horizon = 0.65, nearest_horizon = 0.4, furthest_horizon = 1.5;
  static constexpr int horizon_steps = 12;  ///< So many steps teach the horizon,
  static constexpr int first_rounds = 5;    ///< and the first is repeated, as it may start far off.

  /// A standard deviation that grows with the length of a step.
  struct GrowingSigma {
    double least, per_length;
    double at(double length) const { return least + per_length * std::abs(length); }
  };
  /// Of a floor that matches perfectly: a twentieth of a pixel of its view, and 1% for the horizon's error.
  static constexpr GrowingSigma floor_position{0.002, 0.01}, floor_turn{degrees(0.01), degrees(0.1)};
  /// Parallax has only the rough ranges of the step before. Off an arc, its direction is rough too.
  static constexpr GrowingSigma parallax_on_arc{0.005, 0.1}, parallax_off_arc{0.005, 0.3};

  static double turn_of(const Pose2d& pose) { return pose.rotation().angle().radians(); }

  double plausible_horizon(double radius) const {
    return std::max(
        std::clamp(radius, nearest_horizon * mirror_.ring.outer, furthest_horizon * mirror_.ring.outer),
        2 * mirror_.ring.inner);
  }

  detail::FloorFit fit_floor(const Description& from, const Description& to, double turn) const {
    const auto view = [&](const Description& d) {
      return d.grey.empty() ? d.floor : floor_.describe(d.grey);
    };
    return floor_(view(from), view(to), turn);
  }

  /// A running mean over the steps.
  void learn_horizon(const Description& from, const Description& to, double turn) {
    for (int round = 0; round < (horizon_samples_ == 0 ? first_rounds : 1); ++round) {
      const detail::FloorFit fit = fit_floor(from, to, turn);
      if (fit.likeness < least_likeness) return;
      floor_ = {mirror_, plausible_horizon(horizon() * std::exp(-fit.bend / (horizon_samples_ + 1)))};
    }
    ++horizon_samples_;
  }

  void complete_survey(const Description& place) const {
    detail::Survey& survey = place.survey;
    if (survey.panorama.empty()) return;
    const auto cells = cells_(place.panorama, std::exchange(survey.panorama, {}),
                              detail::coarse_motion(place.strips, survey.strips))
                           .found;
    const Pose2d& back = survey.back;
    const double turn = turn_of(back), step = back.position().norm();
    const double direction = std::atan2(back.position().y(), back.position().x());
    const double typical = detail::fit_sectors(cells, turn, direction).parallax;
    if (typical < least_parallax) return;
    survey.typical_range = step / typical;
    for (const detail::CellShift& cell : cells) {
      const double lever = cell.lever(turn, direction), parallax = cell.parallax(turn);
      if (std::abs(lever) > least_lever && std::abs(parallax) > least_parallax && lever * parallax > 0)
        survey.ranges[cell.cell] = static_cast<float>(step * lever / std::sin(parallax));
    }
  }

  std::optional<AppearanceMotion> measure(const Description& from, const Description& to,
                                          bool revisit) const {
    if (from.featureless || to.featureless) return std::nullopt;
    const detail::CoarseMotion coarse = detail::coarse_motion(from.strips, to.strips);
    detail::FloorFit floor = fit_floor(from, to, coarse.turn);
    // A floor that clearly moved as one piece needs no second opinion, which would double the time.
    if (!revisit && floor.likeness > sure_likeness && cv::norm(floor.step) > least_sure_step)
      return without_false_travel(by_floor(floor));
    const auto [cells, textured] = cells_(from.panorama, to.panorama, coarse);
    const bool matched =
        cells.size() >= least_cells &&
        static_cast<double>(cells.size()) > (revisit ? found_on_a_revisit : found_on_a_step) * textured;
    if (revisit && !matched) return std::nullopt;
    const detail::SectorFit sectors = detail::fit_sectors(cells, coarse.turn, coarse.direction);
    // What moves with the robot, such as its body or a reflection, stands still while the walls pass.
    constexpr double nearest_wall = 0.3;  // A step is its parallax times a range of at least this.
    const bool stuck = std::abs(sectors.parallax) > least_parallax &&
                       cv::norm(floor.step) < nearest_wall * std::abs(sectors.parallax);
    constexpr double sector_bias = degrees(1);  // of their turn, where one side is nearer than the other
    const bool agrees = std::abs(floor.turn - sectors.turn) < sector_bias + 3 * sectors.turn_sigma;
    const bool on_floor =
        matched ? floor.likeness > least_likeness && agrees && !stuck : floor.likeness > chance_likeness;
    if (!on_floor && !matched) return std::nullopt;
    if (!on_floor) complete_survey(from);
    return without_false_travel(on_floor ? by_floor(floor) : by_parallax(from, cells, sectors.turn, revisit));
  }

  /// An error of a few pixels in the centre makes a turn on the spot look like a tight arc.
  static AppearanceMotion without_false_travel(const AppearanceMotion& motion) {
    constexpr double noise = floor_position.least, tightest_arc = 0.05;  // its radius
    const double turn = turn_of(motion.pose), travel = motion.pose.position().norm();
    if (travel > noise + tightest_arc * std::abs(2 * std::sin(turn / 2))) return motion;
    return {Pose2d(0, 0, turn), motion.position_sigma + travel, motion.turn_sigma};
  }

  static AppearanceMotion by_floor(const detail::FloorFit& floor) {
    const double step = cv::norm(floor.step);
    return {Pose2d(floor.step.x, floor.step.y, floor.turn), floor_position.at(step) / floor.likeness,
            floor_turn.at(step) / floor.likeness};
  }

  /// Unequal ranges bias the direction that parallax shows. So a drive is taken to follow an arc, forward or
  /// back, unless the parallax is clearly sideways.
  static AppearanceMotion by_parallax(const Description& from, const std::vector<detail::CellShift>& cells,
                                      double turn, bool any_direction) {
    double direction = std::remainder(turn, 2 * pi<>) / 2;
    const double along = detail::fit_sectors(cells, turn, direction).parallax;
    const double across = detail::fit_sectors(cells, turn, direction + pi<> / 2).parallax;
    const bool on_arc = !any_direction && std::abs(across) < std::abs(along);
    if (!on_arc) direction += std::atan2(across, along);
    const detail::SectorFit fit = detail::fit_sectors(cells, turn, direction);
    std::vector<double> steps;
    for (const detail::CellShift& cell : cells) {
      const double lever = cell.lever(fit.turn, direction), range = from.survey.ranges[cell.cell];
      if (range > 0 && std::abs(lever) > least_lever)
        steps.push_back(range * std::sin(cell.parallax(fit.turn)) / lever);
    }
    std::ranges::sort(steps);
    const double step = steps.size() < least_cells
                            ? fit.parallax * from.survey.typical_range
                            : (steps[steps.size() / 2] + steps[(steps.size() - 1) / 2]) / 2;
    return {Pose2d(step * std::cos(direction), step * std::sin(direction), fit.turn),
            (on_arc ? parallax_on_arc : parallax_off_arc).at(step), fit.turn_sigma};
  }

  MirrorGeometry mirror_;
  Panorama panorama_;
  detail::FloorMatcher floor_;
  detail::CellMatcher cells_;
  int learning_steps_ = horizon_steps;
  int horizon_samples_ = 0;
};

}  // namespace omnislam
