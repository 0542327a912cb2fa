// Chooses the cliques of an elimination by approximate minimum degree, with some variables kept for last.
//
// It works on elements: sets of variables that are all tied to each other. Eliminating a variable merges its
// elements into a new one, which is the separator of a clique. So the ordering gives the tree as well.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <span>
#include <utility>
#include <vector>

namespace omnislam::detail {

class CliqueOrdering {
 public:
  /// The order in which variables go, whatever their degrees.
  enum Stage : std::uint8_t { early, late, last, gone };
  struct Clique {
    std::vector<int> own;
    std::vector<int> parts;  ///< The elements that it takes in: given ones, and those of earlier cliques.
    int element = 0;         ///< Its separator.
    int width = 0;           ///< The weight of `own`.
    Stage stage = early;
    bool is_merged = false;  ///< Into its parent, which has taken over `own` and `parts`.
  };

  void clear() {
    variables_.clear();
    elements_.clear();
    members_.clear();
    clique_count_ = 0;
  }
  /// Variables and elements are numbered from zero in the order of these calls. All variables come first.
  void add_variable(int weight, Stage stage) {
    if (lists_.size() == variables_.size()) lists_.emplace_back();
    lists_[variables_.size()].clear();
    variables_.push_back({.weight = weight, .stage = stage});
  }
  void add_element() { elements_.push_back({.first = static_cast<int>(members_.size())}); }
  /// To the newest element.
  void add_member(int variable) {
    members_.push_back(variable);
    ++elements_.back().count;
    lists_[variable].push_back(static_cast<int>(elements_.size()) - 1);
  }

  /// The cliques come before their parents. That of element e is number e − (the elements given).
  std::span<const Clique> run() {
    given_ = static_cast<int>(elements_.size());
    // A variable that is tied to very many would be scanned at each of them.
    const auto crowded = static_cast<std::size_t>(16 + 6 * std::sqrt(variables_.size()));
    for (std::size_t v = 0; v < variables_.size(); ++v) {
      Variable& variable = variables_[v];
      variable.is_ignored = lists_[v].size() > crowded;
      if (variable.is_ignored && variable.stage == early) variable.stage = late;
    }
    for (const Stage stage : {early, late, last}) {
      for (int waiting = begin_stage(stage); waiting > 0;) waiting -= eliminate(take_least(), stage);
    }
    return {cliques_.data(), clique_count_};
  }

  std::span<const int> members(int element) const {
    return {members_.data() + elements_[element].first, std::size_t(elements_[element].count)};
  }

 private:
  struct Variable {
    int weight = 1;
    Stage stage = early;
    bool is_ignored = false;
    int seen = -1;  ///< The last new element that it has joined.
  };
  struct Element {
    int first = 0, count = 0;
    int weight = 0;              ///< Of the members that are not ignored.
    int outside = 0, seen = -1;  ///< That weight outside the new element `seen`.
    bool is_alive = true;
  };
  /// The variables of one degree wait in a ring, the longest first, so that a chain becomes a balanced tree.
  struct Link {
    int before, after;
  };

  /// Returns how many variables the stage has.
  int begin_stage(Stage stage) {
    int count = 0, total = 0;
    for (Variable& variable : variables_) {
      count += variable.stage == stage ? 1 : 0;
      total += variable.stage == gone ? 0 : variable.weight;
      variable.is_ignored = variable.is_ignored && stage == early;
    }
    if (count == 0) return 0;
    for (std::size_t e = 0; e < elements_.size(); ++e) {
      if (elements_[e].is_alive) elements_[e].weight = weight_of(static_cast<int>(e));
    }
    const int size = static_cast<int>(variables_.size());
    links_.resize(size + total + 1);
    for (int i = 0; i <= size + total; ++i) links_[i] = {i, i};
    least_ = most_ = total;
    for (int v = 0; v < size; ++v) {
      if (variables_[v].stage != stage) continue;
      int degree = 0;
      for (const int e : lists_[v])
        degree += elements_[e].is_alive ? elements_[e].weight - variables_[v].weight : 0;
      enqueue(v, degree);
    }
    return count;
  }

  int weight_of(int element) const {
    int sum = 0;
    for (const int v : members(element)) sum += variables_[v].is_ignored ? 0 : variables_[v].weight;
    return sum;
  }

  void unlink(int v) {
    links_[links_[v].before].after = links_[v].after;
    links_[links_[v].after].before = links_[v].before;
  }
  void enqueue(int v, int degree) {
    // The end of a chain counts as its middle does, or the chain would be eaten from there into one long
    // path.
    degree = std::min(std::max(degree, 2 * variables_[v].weight), most_);
    const int ring = static_cast<int>(variables_.size()) + degree;
    links_[v] = {links_[ring].before, ring};
    links_[links_[v].before].after = links_[ring].before = v;
    least_ = std::min(least_, degree);
  }
  int take_least() {
    const int rings = static_cast<int>(variables_.size());
    while (links_[rings + least_].after == rings + least_) ++least_;
    return links_[rings + least_].after;
  }

