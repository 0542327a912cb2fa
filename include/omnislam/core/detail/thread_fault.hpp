// Carrying an exception from a worker thread, where it would end the process, to the thread that waits for
// it.
#pragma once

#include <concepts>
#include <exception>

namespace omnislam::detail {

/// Runs `work`, and gives what it throws.
template <std::invocable Work>
std::exception_ptr exception_of(const Work& work) {
#if __cpp_exceptions
  try {
    work();
  } catch (...) {
    return std::current_exception();
  }
#else
  work();
#endif
  return nullptr;
}

}  // namespace omnislam::detail
