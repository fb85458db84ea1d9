"""Constrained outputs that move in steps: counts, or values printed to few digits."""

from typing import NamedTuple

import numpy as np

from skal._surrogates.modeller import Column
from skal._utils.types import Floats

_FEWEST_LEVELS, _FEWEST_TIES = 4, 2
_MOST_STEPS = 1000


class Staircase(NamedTuple):
    """The height of a step, and the place between two levels where the verdict changes."""

    step: float
    edge: float

    @classmethod
    def under(cls, y: Floats, limit: float) -> "Staircase | None":
        """Find the staircase of readings that pass at y ≤ limit, if they lie on one."""
        levels = np.unique(y)
        if len(levels) < _FEWEST_LEVELS:
            return None
        step = float(np.diff(levels).min())
        # Readings that stop at the limit are clipped, which the model knows how to read.
        if levels[0] >= limit or np.ptp(levels) > _MOST_STEPS * step:
            return None
        rungs = (levels - levels[0]) / step
        if np.abs(rungs - rungs.round()).max() > 0.01:
            return None
        return cls(step, levels[0] + step * (np.floor((limit - levels[0]) / step + 1e-6) + 0.5))

    def restate(self, y: Floats) -> tuple[Floats, Floats, Floats]:
        """Give readings, sides and errors. The two levels at the edge tell only their side."""
        is_beside = np.abs(y - self.edge) < self.step
        sides = np.where(is_beside, np.sign(y - self.edge), 0.0)
        return np.where(is_beside, self.edge, y), sides, ~is_beside * self.step / 12**0.5


def without_steps(column: Column) -> Column:
    """Restate readings that move in steps as what they say of a smooth quantity."""
    y, limits = column.y, column.limits
    if not limits or len(y) - len(set(y.tolist())) < _FEWEST_TIES:
        return column
    if np.isfinite(limits).all() or column.sides.any() or column.errors.any():
        return column
    lower, upper = limits
    sign, limit = (1.0, upper) if np.isfinite(upper) else (-1.0, -lower)
    if not (staircase := Staircase.under(sign * y[~np.isnan(y)], limit)):
        return column
    y, sides, errors = staircase.restate(sign * y)
    limits = (lower, staircase.edge) if sign > 0 else (-staircase.edge, upper)
    return column._replace(y=sign * y, sides=sign * sides, errors=errors, limits=limits)
