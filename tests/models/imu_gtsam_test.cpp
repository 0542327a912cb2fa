// The IMU's summary beside GTSAM's preintegration.
#include <gtest/gtest.h>
#include <gtsam/navigation/ImuFactor.h>

#include "omnislam/graph/motion_run.hpp"
#include "omnislam/sim/flight.hpp"

namespace omnislam {
namespace {

TEST(ImuSummary, AgreesWithGtsam) {
  std::mt19937 random(1);
  const InertialLog log = simulate_flight(random, {.duration = 0.5, .imu_period = 0.005}).log;
  const ImuNoise noise{.gyro_walk = 0, .accel_walk = 0};
  const auto parameters = gtsam::PreintegrationParams::MakeSharedU(standard_gravity);
  parameters->gyroscopeCovariance = noise.gyro * noise.gyro * gtsam::I_3x3;
  parameters->accelerometerCovariance = noise.accel * noise.accel * gtsam::I_3x3;
  parameters->integrationCovariance.setZero();
  gtsam::PreintegratedImuMeasurements theirs(parameters);
  MotionRun<InertialState<double>> ours;
  for (const ImuSample& sample : log.imu) {
    theirs.integrateMeasurement(sample.force, sample.turn_rate, log.imu_period);
    ASSERT_TRUE(predict_inertial(ours, {log.imu_period}, sample.reading(), noise));
  }

  const Pose3d pose({1, -2, 0.5}, Rotation3d::exp({0.3, -0.5, 2}));
  const Eigen::Vector3d velocity(1, 2, -1), gyro_bias(2e-3, -1e-3, 1e-3), accel_bias(0.02, 0.01, -0.03);
  const gtsam::NavState expected = theirs.predict(
      {gtsam::Rot3(pose.rotation().matrix()), pose.position(), velocity}, {accel_bias, gyro_bias});
  const auto [end, covariance] = *ours.from({pose, velocity, gyro_bias, accel_bias});
  const Rotation3d attitude = Rotation3d::from_matrix(expected.attitude().matrix());
  // The two corrections for the biases differ in their second order, and a tangent preintegration in its own.
  EXPECT_LT(minus(end.get<"pose">(), Pose3d(expected.position(), attitude)).norm(), 1e-5);
  EXPECT_LT((end.get<"velocity">() - expected.velocity()).norm(), 1e-5);
  // GTSAM orders attitude, position, velocity, and each along other axes, which leaves their traces alone.
  const Eigen::VectorXd own = covariance.diagonal(), other = theirs.preintMeasCov().diagonal();
  for (const auto& [at, their_at] : {std::pair(0, 3), {3, 0}, {6, 6}})
    EXPECT_NEAR(own.segment<3>(at).sum() / other.segment<3>(their_at).sum(), 1, 0.01) << at;
}

}  // namespace
}  // namespace omnislam
