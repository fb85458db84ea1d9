"""The check of newly told readings for outliers.

The test is the surrogates' own: a mixture likelihood, under a Gaussian process on the other runs.
A fit is too slow for every `tell`, so it is made only for an output with a surprising reading:
one that is far from the forecast stored by `ask` or, without that, from a quadratic regression.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skal._gp.warps import objective_warps
from skal._problem.observations import Observations
from skal._region import DUPLICATE_TOL, Region
from skal._utils.sentinels import sentinels
from skal._utils.types import Bools, Floats, Indices

#: A reading is surprising at this many standard deviations: with noise, and without.
_SURPRISE = {True: 2.7, False: 4.0}
#: Without noise, a forecast's standard deviation counts as at least this share of the readings'.
_MIN_STD = 0.03
_RIDGE = 0.1
#: No reading is checked against fewer others than the first. The surrogates need the second.
_FEWEST_OTHERS, _FEWEST_TO_MODEL = 5, 8
#: Where there is too little data for a model, an outlier is this many ranges beyond others that
#: have no long tail: their median is at least this share of their range from the far end.
_GROSS_RANGES, _MIN_CENTRALITY = 3.0, 0.2
#: These bound the cost: the runs in a fit, the readings that call for one, and so the fits.
_MOST_RUNS, _MOST_SUSPECTS = 120, 5
_DECIMAL_SHIFTS = np.array([1e-3, 1e-2, 0.1, 10, 100, 1000])

#: The mean and standard deviation of a reading, if `ask` stored them.
Forecast = tuple[float, float] | None


class Outlier(NamedTuple):
    """A reading, by its row and its measured output, and a phrase on what was expected."""

    row: int
    output: int
    against: str


def find_outliers(
    data: Observations,
    new: Mapping[int, Mapping[int, Forecast]],
    noisy: bool,
    region: Callable[[], Region],
) -> Iterator[Outlier]:
    """Find outliers among the `new` readings, by output and row, and among their replicates."""
    is_missing = data.failed[:, None] | sentinels(data.M, bad=np.ones(data.M.shape, dtype=bool))
    data = replace(data, M=np.where(is_missing, np.nan, data.M))
    is_uncensored = np.isfinite(data.M) & (data.M_sides == 0)
    surprises = [
        (size, j, row)
        for j, forecasts in new.items()
        for row, size in _surprises(
            data.X, data.M[:, j], is_uncensored[:, j], forecasts, noisy
        ).items()
        if size > _SURPRISE[noisy]
    ]
    largest = sorted(surprises, reverse=True)[:_MOST_SUSPECTS]
    for j in dict.fromkeys(j for _, j, _ in largest):
        suspects = [row for _, output, row in largest if output == j]
        rows = _nearest(data.X, np.flatnonzero(~np.isnan(data.M[:, j])), suspects)
        found = dict(_by_range(data.M[:, j], is_uncensored[:, j], {s: new[j][s] for s in suspects}))
        if len(rows) >= _FEWEST_TO_MODEL:
            found.update(_by_model(_identifiable(data, rows, suspects), j, rows, region(), noisy))
        for row, against in found.items():
            if row in new[j] or _distances(data.X[suspects], data.X[row]).min() <= DUPLICATE_TOL:
                yield Outlier(row, j, against)


def _surprises(
    X: Floats, y: Floats, is_uncensored: Bools, forecasts: Mapping[int, Forecast], noisy: bool
) -> dict[int, float]:
    """Give each new reading's distance from what was to be expected, in standard deviations."""
    if len(rows := np.flatnonzero(is_uncensored)) <= _FEWEST_OTHERS:
        return {}
    floor = 0.0 if noisy else _MIN_STD * float(y[rows].std())
    sizes = {
        row: abs(y[row] - forecast[0]) / max(forecast[1], floor, 1e-300)
        for row, forecast in forecasts.items()
        if forecast and is_uncensored[row]
    }
    if unforeseen := [row for row in forecasts if is_uncensored[row] and row not in sizes]:
        rows = np.union1d(rows[:: 1 + len(rows) // (2 * _MOST_RUNS)], unforeseen)
        residuals = _deleted_residuals(X[rows], y[rows])[np.searchsorted(rows, unforeseen)]
        sizes.update(zip(unforeseen, residuals.tolist(), strict=True))
        # A regression bends to meet a reading at the edge of the runs, however far out it is.
        ends = {int(rows[y[rows].argmin()]), int(rows[y[rows].argmax()])}.intersection(unforeseen)
        sizes |= {row: np.inf for row in ends if _is_gross(y[row], _others(y, is_uncensored, row))}
    return sizes


def _deleted_residuals(X: Floats, y: Floats) -> Floats:
    """Give the size of each studentised deleted residual from a separable quadratic.

    A long tail is no outlier, so the size is the least under any of the surrogates' warps.
    """
    centred = (X - X.mean(axis=0)) / np.maximum(X.std(axis=0), 1e-3)
    terms = np.column_stack([np.full(len(X), 1e3), centred, centred**2])
    penalty = _RIDGE * terms.shape[1] * np.eye(terms.shape[1]) / np.sqrt(len(X))
    weights = np.linalg.solve(terms.T @ terms + penalty, terms.T)
    Z = np.column_stack([warp(y) for warp in objective_warps(y)])
    residuals = Z - terms @ (weights @ Z)
    rss_drops = residuals**2 / np.maximum(1 - np.vecdot(terms, weights.T), 1e-9)[:, None]
    variances = np.maximum(np.vecdot(Z.T, residuals.T) - rss_drops, 1e-12) / (len(y) - 2)
    return np.asarray(np.sqrt(rss_drops / variances).min(axis=1))


def _nearest(X: Floats, rows: Indices, suspects: Sequence[int]) -> Indices:
    distances = np.min([_distances(X[rows], X[row]) for row in suspects], axis=0)
    # Of many replicates, the latest are kept: the suspects are among them.
    return np.sort(rows[np.lexsort([-rows, distances])[:_MOST_RUNS]])


def _distances(X: Floats, x: Floats) -> Floats:
    return np.asarray(np.linalg.norm(X - x, axis=1))


def _by_range(
    y: Floats, is_uncensored: Bools, suspects: Mapping[int, Forecast]
) -> Iterator[tuple[int, str]]:
    """Find gross outliers, which the model misses if readings are few, or others mask them."""
    for row, forecast in suspects.items():
        if _is_gross(y[row], others := _others(y, is_uncensored, row)):
            span = f"other runs have {others.min():.4g} to {others.max():.4g}"
            yield row, f"{span}, and {_expectation(*forecast)}" if forecast else span


def _others(y: Floats, is_uncensored: Bools, row: int) -> Floats:
    return np.asarray(y[is_uncensored & (np.arange(len(y)) != row)])


def _is_gross(value: float, others: Floats) -> bool:
    low, middle, high = others.min(), np.median(others), others.max()
    gap, far = (value - high, middle - low) if value > high else (low - value, high - middle)
    return bool(gap > _GROSS_RANGES * (high - low) > 0 and far >= _MIN_CENTRALITY * (high - low))


def _identifiable(data: Observations, rows: Indices, suspects: Sequence[int]) -> Observations:
    """Drop the blocks if a suspect is alone in its block, whose offset would explain any value."""
    if data.blocks is None:
        return data
    sizes = np.sum(data.blocks[rows] == data.blocks[suspects, None], axis=1)
    return data if sizes.min() > 1 else replace(data, blocks=None)


def _by_model(
    data: Observations, j: int, rows: Indices, region: Region, noisy: bool
) -> Iterator[tuple[int, str]]:
    """Fit output j at these rows, with noise, and give the readings that its model leaves out."""
    # These load SciPy, which most tells do without.
    from skal._surrogates.forecast import latent, reading_forecast
    from skal._surrogates.modeller import Modeller
    from skal._utils.threads import one_blas_thread

    modeller = Modeller.for_region(region, known_objectives=(), noisy=True)
    with one_blas_thread():
        output = modeller.measured(data, j, rows)
    kept, left_out = data.M[rows[~output.outliers], j], rows[output.outliers]
    expected = reading_forecast(output, data.X[left_out], *latent(output, data.X[left_out]))
    for row, mean, std in zip(left_out.tolist(), *expected, strict=True):
        # A noise-free output may be discontinuous. Within its range, only a misplaced decimal point
        # counts as an outlier.
        value = data.M[row, j]
        is_shifted = np.any(np.abs(value * _DECIMAL_SHIFTS - mean) < max(2 * std, 0.1 * abs(mean)))
        if noisy or is_shifted or not kept.min() <= value <= kept.max():
            yield row, _expectation(mean, std)


def _expectation(mean: float, std: float) -> str:
    return f"the models expected a reading of {mean:.4g} ± {std:.2g}"
