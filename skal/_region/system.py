"""The known constraints together, as functions on the unit cube."""

from collections.abc import Sequence

import numpy as np

from skal._region.constraints import Known, Opaque
from skal._region.region import Region
from skal._utils.types import Bools, Floats

_PROBES = 32


class System:
    """Some known constraints within a `box`, the region without them.

    Attributes
    ----------
    tied : ndarray of shape (d,)
        The free columns that some constraint reads.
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
