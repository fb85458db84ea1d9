"""Where suggestions may lie under known constraints."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from skal._region.constraints import Equality, Known
from skal._region.envelope import Envelope
from skal._region.finding import empty_error, find, tabulate
from skal._region.region import Region
from skal._region.repair import pull, repair
from skal._region.system import System
from skal._region.walk import walk
from skal._utils.types import Bools, Floats

_POOL = 512
_BURN_IN_SWEEPS = 20
_DESIGN_TRIES = 8

#: Above this share of hits, drawing from the envelope is cheaper than walking.
_ROOMY = 0.03


class ConstrainedRegion(Region):
    """A region cut from `box` by known constraints. It is never empty.

    Samples come from a table of all valid combinations, if that is small; else by drawing until
    a point is inside, if that is quick; else by a random walk from a pool of points. All that is
    kept is made from fixed seeds, so what a method returns depends on its arguments alone.
    """

    constrained = True

    def __init__(self, box: Region, known: Sequence[Known]) -> None:
        super().__init__(box.axes, box.fixed, box.held)
        self._box = box
        for reading in _readings(box, known):
            self._system = System(box, reading)
            self._table = tabulate(self._system)
            self._found = find(self._system) if self._table is None else self._table
            if len(self._found):
                return
        raise empty_error(box, reading)

    def contains(self, U: Floats) -> Bools:
        """Tell which of the snapped points may be suggested."""
        return self._system.holds(np.atleast_2d(U)).reshape(np.shape(U)[:-1])

    def repair(self, U: Floats, rng: np.random.Generator, anchor: Floats | None = None) -> Floats:
        """Return points of the region near the rows of `U`, dropping those it cannot repair."""
        U = np.atleast_2d(U)
        U = U[~np.isnan(U).any(axis=1)].clip(self.lower, self.upper)
        repaired = self.snap(U)
        inside = self.contains(repaired)
        if not inside.all():
            repaired[~inside], inside[~inside] = repair(self._system, U[~inside], rng)
        if not inside.all():
            repaired[~inside] = self._fall_back(U[~inside], anchor)
            inside[~inside] = self.contains(repaired[~inside])
        return repaired[inside]

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        """Return `n` random points, spread evenly over the region."""
        if self._table is not None:
            inside = self._table[rng.integers(len(self._table), size=n)]
        elif self._share >= _ROOMY:
            inside = self._draw_until_inside(n, rng)
        else:
            inside = self._walk_from_pool(n, rng)
        return np.where(self._system.tied, inside, self._box.sample(n, rng))

    def design(self, n: int, rng: np.random.Generator) -> Floats:
        """Return `n` points well apart, in a Latin hypercube where no constraint ties them."""
        design, tied = self._box.design(n, rng), self._system.tied
        tries = self.sample(n * _DESIGN_TRIES, rng)[:, tied]
        tries = tries.reshape(n, _DESIGN_TRIES, tries.shape[1])
        # Mitchell's best candidate: of a few random points, keep the farthest from those kept.
        for i in range(n):
            gaps = np.linalg.norm(tries[i, :, None] - design[:i, tied], axis=2)
            design[i, tied] = tries[i, gaps.min(axis=1, initial=np.inf).argmax()]
        return design

    def inequalities(self, U: Floats) -> Floats:
        """Return the known inequalities at unsnapped points, shape (n, a), valid at <= 0."""
        return _finite(self._system.residuals(np.atleast_2d(U), equalities=False))

    def equalities(self, U: Floats) -> Floats:
        """Return the known equalities at unsnapped points, shape (n, b), valid at 0."""
        return _finite(self._system.residuals(np.atleast_2d(U), equalities=True))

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
        pool = np.resize(self._found, (_POOL, self.n_dims))
        for _ in range(_BURN_IN_SWEEPS // 2 if system.curved else _BURN_IN_SWEEPS):
            pool = walk(system, pool, pool, self._sweep, rng)
        return pool

    @property
    def _sweep(self) -> int:
        """The number of steps in which a walk moves most variables."""
        return 5 if self._system.curved else max(10, int(self._system.tied.sum()))

    def _walk_from_pool(self, n: int, rng: np.random.Generator) -> Floats:
        starts = self._pool[np.resize(rng.permutation(_POOL), n)]
        return walk(self._system, starts, self._pool, self._sweep, rng)

    def _draw_until_inside(self, n: int, rng: np.random.Generator) -> Floats:
        U = np.empty((0, self.n_dims))
        while len(U) < n:
            more = self._envelope.hits(int(1.1 * (n - len(U) + 5) / self._share), rng)
            U = np.vstack([U, more])
        return U[:n]

    def _fall_back(self, U: Floats, anchor: Floats | None) -> Floats:
        """Pull rows that projection could not repair toward a point known to be inside."""
        if anchor is not None and self.contains(self.snap(anchor)):
            return pull(self._system, U, self.snap(anchor))
        tied = self._system.tied
        known = self._found[:: 1 + len(self._found) // (4 * _POOL)]
        distances = (known[:, tied] ** 2).sum(axis=1) - 2 * U[:, tied] @ known[:, tied].T
        return pull(self._system, U, known[distances.argmin(axis=1)])


def _readings(box: Region, known: Sequence[Known]) -> list[list[Known]]:
    """Return the constraints as suggestions should meet them, and then as they must.

    An equality with a tolerance is aimed at its centre if that can be reached, unless all
    its variables move in steps: then there is no rounding to leave room for.
    """
    aimed: list[Known] = []
    loose: list[Known] = []
    for constraint in known:
        if isinstance(constraint, Equality) and constraint.tolerance:
            can_aim = (constraint.reads & box.free & box.continuous).any()
            aimed += [constraint] if can_aim else constraint.band()
            loose += constraint.band()
        else:
            aimed.append(constraint)
            loose.append(constraint)
    return [aimed] if len(aimed) == len(loose) else [aimed, loose]


def _finite(residuals: Floats) -> Floats:
    """Count a point where a constraint is undefined as far outside."""
    return np.nan_to_num(residuals, nan=1e3, posinf=1e3, neginf=-1e3)
