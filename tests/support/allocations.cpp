#include "support/allocations.hpp"

#include <atomic>

namespace {
std::atomic<std::size_t> count{0};
}  // namespace

#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
#define OMNISLAM_SANITIZED
#elif defined(__has_feature)
#if __has_feature(address_sanitizer) || __has_feature(thread_sanitizer)
#define OMNISLAM_SANITIZED
#endif
#endif

#ifdef OMNISLAM_SANITIZED
// A sanitizer owns malloc, and calls this on each allocation.
extern "C" void __sanitizer_malloc_hook(const volatile void* /*block*/, std::size_t /*size*/) { ++count; }
#else
extern "C" {
void* __libc_malloc(std::size_t size);
void* __libc_calloc(std::size_t items, std::size_t size);
void* __libc_realloc(void* block, std::size_t size);
void* __libc_memalign(std::size_t alignment, std::size_t size);

void* malloc(std::size_t size) noexcept { return ++count, __libc_malloc(size); }
void* calloc(std::size_t items, std::size_t size) noexcept { return ++count, __libc_calloc(items, size); }
void* realloc(void* block, std::size_t size) noexcept { return ++count, __libc_realloc(block, size); }
void* aligned_alloc(std::size_t alignment, std::size_t size) noexcept {
  return ++count, __libc_memalign(alignment, size);
}
}
#endif

std::size_t omnislam::test::allocations() { return count; }
