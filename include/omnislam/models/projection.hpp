// A landmark seen by a camera.
#pragma once

#include "omnislam/cameras/camera.hpp"
#include "omnislam/models/sighting.hpp"

namespace omnislam {

/// The pixel of a landmark. Undefined outside the camera's domain; whether the
/// pixel is in the image is for the caller to ask.
template <Camera C>
struct Projection {
  static constexpr auto reads = fields<"pose">;
  C camera;
  Mounting<typename C::Scalar, 3> mounting{};

  auto stages() const { return chain(ToLocal{}, std::cref(mounting), std::cref(camera)); }
  template <Number U, Landmark<3> L>
  auto operator()(const Pose<U, 3>& pose, const L& landmark) const {
    return stages()(pose, landmark);
  }
};

template <Camera C, class... M>
Projection(C, M...) -> Projection<C>;

}  // namespace omnislam
