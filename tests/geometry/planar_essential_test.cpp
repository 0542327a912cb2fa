#include "omnislam/geometry/planar_essential.hpp"

#include <gtest/gtest.h>

namespace omnislam {
namespace {

/// Points round a robot, seen from it and from a view at (baseline, φ, β).
struct PlanarScene {
  double baseline = 1, phi = 0, beta = 0;
  double sigma = 0.003, wrong = 0, roll = 0;

  std::vector<RayPair> pairs(std::mt19937& random, int count = 150) const {
    std::normal_distribution<> normal;
    std::uniform_real_distribution<> uniform;
    const auto draw = [&] { return Eigen::Vector3d{normal(random), normal(random), normal(random)}; };
    const auto blurred = [&](const Eigen::Vector3d& p) -> Eigen::Vector3d {
      return (p.normalized() + sigma * draw()).normalized();
    };
    const Eigen::Quaterniond turn =
        Eigen::AngleAxisd(roll, Eigen::Vector3d::UnitX()) * Eigen::AngleAxisd(beta, Eigen::Vector3d::UnitZ());
    std::vector<RayPair> all;
    for (int i = 0; i < count; ++i) {
      const Eigen::Vector3d direction = draw().normalized(), point = (2 + 4 * uniform(random)) * direction;
      const Eigen::Vector3d in_view =
          turn.inverse() * (point - baseline * Eigen::Vector3d(cos(phi), sin(phi), 0));
      all.push_back({blurred(point), blurred(uniform(random) < wrong ? draw() : in_view), sigma});
    }
    return all;
  }

  Eigen::Vector2d error(const PlanarMotion& motion) const {
    return {(motion.phi.value() - Angled(phi)).radians(), (motion.beta - Angled(beta)).radians()};
  }
};

TEST(PlanarEssential, FindsEveryDirectionAndTurnAmongWrongPairs) {
  std::mt19937 random(1);
  for (int i = -4; i < 4; ++i) {
    for (const double beta : {-2.0, 0.0, 0.7, pi<>}) {
      const PlanarScene scene{.phi = i * pi<> / 4, .beta = beta, .wrong = 0.4, .roll = 0.01};
      const PlanarFit fit = planar_motion(scene.pairs(random), random).value();
      EXPECT_LT(scene.error(fit.motion).norm(), 0.02) << i << ' ' << beta;
    }
  }
}

TEST(PlanarEssential, CovarianceMatchesTheScatter) {
  std::mt19937 random(2);
  for (const double baseline : {0.2, 1.5}) {
    const PlanarScene scene{.baseline = baseline, .phi = 2, .beta = -1};
    double nees = 0;
    for (int run = 0; run < 100; ++run) {
      const PlanarMotion motion = planar_motion(scene.pairs(random), random).value().motion;
      nees += scene.error(motion).dot(motion.covariance.inverse() * scene.error(motion)) / 200;
    }
    EXPECT_NEAR(nees, 1, 0.3) << baseline;
  }
}

TEST(PlanarEssential, ATurnOnTheSpotHasNoDirection) {
  std::mt19937 random(3);
  for (int run = 0; run < 50; ++run) {
    const PlanarScene scene{.baseline = 0, .beta = 0.1 * run, .wrong = 0.3};
    const PlanarMotion motion = planar_motion(scene.pairs(random), random).value().motion;
    EXPECT_FALSE(motion.phi);
    EXPECT_NEAR((motion.beta - Angled(scene.beta)).radians(), 0, 0.002);
  }
}

TEST(PlanarEssential, RefusesFewUnrelatedOrInvalidPairs) {
  std::mt19937 random(4);
  EXPECT_FALSE(planar_motion({}, random));
  EXPECT_FALSE(planar_motion(PlanarScene{}.pairs(random, 10), random));
  EXPECT_FALSE(planar_motion(PlanarScene{.wrong = 1}.pairs(random), random));
  const std::vector<RayPair> invalid(30, {Eigen::Vector3d::Constant(NAN), Eigen::Vector3d::UnitX(), 0.01});
  EXPECT_FALSE(planar_motion(invalid, random));
}

TEST(EpipolarBand, HoldsTheTrueRayAndFewOthers) {
  std::mt19937 random(5);
  const PlanarScene scene{.phi = 1, .beta = -2};
  const PredictedMotion off_by_two_sigma{Angled(1.04), Angled(-2.02),
                                         Eigen::Vector2d(4e-4, 1e-4).asDiagonal(), 1};
  const auto pairs = scene.pairs(random, 500);
  int held = 0, others = 0;
  for (std::size_t i = 0; i < pairs.size(); ++i) {
    const detail::EpipolarBand band(off_by_two_sigma, pairs[i].view, sqrt(2.0) * scene.sigma, 0.4);
    held += band.contains(pairs[i].present) ? 1 : 0;
    others += band.contains(pairs[(i + 1) % pairs.size()].present) ? 1 : 0;
  }
  EXPECT_GE(held, 490);
  EXPECT_LT(others, 50);
}

TEST(EpipolarBand, TheSearchMissesNoneOfItsRays) {
  std::mt19937 random(6);
  const auto pairs = PlanarScene{.phi = 1, .beta = -2}.pairs(random, 200);
  std::vector<Eigen::Vector3d> rays;
  for (const RayPair& pair : pairs) rays.push_back(pair.present);
  for (const double variance : {0.0, 1e-4, 0.05}) {
    PredictedMotion motion{Angled(1), Angled(-2), Eigen::Matrix2d::Constant(variance), 0.2};
    motion.covariance(0, 0) *= 2;
    detail::BandSearch search(motion, rays);
    std::size_t offered = 0;
    for (const RayPair& pair : pairs) {
      const detail::EpipolarBand band(motion, pair.view, 0.01, 0.4);
      const auto near = search.near(band);
      for (int i = 0; i < std::ssize(rays); ++i)
        EXPECT_TRUE(!band.contains(rays[i]) || std::ranges::count(near, i) == 1);
      offered += near.size();
    }
    EXPECT_TRUE(variance > 1e-3 || offered < rays.size() * rays.size() / 4) << offered;
  }
}

}  // namespace
}  // namespace omnislam
