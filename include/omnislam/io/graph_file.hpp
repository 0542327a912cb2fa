// Pose graph files: g2o, TORO and the ODOMETRY/LANDMARK form in, g2o out.
#pragma once

#include <algorithm>
#include <unordered_map>
#include <utility>
#include <variant>

#include "omnislam/io/detail/graph_records.hpp"

namespace omnislam {

/// Poses and points are sorted by id, and edges are in the order of the file.
struct GraphFile {
  std::variant<PoseGraph<2>, PoseGraph<3>> graph;
  std::vector<std::string> warnings;
};

namespace detail {

class GraphParser {
 public:
  explicit GraphParser(TextReader& rows) : rows_(&rows) {}

  GraphFile read() && {
    while (rows_->next()) read_row();
    if (names_.empty()) throw FileError(rows_->file(), 0, "has no vertices and no edges");
    apply_fixes();
    if (!space_.poses.empty()) {
      sort_by_id(space_);
      return {std::move(space_), warnings()};
    }
    sort_by_id(plane_);
    return {std::move(plane_), warnings()};
  }

 private:
  /// What an id stands for. Poses and points share one space of ids.
  struct Name {
    std::size_t index = 0;
    bool is_point = false;
    std::size_t line = 0;  ///< Of its vertex, or else of its first edge.
  };

  /// Rows that get one warning between them.
  struct Tally {
    std::size_t count = 0;
    std::size_t first_line = 0;

    void add(std::size_t line) {
      if (count++ == 0) first_line = line;
    }
  };

  void read_row() {
    using enum WeightForm;
    const std::string_view tag = rows_->text(0);
    if (tag == "VERTEX_SE2" || tag == "VERTEX2" || tag == "VERTEX") return read_vertex(plane_.poses);
    if (tag == "VERTEX_SE3:QUAT") return read_vertex(space_.poses);
    if (tag == "VERTEX_XY") return read_vertex(plane_.points);
    if (tag == "EDGE_SE2") return read_edge(plane_.edges, information);
    if (tag == "EDGE_SE3:QUAT") return read_edge(space_.edges, information);
    if (tag == "EDGE_SE2_XY") return read_edge(plane_.point_edges, information);
    if (tag == "EDGE_BEARING_SE2_XY") return read_edge(plane_.bearing_edges, information);
    if (tag == "EDGE2" || tag == "EDGE") return read_edge(plane_.edges, toro_information);
    if (tag == "ODOMETRY") return read_edge(plane_.edges, covariance);
    if (tag == "LANDMARK") return read_edge(plane_.point_edges, covariance);
    if (tag == "FIX") return read_fix();
    if (tag == "EQUIV") return read_equivalence();
    if (names_.empty() && rows_->is_title() && titles_.count < TextReader::max_titles)
      return titles_.add(rows_->line());
    rows_->fail("unknown tag " + excerpt(tag));
  }

  /// The index of a vertex, which is made if it is new.
  template <class B>
  std::size_t find(std::vector<Vertex<B>>& vertices, std::int64_t id) {
    if (std::same_as<B, Pose3d> ? !plane_.poses.empty() || !plane_.points.empty() : !space_.poses.empty())
      rows_->fail("the file mixes planar and spatial records");
    constexpr bool is_point = std::same_as<B, Point2d>;
    const auto [entry, is_new] = names_.try_emplace(id, Name{vertices.size(), is_point, rows_->line()});
    if (is_new) vertices.push_back({.id = id, .has_value = false});
    if (entry->second.is_point != is_point) {
      rows_->fail("vertex " + std::to_string(id) + " is a " + (is_point ? "point" : "pose") +
                  " here, but not on line " + std::to_string(entry->second.line));
    }
    return entry->second.index;
  }

  template <class B>
  void read_vertex(std::vector<Vertex<B>>& vertices) {
    rows_->expect_size(2 + cells_of<B>);
    const std::int64_t id = rows_->integer(1);
    const std::size_t index = find(vertices, id);
    const std::size_t earlier = std::exchange(names_[id].line, rows_->line());
    if (vertices[index].has_value)
      rows_->fail("duplicate vertex " + std::to_string(id) + ", first on line " + std::to_string(earlier));
    vertices[index] = {.id = id, .value = read_value<B>(*rows_, 2)};
  }

  template <class Value>
  void read_edge(std::vector<Edge<Value>>& edges, WeightForm form) {
    constexpr int N = dof<Value>;
    rows_->expect_size(3 + cells_of<Value> + N * (N + 1) / 2);
    const std::int64_t from = rows_->integer(1), to = rows_->integer(2);
    if (from == to) fail_edge("joins a vertex to itself");
    Edge<Value> edge{.value = read_value<Value>(*rows_, 3),
                     .information = read_weight<N>(3 + cells_of<Value>, form)};
    if constexpr (std::same_as<Value, Pose3d>) {
      edge.from = find(space_.poses, from);
      edge.to = find(space_.poses, to);
    } else {
      edge.from = find(plane_.poses, from);
      edge.to = std::same_as<Value, Pose2d> ? find(plane_.poses, to) : find(plane_.points, to);
    }
    edges.push_back(edge);
  }

  template <int N>
  Matrix<double, N> read_weight(std::size_t first, WeightForm form) {
    constexpr int roundings = 45;  // A singular direction keeps no more than so many epsilons of its pivot.
    Matrix<double, N> matrix = read_symmetric<N>(*rows_, first, form);
    if (form == WeightForm::covariance) {
      const auto inverse = inverse_if_positive<roundings>(matrix);
      if (!inverse || !is_covariance(*inverse)) fail_edge("has a covariance that is not positive definite");
      return *inverse;
    }
    if (Matrix<double, N> root = matrix; !invert_root<roundings>(root, matrix)) singular_.add(rows_->line());
    if (!make_semidefinite(matrix)) fail_edge("has an indefinite information matrix");
    return matrix;
  }

