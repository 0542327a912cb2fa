// Dual numbers: exact derivatives of a function that gives only its value.
#pragma once

#include <array>
#include <compare>
#include <cstdint>

#include "omnislam/core/scalar.hpp"

namespace omnislam {

/// A value and its derivatives with respect to `N` variables.
///
/// Layout: `N` derivative lanes in 16-byte SIMD packs, the value, and a mask of the lanes that may be
/// non-zero. The mask depends on the shape of the computation and not on the data, so once a model is inlined
/// the compiler folds it and emits arithmetic for live packs only. Unlike a mask in the type, this keeps one
/// scalar type that Eigen can store and a user can reassign.
template <Real T, int N>
  requires(N > 0 && N <= 64)
class Dual {
 public:
  constexpr Dual() = default;
  constexpr Dual(T constant) : value_(constant) {}

  /// The `lane`th variable, at `value`.
  static constexpr Dual variable(T value, int lane) {
    Dual x(value);
    Pack unit{};
    unit.lanes[lane % width] = 1;
    x.packs_[lane / width] = unit;
    x.live_ = std::uint64_t{1} << lane;
    return x;
  }

  constexpr T value() const { return value_; }
  constexpr T derivative(int lane) const {
    return ((live_ >> lane) & 1U) != 0 ? packs_[lane / width].lanes[lane % width] : 0;
  }
  /// The same derivatives at another value.
  constexpr Dual at(T value) const {
    Dual moved = *this;
    moved.value_ = value;
    return moved;
  }
  constexpr explicit operator T() const { return value_; }

  friend Dual operator+(const Dual& a) { return a; }
  friend Dual operator-(const Dual& a) { return unary(-a.value_, -1, a); }
  friend Dual operator+(const Dual& a, const Dual& b) { return binary(a.value_ + b.value_, 1, a, 1, b); }
  friend Dual operator-(const Dual& a, const Dual& b) { return binary(a.value_ - b.value_, 1, a, -1, b); }
  friend Dual operator*(const Dual& a, const Dual& b) {
    return binary(a.value_ * b.value_, b.value_, a, a.value_, b);
  }
  friend Dual operator/(const Dual& a, const Dual& b) {
    const T inverse = 1 / b.value_;
    const T quotient = a.value_ / b.value_;
    return binary(quotient, inverse, a, -quotient * inverse, b);
  }
  friend Dual operator+(const Dual& a, T b) { return unary(a.value_ + b, 1, a); }
  friend Dual operator+(T a, const Dual& b) { return b + a; }
  friend Dual operator-(const Dual& a, T b) { return unary(a.value_ - b, 1, a); }
  friend Dual operator-(T a, const Dual& b) { return unary(a - b.value_, -1, b); }
  friend Dual operator*(const Dual& a, T b) { return unary(a.value_ * b, b, a); }
  friend Dual operator*(T a, const Dual& b) { return b * a; }
  friend Dual operator/(const Dual& a, T b) { return unary(a.value_ / b, 1 / b, a); }
  friend Dual operator/(T a, const Dual& b) { return Dual(a) / b; }
  Dual& operator+=(const Dual& b) { return *this = *this + b; }
  Dual& operator-=(const Dual& b) { return *this = *this - b; }
  Dual& operator*=(const Dual& b) { return *this = *this * b; }
  Dual& operator/=(const Dual& b) { return *this = *this / b; }

  friend bool operator==(const Dual& a, const Dual& b) { return a.value_ == b.value_; }
  friend std::partial_ordering operator<=>(const Dual& a, const Dual& b) { return a.value_ <=> b.value_; }

