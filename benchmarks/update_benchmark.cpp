// The steps of an EKF with a map of planar landmarks, 20 of them seen by range and bearing: the update
// against the papers' form in Eigen and the rate of Eigen's matrix product, and how both steps grow with the
// map.
#include <benchmark/benchmark.h>

#include <Eigen/Cholesky>
#include <fstream>

#include "common/plot.hpp"
#include "omnislam/filter/ekf.hpp"
#include "omnislam/models/initializers.hpp"
#include "omnislam/models/unicycle.hpp"
#include "timing.hpp"

namespace omnislam {
namespace {

constexpr int in_sight = 20, m = 2 * in_sight;

struct Mapped {
  using Seen =
      decltype(measurement(with(RangeBearing{}, Handle<Point2d>{}), Polar<double>{}, sigma(0.0, 0.0)));

  Mapped(int landmarks, Consistency consistency) : filter({}, sigma(0.1), {.consistency = consistency}) {
    filter.reserve(landmarks, m);
    for (int i = 0; i < landmarks; ++i) {
      predict();
      handles.push_back(*filter.add(PointFromPolar{}, Polar<double>(30, Angled(i)), sigma(0.1, 0.01)));
    }
    look();
  }

  std::size_t index_of(int sighting) const { return sighting * handles.size() / in_sight; }

  void look() {
    measurements.clear();
    for (int k = 0; k < in_sight; ++k) {
      const auto model = with(RangeBearing{}, handles[index_of(k)]);
      measurements.push_back(measurement(model, filter.expect(model)->mean, sigma(0.1, 0.1)));
    }
  }
  void predict() { fine = filter.predict(Unicycle{0.1}, Eigen::Vector2d(1, 0.1), sigma(0.1)) && fine; }
  void update() { fine = filter.update(stack(measurements)) && fine; }

  Ekf<State<Field<"pose", Pose2d>>, Point2d> filter;
  std::vector<Handle<Point2d>> handles;
  std::vector<Seen> measurements;
  bool fine = true;
};

/// The same belief and measurements as dense matrices.
struct PapersForm {
  explicit PapersForm(const Mapped& from) : n(from.filter.dimension()) {
    const auto& filter = from.filter;
    P.topLeftCorner<3, 3>() = filter.covariance();
    for (Eigen::Index i = 0; 3 + 2 * i < n; ++i) {
      P.block<3, 2>(0, 3 + 2 * i) = *filter.covariance<"pose">(from.handles[i]);
      P.block<2, 3>(3 + 2 * i, 0) = P.block<3, 2>(0, 3 + 2 * i).transpose();
      for (Eigen::Index j = 0; 3 + 2 * j < n; ++j)
        P.block<2, 2>(3 + 2 * i, 3 + 2 * j) = *filter.covariance(from.handles[i], from.handles[j]);
    }
    for (Eigen::Index k = 0; k < in_sight; ++k) {
      const auto i = static_cast<Eigen::Index>(from.index_of(static_cast<int>(k)));
      const auto at = linearize(RangeBearing{}, filter.get<"pose">(), *filter.get(from.handles[i]));
      H.block<2, 3>(2 * k, 0) = at.jacobian<0>();
      H.block<2, 2>(2 * k, 3 + 2 * i) = at.jacobian<1>();
    }
  }

  /// `in_place` spares the n × n temporary that the formula costs as it is printed.
  void update(bool in_place) {
    const Eigen::MatrixXd S = H * P * H.transpose() + 0.01 * Eigen::MatrixXd::Identity(m, m);
    const Eigen::MatrixXd K = P * H.transpose() * S.llt().solve(Eigen::MatrixXd::Identity(m, m));
    x.noalias() += K * residual;
    if (in_place) {
      P.noalias() -= K * S * K.transpose();
    } else {
      P = P - K * S * K.transpose();
    }
  }

