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

    The logarithms share a factor of deviation `common`, and each differs from it by `spread`.
    `max_step` is the most that one Newton step may move a logarithm.
    """

    least: float | Floats
    usual: float | Floats
    greatest: float | Floats
    spread: float
    max_step: float = 1.0
    p: int = 1
    common: float = 0.0

    def held_at(self, value: float | Floats) -> Self:
        return self._replace(least=value, usual=value, greatest=value)

    def precision(self) -> Floats:
        if not self.common:
            return np.eye(self.p) * self.spread**-2
        own, common = self.spread**2, self.common**2
        return (np.eye(self.p) - common / (own + self.p * common)) / own


def default_hyperpriors(readings: Readings, for_ensemble: bool = False) -> dict[str, Hyperprior]:
    """State the prior for these readings. The variance comes last.

    The prior of an ensemble is wider, and the mean has one too in place of being profiled.
    """
    layout, variance = readings.layout, Hyperprior(1e-6, 0.3, 1e3, spread=3.0, max_step=2.0)
    is_screen = layout is not None and layout.is_screen
    hyperpriors = _for_numbers(readings.X.shape[1]) if layout is None else _for_choices(layout)
    hyperpriors["nugget"] = _nugget(readings, is_screen)
    if readings.kind == "binary" and not (readings.noisy or is_screen):
        hyperpriors |= _for_a_sharp_boundary(hyperpriors)
    # Not for a limit: there, to keep half of a lucky reading would call invalid runs valid.
    if is_screen and readings.noisy and not readings.limited and readings.covariance is None:
        hyperpriors |= _with_white_kernel(hyperpriors)
    if readings.has_scatter:
        # The log of the ratio of the noise variances at the two ends of each column.
        d = readings.X.shape[1]
        hyperpriors["noise_slopes"] = Hyperprior(1e-4, 1.0, 1e4, spread=2.5, max_step=2.0, p=d)
    if readings.covariance is not None:
        # A noisy process expects a large nugget, and so a small variance. Its summary must too.
        variance = variance._replace(usual=0.003)
    if readings.blocks is not None:
        hyperpriors["blocks"] = Hyperprior(1e-3, 1.0, 1e4, spread=2.5, max_step=2.0)
    if for_ensemble:
        hyperpriors["offset"] = _OFFSET
    if not is_screen and (for_ensemble or (readings.noisy and readings.kind != "binary")):
        hyperpriors["length_scales"] = _widened(hyperpriors["length_scales"])
    return hyperpriors | {"variance": variance if readings.has_sites else variance.held_at(1.0)}


def _widened(scales: Hyperprior) -> Hyperprior:
    """Allow for longer length scales than the prior that suits a search on exact readings."""
    return scales._replace(usual=2 * scales.usual, spread=1.2, common=1.2)


def _with_white_kernel(hyperpriors: dict[str, Hyperprior]) -> dict[str, Hyperprior]:
    """Split the scatter evenly between noise and a white kernel. Replicates separate them."""
    half = _SCREEN_NUGGET._replace(usual=_SCREEN_NUGGET.usual / 2, spread=1.5)
    return {
        "nugget": half,
        "white": half._replace(usual=half.usual * (1 + hyperpriors["trend"].usual)),
    }


def _for_a_sharp_boundary(hyperpriors: dict[str, Hyperprior]) -> dict[str, Hyperprior]:
    """Passes and failures say too little to tune by, so expect a boundary that is nearly flat."""
    scales = hyperpriors["length_scales"]
    return {
        "length_scales": scales._replace(usual=2 * scales.usual),
        "trend": hyperpriors["trend"]._replace(usual=10.0),
        "nugget": Hyperprior(1e-10, 1e-8, 10.0, spread=3.0, max_step=4.0),
    }


def _for_numbers(d: int) -> dict[str, Hyperprior]:
    # The length scales share a common factor, so that many variables can learn from few runs.
    return {
        "length_scales": Hyperprior(3e-3, 0.2 * np.sqrt(d), 1e3, spread=0.8, p=d, common=0.7),
        "trend": Hyperprior(1e-4, 1.0, 1e8, spread=4.0, max_step=3.0),
    }


def _for_choices(layout: Layout) -> dict[str, Hyperprior]:
    """Expect main effects of twice the variance of all interactions, shared among the variables."""
    n, p = layout.n_variables, len(layout.blocks)
    choice = _CHOICE_SCALE * n**0.25
    main = Hyperprior(1e-4, _MAIN / n * choice**2, 1e8, spread=1.0, max_step=2.0)
    if not layout.is_screen:
        scales, trend = _for_numbers(n).values()
        usual = layout.usual_scales(float(scales.usual), choice)
        scales = scales._replace(usual=usual, p=p)
        return {"length_scales": scales, "trend": trend, "main_effects": main._replace(spread=3.0)}
    # A screen is over within tens of runs, so θ can move only a little from the prior.
    usual = layout.usual_scales(_POSITION_SCALE * n**0.25, choice)
    weight = 1.5 * _MAIN * max(int(layout.positions.sum()), 1) / n
    return {
        "length_scales": Hyperprior(3e-3, usual, 1e3, spread=0.5, p=p, common=0.3),
        "trend": Hyperprior(1e-4, weight, 1e8, spread=1.2, max_step=2.0),
        "main_effects": main,
    }


def _nugget(readings: Readings, is_screen: bool) -> Hyperprior:
    if readings.covariance is not None:
        return _SCREEN_NUGGET.held_at(1e-10)  # All of the noise is in that covariance.
    if is_screen:
        return _SCREEN_NUGGET
    if readings.noisy:
        # Few readings cannot tell noise from short length scales, so the prior favours noise.
        return Hyperprior(1e-8, 0.1, 10.0, spread=2.0, max_step=4.0)
    if readings.kind == "censored":
        return Hyperprior(1e-8, 1e-4, 10.0, spread=6.0, max_step=4.0)
    return Hyperprior(1e-13, 1e-9, 1.0, spread=6.0, max_step=4.0)


# People state a limit that they think could be broken, so the output's mean is expected within
# a standard deviation of it. That sets the scale of an output whose runs lie close together.
_OFFSET = Hyperprior(1e-3, 0.3, 1e6, spread=1.0, max_step=2.0)
_CHOICE_SCALE, _POSITION_SCALE, _MAIN = 1.2, 0.4, 2.0
# Neighbours in a screen differ by more than any smooth model explains, with noise or without.
_SCREEN_NUGGET = Hyperprior(1e-10, 0.03, 10.0, spread=2.0, max_step=4.0)


@dataclass(frozen=True)
class Prior:
    """The hyperpriors laid out as vectors, for Newton's method."""

    places: dict[str, slice]
    lower: Floats
    mean: Floats
    upper: Floats
    max_steps: Floats
    precision: Floats

    @classmethod
    def of(cls, hyperpriors: dict[str, Hyperprior]) -> Self:
        n = sum(hyperprior.p for hyperprior in hyperpriors.values())
        table, precision = np.empty((4, n)), np.zeros((n, n))
        places, start = {}, 0
        for name, hyperprior in hyperpriors.items():
            place = places[name] = slice(start, start + hyperprior.p)
            start = place.stop
            precision[place, place] = hyperprior.precision()
            for row, value in zip(table, (*hyperprior[:3], hyperprior.max_step), strict=True):
                row[place] = value
        lower, mean, upper = np.log(table[:3])
        return cls(places, lower, mean, upper, table[3], precision)

    def vector(self, theta: Hyperparameters) -> Floats:
        """Lay θ out in order. A hyperparameter that it lacks takes the prior's mean."""
        return np.concatenate([theta.get(name, self.mean[at]) for name, at in self.places.items()])

    def holding(self, name: str, held: Bools) -> Self:
        """Fix some entries of one hyperparameter at the prior's mean."""
        is_held = np.zeros(len(self.mean), dtype=bool)
        is_held[self.places[name]] = held
        lower, upper = np.where(is_held, self.mean, [self.lower, self.upper])
        return replace(self, lower=lower, upper=upper)

    def named(self, theta: Floats) -> Hyperparameters:
        """Name the parts of θ, brought within the bounds."""
        theta = np.minimum(np.maximum(theta, self.lower), self.upper)
        return {name: theta[place] for name, place in self.places.items()}

    def loss(self, theta: Hyperparameters) -> float:
        offset = self.vector(theta) - self.mean
        return float(offset @ self.precision @ offset) / 2
