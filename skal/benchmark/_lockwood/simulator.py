"""The outflow from each plume, as a function of the six pumping rates."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from skal._utils.types import Floats
from skal.benchmark._lockwood import site
from skal.benchmark._lockwood.aquifer import Aquifer
from skal.benchmark._lockwood.geometry import divide, edges

_BOUNDARY_RESOLUTION = 30.0
_PLUME_RESOLUTION = 4.0

# Hard pumping dries the aquifer out between well 2 and the bedrock. The original simulator then
# reports a leak from the first plume, which a linear model cannot. This term approximates it:
# piecewise linear in u at one point, through the medians of recorded runs. It starts just
# beyond the paper's first point, (10000, ..., 10000), which the paper reports as valid.
_DRY_SPOT = 3500 + 1199.999j
_DRY_POTENTIALS = (-610.0, -190.0, -70.0, -7.0)
_DRY_LEAKS = (65.0, 180.0, 45.0, 0.0)


class _ResponseMatrices(NamedTuple):
    """Matrices that give, times [1, *rates], the flows out of each plume and u at the dry spot."""

    outflows: list[Floats]
    dryness: Floats


def simulate(rates: Floats) -> list[float]:
    """Return the cost, and the outflow from each plume in cubic feet a day."""
    response, load = _response(), np.r_[1.0, rates]
    south, north = (np.maximum(outflow @ load, 0).sum() for outflow in response.outflows)
    leak = np.interp(response.dryness @ load, _DRY_POTENTIALS, _DRY_LEAKS)
    return [rates.sum(), south + leak, north]


@cache
def best_rates() -> Floats:
    """Return the cheapest valid rates. Every flow is affine, so this is a linear programme."""
    response = _response()
    too_dry = -response.dryness
    too_dry[0] += _DRY_POTENTIALS[-1]
    limits = np.vstack([*response.outflows, too_dry])
    cost = np.ones(len(site.WELLS))
    return np.asarray(linprog(cost, limits[:, 1:], -limits[:, 0], bounds=(0, site.MAX_RATE)).x)


@cache
def aquifer() -> Aquifer:
    """Return the solved site."""
    return Aquifer(_BOUNDARY_RESOLUTION)


@cache
def _response() -> _ResponseMatrices:
    outlines = [divide(edges(plume, closed=True), _PLUME_RESOLUTION) for plume in site.PLUMES]
    outflows = [aquifer().discharge(outline) for outline in outlines]
    return _ResponseMatrices(outflows, aquifer().potential(np.array([_DRY_SPOT]))[0])
