// The unscented Kalman filter.
#pragma once

#include "omnislam/filter/filter.hpp"

namespace omnislam {

/// The unscented Kalman filter over the state `S` and a map of blocks of the kinds `Kinds`.
template <StateLike S, Block... Kinds>
class Ukf : public detail::Filter<BySigmaPoints, S, Kinds...> {
 public:
  using detail::Filter<BySigmaPoints, S, Kinds...>::Filter;
};

template <StateLike S, Noise N>
Ukf(S, N, FilterOptions = {}) -> Ukf<S>;

}  // namespace omnislam
