"""Derived outputs: formulas of the measured outputs, and perhaps of the variables."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from skal._expressions import Column, Formula, Interval, parse_formula
from skal._problem.readings import UNKNOWN, Reading
from skal._problem.space import Space
from skal._utils.types import Floats

_TINY = 1e-15


@dataclass(frozen=True)
class Derived:
    """A formula over the columns of the variables, and after them those of the outputs."""

    formula: Formula
    space: Space
    sign: int = 1

    @cached_property
    def outputs(self) -> list[int]:
        """The measured outputs that the formula reads, by position."""
        first = self.space.n_dims
        return sorted(column - first for column in self.formula.columns if column >= first)

    def __call__(self, U: Floats, M: Floats) -> Floats:
        """Return `sign` times the value at points (..., d) of the cube, given outputs (..., r).

        The two broadcast. The value is NaN where it is not defined.
        """
        shape = np.broadcast_shapes(U.shape[:-1], M.shape[:-1])
        first = self.space.n_dims
        # Only the columns that are read are filled in: there may be many draws of many variables.
        table = np.empty((*shape, first + M.shape[-1]))
        variables = [column for column in self.formula.columns if column < first]
        if variables:
            table[..., variables] = self.space.axes.from_unit(U)[..., variables]
        table[..., first:] = M
        values = self.formula(table)
        return np.where(np.isfinite(values), self.sign * values, np.nan)

    def at(self, setting: Mapping[str, Any], readings: Sequence[Reading]) -> Reading:
        """Return one run's value in the user's sign, with censoring and errors propagated."""
        row = np.append(self.space.values([setting])[0], [reading.value for reading in readings])
        inputs = {self.space.n_dims + i: readings[i] for i in self.outputs}
        value = self._rational_value(row)
        if math.isnan(value):
            return UNKNOWN
        is_censored = any(reading.side for reading in inputs.values())
        low, high = self._censoring_bounds(row, inputs, value) if is_censored else (value, value)
        if low < value < high:
            return UNKNOWN
        errors = (self._propagated_error(row, at, reading.error) for at, reading in inputs.items())
        return Reading(value, low, high, math.hypot(*errors))

    def _rational_value(self, row: Floats) -> float:
        try:
            return float(self.formula.exact_value(row))
        except OverflowError:
            return math.nan

    def _censoring_bounds(
        self, row: Floats, inputs: dict[int, Reading], value: float
    ) -> list[float]:
        """Return the least and the greatest value that the censored readings allow."""
        (formula,) = self.formula.by_row(row[None])
        fixed = {at: Interval.between(row[at], row[at]) for at in formula.columns}
        for group in self.space.axes.categorical:
            fixed[group[0]] = Interval.between(*2 * [row[group].argmax()])

        def enclosure(radius: float) -> Interval:
            spans = {at: _censoring_interval(reading, radius) for at, reading in inputs.items()}
            return formula.enclosure(fixed | spans)

        # Outward rounding alone must not keep "<1" from proving "<= 1". So an end that is attained
        # at the censoring thresholds is the value itself, unless the formula is discontinuous.
        near, full = enclosure(_TINY), enclosure(math.inf)
        censored = [at for at, reading in inputs.items() if reading.side]
        is_continuous = not self.formula.is_discontinuous_in(censored)
        is_tight = is_continuous and math.isfinite(near.high - near.low)
        return [
            value if is_tight and full.low >= near.low else float(full.low),
            value if is_tight and full.high <= near.high else float(full.high),
        ]

    def _propagated_error(self, row: Floats, at: int, error: float) -> float:
        """Return the mean change in the value when one output moves by ± its standard error."""
        if not error:
            return 0.0
        rows = np.tile(row, (3, 1))
        rows[:, at] += [0.0, -error, error]
        centre, *others = self.formula(rows).tolist()
        moves = [abs(other - centre) for other in others if math.isfinite(other - centre)]
        return sum(moves) / len(moves) if moves else 0.0


def _censoring_interval(reading: Reading, radius: float) -> Interval:
    """Return a reading's censoring interval, cut to a relative `radius` about its number."""
    half_width = radius * max(abs(reading.value), _TINY**10)
    low, high = reading.value - half_width, reading.value + half_width
    return Interval.between(max(reading.low, low), min(reading.high, high))


def parse_derived(text: str, space: Space, outputs: Sequence[str]) -> Derived:
    """Read a formula in which the names of variables and of outputs may stand."""
    measured = {name: Column(space.n_dims + i) for i, name in enumerate(outputs)}
    return Derived(parse_formula(text, space.operands | measured, noun="variable or output"), space)
