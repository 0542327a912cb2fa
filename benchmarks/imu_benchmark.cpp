// One IMU sample in the filter, beside an error-state EKF that is written by hand on F's blocks.
#include <benchmark/benchmark.h>

#include "omnislam/filter/ekf.hpp"
#include "omnislam/sim/flight.hpp"
#include "timing.hpp"

namespace omnislam {
namespace {

/// Errors of position, attitude, velocity and the two biases. The attitude's is local, and the others are
/// plain.
struct ErrorStateEkf {
  using Square = Eigen::Matrix3d;
  static constexpr int p = 0, r = 3, v = 6, bg = 9, ba = 12;

  Eigen::Vector3d position{0, 0, 0}, velocity{0, 0, 0}, gyro_bias{0, 0, 0}, accel_bias{0, 0, 0};
  Eigen::Quaterniond attitude = Eigen::Quaterniond::Identity();
  Matrix<double, 15> P = 0.01 * Matrix<double, 15>::Identity();

  void predict(const ImuSample& sample, double dt, const ImuNoise& noise) {
    const Eigen::Vector3d turn = (sample.turn_rate - gyro_bias) * dt, force = sample.force - accel_bias;
    const Square R = attitude.toRotationMatrix();
    const Eigen::Vector3d a = R * force + Eigen::Vector3d(0, 0, -standard_gravity);
    const double angle = turn.norm();
    const Eigen::Quaterniond step(Eigen::AngleAxisd(angle, turn / angle));
    position += (velocity + a * (dt / 2)) * dt;
    velocity += a * dt;
    attitude = (attitude * step).normalized();

    // Only three of F's blocks are dense. X ← X Fᵀ works on whole columns, and P is symmetric.
    const Square back = step.toRotationMatrix(), by_attitude = (-dt * R * skew(force)).transpose();
    const Square by_bias = -dt * R.transpose();
    const auto times_Ft = [&]<int Rows>(Matrix<double, Rows, 15>& X) {
      const Matrix<double, Rows, 3> gain = X.template middleCols<3>(r).lazyProduct(by_attitude) +
                                           X.template middleCols<3>(ba).lazyProduct(by_bias);
      const Matrix<double, Rows, 3> turned = X.template middleCols<3>(r).lazyProduct(back);
      X.template middleCols<3>(p) += dt * (X.template middleCols<3>(v) + 0.5 * gain);
      X.template middleCols<3>(v) += gain;
      X.template middleCols<3>(r) = turned - dt * X.template middleCols<3>(bg);
    };
    times_Ft(P);
    Matrix<double, 9, 15> rows = P.leftCols<9>().transpose();
    times_Ft(rows);
    P.topRows<9>() = rows;
    P.diagonal().segment<3>(r).array() += noise.gyro * noise.gyro * dt;
    P.diagonal().segment<3>(v).array() += noise.accel * noise.accel * dt;
    P.diagonal().segment<3>(bg).array() += noise.gyro_walk * noise.gyro_walk * dt;
    P.diagonal().segment<3>(ba).array() += noise.accel_walk * noise.accel_walk * dt;
  }
};

// A step is a function of its own on both sides, as it is in a robot's callback.

[[gnu::noinline]] bool step(Ekf<InertialState<double>>& filter, const ImuSample& sample,
                            const InertialLog& log) {
  return bool(predict_inertial(filter, {log.imu_period}, sample.reading(), log.noise));
}
[[gnu::noinline]] void step(ErrorStateEkf& filter, const ImuSample& sample, const InertialLog& log) {
  filter.predict(sample, log.imu_period, log.noise);
}

void imu_sample(benchmark::State& state) {
  std::mt19937 random(1);
  const InertialLog log = simulate_flight(random, {.duration = 5, .from_rest = true}).log;
  Timings our_times, their_times;
  while (state.KeepRunning()) {
    Ekf ours{InertialState<double>{}, sigma(0.1)};
    ErrorStateEkf theirs;
    bool works = true;
    our_times.time([&] {
      for (const ImuSample& sample : log.imu) works = step(ours, sample, log) && works;
    });
    their_times.time([&] {
      for (const ImuSample& sample : log.imu) step(theirs, sample, log);
    });
    const double apart = (ours.get<"pose">().position() - theirs.position).norm();
    if (!works || !(apart < 1e-6) || !(abs(ours.covariance().trace() / theirs.P.trace() - 1) < 1e-3))
      state.SkipWithError("the two disagree");
  }
  const auto count = static_cast<double>(log.imu.size());
  state.counters = {{"ours_ns", 1e9 * our_times.median() / count},
                    {"hand_ns", 1e9 * their_times.median() / count},
                    {"time_ratio", our_times.median() / their_times.median()}};
}

BENCHMARK(imu_sample)->Name("imu/EKF, one sample");

}  // namespace
}  // namespace omnislam
