// Unknowns that are solved for last, because each is tied to few others and to none of its own kind.
#pragma once

#include <utility>

#include "omnislam/graph/detail/sparse_inverse.hpp"
#include "omnislam/graph/detail/unknowns.hpp"

namespace omnislam::detail {

/// Eliminates unknowns of size E from equations over kept ones of size N. A tie is a block W of H between a
/// kept and an eliminated unknown, and V is an eliminated unknown's own block.
template <Real T, int N, int E>
class SchurComplement {
  using Tile = Matrix<T, N>;
  using Segment = Vector<T, N>;

 public:
  Unknowns<T, E> own;
  std::vector<Matrix<T, N, E>> ties;
  std::vector<Vector<T, E>> step;

  /// `tied` lists the kept ends of each eliminated unknown's ties, in the order of `ties`. Links the kept
  /// unknowns that share an eliminated one, each pair once.
  void analyze(int kept_count, Buckets tied, std::vector<Link>& linked) {
    tied_ = std::move(tied);
    own.reset(static_cast<int>(tied_.starts.size()) - 1);
    ties.assign(tied_.items.size(), zeros<T, N, E>());
    step.resize(own.size());
    roots_.resize(own.size());
    const Buckets seen_by(kept_count, [&](const auto& put) {
      for (int e = 0; e < own.size(); ++e) {
        for (const int i : tied_[e]) put(i, e);
      }
    });
    std::vector<int> marks(kept_count, -1);
    for (int i = 0; i < kept_count; ++i) {
      for (const int e : seen_by[i]) {
        for (const int j : tied_[e]) {
          if (j < i && std::exchange(marks[j], i) != i) linked.push_back({i, j});
        }
      }
    }
  }

  /// Follows `analyze`, once the kept unknowns have their places.
  void find_targets(const Supernodes& pattern) {
    for (int& end : tied_.items) end = pattern.place(end);
    first_product_.assign(1, 0);
    for (int e = 0; e < own.size(); ++e) {
      std::size_t count = first_product_.back();
      for (const int a : tied_[e]) {
        for (const int b : tied_[e]) count += a >= b ? 1 : 0;
      }
      first_product_.push_back(count);
    }
    products_.clear();
    products_.reserve(first_product_.back());
    for (int e = 0; e < own.size(); ++e) {
      const auto ends = tied_[e];
      for (int a = 0; a < std::ssize(ends); ++a) {
        for (int b = 0; b < std::ssize(ends); ++b) {
          if (ends[a] >= ends[b]) products_.push_back({pattern.block(ends[a], ends[b]), a, b});
        }
      }
    }
  }

  /// S −= W V⁻¹ Wᵀ, and finds `pull`. Returns the number of singular V. Each further thread sums into a
  /// matrix of its own.
  int eliminate(BlockCholesky<T, N>& S, T damping, int threads) {
    shares_.resize(threads);
    in_parts(threads, [&](Part part) {
      Share& share = shares_[part.index];
      if (part.index > 0) share.blocks.assign(S.blocks.size(), zeros<T, N>());
      share.pull.assign(S.pattern.size(), zeros<T, N, 1>());
      // Parts of equal work, not of equally many unknowns.
      const auto at = [&](std::size_t product) {
        return static_cast<int>(std::lower_bound(first_product_.begin(), first_product_.end(), product) -
                                first_product_.begin());
      };
      const int begin = at(part.begin(products_.size()));
      const int end = part.index + 1 == part.count ? own.size() : at(part.end(products_.size()));
      std::size_t most = 0;
      for (int e = begin; e < end; ++e) most = std::max(most, tied_[e].size());
      share.Y.resize(most);
      Tile* blocks = part.index > 0 ? share.blocks.data() : S.blocks.data();
      share.singular = with_widest([&](auto bytes) __attribute__((always_inline)) {
        int singular = 0;
        for (int e = begin; e < end; ++e) singular += eliminate<bytes()>(e, damping, share, blocks) ? 0 : 1;
        return singular;
      });
    });
    for (int i = 1; i < threads; ++i) {
      add_part(S.blocks, shares_[i].blocks, {});
      add_part(shares_[0].pull, shares_[i].pull, {});
      shares_[0].singular += shares_[i].singular;
    }
    return shares_[0].singular;
  }

  /// W V⁻¹ g, by place.
  const std::vector<Segment>& pull() const { return shares_[0].pull; }

