// One EKF update of a map of 500 planar landmarks, 20 of them seen by range and bearing: the library against
// the papers' form in Eigen, and against the rate of Eigen's matrix product. The three are timed in turns.
#include <benchmark/benchmark.h>

#include <Eigen/Cholesky>

#include "omnislam/filter/ekf.hpp"
#include "omnislam/models/initializers.hpp"
#include "omnislam/models/unicycle.hpp"
#include "timing.hpp"

namespace omnislam {
namespace {

constexpr int landmarks = 500, seen = 20;
constexpr int n = 3 + 2 * landmarks, m = 2 * seen;
using Robot = State<Field<"pose", Pose2d>>;
using Seen = decltype(measurement(with(RangeBearing{}, Handle<Point2d>{}), Polar<double>{}, sigma(0.0, 0.0)));

struct Problem {
  explicit Problem(Consistency consistency) : filter(Robot{}, sigma(0.1), {.consistency = consistency}) {
    filter.reserve(landmarks, m);
    std::vector<Handle<Point2d>> handles;
    for (int i = 0; i < landmarks; ++i) {
      static_cast<void>(filter.predict(Unicycle{0.1}, Eigen::Vector2d(1, 0.1), sigma(0.1)));
      handles.push_back(*filter.add(PointFromPolar{}, Polar<double>(30, Angled(i)), sigma(0.1, 0.01)));
    }
    P.topLeftCorner<3, 3>() = filter.covariance();
    for (Eigen::Index i = 0; i < landmarks; ++i) {
      P.block<3, 2>(0, 3 + 2 * i) = *filter.covariance<"pose">(handles[i]);
      P.block<2, 3>(3 + 2 * i, 0) = P.block<3, 2>(0, 3 + 2 * i).transpose();
      for (Eigen::Index j = 0; j < landmarks; ++j)
        P.block<2, 2>(3 + 2 * i, 3 + 2 * j) = *filter.covariance(handles[i], handles[j]);
    }
    for (Eigen::Index k = 0; k < seen; ++k) {
      const Eigen::Index i = k * (landmarks / seen);
      const auto at = linearize(RangeBearing{}, filter.get<"pose">(), *filter.get(handles[i]));
      H.block<2, 3>(2 * k, 0) = at.jacobian<0>();
      H.block<2, 2>(2 * k, 3 + 2 * i) = at.jacobian<1>();
      measurements.push_back(measurement(with(RangeBearing{}, handles[i]), at.value(), sigma(0.1, 0.1)));
    }
  }

  /// `in_place` spares the n × n temporary that the formula costs as it is printed.
  void papers_update(bool in_place) {
    const Eigen::MatrixXd S = H * P * H.transpose() + 0.01 * Eigen::MatrixXd::Identity(m, m);
    const Eigen::MatrixXd K = P * H.transpose() * S.llt().solve(Eigen::MatrixXd::Identity(m, m));
    x.noalias() += K * residual;
    if (in_place) {
      P.noalias() -= K * S * K.transpose();
    } else {
      P = P - K * S * K.transpose();
    }
  }

  Ekf<Robot, Point2d> filter;
  std::vector<Seen> measurements;
  Eigen::MatrixXd P{n, n}, H = Eigen::MatrixXd::Zero(m, n);
  Eigen::VectorXd x = Eigen::VectorXd::Zero(n), residual = Eigen::VectorXd::Zero(m);
};

void update(benchmark::State& state, Consistency consistency) {
  Problem problem(consistency), twin(consistency);
  const Eigen::MatrixXd A = Eigen::MatrixXd::Random(n, m);
  Eigen::MatrixXd C = Eigen::MatrixXd::Zero(n, n);
  Timings ours, papers, in_place, product;
  while (state.KeepRunning()) {
    papers.time([&] { problem.papers_update(false); });
    in_place.time([&] { twin.papers_update(true); });
    product.time([&] { C.noalias() -= A * A.transpose(); });
    state.SetIterationTime(
        ours.time([&] { benchmark::DoNotOptimize(problem.filter.update(stack(problem.measurements))); }));
  }
  if (!problem.filter.covariance().isApprox(problem.P.topLeftCorner<3, 3>(), 1e-6))
    state.SkipWithError("the two disagree");
  // Only what any update must do counts: half of a product for the rank update, and the triangular solve.
  const double flops = 1.0 * n * n * m + 1.0 * n * m * m;
  state.counters["speed_up"] = papers.median() / ours.median();
  state.counters["speed_up_over_in_place"] = in_place.median() / ours.median();
  state.counters["share_of_gemm_rate"] = (flops / ours.median()) / (2.0 * n * n * m / product.median());
}

BENCHMARK_CAPTURE(update, invariant, Consistency::invariant)
    ->UseManualTime()
    ->Iterations(15)
    ->Unit(benchmark::kMillisecond);
BENCHMARK_CAPTURE(update, textbook, Consistency::none)
    ->UseManualTime()
    ->Iterations(15)
    ->Unit(benchmark::kMillisecond);

}  // namespace
}  // namespace omnislam
