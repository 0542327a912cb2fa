// Solves a pose graph from a g2o, TORO or ODOMETRY/LANDMARK file.
#include <sys/resource.h>

#include "common/program.hpp"
#include "omnislam/io/graph_file.hpp"
#include "omnislam/io/trajectory_file.hpp"
#include "omnislam/pose_graph/online.hpp"
#include "omnislam/pose_graph/optimize.hpp"
#include "omnislam/sim/grid_walk.hpp"

using namespace omnislam;
using namespace omnislam::program;

/// A stamp cannot tell ids of 19 digits apart.
template <int D>
bool is_stamped_by_rank(const PoseGraph<D>& graph) {
  return !std::ranges::all_of(graph.poses, detail::is_exact_as_time, &Vertex<Pose<double, D>>::id);
}

template <int D>
Trajectory trajectory_of(const PoseGraph<D>& graph) {
  Trajectory path;
  for (const bool by_rank = is_stamped_by_rank(graph); const auto& vertex : graph.poses) {
    const auto time = static_cast<double>(by_rank ? std::ssize(path) : vertex.id);
    if constexpr (D == 2) path.push_back({time, to_3d(vertex.value)});
    if constexpr (D == 3) path.push_back({time, vertex.value});
  }
  return path;
}

/// The first few, each after a space.
std::string listed(const std::vector<std::int64_t>& ids) {
  constexpr std::size_t most = 10;
  std::string text;
  for (std::size_t i = 0; i < std::min(ids.size(), most); ++i)
    text.append(" ").append(std::to_string(ids[i]));
  return ids.size() > most ? text + " ..." : text;
}

/// In the order of `EdgeWeights`.
constexpr std::array weight_names{"auto", "information", "covariance", "root"};

struct Run {
  std::string solver, weights;
  bool robust = false, online = false;
  int threads = 1;
  int seed = 1;
  Results results;
  std::vector<std::int64_t> true_ids;  ///< Of `results.truth`, if its file names vertices.

  template <int D>
  SolveSummary solve_online(PoseGraph<D>& graph) {
    Stopwatch watch;
    const auto on_step = [&](const Pose<double, D>& /*newest*/) {
      const auto step = static_cast<double>(results.steps.size());
      return results.add_step(step, watch.lap(), 0, UpdateSummary{}) && !interrupted();
    };
    const SolveSummary summary = optimize_online(graph, on_step);
    if (summary.stop == StopReason::malformed) throw std::invalid_argument("an edge is malformed");
    if (summary.stop == StopReason::iteration_limit || summary.stop == StopReason::no_progress)
      results.warnings.emplace_back(
          "a step has not converged, so the result may be far off: solve without --online");
    return summary;
  }

  template <int D>
  PoseGraphSummary solve(PoseGraph<D>& graph) {
    if (online) return {solve_online(graph)};
    Stopwatch watch;
    double seconds = 0;
    const auto progress = [&](const SolveSummary& now) {
      results.convergence.push_back({seconds += watch.lap(), now.cost});
      return !interrupted();
    };
    const SolveOptions options{
        .method = solver == "gn" ? SolveMethod::gauss_newton : SolveMethod::levenberg_marquardt,
        .threads = threads,
        .progress = progress};
    if (solver == "auto") {
      const auto summary = optimize(graph, {robust, options});
      if (!summary) throw std::invalid_argument("an edge is malformed");
      return *summary;
    }
    if (!guess_missing(graph)) throw std::invalid_argument("an edge is malformed");
    if (solver != "sgd") return {refine(graph, options)};
    if (!graph.points.empty() || detail::has_extras(graph))
      results.warnings.emplace_back("SGD uses the edges between poses only");
    std::mt19937 random(seed);
    return {sgd(graph, random, {.progress = progress})};
  }

