// Value and Jacobians of the library's models, against flat hand-written code and against Ceres's Jets.
// Each case checks that both sides give the same numbers, then times them in turns.
#include <benchmark/benchmark.h>
#include <ceres/jet.h>

#include <random>

#include "jacobians_by_hand.hpp"
#include "omnislam/cameras/mei.hpp"
#include "omnislam/cameras/pinhole.hpp"
#include "omnislam/models/bearing.hpp"
#include "omnislam/models/projection.hpp"
#include "omnislam/models/unicycle.hpp"
#include "timing.hpp"

namespace omnislam {
namespace {

using by_hand::Output;
using Eigen::Vector2d;
using Eigen::Vector3d;

struct Input {
  Pose3d pose;
  Point3d point;
  InverseDepth3d ray;
  Pose2d planar_pose;
  by_hand::Planar flat_pose;
  Point2d planar_point;
  Vector2d control;
};

by_hand::Planar flatten(const Pose2d& pose) {
  Vector2d unit = pose.rotation().matrix().col(0);
  return {pose.position().x(), pose.position().y(), unit.x(), unit.y()};
}

by_hand::Calibration flatten(const Projection<Mei<>>& model) {
  const auto& K = model.camera.matrix();
  const auto& lens = model.camera.lens();
  auto d = lens.distortion().parameters();
  const Pose3d inverse = model.mounting.robot_from_sensor().inverse();
  return {K.fx,
          K.fy,
          K.cx,
          K.cy,
          K.skew,
          lens.xi(),
          d[0],
          d[1],
          d[2],
          d[3],
          d[4],
          -lens.xi(),
          pow(lens.distortion().fold_radius(), 2),
          inverse.rotation().matrix(),
          inverse.position()};
}

struct Rig {
  Pose3d sensor{{0.2, 0.1, 0.6}, Rotation3d::exp({-1, 0.4, 0.2})};
  Pose2d planar_sensor{0.3, 0.1, -0.4};
  Projection<Mei<>> mei{{{640, 640}, {172, 171, 322, 317, 0.5}, {0.97, {-0.06, 0.012, 6e-4, -4e-4, 1e-3}}},
                        sensor};
  Projection<Pinhole<>> pinhole{{mei.camera.size(), mei.camera.matrix()}, sensor};
  Bearing<> bearing{planar_sensor};
  RangeBearing<> range_bearing{planar_sensor};
  Unicycle unicycle{0.1};
  by_hand::Calibration flat = flatten(mei);
  by_hand::Planar flat_sensor = flatten(planar_sensor.inverse());
};

std::vector<Input> make_inputs(const Rig& rig) {
  std::mt19937 random(1);
  std::uniform_real_distribution<double> uniform(-2, 2);
  auto draw = [&] { return Vector3d{uniform(random), uniform(random), uniform(random)}; };
  std::vector<Input> inputs;
  while (inputs.size() < 64) {
    const Pose3d pose{draw(), Rotation3d::exp(draw())};
    const Point3d point(pose * rig.sensor * (draw() + Vector3d(0, 0, 5)));
    inputs.push_back({pose, point, InverseDepth3d::of(point, draw()), to_2d(pose), flatten(to_2d(pose)),
                      Point2d(draw().head<2>()), draw().head<2>()});
  }
  return inputs;
}

const Vector2d& numbers(const Vector2d& pixel) { return pixel; }
Vector<double, 1> numbers(const Angled& angle) { return Vector<double, 1>(angle.radians()); }
Vector2d numbers(const Polar<double>& polar) {
  return {polar.get<"range">(), polar.get<"bearing">().radians()};
}
Eigen::Vector4d numbers(const Pose2d& pose) {
  auto flat = flatten(pose);
  return {flat.x, flat.y, flat.c, flat.s};
}

template <class Out, class Model, class A, class B>
bool run(Out& out, const Model& model, const A& a, const B& b) {
  auto result = linearize(model, a, b);
  if (!result) return false;
  out.value = numbers(result.value());
  // Column by column, as the hand-written code stores its own.
  detail::set_by_column(out.J, 0, result.template jacobian<0>());
  detail::set_by_column(out.J, dof<A>, result.template jacobian<1>());
  return true;
}

/// The camera's value alone, as a user would write it, for both kinds of dual number.
template <bool Unified, class S>
std::optional<Eigen::Matrix<S, 2, 1>> pixel_of(const by_hand::Calibration& c,
                                               const Eigen::Matrix<S, 3, 1>& p) {
  using Pixel = Eigen::Matrix<S, 2, 1>;
  if constexpr (Unified) {
    const S norm = sqrt(p.x() * p.x() + p.y() * p.y() + p.z() * p.z());
    const S inverse = 1.0 / (p.z() + c.xi * norm);
    const S x = p.x() * inverse;
    const S y = p.y() * inverse;
    const S r2 = x * x + y * y;
    if (p.z() <= c.lowest_cosine * norm || r2 >= S(c.fold2)) return std::nullopt;
    const S s = 1.0 + r2 * (c.k1 + r2 * (c.k2 + r2 * c.k3)) + 2.0 * (c.p2 * x + c.p1 * y);
    const S yd = s * y + r2 * c.p1;
    return Pixel(c.fx * (s * x + r2 * c.p2) + c.skew * yd + c.cx, c.fy * yd + c.cy);
  } else {
    if (p.z() <= S(0)) return std::nullopt;
    const S inverse = 1.0 / p.z();
    const S y = p.y() * inverse;
    return Pixel(c.fx * (p.x() * inverse) + c.skew * y + c.cx, c.fy * y + c.cy);
  }
}

/// Jets get the shortcuts that our dual numbers get: first-order seeds, and constants that stay real.
template <bool Unified, int N>
bool with_jets(const Rig& rig, const Input& in, Output<2, 2, N>& out) {
  using Jet = ceres::Jet<double, N>;
  using Jet3 = Eigen::Matrix<Jet, 3, 1>;
  auto variables = [](int lane) { return Jet3(Jet(0, lane), Jet(0, lane + 1), Jet(0, lane + 2)); };
  auto turned = [](const Rotation3d& R, const Jet3& delta) {
    auto q = R.quaternion().cast<Jet>() *
             Eigen::Quaternion<Jet>(Jet(1), delta[0] * 0.5, delta[1] * 0.5, delta[2] * 0.5);
    for (int i = 0; i < 4; ++i) q.coeffs()[i].a = R.quaternion().coeffs()[i];
    return q;
  };
  Jet3 t = in.pose.rotation().matrix() * variables(0);
  for (int i = 0; i < 3; ++i) t[i].a = in.pose.position()[i];
  auto back = turned(in.pose.rotation(), variables(3)).conjugate();
  Jet3 p;
  if constexpr (N == dof<Pose3d> + dof<Point3d>) {
    p = Jet3(rig.flat.R * (back * Jet3(in.point.position() + variables(6) - t))) + rig.flat.t;
  } else {
    Jet rho(in.ray.rho(), 11);
    Jet3 unit = turned(in.ray.direction().frame(), {Jet(0), Jet(0, 9), Jet(0, 10)}).toRotationMatrix().col(0);
    p = Jet3(rig.flat.R * (back * Jet3((in.ray.anchor() + variables(6) - t) * rho + unit))) +
        rig.flat.t * rho;
  }
  auto pixel = pixel_of<Unified>(rig.flat, p);
  if (!pixel) return false;
  out.value << pixel->x().a, pixel->y().a;
  out.J << pixel->x().v.transpose(), pixel->y().v.transpose();
  return true;
}

template <class Out>
using Side = bool (*)(const Rig&, const Input&, Out&);

/// Both sides are inlined whole into one function that is called through a pointer.
template <class Out, class F>
[[gnu::flatten, gnu::noinline, gnu::aligned(64)]] bool side(const Rig& rig, const Input& in, Out& out) {
  return F{}(rig, in, out);
}

constexpr int passes = 16;

template <class Out>
[[gnu::noinline]] void repeat_side(Side<Out> function, const Rig& rig, const std::vector<Input>& inputs) {
  Out out;
  benchmark::DoNotOptimize(function);
  for (int pass = 0; pass < passes; ++pass) {
    for (const Input& in : inputs) function(rig, in, out);
  }
}

template <class Out>
bool agree(Side<Out> ours, Side<Out> theirs, const Rig& rig, const std::vector<Input>& inputs) {
  return theirs == nullptr || std::ranges::all_of(inputs, [&](const Input& in) {
           Out a, b;
           return ours(rig, in, a) && theirs(rig, in, b) && a.value.isApprox(b.value, 1e-11) &&
                  a.J.isApprox(b.J, 1e-11);
         });
}

/// Either peer may be null.
template <class Out>
void compare(benchmark::State& state, Side<Out> ours, Side<Out> hand, Side<Out> jets) {
  const Rig rig;
  const auto inputs = make_inputs(rig);
  if (!agree(ours, hand, rig, inputs) || !agree(ours, jets, rig, inputs))
    return state.SkipWithError("the sides disagree");
  Timings our_times, hand_times, jet_times;
  while (state.KeepRunning()) {
    our_times.time([&] { repeat_side(ours, rig, inputs); });
    if (hand) hand_times.time([&] { repeat_side(hand, rig, inputs); });
    if (jets) jet_times.time([&] { repeat_side(jets, rig, inputs); });
  }
  state.counters["ns"] = 1e9 * our_times.median() / (passes * static_cast<double>(inputs.size()));
  if (hand) state.counters["time_over_hand"] = our_times.median() / hand_times.median();
  if (jets) state.counters["speed_up_over_jets"] = jet_times.median() / our_times.median();
}

template <class Out, class F>
Side<Out> side_of(F /*function*/) {
  if constexpr (std::is_null_pointer_v<F>) {
    return nullptr;
  } else {
    return side<Out, F>;
  }
}

template <class Out>
void add(const std::string& name, auto ours, auto hand, auto jets) {
  // NOLINTNEXTLINE(clang-analyzer-cplusplus.NewDeleteLeaks): the registry owns the case.
  benchmark::RegisterBenchmark(name.c_str(), compare<Out>, side_of<Out>(ours), side_of<Out>(hand),
                               side_of<Out>(jets));
}

template <bool Unified>
void add_camera(const std::string& name) {
  static constexpr auto model = std::get<Unified>(std::pair(&Rig::pinhole, &Rig::mei));
  static constexpr auto camera = Unified ? by_hand::mei : by_hand::pinhole;
  using PointOut = Output<2, 2, 9>;
  using RayOut = Output<2, 2, 12>;
  auto point = [](const Rig& rig, const Input& in, PointOut& out) {
    return run(out, rig.*model, in.pose, in.point);
  };
  auto ray = [](const Rig& rig, const Input& in, RayOut& out) {
    return run(out, rig.*model, in.pose, in.ray);
  };
  auto jets = [](const Rig& rig, const Input& in, auto& out) { return with_jets<Unified>(rig, in, out); };
  add<PointOut>(
      "jacobians/" + name + ", point", point,
      [](const Rig& rig, const Input& in, PointOut& out) {
        return by_hand::project_point<camera>(rig.flat, in.pose.rotation().quaternion(), in.pose.position(),
                                              in.point.position(), out);
      },
      jets);
  add<RayOut>(
      "jacobians/" + name + ", inverse depth", ray,
      [](const Rig& rig, const Input& in, RayOut& out) {
        return by_hand::project_inverse_depth<camera>(
            rig.flat, in.pose.rotation().quaternion(), in.pose.position(), in.ray.anchor(),
            in.ray.direction().frame().quaternion(), in.ray.rho(), out);
      },
      jets);

  auto value_only_stage = [](const Rig& rig, const Input& in, PointOut& out) {
    auto stage = [&](const auto& p) { return pixel_of<Unified>(rig.flat, p); };
    return run(out, chain(ToLocal{}, std::cref(rig.mei.mounting), stage), in.pose, in.point);
  };
  auto value_only_model = [](const Rig& rig, const Input& in, PointOut& out) {
    auto whole = [&](const auto& pose, const auto& landmark) {
      return pixel_of<Unified>(rig.flat,
                               (rig.flat.R * pose.to_local(landmark.position()) + rig.flat.t).eval());
    };
    return run(out, whole, in.pose, in.point);
  };
  add<PointOut>("automatic/" + name + ", as the last stage", value_only_stage, nullptr, jets);
  add<PointOut>("automatic/" + name + ", as one function", value_only_model, nullptr, jets);
}

void add_planar() {
  auto sight = [](const Rig& rig, const Input& in, auto& out) {
    return by_hand::sight(rig.flat_sensor, in.flat_pose, in.planar_point.position(), out);
  };
  add<Output<1, 1, 5>>(
      "jacobians/bearing",
      [](const Rig& rig, const Input& in, auto& out) {
        return run(out, rig.bearing, in.planar_pose, in.planar_point);
      },
      sight, nullptr);
  add<Output<2, 2, 5>>(
      "jacobians/range and bearing",
      [](const Rig& rig, const Input& in, auto& out) {
        return run(out, rig.range_bearing, in.planar_pose, in.planar_point);
      },
      sight, nullptr);
  add<Output<4, 3, 5>>(
      "jacobians/unicycle",
      [](const Rig& rig, const Input& in, auto& out) {
        return run(out, rig.unicycle, in.planar_pose, in.control);
      },
      [](const Rig& rig, const Input& in, auto& out) {
        return by_hand::unicycle(rig.unicycle.dt, in.flat_pose, in.control, out);
      },
      nullptr);
}

[[maybe_unused]] const bool registered =
    (add_camera<true>("Mei"), add_camera<false>("pinhole"), add_planar(), true);

}  // namespace
}  // namespace omnislam
