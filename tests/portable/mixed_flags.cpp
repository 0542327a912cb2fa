// Two files that solve the same type of graph. mixed_flags.sh compiles this once as each.
#include "omnislam/graph/solver.hpp"
#include "omnislam/models/relative_pose.hpp"
using namespace omnislam;

[[maybe_unused]] static bool solves_a_step() {
  Graph<Factor<RelativePose<double, 3>, Pose3d, Pose3d>> graph;
  const Pose3d step({1, 2, 3}, Rotation3d::exp({0.1, 0.2, 0.3}));
  const auto from = graph.insert(Pose3d{}), to = graph.insert(Pose3d{});
  graph.fix(from);
  return graph.add(with(RelativePose<double, 3>{}, from, to), step, sigma(1)) && solve(graph) &&
         graph[to].minus(step).norm() < 1e-6;
}

bool other_file_solves();

#ifdef OTHER_FILE
bool other_file_solves() { return solves_a_step(); }
#else
int main() { return solves_a_step() && other_file_solves() ? 0 : 1; }
#endif
