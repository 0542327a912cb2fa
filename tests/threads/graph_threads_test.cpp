#include <gtest/gtest.h>

#include <random>
#include <thread>

#include "omnislam/graph/solver.hpp"

namespace omnislam {
namespace {

/// x y. It holds up either the thread that runs the test or the others.
struct StallingProduct {
  std::thread::id tester = std::this_thread::get_id();
  bool stalls_tester = false;

  template <class X, class Y>
  auto derive(const X& x, const Y& y) const {
    if ((std::this_thread::get_id() == tester) == stalls_tester)
      std::this_thread::sleep_for(std::chrono::microseconds(1));
    return derivative(x * y[0], Matrix<double, 1>(y[0]), Matrix<double, 1>(x));
  }
};

/// Fits a table of products, in which every block is shared by factors of all threads. Gives all its numbers.
template <class Eliminated>
std::vector<double> fit_products(int threads, bool stalls_tester) {
  using Column = Vector<double, 1>;
  using Table = Graph<Factor<StallingProduct, double, Column>>;
  constexpr std::size_t size = 8;
  std::mt19937 random(1);
  std::uniform_real_distribution<> draw(1, 2);
  Table graph;
  for (std::size_t i = 0; i < size; ++i) {
    graph.fix(graph.insert(draw(random)), i == 0);
    graph.insert(Column(draw(random)));
  }
  for (std::size_t i = 0; i < 2 * size * size; ++i) {
    const auto product = with(StallingProduct{.stalls_tester = stalls_tester},
                              Table::handle<double>(i % size), Table::handle<Column>(i / size % size));
    EXPECT_TRUE(graph.add(product, draw(random), sigma(1)));
  }
  const SolveSummary summary = solve<Eliminated>(graph, {.threads = threads});
  EXPECT_EQ(summary.stop, StopReason::converged);
  std::vector<double> numbers{summary.cost};
  for (std::size_t i = 0; i < size; ++i)
    numbers.insert(numbers.end(), {graph[Table::handle<double>(i)], graph[Table::handle<Column>(i)][0]});
  return numbers;
}

TEST(GraphThreads, GiveTheSameBitsWhicheverIsSlower) {
  for (const auto fit : {fit_products<void>, fit_products<Vector<double, 1>>}) {
    const double alone = fit(1, false).front();
    for (const int threads : {2, 3}) {
      const std::vector<double> numbers = fit(threads, false);
      EXPECT_EQ(fit(threads, true), numbers);
      EXPECT_NEAR(numbers.front(), alone, 1e-9 * alone);
    }
  }
}

TEST(GraphThreads, AnExceptionOnAWorkerComesOutAtTheCaller) {
  const auto work = [](detail::Part part) {
    if (part.index == 2) throw std::range_error("from a model");
  };
  EXPECT_THROW(detail::in_parts(3, work), std::range_error);
}

}  // namespace
}  // namespace omnislam
