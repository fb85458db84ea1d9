"""Which variables matter to a prediction, and which way.

Both come from *swaps*: random points of the region, before and after one variable takes its value
from another point. Half the mean square of the change, over the variance, is Jansen's estimate of
the total Sobol index. The curve g whose differences g(after) − g(before) best fit the changes is
the variable's main effect. Swaps stay in the region, so known constraints are respected.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr
from scipy.stats import qmc

from skal._problem import Categorical, Space
from skal._region import Region
from skal._utils.types import Bools, Floats, Plain

# The number of points falls from the most to the fewest as the variables grow in number.
_FEWEST, _MOST, _MOST_PREDICTIONS, _MOST_CELLS = 64, 2048, 2**15, 2**21
_MOST_REPAIRED = 512
# Fewer swaps than this share inside the region are repaired, and must keep so much of their move.
_LEAST_SHARE_INSIDE, _LEAST_KEPT = 0.2, 0.25
_KNOTS, _STIFFNESS = 13, 3.0
#: A variable with a smaller share has no direction worth telling.
NEGLIGIBLE = 0.01
# A main effect may turn back by this share of its range, and still count as going one way.
_WOBBLE = 0.08
# Below this share of a variable's part in the variation, its main effect is not the story.
_LEAST_MAIN_SHARE = 0.25


class Swap(NamedTuple):
    """The points `after` one variable was changed, and the `rows` of the points they were."""

    name: str
    rows: np.typing.NDArray[np.intp]
    after: Floats
    made_up: bool = False  # Whether other variables changed too, to make up for it.

    def only(self, kept: Bools) -> "Swap":
        return self._replace(rows=self.rows[kept], after=self.after[kept])


class Levels(NamedTuple):
    """The `values` at which a curve is worked out, and each point's weights on them.

    `stiffness` holds a few weak equations, which settle the curve where swaps are rare.
    """

    values: list[object]
    basis: Callable[[Floats], sparse.csr_array]
    stiffness: sparse.csr_array


class Survey:
    """Random points of the region, on which predictions are taken apart."""

    def __init__(self, space: Space, region: Region) -> None:
        self.space, self.region = space, region
        most = min(_MOST, _MOST_PREDICTIONS // len(space.names), _MOST_CELLS // space.n_dims)
        n, rng = 1 << (max(most, _FEWEST).bit_length() - 1), np.random.default_rng(0)
        if region.constrained or region.is_table:
            self.X, self._donors = region.sample(n, rng), region.sample(n, rng)
        else:
            both = qmc.Sobol(2 * region.n_dims, seed=rng).random(n)
            self.X, self._donors = map(region.spread, np.hsplit(both, 2))

    def effects(self, predict: Callable[[Floats], Floats]) -> list[dict[str, Plain]]:
        """For each column of a prediction, describe every variable's effect, the largest first.

        Points at which a column is NaN play no part in it.
        """
        Y = predict(self.X)
        found: list[dict[str, Plain]] = [{} for _ in Y.T]
        for swap in map(self._swap, self.space.names):
            changes = predict(swap.after) - Y[swap.rows]
            for effects, y, change in zip(found, Y.T, changes.T, strict=True):
                known, kept = ~np.isnan(y), ~np.isnan(change)
                parts = swap.only(kept), self.X[known], y[known], change[kept]
                effects[swap.name] = self._effect(*parts)
        return [dict(sorted(each.items(), key=lambda item: -item[1]["share"])) for each in found]

    def _swap(self, name: str) -> Swap:
        region, columns = self.region, self.space.columns[name]
        after = self.X.copy()
        after[:, columns] = self._donors[:, columns]
        moves = np.abs(after - self.X).max(axis=1)
        rows = np.flatnonzero(moves)
        # The models also predict between the rows of a table, which is not `constrained`.
        inside = rows[region.contains(after[rows])] if region.constrained and len(rows) else rows
        if len(inside) >= _LEAST_SHARE_INSIDE * len(rows):
            return Swap(name, inside, after[inside])
        # As in a mixture, the other variables must make up for the change.
        rows = rows[:_MOST_REPAIRED]
        repaired = region.repair(after[rows], np.random.default_rng(0), anchor=self.X[0])
        if len(repaired) < len(rows):
            return Swap(name, inside, after[inside])
        kept = np.abs(repaired - self.X[rows])[:, columns].max(axis=1) > _LEAST_KEPT * moves[rows]
        return Swap(name, rows[kept], repaired[kept], made_up=True)

    def _effect(self, swap: Swap, X: Floats, y: Floats, change: Floats) -> Plain:
        values, basis, stiffness = self._levels(swap.name)
        design = basis(swap.after) - basis(self.X[swap.rows])
        weights = basis(X).mean(axis=0)
        size, padding = np.abs(change).max(initial=0.0) or 1.0, (0, stiffness.shape[0])
        curve = size * lsqr(sparse.vstack([design, stiffness]), np.pad(change / size, padding))[0]
        curve += y.mean() - weights @ curve
        share = self._share(swap, X, y, change)
        seen = np.flatnonzero(weights)
        if share < NEGLIGIBLE:
            direction = "none"
        elif np.sum((design @ curve) ** 2) < _LEAST_MAIN_SHARE * change @ change:
            direction = "mixed"
        elif isinstance(self.space.variables[swap.name], Categorical):
            direction = "choices"
        else:
            direction = _course(curve[seen])
        return {
            "share": share,
            "direction": direction,
            "made_up": swap.made_up,
            "values": [values[i] for i in seen],
            "means": curve[seen].tolist(),
        }

    def _share(self, swap: Swap, X: Floats, y: Floats, change: Floats) -> float:
        """Estimate the index. Known constraints shorten the moves, which must not shrink it."""
        columns = self.space.columns[swap.name]
        moves = np.sum((swap.after[:, columns] - self.X[swap.rows, columns]) ** 2)
        if not (moves and y.var()):
            return 0.0
        return min(float(change @ change / moves * X[:, columns].var(axis=0).sum() / y.var()), 1.0)

    def _levels(self, name: str) -> Levels:
        space, variable, columns = self.space, self.space.variables[name], self.space.columns[name]
        if isinstance(variable, Categorical):
            shrinkage = 0.1 * sparse.eye_array(len(variable.choices))
            return Levels(
                list(variable.choices), lambda X: sparse.csr_array(X[:, columns]), shrinkage
            )
        column = columns.start
        taken = np.unique(self.X[:, column])
        knots = np.tile(self.X[0], (_KNOTS, 1))
        knots[:, column] = np.quantile(taken, np.linspace(0, 1, _KNOTS), method="nearest")
        if self.region.continuous[column] and not self.region.is_table:
            knots[:, column] = np.linspace(taken[0].round(2), taken[-1].round(2), _KNOTS)
        knots = np.unique(knots, axis=0)
        hats = np.eye(len(knots))

        def basis(X: Floats) -> sparse.csr_array:
            weights = [np.interp(X[:, column], knots[:, column], hat) for hat in hats]
            return sparse.csr_array(np.transpose(weights))

        bends = sparse.csr_array(_STIFFNESS * np.diff(hats, 2, axis=0))
        return Levels([setting[name] for setting in space.decode(knots)], basis, bends)


def _course(curve: Floats) -> str:
    """Name the shape of a curve from left to right."""
    wobble = _WOBBLE * np.ptp(curve)

    def rises(part: Floats) -> bool:
        return bool(np.max(np.maximum.accumulate(part) - part) <= wobble)

    for sign, steady, turning in ((1, "rises", "peak"), (-1, "falls", "trough")):
        top = int(np.argmax(sign * curve))
        if rises(sign * curve[: top + 1]) and rises(sign * curve[top:][::-1]):
            if rises(sign * curve):
                return steady
            if not rises(-sign * curve):
                return turning
    return "wavy"
