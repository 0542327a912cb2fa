// The few blocks of a belief that one model reads or writes.
#pragma once

#include "omnislam/core/block.hpp"
#include "omnislam/filter/dense.hpp"

namespace omnislam::detail {

/// Copies of the blocks, and where they sit in the belief. "Local" vectors and matrices run over these
/// blocks only, in this order.
template <Block... Bs>
struct Selection {
  using Scalar = std::common_type_t<ScalarOf<Bs>...>;
  static constexpr std::size_t count = sizeof...(Bs);
  static constexpr auto local = offsets<Bs...>;
  static constexpr std::array<int, count> sizes{dof<Bs>...};
  static constexpr int size = local.back();

  std::tuple<Bs...> blocks;
  std::array<int, count> at;

  /// The joint covariance of the blocks.
  template <MatrixLike M>
  Matrix<Scalar, size> covariance(const M& P) const {
    Matrix<Scalar, size> joint;
    unroll<count>([&](auto i) {
      unroll<count>([&](auto j) {
        joint.template block<sizes[i()], sizes[j()]>(local[i()], local[j()]) =
            covariance_block<sizes[i()], sizes[j()]>(P, at[i()], at[j()]);
      });
    });
    return joint;
  }

  /// out = P Jᵀ for a local J, touching only the blocks' columns of P.
  template <MatrixLike Out, MatrixLike M, MatrixLike J>
  void cross_covariance(Out& out, const M& P, const J& jacobian) const {
    out.setZero();
    unroll<count>([&](auto i) {
      add_columns_times(out, P, at[i()], plain(jacobian.template middleCols<sizes[i()]>(local[i()])));
    });
  }

  /// The blocks' rows of a matrix over the whole belief.
  template <MatrixLike M>
  Matrix<Scalar, size, M::ColsAtCompileTime> gather(const M& whole) const {
    Matrix<Scalar, size, M::ColsAtCompileTime> rows;
    unroll<count>([&](auto i) {
      rows.template middleRows<sizes[i()]>(local[i()]) = whole.template middleRows<sizes[i()]>(at[i()]);
    });
    return rows;
  }

  /// The blocks after a local step.
  std::tuple<Bs...> plus(const Vector<Scalar, size>& delta) const {
    return [&]<std::size_t... I>(std::index_sequence<I...>) {
      return std::tuple<Bs...>(omnislam::plus(std::get<I>(blocks), delta.template segment<dof<Bs>>(local[I]))...);
    }(std::index_sequence_for<Bs...>{});
  }

  static Scalar turn_of(const Vector<Scalar, size>& delta) {
    return [&]<std::size_t... I>(std::index_sequence<I...>) {
      return std::max({detail::turn_of<Bs>(delta.template segment<dof<Bs>>(local[I]))...});
    }(std::index_sequence_for<Bs...>{});
  }
};

}  // namespace omnislam::detail
