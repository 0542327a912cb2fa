// Damped normal equations (H + λD) δ = −g in blocks, with the Schur complement on landmarks.
#pragma once

#include <utility>

#include "omnislam/graph/block_cholesky.hpp"
#include "omnislam/graph/parts.hpp"

namespace omnislam::detail {

/// The diagonal blocks of H and the segments of g for unknowns of one size.
template <Real T, int N>
struct Unknowns {
  std::vector<Matrix<T, N>> hessian;
  std::vector<Vector<T, N>> gradient;

  int size() const { return static_cast<int>(hessian.size()); }
  void reset(int count) {
    hessian.assign(count, Matrix<T, N>::Zero());
    gradient.assign(count, Vector<T, N>::Zero());
  }
  void operator+=(const Unknowns& other) {
    for (int i = 0; i < size(); ++i) {
      hessian[i] += other.hessian[i];
      gradient[i] += other.gradient[i];
    }
  }
  /// Marquardt's D, kept off zero.
  Vector<T, N> scaling(int i) const { return hessian[i].diagonal().cwiseMax(T(1e-6)); }
  /// How much the quadratic model says that the step lowers Σ rᵀΩr.
  double gain(const std::vector<Vector<T, N>>& step, T damping) const {
    double sum = 0;
    for (int i = 0; i < size(); ++i)
      sum += step[i].dot(damping * scaling(i).cwiseProduct(step[i]) - gradient[i]);
    return sum;
  }
};

/// Unknowns are kept (size N) or eliminated (size E). A link is a block of H between two kept ones, and a tie
/// one between a kept and an eliminated one. Both may repeat, and then add up.
template <Real T, int N, int E = 1>
class SparseSystem {
 public:
  Unknowns<T, N> kept;
  Unknowns<T, E> eliminated;
  std::vector<Matrix<T, N>> links;
  std::vector<Matrix<T, N, E>> ties;
  std::vector<Vector<T, N>> kept_step;
  std::vector<Vector<T, E>> eliminated_step;

  /// `tied` lists the kept ends of each eliminated unknown's ties, in the order of `ties`.
  void analyze(int kept_count, std::vector<Link> linked, int eliminated_count = 0, Buckets tied = {}) {
    kept.reset(kept_count);
    eliminated.reset(eliminated_count);
    tied_ = std::move(tied);
    links.resize(linked.size());
    ties.resize(tied_.items.size());
    kept_step.resize(kept_count);
    eliminated_step.resize(eliminated_count);
    roots_.resize(eliminated_count);
    add_fill(linked);
    cholesky_.analyze(kept_count, linked);
    find_targets(std::span(linked).first(links.size()));
  }

  /// Returns the number of unknowns that the equations leave partly undetermined.
  int factor(T damping, int threads = 1) {
    cholesky_.clear();
    for (int i = 0; i < kept.size(); ++i) {
      Tile& block = cholesky_.blocks[cholesky_.pattern.block(place(i), place(i))];
      block = kept.hessian[i];
      block.diagonal() += damping * kept.scaling(i);
    }
    for (std::size_t i = 0; i < links.size(); ++i) {
      Tile& block = cholesky_.blocks[link_targets_[i] / 2];
      link_targets_[i] % 2 == 0 ? block += links[i] : block += links[i].transpose();
    }
    const int lost = eliminated.size() > 0 ? eliminate(damping, threads) : 0;
    const auto original = [this](int place) { return kept.hessian[index_at_[place]].diagonal(); };
    return lost + static_cast<int>(cholesky_.factor(original).size());
  }

  /// Finds the steps for the present gradients, with the last factorisation.
  void solve() {
    for (int i = 0; i < kept.size(); ++i) ordered_[place(i)] = -kept.gradient[i];
    for (int e = 0; e < eliminated.size(); ++e) {
      Vector<T, E> alone = apply_inverse(e, eliminated.gradient[e]);
      for (int t = tied_.starts[e]; t < tied_.starts[e + 1]; ++t)
        ordered_[tie_places_[t]] += ties[t].lazyProduct(alone);
    }
    cholesky_.solve(ordered_);
    for (int i = 0; i < kept.size(); ++i) kept_step[i] = ordered_[place(i)];
    for (int e = 0; e < eliminated.size(); ++e) {
      Vector<T, E> rest = -eliminated.gradient[e];
      for (int t = tied_.starts[e]; t < tied_.starts[e + 1]; ++t)
        rest -= ties[t].transpose().lazyProduct(ordered_[tie_places_[t]]);
      eliminated_step[e] = apply_inverse(e, rest);
    }
  }

  double gain(T damping) const {
    return kept.gain(kept_step, damping) + eliminated.gain(eliminated_step, damping);
  }

  const BlockCholesky<T, N>& cholesky() const { return cholesky_; }

  /// After `factor`, prepares the two functions below.
  void invert() { inverse_ = cholesky_.inverse(); }
  Matrix<T, N> kept_covariance(int i) const { return cholesky_.entry(inverse_, place(i), place(i)); }
  /// V⁻¹ + V⁻¹ Wᵀ S⁻¹ W V⁻¹, with V its own block and W its ties.
  Matrix<T, E> eliminated_covariance(int e) const {
    Matrix<T, E> spread = Matrix<T, E>::Zero();
    for (int a = tied_.starts[e]; a < tied_.starts[e + 1]; ++a) {
      for (int b = tied_.starts[e]; b < tied_.starts[e + 1]; ++b)
        spread += ties[a].transpose().lazyProduct(
            cholesky_.entry(inverse_, tie_places_[a], tie_places_[b]).lazyProduct(ties[b]).eval());
    }
    const Matrix<T, E> alone = roots_[e].transpose() * roots_[e];
    return alone + alone * spread * alone;
  }

