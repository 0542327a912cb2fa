// A factor of any kind in an incremental graph. Behind its one indirect call, all sizes are known.
#pragma once

#include "omnislam/graph/detail/clique_tree.hpp"
#include "omnislam/graph/detail/noise_floor.hpp"
#include "omnislam/graph/detail/weighted_jacobian.hpp"
#include "omnislam/graph/factor.hpp"

namespace omnislam::detail {

/// Its residuals are white: their cost is their square. `Blocks` is the graph's `LinearizedBlocks`.
template <class Blocks>
class AnyFactor {
 public:
  virtual ~AnyFactor() = default;
  virtual std::unique_ptr<AnyFactor> copy() const = 0;
  /// Fills the term at the blocks' bases. False outside the model's domain.
  virtual bool linearize(const Blocks& blocks, LinearTerm& term) = 0;
  /// At the blocks' estimates. False likewise.
  virtual bool residual(const Blocks& blocks, double* white) const = 0;

  double lenient_square(const double* white, int rows) const {
    double sum = 0;
    for (int row = 0; row < rows; ++row)
      sum += white[row] * white[row] * (strictness.empty() ? 1 : strictness[row]);
    return sum;
  }

  Kernel kernel;
  /// Empty, or for each row the share with which its error of linearisation counts. A row that only stands in
  /// for an exact constraint is so stiff that no linearisation would satisfy it for long.
  std::vector<double> strictness;
};

/// A pointer that is copied with what it points to.
template <class Blocks>
struct OwnedFactor : std::unique_ptr<AnyFactor<Blocks>> {
  using Pointer = std::unique_ptr<AnyFactor<Blocks>>;
  using Pointer::Pointer;
  OwnedFactor(const OwnedFactor& other) : Pointer(other ? other->copy() : nullptr) {}
  OwnedFactor(OwnedFactor&&) noexcept = default;
  OwnedFactor& operator=(OwnedFactor other) noexcept {
    this->swap(other);
    return *this;
  }
};

/// The lower-triangular L with L Lᵀ = Ω, so that Lᵀ r is white. It has zero columns where Ω says nothing.
template <Real T, int Rows>
[[gnu::noinline]] Matrix<double, Rows> whitening_of(const Eigen::Matrix<T, Rows, Rows>& information) {
  Matrix<double, Rows> L;
  assign(view(L), view(information));
  cholesky_in_place(view(L), [&](int j) { return rounding<T> * view(information)(j, j); });
  assign(view(L), [&](int row, int col) { return row < col ? 0 : view(L)(row, col); });
  return L;
}

/// Writes Jᵀ L, with its columns `stride` apart. It knows only sizes, so that kinds of factor share its code.
template <Real T, int Rows, int Cols>
[[gnu::noinline]] void whiten(const Eigen::Matrix<T, Rows, Cols>& J,
                              const Eigen::Matrix<double, Rows, Rows>& L, double* out, int stride) {
  Matrix<double, Cols, Rows> Jt;
  assign(view(Jt), transposed(view(J)));
  multiply<Into::set, Cols, Rows>(out, Jt.data(), as_is(L), Rows, stride);
}

template <class Blocks, class Model, Block... Kinds>
class FactorOf final : public AnyFactor<Blocks> {
 public:
  using Plain = Factor<Model, Kinds...>;
  static constexpr int rows = dof<typename Plain::Value>;

  Plain factor;
  Matrix<double, rows> L;

  explicit FactorOf(Plain plain) : factor(std::move(plain)), L(whitening_of(factor.information)) {
    this->kernel = factor.kernel;
  }

  std::unique_ptr<AnyFactor<Blocks>> copy() const override { return std::make_unique<FactorOf>(*this); }

  bool linearize(const Blocks& blocks, LinearTerm& term) override {
    return std::apply([&](auto... block) { return linearize_at(term, blocks.base(block)...); },
                      factor.handles);
  }

  [[gnu::noinline]] bool linearize_at(LinearTerm& term, const Kinds&... at) {
    term.resize(rows, (Blocks::Tree::padded(dof<Kinds>) + ...));
    if constexpr (requires { factor.model.information_at(at...); }) {
      const auto information = factor.model.information_at(at...);
      if (!information) return false;
      carry(*information, at...);
    }
    const auto linear = linearized(at...);
    if (!linear.valid) return false;
    double* out = term.numbers.data();
    unroll<sizeof...(Kinds)>([&](auto i) {
      using B = std::tuple_element_t<i(), std::tuple<Kinds...>>;
      whiten(as_matrix_of<ScalarOf<B>, rows, dof<B>>(std::get<i()>(linear.partials)), L, out, term.columns);
      out += Blocks::Tree::padded(dof<B>);
    });
    whiten(linear.value, L, term.b(), 1);
    return true;
  }

  bool residual(const Blocks& blocks, double* white) const override {
    const auto value = std::apply(
        [&](auto... block) {
          return omnislam::evaluate(unwrap(stage_of(factor)), blocks.estimate(block)...);
        },
        factor.handles);
    if (!defined(value)) return false;
    whiten(Deviation<typename Plain::Value>{&factor.value, &factor.information}(contents(value)), L, white,
           1);
    return true;
  }

 private:
  [[gnu::flatten]] auto linearized(const Kinds&... at) const {
    return derive<all_wanted>(residual_function(factor), at...);
  }

  /// Takes the noise of a model that is itself a residual in the tangent space of its first block.
  template <Block First, Block... Rest>
  void carry(const Covariance<First>& information, const First& first, const Rest&... /*rest*/) {
    L = whitening_of(factor.information = information);
    if (!this->strictness.empty()) return;
    Tangent<First> bearable;  // The variance of an error that does no harm.
    if constexpr (requires { factor.model.bearable; }) {
      bearable = factor.model.bearable;
    } else {
      bearable = scaled(noise_scales(inverse_if_positive<1>(information).value_or(information), first), 0.01);
    }
    for (int row = 0; row < rows; ++row) {
      double variance = 0;
      for (int k = row; k < rows; ++k) variance += view(L)(k, row) * view(L)(k, row) * bearable[k];
      this->strictness.push_back(1 / std::max(variance, 1.0));
    }
  }
};

}  // namespace omnislam::detail
