// Tests for NaN and infinity that hold under -ffast-math too.
#pragma once

#include <bit>
#include <cmath>
#include <cstdint>
#include <type_traits>

namespace omnislam {
namespace detail {

/// The bits of |x|, which are those of infinity or more for a NaN. Under -ffast-math a compiler takes every
/// number for finite, so it must not see where they come from.
inline std::uint64_t magnitude_bits(double x) {
  auto bits = std::bit_cast<std::uint64_t>(x);
#if __FINITE_MATH_ONLY__
  asm("" : "+r"(bits));
#endif
  return bits << 1U >> 1U;
}
inline constexpr std::uint64_t infinity_bits = std::uint64_t{0x7ff} << 52U;

inline bool is_nan(double x) { return magnitude_bits(x) > infinity_bits; }

}  // namespace detail

#if __FINITE_MATH_ONLY__
/// Stands in for `std::isfinite`, which these compiler flags make always true.
template <class T>
  requires std::is_arithmetic_v<T>
bool isfinite(T x) {
  return detail::magnitude_bits(static_cast<double>(x)) < detail::infinity_bits;
}
#else
using std::isfinite;
#endif

}  // namespace omnislam
