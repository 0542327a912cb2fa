// A filter over 30 fields and 90 degrees of freedom: ten bodies, each with a pose, a velocity and a bias.
#include "omnislam/filter/ekf.hpp"
#include "omnislam/models/unicycle.hpp"
using namespace omnislam;

using V = Eigen::Vector3d;
using Fleet = State<Field<"pose", Pose2d>, Field<"velocity", V>, Field<"bias", V>, Field<"pose1", Pose2d>,
                    Field<"velocity1", V>, Field<"bias1", V>, Field<"pose2", Pose2d>, Field<"velocity2", V>,
                    Field<"bias2", V>, Field<"pose3", Pose2d>, Field<"velocity3", V>, Field<"bias3", V>,
                    Field<"pose4", Pose2d>, Field<"velocity4", V>, Field<"bias4", V>, Field<"pose5", Pose2d>,
                    Field<"velocity5", V>, Field<"bias5", V>, Field<"pose6", Pose2d>, Field<"velocity6", V>,
                    Field<"bias6", V>, Field<"pose7", Pose2d>, Field<"velocity7", V>, Field<"bias7", V>,
                    Field<"pose8", Pose2d>, Field<"velocity8", V>, Field<"bias8", V>, Field<"pose9", Pose2d>,
                    Field<"velocity9", V>, Field<"bias9", V>>;

struct Apart {
  static constexpr auto reads = fields<"pose", "pose9", "bias5">;
  auto operator()(const auto& a, const auto& b, const auto& bias) const {
    return (a.position() - b.position()).norm() + bias[0];
  }
};

int main(int argc, char** /*argv*/) {
  Ekf filter{Fleet{}, sigma(0.5)};
  const Eigen::Vector2d control(1, argc - 1);
  if (!filter.predict(Unicycle{.dt = 1}, control, sigma(0.1, 0.05))) return 1;
  if (!filter.predict(with<"pose9">(Unicycle{.dt = 3}), control, sigma(0.1, 0.05))) return 1;
  return filter.update(Apart{}, 2.1, sigma(0.1), gate(0.99)) ? 0 : 1;
}
