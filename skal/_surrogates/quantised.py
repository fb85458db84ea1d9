"""Quantised constrained outputs: counts, or values printed to few digits."""

from typing import NamedTuple

import numpy as np

from skal._surrogates.modeller import Response
from skal._utils.types import Floats

_MIN_LEVELS, _MIN_TIES = 4, 2
_MAX_STEPS = 1000


class Quantisation(NamedTuple):
    """The spacing of the levels, and the midpoint between the last feasible one and the next."""

    step: float
    threshold: float

    @classmethod
    def detect(cls, y: Floats, limit: float) -> "Quantisation | None":
        """Find the even grid on which the readings lie, if any. They are feasible at y ≤ limit."""
        levels = np.unique(y)
        if len(levels) < _MIN_LEVELS:
            return None
        step = float(np.diff(levels).min())
        # Readings that stop at the limit are clipped, and are modelled as censored instead.
        if levels[0] >= limit or np.ptp(levels) > _MAX_STEPS * step:
            return None
        multiples = (levels - levels[0]) / step
        if np.abs(multiples - multiples.round()).max() > 0.01:
            return None
        return cls(step, levels[0] + step * (np.floor((limit - levels[0]) / step + 1e-6) + 0.5))

    def restate(self, y: Floats) -> tuple[Floats, Floats, Floats]:
        """Give readings, sides and rounding errors. The levels by the threshold are censored."""
        is_adjacent = np.abs(y - self.threshold) < self.step
        sides = np.where(is_adjacent, np.sign(y - self.threshold), 0.0)
        return np.where(is_adjacent, self.threshold, y), sides, ~is_adjacent * self.step / 12**0.5


def dequantised(response: Response) -> Response:
    """Restate quantised readings as censored or noisy observations of a smooth latent one."""
    y, limits = response.y, response.limits
    if not limits or len(y) - len(set(y.tolist())) < _MIN_TIES:
        return response
    if np.isfinite(limits).all() or response.sides.any() or response.errors.any():
        return response
    lower, upper = limits
    sign, limit = (1.0, upper) if np.isfinite(upper) else (-1.0, -lower)
    if not (grid := Quantisation.detect(sign * y[~np.isnan(y)], limit)):
        return response
    y, sides, errors = grid.restate(sign * y)
    limits = (lower, grid.threshold) if sign > 0 else (-grid.threshold, upper)
    return response._replace(y=sign * y, sides=sign * sides, errors=errors, limits=limits)
