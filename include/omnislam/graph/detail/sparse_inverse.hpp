// The blocks of an inverse that lie on the pattern of its Cholesky factor.
#pragma once

#include "omnislam/graph/detail/block_cholesky.hpp"

namespace omnislam::detail {

/// Z = A⁻¹ by Takahashi's recurrence, for about twice the work of the factorisation. With U_k = L_kj L_jj⁻¹
/// for the rows k below column j, Z_ij = −Σ Z_ik U_k, and the diagonal block gets L_jj⁻ᵀ L_jj⁻¹ as well.
template <Real T, int N>
class SparseInverse {
 public:
  using Tile = Matrix<T, N>;

  void compute(const BlockCholesky<T, N>& cholesky) {
    const Supernodes& pattern = cholesky.pattern;
    Z_.resize(pattern.block_count());
    for (std::size_t left = pattern.nodes().size(); left > 0; --left) {
      const auto& node = pattern.nodes()[left - 1];
      prepare(cholesky, node);
      with_widest([&](auto bytes) __attribute__((always_inline)) {
        for (int i = node.height - 1; i >= 0; --i) invert_row<bytes()>(node, i);
      });
    }
  }

  /// The block at these places, in either triangle of the pattern.
  Tile at(const Supernodes& pattern, int row, int column) const {
    return row >= column ? Z_[pattern.block(row, column)] : transpose(Z_[pattern.block(column, row)]);
  }

 private:
  using Node = Supernodes::Node;

  void prepare(const BlockCholesky<T, N>& cholesky, const Node& node) {
    const std::size_t height = node.height;
    row_.resize(height);
    U_.resize(height * node.width);
    for (int j = 0; j < node.width; ++j) {
      const Tile& root = cholesky.row(node, j)[j];
      for (int k = j; k < node.height; ++k) {
        const Tile left = k == j ? transpose(root) : cholesky.row(node, k)[j];
        Tile product;
        multiply<Into::set, N, N>(product.data(), left.data(), as_is(root), N);
        U_[j * height + k] = transpose(product);
      }
    }
    // The rows below a column are among those of the node that owns the column.
    const Supernodes& pattern = cholesky.pattern;
    const int* rows = pattern.rows(node);
    blocks_.resize(height * height);
    for (int k = 0; k < node.height; ++k) {
      const Node& owner = pattern.nodes()[pattern.node_of(rows[k])];
      const int column = rows[k] - owner.first;
      for (int i = k, at = column; i < node.height; ++i) {
        while (pattern.rows(owner)[at] != rows[i]) ++at;
        blocks_[i * height + k] = owner.blocks + std::size_t(at) * owner.width + column;
      }
    }
  }

  /// Needs the later nodes, and this node's later rows.
  template <int Bytes>
  [[gnu::always_inline]] void invert_row(const Node& node, int i) {
    const std::size_t height = node.height;
    const int last = std::min(i, node.width - 1);
    for (int k = last + 1; k <= i; ++k) row_[k] = Z_[blocks_[i * height + k]];
    for (int k = i + 1; k < node.height; ++k) row_[k] = transpose(Z_[blocks_[k * height + i]]);
    for (int j = last; j >= 0; --j) {
      Tile z = j == i ? U_[j * height + j] : zeros<T, N>();
      if (j + 1 < node.height) {
        subtract_outer<N, Bytes>(z.data(), row_[j + 1].data(), U_[j * height + j + 1].data(),
                                 (node.height - j - 1) * N);
      }
      if (j == i) mirror(view(z));
      Z_[blocks_[i * height + j]] = row_[j] = z;
    }
  }

  std::vector<Tile> Z_;
  // Of the node in hand:
  std::vector<Tile> U_;              ///< Transposed, column by column. L_jj⁻ᵀ L_jj⁻¹ is on the diagonal.
  std::vector<Tile> row_;            ///< One row of Z, at the columns that are the node's rows.
  std::vector<std::size_t> blocks_;  ///< The block of Z for each pair of the node's rows.
};

}  // namespace omnislam::detail
