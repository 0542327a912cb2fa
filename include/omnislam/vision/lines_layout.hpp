// Where the world's verticals run in the image of an omnidirectional camera.
#pragma once

#include <opencv2/imgproc.hpp>
#include <vector>

#include "omnislam/blocks/rotation.hpp"
#include "omnislam/cameras/any_camera.hpp"

namespace omnislam::detail {

/// Computed once from the calibration, so that distortion and a tilted mounting cost nothing in a frame.
class LineLayout {
 public:
  struct Pixel {
    std::int16_t u = 0, v = 0;         ///< within `box`
    float across_u = 0, across_v = 0;  ///< The unit direction in which the bearing grows.
  };
  struct Direction {
    float bearing = 0, elevation = 0;  ///< rad
    float pitch = 0;                   ///< rad of bearing per pixel
  };

  /// Takes the usable pixels within `max_elevation` of the horizon.
  LineLayout(const AnyCamera& camera, const Rotation3d& robot_from_camera, const cv::Mat& usable,
             double max_elevation)
      : camera_(camera), R_(robot_from_camera.matrix()) {
    // The rim of the usable area is an edge that turns with the robot: stay clear of it.
    constexpr int margin = 4;
    cv::erode(usable, inside, cv::Mat(), {-1, -1}, margin, cv::BORDER_CONSTANT, 0);
    box = cv::boundingRect(usable);
    inside = inside(box).clone();
    for (int v = 0; v < box.height; ++v) {
      for (int u = 0; u < box.width; ++u) {
        if (inside(v, u) != 0) add(u, v, max_elevation);
      }
    }
    const double level = std::clamp(0.0, std::min(bottom, top), top);
    double sum = 0, count = 0;
    for (const Direction& d : directions) {
      if (abs(d.elevation - level) > 0.05) continue;
      sum += d.pitch;
      ++count;
    }
    if (count > 0) pitch = sum / count;
  }

  /// In the whole image.
  std::optional<Eigen::Vector2d> project(double bearing, double elevation) const {
    const Eigen::Vector3d ray(cos(bearing) * cos(elevation), sin(bearing) * cos(elevation), sin(elevation));
    return camera_.project(R_.transpose() * ray);
  }

  cv::Rect box;                   ///< Around the usable area.
  cv::Mat_<std::uint8_t> inside;  ///< Within `box`: where gradients show the world only.
  std::vector<Pixel> pixels;
  std::vector<Direction> directions;  ///< Of each pixel.
  double bottom = pi<>, top = -pi<>;  ///< rad, the elevations in view
  double pitch = 0;                   ///< rad of bearing per pixel, nearest the horizon

 private:
  void add(int u, int v, double max_elevation) {
    const auto local = camera_.lift(Eigen::Vector2d(u + box.x, v + box.y));
    if (!local) return;
    const Eigen::Vector3d ray = R_ * *local;
    const double elevation = std::asin(std::clamp(ray.z(), -1.0, 1.0));
    if (abs(elevation) > max_elevation) return;
    const auto right = camera_.lift(Eigen::Vector2d(u + box.x + 1, v + box.y));
    const auto below = camera_.lift(Eigen::Vector2d(u + box.x, v + box.y + 1));
    if (!right || !below) return;
    const auto change = [&](const Eigen::Vector3d& neighbour) {
      const Eigen::Vector3d other = R_ * neighbour;
      return (ray.x() * other.y() - ray.y() * other.x()) / (ray.x() * other.x() + ray.y() * other.y());
    };
    const double du = change(*right), dv = change(*below), step = sqrt(du * du + dv * dv);
    pixels.push_back({static_cast<std::int16_t>(u), static_cast<std::int16_t>(v),
                      static_cast<float>(du / step), static_cast<float>(dv / step)});
    directions.push_back({static_cast<float>(atan2(ray.y(), ray.x())), static_cast<float>(elevation),
                          static_cast<float>(step)});
    bottom = std::min(bottom, elevation);
    top = std::max(top, elevation);
  }

  AnyCamera camera_;
  Eigen::Matrix3d R_;  ///< robot_from_camera
};

}  // namespace omnislam::detail
