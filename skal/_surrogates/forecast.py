"""Forecasts of one output in its own units, averaged over its ensemble.

The forecast is the median of the best model. Its standard deviation is that of the normal whose
± 2 sd hold as much probability, 95%, as they do under the whole ensemble. The second moment would
not do: under a warp, it is set by the far tail of one member. Each member's variance was estimated
from n readings, which makes its predictions Student's t.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtr, ndtri, owens_t, stdtr, stdtrit

from skal._gp.readings import Readings
from skal._surrogates.outputs import Output
from skal._utils.types import Floats

_CHUNK = 4096
# Equally likely values of a standard normal. With this many, the outermost are at ± 2.
_NODES = ndtri((np.arange(22) + 0.5) / 22)
# An output's scale need not be the same far from the runs as among them. Its logarithm, whose
# variance is 1 / (2 dof), is taken as a random walk in the logarithm of the distance from them.
_SCALE_DIFFUSION = 0.2
_MIN_SPREAD = 0.02  # The least standard deviation of the runs in one column of the unit cube.
_TYPICAL_DISTANCE = 1.5  # In those deviations. Points among the runs are seldom further.
# A warp is trusted over the range of the readings, times this power of the distance from the runs.
_GROWTH = 2.0
# However many rows of a real screen have been seen, the errors at the others have heavy tails.
_SCREEN_DOF = 8
# Noise hides fine detail, so errors have heavy tails in the gaps between noisy runs: where the
# model's own variance is most of that of a reading.
_GAP_DOF = 4


def means(outputs: Sequence[Output], X: Floats) -> Floats:
    """Give the forecasts, a column for each output."""
    return np.reshape([_mean(output, X) for output in outputs], (len(outputs), len(X))).T


def stds(outputs: Sequence[Output], X: Floats, noise: bool = False) -> Floats:
    """Give the standard deviations of the true values or, with `noise`, of one reading."""
    return np.reshape([_std(output, X, noise) for output in outputs], (len(outputs), len(X))).T


def tails(output: Output, X: Floats) -> Floats:
    """Give the probability of lying beyond each of the output's limits, of shape (1 or 2, n).

    Under noise it is that of the true value. For a pass/fail output it is that of a reading.
    """
    if output.readings is None:
        return np.full((1, len(X)), 0.5)
    with_noise = output.is_pass_fail or not output.readings.noisy
    beyond = [
        [side * (mean - limit) / np.maximum(std, 1e-100) for side, limit in member.warped_limits]
        for member, mean, std in _members(output, X, with_noise)
    ]
    chances: Floats = stdtr(_dof(output, X), beyond).mean(axis=0)
    return chances * _can_break(output)[:, None]


def latent(output: Output, X: Floats) -> tuple[Floats, Floats]:
    """Predict on the model's scale, in chunks that bound the memory."""
    chunks = [output.posterior.predict(chunk) for chunk in _chunks(X)]
    mean, std = np.hstack(chunks) if chunks else np.empty((2, 0))
    return mean, std


def reading_forecast(output: Output, X: Floats, mean: Floats, std: Floats) -> Floats:
    """Turn one model's latent prediction into the forecast and standard deviation of a reading."""
    centre, spread = output.in_own_units(mean, np.hypot(std, output.posterior.noise_at(X)))
    return np.array([centre.clip(*output.range), spread])


def _mean(output: Output, X: Floats) -> Floats:
    warp, limits = output.posterior.warp, output.limits
    if _is_bernoulli(output):
        expected_sign = 2 * _chance_moments(output, X)[0] - 1
        return limits.restore(warp.centre + warp.scale * expected_sign)
    return limits.restore(warp.inverse(latent(output, X)[0])).clip(*output.range)


