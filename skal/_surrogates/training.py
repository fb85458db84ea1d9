"""Choosing the training set, and removing sentinel values from it."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from skal._problem.observations import Observations
from skal._utils.pareto import non_dominated
from skal._utils.sentinels import sentinels
from skal._utils.types import Indices

# The most runs in one model. This bounds the cost of an ask, however long the history.
_DEFAULT_RUNS, _MAX_RUNS, _RUNS_PER_VARIABLE = 200, 400, 4
_RECENT_RUNS = 24
_NEAR_SHARE = 0.7


def without_sentinels(data: Observations) -> Observations:
    """Treat runs with an unfavourable sentinel, like 1e20, as failed. Clip favourable ones."""
    q = data.F.shape[1]
    lower, upper = np.append([-np.inf] * q, data.lower), np.append([0.0] * q, data.upper)
    limits = np.where(np.isfinite(upper), upper, lower)
    outputs = np.column_stack([data.F, data.Y])
    bad, excess = (outputs < lower) | (outputs > upper), outputs - limits
    marked = sentinels(excess, bad)
    if not marked.any():
        return data
    greatest = np.where(marked | np.isnan(excess), 0.0, np.abs(excess)).max(axis=0)
    outputs = np.where(marked, limits + np.sign(excess) * 2 * greatest, outputs)
    outputs[marked & bad] = np.nan
    lost = (marked & bad).any(axis=1)
    F, Y = np.hsplit(outputs, [q])
    return replace(data, F=F, Y=Y, failed=data.failed | lost, valid=data.valid & ~lost)


def best_row(data: Observations) -> int:
    """Find the best valid run as read, or failing that the least violating one."""
    if data.valid.any():
        return int(np.argmin(np.where(data.valid, data.f, np.inf)))
    excess = np.maximum(0.0, np.maximum(data.Y - data.upper, data.lower - data.Y))
    total = (excess / np.maximum(np.nan_to_num(excess).mean(axis=0), 1e-300)).sum(axis=1)
    return int(np.argmin(np.where(data.failed | np.isnan(total), np.inf, total)))


def training_rows(data: Observations, focus: int | None, noisy: bool) -> Indices:
    """Pick the best and latest runs, those nearest row `focus`, and an even share of the rest."""
    n, d = data.X.shape
    most = _MAX_RUNS if noisy else int(np.clip(_RUNS_PER_VARIABLE * d, _DEFAULT_RUNS, _MAX_RUNS))
    if n <= most:
        return np.arange(n)
    best = best_row(data)
    offsets = data.X - data.X[best if focus is None else focus]
    distances = np.einsum("ij,ij->i", offsets, offsets)
    if data.F.shape[1] > 1 and data.valid.any():
        front = data.X[data.valid][non_dominated(data.F[data.valid])]
        # Thin a long front, to leave room for the nearby runs that locate the constraints.
        distances = cdist(data.X, front[:: 1 + len(front) // (most // 3)]).min(axis=1)
    distances[best] = distances[-_RECENT_RUNS:] = -1.0
    # An output that is seldom measured must keep some readings.
    for y in (*data.F.T, *data.Y.T):
        distances[np.flatnonzero(~np.isnan(y))[-3:]] = -1.0
    n_near = int(_NEAR_SHARE * most)
    order = np.argpartition(distances, n_near)
    far = np.sort(order[n_near:])
    spread = far[np.linspace(0, len(far) - 1, most - n_near).astype(np.intp)]
    return np.sort(np.concatenate([order[:n_near], spread]))
