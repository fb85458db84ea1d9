"""The search region when some variables are conditional."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from skal._region.hierarchy import Hierarchy
from skal._region.region import DUPLICATE_TOL, Region
from skal._utils.types import Bools, Floats

_MAX_ENUMERATED = 200_000
_DESIGN_POOL, _DESIGN_CANDIDATES = 1024, 16


class ConditionalRegion(Region):
    """The points of the region `flat`, with their inactive variables imputed.

    The known constraints of `flat` must not depend on the values of inactive variables, and must
    keep each fixed variable either always active or never.
    """

    def __init__(self, flat: Region, hierarchy: Hierarchy) -> None:
        super().__init__(flat.axes, flat.fixed, flat.fixed_values)
        self.flat, self.hierarchy = flat, hierarchy
        self.constrained, self.is_candidate_set = flat.constrained, flat.is_candidate_set

    @cached_property
    def size(self) -> int | None:
        """The number of distinct points if they can be listed, else None."""
        if self.is_candidate_set:
            return self.flat.size
        return None if self.flat.enumerate(_MAX_ENUMERATED) is None else len(self._every_point)

    def active(self, U: Floats) -> Bools:
        """Mark the columns of the active variables."""
        return self.hierarchy.active_on_cube(U)

    def impute(self, U: Floats) -> Floats:
        """Give the inactive variables their constant values."""
        return self.hierarchy.impute(U)

    def has_fixed_values(self, U: Floats) -> Bools:
        """Tell which points agree with the region on its fixed variables, and on their activity."""
        agrees = self.active(U) == self.active(self.sample(1, np.random.default_rng(0))[0])
        return np.asarray(super().has_fixed_values(U) & agrees[..., ~self.free].all(axis=-1))

    def values(self, U: Floats) -> Floats:
        """Return points of the region in the user's units."""
        return self.flat.values(U)

    def snap(self, U: Floats) -> Floats:
        """Round points as `flat` does, and impute them."""
        return self.impute(self.flat.snap(U))

    def movable(self, u: Floats) -> Bools:
        """Tell which columns a local search from `u` may move: only active ones."""
        return self.flat.movable(u) & self.active(u)

    def contains(self, U: Floats) -> Bools:
        """Tell which of the snapped points are imputed, and in `flat`."""
        is_imputed = np.abs(self.impute(U) - U).max(axis=-1) <= DUPLICATE_TOL
        return np.asarray(is_imputed & self.flat.contains(U))

    def repair(self, U: Floats, rng: np.random.Generator, anchor: Floats | None = None) -> Floats:
        """Repair points into `flat`, and impute them."""
        return self.impute(self.flat.repair(U, rng, anchor))

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        """Return `n` random points of `flat`, imputed."""
        return self.impute(self.flat.sample(n, rng))

    def design(self, n: int, rng: np.random.Generator) -> Floats:
        """Return up to `n` space-filling points, stratified by their set of active variables.

        Each point in turn is of a least used stratum, and within those has the least used choices.
        """
        pool = np.unique(self.sample(max(_DESIGN_POOL, 4 * n), rng), axis=0)
        pool = rng.permutation(pool)
        active = self.active(pool)
        strata = np.unique(active, axis=0, return_inverse=True)[1].ravel()
        choices = (pool * active)[:, ~self.axes.numeric]
        n_choices = np.maximum(choices.sum(axis=1), 1)
        uses, choice_uses, chosen = np.zeros(len(pool)), np.zeros(len(pool)), list[int]()
        for _ in range(min(n, len(pool))):
            order = np.lexsort([choice_uses, uses])[:_DESIGN_CANDIDATES]
            tied = order[
                (uses[order] == uses.min()) & (choice_uses[order] == choice_uses[order[0]])
            ]
            gaps = np.linalg.norm(pool[tied, None] - pool[chosen], axis=2).min(1, initial=np.inf)
            chosen.append(best := int(tied[gaps.argmax()]))
            uses += strata == strata[best]
            choice_uses += choices @ choices[best] / n_choices
            uses[best] = np.inf
        return pool[chosen]

    def inequalities(self, U: Floats) -> Floats:
        """Return the known inequalities at unsnapped points."""
        return self.flat.inequalities(U)

    def equalities(self, U: Floats) -> Floats:
        """Return the known equalities at unsnapped points."""
        return self.flat.equalities(U)

    def _moves(self, u: Floats) -> Floats:
        return self.impute(self.flat._moves(u))

    def _enumerate(self) -> Floats:
        U = self.flat._enumerate()
        return U if self.is_candidate_set else np.unique(self.impute(U), axis=0)

    def _candidate_sets(
        self, evaluated: Floats, rng: np.random.Generator
    ) -> Iterator[tuple[Floats, bool]]:
        if self.size is not None:
            yield self._every_point, True
        for U, is_exhaustive in self.flat._candidate_sets(evaluated, rng):
            yield self.impute(U), is_exhaustive