 private:
  using Tile = Matrix<T, N>;

  int place(int index) const { return cholesky_.pattern.place(index); }
  Vector<T, E> apply_inverse(int e, const Vector<T, E>& x) const {
    return roots_[e].transpose().lazyProduct(roots_[e].lazyProduct(x).eval());
  }

  /// Links the kept unknowns that share an eliminated one, each pair once.
  void add_fill(std::vector<Link>& linked) const {
    if (eliminated.size() == 0) return;
    const Buckets seen_by(kept.size(), [&](const auto& put) {
      for (int e = 0; e < eliminated.size(); ++e) {
        for (const int i : tied_[e]) put(i, e);
      }
    });
    std::vector<int> marks(kept.size(), -1);
    for (int i = 0; i < kept.size(); ++i) {
      for (const int e : seen_by[i]) {
        for (const int j : tied_[e]) {
          if (j < i && std::exchange(marks[j], i) != i) linked.push_back({i, j});
        }
      }
    }
  }

  void find_targets(std::span<const Link> linked) {
    ordered_.resize(kept.size());
    index_at_.resize(kept.size());
    for (int i = 0; i < kept.size(); ++i) index_at_[place(i)] = i;
    link_targets_.clear();
    for (const auto& [a, b] : linked) {
      const auto [column, row] = std::minmax({place(a), place(b)});
      link_targets_.push_back(2 * cholesky_.pattern.block(row, column) + (row == place(a) ? 0 : 1));
    }
    tie_places_.clear();
    for (const int i : tied_.items) tie_places_.push_back(place(i));
    products_.clear();
    first_product_.assign(1, 0);
    for (int e = 0; e < eliminated.size(); ++e) {
      const auto ends = tied_[e];
      for (int a = 0; a < std::ssize(ends); ++a) {
        for (int b = 0; b < std::ssize(ends); ++b) {
          if (place(ends[a]) >= place(ends[b]))
            products_.push_back({cholesky_.pattern.block(place(ends[a]), place(ends[b])), a, b});
        }
      }
      first_product_.push_back(products_.size());
    }
  }

  /// S −= W V⁻¹ Wᵀ. Each further thread sums into a matrix of its own.
  int eliminate(T damping, int threads) {
    std::vector<int> lost(threads);
    spare_.resize(threads - 1);
    in_parts(threads, [&](Part part) {
      if (part.index > 0) spare_[part.index - 1].assign(cholesky_.blocks.size(), Tile::Zero());
      // Parts of equal work, not of equally many unknowns.
      const auto at = [&](std::size_t product) {
        return static_cast<int>(std::lower_bound(first_product_.begin(), first_product_.end(), product) -
                                first_product_.begin());
      };
      const int end = part.index + 1 == part.count ? eliminated.size() : at(part.end(products_.size()));
      lost[part.index] = with_widest<has_wide_kernel<T, N>>([&](auto wide) {
        return eliminate_range(wide, at(part.begin(products_.size())), end, damping,
                               part.index > 0 ? spare_[part.index - 1] : cholesky_.blocks);
      });
    });
    for (const auto& share : spare_) {
      for (std::size_t i = 0; i < share.size(); ++i) cholesky_.blocks[i] += share[i];
    }
    return std::reduce(lost.begin(), lost.end());
  }

  [[gnu::always_inline]] int eliminate_range(auto wide, int begin, int end, T damping, std::vector<Tile>& S) {
    int lost = 0;
    std::vector<Matrix<T, N, E>> Y;
    for (int e = begin; e < end; ++e) {
      Matrix<T, E> root = eliminated.hessian[e];
      root.diagonal() += damping * eliminated.scaling(e);
      lost += invert_root(root, Vector<T, E>(root.diagonal())) > 0 ? 1 : 0;
      roots_[e] = root;
      Y.assign(ties.begin() + tied_.starts[e], ties.begin() + tied_.starts[e + 1]);
      for (auto& y : Y) times_lower_transposed(y, root);
      for (std::size_t p = first_product_[e]; p < first_product_[e + 1]; ++p)
        subtract_outer<N>(wide, S[products_[p].target].data(), Y[products_[p].a].data(),
                          Y[products_[p].b].data(), fixed<E>);
    }
    return lost;
  }

  /// A block of S, and the two ties of one eliminated unknown that change it.
  struct Product {
    std::size_t target;
    int a;
    int b;
  };

  BlockCholesky<T, N> cholesky_;
  std::vector<int> index_at_;
  std::vector<std::size_t> link_targets_;  ///< Twice the block of L, plus one if the link goes in transposed.
  Buckets tied_;
  std::vector<int> tie_places_;
  std::vector<Product> products_;
  std::vector<std::size_t> first_product_;
  std::vector<Matrix<T, E>> roots_;  ///< L⁻¹ of each eliminated unknown's own block.
  std::vector<Vector<T, N>> ordered_;
  std::vector<std::vector<Tile>> spare_;
  std::vector<Tile> inverse_;
};

}  // namespace omnislam::detail
