// The numeric half of the sparse Cholesky factorisation: supernodal and left-looking.
#pragma once

#include <utility>

#include "omnislam/graph/block_algebra.hpp"
#include "omnislam/graph/supernodes.hpp"

namespace omnislam::detail {

/// A = L Lᵀ for a positive semi-definite matrix of N × N blocks. Fill `blocks` with A's lower triangle, in
/// the layout of `pattern`, then call `factor`. The diagonal blocks of L are kept inverted.
template <Real T, int N>
class BlockCholesky {
 public:
  using Tile = Matrix<T, N>;
  using Segment = Vector<T, N>;
  static_assert(sizeof(Tile) == sizeof(T) * N * N, "a row of tiles must be one matrix");

  Supernodes pattern;
  std::vector<Tile> blocks;

  void analyze(int size, std::span<const Link> links) {
    pattern = Supernodes(size, links);
    blocks.resize(pattern.block_count());
    position_.resize(size);
    waiting_.resize(pattern.nodes().size());
  }

  void clear() { std::fill(blocks.begin(), blocks.end(), Tile::Zero()); }

  /// `original(place)` is a diagonal block's diagonal. Returns the places of the blocks that turned out
  /// singular; `solve` leaves their undetermined coordinates at zero.
  template <class Original>
  std::vector<int> factor(const Original& original) {
    std::vector<int> singular;
    std::fill(waiting_.begin(), waiting_.end(), Waiting{});
    for (int index = 0; const Node& node : pattern.nodes()) {
      for (int i = 0; i < node.height; ++i) position_[pattern.rows(node)[i]] = i;
      for (int source = waiting_[index].first; source >= 0;) {
        const int next = waiting_[source].next;
        enqueue(source, with_widest<has_wide_kernel<T, N>>([&](auto wide) {
                  return update(wide, node, pattern.nodes()[source], waiting_[source].row);
                }));
        source = next;
      }
      for (int j = 0; j < node.width; ++j) {
        const Segment diagonal = original(node.first + j);
        if (!with_widest<has_wide_kernel<T, N>>(
                [&](auto wide) { return factor_column(wide, node, j, diagonal); }))
          singular.push_back(node.first + j);
      }
      enqueue(index++, node.width);
    }
    return singular;
  }

  /// Replaces x, which is in the order of places, by A⁻¹ x.
  [[gnu::flatten]] void solve(std::span<Segment> x) const {
    for (const Node& node : pattern.nodes()) {
      for (int i = 0; i < node.height; ++i) {
        const Tile* L = row(node, i);
        Segment sum = x[pattern.rows(node)[i]];
        for (int j = 0; j < std::min(i, node.width); ++j) sum -= L[j].lazyProduct(x[node.first + j]);
        x[pattern.rows(node)[i]] = i < node.width ? Segment(L[i].lazyProduct(sum)) : sum;
      }
    }
    for (auto node = pattern.nodes().rbegin(); node != pattern.nodes().rend(); ++node) {
      for (int i = node->height - 1; i >= 0; --i) {
        const Tile* L = row(*node, i);
        Segment known = x[pattern.rows(*node)[i]];
        if (i < node->width) x[node->first + i] = known = L[i].transpose().lazyProduct(known).eval();
        for (int j = 0; j < std::min(i, node->width); ++j)
          x[node->first + j] -= L[j].transpose().lazyProduct(known);
      }
    }
  }

  /// The blocks of Z = A⁻¹ on L's pattern, by Takahashi's recurrence: with U = L_kj L_jj⁻¹ for the rows k
  /// below j, Z_ij = −Σ Z_ik U_k, and Z_jj = L_jj⁻ᵀ L_jj⁻¹ − Σ U_kᵀ Z_kj.
  std::vector<Tile> inverse() const {
    std::vector<Tile> Z(blocks.size()), U;
    for (int column = pattern.size() - 1; column >= 0; --column) {
      const Node& node = pattern.nodes()[pattern.node_of(column)];
      const int* rows = pattern.rows(node);
      const int j = column - node.first;
      const auto at = [&](int i) { return node.blocks + static_cast<std::size_t>(i) * node.width + j; };
      U.resize(node.height);
      for (int k = j + 1; k < node.height; ++k) U[k] = blocks[at(k)].lazyProduct(blocks[at(j)]);
      Z[at(j)] = blocks[at(j)].transpose().lazyProduct(blocks[at(j)]);
      for (int i = j + 1; i < node.height; ++i) {
        Z[at(i)].setZero();
        for (int k = j + 1; k < node.height; ++k) Z[at(i)] -= entry(Z, rows[i], rows[k]).lazyProduct(U[k]);
        Z[at(j)] -= U[i].transpose().lazyProduct(Z[at(i)]);
      }
    }
    return Z;
  }

  /// A block of a symmetric matrix on L's pattern, from either triangle.
  Tile entry(const std::vector<Tile>& matrix, int row, int column) const {
    if (row >= column) return matrix[pattern.block(row, column)];
    return matrix[pattern.block(column, row)].transpose();
  }

 private:
  using Node = Supernodes::Node;

  /// A finished node waits in the list of the next node that it must update, from `row` on.
  struct Waiting {
    int first = -1;
    int next = -1;
    int row = 0;
  };

  const Tile* row(const Node& node, int i) const {
    return &blocks[node.blocks + std::size_t(i) * node.width];
  }
  Tile* row(const Node& node, int i) { return &blocks[node.blocks + std::size_t(i) * node.width]; }

  void enqueue(int source, int from_row) {
    const Node& node = pattern.nodes()[source];
    if (from_row == node.height) return;
    waiting_[source].row = from_row;
    waiting_[source].next =
        std::exchange(waiting_[pattern.node_of(pattern.rows(node)[from_row])].first, source);
  }

  /// Subtracts `source`'s share from `target`. Returns the first row of `source` past `target`'s columns.
  [[gnu::always_inline]] int update(auto wide, const Node& target, const Node& source, int first) {
    const int* rows = pattern.rows(source);
    int end = first;
    while (end < source.height && rows[end] < target.first + target.width) ++end;
    const auto run = [&](auto depth) {
      for (int i = first; i < source.height; ++i) {
        Tile* into = row(target, position_[rows[i]]);
        for (int j = first; j < std::min(i + 1, end); ++j)
          subtract_outer<N>(wide, into[rows[j] - target.first].data(), row(source, i)->data(),
                            row(source, j)->data(), depth);
      }
    };
    source.width == 1 ? run(fixed<N>) : run(source.width * N);
    return end;
  }

  [[gnu::always_inline]] bool factor_column(auto wide, const Node& node, int j, const Segment& original) {
    Tile* pivot_row = row(node, j);
    if (j > 0) {
      for (int i = j; i < node.height; ++i)
        subtract_outer<N>(wide, row(node, i)[j].data(), row(node, i)->data(), pivot_row->data(), j * N);
    }
    const int lost = invert_root(pivot_row[j], original);
    Tile root = pivot_row[j];
    for (int i = j + 1; i < node.height; ++i) times_lower_transposed(row(node, i)[j], root);
    return lost == 0;
  }

  std::vector<int> position_;  ///< Of each row in the node being factored.
  std::vector<Waiting> waiting_;
};

}  // namespace omnislam::detail
