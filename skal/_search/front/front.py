"""The front so far, on a scale that no unit can change."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from skal._problem.observations import Observations
from skal._region import Region
from skal._search.design import has_fixed_values
from skal._search.front.boxes import Boxes
from skal._search.front.objective import Objective
from skal._surrogates.surrogates import Surrogates
from skal._utils.pareto import non_dominated
from skal._utils.types import Bools, Floats

# The furthest reference point, where the front runs from 0 to 1.
_FURTHEST = 10.0
# The nearest lies this many of the gaps between the front's runs beyond it, so that its edges are
# refined in step with its middle.
_MARGIN = 5.0
_NOISY_SAFETY = 1.65  # Valid with probability 0.95, as the answer must be.
_NEGLIGIBLE = 1e-9
_FEWEST_ON_FLOOR = 3


@dataclass(frozen=True)
class Front:
    """The valid runs that no other beats, with each objective scaled to run from 0 to 1 on them.

    Attributes
    ----------
    X : ndarray of shape (n, d)
        Their settings. Until a run is valid, there are none.
    points : ndarray of shape (p, q)
        What there is to beat: their objectives, or else the worst of all runs; and then what
        pending runs should give.
    runs : ndarray of shape (n_runs, q)
        The objectives at the surrogates' training runs.
    safety : float
        How many standard deviations inside its limits a run must be to count.
    """

    objectives: list[Objective]
    X: Floats
    points: Floats
    runs: Floats
    safety: float

    @classmethod
    def of(cls, surrogates: Surrogates, data: Observations, region: Region, noisy: bool) -> Self:
        """Find the front among all the runs, though the models may have learned from only some."""
        X = data.X.copy()
        X[surrogates.rows] = surrogates.X  # These have been moved to the held values.
        F = _objectives_at(X, surrogates, data)
        valid = _valid_at(X, surrogates, data, noisy) & has_fixed_values(X, region)
        rows = np.flatnonzero(valid)[non_dominated(F[valid])]
        runs = F[surrogates.rows]
        usable = runs[surrogates.usable]
        points = F[rows] if len(rows) else usable.max(axis=0, keepdims=True)
        origin, extent = points.min(axis=0), _extent(points, usable)
        objectives = list(map(Objective, surrogates.objectives, origin, extent))
        scaled = (points - origin) / extent, (runs - origin) / extent
        return cls(objectives, X[rows], *scaled, _NOISY_SAFETY if noisy else 0.0)

    @cached_property
    def boxes(self) -> Boxes:
        """What is left to gain.

        Invalid runs that the front does not beat show how far it may yet stretch, so the reference
        point takes them in. Otherwise a short piece of the front would hold the search.
        """
        beaten = np.all(self.runs[:, None] >= self.points, axis=2).any(axis=1)
        reach = self.runs[~beaten].max(axis=0, initial=0.0)
        n, q = self.points.shape
        gap = n ** (-1 / (q - 1))  # Between n points that are spread over q − 1 dimensions.
        return Boxes.under(self.points, reach.clip(1 + _MARGIN * gap, _FURTHEST))

    @cached_property
    def floors(self) -> Floats:
        """Each objective's least value if several runs share it, or else −inf.

        Such an objective seems to have a bound, below which a smooth model would go on promising.
        """
        least = self.runs.min(axis=0)
        ties = np.count_nonzero(self.runs - least < _NEGLIGIBLE, axis=0)
        # If all runs tie, as when none has made anything yet, the value may as well be the worst.
        shared = (ties >= _FEWEST_ON_FLOOR) & (ties < len(self.runs))
        measured = [each.output.readings is not None for each in self.objectives]
        return np.where(shared & measured, least, -np.inf)

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        """Give the objectives' means and standard deviations, each of shape (n, q)."""
        mean, std = np.transpose([each.predict(X) for each in self.objectives], (1, 2, 0))
        return mean, std

    def fantasise(self, X: Floats) -> Self:
        """Suppose that pending runs at X will be valid, and come out as predicted."""
        return replace(
            self,
            objectives=[each.fantasise(X) for each in self.objectives],
            points=np.vstack([self.points, self.predict(X)[0]]),
        )


def _objectives_at(X: Floats, surrogates: Surrogates, data: Observations) -> Floats:
    """Take exact readings as they are, and the models' word for the rest."""
    F = data.F.copy()
    for f, output in zip(F.T, surrogates.objectives, strict=True):
        objective = Objective(output)
        if not output.exact:
            f[:] = objective.predict(X)[0]
        f[surrogates.rows] = objective.unwarp(output.values)
    return F


def _valid_at(X: Floats, surrogates: Surrogates, data: Observations, noisy: bool) -> Bools:
    if noisy:
        prediction = surrogates.predict(X)
        safe = np.all(prediction.c_mean + _NOISY_SAFETY * prediction.c_std <= 0, axis=1)
        return np.asarray(safe & data.complete & data.eligible & ~data.failed)
    valid = data.valid.copy()
    valid[surrogates.rows] = surrogates.valid
    return valid


def _extent(points: Floats, runs: Floats) -> Floats:
    """Measure the front in each objective. Where it has no extent yet, measure all the runs."""
    extent, spread = np.ptp(points, axis=0), np.ptp(runs, axis=0)
    return np.where(extent > _NEGLIGIBLE * spread, extent, np.where(spread > 0, spread, 1.0))
