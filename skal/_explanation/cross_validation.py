"""Leave-one-out cross-validation of the surrogates."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from skal._problem import Problem
from skal._surrogates.outputs import Output
from skal._surrogates.predictor import Predictor, Quantity
from skal._utils.types import Bools, Floats

_MIN_READINGS = 5


class CrossValidation(NamedTuple):
    """An output's observations and their leave-one-out predictions, in the user's sign.

    `sign` turns the predictions of `output` into that sign too. `sides` marks censored values.
    The `outliers`, which the model leaves out, do not count in its `skill`.
    """

    output: Output
    sign: int
    readings: Floats
    sides: Floats
    mean: Floats
    std: Floats
    outliers: Bools

    @property
    def is_known(self) -> bool:
        """Whether it is a known function of the variables, and has no model."""
        return self.output.readings is None and not self.output.is_unmeasured

    @property
    def errors(self) -> Floats:
        """The residuals; zero where the prediction agrees with a censored observation."""
        errors = self.mean - self.readings
        return np.where(errors * self.sides > 0, 0.0, errors)

    @property
    def skill(self) -> float:
        """The leave-one-out R²; NaN if the readings are too few or all alike."""
        return _r_squared(self.errors[~self.outliers], self.readings[~self.outliers])

    @property
    def is_predictive(self) -> bool:
        """Whether the R² is above what pure noise would reach."""
        return self.is_known or self.skill > self._null_threshold

    @property
    def predicts_ranks(self) -> bool:
        """Whether that holds of the R² on ranks, which outliers do not spoil."""
        if self.is_predictive or len(self.readings) < _MIN_READINGS:
            return self.is_predictive
        ordered = np.sort(self.readings)
        ranks, predicted = np.searchsorted(ordered, [self.readings, self.readings + self.errors])
        return _r_squared(predicted - ranks, ranks) > self._null_threshold

    @property
    def _null_threshold(self) -> float:
        """An R² that pure noise seldom reaches; above 0, as all runs fitted the hyperparameters."""
        n = np.count_nonzero(~self.outliers)
        return min(0.85, 2.3 / math.sqrt(n)) if n >= _MIN_READINGS else math.inf


def _r_squared(errors: Floats, y: Floats) -> float:
    return float(1 - np.mean((errors / y.std()) ** 2)) if len(y) > 2 and np.ptp(y) else math.nan


def cross_validate(predictor: Predictor, problem: Problem) -> dict[str, CrossValidation]:
    """Cross-validate the objectives, the limited outputs and the other measured ones, by name."""
    names = dict.fromkeys([*problem.column_names, *(problem.output_names or ())])
    found = quantities(predictor, problem, names)
    return {name: _validate(predictor, quantity, sign) for name, quantity, sign in found}


def quantities(
    predictor: Predictor, problem: Problem, names: Iterable[str]
) -> Iterator[tuple[str, Quantity, int]]:
    """Yield each name with its model, and the factor that gives the user's sign."""
    columns = problem.column_names
    for name in names:
        if name in columns:
            yield name, predictor.column(columns.index(name)), problem.signs[columns.index(name)]
        else:
            yield name, predictor.measured((problem.output_names or ()).index(name)), 1


def _validate(predictor: Predictor, quantity: Quantity, sign: int) -> CrossValidation:
    mean, std = predictor.held_out(quantity)
    known = np.isfinite(mean)
    signed = (sign * each[known] for each in (quantity.y, quantity.sides, mean))
    readings, sides, mean = signed
    outliers = predictor.outliers(quantity)[known]
    return CrossValidation(quantity.output, sign, readings, sides, mean, std[known], outliers)