  template <int D>
  void process(PoseGraph<D>& graph, const Program& program) {
    if (robust && solver != "auto") throw std::invalid_argument("--robust needs --solver auto");
    if (online && (robust || solver != "auto"))
      throw std::invalid_argument("--online takes neither --robust nor --solver");
    if (online && detail::has_extras(graph))
      throw std::invalid_argument("--online takes no graph with priors or with points in space");
    if (is_stamped_by_rank(graph)) stamp_truth_by_rank(graph);
    warn_of_anchors(graph);
    const auto chained = std::ranges::count_if(graph.edges, is_odometry<D>);
    if ((robust || online || solver == "sgd") && 2 * chained + 1 < std::ssize(graph.poses))
      results.warnings.emplace_back(
          "few edges join consecutive vertices, but --robust, --online and SGD need ids that follow the "
          "path");
    if (std::ranges::all_of(graph.poses, [](const auto& vertex) { return vertex.has_value; }))
      results.odometry = trajectory_of(graph);
    Stopwatch watch;
    const PoseGraphSummary summary = solve(graph);
    results.summary["solve_seconds"] = watch.lap();
    if (!summary)
      throw std::invalid_argument(std::string(message(summary.stop)) + ": the graph's numbers are too large");
    if (summary.stop == StopReason::iteration_limit && !online && solver != "sgd")
      results.warnings.emplace_back(
          "the solver reached its limit of iterations, so this may not be the optimum");
    warn_of_undetermined(graph, summary);
    results.trajectory = trajectory_of(graph);
    for (const auto& point : graph.points)
      results.map.push_back(planar_point(point.id, point.value.position()));
    for (const auto& point : graph.space_points) results.map.push_back({point.id, point.value.position()});
    for (const auto& edge : graph.edges) results.edges.push_back({edge.from, edge.to});
    if (robust) remove_rejected(graph, summary.rejected, program.staged("rejected.txt"));
    write_g2o(program.staged("graph.g2o"), graph);
    results.summary["chi2"] = chi2(graph);
    results.summary["iterations"] = std::int64_t{summary.iterations};
    results.summary["stop"] = std::string(message(summary.stop));
  }

  template <int D>
  void stamp_truth_by_rank(const PoseGraph<D>& graph) {
    results.warnings.emplace_back(
        "the ids are too large for stamps, so trajectory.txt counts the poses from 0 in order of id");
    const Trajectory truth = std::exchange(results.truth, {});
    std::map<std::int64_t, Pose3d> by_id;
    for (std::size_t row = 0; row < true_ids.size(); ++row) by_id[true_ids[row]] = truth[row].pose;
    for (double rank = 0; const auto& vertex : graph.poses) {
      if (by_id.contains(vertex.id)) results.truth.push_back({rank, by_id[vertex.id]});
      ++rank;
    }
  }

  /// With the right weights, χ² is about the number of measurements beyond the unknowns.
  template <int D>
  void warn_of_weights(const PoseGraph<D>& graph) {
    const double spare = dof<Pose<double, D>> * (std::ssize(graph.edges) - std::ssize(graph.poses) + 1.0) +
                         2.0 * (std::ssize(graph.point_edges) - std::ssize(graph.points));
    const double ratio = std::get<double>(results.summary["chi2"]) / spare;
    if (spare >= 30 && (ratio < 1e-3 || ratio > 100))
      results.warnings.push_back(std::string("the cost is far too ") + (ratio < 1 ? "small" : "large") +
                                 " for these weights, so the rows may hold another kind: see --weights");
  }

  template <int D>
  void warn_of_anchors(const PoseGraph<D>& graph) {
    const auto held = assumed_fixed(graph);
    std::vector<std::int64_t> ids;
    for (const std::size_t pose : held) ids.push_back(graph.poses[pose].id);
    // One part without a FIX row is the usual case. Beside a fixed vertex, it is likelier a mistake.
    const auto is_fixed = [](const auto& vertex) { return vertex.fixed; };
    if (held.size() == 1 &&
        (std::ranges::any_of(graph.poses, is_fixed) || std::ranges::any_of(graph.points, is_fixed)))
      results.warnings.push_back("no fixed vertex holds vertex" + listed(ids) + ", so it stays where it is");
    if (held.size() > 1) {
      results.warnings.push_back(
          "the graph has " + std::to_string(held.size()) +
          " separate parts without a fixed vertex; each keeps its first pose:" + listed(ids));
    }
  }

