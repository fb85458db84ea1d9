"""Conditional variables: which are active at a point, and the imputation of the others.

An inactive variable is *imputed* with one constant: the middle of its range, or its first choice.
Points that are the same run in effect are then the same point, for the duplicate filter and the
surrogates alike.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skal._expressions import Condition
from skal._region.axes import Axes
from skal._utils.types import Bools, Floats

# The relative error that a value may have gained on its way through the unit cube.
_ROUND_TRIP_RTOL = 1e-12


class ActivityRule(NamedTuple):
    """The variable in `columns` is active where `condition` holds."""

    columns: slice
    condition: Condition


class Hierarchy:
    """The `rules` of the conditional variables, each after those of the variables that it reads.

    `V` is in the user's units and `U` on the cube, both of shape (..., d).
    """

    def __init__(self, axes: Axes, rules: Sequence[ActivityRule]) -> None:
        self.axes, self.rules = axes, rules
        self.imputed_values = axes.values(np.full(axes.n_dims, 0.5))
        self._imputed_units = axes.to_unit(self.imputed_values)

    def active(self, V: Floats) -> Bools:
        """Mark the columns of the active variables. Further columns of `V` are ignored."""
        d = self.axes.n_dims
        rows = np.reshape(V[..., :d], (-1, d))
        active, (rows, error) = np.ones(rows.shape, dtype=bool), self._with_error(rows)
        for rule in self.rules:
            active[:, rule.columns] = rule.condition.holds(rows, error, active)[:, None]
        return active.reshape(*V.shape[:-1], d)

    def holds(self, rule: ActivityRule, V: Floats, active: Bools) -> Bools:
        """Evaluate one rule on rows `V`, given which of the columns that it reads are active."""
        return rule.condition.holds(*self._with_error(V), active)

    def active_on_cube(self, U: Floats) -> Bools:
        """Mark the columns of the active variables, at points of the cube."""
        return self.active(self.axes.from_unit(U)) if self.rules else np.ones(U.shape, dtype=bool)

    def impute(self, U: Floats) -> Floats:
        """Impute the inactive variables of points of the cube."""
        return np.where(self.active_on_cube(U), U, self._imputed_units) if self.rules else U

    def impute_values(self, V: Floats) -> Floats:
        """Impute the inactive variables of rows in the user's units."""
        return np.where(self.active(V), V, self.imputed_values) if self.rules else V

    def _with_error(self, V: Floats) -> tuple[Floats, Floats]:
        """Return the values that conditions are tested on, and their absolute errors."""
        # Between two integers, a callable is given the nearer, and its point must be consistent.
        V = np.where(self.axes.integer, np.rint(V), V)
        error = _ROUND_TRIP_RTOL * (np.abs(V) + np.maximum(-self.axes.low, 0.0))
        return V, np.where(self.axes.integer, 0.0, error)
