"""The probability that several limits hold at once, when the outputs' errors are correlated.

Each output keeps its own forecast, and a Gaussian copula joins them. Its correlation is that of
their leave-one-out residuals.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.special import ndtr, ndtri

from skal._surrogates.outputs import Output
from skal._utils.types import Floats

_MIN_RESIDUALS = 5
# However alike two outputs err among the runs, they need not do so elsewhere.
_MIN_SHRINKAGE = 0.1
# Within this of 0 or 1, a probability is too certain for the dependence to matter.
_NEGLIGIBLE = 1e-3
_POINTS, _CHUNK = 256, 128


def error_correlation(outputs: Sequence[Output]) -> Floats:
    """Estimate the correlation between the errors of the outputs' models, on the warped scales."""
    if len(outputs) < 2:
        return np.eye(len(outputs))
    return rank_correlation(np.column_stack([each.standardised_residuals() for each in outputs]))


def rank_correlation(residuals: Floats) -> Floats:
    """Estimate the correlation of the columns of (n, k) residuals, which are NaN where missing.

    It is the Gaussian rank correlation, which an outlier cannot sway, shrunk towards the identity
    by the share of it that is sampling error (Schäfer and Strimmer, 2005).
    """
    present = ~np.isnan(residuals)
    present &= present.sum(axis=0) >= _MIN_RESIDUALS
    ranks = residuals.argsort(axis=0).argsort(axis=0)
    scores = ndtri(np.where(present, (ranks + 1) / (present.sum(axis=0) + 1), 0.5))
    scores /= np.maximum(np.linalg.norm(scores, axis=0), 1e-100)
    identity = np.eye(residuals.shape[1])
    between = scores.T @ scores * (1 - identity)
    if not between.any():
        return identity
    n_pairs = present.T.astype(float) @ present
    variances = (1 - between**2) ** 2 / np.maximum(n_pairs - 1, 1)
    shrinkage = np.clip(variances[between != 0].sum() / np.sum(between**2), _MIN_SHRINKAGE, 1)
    return np.asarray(identity + (1 - shrinkage) * between)


def all_within(above: Floats, below: Floats, correlation: Floats) -> Floats:
    """Give the probability that no output lies in a tail, from each tail's own, of shape (n, k)."""
    chances = np.clip(1 - above - below, 0, 1)
    joint, least = chances.prod(axis=1), chances.min(axis=1, initial=1.0)
    is_correlated = (correlation != np.eye(len(correlation))).any(axis=0)
    is_uncertain = (chances < 1 - _NEGLIGIBLE) & is_correlated
    rows = np.flatnonzero((is_uncertain.sum(axis=1) > 1) & (least > _NEGLIGIBLE))
    for first in range(0, len(rows), _CHUNK):
        chunk = rows[first : first + _CHUNK]
        joint[chunk] = _genz(above[chunk], below[chunk], correlation)
    return np.asarray(np.clip(joint, 1 - (1 - chances).sum(axis=1), least))  # Fréchet's bounds.


def _genz(above: Floats, below: Floats, correlation: Floats) -> Floats:
    """Integrate the copula by separation of variables (Genz, 1992), the likeliest breach first."""
    order = np.argsort(-(above + below), axis=1, kind="stable")
    above, below = (np.take_along_axis(tail, order, axis=1) for tail in (above, below))
    factors = np.linalg.cholesky(correlation[order[:, :, None], order[:, None, :]])
    limits = np.array([ndtri(below), -ndtri(above)])
    n, k = order.shape
    draws, product = np.empty((n, k, _POINTS)), np.ones((n, _POINTS))
    for j, uniform in enumerate(_latin_hypercube(k)):
        shift = (factors[:, j, None, :j] @ draws[:, :j])[:, 0]
        low, high = ndtr((limits[:, :, j, None] - shift) / factors[:, j, j, None])
        product *= high - low
        draws[:, j] = ndtri(np.clip(low + uniform * (high - low), 1e-15, 1 - 1e-15))
    return np.asarray(product.mean(axis=1))


@cache
def _latin_hypercube(k: int) -> Floats:
    """Give fixed points, so that a setting's probability is the same whenever it is asked for."""
    levels = np.tile((np.arange(_POINTS) + 0.5) / _POINTS, (k, 1))
    return np.random.default_rng(0).permuted(levels, axis=1)
