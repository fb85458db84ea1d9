"""Listing the valid points of a grid by branch and prune, however large the grid is."""

import numpy as np

from skal._expressions import Range
from skal._region.system import System
from skal._region.table import Table
from skal._utils.types import Bools, Floats, Indices


def search_grid(system: System, width: int, rng: np.random.Generator | None = None) -> Table | None:
    """Return every valid combination of the tied variables, if none is continuous.

    One variable after another is halved down to single values, and a branch is dropped once the
    formulas cannot hold anywhere in it. If more than `width` branches are left, give up; or with
    `rng`, follow `width` of them at random, and so return only some of the combinations.
    """
    box, axes = system.box, system.axes
    if (system.tied & box.continuous).any():
        return None
    grid = _Grid(system)
    rows = grid.least[None]
    tied: list[int] = np.flatnonzero(system.tied[axes.starts]).tolist()
    for variable in sorted(tied, key=grid.last.__getitem__):
        parents = np.arange(len(rows))
        low, high = np.zeros(len(rows)), np.full(len(rows), grid.last[variable])
        while (low < high).any():
            parents, low, high = _halves(parents, low, high)
            alive = np.flatnonzero(grid.may_hold(rows[parents], variable, low, high))
            if len(alive) > width:
                if rng is None:
                    return None
                alive = rng.choice(alive, width, replace=False)
            parents, low, high = parents[alive], low[alive], high[alive]
        rows = rows[parents]
        rows[:, variable] = grid.value(variable, low)
        grid.is_settled[variable] = True
    rows = axes.rows_to_unit(rows[np.lexsort(rows.T[::-1])])
    holds = axes.by_chunks(lambda U: system.holds(box.snap(U)), rows)
    return Table(axes, rows[holds], system.tied)


def _halves(parents: Indices, low: Floats, high: Floats) -> tuple[Indices, Floats, Floats]:
    middle, splits = (low + high) // 2, low < high
    return (
        np.concatenate([parents, parents[splits]]),
        np.concatenate([low, middle[splits] + 1]),
        np.concatenate([middle, high[splits]]),
    )


class _Grid:
    """What each variable can be: a value in the user's units, or the number of a choice."""

    def __init__(self, system: System) -> None:
        self._system = system
        axes, box = system.axes, system.box
        self.least = axes.compact(box.values(box.lower[None]))[0]
        self.last = np.where(axes.n_choices, axes.n_choices - 1, axes.last[axes.starts])
        self.is_settled: Bools = ~system.tied[axes.starts]

    def value(self, variable: int, index: Floats) -> Floats:
        axes = self._system.axes
        return index if axes.n_choices[variable] else axes.on_grid(index, axes.starts[variable])

    def may_hold(self, rows: Floats, variable: int, low: Floats, high: Floats) -> Bools:
        """Tell in which branches, with `variable` from step `low` to `high`, all may be well."""
        axes = self._system.axes
        known = [c for c in self._system.known if c.reads[axes.starts[variable]]]
        ranges = {}
        for j in np.flatnonzero(np.any([c.reads[axes.starts] for c in known], axis=0)).tolist():
            steps = (low, high) if j == variable else (np.zeros(1), self.last[j : j + 1])
            ends = [rows[:, j]] * 2 if self.is_settled[j] else [self.value(j, s) for s in steps]
            ranges[int(axes.starts[j])] = Range.between(*ends, whole=axes.integer[axes.starts[j]])
        alive = np.ones(len(rows), dtype=bool)
        for constraint in known:
            alive &= constraint.may_hold(ranges)
        return alive
