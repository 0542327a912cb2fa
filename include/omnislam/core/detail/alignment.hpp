// A link error for files that disagree on how Eigen aligns its matrices.
//
// Eigen aligns to the widest register that the compiler's flags allow. The linker keeps one copy of each
// inline function, so files with different flags would run each other's code on memory laid out for another,
// and crash.
#pragma once

#include <Eigen/Core>

namespace omnislam::detail {

/// Its flag has one name whatever the alignment, but is thread-local only from `Bytes` on. Linkers refuse a
/// symbol that is both, and print its name, which is therefore the message. Nothing reads the flag.
template <class Owner, class Aligned, int Bytes>
struct Eigen_alignment_differs_between_files_so_build_them_with_the_same_march_flags {
  [[gnu::used]] static inline char flag = 0;
};
template <class Owner, class Aligned, int Bytes>
  requires(alignof(Aligned) >= Bytes)
struct Eigen_alignment_differs_between_files_so_build_them_with_the_same_march_flags<Owner, Aligned, Bytes> {
  [[gnu::used]] static inline thread_local char flag = 0;
};

/// Stand for Eigen's large fixed-size matrices, and for the memory of its dynamic ones.
using StackAligned = Eigen::Matrix<double, 8, 1>;
struct alignas(EIGEN_DEFAULT_ALIGN_BYTES > 0 ? EIGEN_DEFAULT_ALIGN_BYTES : 1) HeapAligned {};

/// All files that call this for one `Owner` must agree on the alignment of these types.
template <class Owner, class... Aligned>
void require_same_alignment() {
  const auto mark = []<int Bytes>(std::integral_constant<int, Bytes> /*least*/) {
    (static_cast<void>(
         &Eigen_alignment_differs_between_files_so_build_them_with_the_same_march_flags<Owner, Aligned,
                                                                                        Bytes>::flag),
     ...);
  };
  mark(std::integral_constant<int, 16>{});
  mark(std::integral_constant<int, 32>{});
  mark(std::integral_constant<int, 64>{});
}

}  // namespace omnislam::detail
