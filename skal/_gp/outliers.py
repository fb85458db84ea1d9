"""A heavy-tailed likelihood: each noisy reading is, with a small probability, an outlier.

An outlier says nothing of the output, and has a Cauchy density as wide as the other readings. The
set of outliers is estimated by its posterior mode, and the process is conditioned on the rest.
Candidates come from forward selection on leave-one-out residuals, as in relevance pursuit (Ament
et al., 2024).
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import betaln

from skal._gp.posteriors import GaussianPosterior
from skal._gp.readings import Readings
from skal._gp.tuning import Fit, Tuner, condition
from skal._region import DUPLICATE_TOL
from skal._utils.types import Bools, Floats

_PRIOR_ODDS = 0.02  # That a reading is an outlier.
_MIN_READINGS, _MAX_SHARE = 8, 0.15
_MIN_RESIDUAL = 2.7  # Of a candidate, in standard deviations.
# The degrees of freedom of an inlier's residual: where it is all model error, and all noise.
_DOF = (3.0, 20.0)


def find_outliers(
    tuner_for: Callable[[Readings], Tuner], readings: Readings, fit: Fit, fitted: GaussianPosterior
) -> tuple[Bools, Fit]:
    """Mark the outliers, given the fit to all readings. Return them with the fit to the rest."""
    none = np.zeros(len(readings.y), dtype=bool)
    if not readings.is_noisy_measurement or len(readings.y) < _MIN_READINGS:
        return none, fit
    uncensored = readings.sides == 0
    candidates = _forward_selection(fitted, uncensored)
    if fit.warp_number:  # Outliers favour a warp that compresses them, which then masks them.
        unwarped = condition(replace(fit, warp=readings.warps()[0]), readings)
        candidates |= _forward_selection(unwarped, uncensored)
    if not candidates.any():
        return none, fit
    rest = readings.subset(~candidates)
    # An outlier may have decided the warp, the kernel and the length scales alike.
    refit = tuner_for(rest).refreshed(None)
    outliers = are_outliers(refit, condition(refit, rest), readings, candidates)
    if not outliers.any():
        return none, fit
    without = tuner_for(readings.subset(~outliers)).tuned(refit)
    # A loss leaves out the normal density's constant.
    log_density = _outlier_log_density(readings.y, outliers) + np.log(2 * np.pi) / 2
    is_better = without.loss - log_density.sum() < tuner_for(readings).tuned(fit).loss
    return (outliers, without.fit) if is_better else (none, fit)


def are_outliers(fit: Fit, others: GaussianPosterior, readings: Readings, tested: Bools) -> Bools:
    """Mark those of the `tested` readings that are likelier outliers, given a process on others."""
    X, z = readings.inputs(fit.logged), fit.warp(readings.y)
    (mean, std), noise = others.predict_in_blocks(X, readings.blocks), others.noise_at(X)
    total = np.sqrt(std**2 + noise**2 + readings.known_noise(fit.warp))
    errors = z - mean
    residuals = errors / total
    outliers = tested & (readings.sides == 0) & (np.abs(residuals) > _MIN_RESIDUAL)
    rows = np.flatnonzero(outliers)
    replicates = cdist(X[rows], X, "chebyshev") <= DUPLICATE_TOL
    replicates[np.arange(len(rows)), rows] = False
    noise_share = (noise / total)[rows] ** 2
    if readings.layout and readings.layout.is_screen:
        # On a table of candidates or a coarse grid, the nugget is mostly model error.
        noise_share *= replicates.any(axis=1)
    dof = np.minimum(np.interp(noise_share**2, (0, 1), _DOF), len(z) - len(rows) - 2)
    inlier = _log_student(residuals[rows], dof) - np.log(total[rows])
    inlier += [fit.warp.log_jacobian(readings.y[[row]]) for row in rows]
    is_confirmed = replicates & (np.abs(errors - errors[rows, None]) < np.abs(errors))
    outliers[rows] = (_outlier_log_density(readings.y, outliers) > inlier) & ~is_confirmed.any(1)
    return np.asarray(outliers)


def _forward_selection(fitted: GaussianPosterior, eligible: Bools) -> Bools:
    """Take out the largest studentised leave-one-out residual, while there is a large one."""
    assert fitted.likelihood is not None
    n, whitener, alpha = len(eligible), fitted.whitener, fitted.weights
    ones = whitener.sum(axis=1) @ whitener
    precision = whitener.T @ whitener - np.outer(ones, ones / ones.sum())
    total, chosen = float(np.sum(fitted.likelihood.residuals**2)), np.zeros(n, dtype=bool)
    for k in range(max(int(_MAX_SHARE * n), 1)):
        drops = alpha**2 / np.maximum(precision.diagonal(), 1e-100) * (eligible & ~chosen)
        i = int(drops.argmax())
        if drops[i] <= _MIN_RESIDUAL**2 * (total - drops[i]) / (n - k - 2):
            break
        chosen[i], total, gain = True, total - drops[i], precision[i] / precision[i, i]
        alpha, precision = alpha - gain * alpha[i], precision - np.outer(gain, precision[i])
    return chosen


def _outlier_log_density(y: Floats, outliers: Bools) -> Floats:
    """Give the log of each outlier's density times its prior odds."""
    centre, scale = np.median(y[~outliers]), y[~outliers].std() or 1.0
    return _log_student((y[outliers] - centre) / scale, 1.0) + float(np.log(_PRIOR_ODDS / scale))


def _log_student(t: Floats, dof: Floats | float) -> Floats:
    normaliser = np.log(dof) / 2 + betaln(0.5, np.divide(dof, 2))
    return np.asarray(-(dof + 1) * np.log(np.hypot(1, t / np.sqrt(dof))) - normaliser)
