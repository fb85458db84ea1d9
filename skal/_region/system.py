"""The known constraints together, as functions on the unit cube."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from skal._region.constraints import Known, Opaque
from skal._region.region import Region
from skal._utils.types import Bools, Floats, Indices

_PROBES = 32

#: The share of its range within which a callable must jump for a variable to be a switch.
_TRACE = 1e-3


class System:
    """Some known constraints within a `box`, the region without them.

    Attributes
    ----------
    tied : ndarray of shape (d,)
        The free columns that some constraint reads.
    choices : list of ndarray
        The columns of each tied variable that has choices.
    is_equality : ndarray of shape (m,)
        Which of the residuals must be 0; the others must be at most 0.
    planes : ndarray of shape (b, d + 1)
        The linear equalities, as ``V @ planes[:, :-1].T + planes[:, -1] == 0``.
    curved : bool
        Whether some equality is not linear.
    opaque : bool
        Whether some constraint is a callable, and so costs a Python call a point.
    """

    def __init__(self, box: Region, known: Sequence[Known]) -> None:
        self.box = box
        self.axes = box.axes
        self.known = known
        self.tied: Bools = box.free & np.any([constraint.reads for constraint in known], axis=0)
        self.choices: list[Indices] = [g for g in self.axes.categorical if self.tied[g[0]]]
        self.opaque = any(isinstance(constraint, Opaque) for constraint in known)

        forms = [constraint.form for constraint in known if constraint.is_equality]
        planes = [form for form in forms if form is not None]
        self.planes: Floats = np.reshape(planes, (len(planes), box.n_dims + 1))
        self.curved = len(planes) < len(forms)

        V = self.axes.values(box.sample(_PROBES, np.random.default_rng(0)))
        probes = [constraint.residuals(V) for constraint in known]
        self._widths = [probe.shape[1] for probe in probes]
        self._scale = np.array([_typical_size(column) for column in np.hstack(probes).T])
        self.is_equality: Bools = np.repeat([c.is_equality for c in known], self._widths)

    @cached_property
    def switches(self) -> Bools:
        """The tied columns that can be zero, and of which a constraint asks whether they are."""
        can_be_zero = self.tied & ~np.isnan(self.axes.zero)
        counted = [
            self._jumps_at_zero(c, can_be_zero) if c.counted is None else c.counted
            for c in self.known
        ]
        return np.asarray(can_be_zero & np.any(counted, axis=0))

    @property
    def can_jump(self) -> bool:
        """Whether there are choices to change, or switches to flip."""
        return bool(self.choices or self.switches.any())

    @cached_property
    def is_flat(self) -> Bools:
        """Which of the residuals seem to depend only on the choices and the support."""
        rng = np.random.default_rng(0)
        first, second = self._sparse_probes(rng), self.box.sample(_PROBES, rng)
        stays = ~self.axes.numeric | self.is_off(first) | self.is_off(second)
        moved = np.where(stays, first, second)
        return np.asarray((self.residuals(first) == self.residuals(moved)).all(axis=0))

    def is_off(self, U: Floats) -> Bools:
        """Tell which entries are switches at zero."""
        return np.asarray(self.switches & (self.axes.zero == U))

    def violation(self, U: Floats, which: Bools) -> Floats:
        """Return by how much in all, beyond rounding, each point misses the residuals `which`."""
        residuals = np.nan_to_num(self.residuals(U), nan=1e3, posinf=1e3, neginf=-1e3)
        misses = np.where(self.is_equality, np.abs(residuals), residuals)[:, which]
        return np.asarray(np.where(misses > 1e-9, misses, 0.0).sum(axis=1))

    def residuals(self, U: Floats, *, equalities: bool | None = None) -> Floats:
        """Return all residuals, or one kind, at unsnapped points, scaled to about unit size."""
        V = self.axes.from_unit(U)
        parts = [np.empty((len(U), 0))]
        for constraint, width in zip(self.known, self._widths, strict=True):
            if equalities in (None, constraint.is_equality):
                parts.append(_of_width(constraint.residuals(V), width, constraint.label))
        scale = self._scale if equalities is None else self._scale[self.is_equality == equalities]
        with np.errstate(over="ignore"):
            return np.asarray(np.hstack(parts) / scale)

    def holds(self, U: Floats) -> Bools:
        """Tell which snapped points are in the box and meet every constraint."""
        holds = self.box.contains(U)
        V = self.axes.values(U)
        for constraint in self.known:
            if holds.any():
                holds[holds] = constraint.suggests(V[holds], self.box.free & self.box.continuous)
        return holds

    def _sparse_probes(self, rng: np.random.Generator) -> Floats:
        """Return points of the box with anything from none to all of the values at zero."""
        U = self.box.sample(_PROBES, rng)
        is_zero = rng.random(U.shape) < rng.random((_PROBES, 1))
        return np.where(is_zero & self.box.free & ~np.isnan(self.axes.zero), self.axes.zero, U)

    def _jumps_at_zero(self, constraint: Known, columns: Bools) -> Bools:
        """Tell in which `columns` a first trace changes a callable, and a second one does not."""
        axes, jumps = self.axes, np.zeros_like(columns)
        probes = axes.values(self._sparse_probes(np.random.default_rng(0)))
        traces = np.where(axes.stepped, axes.step, _TRACE * (axes.high - axes.low))
        traces = np.where(axes.high >= 2 * traces, traces, -traces)
        for column in np.flatnonzero(columns & (axes.low <= 2 * traces)):
            V = np.tile(probes, (3, 1))
            V[:, column] = np.repeat(np.arange(3) * traces[column], _PROBES)
            none, one, two = constraint.residuals(V).reshape(3, _PROBES, -1)
            with np.errstate(all="ignore"):
                is_jump = np.isfinite(none) & (np.abs(one - none) > 100 * np.abs(two - one))
            jumps[column] = is_jump.any(axis=1).sum() >= 3
        return jumps


def _typical_size(residuals: Floats) -> float:
    """Return how much a residual varies over the box, unmoved by a pole in it."""
    finite = residuals[np.isfinite(residuals)]
    if not len(finite):
        return 1.0
    low, high = np.quantile(finite, [0.1, 0.9])
    return float(high - low or np.abs(finite).max() or 1.0)


def _of_width(residuals: Floats, width: int, label: str) -> Floats:
    if residuals.shape[1] == width:
        return residuals
    if not np.isnan(residuals).all():
        raise ValueError(
            f"{label} must return the same number of values at every point, "
            f"got {width} and {residuals.shape[1]}."
        )
    return np.full((len(residuals), width), np.nan)
