"""Where suggestions may lie under known constraints."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from skal._region.constraints import Equality, Known
from skal._region.design import balance, best_candidates, farthest_first
from skal._region.drawing import Drawer
from skal._region.finding import NARROW, WIDE, empty_error, find, grow, recombine, tabulate
from skal._region.jumps import other_supports
from skal._region.pruning import search_grid
from skal._region.region import Region
from skal._region.repair import pull, repair
from skal._region.system import System
from skal._region.table import Table
from skal._utils.types import Bools, Floats

_DESIGN_TRIES, _DESIGN_POOL = 8, 16
_RECOMBINATIONS = 8


class ConstrainedRegion(Region):
    """A region cut from `box` by known constraints. It is never empty.

    If a search finds no point in it, it is grown from `seeds`, which returns points of the cube.
    All else that is kept is made from fixed random numbers, so what a method returns depends on
    its arguments alone.
    """

    constrained = True

    def __init__(self, box: Region, known: Sequence[Known], seeds: Callable[[], Floats]) -> None:
        super().__init__(box.axes, box.fixed, box.held)
        self._box = box
        for reading in _readings(box, known):
            self._system = system = System(box, reading)
            self._table = tabulate(system)
            found = self._table
            self._found = (find(system) or grow(system, seeds())) if found is None else found
            if self._found:
                self._drawer = Drawer(system, self._found)
                return
        raise empty_error(box, reading)

    @cached_property
    def size(self) -> int | None:
        """The number of points if it is known to be finite, else None."""
        return self._size_with(self._table)

    def movable(self, u: Floats) -> Bools:
        """Tell which columns a local step from `u` may move without leaving its support."""
        return self.axes.numeric & ~self._system.is_off(u)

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
            repaired[~inside] = self._fall_back(U[~inside], rng, anchor)
            inside[~inside] = self.contains(repaired[~inside])
        return repaired[inside]

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        """Return `n` random points, spread evenly over the region."""
        if self._table is None:
            inside = self._drawer.draw(n, rng)
        else:
            inside = self._table.points(rng.integers(len(self._table), size=n))
        return np.where(self._system.tied, inside, self._box.sample(n, rng))

    def design(self, n: int, rng: np.random.Generator) -> Floats:
        """Return up to `n` points well apart, balanced over choices in every prefix."""
        U, pool, tied = self._box.hypercube(n, rng), None, self._system.tied
        if self._system.choices:
            pool = self._table or self._pool_for(n, rng)
        else:
            tries = self.sample(n * _DESIGN_TRIES, rng)[:, tied]
            U[:, tied] = best_candidates(tries.reshape(n, _DESIGN_TRIES, tries.shape[1]))
        return balance(self.axes, farthest_first(U), self.free, rng, pool)

    def inequalities(self, U: Floats) -> Floats:
        """Return the known inequalities at unsnapped points, shape (n, a), valid at <= 0."""
        return self._smooth_residuals(U, equalities=False)

    def equalities(self, U: Floats) -> Floats:
        """Return the known equalities at unsnapped points, shape (n, b), valid at 0."""
        return self._smooth_residuals(U, equalities=True)

    def _pool_for(self, n: int, rng: np.random.Generator) -> Table:
        """Draw enough distinct points for a design of `n` to find any choice among them."""
        tied, n_choices = self._system.tied, sum(map(len, self._system.choices))
        drawn = self._drawer.draw(_DESIGN_POOL * (n + n_choices), rng)
        return Table(self.axes, np.unique(self.axes.compact(drawn * tied), axis=0), tied)

    def _smooth_residuals(self, U: Floats, *, equalities: bool) -> Floats:
        """Leave out counts, which have no slope. A point where one is undefined is far outside."""
        system = self._system
        residuals = system.residuals(np.atleast_2d(U), equalities=equalities)
        if system.switches.any():
            residuals = residuals[:, ~system.is_flat[system.is_equality == equalities]]
        return np.nan_to_num(residuals, nan=1e3, posinf=1e3, neginf=-1e3)

    def _fall_back(self, U: Floats, rng: np.random.Generator, anchor: Floats | None) -> Floats:
        """Pull rows that could not be repaired toward a point known to be inside."""
        if anchor is not None and self.contains(self.snap(anchor)):
            return pull(self._system, U, self.snap(anchor))
        return pull(self._system, U, self._found.points(self._found.nearest(U, rng)))

    def _moves(self, u: Floats) -> Floats:
        system, u = self._system, self.snap(u)
        U = np.vstack([super()._moves(u), other_supports(system, u)])
        inside = self.contains(U)
        if not inside.all():
            moved = U[~inside]
            U[~inside], inside[~inside] = repair(
                system, moved, np.random.default_rng(0), moved != u
            )
        if self._table is None:
            return U[inside]
        listed = self._table.points(self._table.around(u))
        return np.vstack([U[inside], np.where(system.tied, listed, u)])

    def _size_with(self, table: Table | None) -> int | None:
        untied = self.grid_size(self.free & ~self._system.tied)
        return None if table is None or untied is None else len(table) * untied

    def _list(self) -> Floats:
        return self._crossed(self._found)

    def _crossed(self, table: Table) -> Floats:
        """Return each row of `table` with each combination of the variables that are not tied."""
        tied = self._system.tied
        U = np.where(tied, table.points()[:, None], self._box.grid(self.free & ~tied))
        return U.reshape(-1, self.n_dims)

    def _offers(self, taken: Floats, rng: np.random.Generator) -> Iterator[tuple[Floats, bool]]:
        yield from super()._offers(taken, rng)
        for _ in range(_RECOMBINATIONS):
            yield recombine(self._system, taken, rng), False
        if some := search_grid(self._system, NARROW, rng):
            yield (
                np.where(self._system.tied, some.points(), self._box.sample(len(some), rng)),
                False,
            )
        table = search_grid(self._system, WIDE)
        if table and (self._size_with(table) or np.inf) <= WIDE:
            yield self._crossed(table), True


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
