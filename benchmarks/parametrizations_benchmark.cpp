// The comparison of Munguía et al.: three kinds of landmark under two filters, on the same simulated tracks.
// Prints Markdown tables with the columns of their Tables 1 and 2, and ATE and NEES.
#include <malloc.h>

#include <cstdio>
#include <numeric>

#include "omnislam/eval/ate.hpp"
#include "support/delayed_runs.hpp"

namespace omnislam {
namespace {

constexpr int runs = 10;
const TrackWorldOptions settings{
    .frames = 150, .tracks = 100, .wrong_share = 0.02, .robot_from_camera = test::mirror_mounting()};

struct Totals {
  double slam = 0, ransac = 0, initialized = 0, used = 0, rejected = 0, distance = 0, ate = 0, nees = 0;

  void add(const test::DelayedRun& run, const Trajectory& truth) {
    for (std::size_t i = 0; i < run.frames.size(); ++i) {
      slam += run.seconds[i] - run.frames[i].update_seconds;
      ransac += run.frames[i].update_seconds;
      initialized += run.frames[i].initialized;
      used += run.frames[i].used;
      rejected += run.frames[i].rejected;
      distance += (run.path[i].pose.position() - truth[i].pose.position()).norm();
    }
    const auto fitted = omnislam::ate(pair_by_interpolation(truth, run.path));
    ate += fitted ? fitted->error.rms : NAN;
    nees += run.nees(truth);
  }
};

template <class Landmarks, template <class, class...> class Estimator>
void print_row(const char* name, DelayedSlamOptions options, int cap, const std::vector<TrackWorld>& worlds) {
  options.max_landmarks = cap;
  Totals sum;
  for (const TrackWorld& world : worlds) {
    DelayedSlam<Mei<>, DifferentialDrive, Landmarks, Estimator> slam(test::mirror_camera(), options);
    sum.add(test::run_on(slam, world), world.truth);
  }
  const double frames = runs * settings.frames;
  std::printf("| %s | %d | %.3f | %.2f | %.3f | %.2f | %.0f | %.1f | %.1f | %.1f | %.1f | %.2f |\n", name,
              cap, sum.slam / runs, 1e3 * sum.slam / frames, sum.ransac / runs, 1e3 * sum.ransac / frames,
              sum.initialized / runs, sum.used / frames, sum.rejected / frames, 1e3 * sum.distance / frames,
              1e3 * sum.ate / runs, sum.nees / runs);
}

void print_table(const char* title, const DelayedSlamOptions& options,
                 const std::vector<TrackWorld>& worlds) {
  std::printf(
      "\n%s\n\n| method | cap | Ts, s | aTpFs, ms | Tr, s | aTpFr, ms | NIF | aFpF | aNFRpF | AEE, mm | ATE, "
      "mm | NEES |\n"
      "|---|---|---|---|---|---|---|---|---|---|---|---|\n",
      title);
  print_row<DelayedEuclidean, Ekf>("DE, EKF", options, 50, worlds);
  print_row<UndelayedInverseDepth, Ekf>("UID, EKF", options, 50, worlds);
  print_row<InverseDepthToEuclidean, Ekf>("UID2E, EKF", options, 50, worlds);
  print_row<DelayedEuclidean, Ukf>("DE, UKF", options, 50, worlds);
  print_row<UndelayedInverseDepth, Ukf>("UID, UKF", options, 50, worlds);
  print_row<InverseDepthToEuclidean, Ukf>("UID2E, UKF", options, 50, worlds);
}

void print_growth(int frames) {
  std::mt19937 random(0);
  TrackWorldOptions longer = settings;
  longer.frames = frames;
  const TrackWorld world = simulate_drive(test::mirror_camera(), random, longer);
  const auto heap = [] { return static_cast<double>(mallinfo2().uordblks + mallinfo2().hblkhd); };
  const double before = heap();
  DelayedSlam<Mei<>> slam(test::mirror_camera(), test::options_for(longer));
  const double seconds = [&] {
    const test::DelayedRun run = test::run_on(slam, world);
    return std::reduce(run.seconds.begin(), run.seconds.end());
  }();
  std::printf("%d frames: %.2f ms a frame, %.0f KiB\n", frames, 1e3 * seconds / frames,
              (heap() - before) / 1024);
}

}  // namespace
}  // namespace omnislam

int main() {
  using namespace omnislam;
  std::vector<TrackWorld> worlds;
  for (int seed = 0; seed < runs; ++seed) {
    std::mt19937 random(seed);
    worlds.push_back(simulate_drive(test::mirror_camera(), random, settings));
  }
  const DelayedSlamOptions options = test::options_for(settings);
  print_table("The default preset", options, worlds);
  print_table("The paper's preset", options.as_published(), worlds);
  for (const int cap : {59, 89}) {  // The features a frame that the paper's baselines used.
    print_row<UndelayedInverseDepth, Ekf>("UID, EKF", options.as_published(), cap, worlds);
    print_row<InverseDepthToEuclidean, Ekf>("UID2E, EKF", options.as_published(), cap, worlds);
  }
  std::printf("\nDE under the EKF, by the length of the run\n\n");
  for (const int frames : {300, 3000}) print_growth(frames);
  return 0;
}