  /// At zero the slope is taken as zero, which makes the norm of a zero residual differentiable.
  friend Dual sqrt(const Dual& a) {
    const T root = Eigen::numext::sqrt(a.value_);
    return unary(root, root == 0 ? 0 : T(0.5) / root, a);
  }
  friend Dual abs(const Dual& a) { return unary(std::abs(a.value_), std::copysign(T(1), a.value_), a); }
  friend Dual exp(const Dual& a) { return unary(std::exp(a.value_), std::exp(a.value_), a); }
  friend Dual log(const Dual& a) { return unary(std::log(a.value_), 1 / a.value_, a); }
  friend Dual sin(const Dual& a) { return unary(std::sin(a.value_), std::cos(a.value_), a); }
  friend Dual cos(const Dual& a) { return unary(std::cos(a.value_), -std::sin(a.value_), a); }
  friend Dual tan(const Dual& a) {
    const T t = std::tan(a.value_);
    return unary(t, 1 + t * t, a);
  }
  friend Dual tanh(const Dual& a) {
    const T t = std::tanh(a.value_);
    return unary(t, 1 - t * t, a);
  }
  friend Dual asin(const Dual& a) {
    return unary(std::asin(a.value_), 1 / std::sqrt(1 - a.value_ * a.value_), a);
  }
  friend Dual acos(const Dual& a) {
    return unary(std::acos(a.value_), -1 / std::sqrt(1 - a.value_ * a.value_), a);
  }
  friend Dual atan(const Dual& a) { return unary(std::atan(a.value_), 1 / (1 + a.value_ * a.value_), a); }
  friend Dual atan2(const Dual& y, const Dual& x) {
    const T inverse = 1 / (x.value_ * x.value_ + y.value_ * y.value_);
    return binary(std::atan2(y.value_, x.value_), x.value_ * inverse, y, -y.value_ * inverse, x);
  }
  friend Dual hypot(const Dual& x, const Dual& y) { return sqrt(x * x + y * y); }
  friend Dual pow(const Dual& a, const Dual& b) {
    const T power = std::pow(a.value_, b.value_);
    const T by_base = b.value_ == 0 ? 0 : b.value_ * std::pow(a.value_, b.value_ - 1);
    return binary(power, by_base, a, power == 0 ? 0 : power * std::log(a.value_), b);
  }
  friend bool isfinite(const Dual& a) { return omnislam::isfinite(a.value_); }

 private:
  static constexpr int width = 16 / sizeof(T);
  static constexpr std::size_t pack_count = (N + width - 1) / width;
  struct Pack {
    T lanes [[gnu::vector_size(16)]];
  };

  // Packs are indexed by constants, not in loops: g++ splits an object into registers before it unrolls.
  template <std::size_t... I>
  [[gnu::always_inline]] void scale(T slope, const Dual& a, std::index_sequence<I...> /*packs*/) {
    ((a.live(I) ? void(packs_[I].lanes = slope * a.packs_[I].lanes) : void()), ...);
    live_ = a.live_;
  }
  template <std::size_t... I>
  [[gnu::always_inline]] void add(T slope, const Dual& a, std::index_sequence<I...> /*packs*/) {
    ((a.live(I) ? void(packs_[I].lanes =
                           live(I) ? packs_[I].lanes + slope * a.packs_[I].lanes : slope * a.packs_[I].lanes)
                : void()),
     ...);
    live_ |= a.live_;
  }
  [[gnu::always_inline]] constexpr bool live(std::size_t pack) const {
    return ((live_ >> (pack * width)) & ((1U << width) - 1)) != 0;
  }

  /// f(a), given f and df/da.
  [[gnu::always_inline]] static Dual unary(T value, T slope, const Dual& a) {
    Dual out(value);
    out.scale(slope, a, std::make_index_sequence<pack_count>{});
    return out;
  }

  /// f(a, b), given f, df/da and df/db.
  [[gnu::always_inline]] static Dual binary(T value, T by_a, const Dual& a, T by_b, const Dual& b) {
    Dual out = unary(value, by_a, a);
    out.add(by_b, b, std::make_index_sequence<pack_count>{});
    return out;
  }

  std::array<Pack, pack_count> packs_{};
  T value_{};
  std::uint64_t live_ = 0;
};

namespace detail {
template <class T, int N>
inline constexpr bool is_dual<Dual<T, N>> = true;
}  // namespace detail

}  // namespace omnislam

template <class T, int N>
struct Eigen::NumTraits<omnislam::Dual<T, N>> : Eigen::NumTraits<T> {
  using Real = omnislam::Dual<T, N>;
  using NonInteger = Real;
  using Nested = Real;
  using Literal = T;
  static constexpr int RequireInitialization = 1;
};

// Dual and real matrices mix, so a model's constants need no cast.
template <class T, int N, class Operation>
struct Eigen::ScalarBinaryOpTraits<omnislam::Dual<T, N>, T, Operation> {
  using ReturnType = omnislam::Dual<T, N>;
};

template <class T, int N, class Operation>
struct Eigen::ScalarBinaryOpTraits<T, omnislam::Dual<T, N>, Operation> {
  using ReturnType = omnislam::Dual<T, N>;
};
