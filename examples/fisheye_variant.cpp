// A variant that no paper here has: a fisheye, inverse depth and a UKF, on a robot that learns its wheel
// base.
#include <iostream>
#include <map>

#include "omnislam/cameras/fisheye.hpp"
#include "omnislam/filter/ukf.hpp"
#include "omnislam/models/initializers.hpp"
#include "omnislam/models/projection.hpp"
#include "omnislam/sim/track_world.hpp"
using namespace omnislam;

struct Roll {  // One sample of wheels with a radius of 0.1 m, at 50 Hz.
  static constexpr auto reads = fields<"pose", "base">;
  Pose3d operator()(const Pose3d& pose, double base, const Eigen::Vector2d& rates) const {
    return DifferentialDrive{0.1, base, 0.02}(pose, rates);
  }
};

int main(int argc, char** argv) {
  std::mt19937 random(argc > 1 ? std::atoi(argv[1]) : 1);
  const Equidistant<> camera{{640, 640}, {200, 200, 320, 320}};  // 183°, looking up
  const TrackWorld world = simulate_drive(camera, random, {.tracks = 30, .wrong_share = 0.05});

  using Robot = State<Field<"pose", Pose3d>, Field<"base", double>>;
  Ukf<Robot, InverseDepth3d> filter({Pose3d{}, 0.44}, sigma(0, 0, 0, 0, 0, 0, 0.05));  // It is 0.4 m.
  std::map<std::int64_t, Handle<InverseDepth3d>> map;
  const auto measure = [&](const Track& track) {
    return measurement(with(Projection{camera}, map.at(track.id)), track.pixel, sigma(0.7));
  };

  double squares = 0;
  auto wheel = world.wheels.begin();
  for (std::size_t frame = 0; frame < world.tracks.size(); ++frame) {
    for (; wheel != world.wheels.begin() + 5 * std::ptrdiff_t(frame); ++wheel) {
      const Eigen::Vector2d rates(wheel->left, wheel->right);
      if (!filter.predict(Roll{}, rates, sigma(0.2), sigma(0, 7e-4, 7e-4, 15e-4, 15e-4, 0))) return 1;
    }
    const std::vector<Track>& tracks = world.tracks[frame];
    std::erase_if(map, [&](auto& old) {
      return !std::ranges::count(tracks, old.first, &Track::id) && filter.remove(old.second);
    });
    std::vector<decltype(measure({}))> seen;
    for (const Track& track : tracks) {
      if (map.contains(track.id)) seen.push_back(measure(track));
    }
    if (!filter.update(stack(seen), OnePointRansac{random})) return 1;
    for (const auto& [id, pixel] : tracks) {
      if (map.contains(id)) continue;
      const PixelAndRho<double> ray(pixel, 0.25);  // 4 m away, give or take
      if (auto added = filter.add(InverseDepthFromPixel{camera}, ray, sigma(0.7, 0.7, 0.1))) map[id] = *added;
    }
    squares += (filter.get<"pose">().position() - world.truth[frame].pose.position()).squaredNorm();
  }
  std::cout << "error " << sqrt(squares / double(world.truth.size())) << " m, wheel base "
            << filter.get<"base">() << " m\n";
  return 0;
}
