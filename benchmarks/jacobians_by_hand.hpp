// The yardstick for the library's models: each one flat, with every shared term computed once. Vectors
// are read entry by entry, because packet loads of entries just written as scalars stall.
#pragma once

#include <Eigen/Geometry>

namespace by_hand {

using Eigen::Vector2d;
using Eigen::Vector3d;

template <int Values, int Rows, int Cols>
struct Output {
  Eigen::Matrix<double, Values, 1> value;
  Eigen::Matrix<double, Rows, Cols> J;
};

struct Calibration {
  double fx, fy, cx, cy, skew, xi, k1, k2, p1, p2, k3, lowest_cosine, fold2;
  Eigen::Matrix3d R;  ///< camera_from_robot
  Vector3d t;
  Vector2d by_x{fx, 0}, by_y{skew, fy};  ///< The columns of the camera matrix.
};

[[gnu::always_inline]] inline Vector3d times(const auto& R, double x, double y, double z) {
  return {R(0, 0) * x + R(0, 1) * y + R(0, 2) * z, R(1, 0) * x + R(1, 1) * y + R(1, 2) * z,
          R(2, 0) * x + R(2, 1) * y + R(2, 2) * z};
}

/// A pixel and its derivatives by the point's three coordinates.
struct Pixel {
  Vector2d value, dx, dy, dz;
};

[[gnu::always_inline]] inline bool pinhole(const Calibration& c, const Vector3d& p, Pixel& out) {
  if (p.z() <= 0) return false;
  const double inverse = 1 / p.z();
  const double x = p.x() * inverse;
  const double y = p.y() * inverse;
  Vector2d dx = c.by_x * inverse;
  Vector2d dy = c.by_y * inverse;
  out = {{c.fx * x + c.skew * y + c.cx, c.fy * y + c.cy}, dx, dy, -(dx * x + dy * y)};
  return true;
}

[[gnu::always_inline]] inline bool mei(const Calibration& c, const Vector3d& p, Pixel& out) {
  const double norm = Eigen::numext::sqrt(p.x() * p.x() + p.y() * p.y() + p.z() * p.z());
  const double inverse = 1 / (p.z() + c.xi * norm);
  const double x = p.x() * inverse;
  const double y = p.y() * inverse;
  const double r2 = x * x + y * y;
  if (p.z() <= c.lowest_cosine * norm || r2 >= c.fold2) return false;
  const double tail = c.k2 + r2 * c.k3;
  const double s = (1 + (2 * c.p2 * x + 2 * c.p1 * y) + r2 * c.k1) + r2 * r2 * tail;
  const double xd = s * x + r2 * c.p2;
  const double yd = s * y + r2 * c.p1;
  out.value = {c.fx * xd + c.skew * yd + c.cx, c.fy * yd + c.cy};
  const double df = 2 * c.k1 + 2 * r2 * (2 * tail + r2 * c.k3);
  const double xx = (s + 2 * (2 * c.p2 * x)) + df * (x * x);
  const double yy = (s + 2 * (2 * c.p1 * y)) + df * (y * y);
  const double xy = (2 * c.p1 * x + 2 * c.p2 * y) + df * (x * y);
  Vector2d a = (c.by_x * xx + c.by_y * xy) * inverse;
  Vector2d b = (c.by_x * xy + c.by_y * yy) * inverse;
  Vector2d radial = a * x + b * y;
  Vector2d scaled = radial * (c.xi / norm);
  out.dx = a - scaled * p.x();
  out.dy = b - scaled * p.y();
  out.dz = -radial - scaled * p.z();
  return true;
}

template <auto camera>
bool project_point(const Calibration& c, const Eigen::Quaterniond& q, const Vector3d& t,
                   const Vector3d& point, Output<2, 2, 9>& out) {
  Eigen::Matrix3d R = q.toRotationMatrix();
  Vector3d p = times(R.transpose(), point.x() - t.x(), point.y() - t.y(), point.z() - t.z());
  Pixel u;
  Vector3d r = times(c.R, p.x(), p.y(), p.z());
  if (!camera(c, {r.x() + c.t.x(), r.y() + c.t.y(), r.z() + c.t.z()}, u)) return false;
  Vector2d a = u.dx * c.R(0, 0) + u.dy * c.R(1, 0) + u.dz * c.R(2, 0);
  Vector2d b = u.dx * c.R(0, 1) + u.dy * c.R(1, 1) + u.dz * c.R(2, 1);
  Vector2d d = u.dx * c.R(0, 2) + u.dy * c.R(1, 2) + u.dz * c.R(2, 2);
  out.value = u.value;
  out.J.col(0) = -a;
  out.J.col(1) = -b;
  out.J.col(2) = -d;
  out.J.col(3) = b * p.z() - d * p.y();
  out.J.col(4) = d * p.x() - a * p.z();
  out.J.col(5) = a * p.y() - b * p.x();
  for (int i = 0; i < 3; ++i) out.J.col(6 + i) = a * R(i, 0) + b * R(i, 1) + d * R(i, 2);
  return true;
}

template <auto camera>
bool project_inverse_depth(const Calibration& c, const Eigen::Quaterniond& q, const Vector3d& t,
                           const Vector3d& anchor, const Eigen::Quaterniond& frame, double rho,
                           Output<2, 2, 12>& out) {
  Eigen::Matrix3d R = q.toRotationMatrix();
  Eigen::Matrix3d F = frame.toRotationMatrix();
  Vector3d baseline(anchor.x() - t.x(), anchor.y() - t.y(), anchor.z() - t.z());
  Vector3d p = times(R.transpose(), rho * baseline.x() + F(0, 0), rho * baseline.y() + F(1, 0),
                     rho * baseline.z() + F(2, 0));
  Pixel u;
  Vector3d r = times(c.R, p.x(), p.y(), p.z());
  if (!camera(c, {r.x() + rho * c.t.x(), r.y() + rho * c.t.y(), r.z() + rho * c.t.z()}, u)) return false;
  Vector2d a = u.dx * c.R(0, 0) + u.dy * c.R(1, 0) + u.dz * c.R(2, 0);
  Vector2d b = u.dx * c.R(0, 1) + u.dy * c.R(1, 1) + u.dz * c.R(2, 1);
  Vector2d d = u.dx * c.R(0, 2) + u.dy * c.R(1, 2) + u.dz * c.R(2, 2);
  Vector2d x = a * R(0, 0) + b * R(0, 1) + d * R(0, 2);
  Vector2d y = a * R(1, 0) + b * R(1, 1) + d * R(1, 2);
  Vector2d z = a * R(2, 0) + b * R(2, 1) + d * R(2, 2);
  out.value = u.value;
  out.J.col(0) = -rho * a;
  out.J.col(1) = -rho * b;
  out.J.col(2) = -rho * d;
  out.J.col(3) = b * p.z() - d * p.y();
  out.J.col(4) = d * p.x() - a * p.z();
  out.J.col(5) = a * p.y() - b * p.x();
  out.J.col(6) = rho * x;
  out.J.col(7) = rho * y;
  out.J.col(8) = rho * z;
  out.J.col(9) = -(x * F(0, 2) + y * F(1, 2) + z * F(2, 2));
  out.J.col(10) = x * F(0, 1) + y * F(1, 1) + z * F(2, 1);
  out.J.col(11) = x * baseline.x() + y * baseline.y() + z * baseline.z() + u.dx * c.t.x() + u.dy * c.t.y() +
                  u.dz * c.t.z();
  return true;
}

/// A position and the cosine and sine of a heading.
struct Planar {
  double x, y, c, s;
};

/// The bearing, after the range if `Rows` is 2. `m` is sensor_from_robot.
template <int Rows>
bool sight(const Planar& m, const Planar& pose, const Vector2d& point, Output<Rows, Rows, 5>& out) {
  const double dx = point.x() - pose.x;
  const double dy = point.y() - pose.y;
  const double px = pose.c * dx + pose.s * dy;
  const double py = pose.c * dy - pose.s * dx;
  const double x = m.c * px - m.s * py + m.x;
  const double y = m.s * px + m.c * py + m.y;
  const double r2 = x * x + y * y;
  if (r2 <= 0) return false;
  Eigen::Matrix<double, Rows, 1> a;
  Eigen::Matrix<double, Rows, 1> b;
  const double u = m.c * x + m.s * y;
  const double v = m.c * y - m.s * x;
  if constexpr (Rows == 2) {
    out.value[0] = Eigen::numext::sqrt(r2);
    const double inverse = 1 / out.value[0];
    Vector2d scale(inverse, inverse * inverse);
    a = Vector2d(u, -v).cwiseProduct(scale);
    b = Vector2d(v, u).cwiseProduct(scale);
  } else {
    a[0] = -v / r2;
    b[0] = u / r2;
  }
  out.J.col(0) = -a;
  out.J.col(1) = -b;
  out.J.col(2) = a * py - b * px;
  out.J.col(3) = a * pose.c - b * pose.s;
  out.J.col(4) = a * pose.s + b * pose.c;
  out.value[Rows - 1] = std::atan2(y, x);
  return true;
}

/// The value is x, y, cos, sin. Below one radian, series to full precision are faster than `sincos`.
inline bool unicycle(double dt, const Planar& pose, const Vector2d& control, Output<4, 3, 5>& out) {
  const double d = control[0] * dt;
  const double w = control[1] * dt;
  const double w2 = w * w;
  Vector2d series(1 / 6402373705728000.0, 1 / 121645100408832000.0);  // (1 − cos w) / w², (w − sin w) / w³
  if (w2 < 1) {
    series = Vector2d(1 / 20922789888000.0, 1 / 355687428096000.0) - w2 * series;
    series = Vector2d(1 / 87178291200.0, 1 / 1307674368000.0) - w2 * series;
    series = Vector2d(1 / 479001600.0, 1 / 6227020800.0) - w2 * series;
    series = Vector2d(1 / 3628800.0, 1 / 39916800.0) - w2 * series;
    series = Vector2d(1 / 40320.0, 1 / 362880.0) - w2 * series;
    series = Vector2d(1 / 720.0, 1 / 5040.0) - w2 * series;
    series = Vector2d(1 / 24.0, 1 / 120.0) - w2 * series;
    series = Vector2d(1 / 2.0, 1 / 6.0) - w2 * series;
  } else {
    series = Vector2d(1 - std::cos(w), 1 - std::sin(w) / w) / w2;
  }
  const double cosine = 1 - w2 * series[0];
  const double sinc = 1 - w2 * series[1];
  const double sine = w * sinc;
  const double x = d * sinc;
  const double y = d * w * series[0];
  const double c = pose.c * cosine - pose.s * sine;
  const double s = pose.s * cosine + pose.c * sine;
  const double renormalise = (3 - (c * c + s * s)) / 2;
  out.value << pose.x + pose.c * x - pose.s * y, pose.y + pose.s * x + pose.c * y, c * renormalise,
      s * renormalise;
  out.J.row(0) << cosine, sine, y, sinc * dt, d * w * series[1] * dt;
  out.J.row(1) << -sine, cosine, x, -w * series[0] * dt, d * series[0] * dt;
  out.J.row(2) << 0, 0, 1, 0, dt;
  return true;
}

}  // namespace by_hand
