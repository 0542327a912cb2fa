// The sparse Cholesky factorisation of a matrix with a pose graph's pattern: the library's beside Eigen's
// and CHOLMOD's, in turns. Each side orders the matrix itself, which is not timed. A peer counts with the
// faster of its two forms.
#include <Eigen/CholmodSupport>
#include <Eigen/SparseCholesky>
#include <random>

#include "data.hpp"
#include "omnislam/graph/detail/sparse_system.hpp"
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
    const auto draw = [&] {
      Matrix<double, N> J;
      std::generate_n(J.data(), N * N, [&] { return normal(random); });
      return J;
    };
    const auto product = [](const Matrix<double, N>& A, const Matrix<double, N>& B) {
      return detail::times(detail::transpose(A), B);
    };
    std::vector<Eigen::Triplet<double>> entries;
    const auto put = [&](int row, int col, const Matrix<double, N>& block) {
      for (int i = 0; i < N * N; ++i) entries.emplace_back(N * row + i % N, N * col + i / N, block(i));
    };
    system.analyze(size, links);
    for (std::size_t i = 0; i < links.size(); ++i) {
      const auto [a, b] = links[i];
      const Matrix<double, N> A = draw(), B = draw();
      system.kept.hessian[a] += product(A, A);
      system.kept.hessian[b] += product(B, B);
      system.links[i] = product(A, B);
      put(a, b, system.links[i]);
      put(b, a, product(B, A));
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

template <class Cholesky>
struct Peer {
  explicit Peer(const Sparse& matrix) { cholesky.analyzePattern(matrix); }

  /// False if its solution is not `expected`.
  bool run(const Sparse& matrix, const Eigen::VectorXd& expected) {
    cholesky.factorize(matrix);  // Each side starts with warm caches.
    timings.time([&] { cholesky.factorize(matrix); });
    const Eigen::VectorXd ones = Eigen::VectorXd::Ones(matrix.rows());
    return Eigen::VectorXd(cholesky.solve(ones)).isApprox(expected, 1e-9);
  }

  Cholesky cholesky;
  Timings timings;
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

  Timings ours;
  Peer<Eigen::SimplicialLDLT<Sparse>> ldlt(equations.matrix);
  Peer<Eigen::SimplicialLLT<Sparse>> llt(equations.matrix);
  Peer<Eigen::CholmodSimplicialLDLT<Sparse>> simplicial(equations.matrix);
  Peer<Eigen::CholmodSupernodalLLT<Sparse>> supernodal(equations.matrix);
  for ([[maybe_unused]] auto turn : state) {
    equations.system.factor(0);
    ours.time([&] { equations.system.factor(0); });
    const auto agree = [&](auto&... peers) { return (peers.run(equations.matrix, solution) && ...); };
    if (!agree(ldlt, llt, simplicial, supernodal)) return state.SkipWithError("the solutions differ");
  }
  const auto speed_up = [&](const auto& a, const auto& b) {
    return std::min(a.timings.median(), b.timings.median()) / ours.median();
  };
  state.counters = {{"ours_ms", 1e3 * ours.median()},
                    {"over_eigen", speed_up(ldlt, llt)},
                    {"over_cholmod", speed_up(simplicial, supernodal)}};
}

void factor(benchmark::State& state, const std::string& name) {
  if (const auto file = find_data(state, "graphs/" + name + ".g2o"))
    std::visit([&](const auto& graph) { compare(state, graph); }, read_graph(*file).graph);
}

[[maybe_unused]] const bool factorization_cases_added = [] {
  for (const std::string name :
       {"intel", "M3500", "kitti_00", "city10000", "parking-garage", "sphere2500", "torus3D"})
    benchmark::RegisterBenchmark(("factorization/" + name).c_str(), factor, name)
        ->Iterations(5)
        ->Repetitions(1);
  return true;
}();

}  // namespace
}  // namespace omnislam
