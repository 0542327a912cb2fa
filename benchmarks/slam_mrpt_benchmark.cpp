// Range-bearing EKF-SLAM beside MRPT's, on the same odometry and sightings with known identities. The robot
// drives along a ring of landmarks. One lap builds the map, and the steps of the next ones are timed.
#include <benchmark/benchmark.h>
#include <mrpt/obs/CActionRobotMovement2D.h>
#include <mrpt/slam/CRangeBearingKFSLAM2D.h>

#include "omnislam/filter/ekf.hpp"
#include "omnislam/models/initializers.hpp"
#include "omnislam/models/relative_pose.hpp"
#include "timing.hpp"

namespace omnislam {
namespace {

constexpr float range_sigma = 0.02F, bearing_sigma = 0.002F;  // m, rad; MRPT keeps them as floats.
constexpr double shift_sigma = 0.01, turn_sigma = 0.0005;     // m, rad, of one step

struct RingStep {
  Pose2d odometry;
  std::vector<std::pair<int, Polar<double>>> sightings;
  double reach = 0;  ///< m, of the farthest
};

/// Landmarks stand half a metre apart, on either side of the path in turn. The robot sees the `seen` around
/// it.
std::vector<RingStep> drive_round(int landmarks, int seen, int count) {
  std::mt19937 random(1);
  const auto noise = [&](double deviation) { return std::normal_distribution(0.0, deviation)(random); };
  const double radius = landmarks / (4 * pi<>);
  const auto beside = [&](int i) { return Pose2d::exp({0.5 * i, 0, 0.5 * i / radius}); };
  std::vector<RingStep> steps(count);
  for (int s = 0, stride = seen / 2; s < count; ++s) {
    if (s > 0)
      steps[s].odometry = beside(stride).plus({noise(shift_sigma), noise(shift_sigma), noise(turn_sigma)});
    for (int i = (s - 1) * stride; i < (s + 1) * stride; ++i) {
      const Point2d point(beside(i) * Eigen::Vector2d(0, i % 2 == 0 ? 2 : -2));
      const auto polar =
          plus(*RangeBearing{}(beside(s * stride), point), {noise(range_sigma), noise(bearing_sigma)});
      steps[s].sightings.emplace_back((i + landmarks) % landmarks, polar);
      steps[s].reach = std::max(steps[s].reach, polar.get<"range">());
    }
  }
  return steps;
}

class OurSlam {
 public:
  OurSlam(int landmarks, int seen, Consistency consistency)
      : filter({}, sigma(0), {.consistency = consistency}), handles(landmarks) {
    filter.reserve(landmarks, 2 * seen);
  }

  bool step(const RingStep& in) {
    const auto noise = sigma(range_sigma, bearing_sigma);
    if (filter.map_size() > 0 &&
        !filter.predict(Odometry{}, in.odometry, sigma(shift_sigma, shift_sigma, turn_sigma)))
      return false;
    known_.clear();
    for (const auto& [id, polar] : in.sightings) {
      if (filter.contains(handles[id]))
        known_.push_back(measurement(with(RangeBearing{}, handles[id]), polar, noise));
    }
    if (!filter.update(stack(known_))) return false;
    for (const auto& [id, polar] : in.sightings) {
      if (!filter.contains(handles[id]))
        handles[id] = filter.add(PointFromPolar{}, polar, noise).value_or({});
    }
    return true;
  }

  Ekf<State<Field<"pose", Pose2d>>, Point2d> filter;
  std::vector<Handle<Point2d>> handles;

 private:
  std::vector<decltype(measurement(with(RangeBearing{}, handles[0]), Polar<double>{}, sigma(0, 0)))> known_;
};

class TheirSlam {
 public:
  explicit TheirSlam(mrpt::bayes::TKFMethod method) {
    slam_.setMinLoggingLevel(mrpt::system::LVL_ERROR);
    slam_.KF_options.method = method;
    slam_.options.std_sensor_range = range_sigma;
    slam_.options.std_sensor_yaw = bearing_sigma;
  }

