"""The hyperparameters of a Gaussian process by name, and their priors."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from skal._gp.layout import Layout
from skal._gp.readings import Readings
from skal._utils.types import Bools, Floats

#: θ: the logarithm of each hyperparameter, a 1-D array, by name.
Hyperparameters = dict[str, Floats]


class Hyperprior(NamedTuple):
    """A log-normal prior on the p entries of one hyperparameter, within bounds.

    Each logarithm is log(median), plus a normal term of its own, of deviation `std`, plus one that
    all p share. `max_step` is the most that one Newton step may move a logarithm.
    """

    lower: float | Floats
    median: float | Floats
    upper: float | Floats
    std: float
    max_step: float = 1.0
    p: int = 1
    shared_std: float = 0.0

    def fixed_at(self, value: float | Floats) -> Self:
        return self._replace(lower=value, median=value, upper=value)

    def precision(self) -> Floats:
        if not self.shared_std:
            return np.eye(self.p) * self.std**-2
        own, common = self.std**2, self.shared_std**2
        return (np.eye(self.p) - common / (own + self.p * common)) / own


def default_hyperpriors(readings: Readings, for_ensemble: bool = False) -> dict[str, Hyperprior]:
    """State the prior for these readings. The variance comes last.

    An ensemble's is wider, and adds a constant kernel, `offset`, in place of a profiled mean.
    """
    layout, variance = readings.layout, Hyperprior(1e-6, 0.3, 1e3, std=3.0, max_step=2.0)
    is_screen = layout is not None and layout.is_screen
    hyperpriors = _for_numbers(readings.X.shape[1]) if layout is None else _for_choices(layout)
    hyperpriors["nugget"] = _nugget(readings, is_screen)
    if readings.kind == "binary" and not (readings.noisy or is_screen):
        hyperpriors |= _for_a_sharp_boundary(hyperpriors)
    # Not for a limit: there, to keep half of a lucky reading would call invalid runs valid.
    if is_screen and readings.noisy and not readings.has_limit and readings.covariance is None:
        hyperpriors |= _with_white_kernel(hyperpriors)
    if readings.is_noisy_measurement:
        # The log of the ratio of the noise variances at the two ends of each column.
        d = readings.X.shape[1]
        hyperpriors["noise_slopes"] = Hyperprior(1e-4, 1.0, 1e4, std=2.5, max_step=2.0, p=d)
    if readings.covariance is not None:
        # A noisy process expects a large nugget, and so a small variance. Its summary must too.
        variance = variance._replace(median=0.003)
    if readings.blocks is not None:
        hyperpriors["blocks"] = Hyperprior(1e-3, 1.0, 1e4, std=2.5, max_step=2.0)
    if for_ensemble:
        hyperpriors["offset"] = _OFFSET
    if not is_screen and (for_ensemble or (readings.noisy and readings.kind != "binary")):
        hyperpriors["length_scales"] = _widened(hyperpriors["length_scales"])
    hyperpriors["variance"] = variance if readings.has_fixed_noise else variance.fixed_at(1.0)
    return hyperpriors


def _widened(scales: Hyperprior) -> Hyperprior:
    """Allow for longer length scales than the prior that suits a search on exact readings."""
    return scales._replace(median=2 * scales.median, std=1.2, shared_std=1.2)


def _with_white_kernel(hyperpriors: dict[str, Hyperprior]) -> dict[str, Hyperprior]:
    """Split the nugget evenly between noise and a white kernel. Replicates separate them."""
    half = _SCREEN_NUGGET._replace(median=_SCREEN_NUGGET.median / 2, std=1.5)
    return {
        "nugget": half,
        "white": half._replace(median=half.median * (1 + hyperpriors["trend"].median)),
    }


def _for_a_sharp_boundary(hyperpriors: dict[str, Hyperprior]) -> dict[str, Hyperprior]:
    """Binary readings say too little to tune by, so expect a nearly planar class boundary."""
    scales = hyperpriors["length_scales"]
    return {
        "length_scales": scales._replace(median=2 * scales.median),
        "trend": hyperpriors["trend"]._replace(median=10.0),
        "nugget": Hyperprior(1e-10, 1e-8, 10.0, std=3.0, max_step=4.0),
    }


def _for_numbers(d: int) -> dict[str, Hyperprior]:
    # The length scales share a common factor, so that many variables can learn from few runs.
    return {
        "length_scales": Hyperprior(3e-3, 0.2 * np.sqrt(d), 1e3, std=0.8, p=d, shared_std=0.7),
        "trend": Hyperprior(1e-4, 1.0, 1e8, std=4.0, max_step=3.0),
    }


def _for_choices(layout: Layout) -> dict[str, Hyperprior]:
    """Expect main effects of twice the variance of all interactions, shared among the variables."""
    n, p = layout.n_variables, len(layout.groups)
    choice = _CHOICE_SCALE * n**0.25
    main = Hyperprior(1e-4, _MAIN_EFFECT_RATIO / n * choice**2, 1e8, std=1.0, max_step=2.0)
    if not layout.is_screen:
        scales, trend = _for_numbers(n).values()
        median = layout.median_scales(float(scales.median), choice)
        scales = scales._replace(median=median, p=p)
        return {"length_scales": scales, "trend": trend, "main_effects": main._replace(std=3.0)}
    # A screen is over within tens of runs, so θ can move only a little from the prior.
    median = layout.median_scales(_NUMERIC_SCALE * n**0.25, choice)
    weight = 1.5 * _MAIN_EFFECT_RATIO * max(int(layout.is_numeric.sum()), 1) / n
    return {
        "length_scales": Hyperprior(3e-3, median, 1e3, std=0.5, p=p, shared_std=0.3),
        "trend": Hyperprior(1e-4, weight, 1e8, std=1.2, max_step=2.0),
        "main_effects": main,
    }


def _nugget(readings: Readings, is_screen: bool) -> Hyperprior:
    if readings.covariance is not None:
        return _SCREEN_NUGGET.fixed_at(1e-10)  # All of the noise is in that covariance.
    if is_screen:
        return _SCREEN_NUGGET
    if readings.noisy:
        # Few readings cannot tell noise from short length scales, so the prior favours noise.
        return Hyperprior(1e-8, 0.1, 10.0, std=2.0, max_step=4.0)
    if readings.kind == "clipped":
        return Hyperprior(1e-8, 1e-4, 10.0, std=6.0, max_step=4.0)
    return Hyperprior(1e-13, 1e-9, 1.0, std=6.0, max_step=4.0)


# People state a limit that they think could be broken, so the output's mean is expected within
# a standard deviation of it. That sets the scale of an output whose runs lie close together.
_OFFSET = Hyperprior(1e-3, 0.3, 1e6, std=1.0, max_step=2.0)
# Length scales for one variable, and the variance of the main effects over the interactions'.
_CHOICE_SCALE, _NUMERIC_SCALE, _MAIN_EFFECT_RATIO = 1.2, 0.4, 2.0
# Neighbours in a screen differ by more than any smooth model explains, with noise or without.
_SCREEN_NUGGET = Hyperprior(1e-10, 0.03, 10.0, std=2.0, max_step=4.0)


@dataclass(frozen=True)
class Prior:
    """The hyperpriors laid out as vectors, for Newton's method."""

    slices: dict[str, slice]
    lower: Floats
    mean: Floats
    upper: Floats
    max_steps: Floats
    precision: Floats

    @classmethod
    def of(cls, hyperpriors: dict[str, Hyperprior]) -> Self:
        n = sum(hyperprior.p for hyperprior in hyperpriors.values())
        table, precision = np.empty((4, n)), np.zeros((n, n))
        slices, start = {}, 0
        for name, hyperprior in hyperpriors.items():
            where = slices[name] = slice(start, start + hyperprior.p)
            start = where.stop
            precision[where, where] = hyperprior.precision()
            for row, value in zip(table, (*hyperprior[:3], hyperprior.max_step), strict=True):
                row[where] = value
        lower, mean, upper = np.log(table[:3])
        return cls(slices, lower, mean, upper, table[3], precision)

    def pack(self, theta: Hyperparameters) -> Floats:
        """Concatenate θ in order. A hyperparameter that it lacks takes the prior's mean."""
        return np.concatenate([theta.get(name, self.mean[at]) for name, at in self.slices.items()])

    def fixing(self, name: str, fixed: Bools) -> Self:
        """Fix some entries of one hyperparameter at the prior's mean."""
        is_fixed = np.zeros(len(self.mean), dtype=bool)
        is_fixed[self.slices[name]] = fixed
        lower, upper = np.where(is_fixed, self.mean, [self.lower, self.upper])
        return replace(self, lower=lower, upper=upper)

    def unpack(self, theta: Floats) -> Hyperparameters:
        """Split a vector into θ by name, clipped to the bounds."""
        theta = np.minimum(np.maximum(theta, self.lower), self.upper)
        return {name: theta[where] for name, where in self.slices.items()}

    def loss(self, theta: Hyperparameters) -> float:
        offset = self.pack(theta) - self.mean
        return float(offset @ self.precision @ offset) / 2
