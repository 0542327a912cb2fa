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
 public:
  using Scalar = ScalarOf<S>;
  static constexpr bool has_map = sizeof...(Kinds) > 0;
  static_assert((std::same_as<Scalar, ScalarOf<Kinds>> && ...),
                "omnislam: the state and the map must have the same scalar type");

  const S& state() const { return state_; }
  template <Name N>
  const auto& get() const {
    return state_.template get<N>();
  }
  /// The covariance of a field, or between two.
  template <Name Row, Name Col = Row>
  auto covariance() const {
    return part<Type<Row>, Type<Col>>(S::template offset<Row>, S::template offset<Col>);
  }
  /// The covariance of the state, without the map.
  Covariance<S> covariance() const { return part<S, S>(0, 0); }

  /// The degrees of freedom of state and map together.
  int dimension() const { return has_map ? dimension_ : dof<S>; }
  std::size_t map_size() const { return map_.size(); }

  template <Block B>
  bool contains(Handle<B> handle) const {
    return map_.contains(handle);
  }
  template <Block B>
  Result<B> get(Handle<B> handle) const {
    if (!contains(handle)) return Error::stale_handle;
    return map_.value(handle);
  }
  template <Block B>
  Result<Covariance<B>> covariance(Handle<B> handle) const {
    return covariance(handle, handle);
  }
  template <Block A, Block B>
  Result<Matrix<Scalar, dof<A>, dof<B>>> covariance(Handle<A> row, Handle<B> col) const {
    if (!contains(row) || !contains(col)) return Error::stale_handle;
    return part<A, B>(map_.offset(row), map_.offset(col));
  }
  /// The covariance between a field and a block of the map.
  template <Name Row, Block B>
  auto covariance(Handle<B> col) const
      -> Result<Matrix<Scalar, dof<typename S::template Type<Row>>, dof<B>>> {
    if (!contains(col)) return Error::stale_handle;
    return part<Type<Row>, B>(S::template offset<Row>, map_.offset(col));
  }

  /// Calls `visit(handle, block)` on each block of one kind.
  template <Block B, std::invocable<Handle<B>, const B&> Visit>
  void for_each(const Visit& visit) const {
    map_.template for_each_of<B>(visit);
  }

  /// Adds a block that is independent of everything else.
  template <Block B, Noise N>
  Result<Handle<B>> insert(const B& value, const N& noise) {
    if (!is_valid<Scalar>(noise)) return Error::invalid_noise;
    if (!is_finite(value)) return Error::not_finite;
    const int offset = dimension_;
    const Handle<B> handle = append(value, covariance_of<B>(noise));
    set_zero(P().block(offset, 0, dof<B>, offset));
    return handle;
  }

  /// Marginalises a block out.
  template <Block B>
  Status remove(Handle<B> handle) {
    if (!contains(handle)) return Error::stale_handle;
    erase_coordinates(P(), map_.offset(handle), dof<B>);
    map_.erase(handle);
    dimension_ -= dof<B>;
    return {};
  }

 protected:
  static constexpr int largest_kind = std::max({0, dof<Kinds>...});
  template <Name N>
  using Type = typename S::template Type<N>;

  Belief(const S& state, const Covariance<S>& covariance) : state_(state) {
    if constexpr (has_map) P_.resize(dof<S> * dof<S>);
    assign(P(), view(covariance));
  }

  /// The part of the covariance in use, in the storage convention of dense.hpp.
  auto P() { return used(P_.data()); }
  auto P() const { return used(P_.data()); }

  void reserve_map(std::size_t blocks) {
    map_.reserve(blocks);
    reserve_coordinates(dof<S> + static_cast<int>(blocks) * largest_kind);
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

  /// Calls `visit(block, offset)` on every field and every block of the map.
  template <class Visit>
  void for_each_block(const Visit& visit) {
    [&]<Name... Names>(FieldNames<Names...>) {
      (visit(state_.template get<Names>(), S::template offset<Names>), ...);
    }(S::all_fields);
    map_.for_each(visit);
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
                                              get<Names>()..., map_.value(handles)...);
    }
  }

  template <class Model>
  bool can_select(const Model& /*model*/) const {
    return true;
  }
  template <class Model, class Reads, Block... Bs>
  bool can_select(const Bound<Model, Reads, Bs...>& bound) const {
    return std::apply([&](auto... handles) { return (contains(handles) && ...); }, bound.handles);
  }

  S& mutable_state() { return state_; }

 private:
  template <class T>
  auto used(T* storage) const {
    if constexpr (has_map) {
      return View<T>{storage, dimension_, dimension_, capacity_};
    } else {
      return view(storage, fixed<dof<S>>, fixed<dof<S>>);
    }
  }

  template <Block A, Block B>
  Matrix<Scalar, dof<A>, dof<B>> part(int row, int col) const {
    Matrix<Scalar, dof<A>, dof<B>> block;
    assign(view(block), [&, all = P()](int i, int j) { return entry(all, row + i, col + j); });
    return block;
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

  S state_;
  Map<Kinds...> map_;
  std::conditional_t<has_map, std::vector<Scalar>, std::array<Scalar, dof<S> * dof<S>>> P_;
  int dimension_ = dof<S>;
  int capacity_ = dof<S>;
};

}  // namespace omnislam::detail
