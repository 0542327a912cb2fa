// The likeliest mistakes, one for each value of MISTAKE. run.sh compiles each, and checks that the first
// error holds the words after "error:" here. Without a mistake the file compiles.
#include "omnislam/filter/ekf.hpp"
#include "omnislam/graph/graph.hpp"
#include "omnislam/models/bearing.hpp"
#include "omnislam/models/unicycle.hpp"
using namespace omnislam;

using Robot = State<Field<"pose", Pose2d>, Field<"bias", double>>;

struct Gnss {
#if MISTAKE == 1  // error: the state has no field of this name
  static constexpr auto reads = fields<"psoe">;
#elif MISTAKE == 2  // error: the model cannot be called with the fields it reads
  static constexpr auto reads = fields<"pose", "bias">;
#else
  static constexpr auto reads = fields<"pose">;
#endif

#if MISTAKE == 3  // error: must take its blocks as `const auto&`
  Eigen::Vector2d operator()(const Pose2d& pose) const { return pose.position(); }
#elif MISTAKE == 4  // error: a model must return a block
  auto operator()(const auto& pose) const { return pose.position().transpose(); }
#elif MISTAKE == 5  // error: a model's operator() must be const
  auto operator()(const auto& pose) { return pose.position(); }
#else
  auto operator()(const auto& pose) const { return pose.position(); }
#endif
};

struct Slide {
  static constexpr auto reads = fields<"pose">;
  auto operator()(const auto& pose) const { return pose.position(); }
};

Status use(Ekf<Robot>& filter, [[maybe_unused]] Ekf<Robot, Point2d>& slam) {
  [[maybe_unused]] const Eigen::Vector2d z(1, 2);
#if MISTAKE == 6  // error: the measurement must be the kind and size of block that the model returns
  return filter.update(Gnss{}, Eigen::Vector3d(1, 2, 3), sigma(0.1));
#elif MISTAKE == 7   // error: give one sigma, or one per degree of freedom
  return filter.update(Gnss{}, z, sigma(0.1, 0.1, 0.1));
#elif MISTAKE == 8   // error: a covariance must be a fixed-size matrix
  return filter.update(Gnss{}, z, Eigen::MatrixXd::Identity(2, 2));
#elif MISTAKE == 9   // error: the model cannot be called with the fields it reads
  return filter.predict(Unicycle{0.1}, Eigen::Vector3d(1, 0, 0), sigma(0.1));
#elif MISTAKE == 10  // error: a motion model must return its first field
  return filter.predict(Slide{}, sigma(0.1));
#elif MISTAKE == 11  // error: this kind of block is not among the filter's map kinds
  return slam.update(with(Bearing{}, Handle<InverseDepth2d>{}), 0.5, sigma(0.1));
#elif MISTAKE == 12  // error: the state has no field of this name
  return filter.get<"bais">() > 0 ? Error::none : Error::gated;
#elif MISTAKE == 13  // error: a bare number could be a deviation or a variance
  return filter.update(Gnss{}, z, 0.1);
#else
  return filter.update(Gnss{}, z, sigma(0.1));
#endif
}

#if MISTAKE > 13
Status use(Graph<Factor<Bearing<>, Pose2d, Point2d>>& graph, Handle<Pose2d> pose, Handle<Point2d> point) {
#if MISTAKE == 14  // error: list Factor<Model, Blocks...> among the graph's kinds
  return graph.add(with(Gnss{}, pose), Eigen::Vector2d(1, 2), sigma(0.1));
#elif MISTAKE == 15  // error: the handles must be of the number, kinds and order
  return graph.add(with(Bearing{}, point, pose), 0.5, sigma(0.1));
#elif MISTAKE == 16  // error: the measurement must be the kind and size of block that the model returns
  return graph.add(with(Bearing{}, pose, point), Eigen::Vector2d(1, 2), sigma(0.1));
#elif MISTAKE == 17  // error: a bare number could be a deviation or a variance
  return graph.add(with(Bearing{}, pose, point), 0.5, 0.1);
#endif
}
#endif
