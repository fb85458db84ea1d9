"""Expectation propagation (EP), for censored readings, which give only one side of a threshold.

EP replaces each such reading by a *site*: a pseudo-reading with its own noise, chosen so that the
posterior has the mean and variance that the true one-sided reading would give it.
See Rasmussen and Williams (2006), §3.6.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from skal._gp.linalg import inverse_factor
from skal._utils.types import Floats

_SWEEPS = 25
_DAMPING = 0.6
_TOLERANCE = 0.03
# Bounds on a site's precision, relative to that of its cavity. Parallel updates on clustered
# readings run away without the upper one; the lower one keeps the pseudo-reading finite.
_PRECISIONS = (1e-6, 1e2)


@dataclass(frozen=True)
class Sites:
    """Readings with the pseudo-readings in place, and the noise of each (0 if uncensored).

    `log_scale` turns their normal log-likelihood into EP's estimate of the true one.
    """

    z: Floats
    noise: Floats
    log_scale: float


def propagate(
    K: Floats, prior_mean: float, z: Floats, sides: Floats, thresholds: Floats | float = 0.0
) -> Sites:
    """Find the sites. `sides` is −1 below the threshold, +1 above it, and 0 if uncensored."""
    censored = sides != 0
    thresholds = np.broadcast_to(thresholds, z.shape)[censored]
    mean, covariance = _given_uncensored(K, prior_mean, z, sides)
    mean = mean - thresholds
    precision = _PRECISIONS[0] / covariance.diagonal()
    shift = precision * mean
    previous = np.inf * np.ones_like(mean)
    for _ in range(_SWEEPS):
        centre, variance = _cavities(mean, covariance, precision, shift)
        new_precision, new_shift, log_mass = _match_moments(centre, variance, sides[censored])
        precision += _DAMPING * (new_precision - precision)
        shift += _DAMPING * (new_shift - shift)
        if np.max(np.abs(centre - previous) / np.sqrt(variance)) < _TOLERANCE:
            break
        previous = centre

    readings, noise = z.copy(), np.zeros_like(z)
    readings[censored], noise[censored] = shift / precision, 1 / precision
    spread = variance + noise[censored]
    log_scale = log_mass + 0.5 * (np.log(spread) + (centre - readings[censored]) ** 2 / spread)
    readings[censored] += thresholds
    return Sites(readings, noise, float(log_scale.sum()))


def sites_against(centre: Floats, variance: Floats, sides: Floats) -> tuple[Floats, Floats]:
    """Give each site's reading and noise in one pass, for given cavities and thresholds of 0."""
    precision, shift, _ = _match_moments(centre, variance, sides)
    return shift / precision, 1 / precision


def _given_uncensored(
    K: Floats, prior_mean: float, z: Floats, sides: Floats
) -> tuple[Floats, Floats]:
    """Condition on the uncensored readings once, so that each sweep works on a smaller matrix."""
    censored, uncensored = np.flatnonzero(sides), np.flatnonzero(sides == 0)
    mean, covariance = np.full(len(censored), prior_mean), K[np.ix_(censored, censored)]
    if not len(uncensored):
        return mean, covariance
    whitener = inverse_factor(K[np.ix_(uncensored, uncensored)], 0.0)
    cross = whitener @ K[np.ix_(uncensored, censored)]
    return mean + cross.T @ (whitener @ (z[uncensored] - prior_mean)), covariance - cross.T @ cross


def _cavities(
    mean: Floats, covariance: Floats, precision: Floats, shift: Floats
) -> tuple[Floats, Floats]:
    """Predict each latent value from all sites but its own."""
    whitener = inverse_factor(covariance, 1 / precision)
    inverse_diagonal = np.einsum("ij,ij->j", whitener, whitener)
    readings = shift / precision
    weights = whitener.T @ (whitener @ (readings - mean))
    variance = np.maximum(1 / inverse_diagonal - 1 / precision, 1e-9 / precision)
    return readings - weights / inverse_diagonal, variance


def _match_moments(
    centre: Floats, variance: Floats, sides: Floats
) -> tuple[Floats, Floats, Floats]:
    """Find the sites that give each cavity the moments of its truncation at zero."""
    std = np.sqrt(variance)
    t = np.clip(sides * centre / std, -1e3, 1e3)
    log_mass = log_ndtr(t)
    hazard = np.exp(-0.5 * t * t - log_mass) / np.sqrt(2 * np.pi)
    shrinkage = np.clip(hazard * (hazard + t), 0.0, 1 - 1e-9)
    precision = np.clip(shrinkage / (1 - shrinkage), *_PRECISIONS) / variance
    truncated_mean = centre + sides * std * hazard
    return precision, truncated_mean * (precision + 1 / variance) - centre / variance, log_mass
