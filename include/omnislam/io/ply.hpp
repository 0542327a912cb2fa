// Point clouds out, as ASCII PLY.
#pragma once

#include <Eigen/Core>
#include <span>

#include "omnislam/io/text_writer.hpp"

namespace omnislam {

inline void write_ply(const std::filesystem::path& file, std::span<const Eigen::Vector3d> points) {
  TextWriter out(file);
  out.row("ply");
  out.row("format ascii 1.0");
  out.row("element vertex", points.size());
  for (const char* axis : {"x", "y", "z"}) out.row("property double", axis);
  out.row("end_header");
  for (const auto& point : points) out.row(point.x(), point.y(), point.z());
  out.commit();
}

}  // namespace omnislam
