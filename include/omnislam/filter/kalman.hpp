// The Kalman update, on matrices.
#pragma once

#include "omnislam/core/cholesky.hpp"
#include "omnislam/filter/linearization.hpp"

namespace omnislam::detail {

/// One linearised measurement: residual = J e + N(0, R), over the local coordinates of its blocks.
template <Real T, int Rows, int Cols>
struct Observation {
  Vector<T, Rows> residual;
  Matrix<T, Rows, Cols> J;
  Matrix<T, Rows> R;
  /// How far rounding in P can move the diagonal of J P Jᵀ. Added to S, it keeps S positive where P holds
  /// variances further apart than the scalar can resolve.
  Vector<T, Rows> floor;
  Matrix<T, Rows> S;

  Observation(const Vector<T, Rows>& y, const Matrix<T, Rows, Cols>& jacobian, const Matrix<T, Rows>& noise,
              const Matrix<T, Cols>& P)
      : residual(y), J(jacobian), R(noise), floor(J.cwiseAbs2() * P.diagonal() * rounding<T>) {
    const Matrix<T, Rows, Cols> JP = J.lazyProduct(P);
    S = JP.lazyProduct(J.transpose()) + R;
    S.diagonal() += floor;
  }

  /// Whether P − K S Kᵀ would lose half its digits or more.
  bool cancels() const {
    return (R.diagonal().array() < (sqrt(epsilon<T>) * S.diagonal()).cwiseMax(100 * floor).array()).any();
  }

  Result<T> distance2() const {
    if (!isfinite(residual.sum() + S.sum())) return Error::not_finite;
    Matrix<T, Rows> L = S;
    if (!cholesky_in_place(L, (S.diagonal() * epsilon<T>).eval())) return Error::singular;
    Vector<T, Rows> white = residual;
    forward_substitute(L, white);
    return white.squaredNorm();
  }
};

/// A Jacobian over the whole belief, stored by rows without its zeros.
template <Real T>
class SparseRows {
 public:
  void reserve(std::size_t rows, std::size_t entries_per_row) {
    entries_.resize(std::max(entries_.size(), rows * entries_per_row));
  }
  void clear() { size_ = 0; }

  template <Block... Bs, MatrixLike M>
  void append(int first_row, const Selection<Bs...>& blocks, const M& J) {
    if (size_ + J.size() > entries_.size()) entries_.resize(2 * (size_ + J.size()));
    for (std::size_t b = 0; b < blocks.count; ++b) {
      for (int k = 0; k < blocks.sizes[b]; ++k) {
        for (int r = 0; r < J.rows(); ++r) entries_[size_++] = {first_row + r, blocks.at[b] + k, J(r, blocks.local[b] + k)};
      }
    }
  }

  /// out += X Hᵀ.
  template <MatrixLike Out, MatrixLike M>
  void add_times_transposed(Out& out, const M& X) const {
    for (std::size_t i = 0; i < size_; ++i) out.col(entries_[i].row) += entries_[i].value * X.col(entries_[i].col);
  }

 private:
  struct Entry {
    int row = 0, col = 0;
    T value = 0;
  };
  std::vector<Entry> entries_;
  std::size_t size_ = 0;
};

/// The same for one measurement.
template <class Blocks, MatrixLike J>
struct LocalRows {
  const Blocks& blocks;
  const J& jacobian;

  template <MatrixLike Out, MatrixLike M>
  void add_times_transposed(Out& out, const M& X) const {
    unroll<Blocks::count>([&](auto i) {
      constexpr int size = Blocks::sizes[i()];
      out += X.template middleCols<size>(blocks.at[i()])
                 .lazyProduct(jacobian.template middleCols<size>(Blocks::local[i()]).transpose());
    });
  }
};

/// With S = L Lᵀ, turns (P Hᵀ, S, y) into (W = P Hᵀ L⁻ᵀ, L, L⁻¹ y) and gives the step K y = W L⁻¹ y.
/// The posterior covariance is P − W Wᵀ.
template <MatrixLike Cross, MatrixLike Square, MatrixLike Residual, MatrixLike Step>
Status solve_gain(Cross& W, Square& S, Residual& y, Step& step) {
  if (!cholesky_in_place(S, S.diagonal() * epsilon<typename Square::Scalar>)) return Error::singular;
  divide_by_transposed(W, S);
  forward_substitute(S, y);
  step.noalias() = W * y;
  return isfinite(step.sum()) ? Error::none : Error::not_finite;
}

/// P ← (I − K H) P (I − K H)ᵀ + K R Kᵀ in O(n² m). The second factor is applied to the rounded result of
/// the first, which wipes out the rounding where the posterior is small. P's diagonal is first raised by
/// its own rounding error, so that the result cannot be negative. `B` is workspace of K's size.
template <MatrixLike M, class Rows, MatrixLike Gain, MatrixLike Square, MatrixLike Work>
void joseph_update(M& P, const Rows& H, const Gain& K, const Square& R, Work& B) {
  fill_upper_triangle(P);
  P.diagonal() *= 1 + rounding<typename M::Scalar>;
  B.setZero();
  H.add_times_transposed(B, P);
  subtract_product(P, K, B);
  B.setZero();
  H.add_times_transposed(B, P);
  subtract_product(B, K, R);
  subtract_product(P, B, K);
  for (Eigen::Index col = 1; col < P.cols(); ++col) {
    for (Eigen::Index row = 0; row < col; ++row) P(row, col) = P(col, row) = (P(row, col) + P(col, row)) / 2;
  }
}

}  // namespace omnislam::detail
