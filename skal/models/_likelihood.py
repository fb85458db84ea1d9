"""The marginal likelihood of a Gaussian process, and its maximisation.

The settings are searched as θ = log(length scales, trend, nugget, variance). With
K = k(X, X) + noise · I, α = K⁻¹(z − mean) and D = ∂K/∂θ, the loss −log p(z) has

    gradient      ½ tr(K⁻¹D) − ½ αᵀDα / variance
    curvature  ≈  ½ (Dα)ᵀ K⁻¹ (Dα) / variance

The second is the average information of Gilmour, Thompson and Cullis (1995). It costs little more
than the gradient, and from the last θ a few Newton steps on it are enough.
The mean is profiled out. So is the variance, unless sites bring noise of a fixed size.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skal._utils.types import Floats
from skal.models._covariance import Covariance, trend_features
from skal.models._linalg import inverse_factor, least_squares_mean

TREND, NUGGET, VARIANCE = -3, -2, -1

# A step that promises less than this, in units of log-likelihood, is not taken.
_WORTH_A_STEP = 0.3
_LONGEST_STEPS = (3.0, 4.0, 2.0)  # In trend, nugget and variance; in a length scale it is 1.


@dataclass(frozen=True)
class Prior:
    """What is believed of θ before the data: bounds, and a normal density within them."""

    lower: Floats
    upper: Floats
    mean: Floats
    precision: Floats


def covariance_at(kernel: str, theta: Floats) -> Covariance:
    """Unpack θ."""
    values = np.exp(theta)
    return Covariance(kernel, values[:TREND], float(values[TREND]), float(values[NUGGET]))


class Likelihood:
    """The loss at one θ, for readings z of which some may be sites with `site_noise`."""

    def __init__(
        self, kernel: str, theta: Floats, X: Floats, z: Floats, site_noise: Floats | None = None
    ) -> None:
        self.theta, self.X, self.covariance = theta, X, covariance_at(kernel, theta)
        self.features = trend_features(X)
        K, self.slope = self.covariance.correlation(X, X)
        K = K + (self.covariance.trend * self.features) @ self.features.T
        self.fixed_variance = None if site_noise is None else float(np.exp(theta[VARIANCE]))
        self.sites = 0.0 if site_noise is None else site_noise / np.exp(theta[VARIANCE])
        self.whitener = inverse_factor(K, self.covariance.noise + self.sites)
        self.mean, self.residuals = least_squares_mean(self.whitener, z)
        self.loss = self._loss(self.residuals)

    def loss_of(self, z: Floats) -> float:
        """Give the loss that other readings would have at this θ."""
        return self._loss(least_squares_mean(self.whitener, z)[1])

    def _variance(self, residuals: Floats) -> float:
        return self.fixed_variance or max(float(residuals @ residuals) / len(residuals), 1e-200)

    def _loss(self, residuals: Floats) -> float:
        """Compute −log p(z | θ), less (n/2) log 2π."""
        variance = self._variance(residuals)
        misfit = residuals @ residuals / variance + len(residuals) * np.log(variance)
        return float(misfit / 2 - np.log(self.whitener.diagonal()).sum())

    @cached_property
    def derivatives(self) -> tuple[Floats, Floats]:
        """The loss's gradient and curvature."""
        whitener, features, covariance = self.whitener, self.features, self.covariance
        inverse, alpha = whitener.T @ whitener, whitener.T @ self.residuals
        scale_traces, scale_products = self._length_scale_terms(inverse, alpha)
        diagonal, white_features = inverse.diagonal(), whitener @ features
        trace = diagonal.sum()
        traces = [
            covariance.trend
            * (np.vdot(white_features, white_features) + covariance.nugget * trace),
            covariance.noise * trace,
            len(alpha) - (diagonal * self.sites).sum(),
        ]
        products = [
            covariance.trend * (features @ (alpha @ features) + covariance.nugget * alpha),
            covariance.noise * alpha,
            -self.sites * alpha,
        ]
        white = whitener @ np.column_stack([scale_products, *products])  # L⁻¹Dα
        white[:, VARIANCE] += self.residuals
        variance = self._variance(self.residuals)
        gradient = (np.concatenate([scale_traces, traces]) - self.residuals @ white / variance) / 2
        curvature = white.T @ white / (2 * variance)
        if self.fixed_variance is None:
            # The profiled variance follows the other settings, which flattens the loss.
            coupling = curvature[VARIANCE]
            curvature = curvature - np.outer(coupling, coupling / max(coupling[VARIANCE], 1e-200))
        return gradient, curvature

    def _length_scale_terms(self, inverse: Floats, alpha: Floats) -> tuple[Floats, Floats]:
        """Give tr(K⁻¹D) and Dα, where D_ab = slope_ab · (x_a − x_b)² / length_scale²."""
        # The square is expanded, so that no array of shape (n, n, d) is made.
        X = (self.X - self.X[-1]) / self.covariance.length_scales
        squares, weights, weighted = X * X, inverse * self.slope, self.slope * alpha
        traces = 2 * (weights.sum(axis=1) @ squares - (X * (weights @ X)).sum(axis=0))
        products = (
            squares * (self.slope @ alpha)[:, None] - 2 * X * (weighted @ X) + weighted @ squares
        )
        if len(self.covariance.length_scales) == 1:
            return traces.sum(keepdims=True), products.sum(axis=1, keepdims=True)
        return traces, products

    def posterior_loss(self, prior: Prior) -> float:
        offset = self.theta - prior.mean
        return self.loss + float(offset @ prior.precision @ offset) / 2


def maximise(
    at: Callable[[Floats], Likelihood], prior: Prior, start: Floats, budget: int
) -> Likelihood:
    """Search for the most probable θ by damped Newton steps, with at most `budget` of them."""
    best, trust = at(np.clip(start, prior.lower, prior.upper)), 1.0
    longest = np.append(np.ones(len(start) + TREND), _LONGEST_STEPS)
    for _ in range(budget):
        step, gain = _newton_step(best, prior, trust * longest)
        if gain < _WORTH_A_STEP:
            break
        trial = at(np.clip(best.theta + step, prior.lower, prior.upper))
        if trial.posterior_loss(prior) < best.posterior_loss(prior):
            best, trust = trial, min(2 * trust, 1.0)
        else:
            trust = np.max(np.abs(step) / longest) / 3
    return best


def _newton_step(here: Likelihood, prior: Prior, reach: Floats) -> tuple[Floats, float]:
    """Give a step in the settings that are not held at a bound, and the gain it should bring."""
    gradient, curvature = here.derivatives
    gradient = gradient + prior.precision @ (here.theta - prior.mean)
    curvature = curvature + prior.precision
    # Where the loss is a long slope, damping keeps one setting from using up the whole step.
    np.fill_diagonal(curvature, np.maximum(curvature.diagonal(), np.abs(gradient) / reach))
    free = np.where(gradient > 0, here.theta > prior.lower, here.theta < prior.upper)
    step = np.zeros_like(gradient)
    step[free] = -np.linalg.solve(curvature[free][:, free], gradient[free])
    step /= max(1.0, np.max(np.abs(step) / reach))
    return step, float(-gradient @ step / 2)
