"""Formulas of the measured outputs, which may read the variables too."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from skal._expressions import Column, Formula, Range, parse_formula
from skal._problem.readings import UNKNOWN, Reading
from skal._problem.space import Space
from skal._utils.types import Floats

_HAIR = 1e-15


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
        """Return what the readings of one run prove of the value, in the user's sign."""
        row = np.append(self.space.values([setting])[0], [reading.value for reading in readings])
        read = {self.space.n_dims + i: readings[i] for i in self.outputs}
        value = self._on_paper(row)
        if math.isnan(value):
            return UNKNOWN
        has_bounds = any(reading.side for reading in read.values())
        low, high = self._ends(row, read, value) if has_bounds else (value, value)
        if low < value < high:
            return UNKNOWN
        errors = (self._reach(row, at, reading.error) for at, reading in read.items())
        return Reading(value, low, high, math.hypot(*errors))

    def _on_paper(self, row: Floats) -> float:
        try:
            return float(self.formula.exactly(row))
        except OverflowError:
            return math.nan

    def _ends(self, row: Floats, read: dict[int, Reading], value: float) -> list[float]:
        """Return the least and the greatest value that the bounds among the readings allow."""
        fixed = {at: Range.between(row[at], row[at]) for at in self.formula.columns}
        for group in self.space.axes.categorical:
            fixed[group[0]] = Range.between(*2 * [row[group].argmax()])

        def within(reach: float) -> Range:
            spans = {at: _span(reading, reach) for at, reading in read.items()}
            return self.formula.over(fixed | spans)

        # A range is widened against rounding, which alone must not spoil "<1" as proof of "<= 1".
        # So an end that the bounds reach at their very numbers is the value itself, unless the
        # formula jumps there.
        near, whole = within(_HAIR), within(math.inf)
        bounded = [at for at, reading in read.items() if reading.side]
        is_tight = math.isfinite(near.high - near.low) and not self.formula.jumps_with(bounded)
        return [
            value if is_tight and whole.low >= near.low else float(whole.low),
            value if is_tight and whole.high <= near.high else float(whole.high),
        ]

    def _reach(self, row: Floats, at: int, error: float) -> float:
        """Return how far the value moves when one output is off by its standard error."""
        if not error:
            return 0.0
        rows = np.tile(row, (3, 1))
        rows[:, at] += [0.0, -error, error]
        centre, *others = self.formula(rows).tolist()
        moves = [abs(other - centre) for other in others if math.isfinite(other - centre)]
        return sum(moves) / len(moves) if moves else 0.0


def _span(reading: Reading, reach: float) -> Range:
    """Return what a reading allows, as far as `reach` times its size from its number."""
    room = reach * max(abs(reading.value), _HAIR**10)
    low, high = reading.value - room, reading.value + room
    return Range.between(max(reading.low, low), min(reading.high, high))


def parse_derived(text: str, space: Space, outputs: Sequence[str]) -> Derived:
    """Read a formula in which the names of variables and of outputs may stand."""
    measured = {name: Column(space.n_dims + i) for i, name in enumerate(outputs)}
    return Derived(parse_formula(text, space.operands | measured, noun="variable or output"), space)
