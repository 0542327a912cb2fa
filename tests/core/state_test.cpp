#include "omnislam/core/state.hpp"

#include <gtest/gtest.h>

#include "omnislam/core/chain.hpp"

namespace omnislam {
namespace {

using Cart =
    State<Field<"position", Eigen::Vector2d>, Field<"mass", double>, Field<"force", Eigen::Vector2d>>;
static_assert(dof<Cart> == 5 && Cart::offset<"mass"> == 2 && Cart::offset<"force"> == 3);

TEST(State, StartsAtZeroAndIsAddressedByName) {
  const Cart cart = plus(Cart{}, Tangent<Cart>(1, 2, 3, 4, 5));
  EXPECT_EQ(cart.get<"mass">(), 3);
  EXPECT_EQ(cart.get<"force">(), Eigen::Vector2d(4, 5));
  EXPECT_EQ(cast<float>(cart).get<"position">(), Eigen::Vector2f(1, 2));

  Covariance<Cart> P = Covariance<Cart>::Zero();
  Cart::block<"mass", "force">(P) << 7, 8;
  EXPECT_EQ(P(2, 4), 8);
}

TEST(State, IsDifferentiatedLikeAnyBlock) {
  const auto acceleration = [](const auto& s) {
    return s.template get<"force">() / s.template get<"mass">();
  };
  Matrix<double, 2, 5> expected;
  expected << 0, 0, -1, 0.5, 0, 0, 0, -2, 0, 0.5;
  EXPECT_EQ(linearize(acceleration, Cart({1, 1}, 2, {4, 8})).jacobian(), expected);
}

}  // namespace
}  // namespace omnislam
