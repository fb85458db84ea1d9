"""Whether a model predicts better than a plain mean."""

import math
from typing import NamedTuple

import numpy as np

from skal._problem import Problem
from skal._surrogates.outputs import Output
from skal._surrogates.predictor import Predictor, Quantity
from skal._utils.types import Floats

_FEWEST_READINGS = 5


class Check(NamedTuple):
    """An output's readings, and the prediction of each from the others, in the user's sign.

    `sign` turns the predictions of `output` into that sign too.
    """

    output: Output
    sign: int
    readings: Floats
    sides: Floats
    mean: Floats
    std: Floats

    @property
    def is_known(self) -> bool:
        """Whether it is a known function of the variables, and has no model."""
        return self.output.readings is None and not self.output.is_unread

    @property
    def errors(self) -> Floats:
        """How far off each prediction is. One on the right side of a bound is not."""
        errors = self.mean - self.readings
        return np.where(errors * self.sides > 0, 0.0, errors)

    @property
    def skill(self) -> float:
        """The leave-one-out R²; NaN if the readings are too few or all alike."""
        return _r_squared(self.errors, self.readings)

    @property
    def is_trusted(self) -> bool:
        """Whether the model clearly beats the mean."""
        return self.is_known or self.skill > self._by_chance

    @property
    def knows_the_order(self) -> bool:
        """Whether it does so on ranks. It may, and still miss a wild reading by a long way."""
        if self.is_trusted or len(self.readings) < _FEWEST_READINGS:
            return self.is_trusted
        ladder = np.sort(self.readings)
        ranks, predicted = np.searchsorted(ladder, [self.readings, self.readings + self.errors])
        return _r_squared(predicted - ranks, ranks) > self._by_chance

    @property
    def _by_chance(self) -> float:
        """An R² that pure noise seldom reaches. It is above 0, as all runs tuned the settings."""
        n = len(self.readings)
        return min(0.85, 2.3 / math.sqrt(n)) if n >= _FEWEST_READINGS else math.inf


def _r_squared(errors: Floats, y: Floats) -> float:
    return float(1 - np.mean((errors / y.std()) ** 2)) if len(y) > 2 and np.ptp(y) else math.nan


def check_models(beliefs: Predictor, problem: Problem) -> dict[str, Check]:
    """Check the objectives, the limited outputs and the other measured ones, by name."""
    checks: dict[str, Check] = {}
    for j, (name, sign) in enumerate(zip(problem.column_names, problem.signs, strict=True)):
        if name not in checks:
            checks[name] = _check(beliefs, beliefs.column(j), sign)
    for j, name in enumerate(problem.output_names or ()):
        if name not in checks:
            checks[name] = _check(beliefs, beliefs.measured(j), 1)
    return checks


def _check(beliefs: Predictor, quantity: Quantity, sign: int) -> Check:
    mean, std = beliefs.held_out(quantity)
    known = np.isfinite(mean)
    signed = (sign * each[known] for each in (quantity.y, quantity.sides, mean))
    readings, sides, mean = signed
    return Check(quantity.output, sign, readings, sides, mean, std[known])
