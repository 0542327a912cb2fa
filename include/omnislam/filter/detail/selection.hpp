// The few blocks of a belief that one model reads or writes.
#pragma once

#include "omnislam/core/chain.hpp"
#include "omnislam/core/state.hpp"
#include "omnislam/filter/detail/dense.hpp"

namespace omnislam::detail {

/// Copies of the blocks, and where they sit in the belief. "Local" vectors and matrices run over these
/// blocks only, in this order.
template <Block... Bs>
struct Selection {
  using Scalar = std::common_type_t<ScalarOf<Bs>...>;
  static constexpr std::size_t count = sizeof...(Bs);
  static constexpr auto local = offsets<Bs...>;
  static constexpr int size = local.back();

  std::tuple<Bs...> blocks;
  std::array<int, size> coordinates;  ///< The belief's coordinate for each local one.

  Selection(const std::array<int, count>& starts, const Bs&... values) : blocks(values...) {
    unroll<count>([&](auto b) {
      repeat(fixed<local[b() + 1] - local[b()]>,
             [&](int i) { coordinates[local[b()] + i] = starts[b()] + i; });
    });
  }

  /// With blocks from outside the belief after these. Its coordinates mean nothing.
  template <Block... Extra>
  Selection<Bs..., Extra...> followed_by(const Extra&... extra) const {
    return std::apply([&](const Bs&... own) { return Selection<Bs..., Extra...>({}, own..., extra...); },
                      blocks);
  }

  /// The joint covariance of the blocks.
  template <class Cov>
  Matrix<Scalar, size> covariance(Cov P) const {
    Matrix<Scalar, size> joint;
    assign(view(joint), [&](int row, int col) { return entry(P, coordinates[row], coordinates[col]); });
    return joint;
  }

  /// The local part of a vector over the whole belief.
  Vector<Scalar, size> gather(const Scalar* whole) const {
    Vector<Scalar, size> part;
    for (int i = 0; i < size; ++i) part.data()[i] = whole[coordinates[i]];
    return part;
  }

  /// The blocks after a local step.
  std::tuple<Bs...> plus(const Scalar* delta) const {
    return [&]<std::size_t... I>(std::index_sequence<I...>) {
      return std::tuple<Bs...>(moved(std::get<I>(blocks), delta + local[I])...);
    }(std::index_sequence_for<Bs...>{});
  }

  /// Calls `visit(leaf, local offset)` on these blocks or on others in their place.
  template <class Blocks, class Visit>
  static void for_each_leaf(Blocks& values, const Visit& visit) {
    unroll<count>([&](auto b) { detail::for_each_leaf(std::get<b()>(values), local[b()], visit); });
  }

  /// Most sigma points leave some block as it is, which spares its exponential.
  template <Block B>
  static B moved(const B& block, const Scalar* delta) {
    if constexpr (count > 1 && Frame<B>) {
      if (dot(delta, delta, fixed<dof<B>>) == 0) return block;
    }
    return omnislam::plus(block, vector_at<dof<B>>(delta));
  }

  static Scalar turn_of(const Vector<Scalar, size>& delta) {
    return [&]<std::size_t... I>(std::index_sequence<I...>) {
      return std::max({detail::turn_of<Bs>(vector_at<dof<Bs>>(delta.data() + local[I]))...});
    }(std::index_sequence_for<Bs...>{});
  }
};

template <class F, class... Bs>
concept OnlyIfMutable = (!FunctionOf<F, Bs...>) && std::invocable<F&, const Bs&...>;

/// What `F` gives from these blocks followed by `Extra`, as a `std::type_identity`.
template <Block... Extra, class F, Block... Bs>
auto output_of(const F& /*model*/, const Selection<Bs...>& /*blocks*/) {
  static_assert(!OnlyIfMutable<F, Bs..., Extra...>, "omnislam: a model's operator() must be const");
  static_assert(
      FunctionOf<F, Bs..., Extra...>,
      "omnislam: the model cannot be called with the fields it reads, then its handles' blocks, then "
      "any control: check its `reads` and its parameters");
  static_assert(Block<OutputOf<F, Bs..., Extra...>>,
                "omnislam: a model must return a block (a number, a fixed-size vector, a pose...), or "
                "std::optional of one");
  return std::type_identity<OutputOf<F, Bs..., Extra...>>{};
}

}  // namespace omnislam::detail