  /// Converts the input to MRPT's types, which is not timed.
  void load(const RingStep& in) {
    auto move = mrpt::obs::CActionRobotMovement2D::Create();
    auto increment = mrpt::poses::CPosePDFGaussian::Create();
    increment->mean = {in.odometry.position().x(), in.odometry.position().y(),
                       in.odometry.heading().radians()};
    increment->cov.setZero();
    increment->cov(0, 0) = increment->cov(1, 1) = shift_sigma * shift_sigma;
    increment->cov(2, 2) = turn_sigma * turn_sigma;
    move->poseChange = increment;
    actions_ = mrpt::obs::CActionCollection::Create();
    actions_->insert(*move);

    auto scan = mrpt::obs::CObservationBearingRange::Create();
    scan->maxSensorDistance = static_cast<float>(in.reach);  // MRPT skips the landmarks beyond it.
    scan->fieldOfView_yaw = 2 * pi<float>;
    for (const auto& [id, polar] : in.sightings) {
      auto& seen = scan->sensedData.emplace_back();
      seen.range = static_cast<float>(polar.get<"range">());
      seen.yaw = static_cast<float>(polar.get<"bearing">().radians());
      seen.landmarkID = id;
    }
    frame_ = mrpt::obs::CSensoryFrame::Create();
    frame_->insert(scan);
  }

  void step() { slam_.processActionObservation(actions_, frame_); }

  /// The largest distance between the two estimates of a landmark, as a share of its standard deviation, and
  /// the largest relative difference between those deviations.
  std::pair<double, double> against(const OurSlam& ours) const {
    mrpt::poses::CPosePDFGaussian robot;
    std::vector<mrpt::math::TPoint2D> points;
    std::map<unsigned, mrpt::maps::CLandmark::TLandmarkID> ids;
    mrpt::math::CVectorDouble state;
    mrpt::math::CMatrixDouble P;
    slam_.getCurrentState(robot, points, ids, state, P);
    double apart = ids.size() == ours.filter.map_size() ? 0 : INFINITY, spread = 0;
    for (const auto& [index, id] : ids) {
      const auto handle = ours.handles[id];
      const int at = 3 + 2 * static_cast<int>(index);
      const double deviation = sqrt(P(at, at) + P(at + 1, at + 1));
      const Eigen::Vector2d theirs(points[index].x, points[index].y);
      apart = std::max(apart, (ours.filter.get(handle)->position() - theirs).norm() / deviation);
      spread = std::max(spread, abs(sqrt(ours.filter.covariance(handle)->trace()) / deviation - 1));
    }
    return {apart, spread};
  }

 private:
  mrpt::slam::CRangeBearingKFSLAM2D slam_;
  mrpt::obs::CActionCollection::Ptr actions_;
  mrpt::obs::CSensoryFrame::Ptr frame_;
};

void beside_mrpt(benchmark::State& state, int landmarks, int seen) {
  const int lap = 2 * landmarks / seen;
  const auto steps = drive_round(landmarks, seen, lap + static_cast<int>(state.max_iterations));
  OurSlam textbook(landmarks, seen, Consistency::none), invariant(landmarks, seen, Consistency::invariant);
  TheirSlam joint(mrpt::bayes::kfEKFNaive), scalar(mrpt::bayes::kfEKFAlaDavison);
  std::array<Timings, 4> times;
  const auto take = [&](const RingStep& in) {
    bool fine = true;
    joint.load(in);
    scalar.load(in);
    times[0].time([&] { fine = textbook.step(in); });
    times[1].time([&] { joint.step(); });
    times[2].time([&] { fine = invariant.step(in) && fine; });
    times[3].time([&] { scalar.step(); });
    if (!fine) state.SkipWithError("a step failed");
  };
  auto next = std::ranges::for_each_n(steps.begin(), lap, take).in;
  times = {};
  while (state.KeepRunning()) take(*next++);

  const auto [apart, spread] = joint.against(textbook);
  if (!(apart < 0.1 && spread < 0.01)) state.SkipWithError("the two disagree");
  const double best = std::min(times[1].median(), times[3].median());
  state.counters = {{"ours_ms", 1e3 * times[0].median()},
                    {"joint_ms", 1e3 * times[1].median()},
                    {"scalar_ms", 1e3 * times[3].median()},
                    {"speed_up", best / times[0].median()},
                    {"invariant_speed_up", best / times[2].median()},
                    {"apart_percent", 100 * apart},
                    {"spread_percent", 100 * spread}};
}

BENCHMARK_CAPTURE(beside_mrpt, few, 50, 10)->Name("mrpt/50 landmarks, 10 seen")->Iterations(500);
BENCHMARK_CAPTURE(beside_mrpt, many, 500, 20)->Name("mrpt/500 landmarks, 20 seen")->Iterations(25);

}  // namespace
}  // namespace omnislam
