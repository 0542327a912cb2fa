// The Kalman update, on matrices.
#pragma once

#include "omnislam/core/robust.hpp"
#include "omnislam/filter/detail/invariance.hpp"
#include "omnislam/filter/detail/observation.hpp"

namespace omnislam::detail {

/// One update of an n × n covariance P by m rows of observations, in memory that the caller lends.
/// With S = L D Lᵀ, W = P Hᵀ L⁻ᵀ and its partner Z = W D⁻¹, the step is Z L⁻¹ y and the posterior P − W Zᵀ.
///
/// `Turns` is the number of the robot's rotation coordinates: the consistency policy appends twice as many
/// columns to W.
template <Real T, int Turns, class N = int, class M = int>
class KalmanUpdate {
  using Wide = decltype(size_sum(M{}, fixed<2 * Turns>));
  /// The columns of a large W start on cache lines, so that no vector load straddles two.
  static constexpr int line = is_fixed<N> ? 1 : 64 / sizeof(T);

 public:
  static constexpr std::size_t memory_size(std::size_t n, std::size_t m) {
    return line + 2 * (n + line) * (m + 2 * Turns) + 2 * m * m + 3 * m + 3 * n;
  }

  KalmanUpdate(View<T, N, N> P, M m, T* memory)
      : P_(P),
        gain_{aligned(memory), P.rows, size_sum(m, fixed<2 * Turns>), (P.rows + line - 1) / line * line},
        partner_{gain_.column(gain_.cols), P.rows, gain_.cols, gain_.stride},
        L_(view(partner_.column(gain_.cols), m, m)),
        white_(L_.column(m)),
        step_(white_ + m),
        previous_(step_ + P.rows),
        buffer_(previous_ + P.rows) {}

  /// Finds the step. P stays as it is.
  template <class Observations>
  Status solve(const Observations& observations) {
    observations.for_each([&](int row, const auto& one) { enter(row, one); });
    if (!ldl_in_place(L_)) return Error::singular;
    divide_by_transposed(W(), L_);
    repeat(L_.cols, [&](int j) {
      repeat(P_.rows, [&, inverse = L_(j, j)](int i) { partner_(i, j) = gain_(i, j) * inverse; });
    });
    distance2_ = eliminate(L_, white_);
    const auto step = view(step_, P_.rows, fixed<1>);
    set_product(step, Z(), view(white_, L_.rows, fixed<1>));
    return all_finite(step) ? Error::none : Error::not_finite;
  }

  /// Follows `solve`. Finds the step of least cost under a kernel, as a graph with the prior as a factor
  /// would: each observation's R is divided by the kernel's weight at what the step leaves of its residual.
  /// The first weights go by S, so that a vague prior does not make every observation look wrong.
  template <class Observations>
  Status reweigh(const Observations& observations, const Kernel& kernel) {
    constexpr int most_rounds = 50;
    constexpr T settled = 1e-5;  // of a weight
    if (kernel.shape == Kernel::Shape::square) return {};
    looseness_ = buffer_ + P_.rows;
    std::fill_n(looseness_, int{L_.rows}, T(0));
    for (int round = 0; round < most_rounds; ++round) {
      T change = 0;
      observations.for_each([&](int row, const auto& typed) {
        const ObservationView<T> one = typed.dynamic();
        const auto left = distance2_after<T>(one, round == 0 ? nullptr : step_, round == 0 ? one.S : one.R,
                                             looseness_ + L_.rows);
        if (!left || one.J.rows == 0) return;
        const T weight = std::max(static_cast<T>(kernel.weight(*left)), epsilon<T> * epsilon<T>);
        change = std::max(change, abs(weight * (1 + looseness_[row]) - 1));
        std::fill_n(looseness_ + row, one.J.rows, 1 / weight - 1);
      });
      if (round > 0 && change < settled) break;
      if (const Status solved = solve(observations); !solved) return solved;
    }
    return {};
  }

  /// Calls `solve_at(step)`, which must solve again, until the step settles or has been found `iterations`
  /// times.
  template <class SolveAt>
  Status iterate(int iterations, const SolveAt& solve_at) {
    for (int done = 1; done < iterations; ++done) {
      std::copy_n(step_, int{P_.rows}, previous_);
      if (const Status solved = solve_at(previous_); !solved) return solved;
      add_scaled(previous_, -1, step_, P_.rows);
      if (dot(previous_, previous_, P_.rows) <= sqrt(epsilon<T>) * dot(step_, step_, P_.rows)) break;
    }
    return {};
  }

  T* step() const { return step_; }
  int rows() const { return L_.rows; }
  /// The joint squared Mahalanobis distance of the residuals.
  T distance2() const { return distance2_; }

  /// out = K y, with the gain of the last solve.
  void apply_gain(const T* y, T* out) {
    std::copy_n(y, int{L_.rows}, white_);
    eliminate(L_, white_);
    set_product(view(out, P_.rows, fixed<1>), Z(), view(white_, L_.rows, fixed<1>));
  }

