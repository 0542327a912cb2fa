// The blocks of an incremental graph: where each is linearised, and where the linear solution puts it.
#pragma once

#include "omnislam/core/handle.hpp"
#include "omnislam/graph/detail/clique_tree.hpp"

namespace omnislam::detail {

/// The largest tile that pads no kind. Failing that, one that does not pad the first, which is usually the
/// commonest.
template <Block... Kinds>
inline constexpr int tile_of = [] {
  constexpr std::array sizes{dof<Kinds>...};
  for (const int n : {6, 3, 2}) {
    if (((dof<Kinds> % n) + ...) == 0) return n;
  }
  return sizes[0] % 3 == 0 ? 3 : 2;
}();

/// Layout: an array of slots for each kind. A slot names its variable of the tree, and that its slot.
template <Block... Kinds>
class LinearizedBlocks {
  template <class B>
  struct Slot {
    std::optional<B> base;     ///< Where it is linearised. Empty in a vacant slot.
    std::optional<B> earlier;  ///< The base, if that has moved since `end_moves`.
    mutable std::optional<B> estimate;
    mutable std::uint64_t estimated = 0;  ///< The tree's revision at which it was.
    int variable = 0;
    std::uint32_t generation = 1;
  };
  struct Owner {
    int kind = 0;
    std::uint32_t slot = 0;
    std::uint64_t rebased = 0;  ///< The tree's revision at which the base has last moved.
  };

 public:
  static constexpr int tile = tile_of<Kinds...>;
  using Tree = CliqueTree<tile>;
  Tree tree;

  template <Block B>
  Handle<B> insert(const B& value) {
    const auto index = static_cast<std::uint32_t>(pool<B>().take());
    Slot<B>& slot = pool<B>()[index];
    slot = {value, {}, value, tree.revision(), tree.add_variable(dof<B>), slot.generation};
    owners_.resize(std::max<std::size_t>(owners_.size(), slot.variable + 1));
    owners_[slot.variable] = {kind_of<B>(), index, tree.revision()};
    return {index, slot.generation};
  }
  /// It must have no terms.
  void erase(int variable) {
    std::erase(moved_, variable);
    visit(variable, [&]<class B>(Handle<B> block) {
      pool<B>()[block.slot] = {.base = {}, .earlier = {}, .estimate = {}, .generation = block.generation + 1};
      pool<B>().vacant.push_back(static_cast<int>(block.slot));
    });
    tree.remove_variable(variable);
  }

  template <Block B>
  bool contains(Handle<B> block) const {
    return block.slot < pool<B>().size() && slot(block).base && slot(block).generation == block.generation;
  }
  template <Block B>
  std::size_t size() const {
    return pool<B>().count();
  }
  template <Block B, class Visit>
  void for_each(const Visit& visit) const {
    for (std::uint32_t i = 0; i < pool<B>().size(); ++i) {
      if (pool<B>()[i].base) visit(Handle<B>{i, pool<B>()[i].generation});
    }
  }
  template <Block B>
  int variable(Handle<B> block) const {
    return slot(block).variable;
  }
  /// Negative if the graph does not hold it.
  int variable(const AnyHandle& any) const {
    int found = -1;
    const auto find = [&](auto block) { found = block && contains(*block) ? variable(*block) : found; };
    (find(any.as<Kinds>()), ...);
    return found;
  }
  /// Calls `use(handle)` with a variable's block.
  template <class Use>
  void visit(int variable, const Use& use) const {
    const Owner& owner = owners_[variable];
    ((owner.kind == kind_of<Kinds>() ? use(Handle<Kinds>{owner.slot, pool<Kinds>()[owner.slot].generation})
                                     : void()),
     ...);
  }

  template <Block B>
  const B& base(Handle<B> block) const {
    return *slot(block).base;
  }
  template <Block B>
  const B& estimate(Handle<B> block) const {
    if (slot(block).estimated != tree.revision()) find_estimate(slot(block));
    return *slot(block).estimate;
  }
  /// From the base to the estimate. Null where they are the same.
  const double* step(int variable) const {
    return owners_[variable].rebased == tree.revision() || tree.variable(variable).is_fixed
               ? nullptr
               : tree.step(variable);
  }
  /// Moves the base to the estimate. The variable's terms must then be linearised again.
  void rebase(int variable) {
    visit(variable, [&]<class B>(Handle<B> block) {
      Slot<B>& moving = pool<B>()[block.slot];
      if (!moving.earlier) {
        moving.earlier = moving.base;
        moved_.push_back(variable);
      }
      moving.base = estimate(block);
    });
    owners_[variable].rebased = tree.revision();
  }
  /// Ends a series of `rebase`s, and returns their variables. With `undo`, the bases go back to where they
  /// were.
  std::vector<int> end_moves(bool undo) {
    for (const int variable : moved_) {
      visit(variable, [&]<class B>(Handle<B> block) {
        Slot<B>& moved = pool<B>()[block.slot];
        if (undo) moved.base = moved.earlier;
        moved.earlier.reset();
      });
    }
    return std::exchange(moved_, {});
  }

 private:
  static constexpr bool has_only_frames = (Frame<Kinds> && ...);

  template <class B>
  static constexpr int kind_of() {
    static_assert((std::same_as<B, Kinds> || ...),
                  "omnislam: this kind of block is not among the listed kinds");
    constexpr std::array is{std::same_as<B, Kinds>...};
    return static_cast<int>(std::ranges::find(is, true) - is.begin());
  }
  template <class B>
  Pool<Slot<B>>& pool() {
    return std::get<kind_of<B>()>(slots_);
  }
  template <class B>
  const Pool<Slot<B>>& pool() const {
    return std::get<kind_of<B>()>(slots_);
  }
  template <class B>
  const Slot<B>& slot(Handle<B> block) const {
    return pool<B>()[block.slot];
  }

  template <class B>
  [[gnu::noinline]] void find_estimate(const Slot<B>& slot) const {
    slot.estimated = tree.revision();
    const double* solution = step(slot.variable);
    if (!solution) return void(slot.estimate = slot.base);
    Tangent<B> delta;
    assign(view(delta), [&](int i, int /*col*/) { return static_cast<ScalarOf<B>>(solution[i]); });
    // A turn of the whole map should be as linear as it can be. Among poses alone, it is exactly so under ⊕.
    // Points move in straight lines, and poses must then do the same.
    slot.estimate = has_only_frames ? omnislam::plus(*slot.base, delta) : stepped(*slot.base, delta);
  }

  std::tuple<Pool<Slot<Kinds>>...> slots_;
  std::vector<Owner> owners_;
  std::vector<int> moved_;
};

}  // namespace omnislam::detail
