// A Gaussian over a named state and a map.
#pragma once

#include "omnislam/core/status.hpp"
#include "omnislam/filter/detail/map.hpp"
#include "omnislam/filter/detail/selection.hpp"

namespace omnislam::detail {

/// The estimate that a filter holds: the state `S`, and any number of blocks of the kinds `Kinds`.
///
/// Layout: the covariance runs over the state's tangent and then the map's blocks, in the order they were
/// added. Without map kinds it is a fixed-size matrix.
template <StateLike S, Block... Kinds>
class Belief {
 protected:
  using Scalar = ScalarOf<S>;
  static constexpr bool has_map = sizeof...(Kinds) > 0;
  static_assert((std::same_as<Scalar, ScalarOf<Kinds>> && ...),
                "omnislam: the state and the map must have the same scalar type");
  static constexpr int largest_kind = std::max({0, dof<Kinds>...});
  template <Name N>
  using Type = typename S::template Type<N>;

  Belief(const S& state, const Covariance<S>& covariance) : state_(state) {
    if constexpr (has_map) P_.resize(dof<S> * dof<S>);
    assign(P(), view(covariance));
  }

  int coordinates() const { return has_map ? dimension_ : dof<S>; }

  /// The part of the covariance in use, in the storage convention of dense.hpp.
  auto P() { return used(P_.data()); }
  auto P() const { return used(P_.data()); }

  /// The covariance between the blocks that start at these coordinates.
  template <Block A, Block B>
  Matrix<Scalar, dof<A>, dof<B>> part(int row, int col) const {
    Matrix<Scalar, dof<A>, dof<B>> block;
    assign(view(block), [&, all = P()](int i, int j) { return entry(all, row + i, col + j); });
    return block;
  }

  void reserve_map(std::size_t blocks) {
    map_.reserve(blocks);
    reserve_coordinates(dof<S> + static_cast<int>(blocks) * largest_kind);
  }

  /// For a map that was filled by other means. The covariance is for the caller to fill.
  void set_dimension(int dimension) {
    reserve_coordinates(dimension);
    dimension_ = dimension;
  }

  /// Makes room for a block. Its covariance with the others is for the caller to fill.
  template <Block B>
  Handle<B> append(const B& value, const Covariance<B>& covariance) {
    const Handle<B> handle = map_.insert(value, dimension_);
    if (dimension_ + dof<B> > capacity_) reserve_coordinates((dimension_ + dof<B>)*3 / 2);
    assign(P().block(dimension_, dimension_, dof<B>, dof<B>), view(covariance));
    dimension_ += dof<B>;
    return handle;
  }

  template <Block B>
  void erase(Handle<B> handle) {
    erase_coordinates(P(), map_.offset(handle), dof<B>);
    map_.erase(handle);
    dimension_ -= dof<B>;
  }

  /// Calls `visit(block, offset)` on every field and every block of the map, or on its parts if it is a
  /// state.
  template <class Visit>
  void for_each_block(const Visit& visit) {
    for_each_leaf(state_, 0, visit);
    map_.for_each([&](auto& block, int offset) { for_each_leaf(block, offset, visit); });
  }

  /// The blocks that a model is called with, ahead of the `Extra` ones that the step supplies.
  template <Block... Extra, class Model>
  auto select(const Model& /*model*/) const {
    return select_from(reads_of<Model>());
  }
  template <Block... Extra, class Model, class Reads, Block... Bs>
  auto select(const Bound<Model, Reads, Bs...>& bound) const {
    return std::apply(
        [&](auto... handles) {
          if constexpr (sizeof...(Bs) > 0 && FunctionOf<Model, Bs..., Extra...>) {
            return select_from(fields<>, handles...);
          } else {
            return select_from(Reads{}, handles...);
          }
        },
        bound.handles);
  }
  template <Block... Extra, class Model>
  static auto selected(const Belief& belief, const Model& model) {
    return belief.template select<Extra...>(model);
  }

  /// With neither fields nor handles, the whole state.
  template <Name... Names, Block... Bs>
  auto select_from(FieldNames<Names...> /*fields*/, Handle<Bs>... handles) const {
    if constexpr (sizeof...(Names) + sizeof...(Bs) == 0) {
      return Selection<S>({0}, state_);
    } else {
      return Selection<Type<Names>..., Bs...>({S::template offset<Names>..., map_.offset(handles)...},
                                              state_.template get<Names>()..., map_.value(handles)...);
    }
  }

  template <class Model>
  bool can_select(const Model& /*model*/) const {
    return true;
  }
  template <class Model, class Reads, Block... Bs>
  bool can_select(const Bound<Model, Reads, Bs...>& bound) const {
    return std::apply([&](auto... handles) { return (map_.contains(handles) && ...); }, bound.handles);
  }

  S state_;
  Map<Kinds...> map_;

 private:
  template <class T>
  auto used(T* storage) const {
    if constexpr (has_map) {
      return View<T>{storage, dimension_, dimension_, capacity_};
    } else {
      return view(storage, fixed<dof<S>>, fixed<dof<S>>);
    }
  }

  void reserve_coordinates([[maybe_unused]] int count) {
    if constexpr (has_map) {
      if (count <= capacity_) return;
      std::vector<Scalar> larger(static_cast<std::size_t>(count) * count);
      assign(View<Scalar>{larger.data(), dimension_, dimension_, count}, P());
      P_.swap(larger);
      capacity_ = count;
    }
  }

  std::conditional_t<has_map, std::vector<Scalar>, std::array<Scalar, dof<S> * dof<S>>> P_;
  int dimension_ = dof<S>;
  int capacity_ = dof<S>;
};

}  // namespace omnislam::detail