  /// Whether the subtraction would leave some variance less than this share of itself.
  bool leaves_less_than(T share) {
    repeat(P_.rows, [&](int i) { buffer_[i] = (1 - share) * P_(i, i); });
    repeat(L_.cols,
           [&](int j) { repeat(P_.rows, [&](int i) { buffer_[i] -= gain_(i, j) * partner_(i, j); }); });
    T least = 0;
    repeat(P_.rows, [&](int i) { least = std::min(least, buffer_[i]); });
    return least < 0;
  }
  /// Whether it would lose half the digits of one.
  bool cancels() { return leaves_less_than(sqrt(epsilon<T>)); }

  /// See `restore_definiteness`.
  bool restore_prior() { return restore_definiteness(P_.dynamic(), buffer_); }

  /// P ← (I − K H) P (I − K H)ᵀ + K R Kᵀ in O(n² m), which leaves nothing to subtract. The second factor is
  /// applied to the rounded result of the first, which wipes out the rounding where the posterior is small.
  /// P's diagonal is first raised by its own rounding error, so that the result cannot be negative.
  template <class Observations>
  void apply_joseph_form(const Observations& observations) {
    const auto K = W();
    const auto B = Z();
    const auto find_P_Ht = [&] {
      set_zero(B);
      observations.for_each([&](int row, const auto& one) {
        for (int k = 0; k < one.J.cols; ++k) {
          add_product(B.columns(row, one.J.rows), P_.columns(one.coordinates[k], fixed<1>),
                      transposed(one.J.columns(k, fixed<1>)));
        }
      });
    };
    divide_by(K, L_);
    mirror(P_);
    for (int i = 0; i < P_.rows; ++i) P_(i, i) *= 1 + rounding<T>;
    find_P_Ht();
    subtract_product(P_, K, B);
    find_P_Ht();
    observations.for_each([&](int row, const auto& one) {
      add_product(
          B.columns(row, one.R.rows), K.columns(row, one.R.rows),
          [&](int i, int j) { return one.R(i, j) * (looseness_ ? 1 + looseness_[row] : 1); }, -1);
    });
    subtract_product(P_, B, K);
    for (int col = 1; col < P_.cols; ++col) {
      for (int row = 0; row < col; ++row) P_(row, col) = P_(col, row) = (P_(row, col) + P_(col, row)) / 2;
    }
    set_zero(K);
    set_zero(B);
  }

  void subtract() { subtract_product(P_, W(), Z(), true); }

  /// U of invariance.hpp, for the caller to fill.
  View<T, N, Fixed<Turns>> turn_changes() const { return gain_.columns(L_.rows, fixed<Turns>); }

  /// The subtraction and the consistency policy in one pass over P: P −= [W U V] [Z −V −U]ᵀ.
  void subtract_and_turn(int turn_offset, const Matrix<T, std::max(Turns, 1)>& turn_in_world) {
    const int m = L_.rows;
    const auto U = turn_changes();
    const auto V = gain_.columns(m + Turns, fixed<Turns>);
    turn_partner(V, P_, W(), Z(), U, turn_offset, turn_in_world, buffer_);
    assign(partner_.columns(m, fixed<Turns>), [&](int i, int j) { return -V(i, j); });
    assign(partner_.columns(m + Turns, fixed<Turns>), [&](int i, int j) { return -U(i, j); });
    subtract_product(P_, gain_, partner_, true);
  }

 private:
  static T* aligned(T* memory) {
    return memory + (line - reinterpret_cast<std::uintptr_t>(memory) / sizeof(T) % line) % line;
  }

  View<T, N, M> W() const { return gain_.columns(0, L_.rows); }
  View<T, N, M> Z() const { return partner_.columns(0, L_.rows); }

  /// Fills an observation's columns of P Hᵀ, its rows of S up to the diagonal, and its residual.
  template <class Rows, class Cols>
  void enter(int row, const ObservationView<T, Rows, Cols>& one) {
    const Rows rows = one.J.rows;
    set_cross_covariance(gain_.columns(row, rows), P_, one.J, one.coordinates, buffer_);
    for (int col = 0; col < row; ++col) {
      for (int r = 0; r < rows; ++r) {
        T sum = 0;
        for (int k = 0; k < one.J.cols; ++k) sum += one.J(r, k) * gain_(one.coordinates[k], col);
        L_(row + r, col) = sum;
      }
    }
    assign(L_.block(row, row, rows, rows), [&](int i, int j) {
      return looseness_ ? one.S(i, j) + looseness_[row] * one.R(i, j) : one.S(i, j);
    });
    repeat(rows, [&](int r) { white_[row + r] = one.residual[r]; });
  }

  View<T, N, N> P_;
  View<T, N, Wide> gain_, partner_;
  View<T, M, M> L_;
  T *white_, *step_, *previous_, *buffer_;
  T* looseness_ = nullptr;  ///< For each row, the share by which a kernel raises R.
  T distance2_ = 0;
};

}  // namespace omnislam::detail
