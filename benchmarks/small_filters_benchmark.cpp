// A prediction and a gated update of small filters, beside the same in plain Eigen.
#include <benchmark/benchmark.h>

#include "omnislam/filter/ekf.hpp"
#include "omnislam/filter/ukf.hpp"
#include "omnislam/models/unicycle.hpp"
#include "small_filters_by_hand.hpp"
#include "timing.hpp"

namespace omnislam {
namespace {

constexpr int flight_steps = 500;
constexpr double gate_share = 0.999;

/// Read at run time on both sides, so that neither can fold them.
struct Tuning {
  double dt = 0.1, prior = 0.1, speed = 0.05, turn_rate = 0.02, process = 0.02, sensor = 0.1;
};

struct Reading {
  Eigen::Vector2d control, beacon;
  double range;
  Eigen::Vector3d fix;
};

struct DistanceTo {
  static constexpr auto reads = fields<"pose">;
  Eigen::Vector2d beacon;
  auto operator()(const auto& pose) const { return (pose.position() - beacon).norm(); }
};

template <class T, int N>
using Flight = State<Field<"position", Vector<T, 3>>, Field<"rates", Vector<T, N - 3>>>;

struct Coast {
  static constexpr auto reads = fields<"position", "rates">;
  double dt;
  template <class T, int Rates>
  Flight<T, 3 + Rates> operator()(const Vector<T, 3>& position,
                                  const Eigen::Matrix<T, Rates, 1>& rates) const {
    if constexpr (Rates == 3) {
      return {position + dt * rates, rates};
    } else {
      Vector<T, Rates> next = rates;
      next.template head<Rates - 3>() += dt * rates.template tail<Rates - 3>();
      return {position + dt * rates.template head<3>(), next};
    }
  }
};

struct PositionFix {
  static constexpr auto reads = fields<"position">;
  auto operator()(const auto& position) const { return position; }
};

std::vector<Reading> simulate_readings(const Tuning& tuning) {
  std::mt19937 random(1);
  const auto noise = [&](double deviation) { return std::normal_distribution(0.0, deviation)(random); };
  const std::array<Eigen::Vector2d, 3> beacons{{{-5, 0}, {6, -2}, {0, 12}}};
  std::vector<Reading> readings;
  Pose2d truth;
  for (int i = 0; i < flight_steps; ++i) {
    truth = Unicycle{tuning.dt}(truth, Eigen::Vector2d(1, 0.25));
    readings.push_back({{1 + noise(tuning.speed), 0.25 + noise(tuning.turn_rate)},
                        beacons[i % 3],
                        DistanceTo{beacons[i % 3]}(truth) + noise(tuning.sensor),
                        {0.01 * i + noise(tuning.sensor), noise(tuning.sensor), noise(tuning.sensor)}});
  }
  return readings;
}

/// A step is a function of its own on both sides, as it is in a robot's callback.
template <class Filter, class Step>
[[gnu::noinline]] bool one_step(Filter& filter, const Step& step, const Reading& reading) {
  return step(filter, reading);
}

/// `apart(ours, theirs)` is the distance between the two final positions.
template <class Ours, class OurStep, class Theirs, class TheirStep, class Apart>
void race(benchmark::State& state, const Ours& our_start, const OurStep& our_step, const Theirs& their_start,
          const TheirStep& their_step, const Apart& apart) {
  const std::vector<Reading> readings = simulate_readings({});
  Timings our_times, their_times;
  while (state.KeepRunning()) {
    Ours ours = our_start;
    Theirs theirs = their_start;
    int our_count = 0, their_count = 0;
    our_times.time([&] {
      for (const Reading& reading : readings) our_count += one_step(ours, our_step, reading);
    });
    their_times.time([&] {
      for (const Reading& reading : readings) their_count += one_step(theirs, their_step, reading);
    });
    if (our_count != their_count || !(apart(ours, theirs) < 1e-3)) state.SkipWithError("the two disagree");
  }
  state.counters = {{"ours_ns", 1e9 * our_times.median() / flight_steps},
                    {"hand_ns", 1e9 * their_times.median() / flight_steps},
                    {"time_ratio", our_times.median() / their_times.median()}};
}

template <int N>
Matrix<double, N> isotropic(double deviation) {
  return deviation * deviation * Matrix<double, N>::Identity();
}

template <template <class, class...> class Estimator, auto ByHand>
void rover(benchmark::State& state) {
  using Robot = State<Field<"pose", Pose2d>>;
  Tuning t;
  benchmark::DoNotOptimize(t);
  race(
      state, Estimator<Robot>(Robot{}, sigma(t.prior)),
      [&](auto& filter, const Reading& in) {
        return filter.predict(Unicycle{t.dt}, in.control, sigma(t.speed, t.turn_rate)) &&
               filter.update(DistanceTo{in.beacon}, in.range, sigma(t.sensor), gate(gate_share));
      },
      by_hand::Rover{{Eigen::Vector3d::Zero(), isotropic<3>(t.prior)},
                     t.dt,
                     chi_square_quantile(gate_share, 1),
                     Eigen::Vector2d(t.speed, t.turn_rate).cwiseAbs2().asDiagonal(),
                     isotropic<1>(t.sensor)},
      [](auto& filter, const Reading& in) { return (filter.*ByHand)(in.control, in.beacon, in.range); },
      [](const auto& ours, const by_hand::Rover& theirs) {
        return (ours.template get<"pose">().position() - theirs.state.x.head<2>()).norm();
      });
}

template <template <class, class...> class Estimator, int N, auto ByHand>
void glider(benchmark::State& state) {
  Tuning t;
  benchmark::DoNotOptimize(t);
  race(
      state, Estimator<Flight<double, N>>({}, sigma(t.prior)),
      [&](auto& filter, const Reading& in) {
        return filter.predict(Coast{t.dt}, sigma(t.process)) &&
               filter.update(PositionFix{}, in.fix, sigma(t.sensor), gate(gate_share));
      },
      by_hand::Glider<N>{{Vector<double, N>::Zero(), isotropic<N>(t.prior)},
                         t.dt,
                         chi_square_quantile(gate_share, 3),
                         isotropic<N>(t.process),
                         isotropic<3>(t.sensor)},
      [](auto& filter, const Reading& in) { return (filter.*ByHand)(in.fix); },
      [](const auto& ours, const by_hand::Glider<N>& theirs) {
        return (ours.template get<"position">() - theirs.state.x.template head<3>()).norm();
      });
}

BENCHMARK(rover<Ekf, &by_hand::Rover::extended>)->Name("small/EKF, pose and range");
BENCHMARK(glider<Ekf, 6, &by_hand::Glider<6>::extended>)->Name("small/EKF, 6 states and a position");
BENCHMARK(glider<Ekf, 15, &by_hand::Glider<15>::extended>)->Name("small/EKF, 15 states and a position");
BENCHMARK(rover<Ukf, &by_hand::Rover::unscented>)->Name("small/UKF, pose and range");
BENCHMARK(glider<Ukf, 6, &by_hand::Glider<6>::unscented>)->Name("small/UKF, 6 states and a position");
BENCHMARK(glider<Ukf, 15, &by_hand::Glider<15>::unscented>)->Name("small/UKF, 15 states and a position");

}  // namespace
}  // namespace omnislam
