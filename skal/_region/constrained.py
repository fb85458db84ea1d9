"""The search region under known constraints: cheap functions of the variables alone.

To *snap* a point is to round it to the variables' grids and to one-hot choices. Its *support* is
the set of its nonzero variables, among those that a cardinality constraint counts.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from skal._region.branch_and_prune import branch_and_prune
from skal._region.constraints import Equality, KnownConstraint
from skal._region.design import balance, best_candidates, farthest_first
from skal._region.discrete_moves import other_supports
from skal._region.feasibility import (
    BRANCH_LIMIT,
    HARD_BRANCH_LIMIT,
    enumerate_feasible,
    find_feasible,
    find_feasible_near,
    infeasibility_error,
    recombine,
)
from skal._region.point_set import PointSet
from skal._region.region import Region
from skal._region.repair import bisect_towards, repair
from skal._region.sampling import ConstrainedSampler
from skal._region.system import ConstraintSystem
from skal._utils.types import Bools, Floats

_DESIGN_CANDIDATES, _DESIGN_POOL = 8, 16
_RECOMBINATIONS = 8


class ConstrainedRegion(Region):
    """The points of `box` that meet the known constraints. It is never empty.

    If the feasibility search finds no point, it starts again from `starting_points()`, on the
    cube. Cached state comes from fixed seeds, so every method is a pure function of its arguments.
    """

    constrained = True

    def __init__(
        self, box: Region, known: Sequence[KnownConstraint], starting_points: Callable[[], Floats]
    ) -> None:
        super().__init__(box.axes, box.fixed, box.fixed_values)
        self._box = box
        for formulation in _formulations(box, known):
            self._system = system = ConstraintSystem(box, formulation)
            self._point_set = enumerate_feasible(system)
            found = self._point_set
            if found is None:
                found = find_feasible(system) or find_feasible_near(system, starting_points())
            if found:
                self._feasible, self._sampler = found, ConstrainedSampler(system, found)
                return
        raise infeasibility_error(box, formulation)

    @cached_property
    def size(self) -> int | None:
        """The number of points if it is known to be finite, else None."""
        return self._size_with(self._point_set)

    def movable(self, u: Floats) -> Bools:
        """Tell which columns a local step from `u` may move without leaving its support."""
        return self.axes.numeric & ~self._system.off_support(u)

    def contains(self, U: Floats) -> Bools:
        """Tell which of the snapped points are feasible."""
        return self._system.is_feasible(np.atleast_2d(U)).reshape(np.shape(U)[:-1])

    def repair(self, U: Floats, rng: np.random.Generator, anchor: Floats | None = None) -> Floats:
        """Return points of the region near the rows of `U`, dropping those it cannot repair.

        Where projection fails, a row is bisected towards `anchor`, a feasible point.
        """
        U = np.atleast_2d(U)
        U = U[~np.isnan(U).any(axis=1)].clip(self.lower, self.upper)
        repaired = self.snap(U)
        feasible = self.contains(repaired)
        if not feasible.all():
            repaired[~feasible], feasible[~feasible] = repair(self._system, U[~feasible], rng)
        if not feasible.all():
            repaired[~feasible] = self._bisect_towards_feasible(U[~feasible], rng, anchor)
            feasible[~feasible] = self.contains(repaired[~feasible])
        return repaired[feasible]

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        """Return `n` random points, about uniform over the region."""
        if self._point_set is None:
            feasible = self._sampler.draw(n, rng)
        else:
            feasible = self._point_set.points(rng.integers(len(self._point_set), size=n))
        return np.where(self._system.involved, feasible, self._box.sample(n, rng))

    def design(self, n: int, rng: np.random.Generator) -> Floats:
        """Return up to `n` space-filling points, of which each prefix uses choices evenly."""
        U, pool, involved = self._box.latin_hypercube(n, rng), None, self._system.involved
        if self._system.categorical:
            pool = self._point_set or self._pool_for(n, rng)
        else:
            candidates = self.sample(n * _DESIGN_CANDIDATES, rng)[:, involved]
            shape = n, _DESIGN_CANDIDATES, candidates.shape[1]
            U[:, involved] = best_candidates(candidates.reshape(shape))
        return balance(self.axes, farthest_first(U), self.free, rng, pool)

    def inequalities(self, U: Floats) -> Floats:
        """Return the known inequalities at unsnapped points, shape (n, a), valid at <= 0."""
        return self._smooth_residuals(U, equalities=False)

    def equalities(self, U: Floats) -> Floats:
        """Return the known equalities at unsnapped points, shape (n, b), valid at 0."""
        return self._smooth_residuals(U, equalities=True)

    def _pool_for(self, n: int, rng: np.random.Generator) -> PointSet:
        """Draw enough distinct feasible points for a design of `n` to use the choices evenly."""
        involved, n_choices = self._system.involved, sum(map(len, self._system.categorical))
        drawn = self._sampler.draw(_DESIGN_POOL * (n + n_choices), rng)
        return PointSet(self.axes, np.unique(self.axes.compact(drawn * involved), axis=0), involved)

    def _smooth_residuals(self, U: Floats, *, equalities: bool) -> Floats:
        """Return residuals without the piecewise constant ones, like counts. NaN becomes large."""
        system = self._system
        residuals = system.residuals(np.atleast_2d(U), equalities=equalities)
        if system.counted.any():
            is_smooth = ~system.is_piecewise_constant[system.is_equality == equalities]
            residuals = residuals[:, is_smooth]
        return np.nan_to_num(residuals, nan=1e3, posinf=1e3, neginf=-1e3)

    def _bisect_towards_feasible(
        self, U: Floats, rng: np.random.Generator, anchor: Floats | None
    ) -> Floats:
        """Bisect from rows that could not be repaired towards a feasible point."""
        if anchor is not None and self.contains(self.snap(anchor)):
            return bisect_towards(self._system, U, self.snap(anchor))
        nearest = self._feasible.points(self._feasible.nearest(U, rng))
        return bisect_towards(self._system, U, nearest)

    def _moves(self, u: Floats) -> Floats:
        system, u = self._system, self.snap(u)
        U = np.vstack([super()._moves(u), other_supports(system, u)])
        feasible = self.contains(U)
        if not feasible.all():
            moved = U[~feasible]
            U[~feasible], feasible[~feasible] = repair(
                system, moved, np.random.default_rng(0), moved != u
            )
        if self._point_set is None:
            return U[feasible]
        listed = self._point_set.points(self._point_set.neighbours(u))
        return np.vstack([U[feasible], np.where(system.involved, listed, u)])

    def _size_with(self, table: PointSet | None) -> int | None:
        n_unconstrained = self.grid_size(self.free & ~self._system.involved)
        return None if table is None or n_unconstrained is None else len(table) * n_unconstrained

    def _enumerate(self) -> Floats:
        return self._product_with_unconstrained(self._feasible)

    def _product_with_unconstrained(self, table: PointSet) -> Floats:
        """Return the Cartesian product of `table` and the grid of the unconstrained variables."""
        involved = self._system.involved
        U = np.where(involved, table.points()[:, None], self._box.grid(self.free & ~involved))
        return U.reshape(-1, self.n_dims)

    def _candidate_sets(
        self, evaluated: Floats, rng: np.random.Generator
    ) -> Iterator[tuple[Floats, bool]]:
        yield from super()._candidate_sets(evaluated, rng)
        for _ in range(_RECOMBINATIONS):
            yield recombine(self._system, evaluated, rng), False
        if subset := branch_and_prune(self._system, BRANCH_LIMIT, rng):
            others = self._box.sample(len(subset), rng)
            yield np.where(self._system.involved, subset.points(), others), False
        table = branch_and_prune(self._system, HARD_BRANCH_LIMIT)
        if table and (self._size_with(table) or np.inf) <= HARD_BRANCH_LIMIT:
            yield self._product_with_unconstrained(table), True


def _formulations(box: Region, known: Sequence[KnownConstraint]) -> list[list[KnownConstraint]]:
    """Return the formulations to try: equalities met exactly, and then within their tolerances.

    An equality whose variables are all discrete is always given its tolerance, as there is no
    rounding error to leave room for.
    """
    exact: list[KnownConstraint] = []
    relaxed: list[KnownConstraint] = []
    for constraint in known:
        if isinstance(constraint, Equality) and constraint.tolerance:
            has_continuous = (constraint.depends_on & box.free & box.continuous).any()
            exact += [constraint] if has_continuous else constraint.band()
            relaxed += constraint.band()
        else:
            exact.append(constraint)
            relaxed.append(constraint)
    return [exact] if len(exact) == len(relaxed) else [exact, relaxed]
