"""The marginal likelihood of a Gaussian process, and its maximisation.

θ holds the logarithms of the kernel's hyperparameters, the nugget and the variance. With
K = k(X, X) + noise, α = K⁻¹(z − mean) and D = ∂K/∂θ, the loss −log p(z) has

    gradient      ½ tr(K⁻¹D) − ½ αᵀDα / variance
    curvature  ≈  ½ (Dα)ᵀ K⁻¹ (Dα) / variance

The second is the average information of Gilmour, Thompson and Cullis (1995). It costs little more
than the gradient, and from the last θ a few Newton steps on it are enough.
The mean is profiled out unless it is given, and the variance unless some noise is of a fixed size.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from skal._gp.kernels import (
    Constant,
    Derivatives,
    Factorisation,
    Kernel,
    Quadratic,
    Stationary,
    derivative_of_scale,
)
from skal._gp.layout import Layout
from skal._gp.linalg import inverse_factor, least_squares_mean
from skal._gp.prior import Hyperparameters, Prior
from skal._utils.types import Floats

# A step that should gain less than this, in units of log-likelihood, is not taken.
_MIN_DECREMENT = 0.3


class TrainingSet(NamedTuple):
    """Warped readings z at inputs X.

    `fixed_noise` is from standard errors or EP's sites: (n,) variances, or an (n, n) covariance.
    `blocks` is the (n, r) design matrix Z of random offsets. `mean` is the prior mean, or None to
    profile it.
    """

    X: Floats
    z: Floats
    fixed_noise: Floats | None = None
    layout: Layout | None = None
    blocks: Floats | None = None
    mean: float | None = None


@dataclass(frozen=True)
class Covariance:
    """A kernel and its noise, at unit variance.

    The noise covariance is noise · (diag(exp(X · noise_slopes)) + block_ratio · ZZᵀ), where
    `noise` is the nugget times the kernel's typical variance.
    """

    kernel: Kernel
    nugget: float
    noise_slopes: Floats | None = None
    block_ratio: float = 0.0

    @classmethod
    def at(cls, correlation: str, theta: Hyperparameters, layout: Layout | None = None) -> Self:
        value = {name: np.exp(logs) for name, logs in theta.items()}
        if layout is None:
            kernel: Kernel = Stationary(correlation, value["length_scales"])
            kernel += Quadratic(value["trend"].item())
        else:
            kernel = layout.kernel(correlation, value)
        if "offset" in value:
            kernel += Constant(value["offset"].item() * kernel.typical_variance)
        block_ratio = value["blocks"].item() if "blocks" in value else 0.0
        return cls(kernel, value["nugget"].item(), theta.get("noise_slopes"), block_ratio)

    @property
    def noise(self) -> float:
        """The variance of the observation noise, at the origin of the cube."""
        return self.nugget * self.kernel.typical_variance

    def noise_at(self, X: Floats) -> Floats | float:
        """Give the variance of the observation noise at each row."""
        if self.noise_slopes is None:
            return self.noise
        return np.asarray(self.noise * np.exp(X.clip(0, 1) @ self.noise_slopes))

    def between_blocks(self, Z: Floats | None) -> Floats | float:
        """Give the covariance that the blocks' offsets add to the readings."""
        return 0.0 if Z is None else self.block_ratio * self.noise * (Z @ Z.T)


