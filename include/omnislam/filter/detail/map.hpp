// The means of a filter's map, and where each block sits in the covariance.
#pragma once

#include <vector>

#include "omnislam/core/model.hpp"

namespace omnislam::detail {

struct FilterAccess;

/// Layout: per kind, a vector of slots. Removal leaves a slot for reuse and advances its generation, so
/// handles to other blocks stay valid and the old one does not.
template <Block... Kinds>
class Map {
  friend struct FilterAccess;

  template <class B>
  struct Slot {
    std::optional<B> value;
    int offset = 0;
    std::uint32_t generation = 1;
  };

 public:
  template <class B>
  static constexpr bool holds = (std::same_as<B, Kinds> || ...);

  void reserve([[maybe_unused]] std::size_t blocks) {
    // Vacant slots rather than capacity, because a copy of a vector forgets its capacity.
    (slots_of<Kinds>().resize(std::max(blocks, slots_of<Kinds>().size())), ...);
  }

  std::size_t size() const { return size_; }

  template <class B>
  bool contains(Handle<B> handle) const {
    const auto& all = slots_of<B>();
    return handle.slot < all.size() && all[handle.slot].value &&
           all[handle.slot].generation == handle.generation;
  }

  template <class B>
  const B& value(Handle<B> handle) const {
    return contents(slots_of<B>()[handle.slot].value);
  }
  template <class B>
  int offset(Handle<B> handle) const {
    return slots_of<B>()[handle.slot].offset;
  }

  template <class B>
  Handle<B> insert(const B& value, int offset) {
    auto& all = slots_of<B>();
    auto slot = std::find_if(all.begin(), all.end(), [](const Slot<B>& s) { return !s.value; });
    if (slot == all.end()) slot = all.emplace(all.end());
    slot->value = value;
    slot->offset = offset;
    ++size_;
    return {static_cast<std::uint32_t>(slot - all.begin()), slot->generation};
  }

  /// Later blocks move up to close the gap.
  template <class B>
  void erase(Handle<B> handle) {
    Slot<B>& erased = slots_of<B>()[handle.slot];
    erased.value.reset();
    ++erased.generation;
    --size_;
    const auto close_gap = [gap = erased.offset](auto& all) {
      for (auto& slot : all) slot.offset -= slot.offset > gap ? dof<B> : 0;
    };
    (close_gap(slots_of<Kinds>()), ...);
  }

  /// Calls `visit(block, offset)` on every block.
  template <class Visit>
  void for_each(const Visit& visit) {
    [[maybe_unused]] const auto visit_all = [&](auto& all) {
      for (auto& slot : all) {
        if (slot.value) visit(*slot.value, slot.offset);
      }
    };
    (visit_all(slots_of<Kinds>()), ...);
  }

  /// Calls `visit(handle, block)` on every block of one kind.
  template <class B, class Visit>
  void for_each_of(const Visit& visit) const {
    for (std::uint32_t i = 0; const Slot<B>& slot : slots_of<B>()) {
      if (slot.value) visit(Handle<B>{i, slot.generation}, *slot.value);
      ++i;
    }
  }

 private:
  template <class B>
  auto& slots_of() {
    static_assert(holds<B>, "omnislam: this kind of block is not among the filter's map kinds");
    return std::get<std::vector<Slot<B>>>(slots_);
  }
  template <class B>
  const auto& slots_of() const {
    static_assert(holds<B>, "omnislam: this kind of block is not among the filter's map kinds");
    return std::get<std::vector<Slot<B>>>(slots_);
  }

  std::tuple<std::vector<Slot<Kinds>>...> slots_;
  std::size_t size_ = 0;
};

}  // namespace omnislam::detail
