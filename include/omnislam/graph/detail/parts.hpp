// Work cut into fixed parts, one for each thread, so that no result depends on their timing.
#pragma once

#include <cstddef>
#include <thread>
#include <vector>

#include "omnislam/core/detail/thread_fault.hpp"

namespace omnislam::detail {

struct Part {
  int index = 0;
  int count = 1;

  /// This part's range among `size` items.
  std::size_t begin(std::size_t size) const { return size * index / count; }
  std::size_t end(std::size_t size) const { return size * (index + 1) / count; }
};

/// No template, so that the threads' machinery is compiled once.
inline void run_parts(int count, void (*run)(const void*, Part), const void* work) {
  if (count == 1) return run(work, {});
  std::vector<std::exception_ptr> faults(count);
  // libc++ 19 has no std::jthread.
  struct Joined : std::vector<std::thread> {
    ~Joined() { join(); }
    void join() {
      for (; !empty(); pop_back()) back().join();
    }
  } others;
  for (int index = 1; index < count; ++index)
    others.emplace_back([&, index] { faults[index] = exception_of([&] { run(work, {index, count}); }); });
  run(work, {0, count});
  others.join();
  for (const std::exception_ptr& fault : faults) {
    if (fault) std::rethrow_exception(fault);
  }
}

/// Calls `work(part)` for all parts at once, the first on this thread. What any of them throws comes out
/// here.
template <class Work>
void in_parts(int count, const Work& work) {
  run_parts(count, [](const void* erased, Part part) { (*static_cast<const Work*>(erased))(part); }, &work);
}

}  // namespace omnislam::detail
