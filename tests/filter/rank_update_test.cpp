#include "omnislam/filter/detail/rank_update.hpp"

#include <gtest/gtest.h>

namespace omnislam::detail {
namespace {

/// Sizes on both sides of a tile's and a band's, inside a larger matrix whose margin must stay as it is.
template <Real T>
void expect_eigens_product() {
  using Dense = Eigen::MatrixX<T>;
  const auto inside = [](Dense& whole, int rows, int cols) {
    return View<T>{&whole(1, 1), rows, cols, static_cast<int>(whole.rows())};
  };
  for (const int n : {1, 5, 8, 16, 17, 33, 211}) {
    for (const int depth : {1, 2, 45}) {
      for (const bool lower : {false, true}) {
        const int cols = lower ? n : n / 2 + 1;
        Dense A = Dense::Random(n + 2, depth + 1), B = Dense::Random(cols + 2, depth + 1);
        Dense C = Dense::Random(n + 2, cols + 2), expected = C;
        expected.block(1, 1, n, cols) -=
            A.block(1, 1, n, depth).lazyProduct(B.block(1, 1, cols, depth).transpose());
        subtract_large_product(inside(C, n, cols), inside(A, n, depth), inside(B, cols, depth), lower);
        for (int col = 1; lower && col <= n; ++col)
          C.col(col).segment(1, col - 1) = expected.col(col).segment(1, col - 1);
        EXPECT_LT((C - expected).cwiseAbs().maxCoeff(), 100 * epsilon<T>)
            << n << ' ' << depth << ' ' << lower;
      }
    }
  }
}

TEST(RankUpdate, AgreesWithEigenAtEveryEdge) {
  expect_eigens_product<double>();
  expect_eigens_product<float>();
}

TEST(RankUpdate, GivesTheSameBitsAtEveryWidth) {
  Eigen::MatrixXd A = Eigen::MatrixXd::Random(37, 9), narrow = Eigen::MatrixXd::Random(37, 37), wide = narrow;
  const View<double> factor{A.data(), 37, 9, 37};
  subtract_tiles<16>(View<double>{narrow.data(), 37, 37, 37}, factor, factor, false);
  subtract_large_product(View<double>{wide.data(), 37, 37, 37}, factor, factor, false);
  EXPECT_EQ(narrow, wide);
}

}  // namespace
}  // namespace omnislam::detail
