"""A fitted surrogate as the search uses it: normal predictions on the warped scale."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import erf

from skal._gp.kernels import CORRELATIONS, KernelGradients
from skal._gp.likelihood import Covariance, Likelihood
from skal._gp.linalg import inverse_factor, least_squares_mean
from skal._gp.warps import LogInputs, Warp
from skal._utils.types import Bools, Floats

# Rounding makes a posterior variance below this share of the prior's meaningless.
MIN_VARIANCE = 1e-16


class ValueAndGradient(NamedTuple):
    """The posterior mean and standard deviation at one point, with their gradients."""

    mean: float
    std: float
    mean_gradient: Floats
    std_gradient: Floats


class Posterior(ABC):
    """Predictions of one warped output. Conditioning gives a new object."""

    warp: Warp

    @property
    def noise_std(self) -> float:
        """The standard deviation of the observation noise, where that is of one size."""
        return 0.0

    @property
    def block_std(self) -> float:
        """The standard deviation of the blocks' offsets."""
        return 0.0

    def noise_at(self, X: Floats) -> Floats:
        """Give the standard deviation of the observation noise at each row, within one block."""
        return np.full(len(X), self.noise_std)

    def correlation(self, A: Floats, B: Floats) -> Floats:
        """Give the posterior correlation between the rows of A and those of B.

        A model that has none of its own is given a Matérn's, at the prior's length scale.
        """
        return CORRELATIONS["matern"](cdist(A, B, "sqeuclidean") / (0.04 * A.shape[1]))[0]

    def length_scales(self, x: Floats) -> Floats | float:
        """Give the local length scale at x, in each column."""
        return np.inf

    def leave_one_out(self) -> tuple[Floats, Floats] | None:
        """Predict at each reading from all the others, if that can be done with no refit."""
        return None

    def regress(self, h: Floats) -> tuple[float, float]:
        """Give the readings' generalised least squares slope on h, and its t statistic.

        Both are 0 if the model has no covariance of its readings.
        """
        return 0.0, 0.0

    def with_nans(self) -> Self:
        """Predict NaN, and no bad value in its place, where the output is undefined."""
        return self

    @abstractmethod
    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        """Give the mean and standard deviation at each row."""

    @abstractmethod
    def value_and_gradient(self, x: Floats) -> ValueAndGradient:
        """Predict at one point, with gradients."""

    @abstractmethod
    def fantasise(self, X: Floats) -> Self:
        """Condition on runs at X that equal the mean (kriging believer): the variance shrinks."""

    def unwarp(self, mean: Floats, std: Floats) -> tuple[Floats, Floats]:
        """Turn a prediction into the output's units: the median, and half the 68% interval."""
        if self.warp.kind == "sign":
            return _two_valued(self.warp, mean, np.hypot(std, self.noise_std))
        spread = self.warp.inverse(mean + std) - self.warp.inverse(mean - std)
        return self.warp.inverse(mean), spread / 2


def _two_valued(warp: Warp, mean: Floats, std: Floats) -> tuple[Floats, Floats]:
    """Give the likelier value of a pass/fail reading, and its standard deviation."""
    sign = np.clip(erf(mean / np.maximum(std * np.sqrt(2), 1e-100)), -1, 1)
    return warp.inverse(mean), warp.scale * np.sqrt(1 - sign**2)


