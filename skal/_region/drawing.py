"""Drawing points from a region whose points cannot be listed."""

from functools import cached_property

import numpy as np

from skal._region.envelope import Envelope
from skal._region.repair import repair
from skal._region.system import System
from skal._region.table import Table
from skal._region.walk import walk
from skal._utils.types import Bools, Floats

_POOL = 512
_BURN_IN_SWEEPS = 20
_TRIES_A_CHOICE = 8

#: Above this share of hits, drawing from the envelope is cheaper than the other ways.
_ROOMY = 0.03
#: Supports differ in their share of hits, and those with little room must not be starved.
_ROOMY_ON_SUPPORTS = 0.5


class Drawer:
    """Draws the tied variables, given some points that were `found` inside.

    It draws until a point is inside, if that is quick. Else it walks from a pool of points; or
    repairs its draws, where a walk would have to jump.
    """

    def __init__(self, system: System, found: Table) -> None:
        self._system, self._found = system, found

    def draw(self, n: int, rng: np.random.Generator) -> Floats:
        """Return `n` points: evenly spread, but for a fair share of the choices with no room."""
        U = self._draw_evenly(n, rng)
        if self._is_cramped.any():
            starts = self._system.box.sample(n, rng)
            held = self._is_cramped & (starts == 1)
            if len(rows := np.flatnonzero(held.any(axis=1))):
                repaired, holds = repair(self._system, starts[rows], rng, held[rows])
                U[rows[holds]] = repaired[holds]
        return U

    def _draw_evenly(self, n: int, rng: np.random.Generator) -> Floats:
        system = self._system
        if self._share >= (_ROOMY_ON_SUPPORTS if system.switches.any() else _ROOMY):
            return self._draw_until_inside(n, rng)
        if system.switches.any() or not (system.tied & system.axes.numeric).any():
            U, holds = repair(system, self._envelope.draw(2 * n + 1, rng), rng)
            return np.vstack([U[holds], self._found.points(rng.choice(len(self._found), n))])[:n]
        starts = self._pool[np.resize(rng.permutation(_POOL), n)]
        return walk(system, starts, self._pool, self._sweep, rng)

    def _draw_until_inside(self, n: int, rng: np.random.Generator) -> Floats:
        U = np.empty((0, self._system.axes.n_dims))
        while len(U) < n:
            more = self._envelope.hits(int(1.1 * (n - len(U) + 5) / self._share), rng)
            U = np.vstack([U, more])
        return U[:n]

    @cached_property
    def _envelope(self) -> Envelope:
        return Envelope(self._system)

    @cached_property
    def _share(self) -> float:
        """The share of the envelope that is inside."""
        return len(self._envelope.hits(_POOL, np.random.default_rng(1))) / _POOL

    @cached_property
    def _pool(self) -> Floats:
        """Points spread evenly over the region."""
        system, rng = self._system, np.random.default_rng(2)
        pool = self._found.points(np.arange(_POOL) % len(self._found))
        for _ in range(_BURN_IN_SWEEPS // 2 if system.curved else _BURN_IN_SWEEPS):
            pool = walk(system, pool, pool, self._sweep, rng)
        return pool

    @property
    def _sweep(self) -> int:
        """The number of steps in which a walk moves most variables."""
        return 5 if self._system.curved else max(10, int(self._system.tied.sum()))

    @cached_property
    def _is_cramped(self) -> Bools:
        """The choices that can be made but are seldom drawn, as "none" with a loading of just 0."""
        system, rng = self._system, np.random.default_rng(3)
        is_cramped = np.zeros(system.axes.n_dims, dtype=bool)
        if not system.choices:
            return is_cramped
        shares = self._draw_evenly(_POOL, rng).mean(axis=0)
        for group in system.choices:
            if len(rare := np.repeat(group[shares[group] < 0.25 / len(group)], _TRIES_A_CHOICE)):
                starts = system.box.sample(len(rare), rng)
                starts[:, group] = group == rare[:, None]
                held = np.isin(np.arange(len(is_cramped)), group)
                is_cramped[rare[repair(system, starts, rng, held)[1]]] = True
        return is_cramped
