#include "omnislam/core/state.hpp"

#include <gtest/gtest.h>

#include "omnislam/core/chain.hpp"

namespace omnislam {
namespace {

using Trolley =
    State<Field<"position", Eigen::Vector2d>, Field<"mass", double>, Field<"force", Eigen::Vector2d>>;
static_assert(dof<Trolley> == 5 && Trolley::offset<"mass"> == 2 && Trolley::offset<"force"> == 3);

TEST(State, StartsAtZeroAndIsAddressedByName) {
  const Trolley trolley = plus(Trolley{}, Tangent<Trolley>(1, 2, 3, 4, 5));
  EXPECT_EQ(trolley.get<"mass">(), 3);
  EXPECT_EQ(trolley.get<"force">(), Eigen::Vector2d(4, 5));
  EXPECT_EQ(cast<float>(trolley).get<"position">(), Eigen::Vector2f(1, 2));

  Covariance<Trolley> P = Covariance<Trolley>::Zero();
  Trolley::block<"mass", "force">(P) << 7, 8;
  EXPECT_EQ(P(2, 4), 8);
}

TEST(State, IsDifferentiatedLikeAnyBlock) {
  const auto acceleration = [](const auto& s) {
    return s.template get<"force">() / s.template get<"mass">();
  };
  Matrix<double, 2, 5> expected;
  expected << 0, 0, -1, 0.5, 0, 0, 0, -2, 0, 0.5;
  EXPECT_EQ(linearize(acceleration, Trolley({1, 1}, 2, {4, 8})).jacobian(), expected);
}

}  // namespace
}  // namespace omnislam
