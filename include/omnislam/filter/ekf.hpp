// The extended Kalman filter.
#pragma once

#include "omnislam/filter/filter.hpp"

namespace omnislam {

/// The extended Kalman filter over the state `S` and a map of blocks of the kinds `Kinds`.
template <StateLike S, Block... Kinds>
class Ekf : public detail::Filter<ByJacobian, S, Kinds...> {
 public:
  using detail::Filter<ByJacobian, S, Kinds...>::Filter;
};

template <StateLike S, Noise N>
Ekf(S, N, FilterOptions = {}) -> Ekf<S>;

}  // namespace omnislam
