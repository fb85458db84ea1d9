"""Enumerating the feasible points of a grid by branch and prune with interval arithmetic."""

import numpy as np

from skal._expressions import Interval
from skal._region.point_set import PointSet
from skal._region.system import ConstraintSystem
from skal._utils.types import Bools, Floats, Indices


def branch_and_prune(
    system: ConstraintSystem, max_branches: int, rng: np.random.Generator | None = None
) -> PointSet | None:
    """Return every feasible combination of the constrained variables; None if one is continuous.

    Each variable in turn is bisected down to single values, and a branch is pruned once interval
    arithmetic rules it out. If more than `max_branches` branches remain, return None; or with
    `rng`, keep `max_branches` of them at random, and so return a subset.
    """
    box, axes = system.box, system.axes
    if (system.involved & box.continuous).any():
        return None
    domains = _Domains(system)
    rows = domains.lowest[None]
    involved: list[int] = np.flatnonzero(system.involved[axes.starts]).tolist()
    for variable in sorted(involved, key=domains.last.__getitem__):
        parents = np.arange(len(rows))
        low, high = np.zeros(len(rows)), np.full(len(rows), domains.last[variable])
        while (low < high).any():
            parents, low, high = _bisect(parents, low, high)
            alive = np.flatnonzero(domains.may_hold(rows[parents], variable, low, high))
            if len(alive) > max_branches:
                if rng is None:
                    return None
                alive = rng.choice(alive, max_branches, replace=False)
            parents, low, high = parents[alive], low[alive], high[alive]
        rows = rows[parents]
        rows[:, variable] = domains.value(variable, low)
        domains.is_assigned[variable] = True
    rows = axes.rows_to_unit(rows[np.lexsort(rows.T[::-1])])
    is_feasible = axes.by_chunks(lambda U: system.is_feasible(box.snap(U)), rows)
    return PointSet(axes, rows[is_feasible], system.involved)


def _bisect(parents: Indices, low: Floats, high: Floats) -> tuple[Indices, Floats, Floats]:
    middle, splits = (low + high) // 2, low < high
    return (
        np.concatenate([parents, parents[splits]]),
        np.concatenate([low, middle[splits] + 1]),
        np.concatenate([middle, high[splits]]),
    )


class _Domains:
    """The domain of each variable: its grid values in the user's units, or its choices' indices."""

    def __init__(self, system: ConstraintSystem) -> None:
        self._system = system
        axes, box = system.axes, system.box
        self.lowest = axes.compact(box.values(box.lower[None]))[0]
        self.last = np.where(axes.n_choices, axes.n_choices - 1, axes.last[axes.starts])
        self.is_assigned: Bools = ~system.involved[axes.starts]

    def value(self, variable: int, index: Floats) -> Floats:
        axes = self._system.axes
        return index if axes.n_choices[variable] else axes.on_grid(index, axes.starts[variable])

    def may_hold(self, rows: Floats, variable: int, low: Floats, high: Floats) -> Bools:
        """Tell which branches, with `variable` from index `low` to `high`, cannot be pruned."""
        axes = self._system.axes
        known = [c for c in self._system.known if c.depends_on[axes.starts[variable]]]
        intervals = {}
        for j in np.flatnonzero(
            np.any([c.depends_on[axes.starts] for c in known], axis=0)
        ).tolist():
            steps = (low, high) if j == variable else (np.zeros(1), self.last[j : j + 1])
            ends = [rows[:, j]] * 2 if self.is_assigned[j] else [self.value(j, s) for s in steps]
            intervals[int(axes.starts[j])] = Interval.between(
                *ends, whole=axes.integer[axes.starts[j]]
            )
        alive = np.ones(len(rows), dtype=bool)
        for constraint in known:
            alive &= constraint.may_hold(intervals)
        return alive
