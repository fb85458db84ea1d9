"""Models of the runs round one run, to stand in for the surrogates where those are too coarse."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from skal._gp.posteriors import Posterior, ValueAndGradient
from skal._gp.spline import Splines
from skal._gp.warps import Warp
from skal._surrogates.outputs import Output
from skal._surrogates.surrogates import Surrogates
from skal._utils.types import Bools, Floats, Indices

_RUNS_A_VARIABLE = 5
# Runs nearer to each other than this share of the radius tell more of roughness than of slope.
_THINNING = 1e-2
_STEEPEST = 30
# How far directions in which the runs hardly differ are stretched: the power, and its floor.
_STRETCH, _FLATTEST = 0.35, 1e-3


def unwarped(surrogates: Surrogates) -> Surrogates:
    """Restate the exact readings on linear scales, which agree with the warps near the limits."""
    objective = surrogates.objective
    return replace(
        surrogates,
        objective=_unwarped(objective, float(objective.values.min())),
        outputs=[_unwarped(output, 0.0) for output in surrogates.outputs],
    )


def _unwarped(output: Output, z: float) -> Output:
    if not _is_read(output):
        return output
    warp = output.posterior.warp
    scale = output.scale * warp.slope(z)
    return replace(output, posterior=_Member(), values=warp.inverse(output.values), scale=scale)


def _is_read(output: Output) -> bool:
    return output.exact and output.readings is not None and output.readings.kind == "exact"


@dataclass(frozen=True)
class Neighbourhood:
    """Splines through the runs nearest to `centre`, in the coordinates (x − centre) @ `basis`."""

    splines: Splines
    centre: Floats
    basis: Floats
    _last: dict[bytes, tuple[Floats, Floats]] = field(default_factory=dict)

    @classmethod
    def of(
        cls, surrogates: Surrogates, run: int, radius: float, columns: Bools, multipliers: Floats
    ) -> Self | None:
        """Model the unwarped outputs along these columns, if enough runs differ in them alone."""
        others = _nearest(surrogates, run, radius, columns)
        if len(others) < max(int(columns.sum()), 1):
            return None
        Y = np.column_stack([o.values for o in (surrogates.objective, *surrogates.outputs)])
        offsets, changes = surrogates.X[others] - surrogates.X[run], Y[others] - Y[run]
        tame = _are_tame(offsets, changes)
        offsets, changes = offsets[tame], changes[tame]
        basis = np.eye(len(columns))[:, columns] @ _stretched(offsets[:, columns])
        basis /= np.median(np.linalg.norm(offsets @ basis, axis=1))
        lagrangian = np.append(1 / surrogates.objective.scale, surrogates.slopes @ multipliers)
        splines = Splines.through(offsets @ basis, changes, lagrangian)
        return cls(splines, surrogates.X[run], basis)

    def in_place_of(self, surrogates: Surrogates, run: int, margin: float = 0.0) -> Surrogates:
        """Put the splines in. Each limit's roughness is its change over the distance `margin`."""
        slopes = np.linalg.norm(self.values_and_jacobian(self.centre)[1], axis=1)
        objective, *outputs = (
            replace(output, posterior=_Member(self, k, output.values[run], margin * slopes[k]))
            if _is_read(output)
            else output
            for k, output in enumerate((surrogates.objective, *surrogates.outputs))
        )
        return replace(surrogates, objective=objective, outputs=outputs)

    def values_and_jacobian(self, x: Floats) -> tuple[Floats, Floats]:
        """Give each output's change from the centre, and the Jacobian. All ask in turn."""
        if (key := x.tobytes()) not in self._last:
            changes, jacobian = self.splines.values_and_jacobian((x - self.centre) @ self.basis)
            self._last.clear()
            self._last[key] = changes, jacobian @ self.basis.T
        return self._last[key]

    def power_function(self, X: Floats) -> Floats:
        return self.splines.power_function((X - self.centre) @ self.basis)

    def thin_directions(self, n: int) -> Floats:
        """Give the n unit vectors along which the runs nearby say least of the slope."""
        S = self.splines.S
        weighted = S / np.vecdot(S, S)[:, None]
        thinnest = np.linalg.eigh(weighted.T @ weighted)[1][:, :n]
        directions = thinnest.T @ np.linalg.pinv(self.basis)
        return np.asarray(directions / np.linalg.norm(directions, axis=1, keepdims=True))


def _nearest(surrogates: Surrogates, run: int, radius: float, columns: Bools) -> Indices:
    X = surrogates.X
    alike = surrogates.usable & np.all(X[:, ~columns] == X[run, ~columns], axis=1)
    order = np.argsort(np.linalg.norm(X - X[run], axis=1))
    runs = spread_out(X, np.append(run, order[alike[order]]), _THINNING * radius)
    return runs[1:][: _RUNS_A_VARIABLE * (np.count_nonzero(columns) + 1)]


def spread_out(X: Floats, runs: Indices, spacing: float) -> Indices:
    """Take the runs in order, skipping any within `spacing` of one already taken."""
    near = cdist(X[runs], X[runs]) <= spacing
    kept = np.ones(len(runs), dtype=bool)
    for k in np.flatnonzero(near.sum(axis=1) > 1):
        if kept[k]:
            kept[k + 1 :] &= ~near[k, k + 1 :]
    return runs[kept]


def _are_tame(offsets: Floats, changes: Floats) -> Bools:
    """Mark the runs that lie up no wall far steeper than the way to the nearest ones."""
    steepness = np.abs(changes) / np.linalg.norm(offsets, axis=1, keepdims=True)
    usual = steepness[: len(steepness) // 3 + 1].max(axis=0)
    return np.asarray(np.all((steepness <= _STEEPEST * usual) | (usual == 0), axis=1))


def _stretched(offsets: Floats) -> Floats:
    """Find axes that widen a valley: a search leaves its runs along it, and few across it."""
    directions = offsets / np.linalg.norm(offsets, axis=1, keepdims=True)
    spreads, axes = np.linalg.eigh(directions.T @ directions)
    return np.asarray(axes * (spreads / spreads.max() + _FLATTEST) ** -_STRETCH)


@dataclass(frozen=True)
class _Member(Posterior):
    """Output k of a neighbourhood, which reads `level` at its centre."""

    neighbourhood: Neighbourhood | None = None
    k: int = 0
    level: float = 0.0
    roughness: float = 0.0
    warp: Warp = field(default_factory=Warp)

    @property
    def noise_std(self) -> float:
        return self.roughness

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        return np.array([self.value_and_gradient(x).mean for x in X]), np.zeros(len(X))

    def value_and_gradient(self, x: Floats) -> ValueAndGradient:
        assert self.neighbourhood is not None
        changes, jacobian = self.neighbourhood.values_and_jacobian(x)
        return ValueAndGradient(
            self.level + changes[self.k], 0.0, jacobian[self.k], np.zeros(len(x))
        )

    def fantasise(self, X: Floats) -> Self:
        return self
