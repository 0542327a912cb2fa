// Names for the blocks of a map or a graph.
#pragma once

#include <optional>

#include "omnislam/core/block.hpp"

namespace omnislam {

/// Names one block of a map or graph. It survives the removal of others, and is stale after its own.
template <Block B>
struct Handle {
  using Kind = B;
  std::uint32_t slot = 0;
  std::uint32_t generation = 0;  ///< Zero for a handle that was never given out.

  auto operator<=>(const Handle&) const = default;
};

/// A handle of any kind, for lists that mix them. It compares equal to the handle that it was made from.
class AnyHandle {
 public:
  template <Block B>
  AnyHandle(Handle<B> handle) : kind_(&tag<B>), slot_(handle.slot), generation_(handle.generation) {}

  /// Empty if it is of another kind.
  template <Block B>
  std::optional<Handle<B>> as() const {
    return kind_ == &tag<B> ? std::optional(Handle<B>{slot_, generation_}) : std::nullopt;
  }
  bool operator==(const AnyHandle&) const = default;

 private:
  /// Only its address counts. A linker may merge constants, so it is none.
  template <Block B>
  static inline char tag = 0;

  const char* kind_;
  std::uint32_t slot_, generation_;
};

}  // namespace omnislam
