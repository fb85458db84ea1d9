"""The Pareto front so far, normalised so that the objectives' units do not matter."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from skal._problem.observations import Observations
from skal._region import Region
from skal._search.front.boxes import Boxes
from skal._search.front.objective import NormalisedObjective
from skal._surrogates.surrogates import Surrogates
from skal._utils.pareto import non_dominated
from skal._utils.types import Bools, Floats

# The furthest reference point, where the front runs from 0 to 1.
_MAX_REFERENCE = 10.0
# The nearest lies this many of the gaps between the front's runs beyond it, so that its ends are
# refined as fast as its middle.
_MARGIN = 5.0
_NOISY_BACKOFF = 1.65  # Valid with probability 0.95, as the recommended run must be.
_NEGLIGIBLE = 1e-9
_MIN_TIES = 3


@dataclass(frozen=True)
class Front:
    """The non-dominated valid runs, with each objective scaled to run from 0 to 1 on them.

    Attributes
    ----------
    X : ndarray of shape (n, d)
        Their settings. Until a run is valid, there are none.
    points : ndarray of shape (p, q)
        Their objectives, or the worst of all runs if there are none; and then the predictions at
        the pending runs.
    runs : ndarray of shape (n_runs, q)
        The objectives at the surrogates' training runs.
    backoff : float
        How many standard deviations inside its limits a run must be to count.
    """

    objectives: list[NormalisedObjective]
    X: Floats
    points: Floats
    runs: Floats
    backoff: float

    @classmethod
    def of(cls, surrogates: Surrogates, data: Observations, region: Region, noisy: bool) -> Self:
        """Find the front among all the runs, though the models may have learned from only some."""
        X = data.X.copy()
        X[surrogates.rows] = surrogates.X  # These have been projected onto the fixed values.
        F = _objectives_at(X, surrogates, data)
        valid = _valid_at(X, surrogates, data, noisy) & region.has_fixed_values(X)
        rows = np.flatnonzero(valid)[non_dominated(F[valid])]
        runs = F[surrogates.rows]
        usable = runs[surrogates.usable]
        points = F[rows] if len(rows) else usable.max(axis=0, keepdims=True)
        origin, extent = points.min(axis=0), _extent(points, usable)
        objectives = list(map(NormalisedObjective, surrogates.objectives, origin, extent))
        scaled = (points - origin) / extent, (runs - origin) / extent
        return cls(objectives, X[rows], *scaled, _NOISY_BACKOFF if noisy else 0.0)

    @cached_property
    def boxes(self) -> Boxes:
        """The decomposition of the non-dominated space.

        Non-dominated invalid runs show how far the front may extend, so the reference point lies
        beyond them. Otherwise the search would stay on a short piece of the front.
        """
        dominated = np.all(self.runs[:, None] >= self.points, axis=2).any(axis=1)
        nadir = self.runs[~dominated].max(axis=0, initial=0.0)
        n, q = self.points.shape
        gap = n ** (-1 / (q - 1))  # Between n points that are spread over q − 1 dimensions.
        return Boxes.under(self.points, nadir.clip(1 + _MARGIN * gap, _MAX_REFERENCE))

    @cached_property
    def lower_bounds(self) -> Floats:
        """Each objective's least value if several runs share it, or else −inf.

        Such an objective seems to have a bound, below which a smooth model would predict gains.
        """
        least = self.runs.min(axis=0)
        ties = np.count_nonzero(self.runs - least < _NEGLIGIBLE, axis=0)
        # If all runs tie, as when every yield so far is 0, the value may as well be the worst.
        shared = (ties >= _MIN_TIES) & (ties < len(self.runs))
        measured = [each.output.readings is not None for each in self.objectives]
        return np.where(shared & measured, least, -np.inf)

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        """Give the objectives' means and standard deviations, each of shape (n, q)."""
        mean, std = np.transpose([each.predict(X) for each in self.objectives], (1, 2, 0))
        return mean, std

    def fantasise(self, X: Floats) -> Self:
        """Add the posterior means at pending runs X to the front (kriging believer)."""
        return replace(
            self,
            objectives=[each.fantasise(X) for each in self.objectives],
            points=np.vstack([self.points, self.predict(X)[0]]),
        )


def _objectives_at(X: Floats, surrogates: Surrogates, data: Observations) -> Floats:
    """Take noise-free readings as they are, and the posterior means for the rest."""
    F = data.F.copy()
    for f, output in zip(F.T, surrogates.objectives, strict=True):
        objective = NormalisedObjective(output)
        if not output.exact:
            f[:] = objective.predict(X)[0]
        f[surrogates.rows] = objective.unwarp(output.values)
    return F


def _valid_at(X: Floats, surrogates: Surrogates, data: Observations, noisy: bool) -> Bools:
    if noisy:
        prediction = surrogates.predict(X)
        safe = np.all(prediction.c_mean + _NOISY_BACKOFF * prediction.c_std <= 0, axis=1)
        return np.asarray(safe & data.complete & data.in_domain & ~data.failed)
    valid = data.valid.copy()
    valid[surrogates.rows] = surrogates.valid
    return valid


def _extent(points: Floats, runs: Floats) -> Floats:
    """Measure the front in each objective. Where it has no extent yet, measure all the runs."""
    extent, spread = np.ptp(points, axis=0), np.ptp(runs, axis=0)
    return np.where(extent > _NEGLIGIBLE * spread, extent, np.where(spread > 0, spread, 1.0))
