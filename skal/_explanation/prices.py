"""Which limits hold the answer back, and what easing each would gain.

Where settings move freely, a limit's price is its Lagrange multiplier in the problem on the models,
solved near the answer. Among choices there is no slope, and the price is a jump: a good bargain
among the settings that break this limit alone.
"""

from typing import NamedTuple

import numpy as np

from skal._region import Region
from skal._search.elastic import Solution, minimise
from skal._surrogates.outputs import Output, differentiate
from skal._surrogates.predictor import Predictor
from skal._utils.types import Floats

_RADIUS = 0.25
_LEAST_MULTIPLIER = 1e-4  # With all outputs scaled to their spread.
_NUDGE = 1e-4
# A quoted shift, and its gain, are at most these shares of a spread.
_SHIFT, _GAIN = 0.2, 0.03
# In spreads too: a gain that is no reason to ease a limit, and an excess that breaks none.
_LEAST_JUMP, _ROUNDING = 0.01, 1e-6
# Outputs that pass or fail, or are clipped at their limit, have no slope there.
_SLOPED = ("linear", "asinh")


class Price(NamedTuple):
    """Moving a limit by `shift`, signed, gains so much in each objective."""

    shift: float
    gains: Floats
    is_slope: bool = True


class ModelProblem:
    """The least mean of one objective near `centre`, within the limits and with no other worse."""

    def __init__(self, beliefs: Predictor, region: Region, centre: Floats, aim: int) -> None:
        surrogates, self.region = beliefs.surrogates, region
        self.centre = centre.clip(region.lower, region.upper)
        self.objective, self.outputs = surrogates.objectives[aim], surrogates.outputs
        #: Each (output, side, edge) asks for side · (z − edge) ≤ 0. The limits come first.
        self.walls = [(output, *edge) for output in self.outputs for edge in output.edges]
        for other in surrogates.objectives:
            if other is not self.objective:
                self.walls.append((other, 1.0, self._level(other, self.centre)))
        if failure := surrogates.failure:
            self.walls.append((failure, 1.0, max(self._level(failure, self.centre), 0.0)))

    def solve(self) -> tuple[Floats, Floats]:
        """Solve with steps relaxed and choices held. Give the solution, and the limits' rates."""
        reach = _RADIUS * self.region.movable(self.centre)
        low, high = np.clip([self.centre - reach, self.centre + reach], 0.0, 1.0)
        strides = np.full(len(reach), _RADIUS)
        for output in (self.objective, *(wall[0] for wall in self.walls)):
            strides = np.minimum(strides, output.posterior.length_scales(self.centre) / 3)
        solution = minimise(self._functions, self.centre, low, high, strides)
        return solution.x, self._rates(solution)

    def _rates(self, solution: Solution) -> Floats:
        """Give the gain for each unit by which a limit is raised; negative at a lower limit."""
        rates = np.zeros(len(self.outputs))
        if not solution.is_valid:
            return rates
        worth = _unit(self.objective, self._level(self.objective, solution.x))
        owners = [k for k, output in enumerate(self.outputs) for _ in output.edges]
        for k, (output, side, edge), multiplier in zip(
            owners, self.walls, solution.multipliers, strict=False
        ):
            if multiplier > _LEAST_MULTIPLIER and output.posterior.warp.kind in _SLOPED:
                rates[k] += multiplier * side * output.limits.sign * worth / _unit(output, edge)
        return rates

    def _functions(self, x: Floats) -> tuple[Floats, Floats]:
        values, jacobian = [], []
        for output, side, edge in [(self.objective, 1.0, 0.0), *self.walls]:
            tangent = output.posterior.value_and_gradient(x)
            values.append(side * (tangent.mean - edge) / output.scale)
            jacobian.append(side * tangent.mean_gradient / output.scale)
        known, slopes = differentiate(self._known_constraints, x)
        return np.concatenate([values, known]), np.vstack([jacobian, slopes])

    def _known_constraints(self, X: Floats) -> Floats:
        equalities = self.region.equalities(X)
        return np.hstack([self.region.inequalities(X), equalities, -equalities])

    @staticmethod
    def _level(output: Output, x: Floats) -> float:
        return float(output.posterior.predict(x[None])[0][0])


def _unit(output: Output, z: float) -> float:
    """Give the size, in the output's own units, of one unit of the scaled problem at z."""
    _, spread = output.in_own_units(np.array([z]), np.array([_NUDGE * output.scale]))
    return float(spread[0]) / _NUDGE


def by_slope(rates: Floats, spreads: Floats, own_spread: float) -> Price:
    """Quote a limit's rates, one an objective, for a round shift small enough to trust a slope."""
    steepest = (rates / spreads)[np.abs(rates / spreads).argmax()]
    size = min(_SHIFT * own_spread, _GAIN / abs(steepest))
    shift = np.sign(steepest) * 10 ** np.floor(np.log10(size))
    return Price(float(shift), np.maximum(rates * shift, 0.0))


def by_jump(gains: Floats, excess: Floats, k: int, spreads: Floats) -> Price | None:
    """Find the nearest good bargain among outcomes that break limit k, and no other.

    `gains` (n, q) are over the answer, and `excess` (n, k) is the signed distance outside each
    limit. `spreads` has those of the objectives and then of the limited outputs.
    """
    scales, own_spread = spreads[: gains.shape[1]], spreads[gains.shape[1] + k]
    broken = ~(np.abs(excess) <= _ROUNDING * spreads[len(scales) :])
    # What can be had within the limits is no gain from easing one.
    within = gains[(gains >= 0).all(axis=1) & ~broken.any(axis=1)]
    if len(within):
        gains = gains - within[np.argmax(within @ (1 / scales))]
    worth = np.where((gains >= 0).all(axis=1), gains @ (1 / scales), 0.0)
    alone = broken[:, k] & (broken.sum(axis=1) == 1) & np.isfinite(excess[:, k])
    if not len(rows := np.flatnonzero(alone & (worth > _LEAST_JUMP))):
        return None
    distances = np.abs(excess[rows, k])
    bargains = worth[rows] / (distances + _SHIFT * own_spread)
    row = rows[np.lexsort([-bargains, distances, bargains < bargains.max() / 2])[0]]
    return Price(float(excess[row, k]), gains[row], is_slope=False)
