"""The marginal likelihood of a Gaussian process, and its maximisation.

θ holds the logarithms of the kernel's hyperparameters, the nugget and the variance. With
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
from typing import Self

import numpy as np

from skal._gp.kernels import Factorisation, Kernel, Quadratic, Stationary
from skal._gp.layout import Layout
from skal._gp.linalg import inverse_factor, least_squares_mean
from skal._gp.prior import Hyperparameters, Prior
from skal._utils.types import Floats

# A step that should gain less than this, in units of log-likelihood, is not taken.
_MIN_DECREMENT = 0.3


@dataclass(frozen=True)
class Covariance:
    """A kernel and its noise, at unit variance. The nugget is relative to the kernel's variance."""

    kernel: Kernel
    nugget: float

    @classmethod
    def at(cls, correlation: str, theta: Hyperparameters, layout: Layout | None = None) -> Self:
        value = {name: np.exp(logs) for name, logs in theta.items()}
        scales, nugget = value["length_scales"], value["nugget"].item()
        if layout is None:
            return cls(Stationary(correlation, scales) + Quadratic(value["trend"].item()), nugget)
        return cls(layout.kernel(correlation, value), nugget)

    @property
    def noise(self) -> float:
        """The variance of the observation noise."""
        return self.nugget * self.kernel.typical_variance


class Likelihood:
    """The loss at one θ, for readings z of which some may be sites with `site_noise`."""

    def __init__(
        self,
        correlation: str,
        theta: Hyperparameters,
        X: Floats,
        z: Floats,
        site_noise: Floats | None = None,
        layout: Layout | None = None,
    ) -> None:
        self.theta, self.covariance = theta, Covariance.at(correlation, theta, layout)
        K, self._kernel_derivatives = self.covariance.kernel.gram(X)
        variance = np.exp(theta["variance"]).item()
        self.fixed_variance = None if site_noise is None else variance
        self.sites = 0.0 if site_noise is None else site_noise / variance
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
        """The loss's gradient and curvature, in the order of θ. The variance is last."""
        whitener, noise = self.whitener, self.covariance.noise
        inverse, alpha = whitener.T @ whitener, whitener.T @ self.residuals
        diagonal = inverse.diagonal()
        by_name = self._kernel_derivatives(
            Factorisation(whitener, inverse, alpha, self.covariance.nugget)
        )
        by_name["nugget"] = noise * diagonal.sum(), noise * alpha
        by_name["variance"] = len(alpha) - (diagonal * self.sites).sum(), -self.sites * alpha
        traces, products = zip(
            *(by_name.get(name, (0.0, 0 * alpha)) for name in self.theta), strict=True
        )
        white = whitener @ np.column_stack(products)  # L⁻¹Dα
        white[:, -1] += self.residuals
        variance = self._variance(self.residuals)
        gradient = (np.hstack(traces) - self.residuals @ white / variance) / 2
        curvature = white.T @ white / (2 * variance)
        if self.fixed_variance is None:
            # The profiled variance follows the other hyperparameters, which flattens the loss.
            coupling = curvature[-1]
            curvature = curvature - np.outer(coupling, coupling / max(coupling[-1], 1e-200))
        return gradient, curvature

    def posterior_loss(self, prior: Prior) -> float:
        return self.loss + prior.loss(self.theta)


def maximise(
    at: Callable[[Hyperparameters], Likelihood], prior: Prior, start: Hyperparameters, budget: int
) -> Likelihood:
    """Find the MAP estimate of θ by damped Newton steps, with at most `budget` of them."""
    best, trust = at(start), 1.0
    for _ in range(budget):
        step, gain = _newton_step(best, prior, trust * prior.max_steps)
        if gain < _MIN_DECREMENT:
            break
        trial = at(prior.named(prior.vector(best.theta) + step))
        if trial.posterior_loss(prior) < best.posterior_loss(prior):
            best, trust = trial, min(2 * trust, 1.0)
        else:
            trust = np.max(np.abs(step) / prior.max_steps) / 3
    return best


def _newton_step(here: Likelihood, prior: Prior, max_step: Floats) -> tuple[Floats, float]:
    """Give a Newton step in the entries of θ that are not at a bound, and its decrement."""
    theta, (gradient, curvature) = prior.vector(here.theta), here.derivatives
    gradient = gradient + prior.precision @ (theta - prior.mean)
    curvature = curvature + prior.precision
    # Where the loss is a long slope, damping keeps one entry from using up the whole step.
    np.fill_diagonal(curvature, np.maximum(curvature.diagonal(), np.abs(gradient) / max_step))
    free = np.where(gradient > 0, theta > prior.lower, theta < prior.upper)
    step = np.zeros_like(gradient)
    step[free] = -np.linalg.solve(curvature[free][:, free], gradient[free])
    step /= max(1.0, np.max(np.abs(step) / max_step))
    return step, float(-gradient @ step / 2)