  /// Finds `pull` again, for gradients that are newer than `eliminate`.
  void update_pull() {
    std::vector<Segment>& pull = shares_[0].pull;
    pull.assign(pull.size(), zeros<T, N, 1>());
    for_each_tie([&](int place, int e, const Matrix<T, N, E>& tie) {
      add_product(view(pull[place]), view(tie),
                  view(times(transpose(roots_[e]), times(roots_[e], own.gradient[e]))));
    });
  }

  /// Calls `visit(place of the kept end, eliminated end, tie)`.
  template <class Visit>
  void for_each_tie(const Visit& visit) {
    for (int e = 0; e < own.size(); ++e) {
      for (int t = tied_.starts[e]; t < tied_.starts[e + 1]; ++t) visit(tied_.items[t], e, ties[t]);
    }
  }

  /// Finds `step` = −V⁻¹ (g + Wᵀ δ) for the kept unknowns' steps δ, by place.
  void substitute(const std::vector<Segment>& kept, int threads) {
    in_parts(threads, [&](Part part) {
      for (std::size_t e = part.begin(step.size()), end = part.end(step.size()); e < end; ++e) {
        Vector<T, E> rest = own.gradient[e];
        scale(rest.data(), -1, fixed<E>);
        for (int t = tied_.starts[e]; t < tied_.starts[e + 1]; ++t)
          subtract_transposed<N>(rest.data(), ties[t].data(), kept[tied_.items[t]].data(), E);
        step[e] = times(transpose(roots_[e]), times(roots_[e], rest));
      }
    });
  }

  /// V⁻¹ + V⁻¹ Wᵀ S⁻¹ W V⁻¹.
  Matrix<T, E> covariance(int e, const SparseInverse<T, N>& inverse, const Supernodes& pattern) const {
    Matrix<T, E> spread = zeros<T, E>();
    for (int a = tied_.starts[e]; a < tied_.starts[e + 1]; ++a) {
      for (int b = tied_.starts[e]; b < tied_.starts[e + 1]; ++b) {
        const auto right = times(inverse.at(pattern, tied_.items[a], tied_.items[b]), ties[b]);
        const auto left = transpose(ties[a]);
        add_product(view(spread), view(left), view(right));
      }
    }
    const Matrix<T, E> alone = times(transpose(roots_[e]), roots_[e]);
    Matrix<T, E> sum = sandwich(alone, spread);
    add(view(sum), view(alone));
    return sum;
  }

 private:
  /// A block of S, and the two ties of one eliminated unknown that change it.
  struct Product {
    std::size_t target;
    int a;
    int b;
  };

  /// What one thread writes.
  struct Share {
    std::vector<Tile> blocks;
    std::vector<Segment> pull;
    std::vector<Matrix<T, N, E>> Y;  ///< W L⁻ᵀ for the ties of the unknown in hand, where V = L Lᵀ.
    int singular = 0;
  };

  template <int Bytes>
  [[gnu::always_inline]] bool eliminate(int e, T damping, Share& share, Tile* S) {
    Matrix<T, E>& root = roots_[e] = own.damped(e, damping);
    const bool regular = invert_root(root, root);
    const Vector<T, E> whitened = times(root, own.gradient[e]);
    Matrix<T, N, E>* Y = share.Y.data();
    for (int t = tied_.starts[e], i = 0; t < tied_.starts[e + 1]; ++t, ++i) {
      times_lower_transposed<N, E, Bytes>(Y[i].data(), ties[t].data(), root.data());
      multiply<Into::add, N, 1, Bytes>(share.pull[tied_.items[t]].data(), Y[i].data(), as_is(whitened), E);
    }
    for (std::size_t p = first_product_[e], end = first_product_[e + 1]; p < end; ++p) {
      const auto [target, a, b] = products_[p];
      subtract_outer<N, Bytes>(S[target].data(), Y[a].data(), Y[b].data(), E);
    }
    return regular;
  }

  Buckets tied_;  ///< The places of the ties' kept ends.
  std::vector<Product> products_;
  std::vector<std::size_t> first_product_;
  std::vector<Matrix<T, E>> roots_;  ///< L⁻¹ of each V.
  std::vector<Share> shares_;
};

/// Nothing to eliminate, and nothing to compile.
template <Real T, int N>
class SchurComplement<T, N, 0> {};

}  // namespace omnislam::detail