class Likelihood:
    """The loss at one θ."""

    def __init__(self, correlation: str, theta: Hyperparameters, data: TrainingSet) -> None:
        self.theta, self.data = theta, data
        self.covariance = covariance = Covariance.at(correlation, theta, data.layout)
        K, self._kernel_derivatives = covariance.kernel.gram(data.X)
        variance = np.exp(theta["variance"]).item()
        self.fixed_variance = None if data.fixed_noise is None else variance
        self.fixed_noise = 0.0 if data.fixed_noise is None else data.fixed_noise / variance
        self.noise = covariance.noise_at(data.X)
        if data.blocks is not None:
            K = K + covariance.between_blocks(data.blocks)
        if np.ndim(self.fixed_noise) == 2:
            self.whitener = inverse_factor(K + self.fixed_noise, self.noise)
        else:
            self.whitener = inverse_factor(K, self.noise + self.fixed_noise)
        self.mean, self.residuals = self._whitened(data.z)
        self.variance = self._variance(self.residuals)
        self.loss = self._loss(self.residuals)

    def loss_of(self, z: Floats) -> float:
        """Give the loss that other readings would have at this θ."""
        return self._loss(self._whitened(z)[1])

    def _whitened(self, z: Floats) -> tuple[float, Floats]:
        """Give the mean, and the whitened residuals L⁻¹(z − mean)."""
        if self.data.mean is None:
            return least_squares_mean(self.whitener, z)
        return self.data.mean, self.whitener @ (z - self.data.mean)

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
        whitener = self.whitener
        factors = Factorisation(whitener, whitener.T @ whitener, whitener.T @ self.residuals)
        by_name, unused = self._by_name(factors), (0.0, np.zeros(len(whitener)))
        traces, products = zip(*(by_name.get(name, unused) for name in self.theta), strict=True)
        white = whitener @ np.column_stack(products)  # L⁻¹Dα
        white[:, -1] += self.residuals
        gradient = (np.hstack(traces) - self.residuals @ white / self.variance) / 2
        curvature = white.T @ white / (2 * self.variance)
        if self.fixed_variance is None:
            # The profiled variance follows the other hyperparameters, which flattens the loss.
            coupling = curvature[-1]
            curvature = curvature - np.outer(coupling, coupling / max(coupling[-1], 1e-200))
        return gradient, curvature

    def _by_name(self, factors: Factorisation) -> Derivatives:
        covariance, data = self.covariance, self.data
        found = self._kernel_derivatives(factors)
        found["nugget"] = derivative_of_scale(np.asarray(self.noise), factors)
        if covariance.noise_slopes is not None:
            by_run = np.reshape(self.noise, (-1, 1)) * data.X.clip(0, 1)
            traces = factors.inverse.diagonal() @ by_run
            found["noise_slopes"] = traces, by_run * factors.alpha[:, None]
        if data.blocks is not None:
            between = np.asarray(covariance.between_blocks(data.blocks))
            found["blocks"] = derivative_of_scale(between, factors)
            _add(found, "nugget", "blocks", 1.0)
        # The nugget and the offset are relative to the typical variance, which is 1 + trend.
        for name in ("nugget", "offset"):
            _add(found, "trend", name, 1 - 1 / covariance.kernel.typical_variance)
        trace, product = derivative_of_scale(np.asarray(self.fixed_noise), factors)
        found["variance"] = len(data.z) - trace, -product
        return found

    def posterior_loss(self, prior: Prior) -> float:
        return self.loss + prior.loss(self.theta)


def _add(found: Derivatives, name: str, dependent: str, slope: float) -> None:
    """Apply the chain rule, for a term that grows with `name` as it does with `dependent`."""
    if name in found and dependent in found:
        (trace, product), (more_trace, more_product) = found[name], found[dependent]
        found[name] = trace + slope * more_trace, product + slope * more_product


def maximise(
    correlation: str, data: TrainingSet, prior: Prior, start: Hyperparameters, budget: int
) -> Likelihood:
    """Find the MAP estimate of θ by damped Newton steps, with at most `budget` of them."""
    best, trust = Likelihood(correlation, start, data), 1.0
    for _ in range(budget):
        step, gain = _newton_step(best, prior, trust * prior.max_steps)
        if gain < _MIN_DECREMENT:
            break
        trial = Likelihood(correlation, prior.unpack(prior.pack(best.theta) + step), data)
        if trial.posterior_loss(prior) < best.posterior_loss(prior):
            best, trust = trial, min(2 * trust, 1.0)
        else:
            trust = np.max(np.abs(step) / prior.max_steps) / 3
    return best


def _newton_step(here: Likelihood, prior: Prior, max_step: Floats) -> tuple[Floats, float]:
    """Give a Newton step in the entries of θ that are not at a bound, and its decrement."""
    theta, (gradient, curvature) = prior.pack(here.theta), here.derivatives
    gradient = gradient + prior.precision @ (theta - prior.mean)
    curvature = curvature + prior.precision
    # Where the loss is a long slope, damping keeps one entry from using up the whole step.
    np.fill_diagonal(curvature, np.maximum(curvature.diagonal(), np.abs(gradient) / max_step))
    free = np.where(gradient > 0, theta > prior.lower, theta < prior.upper)
    step = np.zeros_like(gradient)
    step[free] = -np.linalg.solve(curvature[free][:, free], gradient[free])
    step /= max(1.0, np.max(np.abs(step) / max_step))
    return step, float(-gradient @ step / 2)
