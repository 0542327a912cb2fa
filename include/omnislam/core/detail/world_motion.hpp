// How the directions N(x) of a motion of the whole world change when an estimate moves from x to x⁺. Filters
// and marginal priors use it to learn nothing along them.
#pragma once

#include "omnislam/core/block.hpp"

namespace omnislam::detail {

/// Ad(x⁺⁻¹ x), which keeps an error as it is in the world's frame.
template <Frame F>
Covariance<F> transport(const F& before, const F& after) {
  return (after.inverse() * before).adjoint();
}

/// N_θ(x⁺) − N_θ(x).
template <Frame F, AttachedTo<F> B>
Matrix<ScalarOf<B>, dof<B>, F::turn_dof> turn_change(const B& before, const B& after) {
  constexpr int first = dof<F> - F::turn_dof;
  const Jacobian<B, F> old_motion = before.motion_jacobian();
  const Jacobian<B, F> new_motion = after.motion_jacobian();
  Matrix<ScalarOf<B>, dof<B>, F::turn_dof> change;
  assign(view(change),
         [&](int i, int j) { return view(new_motion)(i, first + j) - view(old_motion)(i, first + j); });
  return change;
}

/// θ = A e_rotation.
template <Frame F>
Matrix<ScalarOf<F>, F::turn_dof> turn_in_world(const F& robot) {
  constexpr int first = dof<F> - F::turn_dof;
  const Covariance<F> adjoint = robot.adjoint();
  return copy_of(view(adjoint).block(first, first, fixed<F::turn_dof>, fixed<F::turn_dof>));
}

}  // namespace omnislam::detail
