// The unscented transform on manifolds.
#pragma once

#include "omnislam/core/chain.hpp"
#include "omnislam/core/noise.hpp"
#include "omnislam/core/status.hpp"

namespace omnislam {

/// Sigma points lie α √(n + κ) deviations out; β = 2 suits a Gaussian. Needs α > 0 and n + κ > 0.
struct SigmaSpread {
  double alpha = 1;
  double beta = 2;
  double kappa = 0;
};

namespace detail {

/// A function at its sigma points, as offsets from its value at the mean. The pair at ±cⱼ along column j of
/// the covariance's root gives ±cⱼ slopeⱼ + cⱼ² curveⱼ, each with weight 1 / 2cⱼ². Summing in this form
/// avoids the huge negative central weight of a small α, and lets each pair have its own c.
template <Real T, int Out, int In>
struct SigmaSample {
  Matrix<T, Out, In> slope;
  Matrix<T, Out, In> curve;
  Vector<T, In> reach;

  Vector<T, Out> shift() const { return curve.rowwise().sum(); }

  /// The part of the covariance that no linear function of the input explains.
  Matrix<T, Out> excess(const SigmaSpread& spread) const {
    const Matrix<T, Out, In> scaled = curve * reach.asDiagonal();
    const T central = static_cast<T>(spread.beta - spread.alpha * spread.alpha);
    return scaled.lazyProduct(scaled.transpose()) + central * shift() * shift().transpose();
  }

  Matrix<T, Out> covariance(const SigmaSpread& spread) const {
    return slope.lazyProduct(slope.transpose()) + excess(spread);
  }
};

/// Samples `offset(δ)`, an optional vector, along the columns of `root`. A pair is drawn in until
/// `turn(δ)` is at most a quarter turn, since a point that wrapped would pull the wrong way, and up to
/// `halvings` times more if it leaves the function's domain.
template <int Out, Real T, int In, class Offset, class Turn>
Result<SigmaSample<T, Out, In>> sample_sigma_points(const Offset& offset, const Turn& turn,
                                                    const Eigen::Matrix<T, In, In>& root,
                                                    const SigmaSpread& spread, int halvings) {
  const auto nominal = static_cast<T>(spread.alpha * sqrt(In + spread.kappa));
  if (!(nominal > 0)) return Error::invalid_argument;
  SigmaSample<T, Out, In> sample;
  for (int j = 0; j < In; ++j) {
    const Vector<T, In> column = root.col(j);
    const T angle = turn(column);
    T reach = nominal * angle > pi<T> / 2 ? pi<T> / 2 / angle : nominal;
    for (int attempt = 0;; ++attempt, reach /= 2) {
      const std::optional<Vector<T, Out>> ahead = offset(reach * column);
      const std::optional<Vector<T, Out>> behind = offset(-reach * column);
      if (ahead && behind) {
        sample.slope.col(j) = (*ahead - *behind) / (2 * reach);
        sample.curve.col(j) = (*ahead + *behind) / (2 * reach * reach);
        sample.reach[j] = reach;
        break;
      }
      if (attempt == halvings) return Error::outside_domain;
    }
  }
  return sample;
}

/// result ⊖ centre, if there is a result.
template <class X, Block B>
std::optional<Tangent<B>> offset_from(const B& centre, const X& result) {
  if (!defined(result)) return std::nullopt;
  return omnislam::minus(contents(result), centre);
}

}  // namespace detail

/// The moments of f(x) for a Gaussian x.
template <Block Out, Block In>
struct Unscented {
  Out mean;
  Covariance<Out> covariance;
  Matrix<ScalarOf<Out>, dof<In>, dof<Out>> cross_covariance;
  /// The third standardised moment of each coordinate: zero for a Gaussian. Meaningful for α near 1.
  Tangent<Out> skewness;
};

/// Pushes x ~ N(mean, noise) through `f`. Fails if a sigma point is outside the domain of `f`.
template <Block In, FunctionOf<In> F, Noise N>
Result<Unscented<OutputOf<F, In>, In>> unscented_transform(const F& f, const In& mean, const N& noise,
                                                           const SigmaSpread& spread = {}) {
  using Out = OutputOf<F, In>;
  using T = ScalarOf<In>;
  if (!detail::is_valid(noise)) return Error::indefinite_covariance;
  const auto at_mean = evaluate(f, mean);
  if (!detail::defined(at_mean)) return Error::outside_domain;
  const Out& centre = detail::contents(at_mean);
  const Covariance<In> root = detail::square_root(detail::covariance_of<In>(noise));
  const auto sample = detail::sample_sigma_points<dof<Out>>(
      [&](const Tangent<In>& delta) { return detail::offset_from(centre, evaluate(f, omnislam::plus(mean, delta))); },
      detail::turn_of<In>, root, spread, 0);
  if (!sample) return sample.error();

  const Tangent<Out> shift = sample->shift();
  const Covariance<Out> covariance = sample->covariance(spread);
  if (!covariance.allFinite()) return Error::not_finite;
  Eigen::Array<T, dof<Out>, 1> third = -shift.array().cube();
  for (int j = 0; j < dof<In>; ++j) {
    const T c = sample->reach[j];
    const auto odd = (c * sample->slope.col(j)).array().eval();
    const auto even = (c * c * sample->curve.col(j) - shift).array().eval();
    third += (even.cube() + 3 * even * odd.square() + shift.array().cube()) / (c * c);
  }
  const auto variances = covariance.diagonal().array().eval();
  return Unscented<Out, In>{omnislam::plus(centre, shift), covariance, root * sample->slope.transpose(),
                            (variances > 0).select(third / (variances * variances.sqrt()), T(0))};
}

}  // namespace omnislam
