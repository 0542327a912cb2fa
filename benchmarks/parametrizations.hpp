// Runs variants of `DelayedSlam` on the same tracks, and reports them side by side.
#pragma once

#include <cstdio>
#include <fstream>
#include <numeric>

#include "common/plot.hpp"
#include "omnislam/cameras/any_camera.hpp"
#include "omnislam/eval/ate.hpp"
#include "support/delayed_runs.hpp"

namespace omnislam {

/// What every variant is given.
struct Trials {
  struct Run {
    TrackWorld world;                        ///< Without ground truth, its poses hold only the stamps.
    std::vector<OdometrySample> odometry{};  ///< In the place of its wheels, if there are any.
  };
  AnyCamera camera;
  DelayedSlamOptions options;
  std::vector<Run> runs{};
  bool has_odometry = true, has_truth = true;
};

/// One table and one plot. The columns are those of Tables 1 and 2 of Munguía et al., then ATE and NEES.
class Comparison {
 public:
  /// `trials` must outlive it. The plot goes to `name`.svg.
  Comparison(const Trials& trials, const DelayedSlamOptions& options, std::string name)
      : trials_(trials), options_(options), name_(std::move(name)) {
    std::printf("\n%s: the mean of %zu runs, ± their standard deviation\n\n", name_.c_str(),
                trials.runs.size());
    std::puts("| method | cap | aTpFs, ms | aTpFr, ms | NIF | aFpF | aNFRpF | AEE, mm | ATE, mm | NEES |");
    std::puts("|---|---|---|---|---|---|---|---|---|---|");
  }

  /// Runs one variant, with at most `cap` landmarks if that is given, and prints its row.
  template <LandmarkPolicy Landmarks, template <class, class...> class Estimator = Ekf>
  void add(const std::string& label, std::optional<int> cap = {}) {
    DelayedSlamOptions options = options_;
    options.max_landmarks = cap.value_or(options.max_landmarks);
    Scores scores;
    for (unsigned seed = 1; const auto& [world, odometry] : trials_.runs) {
      if (trials_.has_odometry) {
        DelayedSlam<AnyCamera, DifferentialDrive, Landmarks, Estimator> slam(trials_.camera, options);
        score(odometry.empty() ? test::run_on(slam, world, world.wheels, seed)
                               : test::run_on(slam, world, odometry, seed),
              world.truth, scores);
      } else {
        DelayedSlam<AnyCamera, ConstantVelocity, Landmarks, Estimator> slam(trials_.camera, options);
        score(test::run_on(slam, world, odometry, seed), world.truth, scores);
      }
      ++seed;
    }
    report(label, options.max_landmarks, scores);
  }

  /// A mark for each run of each variant.
  void write_plot() const { std::ofstream(name_ + ".svg") << chart_.svg(); }

 private:
  enum Column : std::uint8_t {
    rest_ms,
    ransac_ms,
    initialized,
    used,
    rejected,
    aee_mm,
    ate_mm,
    nees,
    columns
  };
  using Scores = std::array<std::vector<double>, columns>;

  /// A run that fails has no errors.
  void score(const test::DelayedRun& run, const Trajectory& truth, Scores& scores) const {
    std::array<double, columns> sum{};
    const auto frames = static_cast<double>(run.frames.size());
    for (std::size_t i = 0; i < run.frames.size(); ++i) {
      sum[rest_ms] += 1e3 * (run.seconds[i] - run.frames[i].update_seconds) / frames;
      sum[ransac_ms] += 1e3 * run.frames[i].update_seconds / frames;
      sum[initialized] += run.frames[i].initialized;
      sum[used] += run.frames[i].used / frames;
      sum[rejected] += run.frames[i].rejected / frames;
      sum[aee_mm] += 1e3 * (run.path[i].pose.position() - truth[i].pose.position()).norm() / frames;
    }
    const bool is_scored = trials_.has_truth && run.path.size() == truth.size();
    const auto fitted =
        ate(pair_by_interpolation(truth, run.path), trials_.has_odometry ? Fit::rigid : Fit::similarity);
    sum[ate_mm] = is_scored && fitted ? 1e3 * fitted->error.rms : NAN;
    sum[nees] = run.nees(truth);
    if (!is_scored || !trials_.has_odometry) sum[aee_mm] = sum[nees] = NAN;
    for (int column = 0; column < columns; ++column) scores[column].push_back(sum[column]);
  }

  void report(const std::string& label, int cap, const Scores& scores) {
    std::printf("| %s | %d |", label.c_str(), cap);
    for (int column = 0; column < columns; ++column) {
      const auto all = statistics(scores[column]);
      std::printf(" %s", all ? plot::number(all->mean).c_str() : "");
      if (all && column >= aee_mm) {
        const auto count = static_cast<double>(all->count);
        const double variance =
            (all->rms * all->rms - all->mean * all->mean) * count / std::max(count - 1, 1.0);
        std::printf(" ± %s", plot::number(sqrt(std::max(variance, 0.0)), 2).c_str());
      }
      std::printf(" |");
    }
    std::puts("");
    plot::Points marks;
    for (std::size_t i = 0; i < scores[ate_mm].size(); ++i)
      marks.push_back(
          {scores[rest_ms][i] + scores[ransac_ms][i], scores[trials_.has_truth ? ate_mm : used][i]});
    constexpr std::array colors{plot::blue, plot::orange, plot::green, plot::red, plot::purple, plot::ink};
    const plot::Style style{.label = label, .color = colors[rows_ % colors.size()], .width = 4};
    rows_++ < colors.size() ? chart_.points(marks, style) : chart_.crosses(marks, {label, style.color});
  }

  const Trials& trials_;
  DelayedSlamOptions options_;
  std::string name_;
  plot::Chart chart_{{.title = "Each run of each variant",
                      .x = {"time a frame, ms"},
                      .y = {trials_.has_truth ? "ATE, mm" : "features used a frame"},
                      .height = 340}};
  std::size_t rows_ = 0;
};

}  // namespace omnislam
