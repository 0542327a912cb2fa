// A SLAM configuration in a project of its own.
#include <iostream>
#include <omnislam/cameras/mei.hpp>
#include <omnislam/sim/track_world.hpp>
#include <omnislam/systems/delayed_slam.hpp>

int main() {
  using namespace omnislam;
  std::mt19937 random(1);
  const Mei<> camera{{480, 480}, {170, 170, 240, 240}, {0.95}};
  const TrackWorld world = simulate_drive(camera, random, {.frames = 40, .tracks = 20});

  DelayedSlam<Mei<>, DifferentialDrive, UndelayedInverseDepth> slam(camera,
                                                                    {.wheels = {.radius = 0.1, .base = 0.4}});
  auto wheel = world.wheels.begin();
  for (std::size_t frame = 0; frame < world.tracks.size(); ++frame) {
    const double time = world.truth[frame].time;
    for (; wheel->time < time; ++wheel) {
      if (!slam.add(*wheel)) return 1;
    }
    if (!slam.add(time, world.tracks[frame], random)) return 1;
  }
  // The odometry's heading alone would be off by 0.02 rad.
  const Vector<double, 6> error = minus(slam.pose().mean, world.truth.back().pose);
  std::cout << "error after 2.7 m: " << error.head<3>().norm() << " m, " << error.tail<3>().norm()
            << " rad\n";
  return error.head<3>().norm() < 0.03 && error.tail<3>().norm() < 0.005 ? 0 : 1;
}
