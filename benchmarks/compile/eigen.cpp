// The filter of library.cpp in plain Eigen.
#include <Eigen/Dense>

int main(int argc, char** /*argv*/) {
  Eigen::Vector3d x = Eigen::Vector3d::Zero();
  Eigen::Matrix3d P = Eigen::Vector3d(0.25, 0.25, 0.01).asDiagonal();

  const double dt = 1, speed = 1, half = (argc - 1) * dt / 2;
  const double shrink = half == 0 ? 1 : std::sin(half) / half, chord = speed * dt * shrink;
  const double c = std::cos(x[2] + half), s = std::sin(x[2] + half);
  Eigen::Matrix3d F;
  F << 1, 0, -chord * s, 0, 1, chord * c, 0, 0, 1;
  Eigen::Matrix<double, 3, 2> G;
  G << dt * shrink * c, -chord * s * dt / 2, dt * shrink * s, chord * c * dt / 2, 0, dt;
  const Eigen::Matrix2d Q = Eigen::Vector2d(0.01, 0.0025).asDiagonal();
  x += Eigen::Vector3d(chord * c, chord * s, 2 * half);
  P = F * P * F.transpose() + G * Q * G.transpose();

  const Eigen::Vector2d ray = x.head<2>() - Eigen::Vector2d(5, 0);
  const Eigen::RowVector3d H(ray.x() / ray.norm(), ray.y() / ray.norm(), 0);
  const double S = H * P * H.transpose() + 0.01, residual = 4.2 - ray.norm();
  if (residual * residual > 6.635 * S) return 1;
  const Eigen::Vector3d K = P * H.transpose() / S;
  x += K * residual;
  P -= K * S * K.transpose();
  return std::abs(x[0] - 0.8) < 0.05 ? 0 : 1;
}
