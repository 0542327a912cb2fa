// The sparse Cholesky factorisation of a matrix with a pose graph's pattern: the library's beside Eigen's
// and CHOLMOD's, in turns. Each side orders the matrix itself, and analysis is timed apart.
#include <Eigen/CholmodSupport>
#include <Eigen/SparseCholesky>
#include <random>

#include "data.hpp"
#include "omnislam/graph/sparse_system.hpp"
#include "omnislam/io/graph_file.hpp"
#include "timing.hpp"

namespace omnislam {
namespace {

using Sparse = Eigen::SparseMatrix<double>;

/// I + Σ JᵀJ, with a random J for each edge, in both forms.
template <int N>
struct Equations {
  Equations(int size, std::vector<detail::Link> pairs) : links(std::move(pairs)), matrix(N * size, N * size) {
    std::mt19937_64 random(1);
    std::normal_distribution<> normal;
    const auto draw = [&] { return Matrix<double, N>::NullaryExpr([&] { return normal(random); }).eval(); };
    std::vector<Eigen::Triplet<double>> entries;
    const auto put = [&](int row, int col, const Matrix<double, N>& block) {
      for (int i = 0; i < N * N; ++i) entries.emplace_back(N * row + i % N, N * col + i / N, block(i));
    };
    system.analyze(size, links);
    for (std::size_t i = 0; i < links.size(); ++i) {
      const auto [a, b] = links[i];
      const Matrix<double, N> A = draw(), B = draw();
      system.kept.hessian[a] += A.transpose() * A;
      system.kept.hessian[b] += B.transpose() * B;
      system.links[i] = A.transpose() * B;
      put(a, b, system.links[i]);
      put(b, a, system.links[i].transpose());
    }
    for (int i = 0; i < size; ++i) {
      put(i, i, system.kept.hessian[i] += Matrix<double, N>::Identity());
      system.kept.gradient[i].setConstant(-1);
    }
    matrix.setFromTriplets(entries.begin(), entries.end());
  }

  std::vector<detail::Link> links;
  detail::SparseSystem<double, N> system;
  Sparse matrix;
};

struct Times {
  void report(benchmark::State& state, const std::string& name) const {
    state.counters[name + "_ms"] = 1e3 * factor.median();
    state.counters[name + "_analysis_ms"] = 1e3 * analysis.median();
  }

  Timings analysis;
  Timings factor;
};

template <class Cholesky>
struct Peer : Times {
  /// False if its solution is not `expected`.
  bool run(const Sparse& matrix, const Eigen::VectorXd& expected) {
    Cholesky cholesky;
    analysis.time([&] { cholesky.analyzePattern(matrix); });
    cholesky.factorize(matrix);  // The first one allocates.
    factor.time([&] { cholesky.factorize(matrix); });
    const Eigen::VectorXd ones = Eigen::VectorXd::Ones(matrix.rows());
    return Eigen::VectorXd(cholesky.solve(ones)).isApprox(expected, 1e-9);
  }
};

template <int D>
void compare(benchmark::State& state, const PoseGraph<D>& graph) {
  constexpr int N = Pose<double, D>::dof;
  const int size = static_cast<int>(graph.poses.size());
  std::vector<detail::Link> links;
  for (const auto& edge : graph.edges)
    links.push_back({static_cast<int>(edge.from), static_cast<int>(edge.to)});
  Equations<N> equations(size, links);
  equations.system.factor(0);
  equations.system.solve();
  const Eigen::VectorXd solution =
      Eigen::Map<Eigen::VectorXd>(equations.system.kept_step[0].data(), equations.matrix.rows());

  Times ours;
  Peer<Eigen::SimplicialLDLT<Sparse>> ldlt;
  Peer<Eigen::SimplicialLLT<Sparse>> llt;
  Peer<Eigen::CholmodSimplicialLDLT<Sparse>> simplicial;
  Peer<Eigen::CholmodSupernodalLLT<Sparse>> supernodal;
  for ([[maybe_unused]] auto turn : state) {
    ours.analysis.time([&] { detail::SparseSystem<double, N>().analyze(size, links); });
    equations.system.factor(0);
    ours.factor.time([&] { equations.system.factor(0); });
    const auto agree = [&](auto&... peers) { return (peers.run(equations.matrix, solution) && ...); };
    if (!agree(ldlt, llt, simplicial, supernodal)) return state.SkipWithError("the solutions differ");
  }
  ours.report(state, "ours");
  ldlt.report(state, "eigen_ldlt");
  llt.report(state, "eigen_llt");
  simplicial.report(state, "cholmod_simplicial");
  supernodal.report(state, "cholmod_supernodal");
}

void factor(benchmark::State& state, const std::string& name) {
  if (const auto file = find_data(state, "graphs/" + name + ".g2o"))
    std::visit([&](const auto& graph) { compare(state, graph); }, read_graph(*file).graph);
}

BENCHMARK_CAPTURE(factor, intel, "intel");
BENCHMARK_CAPTURE(factor, M3500, "M3500");
BENCHMARK_CAPTURE(factor, kitti_00, "kitti_00");
BENCHMARK_CAPTURE(factor, city10000, "city10000");
BENCHMARK_CAPTURE(factor, garage, "parking-garage");
BENCHMARK_CAPTURE(factor, sphere2500, "sphere2500");
BENCHMARK_CAPTURE(factor, torus3D, "torus3D");

}  // namespace
}  // namespace omnislam
