// A camera made of a lens and a camera matrix.
#pragma once

#include <string_view>

#include "omnislam/cameras/camera.hpp"

namespace omnislam {

/// From normalised coordinates m to pixels: u = fx mx + skew my + cx, v = fy my + cy. All five are in pixels.
template <Real T>
struct CameraMatrix {
  static constexpr int parameter_count = 5;
  T fx = 1, fy = 1, cx = 0, cy = 0, skew = 0;
};

/// The part of a camera that takes a point to normalised coordinates (`derive`) and those back to a unit ray
/// (`lift`). `fault` says what is wrong with its parameters, if anything.
template <class L>
concept Lens = std::copyable<L> && Real<typename L::Scalar> &&
               requires(const L& lens, const Vector<typename L::Scalar, 3>& point,
                        const Vector<typename L::Scalar, 2>& m) {
                 { lens.derive(point).value } -> std::convertible_to<Vector<typename L::Scalar, 2>>;
                 { lens.lift(m) } -> std::same_as<std::optional<Vector<typename L::Scalar, 3>>>;
                 {
                   lens.parameter_jacobian(point)
                 } -> std::same_as<Matrix<typename L::Scalar, 2, L::parameter_count>>;
                 { lens.fault() } -> std::same_as<std::string_view>;
               };

/// pixel = matrix(lens(point)). Its domain is the lens's. Points and pixels may hold dual numbers.
template <Lens L>
class LensCamera {
  using T = typename L::Scalar;

 public:
  using Scalar = T;
  /// fx, fy, cx, cy, skew, then the lens's.
  static constexpr int intrinsics_count = CameraMatrix<T>::parameter_count + L::parameter_count;

  LensCamera() = default;
  LensCamera(const ImageSize& size, const CameraMatrix<T>& matrix, const L& lens = {})
      : size_(size), K_(matrix), lens_(lens) {
    linear_part_ << K_.fx, K_.skew, 0, K_.fy;
  }

  const ImageSize& size() const { return size_; }
  const CameraMatrix<T>& matrix() const { return K_; }
  const L& lens() const { return lens_; }
  /// Whether a pixel is in the image, at least `margin` pixels from its edge.
  bool contains(const Vector<T, 2>& pixel, T margin = 0) const { return size_.contains(pixel, margin); }

  /// Why these parameters are not a calibration. Empty if they are one.
  std::string_view fault() const {
    if (size_.width <= 0 || size_.height <= 0) return "the image size must be positive";
    if (!isfinite(K_.fx + K_.fy + K_.cx + K_.cy + K_.skew)) return "the camera matrix must be finite";
    if (K_.fx == 0 || K_.fy == 0) return "the focal lengths must not be zero";
    return lens_.fault();
  }

  template <Number U>
  auto derive(const Eigen::Matrix<U, 3, 1>& point) const {
    auto normalised = lens_.derive(point);
    const Vector<U, 2>& m = normalised.value;
    return derivative(Vector<U, 2>(K_.fx * m.x() + K_.skew * m.y() + K_.cx, K_.fy * m.y() + K_.cy),
                      [this, J_m_point = std::get<0>(normalised.partials)] {
                        return detail::pull<Vector<U, 2>>(linear_part_.template cast<U>().eval(), J_m_point);
                      })
        .where(normalised.valid);
  }

  template <VectorOf<3> V>
  std::optional<Vector<typename V::Scalar, 2>> project(const V& point) const {
    auto pixel = derive(detail::plain(point));
    if (!pixel.valid || !isfinite(pixel.value.x() + pixel.value.y())) return std::nullopt;
    return pixel.value;
  }
  std::optional<Vector<T, 2>> project(const Vector<T, 3>& point) const {
    return project<Vector<T, 3>>(point);
  }

  /// A ray is returned only if `project` accepts it.
  std::optional<Vector<T, 3>> lift(const Vector<T, 2>& pixel) const {
    const T y = (pixel.y() - K_.cy) / K_.fy;
    auto ray = lens_.lift({(pixel.x() - K_.cx - K_.skew * y) / K_.fx, y});
    return ray && project(*ray) ? ray : std::nullopt;
  }
  /// The iteration runs on reals; derivatives follow from the implicit function theorem.
  template <VectorOf<2> V, Number U = typename V::Scalar>
    requires(!Real<U>)
  std::optional<Vector<U, 3>> lift(const V& pixel) const {
    Vector<T, 2> at = pixel.template cast<T>();
    auto ray = lift(at);
    if (!ray) return std::nullopt;
    return Vector<U, 3>(*ray + lift_jacobian(*this, *ray) * (pixel - at).eval());
  }

  /// J_pixel_intrinsics, with columns in the order of `intrinsics_count`.
  std::optional<Matrix<T, 2, intrinsics_count>> intrinsics_jacobian(const Vector<T, 3>& point) const {
    if (!project(point)) return std::nullopt;
    Vector<T, 2> m = lens_.derive(point).value;
    Matrix<T, 2, intrinsics_count> J;
    J.template leftCols<CameraMatrix<T>::parameter_count>() << m.x(), 0, 1, 0, m.y(), 0, m.y(), 0, 1, 0;
    if constexpr (L::parameter_count > 0) {
      J.template rightCols<L::parameter_count>() = linear_part_ * lens_.parameter_jacobian(point);
    }
    return J;
  }

 private:
  ImageSize size_;
  CameraMatrix<T> K_;
  Matrix<T, 2> linear_part_ =
      Matrix<T, 2>::Identity();  ///< Of K_, stored so that its columns load as packets.
  L lens_;
};

}  // namespace omnislam