  [[noreturn]] void fail_edge(const std::string& cause) const {
    rows_->fail("the edge from " + std::to_string(rows_->integer(1)) + " to " +
                std::to_string(rows_->integer(2)) + " " + cause);
  }

  void read_fix() {
    for (std::size_t cell = 1; cell < std::max<std::size_t>(rows_->size(), 2); ++cell)
      fixes_.emplace_back(rows_->integer(cell), rows_->line());
  }

  /// TORO can merge the ends of an edge that EQUIV marks, to shrink the problem. That is no measurement.
  void read_equivalence() {
    rows_->expect_size(3);
    rows_->integer(1);
    rows_->integer(2);
    equivalences_.add(rows_->line());
  }

  void apply_fixes() {
    for (const auto& [id, line] : fixes_) {
      const auto entry = names_.find(id);
      if (entry == names_.end())
        throw FileError(rows_->file(), line, "FIX names the unknown vertex " + std::to_string(id));
      const Name& name = entry->second;
      if (name.is_point) {
        plane_.points[name.index].fixed = true;
      } else {
        (space_.poses.empty() ? plane_.poses[name.index].fixed : space_.poses[name.index].fixed) = true;
      }
    }
  }

  /// Returns each vertex's new index by its old one.
  template <class B>
  std::vector<std::size_t> sort_by_id(std::vector<Vertex<B>>& vertices) const {
    if (!std::ranges::is_sorted(vertices, {}, &Vertex<B>::id))
      std::ranges::sort(vertices, {}, &Vertex<B>::id);
    std::vector<std::size_t> moved(vertices.size());
    for (std::size_t i = 0; i < vertices.size(); ++i) moved[names_.at(vertices[i].id).index] = i;
    return moved;
  }

  template <int D>
  void sort_by_id(PoseGraph<D>& graph) const {
    const auto poses = sort_by_id(graph.poses), points = sort_by_id(graph.points);
    const auto follow = [&](auto& edges, const std::vector<std::size_t>& targets) {
      for (auto& edge : edges) {
        edge.from = poses[edge.from];
        edge.to = targets[edge.to];
      }
    };
    follow(graph.edges, poses);
    follow(graph.point_edges, points);
    follow(graph.bearing_edges, points);
  }

  std::vector<std::string> warnings() const {
    std::vector<std::string> list;
    const auto warn = [&](const Tally& tally, const std::string& text) {
      if (tally.count == 0) return;
      list.push_back(rows_->file().string() + ":" + std::to_string(tally.first_line) + ": " + text +
                     (tally.count > 1 ? " (" + std::to_string(tally.count) + " such lines)" : ""));
    };
    warn(titles_, "text above the first record is skipped as a title");
    warn(singular_, "singular information: the edge is taken to say nothing in some direction");
    warn(equivalences_, "EQUIV is ignored: its vertices stay apart, joined by their edge");
    return list;
  }

  TextReader* rows_;
  PoseGraph<2> plane_;
  PoseGraph<3> space_;
  std::unordered_map<std::int64_t, Name> names_;
  std::vector<std::pair<std::int64_t, std::size_t>> fixes_;  ///< id and line
  Tally titles_;
  Tally singular_;
  Tally equivalences_;
};

template <class B>
void write_vertices(TextWriter& out, std::string_view tag, const std::vector<Vertex<B>>& vertices) {
  for (const auto& vertex : vertices) {
    if (!vertex.has_value) continue;
    out.cells(tag, vertex.id);
    write_value(out, vertex.value);
    out.row();
  }
  for (const auto& vertex : vertices) {
    if (vertex.fixed) out.row("FIX", vertex.id);
  }
}

template <class Value, class From, class To>
void write_edges(TextWriter& out, std::string_view tag, const std::vector<Edge<Value>>& edges,
                 const std::vector<From>& from, const std::vector<To>& to) {
  for (const auto& edge : edges) {
    out.cells(tag, from.at(edge.from).id, to.at(edge.to).id);
    write_value(out, edge.value);
    for (int i = 0; i < dof<Value>; ++i) {
      for (int j = i; j < dof<Value>; ++j) out.cells(edge.information(i, j));
    }
    out.row();
  }
}

}  // namespace detail

/// Each row's tag tells its format, and rows may come in any order.
inline GraphFile read_graph(TextReader& rows) { return detail::GraphParser(rows).read(); }

inline GraphFile read_graph(const std::filesystem::path& file) {
  TextReader rows(file);
  return read_graph(rows);
}

/// Vertices without a value get no row.
template <int D>
  requires Dimension<D>
void write_g2o(const std::filesystem::path& file, const PoseGraph<D>& graph) {
  TextWriter out(file);
  detail::write_vertices(out, D == 2 ? "VERTEX_SE2" : "VERTEX_SE3:QUAT", graph.poses);
  detail::write_vertices(out, "VERTEX_XY", graph.points);
  detail::write_edges(out, D == 2 ? "EDGE_SE2" : "EDGE_SE3:QUAT", graph.edges, graph.poses, graph.poses);
  detail::write_edges(out, "EDGE_SE2_XY", graph.point_edges, graph.poses, graph.points);
  detail::write_edges(out, "EDGE_BEARING_SE2_XY", graph.bearing_edges, graph.poses, graph.points);
  out.commit();
}

}  // namespace omnislam
