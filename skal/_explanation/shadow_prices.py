"""Shadow prices: what relaxing each constraint would gain.

With numeric variables, the price is the Lagrange multiplier of the surrogate problem, solved near
the answer. Among discrete choices there is no derivative, and the price is the finite gain of a
point that violates this constraint alone.
"""

from typing import NamedTuple

import numpy as np

from skal._region import Region
from skal._search.solvers.elastic import Solution, minimise
from skal._surrogates.outputs import Output, differentiate
from skal._surrogates.predictor import Predictor
from skal._utils.types import Floats

_RADIUS = 0.25
_MIN_MULTIPLIER = 1e-4  # With all outputs standardised.
_DIFFERENCE_STEP = 1e-4
# A quoted shift, and its gain, are at most these shares of an interquartile range.
_MAX_SHIFT, _MAX_GAIN = 0.2, 0.03
# In the same units: the least gain that is reported, and the violation that counts as none.
_MIN_GAIN, TOLERANCE = 0.01, 1e-6
# Outputs that pass or fail, or are clipped at their limit, have no slope there.
_SMOOTH_WARPS = ("linear", "asinh")


class ShadowPrice(NamedTuple):
    """Moving a limit by `shift`, signed, gains so much in each objective."""

    shift: float
    gains: Floats
    is_marginal: bool = True


class SurrogateProblem:
    """Minimise one posterior mean near `centre`, under the limits and with no objective worse."""

    def __init__(self, predictor: Predictor, region: Region, centre: Floats, index: int) -> None:
        surrogates, self.region = predictor.surrogates, region
        self.centre = centre.clip(region.lower, region.upper)
        self.objective, self.outputs = surrogates.objectives[index], surrogates.outputs
        #: Each (output, side, bound) asks for side · (z − bound) ≤ 0. The limits come first.
        self.constraints = [
            (output, *bound) for output in self.outputs for bound in output.warped_limits
        ]
        for other in surrogates.objectives:
            if other is not self.objective:
                self.constraints.append((other, 1.0, self._mean(other, self.centre)))
        if failure := surrogates.failure:
            self.constraints.append((failure, 1.0, max(self._mean(failure, self.centre), 0.0)))

    def solve(self) -> tuple[Floats, Floats]:
        """Solve with integers relaxed and categories fixed. Give x and the limits' multipliers."""
        radius = _RADIUS * self.region.movable(self.centre)
        low, high = np.clip([self.centre - radius, self.centre + radius], 0.0, 1.0)
        step_sizes = np.full(len(radius), _RADIUS)
        for output in (self.objective, *(constraint[0] for constraint in self.constraints)):
            step_sizes = np.minimum(step_sizes, output.posterior.length_scales(self.centre) / 3)
        solution = minimise(self._functions, self.centre, low, high, step_sizes)
        return solution.x, self._multipliers(solution)

    def _multipliers(self, solution: Solution) -> Floats:
        """Give the gain per unit by which each limit is raised; negative at a lower limit."""
        multipliers = np.zeros(len(self.outputs))
        if not solution.is_valid:
            return multipliers
        objective_unit = _unit(self.objective, self._mean(self.objective, solution.x))
        limit_indices = [k for k, output in enumerate(self.outputs) for _ in output.warped_limits]
        for k, (output, side, bound), multiplier in zip(
            limit_indices, self.constraints, solution.multipliers, strict=False
        ):
            if multiplier > _MIN_MULTIPLIER and output.posterior.warp.kind in _SMOOTH_WARPS:
                multipliers[k] += (
                    multiplier * side * output.limits.sign * objective_unit / _unit(output, bound)
                )
        return multipliers

    def _functions(self, x: Floats) -> tuple[Floats, Floats]:
        values, jacobian = [], []
        for output, side, bound in [(self.objective, 1.0, 0.0), *self.constraints]:
            at_x = output.posterior.value_and_gradient(x)
            values.append(side * (at_x.mean - bound) / output.scale)
            jacobian.append(side * at_x.mean_gradient / output.scale)
        known, slopes = differentiate(self._known_constraints, x)
        return np.concatenate([values, known]), np.vstack([jacobian, slopes])

    def _known_constraints(self, X: Floats) -> Floats:
        equalities = self.region.equalities(X)
        return np.hstack([self.region.inequalities(X), equalities, -equalities])

    @staticmethod
    def _mean(output: Output, x: Floats) -> float:
        return float(output.posterior.predict(x[None])[0][0])


def _unit(output: Output, z: float) -> float:
    """Give the derivative of an output in its own units by its standardised value, at z."""
    _, std = output.in_own_units(np.array([z]), np.array([_DIFFERENCE_STEP * output.scale]))
    return float(std[0]) / _DIFFERENCE_STEP


def price_from_multipliers(
    multipliers: Floats, scales: Floats, constraint_scale: float
) -> ShadowPrice:
    """Linearise: give each objective's gain for a small shift that is a power of ten."""
    steepest = (multipliers / scales)[np.abs(multipliers / scales).argmax()]
    size = min(_MAX_SHIFT * constraint_scale, _MAX_GAIN / abs(steepest))
    shift = np.sign(steepest) * 10 ** np.floor(np.log10(size))
    return ShadowPrice(float(shift), np.maximum(multipliers * shift, 0.0))


def price_from_alternatives(
    gains: Floats, excess: Floats, k: int, scales: Floats
) -> ShadowPrice | None:
    """Price limit k by the points that violate it alone.

    Of those with at least half the best ratio of gain to violation, the least violating is taken.
    `gains` (n, q) are over the answer, and `excess` (n, k) is the signed distance outside each
    limit. `scales` has those of the objectives and then of the limited outputs.
    """
    q = gains.shape[1]
    weights, constraint_scale = 1 / scales[:q], scales[q + k]
    violated = ~(np.abs(excess) <= TOLERANCE * scales[q:])
    # What can be had within the limits is no gain from easing one.
    within = gains[(gains >= 0).all(axis=1) & ~violated.any(axis=1)]
    if len(within):
        gains = gains - within[np.argmax(within @ weights)]
    total_gain = np.where((gains >= 0).all(axis=1), gains @ weights, 0.0)
    alone = violated[:, k] & (violated.sum(axis=1) == 1) & np.isfinite(excess[:, k])
    if not len(rows := np.flatnonzero(alone & (total_gain > _MIN_GAIN))):
        return None
    distances = np.abs(excess[rows, k])
    ratios = total_gain[rows] / (distances + _MAX_SHIFT * constraint_scale)
    row = rows[np.lexsort([-ratios, distances, ratios < ratios.max() / 2])[0]]
    return ShadowPrice(float(excess[row, k]), gains[row], is_marginal=False)