  template <int D>
  void warn_of_undetermined(const PoseGraph<D>& graph, const SolveSummary& summary) {
    std::vector<std::int64_t> ids;
    for (const AnyHandle& block : summary.undetermined) {
      if (const auto pose = block.as<Pose<double, D>>()) ids.push_back(graph.poses[pose->slot].id);
      if (const auto point = block.as<Point2d>()) ids.push_back(graph.points[point->slot].id);
      if (const auto point = block.as<Point3d>()) ids.push_back(graph.space_points[point->slot].id);
    }
    if (ids.empty()) return;
    results.warnings.push_back(
        "the edges leave " + std::to_string(ids.size()) +
        " vertices partly undetermined, and these keep their first guess in those directions:" + listed(ids));
  }

  template <int D>
  void remove_rejected(PoseGraph<D>& graph, const std::vector<std::size_t>& rejected,
                       const std::filesystem::path& file) {
    TextWriter list(file);
    list.row("# from to");
    for (const std::size_t e : rejected) {
      results.edges[e].rejected = true;
      list.row(graph.poses[graph.edges[e].from].id, graph.poses[graph.edges[e].to].id);
    }
    list.commit();
    if (10 * rejected.size() >
        9 * (graph.edges.size() + 1 - std::min(graph.edges.size(), graph.poses.size())))
      results.warnings.emplace_back(
          "nearly all loop closures were rejected: the file may overstate their information");
    std::erase_if(graph.edges,
                  [&](const auto& edge) { return results.edges[&edge - graph.edges.data()].rejected; });
    results.summary["rejected_edges"] = std::uint64_t{rejected.size()};
  }

  GraphFile simulate(int poses) {
    std::mt19937 random(seed);
    GridWalk walk = simulate_grid_walk(random, {.poses = poses});
    for (const Pose2d& pose : walk.truth)
      results.truth.push_back({static_cast<double>(results.truth.size()), to_3d(pose)});
    walk.graph.poses.front().fixed = true;
    return {std::move(walk.graph), {}};
  }

  GraphFile read(const std::filesystem::path& file) {
    GraphFile input = read_graph(
        file, static_cast<EdgeWeights>(std::ranges::find(weight_names, weights) - weight_names.begin()));
    results.warnings = input.warnings;
    const auto truth = file.parent_path() / (file.stem().string() + "_truth.txt");
    try {
      std::error_code ignored;
      if (std::filesystem::exists(truth, ignored)) results.truth = detail::read_poses(truth, true_ids);
    } catch (const FileError& error) {
      results.warnings.push_back(std::string("ground truth left out: ") + error.what());
    }
    return input;
  }
};

int main(int argc, char** argv) {
  Program program("optimize_graph", "Pose graph optimisation", "a g2o, TORO or ODOMETRY/LANDMARK file");
  Run run;
  int poses = 2000;
  program.choice("--solver", run.solver, {"auto", "sgd", "gn", "lm"},
                 "auto makes its own first guess; the others start from the file's vertices");
  program.choice(
      "--weights", run.weights, {weight_names.begin(), weight_names.end()},
      "What ODOMETRY, LANDMARK, EDGE2 and EDGE3 rows hold; root is iSAM's square root of information");
  program.flag("--robust", run.robust, "Trust odometry, and reject false loop closures");
  program.flag("--online", run.online, "Solve after each pose, in order of id, as a robot would");
  program.option("--threads", run.threads, 1, "For linearisation");
  program.option("--poses", poses, 1, "Of the built-in simulation");
  program.option("--seed", run.seed, 0, "Of the built-in simulation, and of SGD");
  program.may_write("graph.g2o");
  program.may_write("rejected.txt");

  return program.run(argc, argv, [&] {
    if (run.threads > 64) throw std::invalid_argument("--threads must be at most 64");
    if (poses > 10'000'000) throw std::invalid_argument("--poses must be at most 10000000");
    GraphFile input = program.input() ? run.read(*program.input()) : run.simulate(poses);
    std::visit([&](auto& graph) { run.process(graph, program); }, input.graph);
    if (input.has_assumed_weights || run.weights != "auto")
      std::visit([&](const auto& graph) { run.warn_of_weights(graph); }, input.graph);
    rusage usage{};
    getrusage(RUSAGE_SELF, &usage);
    run.results.summary["peak_mebibytes"] = std::int64_t{usage.ru_maxrss / 1024};
    return std::move(run.results);
  });
}
