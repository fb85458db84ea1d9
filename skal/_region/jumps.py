"""The moves that no slope can suggest: to another choice, and to another support.

A *switch* is a variable whose being zero matters to a constraint, as in ``count(a, b, c) <= 2``.
The *support* of a point is the set of its switches that are not zero.
"""

import numpy as np

from skal._region.system import System
from skal._utils.types import Bools, Floats, Indices

_MOST_RIVALS = 16


def jump(
    system: System, U: Floats, which: Bools, movable: Bools, rng: np.random.Generator
) -> Floats:
    """Flip `movable` switches and change choices, one at a time, to meet the residuals `which`."""
    if not system.can_jump or not which.any() or not len(U):
        return U
    descent = _Descent(system, U, which, movable)
    # A level move gets nowhere alone, but the next one may, as under a callable with no slope.
    for level in (False, True, False):
        descent.flip_switches(rng, level)
        descent.change_choices(rng, level)
    return descent.U


def draw_supports(system: System, n: int, rng: np.random.Generator) -> Floats:
    """Return `n` points of the box, on supports of every size that the constraints allow."""
    U, switches = system.box.sample(n, rng), np.flatnonzero(system.switches)
    if not len(switches):
        return U
    # The empty support is a single point, so it gets a smaller share than the other sizes.
    sizes = np.ceil(rng.uniform(-0.25, len(switches), size=(n, 1)))
    is_on = rng.random((n, len(switches))).argsort(axis=1) < sizes
    U[:, switches] = np.where(is_on, U[:, switches], system.axes.zero[switches])
    U = jump(system, U, system.is_flat, np.tile(system.tied, (n, 1)), rng)
    # The smallest amounts were dropped, so those that are left must be drawn again.
    return np.where(system.switches & ~system.is_off(U), _amounts(system, n, rng), U)


def other_supports(system: System, u: Floats) -> Floats:
    """Return `u` with one switch turned off, or turned on, or handing its amount to another."""
    axes, is_off = system.axes, system.is_off(u)
    on, off = np.flatnonzero(system.switches & ~is_off), np.flatnonzero(is_off)
    V = axes.from_unit(u)
    moves = [{i: axes.zero[i]} for i in on]
    moves += [{j: share} for j in off for share in (0.1, 0.45, 0.9)]
    for i in on:
        handed = axes.to_unit(np.full(len(u), V[i]))
        moves += [{i: axes.zero[i], j: handed[j]} for j in off]
    U = np.tile(u, (len(moves), 1))
    for row, move in zip(U, moves, strict=True):
        row[list(move)] = list(move.values())
    return system.box.snap(U)


def _amounts(system: System, n: int, rng: np.random.Generator) -> Floats:
    """Draw points of the box with every switch on."""
    U = system.box.sample(n, rng)
    other_end = system.box.snap(np.where(system.axes.zero < 0.5, 1.0, 0.0))
    return np.where(system.is_off(U), other_end, U)


class _Descent:
    """Points that take each move which lowers their violation; with `level`, does not raise it."""

    def __init__(self, system: System, U: Floats, which: Bools, movable: Bools) -> None:
        self._system, self._which, self._movable = system, which, movable
        self.U = U.copy()
        self._violation = system.violation(U, which)

    def flip_switches(self, rng: np.random.Generator, level: bool) -> None:
        """Try the smallest amounts first, as they are the least missed."""
        system, switches = self._system, np.flatnonzero(self._system.switches)
        if not len(switches) or not self._violation.any():
            return
        zero, amounts = system.axes.zero, _amounts(system, len(self.U), rng)
        sizes = np.abs(self.U - zero)[:, switches] + 1e-9 * rng.random((len(self.U), len(switches)))
        for columns in switches[sizes.argsort(axis=1)].T:
            everyone = np.arange(len(columns))
            is_off = self.U[everyone, columns] == zero[columns]
            rows = self._open(self._movable[everyone, columns] & ~(level & is_off))
            flipped = np.where(is_off, amounts[everyone, columns], zero[columns])
            trial = self.U[rows]
            trial[np.arange(len(rows)), columns[rows]] = flipped[rows]
            self._try(rows, trial, level)

    def change_choices(self, rng: np.random.Generator, level: bool) -> None:
        """Try the variables, and their choices, in a random order."""
        groups = self._system.choices
        for group in (groups[i] for i in rng.permutation(len(groups))):
            order, offsets = rng.permutation(len(group)), rng.integers(len(group), size=len(self.U))
            for i in range(min(len(group), _MOST_RIVALS)):
                rows = self._open(np.asarray(self._movable[:, group].all(axis=1)))
                trial = self.U[rows]
                trial[:, group] = group == group[order[(offsets[rows] + i) % len(group)], None]
                self._try(rows, trial, level)

    def _open(self, can_move: Bools) -> Indices:
        return np.flatnonzero(can_move & (self._violation > 0))

    def _try(self, rows: Indices, trial: Floats, level: bool) -> None:
        if len(rows):
            violation, before = self._system.violation(trial, self._which), self._violation[rows]
            taken = violation <= before if level else violation < before
            self.U[rows[taken]], self._violation[rows[taken]] = trial[taken], violation[taken]
