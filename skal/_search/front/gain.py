"""What a run should add to the front's hypervolume, and where nearby it should add most."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import log_ndtr

from skal._gp.posteriors import Posterior, ValueAndGradient
from skal._gp.warps import Warp
from skal._region import Region
from skal._search.front.boxes import Boxes
from skal._search.front.distance import front_of
from skal._search.front.front import Front
from skal._search.local_problem import LocalProblem
from skal._search.turn import Turn
from skal._surrogates.surrogates import Surrogates
from skal._utils.types import Floats

# A far reference point is at least this, where the front runs from 0 to 1, and is beaten by this
# share of so many random settings.
_FAR, _FAR_SHARE, _FAR_DRAWS = 6.0, 0.8, 64
_RADIUS, _CAUTION = 0.5, 1.5
# As shares of the width of the gap that is aimed at: how much the front's corners are rounded for
# SLSQP, and the length scale from which it takes its first step.
_ROUNDING, _STRIDE = 0.01, 2.0
_WIDTHS = (1e-5, 1.0)
_LEAST_STD, _TINY = 1e-12, 1e-300


@dataclass(frozen=True)
class Gain:
    """The expected gain in hypervolume.

    `boldness` scales the objectives' standard deviations. If `floored`, nothing is gained below
    the front's floors. The reference point is at least `horizon`.
    """

    surrogates: Surrogates
    boldness: float = 1.0
    floored: bool = False
    horizon: Floats | float = 1.0

    @classmethod
    def at(cls, turn: Turn) -> Self:
        """Measure gains over the front, and over what the pending runs should add to it."""
        return cls(turn.situation.surrogates.fantasise(turn.taken.pending))

    def looking_far(self, turn: Turn, boldness: float) -> Self:
        """Count the pieces of the front that may lie well beyond its ends.

        The piece that has been found may be a sliver, and so no measure of how far that is.
        """
        anywhere, _ = self.front.predict(turn.region.sample(_FAR_DRAWS, turn.rng))
        ordinary = np.quantile(anywhere, _FAR_SHARE, axis=0)
        return replace(self, boldness=boldness, horizon=np.fmax(ordinary, _FAR))

    @property
    def front(self) -> Front:
        return front_of(self.surrogates)

    @cached_property
    def boxes(self) -> Boxes:
        boxes = self.front.boxes.up_to(self.horizon)
        return boxes.above(self.front.floors) if self.floored else boxes

    def log(self, X: Floats, leeway: Floats | float = 0.0) -> Floats:
        """Give the log of the gain times the chance of a valid run; −inf where runs seem to fail.

        `leeway` is more doubt in the constraints, for points that have yet to be moved inside them.
        A column of leeways gives a row of results for each.
        """
        loss, _ = _Loss(self).predict(X)
        works = self.surrogates.success_probability(X)
        logs = self._log_chance(X, leeway) + np.log(works + _TINY) - loss
        return np.where(works >= self.surrogates.min_success_probability, logs, -np.inf)

    def climb(self, region: Region, start: Floats, log_gain: float) -> Floats:
        """Solve for the largest gain near the start, where about `log_gain` is hoped for."""
        width = float(np.clip(np.exp(log_gain / len(self.front.objectives)), *_WIDTHS))
        loss = replace(self.surrogates.objective, posterior=_Loss(self, width))
        caution = _CAUTION + self.front.safety / 2
        surrogates = replace(self.surrogates, objective=loss)
        return LocalProblem(surrogates, region, start, _RADIUS, caution).solve().x

    def _log_chance(self, X: Floats, leeway: Floats | float) -> Floats:
        total = np.zeros(np.broadcast(leeway, X[:, 0]).shape)
        for output in self.surrogates.outputs:
            mean, std = output.posterior.predict(X)
            scatter = output.posterior.noise_std * output.exact
            std = np.hypot(std, scatter + (leeway + _LEAST_STD) * output.scale)
            near, *far = np.sort([side * (edge - mean) / std for side, edge in output.edges], 0)
            within = log_ndtr(near - self.front.safety)
            if far:  # Take off the tail beyond the other limit.
                within += np.log(_TINY - np.expm1(log_ndtr(-far[0]) - log_ndtr(near)).clip(max=0))
            total += within
        return total


@dataclass(frozen=True)
class _Loss(Posterior):
    """Minus the log of the gain, in the place of a local problem's objective."""

    gain: Gain
    width: float = 0.0
    warp: Warp = field(default_factory=Warp)

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        mean, std = self.gain.front.predict(X)
        return -np.log(self.gain.boxes.gains(mean, self._doubt(std)) + _TINY), np.zeros(len(X))

    def value_and_gradient(self, x: Floats) -> ValueAndGradient:
        tangents = [objective.value_and_gradient(x) for objective in self.gain.front.objectives]
        mean, std, mean_jacobian, std_jacobian = map(np.array, zip(*tangents, strict=True))
        doubt = self._doubt(std)
        gain, by_mean, by_doubt = self.gain.boxes.gain_with_slopes(mean, doubt)
        by_std = by_doubt * self.gain.boldness**2 * std / doubt
        gradient = (by_mean @ mean_jacobian + by_std @ std_jacobian) / (gain + _TINY)
        return ValueAndGradient(-np.log(gain + _TINY), 0.0, -gradient, np.zeros(len(x)))

    def length_scales(self, x: Floats) -> float:
        return max(_STRIDE * self.width, 0.01)

    def fantasise(self, X: Floats) -> Self:
        surrogates = self.gain.surrogates.fantasise(X)
        return replace(self, gain=replace(self.gain, surrogates=surrogates))

    def _doubt(self, std: Floats) -> Floats:
        return np.hypot(self.gain.boldness * std, _ROUNDING * self.width + _LEAST_STD)
