// What marginalised blocks leave behind: a quadratic cost on their neighbours.
//
// A prior that stayed linear in each block would come to know where the world is turned to, once its blocks
// had moved. This one is quadratic in errors z that are linear in any rigid motion of all its blocks. Its
// Jacobian is that of the filters' consistency policy, so it stays blind to whatever such motions it was
// blind to at first.
#pragma once

#include "omnislam/core/detail/world_motion.hpp"
#include "omnislam/graph/detail/any_factor.hpp"
#include "omnislam/graph/detail/linearized_blocks.hpp"

namespace omnislam::detail {

/// The first kind that is a `Frame`, or the first such field of a state. `void` if there is none.
template <class... Kinds>
struct FirstFrame : std::type_identity<void> {};
template <class Kind, class... Rest>
struct FirstFrame<Kind, Rest...>
    : std::conditional_t<Frame<Kind>, std::type_identity<Kind>, FirstFrame<Rest...>> {};
template <class... Fields, class... Rest>
struct FirstFrame<State<Fields...>, Rest...> : FirstFrame<typename Fields::Type..., Rest...> {};

/// Calls `visit(leaf of a, leaf of b, offset)`.
template <Block B, class Visit>
void for_each_leaf_pair(const B& a, const B& b, int offset, const Visit& visit) {
  if constexpr (is_state<B>) {
    [&]<Name... Names>(FieldNames<Names...>) {
      (for_each_leaf_pair(a.template get<Names>(), b.template get<Names>(),
                          offset + B::template offset<Names>, visit),
       ...);
    }(B::all_fields);
  } else {
    visit(a, b, offset);
  }
}

/// Sets a term's numbers to a root of what an eliminated front leaves on its separator.
template <int N>
void set_to_root(LinearTerm& term, const Front<N>& front) {
  const int own = front.own(), size = front.size() - own;
  term.resize(size, size);
  const View<double> L = term.At();
  for (int col = 0; col < size; ++col) std::copy_n(&front(own + col, own + col), size - col, &L(col, col));
  double* b = term.b();
  std::copy_n(front.right_side() + own, size, b);
  for (int j = 0; j < size; ++j) {
    const double share =
        L(j, j) > 16 * epsilon<double> * front.raw_diagonal()[own + j] ? 1 / sqrt(L(j, j)) : 0;
    scale(&L(j, j), share, size - j);
    for (int k = j + 1; k < size; ++k) add_scaled(&L(k, k), -L(k, j), &L(k, j), size - k);
    b[j] *= -share;
    add_scaled(b + j + 1, b[j], L.column(j) + j + 1, size - j - 1);
  }
}

template <Block... Kinds>
class MarginalPrior final : public AnyFactor<LinearizedBlocks<Kinds...>> {
  using Blocks = LinearizedBlocks<Kinds...>;
  using F = typename FirstFrame<Kinds...>::type;

 public:
  /// `term` is the cost at the blocks' present bases.
  MarginalPrior(const Blocks& blocks, LinearTerm term) : first_(std::move(term)) {
    for (int column = 0; const int v : first_.variables) {
      blocks.visit(v, [&]<class B>(Handle<B> block) {
        std::get<std::vector<Member<B>>>(members_).push_back({block, blocks.base(block), column});
      });
      column += blocks.tree.variable(v).width();
    }
  }

  std::unique_ptr<AnyFactor<Blocks>> copy() const override { return std::make_unique<MarginalPrior>(*this); }

  bool linearize(const Blocks& blocks, LinearTerm& term) override {
    term = first_;
    const auto anchor = anchor_of(blocks, false);
    for_each_leaf(blocks, false, [&]<class B>(const B& then, const B& now, int column) {
      if constexpr (Frame<B>) {
        set_zero(term.At().row_range(column, dof<B>));
        pull(term, column, column, transport(now, then));
      } else if constexpr (!is_flat<B> && !AttachedTo<B, F>) {
        set_zero(term.At().row_range(column, dof<B>));
        pull(term, column, column, minus_by_first(now, then));
      }
    });
    for_each_leaf(blocks, false, [&](const auto& then, const auto& now, int column) {
      if (anchor) follow_turn(term, *anchor, then, now, column);
    });
    evaluate(blocks, false, term.b());
    return true;
  }

