"""The front so far, on a scale that no unit can change."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from skal._problem.observations import Observations
from skal._region import Region
from skal._search.design import has_fixed_values
from skal._search.front.boxes import Boxes
from skal._search.outputs import Output
from skal._search.surrogates import Surrogates
from skal._utils.pareto import non_dominated
from skal._utils.types import Bools, Floats

# The reference point lies this far beyond the front's worst values, as a share of its extent.
_MARGIN = 0.5
_SAFE_MARGIN = 1.65  # In standard deviations: valid with probability 0.95.
_NO_EXTENT = 1e-9


@dataclass(frozen=True)
class Front:
    """The objectives' models, and the runs that no other beats.

    Objectives are in their own units, not warped, and then scaled so that each runs from 0 to 1
    along the front.

    Attributes
    ----------
    X : ndarray of shape (n, d)
        The settings of the front's runs. There are none until a run is valid.
    points : ndarray of shape (n, q)
        Their objectives. Until a run is valid, the one point to beat is the worst of all runs.
    runs : ndarray of shape (n_runs, q)
        The objectives at every run of the history.
    """

    objectives: list[Output]
    origin: Floats
    extent: Floats
    X: Floats
    points: Floats
    runs: Floats

    @classmethod
    def of(cls, surrogates: Surrogates, data: Observations, region: Region, noisy: bool) -> Self:
        """Find the front among all the runs, as the models may have learned from only some."""
        X, F, valid = _runs(surrogates, data, region, noisy)
        rows = np.flatnonzero(valid)[non_dominated(F[valid])]
        usable = F[surrogates.rows[surrogates.usable]]
        points = F[rows] if len(rows) else usable.max(axis=0, keepdims=True)
        origin, extent, spread = points.min(axis=0), np.ptp(points, axis=0), np.ptp(usable, axis=0)
        extent = np.where(extent > _NO_EXTENT * spread, extent, np.where(spread > 0, spread, 1.0))
        scaled = (points - origin) / extent, (F - origin) / extent
        return cls(surrogates.objectives, origin, extent, X[rows], *scaled)

    @cached_property
    def boxes(self) -> Boxes:
        return Boxes.under(self.points, np.full(len(self.objectives), 1 + _MARGIN))

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        """Give the objectives' medians, and how far one standard deviation would improve them."""
        z = []
        for posterior in (output.posterior for output in self.objectives):
            mean, std = posterior.predict(X)
            z.append(np.array([mean, mean - std * _learnable(std, posterior.noise_std)]))
        mean, hopeful = self._scaled(z)
        return mean, mean - hopeful

    def tangent(self, x: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Predict likewise at one point, and give the Jacobians of both."""
        z, jacobians = [], []
        for output, extent in zip(self.objectives, self.extent, strict=True):
            posterior = output.posterior
            mean, std, mean_gradient, std_gradient = posterior.tangent(x)
            share = _learnable(std, posterior.noise_std)
            z.append(np.array([mean, mean - share * std]))
            gradients = mean_gradient, mean_gradient - share * (2 - share**2) * std_gradient
            slopes = [posterior.warp.slope(each) / extent for each in z[-1]]
            jacobians.append([slopes[0] * gradients[0], slopes[1] * gradients[1]])
        mean, hopeful = self._scaled(z)
        mean_jacobian, hopeful_jacobian = np.swapaxes(jacobians, 0, 1)
        return mean, mean - hopeful, mean_jacobian, mean_jacobian - hopeful_jacobian

    def believing(self, X: Floats) -> Self:
        """Suppose that pending runs at X will be valid, and come out as predicted."""
        return replace(
            self,
            objectives=[output.believing(X) for output in self.objectives],
            points=np.vstack([self.points, self.predict(X)[0]]),
        )

    def _scaled(self, z: list[Floats]) -> Floats:
        own = [o.posterior.warp.inverse(each) for o, each in zip(self.objectives, z, strict=True)]
        scaled: Floats = (np.stack(own, axis=-1) - self.origin) / self.extent
        return scaled


def _learnable(std: Floats | float, noise_std: float) -> Floats:
    """Give the share of the doubt by which one more reading may move the prediction."""
    share: Floats = std / np.maximum(np.hypot(std, noise_std), 1e-300)
    return share


def _runs(
    surrogates: Surrogates, data: Observations, region: Region, noisy: bool
) -> tuple[Floats, Floats, Bools]:
    """Give each run's setting, objectives and validity. Where a reading is in doubt, models say."""
    rows, X, F = surrogates.rows, data.X.copy(), data.F.copy()
    # The surrogates have their own runs at the held values already.
    X[rows] = surrogates.X
    for f, output in zip(F.T, surrogates.objectives, strict=True):
        posterior = output.posterior
        if not output.exact:
            f[:] = posterior.warp.inverse(posterior.predict(X)[0])
        f[rows] = posterior.warp.inverse(output.values)
    if noisy:
        prediction = surrogates.predict(X)
        valid = np.all(prediction.c_mean + _SAFE_MARGIN * prediction.c_std <= 0, axis=1)
        valid &= data.complete & data.eligible & ~data.failed
    else:
        valid = data.valid.copy()
        valid[rows] = surrogates.valid
    return X, F, valid & has_fixed_values(X, region)
