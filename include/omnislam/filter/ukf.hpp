// The unscented Kalman filter.
#pragma once

#include "omnislam/filter/filter.hpp"

namespace omnislam {

/// The unscented Kalman filter over the state `S` and a map of blocks of the kinds `Kinds`. Its calls are
/// those of `BasicFilter`: filter.hpp lists them all.
template <StateLike S, Block... Kinds>
class Ukf : public BasicFilter<BySigmaPoints, S, Kinds...> {
 public:
  using BasicFilter<BySigmaPoints, S, Kinds...>::BasicFilter;
};

template <StateLike S, Noise N>
Ukf(S, N, FilterOptions = {}) -> Ukf<S>;

}  // namespace omnislam
