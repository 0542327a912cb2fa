// A simulated robot that laps a room, with odometry and the angles to a few stored views.
#pragma once

#include <numbers>
#include <random>
#include <stdexcept>

#include "omnislam/graph/graph.hpp"
#include "omnislam/models/relative_pose.hpp"

namespace omnislam::test {

struct ViewLoop {
  Graph<Factor<RelativePose<double, 2>, Pose2d, Pose2d>, Factor<ViewAngles<>, Pose2d, Pose2d>,
        Factor<ViewTurn, Pose2d, Pose2d>>
      graph;
  std::vector<Pose2d> truth;

  /// Three laps of 100 poses, with 8 views on the first. A share `wrong` of the sightings is of another view.
  ViewLoop(unsigned seed, double wrong, const Kernel& kernel) {
    std::mt19937 random(seed);
    const auto noise = [&](double deviation) { return std::normal_distribution<>(0, deviation)(random); };
    std::vector<int> views;
    for (int i = 0; i < 300; ++i) {
      const double t = 2 * std::numbers::pi * i / 100, radius = 4 + 0.5 * std::sin(2.3 * t);
      truth.emplace_back(radius * std::cos(t), radius * std::sin(t), t + std::numbers::pi / 2);
      if (i == 0) {
        graph.fix(graph.insert(truth[0]));
      } else {
        const Pose2d step = truth[i - 1].to_local(truth[i]).plus({noise(0.02), noise(0.02), noise(0.02)});
        graph.insert(graph[at(i - 1)] * step);
        require(graph.add(with(RelativePose<double, 2>{}, at(i - 1), at(i)), step, sigma(0.02)));
      }
      for (const int view : views) {
        const double distance = (truth[view].position() - truth[i].position()).norm();
        if (distance > 5) continue;
        const bool mistaken = std::bernoulli_distribution(wrong)(random);
        const int seen = mistaken ? (view + 13 * (1 + static_cast<int>(random() % 7))) % 104 : view;
        if (seen >= i) continue;
        const auto angles =
            plus(ViewAngles<>{}(truth[i], truth[seen]).value(), Eigen::Vector2d{noise(0.01), noise(0.01)});
        if (distance > 0.5) {
          require(graph.add(with(ViewAngles<>{}, at(i), at(view)), angles, sigma(0.01), kernel));
        } else {
          const Angled turn(ViewTurn{}(truth[i], truth[seen]).radians() + noise(0.01));
          require(graph.add(with(ViewTurn{}, at(i), at(view)), turn, sigma(0.01), kernel));
        }
      }
      if (i < 100 && i % 13 == 0) views.push_back(i);
    }
  }

  static void require(const Result<std::size_t>& added) {
    if (!added) throw std::logic_error("the graph refused a factor");
  }
  static Handle<Pose2d> at(int i) { return decltype(graph)::handle<Pose2d>(i); }

  /// RMS position error, m, without alignment.
  double error() const {
    double sum = 0;
    for (int i = 0; i < std::ssize(truth); ++i)
      sum += (graph[at(i)].position() - truth[i].position()).squaredNorm();
    return std::sqrt(sum / static_cast<double>(truth.size()));
  }
};

}  // namespace omnislam::test
