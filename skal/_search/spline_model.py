"""Local cubic-spline models of the runs nearest to one run, for the spline trust region."""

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

_RUNS_PER_VARIABLE = 5
# Runs nearer to each other than this share of the radius would make the slopes ill-conditioned.
_THINNING = 1e-2
# A run is an outlier if its secant slope is this many times those of the nearest runs.
_MAX_SLOPE_RATIO = 30
# Partial whitening: the power of the eigenvalues, and their floor.
_WHITENING, _EIGENVALUE_FLOOR = 0.35, 1e-3


def unwarped(surrogates: Surrogates) -> Surrogates:
    """Undo the warps of noise-free outputs, keeping each warp's slope at the limit."""
    objective = surrogates.objective
    return replace(
        surrogates,
        objective=_unwarped(objective, float(objective.values.min())),
        outputs=[_unwarped(output, 0.0) for output in surrogates.outputs],
    )


def _unwarped(output: Output, z: float) -> Output:
    if not _is_noise_free_and_continuous(output):
        return output
    warp = output.posterior.warp
    scale = output.scale * warp.slope(z)
    return replace(
        output, posterior=_SplinePosterior(), values=warp.inverse(output.values), scale=scale
    )


def _is_noise_free_and_continuous(output: Output) -> bool:
    return output.exact and output.readings is not None and output.readings.kind == "plain"


@dataclass(frozen=True)
class SplineModel:
    """Splines through the runs nearest to `centre`, in the coordinates (x − centre) @ `basis`."""

    splines: Splines
    centre: Floats
    basis: Floats
    _cache: dict[bytes, tuple[Floats, Floats]] = field(default_factory=dict)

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
        inliers = _inliers(offsets, changes)
        offsets, changes = offsets[inliers], changes[inliers]
        basis = np.eye(len(columns))[:, columns] @ _whitening(offsets[:, columns])
        basis /= np.median(np.linalg.norm(offsets @ basis, axis=1))
        lagrangian = np.append(1 / surrogates.objective.scale, surrogates.slopes @ multipliers)
        splines = Splines.through(offsets @ basis, changes, lagrangian)
        return cls(splines, surrogates.X[run], basis)

    def in_place_of(self, surrogates: Surrogates, run: int, margin: float = 0.0) -> Surrogates:
        """Replace the posteriors by the splines. Each σ is the output's change over `margin`."""
        slopes = np.linalg.norm(self.values_and_jacobian(self.centre)[1], axis=1)
        objective, *outputs = (
            replace(
                output, posterior=_SplinePosterior(self, k, output.values[run], margin * slopes[k])
            )
            if _is_noise_free_and_continuous(output)
            else output
            for k, output in enumerate((surrogates.objective, *surrogates.outputs))
        )
        return replace(surrogates, objective=objective, outputs=outputs)

    def values_and_jacobian(self, x: Floats) -> tuple[Floats, Floats]:
        """Give each output's change from the centre, and the Jacobian, cached for the last x."""
        if (key := x.tobytes()) not in self._cache:
            changes, jacobian = self.splines.values_and_jacobian((x - self.centre) @ self.basis)
            self._cache.clear()
            self._cache[key] = changes, jacobian @ self.basis.T
        return self._cache[key]

    def power_function(self, X: Floats) -> Floats:
        return self.splines.power_function((X - self.centre) @ self.basis)

    def ill_poised_directions(self, n: int) -> Floats:
        """Give the n unit vectors along which the runs determine the gradient worst."""
        S = self.splines.S
        weighted = S / np.vecdot(S, S)[:, None]
        weakest = np.linalg.eigh(weighted.T @ weighted)[1][:, :n]
        directions = weakest.T @ np.linalg.pinv(self.basis)
        return np.asarray(directions / np.linalg.norm(directions, axis=1, keepdims=True))


def _nearest(surrogates: Surrogates, run: int, radius: float, columns: Bools) -> Indices:
    X = surrogates.X
    alike = surrogates.usable & np.all(X[:, ~columns] == X[run, ~columns], axis=1)
    order = np.argsort(np.linalg.norm(X - X[run], axis=1))
    runs = thinned(X, np.append(run, order[alike[order]]), _THINNING * radius)
    return runs[1:][: _RUNS_PER_VARIABLE * (np.count_nonzero(columns) + 1)]


def thinned(X: Floats, runs: Indices, spacing: float) -> Indices:
    """Take the runs in order, skipping any within `spacing` of one already taken."""
    near = cdist(X[runs], X[runs]) <= spacing
    kept = np.ones(len(runs), dtype=bool)
    for k in np.flatnonzero(near.sum(axis=1) > 1):
        if kept[k]:
            kept[k + 1 :] &= ~near[k, k + 1 :]
    return runs[kept]


def _inliers(offsets: Floats, changes: Floats) -> Bools:
    """Mark the runs whose secant slopes are not far above those of the nearest third."""
    steepness = np.abs(changes) / np.linalg.norm(offsets, axis=1, keepdims=True)
    usual = steepness[: len(steepness) // 3 + 1].max(axis=0)
    return np.asarray(np.all((steepness <= _MAX_SLOPE_RATIO * usual) | (usual == 0), axis=1))


def _whitening(offsets: Floats) -> Floats:
    """Partly whiten the directions of the runs, which lie mostly along a valley."""
    directions = offsets / np.linalg.norm(offsets, axis=1, keepdims=True)
    spreads, axes = np.linalg.eigh(directions.T @ directions)
    return np.asarray(axes * (spreads / spreads.max() + _EIGENVALUE_FLOOR) ** -_WHITENING)


@dataclass(frozen=True)
class _SplinePosterior(Posterior):
    """Output k of a spline model as a posterior, with the value `level` at the centre."""

    model: SplineModel | None = None
    k: int = 0
    level: float = 0.0
    std: float = 0.0
    warp: Warp = field(default_factory=Warp)

    @property
    def noise_std(self) -> float:
        return self.std

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        return np.array([self.value_and_gradient(x).mean for x in X]), np.zeros(len(X))

    def value_and_gradient(self, x: Floats) -> ValueAndGradient:
        assert self.model is not None
        changes, jacobian = self.model.values_and_jacobian(x)
        return ValueAndGradient(
            self.level + changes[self.k], 0.0, jacobian[self.k], np.zeros(len(x))
        )

    def fantasise(self, X: Floats) -> Self:
        return self