  bool residual(const Blocks& blocks, double* white) const override {
    evaluate(blocks, true, white);
    return true;
  }

 private:
  template <class B>
  struct Member {
    Handle<B> handle;
    B then;
    int column;
  };
  /// The first frame, and its motion since then in the world's frame: as a twist, and half of it.
  template <class P>
  struct Anchor {
    P now, half;
    Tangent<P> twist;
    int column;
  };

  template <class Visit>
  void for_each_leaf(const Blocks& blocks, bool at_estimate, const Visit& visit) const {
    const auto visit_all = [&](const auto& members) {
      for (const auto& [handle, then, column] : members)
        for_each_leaf_pair(then, at_estimate ? blocks.estimate(handle) : blocks.base(handle), column, visit);
    };
    (visit_all(std::get<std::vector<Member<Kinds>>>(members_)), ...);
  }

  auto anchor_of(const Blocks& blocks, bool at_estimate) const {
    std::optional<Anchor<std::conditional_t<Frame<F>, F, double>>> anchor;
    for_each_leaf(blocks, at_estimate,
                  [&]<class B>(const B& then, const B& now, [[maybe_unused]] int column) {
                    if constexpr (std::same_as<B, F>) {
                      if (anchor) return;
                      const Tangent<B> own = omnislam::minus(now, then);
                      anchor = {now, omnislam::plus(then, scaled(own, 0.5)) * then.inverse(),
                                times(Covariance<B>(then.adjoint()), own), column};
                    }
                  });
    return anchor;
  }

  /// An attached block's z is what it has moved beyond the anchor's motion, taken halfway, plus that motion
  /// to first order.
  template <class P, Block B>
  static Tangent<B> error_of([[maybe_unused]] const Anchor<P>& anchor, const B& then, const B& now) {
    if constexpr (!Frame<B> && AttachedTo<B, P>) {
      Tangent<B> error = omnislam::minus(now.moved(anchor.half.inverse()), then.moved(anchor.half));
      add_product(view(error), view(then.motion_jacobian()), view(anchor.twist));
      return error;
    } else {
      return omnislam::minus(now, then);
    }
  }

  /// That z therefore responds to the anchor's turn, once the block has moved.
  template <class P, Block B>
  void follow_turn(LinearTerm& term, const Anchor<P>& anchor, const B& then, const B& now,
                   [[maybe_unused]] int column) const {
    if constexpr (!Frame<B> && AttachedTo<B, P>)
      pull(term, column, anchor.column + dof<P> - P::turn_dof,
           times(turn_change<P>(now, then), turn_in_world(anchor.now)));
  }

  /// A z + b.
  void evaluate(const Blocks& blocks, bool at_estimate, double* white) const {
    const auto anchor = anchor_of(blocks, at_estimate);
    std::vector<double> z(first_.columns);
    for_each_leaf(blocks, at_estimate, [&]<class B>(const B& then, const B& now, int column) {
      const Tangent<B> error = anchor ? error_of(*anchor, then, now) : omnislam::minus(now, then);
      std::copy_n(error.data(), dof<B>, &z[column]);
    });
    for (int row = 0; row < first_.rows; ++row)
      white[row] = first_.b()[row] + dot(first_.At().column(row), z.data(), first_.columns);
  }

  /// Adds to the term's columns at `to` what they gain through the errors at `from`, whose Jacobian is `J`.
  template <class T, int Rows, int Cols>
  void pull(LinearTerm& term, int from, int to, const Eigen::Matrix<T, Rows, Cols>& J) const {
    for (int row = 0; row < term.rows; ++row) {
      for (int i = 0; i < Rows * Cols; ++i)
        term.At()(to + i / Rows, row) += J.data()[i] * first_.At()(from + i % Rows, row);
    }
  }

  LinearTerm first_;
  std::tuple<std::vector<Member<Kinds>>...> members_;
};

}  // namespace omnislam::detail
