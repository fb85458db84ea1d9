"""A sparse approximation, for more noisy readings than a full process can hold.

The output is interpolated from its values u at m inducing points, so that z = Au + noise: the
deterministic training conditional (Quiñonero-Candela and Rasmussen, 2005). The generalised least
squares estimate of u is then a sufficient statistic. It is taken as m readings with correlated
noise, to which an ordinary process is fitted, in O(nm²) in all.

A *pilot* process, fitted to a sample of the readings, gives the warp, the kernel that interpolates
and the shape of the noise.
"""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from skal._gp.censoring import sites_against
from skal._gp.kernels import Kernel
from skal._gp.likelihood import Covariance
from skal._gp.linalg import inverse_factor
from skal._gp.posteriors import GaussianPosterior
from skal._gp.readings import Readings
from skal._gp.tuning import Fit
from skal._utils.types import Bools, Floats, Indices

#: The most readings in a full process, which is one with no approximation.
MAX_FULL_READINGS = 400
_INDUCING_POINTS = 256
_TOLERANCE = 1e-6  # Of the interpolation, as a share of the prior variance.
_SEGMENT = 20
# The pilot may miss a weak effect, which the interpolation must still be able to follow.
_INTERPOLATION = {"length_scales": (1e-3, 3.0), "trend": (0.1, 100.0)}


def pilot_sample(n: int) -> Bools:
    """Mark segments spread over the history. Consecutive readings are needed to show blocks."""
    starts = np.linspace(0, n - _SEGMENT, MAX_FULL_READINGS // _SEGMENT).astype(np.intp)
    return np.isin(np.arange(n), starts[:, None] + np.arange(_SEGMENT))


@dataclass(frozen=True)
class Projection:
    """The readings at X, on the warped scale, and their `summary` at the inducing points."""

    summary: Readings
    X: Floats
    z: Floats
    pilot: GaussianPosterior  # With its variance scaled to the noise of all the readings.

    @classmethod
    def of(cls, readings: Readings, fit: Fit, pilot: GaussianPosterior) -> Self:
        X = readings.inputs(fit.logged)
        z, noise = _as_gaussian(readings, fit, pilot)
        inducing, A = _interpolation(_interpolating_kernel(fit, readings), X)
        weighted = _solve(noise, readings.blocks, pilot.block_std**2, np.column_stack([A, z]))
        normal_equations = A.T @ weighted
        whitener = inverse_factor(normal_equations[:, :-1], 0.0)
        covariance = whitener.T @ whitener
        u = covariance @ normal_equations[:, -1]
        misfit = (z @ weighted[:, -1] - u @ normal_equations[:, -1]) / (len(z) - len(u))
        scale = 1.0 if readings.sides.any() else max(float(misfit), _TOLERANCE)
        summary = Readings(
            X[inducing],
            u,
            has_limit=readings.has_limit,
            noisy=True,
            n_total=len(u),
            layout=readings.layout,
            nearest_limit=readings.warped_limit(fit.warp),
            covariance=scale * covariance,
            is_warped=True,
        )
        return cls(summary, X, z, replace(pilot, variance=scale * pilot.variance))

    def posterior(self, on_summary: GaussianPosterior) -> "SparsePosterior":
        """Give a process that was fitted to the summary the pilot's warp and noise."""
        pilot, kernel = self.pilot, on_summary.covariance.kernel
        nugget = pilot.noise_std**2 / (on_summary.variance * kernel.typical_variance)
        covariance = replace(pilot.covariance, kernel=kernel, nugget=nugget)
        own = {field.name: getattr(on_summary, field.name) for field in fields(on_summary)}
        own |= {"covariance": covariance, "warp": pilot.warp, "likelihood": None}
        return SparsePosterior(**own, projection=self)


@dataclass(frozen=True, kw_only=True)
class SparsePosterior(GaussianPosterior):
    """A process whose X are inducing points."""

    projection: Projection

    def leave_one_out(self) -> tuple[Floats, Floats]:
        X, z = self.projection.X, self.projection.z
        mean, std = self.predict(X)
        # The variance includes the error of interpolation, on which a reading has no leverage.
        leverage = np.minimum(std**2 / (self.noise_at(X) ** 2 + self.block_std**2), 0.5)
        std = np.hypot(std / (1 - leverage) ** 0.5, self.block_std)
        return z - (z - mean) / (1 - leverage), std


def _as_gaussian(readings: Readings, fit: Fit, pilot: GaussianPosterior) -> tuple[Floats, Floats]:
    """Give z and its noise variances, with each censored reading replaced by EP's site."""
    X, z, censored = readings.inputs(fit.logged), fit.warp(readings.y), readings.sides != 0
    noise = pilot.noise_at(X) ** 2 + readings.known_noise(fit.warp)
    if censored.any():
        (mean, std), thresholds = (
            pilot.predict(X[censored]),
            readings.thresholds(fit.warp)[censored],
        )
        sites, more = sites_against(
            mean - thresholds, std**2 + noise[censored], readings.sides[censored]
        )
        z[censored] = sites + thresholds
        noise[censored] += more
    return z, noise


def _interpolating_kernel(fit: Fit, readings: Readings) -> Kernel:
    clipped = {name: fit.theta[name].clip(*np.log(ends)) for name, ends in _INTERPOLATION.items()}
    theta = fit.theta | clipped | {"offset": np.zeros(1)}
    return Covariance.at("matern", theta, readings.layout).kernel


def _interpolation(kernel: Kernel, X: Floats) -> tuple[Indices, Floats]:
    """Choose inducing points by randomly pivoted Cholesky (Chen et al., 2022). Give them and A."""
    rng, factor = np.random.default_rng(0), np.empty((_INDUCING_POINTS, len(X)))
    left = kernel.diagonal(X) * np.ones(len(X))
    negligible = _TOLERANCE * left.mean()
    pivots: list[int] = []
    while (k := len(pivots)) < _INDUCING_POINTS and left.max() > negligible:
        weights = left * (left > negligible)
        pivots.append(i := rng.choice(len(X), p=weights / weights.sum()))
        factor[k] = (kernel(X[[i]], X)[0] - factor[:k, i] @ factor[:k]) / left[i] ** 0.5
        left = left - factor[k] ** 2
    return np.array(pivots), np.asarray(np.linalg.solve(factor[:k, pivots], factor[:k]).T, float)


def _solve(noise: Floats, Z: Floats | None, block_variance: float, B: Floats) -> Floats:
    """Compute Σ⁻¹B for Σ = diag(noise) + block_variance · ZZᵀ, by Woodbury. Blocks are disjoint."""
    B = B / noise[:, None]
    if Z is None:
        return B
    gains = block_variance / (1 + block_variance * (Z.T**2 @ (1 / noise)))
    return np.asarray(B - Z @ (gains[:, None] * (Z.T @ B)) / noise[:, None])
