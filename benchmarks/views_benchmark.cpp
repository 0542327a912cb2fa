// Valiente's experiments in the simulated hall: error and time against the number of views, and error against
// the share of wrong associations. The charts go to views-*.svg in the working directory.
#include <benchmark/benchmark.h>

#include <fstream>

#include "common/plot.hpp"
#include "support/view_runs.hpp"

namespace omnislam {
namespace {

struct Curve {
  plot::Style style;
  plot::Points error{}, milliseconds{};
};

/// Means over seeded runs, for each estimator under the default and the published settings.
class Experiment {
 public:
  /// `x` is where the point lies on the charts. Without it, at the mean number of views.
  void add(unsigned runs, int views, double wrong, std::optional<double> x = {}) {
    const ViewWorldOptions world{.frames = 100, .wrong = wrong};
    std::array<test::ViewScore, 5> means{};
    double mean_views = 0;
    for (unsigned seed = 0; seed < runs; ++seed) {
      test::ViewRun ours(seed, world, test::view_options_for(world, views, false));
      test::ViewRun paper(seed, world, test::view_options_for(world, views, true));
      const std::array scores{ours.filtered(), ours.smoothed(ViewSolver::sgd),
                              ours.smoothed(ViewSolver::least_squares), paper.filtered(),
                              paper.smoothed(ViewSolver::sgd)};
      for (std::size_t i = 0; i < scores.size(); ++i) {
        means[i].error += scores[i].error / runs;
        means[i].seconds += scores[i].seconds / runs;
      }
      mean_views += static_cast<double>(ours.views()) / runs;
    }
    for (std::size_t i = 0; i < means.size(); ++i) {
      curves_[i].error.push_back({x.value_or(mean_views), means[i].error});
      curves_[i].milliseconds.push_back({x.value_or(mean_views), 1e3 * means[i].seconds});
    }
  }

  void draw(const std::string& file, plot::Layout layout, plot::Points Curve::* values) const {
    layout.width = 680;
    layout.height = 340;
    plot::Chart chart(std::move(layout));
    for (const Curve& curve : curves_) chart.line(curve.*values, curve.style);
    std::ofstream(file) << chart.svg();
  }

  void count_errors(benchmark::State& state, std::size_t point, const std::string& suffix) const {
    for (const Curve& curve : curves_) state.counters[curve.style.label + suffix] = curve.error[point].y;
  }

 private:
  std::array<Curve, 5> curves_{{{{.label = "EKF", .color = plot::orange}},
                                {{.label = "SGD", .color = plot::blue}},
                                {{.label = "least squares", .color = plot::green}},
                                {{.label = "paper EKF", .color = plot::orange, .dashed = true}},
                                {{.label = "paper SGD", .color = plot::blue, .dashed = true}}}};
};

void number_of_views(benchmark::State& state) {
  for ([[maybe_unused]] auto _ : state) {
    Experiment experiment;
    for (const int views : {5, 10, 20, 40}) experiment.add(50, views, 0);
    experiment.draw("views-error.svg", {"Error against the size of the map", {"views"}, {"RMS error (m)"}},
                    &Curve::error);
    experiment.draw("views-time.svg",
                    {"Time against the size of the map", {"views"}, {"CPU time (ms)", true}},
                    &Curve::milliseconds);
    experiment.count_errors(state, 0, " fewest");
    experiment.count_errors(state, 3, " most");
  }
}
BENCHMARK(number_of_views)->Iterations(1)->Repetitions(1)->Unit(benchmark::kSecond);

void wrong_associations(benchmark::State& state) {
  for ([[maybe_unused]] auto _ : state) {
    Experiment experiment;
    for (int percent = 0; percent <= 50; percent += 10) experiment.add(200, 10, percent / 100.0, percent);
    experiment.draw("views-wrong.svg",
                    {"Error against wrong associations", {"wrong associations (%)"}, {"RMS error (m)", true}},
                    &Curve::error);
    experiment.count_errors(state, 0, " 0%");
    experiment.count_errors(state, 3, " 30%");
    experiment.count_errors(state, 5, " 50%");
  }
}
BENCHMARK(wrong_associations)->Iterations(1)->Repetitions(1)->Unit(benchmark::kSecond);

}  // namespace
}  // namespace omnislam
