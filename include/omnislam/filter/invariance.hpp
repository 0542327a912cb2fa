// The consistency policy. docs/filters.md derives it.
//
// Moving the whole world changes no relative measurement, so the directions N(x) of such motions cannot be
// observed. An update moves the estimate from x to x⁺ and with it N, and a filter that keeps its covariance
// then gains information along N(x⁺) from nothing. The policy maps the errors by an M with M N(x) = N(x⁺):
//   a pose keeps its error in the world's frame:        e⁺ = Ad(x⁺⁻¹ x) e
//   any other attached block follows the robot's turn:  e⁺ = e + (N_θ(x⁺) − N_θ(x)) θ
// where θ is the robot's rotation error in the world's frame and N_θ the rotation columns of N.
#pragma once

#include "omnislam/core/state.hpp"
#include "omnislam/filter/selection.hpp"

namespace omnislam::detail {

/// The index of the first field that is a `Frame`: the robot. The number of fields if there is none.
template <class... Fields>
consteval std::size_t robot_index(const State<Fields...>* /*state*/) {
  constexpr std::array frames{Frame<typename Fields::Type>...};
  return std::find(frames.begin(), frames.end(), true) - frames.begin();
}

template <StateLike S>
struct RobotField;

template <class... Fields>
struct RobotField<State<Fields...>> {
  static constexpr std::size_t index = robot_index(static_cast<const State<Fields...>*>(nullptr));
  static constexpr bool exists = index < sizeof...(Fields);
  using Field = std::tuple_element_t<exists ? index : 0, std::tuple<Fields...>>;
};

template <Frame F>
Covariance<F> transport(const F& before, const F& after) {
  return (after.inverse() * before).adjoint();
}

/// N_θ(x⁺) − N_θ(x).
template <Frame F, AttachedTo<F> B>
Matrix<ScalarOf<B>, dof<B>, F::turn_dof> turn_change(const B& before, const B& after) {
  return (after.motion_jacobian() - before.motion_jacobian()).template rightCols<F::turn_dof>();
}

/// θ = A e_rotation.
template <Frame F>
Matrix<ScalarOf<F>, F::turn_dof> turn_in_world(const F& robot) {
  return robot.adjoint().template bottomRightCorner<F::turn_dof, F::turn_dof>();
}

/// J M: a Jacobian taken at `after`, over the errors of `before`. An iterated update needs this.
template <MatrixLike J, Block First, Block... Rest>
J pulled_back(const J& jacobian, const Selection<First, Rest...>& before, const std::tuple<First, Rest...>& after) {
  J pulled = jacobian;
  if constexpr (Frame<First>) {
    unroll<1 + sizeof...(Rest)>([&](auto i) {
      using B = std::tuple_element_t<i(), std::tuple<First, Rest...>>;
      constexpr int offset = Selection<First, Rest...>::local[i()];
      const auto part = plain(jacobian.template middleCols<dof<B>>(offset));
      if constexpr (Frame<B>) {
        pulled.template middleCols<dof<B>>(offset) = part * transport(std::get<i()>(before.blocks), std::get<i()>(after));
      } else if constexpr (AttachedTo<B, First>) {
        pulled.template middleCols<First::turn_dof>(dof<First> - First::turn_dof) +=
            part * turn_change<First>(std::get<i()>(before.blocks), std::get<i()>(after)) *
            turn_in_world(std::get<0>(before.blocks));
      }
    });
  }
  return pulled;
}

/// P ← G P Gᵀ on one block's rows and columns. `columns` is workspace of their size.
template <MatrixLike M, Real T, int K, MatrixLike Work>
void transport_block(M& P, int offset, const Eigen::Matrix<T, K, K>& G, Work&& columns) {
  columns.setZero();
  add_columns_times(columns, P, offset, G);
  columns.template middleRows<K>(offset) = symmetrized(plain(G * columns.template middleRows<K>(offset)));
  set_columns(P, offset, columns);
}

/// Given U, the blocks' `turn_change`s stacked, finds the V for which the posterior P − W Wᵀ mapped by
/// I + U A is P − W Wᵀ + U Vᵀ + V Uᵀ. The rotation error starts at `offset`.
template <MatrixLike Out, MatrixLike M, MatrixLike Gain, MatrixLike Change, Real T, int K>
void turn_partner(Out& V, const M& P, const Gain& W, const Change& U, int turn_offset,
                  const Eigen::Matrix<T, K, K>& A) {
  V.setZero();
  add_columns_times(V, P, turn_offset, A);
  for (Eigen::Index j = 0; j < W.cols(); ++j) {
    const Vector<T, K> turn = A * W.template block<K, 1>(turn_offset, j);
    for (int k = 0; k < K; ++k) V.col(k) -= turn[k] * W.col(j);
  }
  const Matrix<T, K> half_variance = A * V.template middleRows<K>(turn_offset) / 2;
  V += U.lazyProduct(half_variance);
}

}  // namespace omnislam::detail