  int n;
  Eigen::MatrixXd P{n, n}, H = Eigen::MatrixXd::Zero(m, n);
  Eigen::VectorXd x = Eigen::VectorXd::Zero(n), residual = Eigen::VectorXd::Zero(m);
};

void update(benchmark::State& state, Consistency consistency) {
  Mapped mapped(500, consistency);
  PapersForm printed(mapped), twin(mapped);
  const int n = printed.n;
  const Eigen::MatrixXd A = Eigen::MatrixXd::Random(n, m);
  Eigen::MatrixXd C = Eigen::MatrixXd::Zero(n, n);
  Timings ours, papers, in_place, product;
  while (state.KeepRunning()) {
    papers.time([&] { printed.update(false); });
    in_place.time([&] { twin.update(true); });
    product.time([&] { C.noalias() -= A * A.transpose(); });
    ours.time([&] { mapped.update(); });
  }
  if (!mapped.fine || !mapped.filter.covariance().isApprox(printed.P.topLeftCorner<3, 3>(), 1e-6))
    state.SkipWithError("the two disagree");
  // Only what any update must do counts: half of a product for the rank update, and the triangular solve.
  const double flops = 1.0 * n * n * m + 1.0 * n * m * m;
  state.counters = {{"ms", 1e3 * ours.median()},
                    {"speed_up", papers.median() / ours.median()},
                    {"speed_up_over_in_place", in_place.median() / ours.median()},
                    {"share_of_gemm_rate", (flops / ours.median()) / (2.0 * n * n * m / product.median())}};
}

BENCHMARK_CAPTURE(update, default, Consistency::invariant)->Name("update/`invariant`")->Iterations(51);
BENCHMARK_CAPTURE(update, textbook, Consistency::none)->Name("update/`none`")->Iterations(51);

/// The slope of log time against log landmarks, from `points[first]` to the last.
double exponent(const plot::Points& points, std::size_t first) {
  return log(points.back().y / points[first].y) / log(points.back().x / points[first].x);
}

/// Draws scaling.svg in the working directory. The sizes take turns, and each turn is a burst of steps.
void scaling(benchmark::State& state) {
  constexpr int burst = 5;
  std::vector<Mapped> maps;
  for (const int landmarks : {50, 100, 200, 500, 1000, 2000})
    maps.emplace_back(landmarks, Consistency::invariant);
  std::vector<Timings> predicting(maps.size()), updating(maps.size());
  while (state.KeepRunning()) {
    for (std::size_t i = 0; i < maps.size(); ++i) {
      for (int step = 0; step < burst; ++step) predicting[i].time([&] { maps[i].predict(); });
      maps[i].look();
      for (int step = 0; step < burst; ++step) updating[i].time([&] { maps[i].update(); });
      if (!maps[i].fine) state.SkipWithError("a step failed");
    }
  }
  plot::Points predictions, updates;
  for (std::size_t i = 0; i < maps.size(); ++i) {
    const auto landmarks = static_cast<double>(maps[i].handles.size());
    predictions.push_back({landmarks, 1e6 * predicting[i].median()});
    updates.push_back({landmarks, 1e6 * updating[i].median()});
  }
  plot::Chart chart(
      {"Time of a step against the size of the map", {"landmarks", true}, {"time (µs)", true}, 680, 380});
  const auto draw = [&](const plot::Points& points, std::string_view color, const char* name, const char* law,
                        int power) {
    const plot::Point last = points.back();
    chart.line(points, {.label = name, .color = color, .width = 2});
    chart.points(points, {.color = color, .width = 6});
    chart.line({{points[0].x, last.y * pow(points[0].x / last.x, power)}, last},
               {.label = law, .color = color, .width = 1, .dashed = true});
  };
  draw(updates, plot::orange, "update", "∝ n²", 2);
  draw(predictions, plot::blue, "prediction", "∝ n", 1);
  std::ofstream("scaling.svg") << chart.svg();
  state.counters = {{"prediction", exponent(predictions, 0)},
                    {"update", exponent(updates, 0)},
                    {"large_prediction", exponent(predictions, 3)},
                    {"large_update", exponent(updates, 3)}};
}

BENCHMARK(scaling)->Name("scaling/k")->Iterations(21);

}  // namespace
}  // namespace omnislam
