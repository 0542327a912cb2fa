// The extended Kalman filter.
#pragma once

#include "omnislam/filter/filter.hpp"

namespace omnislam {

/// The extended Kalman filter over the state `S` and a map of blocks of the kinds `Kinds`. Its calls are
/// those of `BasicFilter`: filter.hpp lists them all.
template <StateLike S, Block... Kinds>
class Ekf : public BasicFilter<ByJacobian, S, Kinds...> {
 public:
  using BasicFilter<ByJacobian, S, Kinds...>::BasicFilter;
};

template <StateLike S, Noise N>
Ekf(S, N, FilterOptions = {}) -> Ekf<S>;

}  // namespace omnislam
