"""Discrete moves: to another choice of a categorical variable, or to another support.

A variable is *counted* if a constraint tests it for being zero, as in the cardinality constraint
``count(a, b, c) <= 2``. The support of a point is the set of its nonzero counted variables.
"""

import numpy as np

from skal._region.system import ConstraintSystem
from skal._utils.types import Bools, Floats, Indices

_MAX_CHOICES_TRIED = 16


def discrete_search(
    system: ConstraintSystem, U: Floats, which: Bools, movable: Bools, rng: np.random.Generator
) -> Floats:
    """Reduce the violation of the residuals `which` by local search over supports and choices."""
    if not system.has_discrete_moves or not which.any() or not len(U):
        return U
    search = _LocalSearch(system, U, which, movable)
    # Sideways moves cross plateaus, such as those of a piecewise constant callable.
    for sideways in (False, True, False):
        search.change_supports(rng, sideways)
        search.change_choices(rng, sideways)
    return search.U


def draw_supports(system: ConstraintSystem, n: int, rng: np.random.Generator) -> Floats:
    """Return `n` points of the box, on supports of every size that the constraints allow."""
    U, counted = system.box.sample(n, rng), np.flatnonzero(system.counted)
    if not len(counted):
        return U
    # The empty support is a single point, so it gets a smaller share than the other sizes.
    sizes = np.ceil(rng.uniform(-0.25, len(counted), size=(n, 1)))
    is_on = rng.random((n, len(counted))).argsort(axis=1) < sizes
    U[:, counted] = np.where(is_on, U[:, counted], system.axes.zero[counted])
    U = discrete_search(
        system, U, system.is_piecewise_constant, np.tile(system.involved, (n, 1)), rng
    )
    # Dropping the smallest values has biased the rest, so they are drawn again.
    return np.where(system.counted & ~system.off_support(U), _draw_nonzero(system, n, rng), U)


def other_supports(system: ConstraintSystem, u: Floats) -> Floats:
    """Return `u` with one counted variable dropped, added, or swapped for another."""
    axes, off_support = system.axes, system.off_support(u)
    on, off = np.flatnonzero(system.counted & ~off_support), np.flatnonzero(off_support)
    V = axes.from_unit(u)
    moves = [{i: axes.zero[i]} for i in on]
    moves += [{j: share} for j in off for share in (0.1, 0.45, 0.9)]
    for i in on:
        swapped = axes.to_unit(np.full(len(u), V[i]))
        moves += [{i: axes.zero[i], j: swapped[j]} for j in off]
    U = np.tile(u, (len(moves), 1))
    for row, move in zip(U, moves, strict=True):
        row[list(move)] = list(move.values())
    return system.box.snap(U)


def _draw_nonzero(system: ConstraintSystem, n: int, rng: np.random.Generator) -> Floats:
    """Draw points of the box in which every counted variable is nonzero."""
    U = system.box.sample(n, rng)
    other_end = system.box.snap(np.where(system.axes.zero < 0.5, 1.0, 0.0))
    return np.where(system.off_support(U), other_end, U)


class _LocalSearch:
    """First-improvement local search on the violation. `sideways` also accepts ties."""

    def __init__(self, system: ConstraintSystem, U: Floats, which: Bools, movable: Bools) -> None:
        self._system, self._which, self._movable = system, which, movable
        self.U = U.copy()
        self._violation = system.violation(U, which)

    def change_supports(self, rng: np.random.Generator, sideways: bool) -> None:
        """Try to drop or add each counted variable, in order of increasing magnitude."""
        system, counted = self._system, np.flatnonzero(self._system.counted)
        if not len(counted) or not self._violation.any():
            return
        zero, nonzero = system.axes.zero, _draw_nonzero(system, len(self.U), rng)
        sizes = np.abs(self.U - zero)[:, counted] + 1e-9 * rng.random((len(self.U), len(counted)))
        for columns in counted[sizes.argsort(axis=1)].T:
            all_rows = np.arange(len(columns))
            off_support = self.U[all_rows, columns] == zero[columns]
            rows = self._violating_rows(
                self._movable[all_rows, columns] & ~(sideways & off_support)
            )
            flipped = np.where(off_support, nonzero[all_rows, columns], zero[columns])
            moved = self.U[rows]
            moved[np.arange(len(rows)), columns[rows]] = flipped[rows]
            self._accept_if_better(rows, moved, sideways)

    def change_choices(self, rng: np.random.Generator, sideways: bool) -> None:
        """Try the variables, and their choices, in a random order."""
        groups = self._system.categorical
        for group in (groups[i] for i in rng.permutation(len(groups))):
            order, offsets = rng.permutation(len(group)), rng.integers(len(group), size=len(self.U))
            for i in range(min(len(group), _MAX_CHOICES_TRIED)):
                rows = self._violating_rows(np.asarray(self._movable[:, group].all(axis=1)))
                moved = self.U[rows]
                moved[:, group] = group == group[order[(offsets[rows] + i) % len(group)], None]
                self._accept_if_better(rows, moved, sideways)

    def _violating_rows(self, can_move: Bools) -> Indices:
        return np.flatnonzero(can_move & (self._violation > 0))

    def _accept_if_better(self, rows: Indices, moved: Floats, sideways: bool) -> None:
        if len(rows):
            violation, before = self._system.violation(moved, self._which), self._violation[rows]
            accepted = violation <= before if sideways else violation < before
            self.U[rows[accepted]] = moved[accepted]
            self._violation[rows[accepted]] = violation[accepted]
