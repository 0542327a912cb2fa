// The members of a plain struct, so that a user's model is stored without a line of code.
#pragma once

#include <tuple>
#include <type_traits>

namespace omnislam::detail {

struct AnyMember {
  template <class T>
  operator T() const;
};

inline constexpr std::size_t most_members = 8;

/// The most values that it can be made of.
template <class X, class... Members>
consteval std::size_t count_members() {
  if constexpr (sizeof...(Members) == 0 || requires { X{Members{}...}; }) {
    return sizeof...(Members);
  } else {
    return []<class First, class... Rest>(std::type_identity<First>, std::type_identity<Rest>...) {
      return count_members<X, Rest...>();
    }(std::type_identity<Members>{}...);
  }
}

template <class X>
inline constexpr std::size_t member_count = []<std::size_t... I>(std::index_sequence<I...>) {
  return count_members<X, std::conditional_t<I == 0, AnyMember, AnyMember>...>();
}(std::make_index_sequence<most_members + 1>{});

template <class X>
concept PlainStruct = std::is_aggregate_v<X> && member_count<X> <= most_members;

template <PlainStruct X>
auto members_of([[maybe_unused]] const X& x) {
  constexpr std::size_t count = member_count<X>;
  if constexpr (count == 1) {
    const auto& [a] = x;
    return std::make_tuple(a);
  } else if constexpr (count == 2) {
    const auto& [a, b] = x;
    return std::make_tuple(a, b);
  } else if constexpr (count == 3) {
    const auto& [a, b, c] = x;
    return std::make_tuple(a, b, c);
  } else if constexpr (count == 4) {
    const auto& [a, b, c, d] = x;
    return std::make_tuple(a, b, c, d);
  } else if constexpr (count == 5) {
    const auto& [a, b, c, d, e] = x;
    return std::make_tuple(a, b, c, d, e);
  } else if constexpr (count == 6) {
    const auto& [a, b, c, d, e, f] = x;
    return std::make_tuple(a, b, c, d, e, f);
  } else if constexpr (count == 7) {
    const auto& [a, b, c, d, e, f, g] = x;
    return std::make_tuple(a, b, c, d, e, f, g);
  } else if constexpr (count == 8) {
    const auto& [a, b, c, d, e, f, g, h] = x;
    return std::make_tuple(a, b, c, d, e, f, g, h);
  } else {
    return std::tuple();
  }
}

}  // namespace omnislam::detail
