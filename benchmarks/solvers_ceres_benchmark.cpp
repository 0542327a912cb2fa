// Time to within 0.1% of the best known cost, from the same start and on one thread: the library and Ceres
// in turns. Ceres gets whichever of its settings is fastest on each problem, and only its `Solve` is timed.
// The library's time includes building its factor graph.
#include <ctime>
#include <map>

#include "ceres_problems.hpp"
#include "data.hpp"
#include "omnislam/io/bal_file.hpp"
#include "omnislam/io/graph_file.hpp"
#include "omnislam/pose_graph/first_guess.hpp"
#include "omnislam/pose_graph/least_squares.hpp"
#include "omnislam/systems/bundle_adjustment.hpp"
#include "timing.hpp"

namespace omnislam {
namespace {

constexpr double never = std::numeric_limits<double>::infinity();

/// Processor time, which other processes disturb less than they do the clock.
double processor_seconds() { return static_cast<double>(std::clock()) / CLOCKS_PER_SEC; }

struct Run {
  double seconds = never;  ///< unless it reached the goal
  int iterations = 0;
  double initial_cost = 0;
};

struct Setting {
  const char* name;
  ceres::LinearSolverType solver;
  ceres::SparseLinearAlgebraLibraryType library = ceres::SUITE_SPARSE;
  double radius = 0;  ///< of the first trust region
};

/// Ceres's costs are half of ours.
struct StopAtGoal : ceres::IterationCallback {
  StopAtGoal(double cost, double seconds) : goal(cost), deadline(processor_seconds() + seconds) {}
  ceres::CallbackReturnType operator()(const ceres::IterationSummary& at) override {
    if (2 * at.cost <= goal) return ceres::SOLVER_TERMINATE_SUCCESSFULLY;
    return processor_seconds() < deadline ? ceres::SOLVER_CONTINUE : ceres::SOLVER_ABORT;
  }
  double goal;
  double deadline;
};

template <class Problem>
Run run_ceres(const Problem& start, const Setting& setting, double goal, double patience = never) {
  CeresProblem stated(start);
  StopAtGoal stop(goal, patience);
  ceres::Solver::Options options;
  options.linear_solver_type = setting.solver;
  options.sparse_linear_algebra_library_type = setting.library;
  options.preconditioner_type = stated.ordering ? ceres::SCHUR_JACOBI : ceres::JACOBI;
  options.linear_solver_ordering = stated.ordering;
  options.initial_trust_region_radius = setting.radius;
  options.max_num_iterations = 100;
  options.logging_type = ceres::SILENT;
  options.callbacks = {&stop};
  ceres::Solver::Summary summary;
  const double before = processor_seconds();
  ceres::Solve(options, &stated.problem, &summary);
  const double seconds = processor_seconds() - before;
  return {2 * summary.final_cost <= goal ? seconds : never, static_cast<int>(summary.iterations.size()) - 1,
          2 * summary.initial_cost};
}

template <class Problem>
Run run_ours(Problem problem, double goal, int threads = 1) {
  constexpr bool is_bundle = std::same_as<Problem, BalProblem>;
  SolveOptions options = is_bundle ? bundle_options() : SolveOptions{};
  options.threads = threads;
  options.progress = [goal](const SolveSummary& at) { return at.cost > goal; };
  const double before = processor_seconds();
  SolveSummary summary;
  if constexpr (is_bundle) {
    summary = bundle_adjust(problem, options);
  } else {
    summary = refine(problem, options);
  }
  return {summary.cost <= goal ? processor_seconds() - before : never, summary.iterations,
          summary.initial_cost};
}

/// Tries each solver with each radius, twice.
template <class Problem>
Setting fastest(const Problem& start, double goal) {
  using namespace ceres;
  constexpr bool is_bundle = std::same_as<Problem, BalProblem>;
  const std::vector<Setting> schur{{"dense Schur", DENSE_SCHUR},
                                   {"sparse Schur, CHOLMOD", SPARSE_SCHUR},
                                   {"sparse Schur, Eigen", SPARSE_SCHUR, EIGEN_SPARSE},
                                   {"iterative Schur", ITERATIVE_SCHUR}};
  const std::vector<Setting> sparse{{"CHOLMOD", SPARSE_NORMAL_CHOLESKY},
                                    {"Eigen", SPARSE_NORMAL_CHOLESKY, EIGEN_SPARSE}};
  Setting best = is_bundle ? schur[0] : sparse[0];
  best.radius = 1e4;
  double least = never;
  for (int round = 0; round < 2; ++round) {
    for (const double radius : is_bundle ? std::array{1e4, 1e5, 1e6} : std::array{1e16, 1e10, 1e4}) {
      for (Setting setting : is_bundle ? schur : sparse) {
        setting.radius = radius;
        const double seconds = run_ceres(start, setting, goal, least).seconds;
        if (seconds < least) std::tie(least, best) = std::pair(seconds, setting);
      }
    }
  }
  return best;
}

template <class Problem>
void race(benchmark::State& state, const std::string& name, const Problem& start, double best_cost) {
  static std::map<std::string, Setting> chosen;
  const double goal = 1.001 * best_cost;
  if (!chosen.contains(name)) chosen.emplace(name, fastest(start, goal));
  const Setting& setting = chosen.at(name);
  std::vector<double> our_seconds, their_seconds;
  Run ours, theirs;
  Timings one_thread, two_threads;
  for ([[maybe_unused]] auto turn : state) {
    one_thread.time([&] { ours = run_ours(start, goal); });
    theirs = run_ceres(start, setting, goal);
    if (std::same_as<Problem, BalProblem>) two_threads.time([&] { run_ours(start, goal, 2); });
    our_seconds.push_back(ours.seconds);
    their_seconds.push_back(theirs.seconds);
  }
  if (ours.seconds == never) return state.SkipWithError("the library misses the cost from this start");
  if (theirs.seconds == never) return state.SkipWithError("Ceres misses the cost from this start");
  if (abs(ours.initial_cost / theirs.initial_cost - 1) > 1e-6)
    return state.SkipWithError("the two sides disagree on the cost of the start");
  const auto median = [](const std::vector<double>& seconds) {
    return statistics(seconds).value_or({}).median;
  };
  state.counters["ours_ms"] = 1e3 * median(our_seconds);
  state.counters["ceres_ms"] = 1e3 * median(their_seconds);
  state.counters["ratio"] = median(their_seconds) / median(our_seconds);
  state.counters["ours_steps"] = ours.iterations;
  state.counters["ceres_steps"] = theirs.iterations;
  if (std::same_as<Problem, BalProblem>) {
    state.counters["one_thread_wall_ms"] = 1e3 * one_thread.median();
    state.counters["two_threads_wall_ms"] = 1e3 * two_threads.median();
  }
  state.SetLabel(std::string(setting.name) + ", radius 1e" +
                 std::to_string(std::lround(std::log10(setting.radius))));
}

/// `cost` is where Ceres 2.1 stops: half the sum of squares.
void bundle(benchmark::State& state, const std::string& name, double cost) {
  if (const auto file = find_data(state, "bundle/problem-" + name + "-pre.txt"))
    race(state, name, read_bal(*file), 2 * cost);
}

/// Both sides start from `first_guess`. `chi2` is the lowest that g2o reached from any start.
void poses(benchmark::State& state, const std::string& name, double chi2) {
  const auto file = find_data(state, "graphs/" + name + ".g2o");
  if (!file) return;
  const auto from_guess = [&](auto graph) {
    first_guess(graph) ? race(state, name, graph, chi2) : state.SkipWithError("no first guess");
  };
  std::visit(from_guess, read_graph(*file).graph);
}

BENCHMARK_CAPTURE(bundle, ladybug, "49-7776", 13344.32);
BENCHMARK_CAPTURE(bundle, trafalgar, "21-11315", 30378.65);
BENCHMARK_CAPTURE(poses, intel, "intel", 45.0047);
BENCHMARK_CAPTURE(poses, FR079, "FR079", 37.59847);
BENCHMARK_CAPTURE(poses, CSAIL, "CSAIL", 40.55513);
BENCHMARK_CAPTURE(poses, MIT, "MIT", 41.16327);
BENCHMARK_CAPTURE(poses, M3500, "M3500", 137.913);
BENCHMARK_CAPTURE(poses, M3500a, "M3500a", 912.115);
BENCHMARK_CAPTURE(poses, M3500c, "M3500c", 2554.732);
BENCHMARK_CAPTURE(poses, city10000, "city10000", 511.9852);
BENCHMARK_CAPTURE(poses, kitti_00, "kitti_00", 98.32201);
BENCHMARK_CAPTURE(poses, smallGrid3D, "smallGrid3D", 458.1538);
BENCHMARK_CAPTURE(poses, garage, "parking-garage", 1.238684);
BENCHMARK_CAPTURE(poses, sphere2500, "sphere2500", 727.1495);
BENCHMARK_CAPTURE(poses, torus3D, "torus3D", 14574.75);

}  // namespace
}  // namespace omnislam
