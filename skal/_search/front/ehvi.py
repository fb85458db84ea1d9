"""Constrained expected hypervolume improvement (EHVI), and its local maximisation."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import log_ndtr

from skal._gp.posteriors import Posterior, ValueAndGradient
from skal._gp.warps import Warp
from skal._region import Region
from skal._search.front.boxes import Boxes
from skal._search.front.front import Front
from skal._search.front.scalarisation import front_of
from skal._search.solvers.trust_region import TrustRegionProblem
from skal._search.step import Turn
from skal._surrogates.surrogates import Surrogates
from skal._utils.types import Floats

# A far reference point is at least this, where the front runs from 0 to 1, and is dominated by this
# share of so many random settings.
_FAR, _FAR_SHARE, _FAR_DRAWS = 6.0, 0.8, 64
_RADIUS, _BACKOFF = 0.5, 1.5
# As shares of the width of the gap that is aimed at: how much the front's corners are smoothed for
# SLSQP, and the length scale from which it takes its first step.
_SMOOTHING, _LENGTH_SCALE = 0.01, 2.0
_WIDTHS = (1e-5, 1.0)
_MIN_STD, _TINY = 1e-12, 1e-300


@dataclass(frozen=True)
class HypervolumeGain:
    """The expected hypervolume improvement.

    `std_factor` scales the objectives' standard deviations. If `bounded_below`, nothing is gained
    below the objectives' apparent lower bounds. The reference point is at least `min_reference`.
    """

    surrogates: Surrogates
    std_factor: float = 1.0
    bounded_below: bool = False
    min_reference: Floats | float = 1.0

    @classmethod
    def at(cls, turn: Turn) -> Self:
        """Take the front with the pending runs fantasised."""
        return cls(turn.iterate.surrogates.fantasise(turn.gate.pending))

    def with_far_reference(self, turn: Turn, std_factor: float) -> Self:
        """Move the reference point out, to count pieces of the front well beyond its ends.

        The piece that has been found may be tiny, so the distance is set by random settings.
        """
        at_random, _ = self.front.predict(turn.region.sample(_FAR_DRAWS, turn.rng))
        quantile = np.quantile(at_random, _FAR_SHARE, axis=0)
        return replace(self, std_factor=std_factor, min_reference=np.fmax(quantile, _FAR))

    @property
    def front(self) -> Front:
        return front_of(self.surrogates)

    @cached_property
    def boxes(self) -> Boxes:
        boxes = self.front.boxes.up_to(self.min_reference)
        return boxes.above(self.front.lower_bounds) if self.bounded_below else boxes

    def log(self, X: Floats, extra_std: Floats | float = 0.0) -> Floats:
        """Give log(EHVI × probability of feasibility), or −inf where runs are likely to fail.

        `extra_std` widens the constraints' posteriors, for starts that a solver will make feasible.
        A column of values gives a row of results for each.
        """
        loss, _ = _NegativeLogGain(self).predict(X)
        p_success = self.surrogates.success_probability(X)
        logs = self._log_feasibility(X, extra_std) + np.log(p_success + _TINY) - loss
        return np.where(p_success >= self.surrogates.min_success_probability, logs, -np.inf)

    def maximise(self, region: Region, start: Floats, log_gain: float) -> Floats:
        """Maximise the gain in a trust region round the start. `log_gain` sets the step scale."""
        width = float(np.clip(np.exp(log_gain / len(self.front.objectives)), *_WIDTHS))
        loss = replace(self.surrogates.objective, posterior=_NegativeLogGain(self, width))
        backoff = _BACKOFF + self.front.backoff / 2
        surrogates = replace(self.surrogates, objective=loss)
        return TrustRegionProblem(surrogates, region, start, _RADIUS, backoff).solve().x

    def _log_feasibility(self, X: Floats, extra_std: Floats | float) -> Floats:
        total = np.zeros(np.broadcast(extra_std, X[:, 0]).shape)
        for output in self.surrogates.outputs:
            mean, std = output.posterior.predict(X)
            nugget_std = output.posterior.noise_std * output.exact
            std = np.hypot(std, nugget_std + (extra_std + _MIN_STD) * output.scale)
            near, *far = np.sort(
                [side * (bound - mean) / std for side, bound in output.warped_limits], 0
            )
            log_probability = log_ndtr(near - self.front.backoff)
            if far:  # Take off the tail beyond the other limit.
                log_probability += np.log(
                    _TINY - np.expm1(log_ndtr(-far[0]) - log_ndtr(near)).clip(max=0)
                )
            total += log_probability
        return total


@dataclass(frozen=True)
class _NegativeLogGain(Posterior):
    """−log EHVI, as the objective of a trust-region subproblem."""

    gain: HypervolumeGain
    width: float = 0.0
    warp: Warp = field(default_factory=Warp)

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        mean, std = self.gain.front.predict(X)
        gains = self.gain.boxes.gains(mean, self._smoothed_std(std))
        return -np.log(gains + _TINY), np.zeros(len(X))

    def value_and_gradient(self, x: Floats) -> ValueAndGradient:
        at_x = [objective.value_and_gradient(x) for objective in self.gain.front.objectives]
        mean, std, mean_jacobian, std_jacobian = map(np.array, zip(*at_x, strict=True))
        sigma = self._smoothed_std(std)
        gain, by_mean, by_sigma = self.gain.boxes.gain_with_gradients(mean, sigma)
        by_std = by_sigma * self.gain.std_factor**2 * std / sigma
        gradient = (by_mean @ mean_jacobian + by_std @ std_jacobian) / (gain + _TINY)
        return ValueAndGradient(-np.log(gain + _TINY), 0.0, -gradient, np.zeros(len(x)))

    def length_scales(self, x: Floats) -> float:
        return max(_LENGTH_SCALE * self.width, 0.01)

    def fantasise(self, X: Floats) -> Self:
        surrogates = self.gain.surrogates.fantasise(X)
        return replace(self, gain=replace(self.gain, surrogates=surrogates))

    def _smoothed_std(self, std: Floats) -> Floats:
        return np.hypot(self.gain.std_factor * std, _SMOOTHING * self.width + _MIN_STD)
