"""Forecasts of one output in its own units, averaged over its ensemble.

The forecast is the median of the best model. Its standard deviation is the root mean square
distance from it, under the whole ensemble. Each member's variance was estimated from n readings,
which makes its predictions Student's t.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtr, owens_t, stdtr, stdtrit

from skal._gp.readings import Readings
from skal._surrogates.outputs import Output
from skal._utils.types import Floats

_CHUNK = 4096
_NODES, _WEIGHTS = hermegauss(5)
_WEIGHTS /= _WEIGHTS.sum()
# An output's scale need not be the same far from the runs as among them. Its logarithm, whose
# variance is 1 / (2 dof), is taken as a random walk in the logarithm of the distance from them.
_DRIFT_OF_SCALE = 0.2
_MIN_SPREAD = 0.02  # Of the runs in one column of the unit cube.
_USUAL_DISTANCE = 1.5  # In spreads. Points among the runs are seldom further.


def means(outputs: Sequence[Output], X: Floats) -> Floats:
    """Give the forecasts, a column for each output."""
    return np.reshape([_mean(output, X) for output in outputs], (len(outputs), len(X))).T


def stds(outputs: Sequence[Output], X: Floats, noise: bool = False) -> Floats:
    """Give the standard deviations of the true values or, with `noise`, of one reading."""
    return np.reshape([_std(output, X, noise) for output in outputs], (len(outputs), len(X))).T


def tails(output: Output, X: Floats) -> Floats:
    """Give the probability of lying beyond each of the output's `edges`, of shape (edges, n).

    Under noise it is that of the true value. A pass or a fail has none but the reading.
    """
    if output.readings is None:
        return np.full((1, len(X)), 0.5)
    is_of_reading = output.is_pass_fail or not output.readings.noisy
    beyond = [
        [side * (mean - edge) / np.maximum(std, 1e-100) for side, edge in member.edges]
        for member, mean, std in _members(output, X, is_of_reading)
    ]
    chances: Floats = stdtr(_dof(output.readings, X), beyond).mean(axis=0)
    return chances * _can_break(output)[:, None]


def latent(output: Output, X: Floats) -> tuple[Floats, Floats]:
    """Predict on the model's scale, in chunks that bound the memory."""
    chunks = [output.posterior.predict(X[i : i + _CHUNK]) for i in range(0, len(X), _CHUNK)]
    mean, std = np.hstack(chunks) if chunks else np.empty((2, 0))
    return mean, std


def of_reading(output: Output, X: Floats, mean: Floats, std: Floats) -> Floats:
    """Turn one model's latent prediction into the forecast and standard deviation of a reading."""
    centre, spread = output.in_own_units(mean, np.hypot(std, output.posterior.noise_at(X)))
    return np.array([centre.clip(*output.range), spread])


def _mean(output: Output, X: Floats) -> Floats:
    if _is_bernoulli(output):
        return _in_own_units(output, 2 * _chance_moments(output, X)[0] - 1)
    return _unwarped(output, latent(output, X)[0])


def _std(output: Output, X: Floats, noise: bool) -> Floats:
    if output.readings is None:
        return np.full(len(X), np.nan if output.is_unread else 0.0)
    if output.is_pass_fail:
        chance, square = _chance_moments(output, X)
        square = square if _is_bernoulli(output) and not noise else chance
        return np.asarray(2 * output.posterior.warp.scale * np.sqrt((square - chance**2).clip(0)))
    # The nodes of a normal with the 95% interval of the t, whose own variance may be infinite.
    nodes = _NODES[:, None] * stdtrit(_dof(output.readings, X), ndtr(2.0)) / 2
    centre, scale = _mean(output, X), output.posterior.warp.scale
    # Squares of the values themselves might overflow.
    errors = [
        (_unwarped(member, mean + std * nodes, noise) - centre) / scale
        for member, mean, std in _members(output, X, noise)
    ]
    return np.asarray(scale * np.sqrt(_WEIGHTS @ np.mean(np.clip(errors, -1e150, 1e150) ** 2, 0)))


def _members(output: Output, X: Floats, noise: bool) -> Iterator[tuple[Output, Floats, Floats]]:
    """Yield each member of the ensemble with its latent mean and standard deviation."""
    for member in output.ensemble:
        (mean, std), posterior = latent(member, X), member.posterior
        if noise:
            std = np.sqrt(std**2 + posterior.noise_at(X) ** 2 + posterior.block_std**2)
        yield member, mean, std


def _dof(readings: Readings, X: Floats) -> Floats:
    """Give the degrees of freedom at each row: n among the runs, and fewer far from them."""
    offsets = (X - readings.X.mean(axis=0)) / np.maximum(readings.X.std(axis=0), _MIN_SPREAD)
    distance = np.sqrt(np.mean(offsets**2, axis=1)) / _USUAL_DISTANCE
    inverse = 1 / len(readings.y) + _DRIFT_OF_SCALE * np.log(np.maximum(distance, 1.0))
    return np.asarray(np.maximum(1 / inverse, 1.0))


def _is_bernoulli(output: Output) -> bool:
    return output.is_pass_fail and output.readings is not None and output.readings.noisy


def _chance_moments(output: Output, X: Floats) -> Floats:
    """Give E[p] and E[p²], for the probit probability p = Φ(latent / noise) of the higher value."""
    moments = []
    for member, mean, std in _members(output, X, noise=False):
        noise = member.posterior.noise_at(X)
        h = mean / np.maximum(np.hypot(std, noise), 1e-100)
        slope = noise / np.maximum(np.hypot(noise, 2**0.5 * std), 1e-100)
        moments.append([ndtr(h), ndtr(h) - 2 * owens_t(h, slope)])
    return np.asarray(np.mean(moments, axis=0))


def _unwarped(output: Output, z: Floats, is_reading: bool = False) -> Floats:
    y = output.limits.anchor + output.limits.sign * output.posterior.warp.inverse(z)
    return np.asarray(y if is_reading else np.clip(y, *output.range))


def _in_own_units(output: Output, sign: Floats) -> Floats:
    """Turn the expected sign of a pass/fail output into its expected value."""
    warp = output.posterior.warp
    return output.limits.anchor + output.limits.sign * (warp.centre + warp.scale * sign)


def _can_break(output: Output) -> Floats:
    """Give 0 for each edge that the output's range does not let it cross, and else 1."""
    limits = output.limits
    low, high = np.sort(limits.restate(np.array(output.range)))
    return np.array([high > limits.high, low < limits.low][: len(output.edges)], dtype=np.float64)
