// The symbolic half of the sparse Cholesky factorisation: an ordering, and where the factor has blocks.
#pragma once

#include <Eigen/OrderingMethods>
#include <Eigen/SparseCore>
#include <algorithm>
#include <array>
#include <numeric>
#include <span>
#include <utility>
#include <vector>

namespace omnislam::detail {

/// Two indices: the row and column of a block.
using Link = std::array<int, 2>;

/// Lists of integers, one for each key, in one array.
struct Buckets {
  std::vector<int> starts;
  std::vector<int> items;

  /// `each(put)` must call `put(key, item)` for all items, in the same order on both of its calls.
  template <class Each>
  Buckets(int keys, const Each& each) : starts(keys + 2, 0) {
    each([&](int key, int /*item*/) { ++starts[key + 2]; });
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    items.resize(starts.back());
    each([&](int key, int item) { items[starts[key + 1]++] = item; });
    starts.pop_back();
  }
  Buckets() = default;

  std::span<const int> operator[](int key) const {
    return {items.data() + starts[key], items.data() + starts[key + 1]};
  }
};

/// Each index's place in the approximate minimum degree order.
inline std::vector<int> minimum_degree_places(int size, std::span<const Link> links) {
  std::vector<int> places(size);
  if (size == 0) return places;
  const Buckets below(size, [&](const auto& put) {
    for (int i = 0; i < size; ++i) put(i, i);
    for (const auto& [a, b] : links) put(std::min(a, b), std::max(a, b));
  });
  Eigen::SparseMatrix<char> pattern(size, size);
  pattern.resizeNonZeros(static_cast<Eigen::Index>(below.items.size()));
  int *starts = pattern.outerIndexPtr(), *rows = pattern.innerIndexPtr();
  for (int col = 0; col < size; ++col) {
    int* first = rows + starts[col];
    int* last = std::copy(below[col].begin(), below[col].end(), first);
    std::sort(first, last);
    starts[col + 1] = static_cast<int>(std::unique(first, last) - rows);
  }
  std::fill_n(pattern.valuePtr(), below.items.size(), 1);
  pattern.resizeNonZeros(starts[size]);
  Eigen::AMDOrdering<int>::PermutationType order;
  Eigen::AMDOrdering<int>()(pattern.selfadjointView<Eigen::Lower>(), order);
  for (int place = 0; place < size; ++place) places[order.indices()[place]] = place;
  return places;
}

/// The pattern of L, in blocks, with rows and columns counted by their place in the ordering. A supernode is
/// a run of columns that have the same rows below it. Its blocks are stored row by row, so that an update
/// is a product of two contiguous rows.
class Supernodes {
 public:
  struct Node {
    int first = 0;           ///< column
    int width = 1;           ///< columns
    int height = 0;          ///< rows, which start with its own columns
    std::size_t rows = 0;    ///< where they are listed
    std::size_t blocks = 0;  ///< where its blocks start
  };

  static constexpr int max_width = 24;  ///< Two rows then fit the first-level cache.

  Supernodes() = default;
  Supernodes(int size, std::span<const Link> links)
      : places_(minimum_degree_places(size, links)), indices_(size), node_of_(size) {
    for (int index = 0; index < size; ++index) indices_[places_[index]] = index;
    const Buckets below(size, [&](const auto& put) {
      for (const auto& [a, b] : links)
        put(std::min(places_[a], places_[b]), std::max(places_[a], places_[b]));
    });
    find_nodes(below);
    for (Node& node : nodes_) {
      node.blocks = block_count_;
      block_count_ += static_cast<std::size_t>(node.width) * node.height;
    }
  }

  int size() const { return static_cast<int>(places_.size()); }
  int place(int index) const { return places_[index]; }
  int index_at(int place) const { return indices_[place]; }
  std::size_t block_count() const { return block_count_; }
  std::span<const Node> nodes() const { return nodes_; }
  int node_of(int column) const { return node_of_[column]; }
  const int* rows(const Node& node) const { return rows_.data() + node.rows; }

  /// The number of the block at these places, row ≥ column, which must be in the pattern.
  std::size_t block(int row, int column) const {
    const Node& node = nodes_[node_of_[column]];
    const int* list = rows(node);
    const std::size_t i = row < node.first + node.width
                              ? row - node.first
                              : std::lower_bound(list + node.width, list + node.height, row) - list;
    return node.blocks + i * node.width + (column - node.first);
  }

  /// Whether the factor has a block for these two places.
  bool joins(int a, int b) const {
    const Node& node = nodes_[node_of_[std::min(a, b)]];
    return std::binary_search(rows(node), rows(node) + node.height, std::max(a, b));
  }

  /// About how many products of blocks the factorisation takes.
  double work() const {
    double sum = 0;
    for (const Node& node : nodes_) {
      const double mean_height = node.height - node.width / 2.0;
      sum += node.width * mean_height * mean_height / 2;
    }
    return sum;
  }

  /// For each node, the blocks on its path to the root of the elimination tree.
  std::vector<double> path_blocks() const {
    std::vector<double> sums(nodes_.size());
    for (std::size_t i = sums.size(); i-- > 0;) {
      const Node& node = nodes_[i];
      sums[i] = node.width * (node.height - node.width / 2.0);
      if (node.height > node.width) sums[i] += sums[node_of_[rows(node)[node.width]]];
    }
    return sums;
  }

 private:
  /// A column's rows are its own in the matrix and those of its children in the elimination tree.
  void find_nodes(const Buckets& below) {
    std::vector<int> marks(size(), -1), first_child(size(), -1), next_sibling(size()), list;
    for (int column = 0; column < size(); ++column) {
      list.clear();
      const auto include = [&](int row) {
        if (std::exchange(marks[row], column) != column) list.push_back(row);
      };
      include(column);
      for (int child = first_child[column]; child >= 0; child = next_sibling[child]) {
        for (int i = nodes_[child].width; i < nodes_[child].height; ++i) include(rows(nodes_[child])[i]);
      }
      for (const int row : below[column]) include(row);
      if (extends_last(column, static_cast<int>(list.size()))) {
        ++nodes_.back().width;
      } else {
        std::sort(list.begin(), list.end());
        nodes_.push_back({.first = column, .height = static_cast<int>(list.size()), .rows = rows_.size()});
        rows_.insert(rows_.end(), list.begin(), list.end());
      }
      const int last = node_of_[column] = static_cast<int>(nodes_.size()) - 1;
      if (const Node& node = nodes_.back(); node.height > node.width)
        next_sibling[last] = std::exchange(first_child[rows(node)[node.width]], last);
    }
  }

  bool extends_last(int column, int height) const {
    if (nodes_.empty()) return false;
    const Node& last = nodes_.back();
    return last.width < max_width && last.height - last.width == height && rows(last)[last.width] == column;
  }

  std::vector<int> places_;
  std::vector<int> indices_;
  std::vector<int> node_of_;
  std::vector<Node> nodes_;
  std::vector<int> rows_;
  std::size_t block_count_ = 0;
};

}  // namespace omnislam::detail