def _std(output: Output, X: Floats, noise: bool) -> Floats:
    if output.readings is None:
        return np.full(len(X), np.nan if output.is_unmeasured else 0.0)
    if output.is_pass_fail:
        chance, square = _chance_moments(output, X)
        square = square if _is_bernoulli(output) and not noise else chance
        return np.asarray(2 * output.posterior.warp.scale * np.sqrt((square - chance**2).clip(0)))
    std = np.concatenate([[], *(_half_width(output, chunk, noise) / 2 for chunk in _chunks(X))])
    # Where one member stands apart, noise can narrow the interval, by blurring that member.
    return np.maximum(std, _std(output, X, noise=False)) if noise else std


def _half_width(output: Output, X: Floats, noise: bool) -> Floats:
    """Give the distance from the forecast within which the ensemble puts 95% of its probability."""
    readings, limits, centre = output.readings, output.limits, _mean(output, X)
    assert readings is not None
    # The nodes of a normal with the 95% interval of the t.
    nodes = _NODES[:, None] * stdtrit(_dof(output, X), ndtr(2.0)) / 2
    seen = np.array([readings.y.min(), readings.y.max()])
    forecast = limits.restate(centre)
    ends = np.array([np.minimum(seen[0], forecast), np.maximum(seen[1], forecast)])
    margins = _GROWTH * np.outer([-1, 1], np.log(_distance(readings, X)))
    draws = []
    for member, mean, std in _members(output, X, noise):
        warp = member.posterior.warp
        draws.append(warp.inverse_within(mean + std * nodes, *(warp(ends) + margins)))
    # Noise may take a reading out of the output's range, as far as it has been seen to.
    allowed = [*output.range, *limits.restore(seen)] if noise else output.range
    errors = np.abs(limits.restore(np.vstack(draws)).clip(min(allowed), max(allowed)) - centre)
    return np.asarray(np.quantile(errors, 1 - 1 / len(_NODES), axis=0, method="hazen"))


def _chunks(X: Floats) -> list[Floats]:
    return [X[i : i + _CHUNK] for i in range(0, len(X), _CHUNK)]


def _members(output: Output, X: Floats, noise: bool) -> Iterator[tuple[Output, Floats, Floats]]:
    """Yield each member of the ensemble with its latent mean and standard deviation."""
    for member in output.ensemble:
        (mean, std), posterior = latent(member, X), member.posterior
        if noise:
            std = np.sqrt(std**2 + posterior.noise_at(X) ** 2 + posterior.block_std**2)
        yield member, mean, std


def _dof(output: Output, X: Floats) -> Floats:
    """Give the degrees of freedom at each row: n among the runs, and fewer far from them."""
    readings = output.readings
    assert readings is not None
    inverse = 1 / len(readings.y) + _SCALE_DIFFUSION * np.log(_distance(readings, X))
    if readings.layout and readings.layout.is_screen:
        inverse += 1 / _SCREEN_DOF
    # A user's own model has no ensemble, and its variance may include the noise.
    elif readings.is_noisy_measurement and len(output.ensemble) > 1:
        variance, noise = latent(output, X)[1] ** 2, output.posterior.noise_at(X) ** 2
        inverse += (variance / np.maximum(variance + noise, 1e-200)) ** 2 / _GAP_DOF
    return np.asarray(np.maximum(1 / inverse, 1.0))


def _distance(readings: Readings, X: Floats) -> Floats:
    """Give each row's distance from the runs, in units that make it 1 anywhere among them."""
    is_number = readings.layout.is_numeric[: X.shape[1]] if readings.layout else True
    # A choice that has not been run is no further away than any other.
    spreads = np.maximum(readings.X.std(axis=0), np.where(is_number, _MIN_SPREAD, 0.5))
    offsets = (X - readings.X.mean(axis=0)) / spreads
    return np.asarray(np.maximum(np.sqrt(np.mean(offsets**2, axis=1)) / _TYPICAL_DISTANCE, 1.0))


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


def _can_break(output: Output) -> Floats:
    """Give 0 for each limit that the output's range does not let it cross, and else 1."""
    limits = output.limits
    low, high = np.sort(limits.restate(np.array(output.range)))
    return np.array(
        [high > limits.high, low < limits.low][: len(output.warped_limits)], dtype=np.float64
    )
