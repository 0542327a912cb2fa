// A small program that meets what differs between toolchains: vector types, threads, NaN, and reading
// numbers. run.sh builds it with each. It returns the number of checks that failed.
#include <iostream>

#include "omnislam/io/graph_file.hpp"
#include "omnislam/omnislam.hpp"
using namespace omnislam;

namespace {

int failed_if(bool wrong, const char* what) {
  if (wrong) std::cerr << "wrong: " << what << '\n';
  return wrong ? 1 : 0;
}

/// Odometry says 1 m with σ = 0.3, and the range to a known tree says 1.25 m with σ = 0.4.
template <template <class, class...> class Filter>
bool filters() {
  Filter<State<Field<"pose", Pose2d>>, Point2d> filter({}, sigma(0));
  const auto tree = filter.insert(Point2d(5, 0), sigma(0));
  return tree && filter.predict(Unicycle{.dt = 1}, Eigen::Vector2d(1, 0), sigma(0.3, 0)) &&
         filter.update(with(RangeBearing{}, *tree), Polar<double>(3.75, Angled(0)), sigma(0.4, 0.01)) &&
         abs(filter.template get<"pose">().position().x() - 1.09) < 1e-9;
}

/// The NaN is read from text, as a compiler that takes all numbers for finite would otherwise drop it.
bool refuses_nan() {
  const double dropout = std::strtod("nan", nullptr);
  Ekf<State<Field<"pose", Pose2d>>, Point2d> filter({}, sigma(1));
  const auto tree = filter.insert(Point2d(5, 0), sigma(0));
  const auto sees = [&](double range, double deviation) {
    return filter.update(with(RangeBearing{}, *tree), Polar<double>(range, Angled(0)), sigma(deviation, 0.01))
        .error();
  };
  return sees(dropout, 1) == Error::not_finite && sees(5, dropout) == Error::invalid_noise &&
         !filter.predict(Unicycle{.dt = 1}, Eigen::Vector2d(dropout, 0), sigma(0.3, 0)) &&
         !filter.insert(Point2d(dropout, 0), sigma(1)) && !gate(0.99).accepts(dropout, 1) &&
         !Pinhole<>({100, 100}, {}).lift({dropout, 0}) && sees(5, 1) == Error::none;
}

/// Three equal springs share the 0.3 m by which the closure disagrees.
bool solves_a_file(const std::filesystem::path& file) {
  std::ofstream(file) << "EDGE_SE2 0 1 1.0 0 0 1 0 0 1 0 1\nEDGE_SE2 1 2 .1e1 0 0 1 0 0 1 0 1\n"
                         "EDGE_SE2 0 2 +23E-1 0 0 1 0 0 1 0 1\n";
  auto graph = std::get<PoseGraph<2>>(read_graph(file).graph);
  const SolveSummary summary = refine(graph, {.threads = 2});
  write_g2o(file, graph);
  const auto again = std::get<PoseGraph<2>>(read_graph(file).graph);
  return summary && abs(summary.cost - 0.03) < 1e-9 && abs(again.poses[2].value.position().x() - 2.2) < 1e-6;
}

}  // namespace

int main(int argc, char** argv) {
  return failed_if(!filters<Ekf>(), "EKF") + failed_if(!filters<Ukf>(), "UKF") +
         failed_if(!refuses_nan(), "NaN") + failed_if(argc < 2 || !solves_a_file(argv[1]), "graph");
}
