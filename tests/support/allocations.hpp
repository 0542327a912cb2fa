// Counts heap allocations, at the level of malloc, which Eigen calls directly.
#pragma once

#include <cstddef>

namespace omnislam::test {

/// The calls of malloc and its relatives so far, by any thread.
std::size_t allocations();

}  // namespace omnislam::test
