#include "omnislam/core/ransac.hpp"

#include <gtest/gtest.h>

namespace omnislam {
namespace {

TEST(Ransac, FindsALineAmongAMajorityOfOutliersAndStopsEarly) {
  std::mt19937 random(1);
  std::vector<double> y(100);
  for (std::size_t x = 0; x < y.size(); ++x)
    y[x] =
        x % 5 < 2 ? 3 + 0.5 * static_cast<double>(x) : std::uniform_real_distribution(100.0, 900.0)(random);
  int fits = 0;
  const auto fit = [&](const std::array<std::size_t, 2>& at) {
    ++fits;
    const double slope = (y[at[1]] - y[at[0]]) / (static_cast<double>(at[1]) - static_cast<double>(at[0]));
    return std::optional(std::pair(y[at[0]] - slope * static_cast<double>(at[0]), slope));
  };
  const auto agrees = [&](const auto& line, std::size_t x) {
    return std::abs(line.first + line.second * static_cast<double>(x) - y[x]) < 0.1;
  };
  const auto best = ransac<2>(y.size(), fit, agrees, random);
  ASSERT_TRUE(best);
  EXPECT_EQ(best->inliers, 40U);
  EXPECT_NEAR(best->model.second, 0.5, 1e-12);
  EXPECT_EQ(fits, 27);  // log(0.01) / log(1 − 0.4²), rounded up
  EXPECT_FALSE(ransac<2>(1, fit, agrees, random));
}

}  // namespace
}  // namespace omnislam
