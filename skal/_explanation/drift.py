"""Tests for offsets that the models do not allow for: by the order of the runs, or by a column.

Each alternative adds random effects with a design matrix Z. A regression of the leave-one-out
residuals on Z is cheap, and picks the alternatives that are worth a Bayes factor.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import fdtrc

from skal._campaign.history import Trial
from skal._problem.blocks import canonical_label
from skal._surrogates.predictor import Predictor, Quantity
from skal._utils.types import Floats, Plain

_MIN_READINGS = 10
_SCREENING_P_VALUE, _MIN_LOG_BAYES_FACTOR = 0.1, 4.0
_MAX_LEVELS, _MAX_TESTS = 60, 3
_WALK_TERMS = 4
# A table in which this share of the readings rise, or fall, from one to the next was sorted.
_SORTED_SHARE = 0.95


class RandomEffects(NamedTuple):
    """A design matrix, and each run's label. A `column` of None stands for the order of runs."""

    column: str | None
    Z: Floats
    labels: Sequence[Any]


def alternatives(trials: Sequence[Trial], outputs: Sequence[str]) -> list[RandomEffects]:
    """List the order of the runs, and each extra column that may be a factor or a covariate."""
    # A frame's columns of numbers are kept as outputs that the problem does not name.
    extras = [{k: v for k, v in t.outputs.items() if k not in outputs} | t.extras for t in trials]
    found = [RandomEffects(None, _random_walk(len(trials)), [trial.id for trial in trials])]
    for name in dict.fromkeys(name for each in extras for name in each):
        labels = [each.get(name) for each in extras]
        if (Z := _design_matrix(labels)) is not None:
            found.append(RandomEffects(name, Z, labels))
    return found


def find_drift(
    predictor: Predictor, quantity: Quantity, sign: int, candidates: Sequence[RandomEffects]
) -> Plain | None:
    """Describe the random effects that the readings support, if any; a column's before order's."""
    mean, std = predictor.held_out(quantity)
    read = np.isfinite(mean) & (quantity.sides == 0) & ~predictor.outliers(quantity)
    if read.sum() < _MIN_READINGS:
        return None
    residuals = ((quantity.y - mean) / std)[read]
    tried = [each for each in candidates if each.column or not _is_sorted(quantity.y[read])]
    p = [_p_value(residuals, each.Z[read]) for each in tried]
    likely = [tried[i] for i in np.argsort(p)[:_MAX_TESTS] if p[i] < _SCREENING_P_VALUE]
    for effects, offsets in _with_evidence(predictor, quantity, likely):
        rows = np.flatnonzero(read & effects.Z.any(axis=1))
        offsets = sign * effects.Z[rows] @ offsets
        return {
            "column": effects.column,
            "is_label": effects.column is not None and effects.Z.shape[1] > 1,
            "size": float(np.ptp(offsets)),
            "highest": effects.labels[rows[offsets.argmax()]],
            "lowest": effects.labels[rows[offsets.argmin()]],
        }
    return None


def _with_evidence(
    predictor: Predictor, quantity: Quantity, candidates: list[RandomEffects]
) -> Iterator[tuple[RandomEffects, Floats]]:
    for effects in sorted(candidates, key=lambda each: each.column is None):
        evidence, offsets = predictor.block_effects(quantity, effects.Z)
        if evidence > _MIN_LOG_BAYES_FACTOR:
            yield effects, offsets


def _random_walk(n: int) -> Floats:
    """Give the leading Karhunen–Loève terms of a centred random walk, with unit variance."""
    k = np.arange(1, _WALK_TERMS + 1)
    Z = np.cos(np.pi * np.outer((np.arange(n) + 0.5) / n, k)) / k
    return np.asarray(Z / np.sqrt(np.sum(0.5 / k**2)))


def _design_matrix(labels: Sequence[Any]) -> Floats | None:
    """Give indicators of labels that recur, or else a column of standardised numbers."""
    keys = [canonical_label(label) for label in labels]
    levels = [key for key in dict.fromkeys(keys) if key is not None]
    if 2 <= len(levels) <= min(len(keys) // 2, _MAX_LEVELS):
        return np.array([[key == level for level in levels] for key in keys], dtype=np.float64)
    values = np.array([v if isinstance(v, int | float) else np.nan for v in labels], dtype=float)
    # A serial number or a clock time says no more than the order of the runs.
    if len(known := values[np.isfinite(values)]) < _MIN_READINGS or _is_sorted(known):
        return None
    return np.where(np.isfinite(values), (values - known.mean()) / known.std(), 0.0)[:, None]


def _is_sorted(y: Floats) -> bool:
    steps = np.diff(y)
    return bool(max(np.mean(steps >= 0), np.mean(steps <= 0)) >= _SORTED_SHARE)


def _p_value(residuals: Floats, Z: Floats) -> float:
    """F-test the regression on Z's first column, and on all of them. Give the lesser p-value."""
    centred, p_values = residuals - residuals.mean(), [1.0]
    for columns in (Z[:, :1], Z):
        columns = columns - columns.mean(axis=0)
        coefficients, _, rank, _ = np.linalg.lstsq(columns, centred, rcond=1e-9)
        explained, dof = np.sum((columns @ coefficients) ** 2), len(centred) - rank - 1
        if rank and dof > 0 and explained < centred @ centred:
            p_values.append(
                fdtrc(rank, dof, explained / rank * dof / (centred @ centred - explained))
            )
    return float(min(p_values))
