"""Global sensitivity analysis of a surrogate: total Sobol indices and main effects.

Both come from a pick-freeze design: random points of the region, before and after one variable is
resampled. Half the mean square of the change, over the variance, is Jansen's estimate of the total
index. The curve g whose differences g(after) − g(before) best fit the changes is the variable's
main effect. Resampled points stay in the region, so known constraints are respected.

A conditional variable is resampled only where it is active. Its effect is described there, and its
index is weighted by the share of the region in which it is.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr
from scipy.stats import qmc

from skal._problem import Categorical, Space
from skal._region import ConditionalRegion, Region
from skal._surrogates.forecast import latent, means, stds
from skal._surrogates.outputs import Output
from skal._utils.types import Bools, Floats, Indices, Plain

# The sample shrinks as the variables grow in number.
_MIN_POINTS, _MAX_POINTS, _MAX_PREDICTIONS, _MAX_CELLS = 64, 2048, 2**15, 2**21
_MAX_REPAIRED = 512
# If a smaller share of resampled points is in the region, they are projected back into it. A
# projected point counts only if the variable keeps this share of its move.
_MIN_SHARE_INSIDE, _MIN_MOVE_KEPT = 0.2, 0.25
_KNOTS, _SMOOTHING = 13, 3.0
#: A variable with a smaller total index is reported to have no effect.
NEGLIGIBLE = 0.01
# The models are sure of that if the index's posterior mean is below this.
_SURELY_NEGLIGIBLE = 0.03
# An effect is uncertain if its changes have a variance of this many times their mean square.
_MAX_VARIANCE_RATIO = 2.0
# Posterior covariances are taken among so many pairs: for a variable, for them all, for a band.
_PAIRS, _MIN_PAIRS, _ALL_PAIRS, _BAND_PAIRS = 48, 12, 384, 192
# A main effect may reverse by this share of its range, and still count as monotone.
_MONOTONE_TOLERANCE = 0.08
# If the main effect is less than this share of the total effect, interactions dominate.
_MIN_MAIN_SHARE = 0.25


class Resample(NamedTuple):
    """The points `after` one variable was resampled, and their `rows` in the base sample."""

    name: str
    rows: np.typing.NDArray[np.intp]
    after: Floats
    projected: bool = False  # Whether other variables moved too, to stay in the region.

    def only(self, kept: Bools) -> "Resample":
        return self._replace(rows=self.rows[kept], after=self.after[kept])


class EffectBasis(NamedTuple):
    """A main effect's knots (`values`) and basis functions: hats, or indicators of choices.

    `penalty` has the rows that regularise the least-squares fit where data are sparse.
    """

    values: list[object]
    basis: Callable[[Floats], sparse.csr_array]
    penalty: sparse.csr_array


class Sensitivity:
    """A pick-freeze design on the region, with the base sample `X`."""

    def __init__(self, space: Space, region: Region) -> None:
        self.space, self.region = space, region
        self._cached_pairs: dict[str, Resample] = {}
        most = min(_MAX_POINTS, _MAX_PREDICTIONS // len(space.names), _MAX_CELLS // space.n_dims)
        n, rng = 1 << (max(most, _MIN_POINTS).bit_length() - 1), np.random.default_rng(0)
        # Before imputation, so that a variable which a resampled one activates has a random value.
        flat = self._flat = region.flat if isinstance(region, ConditionalRegion) else region
        if region.constrained or region.is_candidate_set:
            self._first_sample, self._second_sample = flat.sample(n, rng), flat.sample(n, rng)
        else:
            both = qmc.Sobol(2 * region.n_dims, seed=rng).random(n)
            self._first_sample, self._second_sample = map(flat.from_uniform, np.hsplit(both, 2))
        self.X = region.impute(self._first_sample)

    def effects(self, predict: Callable[[Floats], Floats]) -> list[dict[str, Plain]]:
        """For each column of a prediction, describe every variable's effect, the largest first.

        Points at which a column is NaN play no part in it.
        """
        Y = predict(self.X)
        found: list[dict[str, Plain]] = [{} for _ in Y.T]
        for resample in map(self._resample, self.space.names):
            changes = predict(resample.after) - Y[resample.rows]
            for effects, y, change in zip(found, Y.T, changes.T, strict=True):
                known, kept = ~np.isnan(y), ~np.isnan(change)
                parts = resample.only(kept), self.X[known], y[known], change[kept]
                effects[resample.name] = self._effect(*parts)
        return [dict(sorted(each.items(), key=lambda item: -item[1]["share"])) for each in found]

    def unsure(self, output: Output, effects: Mapping[str, Plain]) -> Iterator[str]:
        """Yield the variables whose effect, or lack of one, the posterior leaves uncertain.

        The index of the posterior mean is small also where the runs say nothing, and may be large
        by extrapolation alone. So each change's posterior variance is taken too.
        """
        n = int(np.clip(_ALL_PAIRS // len(effects), _MIN_PAIRS, _PAIRS))
        pairs = [pair for name in effects if len((pair := self._pairs(name, n)).rows)]
        if output.readings is None or not pairs:
            return
        rows, after = np.hstack([p.rows for p in pairs]), np.vstack([p.after for p in pairs])
        moments = np.array([self._changes(member, rows, after) for member in output.ensemble])
        changes, variances = moments[:, 0], moments[:, 1]
        signal, noise = changes.mean(axis=0) ** 2, changes.var(axis=0) + variances.mean(axis=0)
        starts = np.cumsum([0, *(len(pair.rows) for pair in pairs[:-1])])
        sums = np.add.reduceat([signal, noise], starts, axis=1)
        for pair, squares, variance in zip(pairs, *sums, strict=True):
            is_negligible = effects[pair.name]["direction"] == "none"
            may_matter = self._jansen(pair, self.X, squares + variance) > _SURELY_NEGLIGIBLE
            if may_matter if is_negligible else variance > _MAX_VARIANCE_RATIO * squares:
                yield pair.name

    def _changes(self, model: Output, rows: Indices, after: Floats) -> tuple[Floats, Floats]:
        """Give the mean and variance of each latent change, standardised over the region."""
        rows, places = np.unique(rows, return_inverse=True)
        before = self.X[rows]
        (m0, s0), (m1, s1) = np.array(latent(model, before))[:, places], latent(model, after)
        rho = model.posterior.correlation(before, after)[places, np.arange(len(after))]
        total = latent(model, self.X[: 2 * _PAIRS])[0].var() + np.mean(s0**2) or 1.0
        return (m1 - m0) / np.sqrt(total), (s0**2 + s1**2 - 2 * rho * s0 * s1) / total

    def band(self, output: Output, name: str) -> dict[object, float]:
        """Give the posterior standard deviation of a main effect, by the variable's value.

        The curve is linear in the predictions at the pairs, so it inherits their covariance.
        """
        values, basis, penalty = self._basis(name)
        pair = self._pairs(name, _BAND_PAIRS)
        X, n = np.vstack([self.X[pair.rows], pair.after]), len(pair.rows)
        if output.readings is None or not n:
            return dict.fromkeys(values, 0.0)
        design = sparse.vstack([basis(X[n:]) - basis(X[:n]), penalty]).toarray()
        smoother = np.linalg.pinv(design, rcond=1e-9)[:, :n]
        smoother -= basis(X).mean(axis=0) @ smoother
        L, centre, variances = np.hstack([-smoother, smoother]) + 0.5 / n, means([output], X), []
        for member in output.ensemble:
            scaled, bias = L * stds([member], X).T, L @ (means([member], X) - centre)
            variance = np.vecdot(scaled @ member.posterior.correlation(X, X), scaled)
            variances.append(variance.clip(0) + bias[:, 0] ** 2)
        return dict(zip(values, np.sqrt(np.mean(variances, axis=0)).tolist(), strict=True))

    def _pairs(self, name: str, n: int) -> Resample:
        """Give the first n pairs. They are kept, since projecting them is slow."""
        if name not in self._cached_pairs:
            resample = self._resample(name)
            self._cached_pairs[name] = resample.only(np.arange(len(resample.rows)) < _BAND_PAIRS)
        return self._cached_pairs[name].only(np.arange(len(self._cached_pairs[name].rows)) < n)

    def _resample(self, name: str) -> Resample:
        resample = self._flat_resample(name)
        return resample._replace(after=self.region.impute(resample.after))

    def _flat_resample(self, name: str) -> Resample:
        region, columns = self._flat, self.space.columns[name]
        after = self._first_sample.copy()
        after[:, columns] = self._second_sample[:, columns]
        moves = np.abs(after - self._first_sample).max(axis=1) * self._active(name, self.X)
        if region.is_candidate_set:  # Its rows are imputed already.
            moves *= self._active(name, self._second_sample)
        rows = np.flatnonzero(moves)
        # The models also predict between the rows of a table, which is not `constrained`.
        inside = rows[region.contains(after[rows])] if region.constrained and len(rows) else rows
        if len(inside) >= _MIN_SHARE_INSIDE * len(rows):
            return Resample(name, inside, after[inside])
        # As in a mixture, no variable can move alone.
        rows = rows[:_MAX_REPAIRED]
        repaired = region.repair(after[rows], np.random.default_rng(0), anchor=self.X[0])
        if len(repaired) < len(rows):
            return Resample(name, inside, after[inside])
        kept = (
            np.abs(repaired - self.X[rows])[:, columns].max(axis=1) > _MIN_MOVE_KEPT * moves[rows]
        )
        return Resample(name, rows[kept], repaired[kept], projected=True)

    def _active(self, name: str, X: Floats) -> Bools:
        return self.region.active(X)[:, self.space.columns[name].start]

    def _effect(self, resample: Resample, X: Floats, y: Floats, change: Floats) -> Plain:
        if not (active := self._active(resample.name, X)).any():
            return {
                "share": 0.0,
                "direction": "unsure",
                "made_up": False,
                "values": [],
                "means": [],
            }
        values, basis, penalty = self._basis(resample.name)
        design = basis(resample.after) - basis(self.X[resample.rows])
        weights = basis(X[active]).mean(axis=0)
        size, padding = np.abs(change).max(initial=0.0) or 1.0, (0, penalty.shape[0])
        curve = size * lsqr(sparse.vstack([design, penalty]), np.pad(change / size, padding))[0]
        curve += y[active].mean() - weights @ curve
        index = self._jansen(resample, X, change @ change / y.var()) if y.var() else 0.0
        seen = np.flatnonzero(weights)
        if index < NEGLIGIBLE:
            direction = "none"
        elif np.sum((design @ curve) ** 2) < _MIN_MAIN_SHARE * change @ change:
            direction = "mixed"
        elif isinstance(self.space.variables[resample.name], Categorical):
            direction = "choices"
        else:
            direction = _shape(curve[seen])
        return {
            "share": min(index * float(active.mean()), 1.0),
            "direction": direction,
            "made_up": resample.projected,
            "values": [values[i] for i in seen],
            "means": curve[seen].tolist(),
        }

    def _jansen(self, resample: Resample, X: Floats, sum_of_squares: float) -> float:
        """Estimate the total index from changes in units of the output's standard deviation.

        It is that of the part of the region in which the variable is active, and is corrected for
        moves that known constraints shorten.
        """
        columns = self.space.columns[resample.name]
        moves = np.sum((resample.after[:, columns] - self.X[resample.rows, columns]) ** 2)
        spread = X[self._active(resample.name, X), columns].var(axis=0).sum()
        return float(sum_of_squares / moves * spread) if moves else 0.0

    def _basis(self, name: str) -> EffectBasis:
        space, variable, columns = self.space, self.space.variables[name], self.space.columns[name]
        if isinstance(variable, Categorical):
            shrinkage = 0.1 * sparse.eye_array(len(variable.choices))
            return EffectBasis(
                list(variable.choices), lambda X: sparse.csr_array(X[:, columns]), shrinkage
            )
        column, active = columns.start, self._active(name, self.X)
        X = self.X[active] if active.any() else self.X
        taken = np.unique(X[:, column])
        knots = np.tile(X[0], (_KNOTS, 1))
        knots[:, column] = np.quantile(taken, np.linspace(0, 1, _KNOTS), method="nearest")
        if self.region.continuous[column] and not self.region.is_candidate_set:
            knots[:, column] = np.linspace(taken[0].round(2), taken[-1].round(2), _KNOTS)
        knots = np.unique(knots, axis=0)
        hats = np.eye(len(knots))

        def basis(X: Floats) -> sparse.csr_array:
            weights = [np.interp(X[:, column], knots[:, column], hat) for hat in hats]
            return sparse.csr_array(np.transpose(weights))

        second_differences = sparse.csr_array(_SMOOTHING * np.diff(hats, 2, axis=0))
        return EffectBasis(
            [setting[name] for setting in space.decode(knots)], basis, second_differences
        )


def _shape(curve: Floats) -> str:
    """Classify a curve as monotone, unimodal or neither."""
    tolerance = _MONOTONE_TOLERANCE * np.ptp(curve)

    def rises(part: Floats) -> bool:
        return bool(np.max(np.maximum.accumulate(part) - part) <= tolerance)

    for sign, monotone, turning in ((1, "rises", "peak"), (-1, "falls", "trough")):
        top = int(np.argmax(sign * curve))
        if rises(sign * curve[: top + 1]) and rises(sign * curve[top:][::-1]):
            if rises(sign * curve):
                return monotone
            if not rises(-sign * curve):
                return turning
    return "wavy"