@dataclass(frozen=True)
class GaussianPosterior(Posterior):
    """A Gaussian process conditioned on n readings. `whitener` is L⁻¹, and `weights` is α."""

    covariance: Covariance
    warp: Warp
    X: Floats
    whitener: Floats
    weights: Floats
    prior_mean: float
    variance: float
    likelihood: Likelihood | None = None  # Of the readings, unless fantasies have been added.

    @classmethod
    def of(cls, likelihood: Likelihood, warp: Warp) -> Self:
        """Condition on the likelihood's training set, at its θ."""
        data, whitener = likelihood.data, likelihood.whitener
        # Equal readings do not show that the output is constant everywhere.
        is_flat = likelihood.fixed_variance is None and np.ptp(data.z) == 0
        variance = 1.0 if is_flat else likelihood.variance
        weights = whitener.T @ likelihood.residuals
        fitted = whitener, weights, likelihood.mean, variance, likelihood
        return cls(likelihood.covariance, warp, data.X, *fitted)

    @property
    def noise_std(self) -> float:
        return float(np.sqrt(self.variance * self.covariance.noise))

    def noise_at(self, X: Floats) -> Floats:
        return np.sqrt(self.variance * self.covariance.noise_at(X) * np.ones(len(X)))

    @property
    def block_std(self) -> float:
        return float(self.noise_std * self.covariance.block_ratio**0.5)

    def length_scales(self, x: Floats) -> Floats | float:
        return self.covariance.kernel.column_scales()

    def leave_one_out(self) -> tuple[Floats, Floats] | None:
        if (fitted := self.likelihood) is None:
            return None
        # Dubrule (1983), with the constant mean estimated again each time.
        ones = self.whitener.sum(axis=1)
        precisions = (self.whitener**2).sum(axis=0) - (ones @ self.whitener) ** 2 / (ones @ ones)
        precisions = np.maximum(precisions, 1e-100)
        residual = np.maximum(1 / precisions - fitted.noise - fitted.fixed_noise, MIN_VARIANCE)
        return fitted.data.z - self.weights / precisions, np.sqrt(self.variance * residual)

    def regress(self, h: Floats) -> tuple[float, float]:
        if self.likelihood is None or not np.ptp(h):
            return 0.0, 0.0
        white, residuals = least_squares_mean(self.whitener, h)[1], self.likelihood.residuals
        weights = white / (white @ white)
        slope = float(weights @ residuals)
        # The jackknife's standard error (HC3), so that no single reading can make the case.
        changes = weights * (residuals - slope * white) / np.maximum(1 - weights * white, 1e-12)
        return slope, slope / max(float(np.linalg.norm(changes)), 1e-100)

    def correlation(self, A: Floats, B: Floats) -> Floats:
        kernel = self.covariance.kernel
        white = [kernel(X, self.X) @ self.whitener.T for X in (A, B)]
        left = [kernel.diagonal(X) - np.vecdot(w, w) for X, w in zip((A, B), white, strict=True)]
        sizes = np.sqrt(np.outer(*(np.maximum(each, MIN_VARIANCE) for each in left)))
        return np.asarray(np.clip((kernel(A, B) - white[0] @ white[1].T) / sizes, -1, 1))

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        return self._conditional(
            self.covariance.kernel(X, self.X), self.covariance.kernel.diagonal(X)
        )

    def predict_in_blocks(self, X: Floats, Z: Floats | None) -> tuple[Floats, Floats]:
        """Predict the output plus its block's offset. Z has the columns of the readings' design."""
        if Z is None or self.likelihood is None or self.likelihood.data.blocks is None:
            return self.predict(X)
        kernel, variance = self.covariance.kernel, self.block_std**2 / self.variance
        k = kernel(X, self.X) + variance * Z @ self.likelihood.data.blocks.T
        return self._conditional(k, kernel.diagonal(X) + variance * np.vecdot(Z, Z))

    def _conditional(self, k: Floats, prior_variance: Floats | float) -> tuple[Floats, Floats]:
        """Give the mean and std of values whose covariance with the readings is k."""
        white = k @ self.whitener.T
        residual = prior_variance - np.vecdot(white, white)
        std = np.sqrt(self.variance * np.maximum(residual, MIN_VARIANCE))
        return self.prior_mean + k @ self.weights, std

    def value_and_gradient(self, x: Floats) -> ValueAndGradient:
        k, jacobian, own, half_variance_gradient = self._gradients(x)
        white = self.whitener @ k
        std = (self.variance * max(float(own - white @ white), MIN_VARIANCE)) ** 0.5
        half_left_gradient = half_variance_gradient - white @ self.whitener @ jacobian
        mean = self.prior_mean + float(k @ self.weights)
        return ValueAndGradient(
            mean, std, self.weights @ jacobian, half_left_gradient * (self.variance / std)
        )

    @cached_property
    def _gradients(self) -> Callable[[Floats], KernelGradients]:
        return self.covariance.kernel.gradients(self.X)

    def fantasise(self, X: Floats) -> Self:
        # Extend the factor by rows for X. A reading equal to the mean has weight zero.
        cross = self.covariance.kernel(self.X, X).T @ self.whitener.T
        residual = self.covariance.kernel.gram(X)[0] - cross @ cross.T
        corner = inverse_factor(residual, self.covariance.noise_at(X))
        padding = np.zeros((len(self.X), len(X)))
        whitener = np.block([[self.whitener, padding], [-corner @ cross @ self.whitener, corner]])
        weights = np.concatenate([self.weights, np.zeros(len(X))])
        X = np.vstack([self.X, X])
        return replace(self, X=X, whitener=whitener, weights=weights, likelihood=None)


