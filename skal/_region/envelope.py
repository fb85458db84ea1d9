"""Exact draws from mixtures and budgets, which fill too little of the box to be hit by chance."""

import math
from dataclasses import dataclass

import numpy as np

from skal._region.jumps import draw_supports
from skal._region.system import System
from skal._utils.types import Bools, Floats, Indices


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

    def draw(self, is_off: Bools, rng: np.random.Generator) -> Floats:
        """Return a point for each row of `is_off`, which tells the columns that get no amount."""
        shares = rng.dirichlet(np.ones(self.n_amounts), size=len(is_off))
        if is_off.any():
            shares[:, : len(self.columns)] *= np.where(is_off, 1e-300, 1.0)
            shares /= shares.sum(axis=1, keepdims=True)
        # Counts drawn with flat Dirichlet chances are uniform over all ways to split the total.
        amounts = rng.multinomial(int(self.total), shares) if self.on_grid else shares * self.total
        return np.asarray(self.corner + amounts[:, : len(self.columns)] * self.edges)


class Envelope:
    """A set around the region that is easy to draw from evenly.

    It is the box, but with a simplex in place of the variables of each linear constraint that
    offers a smaller one. Where there are switches, each point lies on one support.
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

    def draw(self, n: int, rng: np.random.Generator) -> Floats:
        """Draw `n` points. A simplex may reach beyond the box."""
        system, axes = self._system, self._system.axes
        U = draw_supports(system, n, rng)
        if not self._simplices:
            return U
        V, is_off = axes.from_unit(U), system.is_off(U)
        for simplex in self._simplices:
            V[:, simplex.columns] = simplex.draw(is_off[:, simplex.columns], rng)
        return np.where(is_off, U, axes.to_unit(V))

    def hits(self, n: int, rng: np.random.Generator) -> Floats:
        """Draw `n` points and return those in the region, over which they are uniform."""
        U = self.draw(n, rng)
        U = self._system.box.snap(U[(np.abs(U - 0.5) <= 0.5 + 1e-12).all(axis=1)])
        return U[self._system.holds(U)]


def _simplex(system: System, form: Floats, is_equality: bool) -> _Simplex | None:
    """Return a simplex around ``form <= 0`` or ``form == 0``, if its variables are alike."""
    axes, box = system.axes, system.box
    columns = np.flatnonzero(box.free & (form[:-1] != 0))
    if not len(columns) or (axes.log | ~axes.numeric)[columns].any():
        return None
    low, high = axes.values(np.array([box.lower, box.upper]))
    # An equality can be filled from below or emptied from above; the shorter way fits closer.
    sides = [form, -form] if is_equality and not system.switches.any() else [form]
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
