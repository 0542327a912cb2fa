// SLAM on the DLR log with its ids hidden, under a smoother. It prints a Markdown table for
// docs/association.md.
#include <cstdio>

#include "omnislam/filter/association.hpp"
#include "omnislam/io/text_reader.hpp"
#include "omnislam/models/point_sensors.hpp"
#include "omnislam/smoother/smoother.hpp"

namespace omnislam {
namespace {

struct DlrStep {
  Gaussian<Eigen::Vector3d> motion;
  std::vector<Gaussian<Eigen::Vector2d>> seen{};
  std::vector<int> ids{};  ///< Negative for clutter.
};

std::vector<DlrStep> read_dlr(const std::filesystem::path& folder) {
  std::vector<DlrStep> steps;
  for (TextReader row(folder / "odometry.txt"); row.next();) {
    const auto n = [&](int cell) { return row.number(cell); };
    steps.push_back(
        {{{n(0), n(1), n(2)}, Eigen::Matrix3d{{n(3), n(4), n(6)}, {n(4), n(5), n(7)}, {n(6), n(7), n(8)}}}});
  }
  for (TextReader row(folder / "sightings.txt"); row.next();) {
    const auto n = [&](int cell) { return row.number(cell); };
    DlrStep& step = steps.at(static_cast<std::size_t>(n(0)));
    step.seen.push_back({{n(1), n(2)}, Eigen::Matrix2d{{n(4), n(5)}, {n(5), n(6)}}});
    step.ids.push_back(static_cast<int>(n(7)));
  }
  return steps;
}

/// Odometry with a wrong scale of turn, a veer and a crab angle. The robot drives along its −y.
struct DriftingStep {
  static constexpr auto reads = fields<"pose", "drift">;
  template <Number T>
  Pose<T, 2> operator()(const Pose<T, 2>& pose, const Vector<T, 3>& drift, const Vector<T, 3>& step) const {
    return pose *
           Pose<T, 2>(step[0] + drift[2] * step[1], step[1], step[2] * (1 + drift[0]) + drift[1] * step[1]);
  }
};

struct Apart {
  template <Number T>
  Vector<T, 2> operator()(const Point<T, 2>& a, const Point<T, 2>& b) const {
    return a.position() - b.position();
  }
};

struct DlrPolicy {
  const char* name;
  std::optional<AssociationOptions>
      association;  ///< Without, it reads the ids and takes the odometry as calibrated.
  bool merges = false;
};

class DlrRun {
  using Cart = State<Field<"pose", Pose2d>, Field<"drift", Eigen::Vector3d>>;
  using Sensor = PointSensor<double, 2>;
  using Handles = std::vector<Handle<Point2d>>;

 public:
  DlrRun(const std::vector<DlrStep>& steps, const DlrPolicy& policy)
      : policy_(policy),
        smoother_(Cart{},
                  policy.association ? sigma(0, 0, 0, 0.05, 0.01, 0.05) : sigma(0, 0, 0, 5e-6, 1e-6, 5e-6)) {
    for (const DlrStep& step : steps) {
      check(smoother_.predict(DriftingStep{}, step.motion.mean, step.motion.covariance));
      policy.association ? see_unnamed(step) : see_named(step);
      if (policy.merges && path_.size() % 5 == 0) merge();
      path_.push_back(*smoother_.now());
    }
    smoother_.refine();
  }

  std::size_t landmarks() const { return smoother_.map_size(); }
  /// RMS between the smoothed paths, in metres.
  double distance_to(const DlrRun& other) const {
    double sum = 0;
    for (std::size_t i = 0; i < path_.size(); ++i) sum += (position(i) - other.position(i)).squaredNorm();
    return sqrt(sum / static_cast<double>(path_.size()));
  }

 private:
  struct Track {
    int sightings = 1;
    std::size_t last = 0;
  };

  static void check(Status status) {
    if (!status) throw std::runtime_error(std::string(message(status.error())));
  }
  Eigen::Vector2d position(std::size_t step) const {
    return smoother_.get(path_[step])->get<"pose">().position();
  }
  Eigen::Vector2d place(Handle<Point2d> landmark) const { return smoother_.get(landmark)->position(); }
  std::size_t age(Handle<Point2d> landmark) const { return path_.size() - tracks_.at(landmark).last; }

  template <class Test>
  Handles landmarks_where(const Test& test) const {
    Handles found;
    for (const auto& [landmark, track] : tracks_) {
      if (test(landmark)) found.push_back(landmark);
    }
    return found;
  }
  /// The landmarks that the robot's uncertainty could put at any of these places.
  Handles landmarks_near(const std::vector<Eigen::Vector2d>& places) const {
    const Covariance<Pose2d> P = smoother_.covariance<"pose">();
    const double reach = 1 + 3 * sqrt(P(0, 0) + P(1, 1));
    return landmarks_where([&](Handle<Point2d> landmark) {
      return std::ranges::any_of(
          places, [&, at = place(landmark)](const auto& p) { return (p - at).norm() < reach; });
    });
  }

