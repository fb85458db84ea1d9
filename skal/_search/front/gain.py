"""What a run should add to the front's hypervolume."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy.special import log_ndtr

from skal._search.front.distance import front_of
from skal._search.front.front import Front
from skal._search.surrogates import Surrogates
from skal._utils.types import Floats
from skal.models._posteriors import Posterior, Tangent
from skal.models._warps import Warp

# Some doubt is added to every objective, which rounds the front's corners for SLSQP.
_ROUNDING = 0.01
_BOLDNESS = 0.5
_STRIDE = 2.0
_TINY = 1e-300


@dataclass(frozen=True)
class Loss(Posterior):
    """Minus the log of the expected gain, as the objective of a local problem."""

    front: Front
    width: float = 1e-7
    warp: Warp = field(default_factory=Warp)

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        mean, std = self.front.predict(X)
        gains = self.front.boxes.gains(mean, np.hypot(_BOLDNESS * std, _ROUNDING * self.width))
        return -np.log(np.maximum(gains, _TINY)), np.zeros(len(X))

    def tangent(self, x: Floats) -> Tangent:
        mean, std, mean_jacobian, std_jacobian = self.front.tangent(x)
        total = np.hypot(_BOLDNESS * std, _ROUNDING * self.width)
        gain, by_mean, by_total = self.front.boxes.gain_with_slopes(mean, total)
        gradient = by_mean @ mean_jacobian + (by_total * _BOLDNESS**2 * std / total) @ std_jacobian
        gain = max(gain, _TINY)
        return Tangent(-np.log(gain), 0.0, -gradient / gain, np.zeros(len(x)))

    def length_scales(self, x: Floats) -> Floats | float:
        return max(_STRIDE * self.width, 0.01)

    def believing(self, X: Floats) -> Self:
        return replace(self, front=self.front.believing(X))


def for_gain(surrogates: Surrogates, width: float = 1e-7) -> Surrogates:
    """Put the loss in the place of the distance to the front."""
    objective = replace(surrogates.objective, posterior=Loss(front_of(surrogates), width))
    return replace(surrogates, objective=objective)


def log_gains(surrogates: Surrogates, X: Floats, leeway: float = 0.0) -> Floats:
    """Give the log of the expected gain times the chance of a valid run."""
    prediction = surrogates.predict(X)
    std = np.maximum(np.hypot(prediction.c_std, leeway), _TINY**0.25)
    chance = log_ndtr(-prediction.c_mean / std).sum(axis=1)
    works = surrogates.chance_of_working(X)
    shunned = works < surrogates.least_chance
    return chance + np.log(np.maximum(works, _TINY)) - prediction.f_mean - 10 * shunned
