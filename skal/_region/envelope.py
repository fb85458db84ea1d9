"""Exact draws from mixtures and budgets, which fill too little of the box to be hit by chance."""

import math
from dataclasses import dataclass

import numpy as np

from skal._region.system import System
from skal._utils.types import Floats, Indices


@dataclass(frozen=True)
class _Simplex:
    """The values ``corner + amounts * edges``, for amounts of at least 0 that sum to `total`.

    A budget has one more amount than columns: what is left unspent.
    """

    columns: Indices
    corner: Floats
    edges: Floats
    total: float
    n_amounts: int
    on_grid: bool

    def draw(self, n: int, rng: np.random.Generator) -> Floats:
        shares = rng.dirichlet(np.ones(self.n_amounts), size=n)
        # Counts drawn with flat Dirichlet chances are uniform over all ways to split the total.
        amounts = rng.multinomial(int(self.total), shares) if self.on_grid else shares * self.total
        return np.asarray(self.corner + amounts[:, : len(self.columns)] * self.edges)


class Envelope:
    """A set around the region that is easy to draw from evenly.

    It is the box, but with a simplex in place of the variables of each linear constraint that
    offers a smaller one.
    """

    def __init__(self, system: System) -> None:
        self._system = system
        self._simplices: list[_Simplex] = []
        offers = [
            (-math.inf if known.is_equality else _log_share(system, simplex), simplex)
            for known in system.known
            if known.form is not None
            and (simplex := _simplex(system, known.form, known.is_equality))
        ]
        taken = np.zeros(system.box.n_dims, dtype=bool)
        for log_share, simplex in sorted(offers, key=lambda offer: offer[0]):
            if log_share < 0 and not taken[simplex.columns].any():
                taken[simplex.columns] = True
                self._simplices.append(simplex)

    def hits(self, n: int, rng: np.random.Generator) -> Floats:
        """Draw `n` points and return those in the region, over which they are uniform."""
        box, axes = self._system.box, self._system.axes
        U = box.sample(n, rng)
        if self._simplices:
            V = axes.from_unit(U)
            for simplex in self._simplices:
                V[:, simplex.columns] = simplex.draw(n, rng)
            U = axes.to_unit(V)
            U = box.snap(U[(np.abs(U - 0.5) <= 0.5 + 1e-12).all(axis=1)])
        return U[self._system.holds(U)]


def _simplex(system: System, form: Floats, is_equality: bool) -> _Simplex | None:
    """Return a simplex around ``form <= 0`` or ``form == 0``, if its variables are alike."""
    axes, box = system.axes, system.box
    columns = np.flatnonzero(box.free & (form[:-1] != 0))
    if not len(columns) or (axes.log | ~axes.numeric)[columns].any():
        return None
    low, high = axes.values(np.array([box.lower, box.upper]))
    # An equality can be filled from below or emptied from above; the shorter way fits closer.
    sides = [form, -form] if is_equality else [form]
    corners = [np.where(side[:-1] > 0, low, high) for side in sides]
    rooms = [-side @ np.append(corner, 1) for side, corner in zip(sides, corners, strict=True)]
    best = int(np.argmin(rooms))
    weights, corner, room = sides[best][columns], corners[best][columns], max(rooms[best], 0.0)
    n_amounts = len(columns) + (not is_equality)
    if axes.continuous[columns].all():
        return _Simplex(columns, corner, 1 / weights, room, n_amounts, on_grid=False)
    units = np.abs(weights) * axes.step[columns]
    if not np.allclose(units, units.max(), atol=0) or room > 1e15 * units.max():
        return None
    edges, total = np.sign(weights) * axes.step[columns], math.floor(room / units.max() + 1e-6)
    return _Simplex(columns, corner, edges, total, n_amounts, on_grid=True)


def _log_share(system: System, simplex: _Simplex) -> float:
    """Return the logarithm of a budget's volume over that of the box."""
    k, axes = len(simplex.columns), system.axes
    spans = (axes.high - axes.low + axes.step)[simplex.columns]
    total = simplex.total + (k + 1) / 2 * simplex.on_grid
    with np.errstate(divide="ignore"):
        return float(np.log(total * np.abs(simplex.edges) / spans).sum() - math.lgamma(k + 1))