  void correct(const DlrStep& step, const std::vector<Association<Point2d>>& matches) {
    std::vector<Measurement<decltype(with(Sensor{}, Handle<Point2d>{})), Eigen::Vector2d, Eigen::Matrix2d>>
        all;
    for (std::size_t i = 0; i < matches.size(); ++i) {
      if (!matches[i].landmark) continue;
      all.push_back({with(Sensor{}, *matches[i].landmark), step.seen[i].mean, step.seen[i].covariance});
      Track& track = tracks_[*matches[i].landmark];
      track = {track.sightings + 1, path_.size()};
    }
    check(smoother_.update(stack(all)));
  }
  Handle<Point2d> add(const Gaussian<Eigen::Vector2d>& seen) {
    const auto landmark = smoother_.add(PointFromSensor<double, 2>{}, seen.mean, seen.covariance);
    check(landmark);
    tracks_[*landmark] = {1, path_.size()};
    return *landmark;
  }
  void remove(Handle<Point2d> landmark) {
    check(smoother_.remove(landmark));
    tracks_.erase(landmark);
  }

  void see_named(const DlrStep& step) {
    std::vector<Association<Point2d>> matches(step.ids.size());
    for (std::size_t i = 0; i < matches.size(); ++i) {
      if (named_.contains(step.ids[i])) matches[i].landmark = named_[step.ids[i]];
    }
    correct(step, matches);
    for (std::size_t i = 0; i < matches.size(); ++i) {
      if (step.ids[i] >= 0 && !matches[i].landmark) named_[step.ids[i]] = add(step.seen[i]);
    }
  }

  /// What is far from every landmark in view starts a new one, and one that is seen under four times is
  /// clutter.
  void see_unnamed(const DlrStep& step) {
    constexpr double far = 20;  // a squared Mahalanobis distance
    std::vector<Eigen::Vector2d> places;
    for (const auto& seen : step.seen) places.push_back(smoother_.get<"pose">() * seen.mean);
    const auto matches =
        *associate(smoother_, Sensor{}, landmarks_near(places), step.seen, *policy_.association);
    correct(step, matches);
    const Handles in_view = landmarks_where([&](auto landmark) { return age(landmark) <= 20; });
    const auto after = *associate(smoother_, Sensor{}, in_view, step.seen, {.matching = Matching::nearest});
    for (std::size_t i = 0; i < matches.size(); ++i) {
      if (!matches[i].landmark && after[i].nearest2 > far) add(step.seen[i]);
    }
    for (const auto clutter :
         landmarks_where([&](auto one) { return tracks_[one].sightings < 4 && age(one) > 5; }))
      remove(clutter);
  }

  /// Ties the dozen latest landmarks to their older copies, if four agree or all lie close already.
  void merge() {
    Handles recent = landmarks_where([&](auto one) { return tracks_[one].sightings >= 2 && age(one) < 30; });
    std::ranges::sort(recent, {}, [&](auto one) { return std::pair(age(one), one); });
    recent.resize(std::min<std::size_t>(recent.size(), 12));
    std::vector<Eigen::Vector2d> places;
    for (const auto landmark : recent) places.push_back(place(landmark));
    Handles older = landmarks_near(places);
    std::erase_if(older, [&](auto one) { return age(one) <= 2 || std::ranges::count(recent, one) > 0; });
    const auto copies =
        *find_duplicates(smoother_, recent, older, sigma(0.05), {.gate = gate(0.999), .density = 1});
    std::vector<Measurement<decltype(with(Apart{}, recent[0], recent[0])), Eigen::Vector2d, Sigmas<1>>> ties;
    double widest = 0;
    for (std::size_t i = 0; i < recent.size(); ++i) {
      if (!copies[i].landmark) continue;
      ties.push_back({with(Apart{}, recent[i], *copies[i].landmark), {0, 0}, sigma(0.01)});
      widest = std::max(widest, (places[i] - place(*copies[i].landmark)).norm());
    }
    if (ties.size() < 4 && widest > 0.3) return;
    check(smoother_.update(stack(ties)));
    for (const auto& tie : ties) {
      const auto [copy, original] = tie.model.handles;
      tracks_[original] = {tracks_[original].sightings + tracks_[copy].sightings, tracks_[copy].last};
      remove(copy);
    }
  }

  DlrPolicy policy_;
  Smoother<Cart, Point2d> smoother_;
  std::vector<Handle<Cart>> path_;
  std::map<Handle<Point2d>, Track> tracks_;
  std::map<int, Handle<Point2d>> named_;
};

}  // namespace
}  // namespace omnislam

int main() {
  using namespace omnislam;
  const char* data = std::getenv("OMNISLAM_DATA");
  const auto folder = std::filesystem::path(data != nullptr ? data : OMNISLAM_DATA) / "dlr";
  if (!std::filesystem::exists(folder)) return std::printf("skipped: no %s\n", folder.c_str()) < 0 ? 1 : 0;
  const std::vector<DlrStep> steps = read_dlr(folder);
  const DlrRun named(steps, {"", std::nullopt});
  const auto joint = [](double density) {
    return AssociationOptions{.gate = gate(0.999), .density = density};
  };
  std::printf("| association | landmarks | distance, m |\n|---|---|---|\n| the log's ids | %zu | 0 |\n",
              named.landmarks());
  for (const DlrPolicy& policy : {DlrPolicy{"nearest", {{Matching::nearest, gate(0.999)}}},
                                  {"joint, density 0", joint(0)},
                                  {"joint, density 2", joint(2)},
                                  {"joint, density 1, with duplicates merged", joint(1), true},
                                  {"joint, density 2, with duplicates merged", joint(2), true},
                                  {"joint, density 3, with duplicates merged", joint(3), true}}) {
    const DlrRun run(steps, policy);
    std::printf("| %s | %zu | %.2f |\n", policy.name, run.landmarks(), run.distance_to(named));
  }
  return 0;
}