@dataclass(frozen=True)
class OnLogInputs(Posterior):
    """A process that was fitted to log-scaled inputs, seen from the plain unit cube."""

    process: GaussianPosterior
    inputs: LogInputs
    warp: Warp

    @property
    def noise_std(self) -> float:
        return self.process.noise_std

    @property
    def block_std(self) -> float:
        return self.process.block_std

    def noise_at(self, X: Floats) -> Floats:
        return self.process.noise_at(self.inputs(X))

    def correlation(self, A: Floats, B: Floats) -> Floats:
        return self.process.correlation(self.inputs(A), self.inputs(B))

    def length_scales(self, x: Floats) -> Floats:
        return self.process.length_scales(x) / self.inputs.slopes(x)

    def leave_one_out(self) -> tuple[Floats, Floats] | None:
        return self.process.leave_one_out()

    def regress(self, h: Floats) -> tuple[float, float]:
        return self.process.regress(h)

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        return self.process.predict(self.inputs(X))

    def value_and_gradient(self, x: Floats) -> ValueAndGradient:
        mean, std, mean_gradient, std_gradient = self.process.value_and_gradient(self.inputs(x))
        slopes = self.inputs.slopes(x)
        return ValueAndGradient(mean, std, mean_gradient * slopes, std_gradient * slopes)

    def fantasise(self, X: Floats) -> Self:
        return replace(self, process=self.process.fantasise(self.inputs(X)))


@dataclass(frozen=True)
class OnColumns(Posterior):
    """A model of an output that depends on some columns alone, seen from the whole cube."""

    inner: Posterior
    columns: Bools
    warp: Warp

    @property
    def noise_std(self) -> float:
        return self.inner.noise_std

    def correlation(self, A: Floats, B: Floats) -> Floats:
        return self.inner.correlation(A[:, self.columns], B[:, self.columns])

    def length_scales(self, x: Floats) -> Floats:
        return self._padded(self.inner.length_scales(x[self.columns]), np.inf)

    def leave_one_out(self) -> tuple[Floats, Floats] | None:
        return self.inner.leave_one_out()

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        return self.inner.predict(X[:, self.columns])

    def value_and_gradient(self, x: Floats) -> ValueAndGradient:
        mean, std, mean_gradient, std_gradient = self.inner.value_and_gradient(x[self.columns])
        return ValueAndGradient(mean, std, self._padded(mean_gradient), self._padded(std_gradient))

    def fantasise(self, X: Floats) -> Self:
        return replace(self, inner=self.inner.fantasise(X[:, self.columns]))

    def _padded(self, values: Floats | float, elsewhere: float = 0.0) -> Floats:
        spread = np.full(len(self.columns), elsewhere)
        spread[self.columns] = values
        return spread
