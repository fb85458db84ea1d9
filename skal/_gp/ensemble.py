"""Approximate draws from the posterior over kernels, warps and hyperparameters.

Few runs, or runs that lie close together, fit many models that disagree elsewhere. A forecast
must average over them. The discrete choices are drawn by their evidence. Each draw's θ is the MAP
estimate under a prior whose mean is itself drawn from the prior (randomised MAP; Pearce, Leibfried
and Brintrup, 2020), so θ varies as the prior does in the directions that the data leave open.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.special import ndtri, softmax

from skal._gp.prior import Prior
from skal._gp.tuning import Fit, Tuned, Tuner
from skal._utils.types import Floats

_SIZE, _SMALL_SIZE = 16, 4
# With more readings than this, the discrete choices are settled, and the ensemble is small.
_MAX_READINGS = 120
_BUDGET = 4  # Newton steps for each draw.


def draw_fits(tuner: Tuner, fit: Fit) -> list[Fit]:
    """Draw equally likely fits, starting from the best one."""
    modes, size = [tuner.tuned(fit)], _SMALL_SIZE
    if (layout := tuner.readings.layout) and layout.is_screen:
        return [modes[0].fit]  # A screen's prior is too tight for θ to differ much.
    if len(tuner.readings.y) <= _MAX_READINGS:
        modes, size = modes + [tuner.tuned(other) for other in tuner.alternatives(modes[0])], _SIZE
    weights = softmax([_log_evidence(mode, tuner.prior_of(mode.fit)) for mode in modes])
    picks = np.searchsorted(weights.cumsum(), (np.arange(size) + 0.5) / size)
    normals = _normals(size, 2 * len(tuner.prior.mean))
    return [_draw(tuner, modes[pick], row) for pick, row in zip(picks, normals, strict=True)]


def _draw(tuner: Tuner, mode: Tuned, normals: Floats) -> Fit:
    prior = tuner.prior_of(mode.fit)
    for_prior, for_data = np.split(normals, 2)
    drawn_mean = prior.mean + np.linalg.solve(np.linalg.cholesky(prior.precision).T, for_prior)
    drawn_mean = np.where(prior.lower < prior.upper, drawn_mean, prior.mean)
    start = _moved(mode, prior, prior.precision @ (drawn_mean - prior.mean))
    tuned = replace(tuner, prior=replace(tuner.prior, mean=drawn_mean)).tuned(start, _BUDGET)
    # That mean gives the prior's share of θ's posterior variance, and this the likelihood's.
    values, vectors = np.linalg.eigh(tuned.likelihood.derivatives[1])
    return _moved(tuned, prior, vectors @ (np.sqrt(values.clip(0)) * (for_data @ vectors)))


def _moved(tuned: Tuned, prior: Prior, gradient: Floats) -> Fit:
    """Give the fit to which a change in the log posterior's gradient would move the optimum."""
    free, theta = prior.lower < prior.upper, prior.pack(tuned.fit.theta)
    theta[free] += np.linalg.solve(_curvature(tuned, prior), gradient[free])
    return replace(tuned.fit, theta=prior.unpack(theta))


def _log_evidence(tuned: Tuned, prior: Prior) -> float:
    """Integrate θ out by Laplace's method."""
    free = np.ix_(*[prior.lower < prior.upper] * 2)
    before, after = np.linalg.slogdet([prior.precision[free], _curvature(tuned, prior)])[1]
    return float((before - after) / 2 - tuned.loss)


def _curvature(tuned: Tuned, prior: Prior) -> Floats:
    """Give the curvature of the negative log posterior, in the entries of θ that are not fixed."""
    free = prior.lower < prior.upper
    return np.asarray((tuned.likelihood.derivatives[1] + prior.precision)[np.ix_(free, free)])


@cache
def _normals(size: int, p: int) -> Floats:
    """Give (size, p) stratified normal draws, in antithetic pairs of neighbouring rows."""
    rng = np.random.default_rng(0)
    half = rng.permuted(np.tile(ndtri((np.arange(size // 2) + 0.5) / size), (p, 1)), axis=1).T
    half = half * rng.choice([-1, 1], half.shape) / np.sqrt(np.mean(half**2))
    return np.stack([half, -half], axis=1).reshape(size, p)
