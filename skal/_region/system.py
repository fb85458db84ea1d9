"""The system of known constraints, as scaled residuals on the unit cube.

To *snap* a point is to round it to the variables' grids and to one-hot choices. Its *support* is
the set of its nonzero variables, among those that a cardinality constraint counts.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from skal._region.constraints import CallableConstraint, KnownConstraint
from skal._region.region import Region
from skal._utils.types import Bools, Floats, Indices

_PROBES = 32

#: The step, as a fraction of a variable's range, in the test for a discontinuity at zero.
_PROBE_STEP = 1e-3


class ConstraintSystem:
    """Known constraints within a `box`, the region without them.

    Attributes
    ----------
    involved : ndarray of shape (d,)
        The constrained columns: those that are free, and that some constraint depends on.
    categorical : list of ndarray
        The columns of each constrained categorical variable.
    is_equality : ndarray of shape (m,)
        Which of the residuals must be 0; the others must be at most 0.
    linear_equalities : ndarray of shape (b, d + 1)
        Rows (a, b) such that ``V @ a + b == 0``.
    has_nonlinear_equality : bool
    has_callable : bool
        Whether some constraint costs a Python call per point.
    """

    def __init__(self, box: Region, known: Sequence[KnownConstraint]) -> None:
        self.box = box
        self.axes = box.axes
        self.known = known
        self.involved: Bools = box.free & np.any(
            [constraint.depends_on for constraint in known], axis=0
        )
        self.categorical: list[Indices] = [g for g in self.axes.categorical if self.involved[g[0]]]
        self.has_callable = any(isinstance(constraint, CallableConstraint) for constraint in known)

        affines = [constraint.affine for constraint in known if constraint.is_equality]
        linear = [affine for affine in affines if affine is not None]
        self.linear_equalities: Floats = np.reshape(linear, (len(linear), box.n_dims + 1))
        self.has_nonlinear_equality = len(linear) < len(affines)

        V = self.axes.values(box.sample(_PROBES, np.random.default_rng(0)))
        probes = [constraint.residuals(V) for constraint in known]
        self._n_residuals = [probe.shape[1] for probe in probes]
        self._scale = np.array([_robust_scale(column) for column in np.hstack(probes).T])
        self.is_equality: Bools = np.repeat([c.is_equality for c in known], self._n_residuals)

    @cached_property
    def counted(self) -> Bools:
        """The constrained columns that can be zero, and that a constraint tests for being zero."""
        can_be_zero = self.involved & ~np.isnan(self.axes.zero)
        counted = [
            self._is_discontinuous_at_zero(c, can_be_zero) if c.counted is None else c.counted
            for c in self.known
        ]
        return np.asarray(can_be_zero & np.any(counted, axis=0))

    @property
    def has_discrete_moves(self) -> bool:
        """Whether there are choices or supports to change."""
        return bool(self.categorical or self.counted.any())

    @cached_property
    def is_piecewise_constant(self) -> Bools:
        """Which of the residuals seem to depend only on the choices and the support."""
        rng = np.random.default_rng(0)
        first, second = self._sparse_probes(rng), self.box.sample(_PROBES, rng)
        stays = ~self.axes.numeric | self.off_support(first) | self.off_support(second)
        moved = np.where(stays, first, second)
        return np.asarray((self.residuals(first) == self.residuals(moved)).all(axis=0))

    def off_support(self, U: Floats) -> Bools:
        """Tell which entries are counted variables at zero."""
        return np.asarray(self.counted & (self.axes.zero == U))

    def violation(self, U: Floats, which: Bools) -> Floats:
        """Return each point's total violation of the residuals `which`, beyond rounding error."""
        residuals = np.nan_to_num(self.residuals(U), nan=1e3, posinf=1e3, neginf=-1e3)
        violations = np.where(self.is_equality, np.abs(residuals), residuals)[:, which]
        return np.asarray(np.where(violations > 1e-9, violations, 0.0).sum(axis=1))

    def residuals(self, U: Floats, *, equalities: bool | None = None) -> Floats:
        """Return all residuals, or one kind, at unsnapped points, scaled to about unit size."""
        V = self.axes.from_unit(U)
        parts = [np.empty((len(U), 0))]
        for constraint, count in zip(self.known, self._n_residuals, strict=True):
            if equalities in (None, constraint.is_equality):
                parts.append(_check_count(constraint.residuals(V), count, constraint.label))
        scale = self._scale if equalities is None else self._scale[self.is_equality == equalities]
        with np.errstate(over="ignore"):
            return np.asarray(np.hstack(parts) / scale)

    def is_feasible(self, U: Floats) -> Bools:
        """Tell which snapped points are in the box and meet every constraint."""
        is_feasible = self.box.contains(U)
        V = self.axes.values(U)
        for constraint in self.known:
            if is_feasible.any():
                is_feasible[is_feasible] = constraint.admits_strictly(
                    V[is_feasible], self.box.free & self.box.continuous
                )
        return is_feasible

    def _sparse_probes(self, rng: np.random.Generator) -> Floats:
        """Return points of the box with a random fraction of their values set to zero."""
        U = self.box.sample(_PROBES, rng)
        is_zero = rng.random(U.shape) < rng.random((_PROBES, 1))
        return np.where(is_zero & self.box.free & ~np.isnan(self.axes.zero), self.axes.zero, U)

    def _is_discontinuous_at_zero(self, constraint: KnownConstraint, columns: Bools) -> Bools:
        """Tell in which `columns` a callable is discontinuous at zero, by finite differences."""
        axes, jumps = self.axes, np.zeros_like(columns)
        probes = axes.values(self._sparse_probes(np.random.default_rng(0)))
        steps = np.where(axes.stepped, axes.step, _PROBE_STEP * (axes.high - axes.low))
        steps = np.where(axes.high >= 2 * steps, steps, -steps)
        for column in np.flatnonzero(columns & (axes.low <= 2 * steps)):
            V = np.tile(probes, (3, 1))
            V[:, column] = np.repeat(np.arange(3) * steps[column], _PROBES)
            at_0, at_1, at_2 = constraint.residuals(V).reshape(3, _PROBES, -1)
            with np.errstate(all="ignore"):
                is_jump = np.isfinite(at_0) & (np.abs(at_1 - at_0) > 100 * np.abs(at_2 - at_1))
            jumps[column] = is_jump.any(axis=1).sum() >= 3
        return jumps


def _robust_scale(residuals: Floats) -> float:
    """Return a residual's interdecile range over the box, which is robust to poles."""
    finite = residuals[np.isfinite(residuals)]
    if not len(finite):
        return 1.0
    low, high = np.quantile(finite, [0.1, 0.9])
    return float(high - low or np.abs(finite).max() or 1.0)


def _check_count(residuals: Floats, count: int, label: str) -> Floats:
    if residuals.shape[1] == count:
        return residuals
    if not np.isnan(residuals).all():
        raise ValueError(
            f"{label} must return the same number of values at every point, "
            f"got {count} and {residuals.shape[1]}."
        )
    return np.full((len(residuals), count), np.nan)
