"""The proposal for rejection sampling: simplices around linear constraints, such as mixtures."""

import math
from dataclasses import dataclass

import numpy as np

from skal._region.discrete_moves import draw_supports
from skal._region.system import ConstraintSystem
from skal._utils.types import Bools, Floats, Indices


@dataclass(frozen=True)
class _Simplex:
    """The values ``corner + amounts * edges``, for amounts of at least 0 that sum to `total`.

    An inequality has one more amount than columns: its slack.
    """

    columns: Indices
    corner: Floats
    edge_lengths: Floats
    total: float
    n_amounts: int
    on_grid: bool

    def draw(self, off_support: Bools, rng: np.random.Generator) -> Floats:
        """Return a uniform point for each row of `off_support`, which marks amounts kept at 0."""
        weights = rng.dirichlet(np.ones(self.n_amounts), size=len(off_support))
        if off_support.any():
            weights[:, : len(self.columns)] *= np.where(off_support, 1e-300, 1.0)
            weights /= weights.sum(axis=1, keepdims=True)
        # The flat Dirichlet-multinomial is uniform over the compositions of the total.
        amounts = (
            rng.multinomial(int(self.total), weights) if self.on_grid else weights * self.total
        )
        return np.asarray(self.corner + amounts[:, : len(self.columns)] * self.edge_lengths)


class Envelope:
    """A superset of the region that can be sampled uniformly.

    It is the box, with a simplex in place of the variables of each linear constraint whose simplex
    is smaller. Under cardinality constraints, each point lies on one support (set of nonzero
    variables).
    """

    def __init__(self, system: ConstraintSystem) -> None:
        self._system = system
        self._simplices: list[_Simplex] = []
        options = [
            (-math.inf if known.is_equality else _log_volume_ratio(system, simplex), simplex)
            for known in system.known
            if known.affine is not None
            and (simplex := _simplex(system, known.affine, known.is_equality))
        ]
        covered = np.zeros(system.box.n_dims, dtype=bool)
        for log_ratio, simplex in sorted(options, key=lambda option: option[0]):
            if log_ratio < 0 and not covered[simplex.columns].any():
                covered[simplex.columns] = True
                self._simplices.append(simplex)

    def draw(self, n: int, rng: np.random.Generator) -> Floats:
        """Draw `n` points. A simplex may reach beyond the box."""
        system, axes = self._system, self._system.axes
        U = draw_supports(system, n, rng)
        if not self._simplices:
            return U
        V, off_support = axes.from_unit(U), system.off_support(U)
        for simplex in self._simplices:
            V[:, simplex.columns] = simplex.draw(off_support[:, simplex.columns], rng)
        return np.where(off_support, U, axes.to_unit(V))

    def draw_feasible(self, n: int, rng: np.random.Generator) -> Floats:
        """Draw `n` points and return the feasible ones, which are uniform over the region."""
        U = self.draw(n, rng)
        U = self._system.box.snap(U[(np.abs(U - 0.5) <= 0.5 + 1e-12).all(axis=1)])
        return U[self._system.is_feasible(U)]


def _simplex(system: ConstraintSystem, affine: Floats, is_equality: bool) -> _Simplex | None:
    """Return a simplex around ``affine <= 0`` or ``== 0``; None for mixed kinds of variable."""
    axes, box = system.axes, system.box
    columns = np.flatnonzero(box.free & (affine[:-1] != 0))
    if not len(columns) or (axes.log | ~axes.numeric)[columns].any():
        return None
    low, high = axes.values(np.array([box.lower, box.upper]))
    # An equality has a simplex at each of two opposite corners. The smaller one is tighter.
    sides = [affine, -affine] if is_equality and not system.counted.any() else [affine]
    corners = [np.where(side[:-1] > 0, low, high) for side in sides]
    slacks = [-side @ np.append(corner, 1) for side, corner in zip(sides, corners, strict=True)]
    best = int(np.argmin(slacks))
    weights, corner, slack = sides[best][columns], corners[best][columns], max(slacks[best], 0.0)
    n_amounts = len(columns) + (not is_equality)
    if axes.continuous[columns].all():
        return _Simplex(columns, corner, 1 / weights, slack, n_amounts, on_grid=False)
    units = np.abs(weights) * axes.step[columns]
    if not np.allclose(units, units.max(), atol=0) or slack > 1e15 * units.max():
        return None
    edge_lengths, total = (
        np.sign(weights) * axes.step[columns],
        math.floor(slack / units.max() + 1e-6),
    )
    return _Simplex(columns, corner, edge_lengths, total, n_amounts, on_grid=True)


def _log_volume_ratio(system: ConstraintSystem, simplex: _Simplex) -> float:
    """Return the log of the ratio of a simplex's volume to the box's."""
    k, axes = len(simplex.columns), system.axes
    spans = (axes.high - axes.low + axes.step)[simplex.columns]
    total = simplex.total + (k + 1) / 2 * simplex.on_grid
    with np.errstate(divide="ignore"):
        return float(
            np.log(total * np.abs(simplex.edge_lengths) / spans).sum() - math.lgamma(k + 1)
        )
