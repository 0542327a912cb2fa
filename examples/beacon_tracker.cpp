// An estimator of your own: a robot finds itself, and its gyroscope's bias, from ranges to three beacons.
#include <iostream>
#include <random>

#include "omnislam/filter/ekf.hpp"
#include "omnislam/models/unicycle.hpp"

using namespace omnislam;

using Robot = State<Field<"pose", Pose2d>, Field<"gyro_bias", double>>;

struct Drive {  // A model needs only its value: the Jacobians are exact and automatic.
  static constexpr auto reads = fields<"pose", "gyro_bias">;
  double dt;
  auto operator()(const auto& pose, const auto& bias, auto control) const {
    control[1] -= bias;
    return Unicycle{dt}(pose, control);
  }
};

struct RangeTo {
  static constexpr auto reads = fields<"pose">;
  Eigen::Vector2d beacon;
  auto operator()(const auto& pose) const { return (pose.position() - beacon).norm(); }
};

int main() {
  constexpr double dt = 0.1, true_bias = 0.03;
  const std::array<RangeTo, 3> beacons{{{{-5, 0}}, {{6, -2}}, {{0, 12}}}};
  std::mt19937 random(1);
  std::normal_distribution<> noise;

  Pose2d truth(0.3, -0.2, 0.1);
  Ekf filter{Robot{}, sigma(0.5, 0.5, 0.2, 0.05)};  // Or Ukf, from filter/ukf.hpp.
  for (int step = 0; step < 600; ++step) {
    truth = Unicycle{dt}(truth, Eigen::Vector2d(1, 0.2));
    const Eigen::Vector2d odometry{1 + 0.05 * noise(random), 0.2 + true_bias + 0.02 * noise(random)};
    const RangeTo& range = beacons[step % beacons.size()];

    Status status = filter.predict(Drive{dt}, odometry, sigma(0.05, 0.02));
    if (status) status = filter.update(range, range(truth) + 0.1 * noise(random), sigma(0.1), gate(0.999));
    if (!status) std::cout << "step " << step << ": " << status.error() << '\n';
  }

  const double error = (filter.get<"pose">().position() - truth.position()).norm();
  const double bias = filter.get<"gyro_bias">();
  const double bias_sigma = sqrt(filter.covariance<"gyro_bias">()(0, 0));
  std::cout << "position error " << error << " m\n"
            << "gyro bias " << bias << " ± " << bias_sigma << " rad/s, truly " << true_bias << '\n';
  return abs(bias - true_bias) < 4 * bias_sigma ? 0 : 1;
}