  /// Makes the variable one of the clique's own, and its elements part of the newest one.
  void take_in(int v, Clique& clique) {
    unlink(v);
    variables_[v].stage = gone;
    clique.own.push_back(v);
    clique.width += variables_[v].weight;
    for (const int e : lists_[v]) absorb(e, clique);
  }
  void absorb(int e, Clique& clique) {
    if (!std::exchange(elements_[e].is_alive, false)) return;
    clique.parts.push_back(e);
    for (int i = elements_[e].first; i < elements_[e].first + elements_[e].count; ++i) {
      const int v = members_[i];
      if (std::exchange(variables_[v].seen, clique.element) != clique.element) members_.push_back(v);
    }
  }

  /// Returns how many variables it has eliminated: the pivot, and those that add nothing to its clique.
  int eliminate(int pivot, Stage stage) {
    Clique& clique = new_clique(stage);
    const std::size_t first = members_.size();
    take_in(pivot, clique);
    const std::size_t end = members_.size();
    for (std::size_t i = first; i < end; ++i) count_inside(members_[i], clique.element);
    beyond_.clear();
    for (std::size_t i = first; i < end; ++i) {
      const int v = members_[i];
      if (variables_[v].stage != stage) continue;
      int outside = 0;
      for (const int e : lists_[v]) outside += elements_[e].outside;
      outside == 0 ? take_in(v, clique) : void(beyond_.emplace_back(v, outside));
    }
    const auto is_gone = [&](int v) { return variables_[v].stage == gone; };
    members_.erase(std::remove_if(members_.begin() + std::ptrdiff_t(first), members_.end(), is_gone),
                   members_.end());
    Element& separator = elements_.back();
    separator.count = static_cast<int>(members_.size() - first);
    separator.weight = weight_of(clique.element);
    for (const int v : members(clique.element)) lists_[v].push_back(clique.element);
    for (const auto& [v, outside] : beyond_) {
      unlink(v);
      enqueue(v, separator.weight - variables_[v].weight + outside);
    }
    const auto eliminated = static_cast<int>(clique.own.size());
    merge_children(clique);
    return eliminated;
  }

  Clique& new_clique(Stage stage) {
    if (cliques_.size() == clique_count_) cliques_.emplace_back();
    Clique& clique = cliques_[clique_count_++];
    clique.own.clear();
    clique.parts.clear();
    clique.element = static_cast<int>(elements_.size());
    clique.width = 0;
    clique.stage = stage;
    clique.is_merged = false;
    add_element();
    return clique;
  }

  /// Takes a member of the new element out of its other elements' `outside`.
  void count_inside(int v, int newest) {
    if (variables_[v].stage == gone || variables_[v].is_ignored) return;
    std::vector<int>& list = lists_[v];
    std::size_t kept = 0;
    for (const int e : list) {
      Element& element = elements_[e];
      if (!element.is_alive) continue;
      list[kept++] = e;
      if (std::exchange(element.seen, newest) != newest) element.outside = element.weight;
      element.outside -= variables_[v].weight;
    }
    list.resize(kept);
  }

  /// A child is merged if computing with its zeros costs less than passing its separator on.
  void merge_children(Clique& parent) {
    constexpr double passing = 4;  // The cost of adding a tile to another front, in products of tiles.
    for (std::size_t i = parent.parts.size(); i-- > 0;) {
      if (parent.parts[i] < given_) continue;
      Clique& child = cliques_[parent.parts[i] - given_];
      const double front = parent.width + elements_[parent.element].weight,
                   shared = elements_[child.element].weight;
      const double zeros = child.width * (front - shared) * (front + shared + child.width);
      if (child.stage != parent.stage || zeros > passing * shared * shared) continue;
      parent.own.insert(parent.own.begin(), child.own.begin(), child.own.end());
      parent.parts.erase(parent.parts.begin() + std::ptrdiff_t(i));
      parent.parts.insert(parent.parts.end(), child.parts.begin(), child.parts.end());
      parent.width += child.width;
      child.is_merged = true;
    }
  }

  std::vector<Variable> variables_;
  std::vector<std::vector<int>> lists_;  ///< Each variable's elements, of which some may be dead.
  std::vector<Element> elements_;
  std::vector<int> members_;
  std::vector<Clique> cliques_;  ///< Those beyond the count keep their memory for the next run.
  std::size_t clique_count_ = 0;
  std::vector<Link> links_;                  ///< Of the variables, and then one for each degree.
  std::vector<std::pair<int, int>> beyond_;  ///< Variables, and the weight that they meet outside the clique.
  int given_ = 0, least_ = 0, most_ = 0;
};

}  // namespace omnislam::detail
