"""From the cells of one output to what `tell` takes: a number, or a text like "<0.01"."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import TypeAlias

from skal._campaign.history import Trial
from skal._problem.readings import UNMEASURED, meaning_of, parse_reading
from skal._tables.cells import Cell
from skal._tables.decoding import fold
from skal._tables.numbers import NotANumberError, Notation, is_percentage, typed
from skal._utils.types import Plain
from skal._utils.values import shown

FAILED = "failed"
#: A number; NaN for a failure; or as text a bound, a number with its error, or replicates.
Result: TypeAlias = float | str

_BOUND = re.compile(r"([<>]=?|[≤≥⩽⩾≦≧])(.+)")
_PLUS_MINUS = re.compile(r"±|\+/?-")


def results_of(run: Trial) -> dict[str, Result]:
    """Give a run's results as they were told."""
    return {**run.outputs, **run.readings}


def is_failure(result: Result) -> bool:
    """Whether a result stands for a failed run."""
    return isinstance(result, float) and not math.isfinite(result)


def says_failed(cell: Cell) -> bool:
    """Whether a cell holds the word for a failed run, and nothing else."""
    return isinstance(cell, str) and cell[:1].isalpha() and fold(cell) == FAILED


def replicates_of(result: Result) -> list[Result]:
    """Split a result into its replicates. Most have one."""
    if isinstance(result, str):
        return [parse_reading(part).told for part in result.split(";")]
    return [result]


def joined(replicates: Sequence[Result]) -> Result:
    """Make one result of replicates."""
    if len(replicates) == 1 or all(map(is_failure, replicates)):
        return replicates[0]
    if any(map(is_failure, replicates)):
        raise ValueError(
            "some replicates failed, and some did not. Empty those cells to take the others, "
            "or write failed in all"
        )
    return parse_reading("; ".join(map(str, replicates))).told


def has_more_replicates(written: Result, stored: Result) -> bool:
    """Whether `written` holds all of the stored replicates, and others."""
    return Counter(replicates_of(written)) > Counter(replicates_of(stored))


class ResultReader:
    """Reads the cells of the output `name`."""

    def __init__(self, name: str, notation: Notation, meanings: Plain) -> None:
        self._name, self._notation, self._meanings = name, notation, meanings

    def read(self, cells: Sequence[Cell]) -> Result | None:
        """Read a run's replicates; None if their words mean that nothing was measured."""
        parts = (self._one(part) for cell in cells for part in self._parts(cell))
        replicates = [part for part in parts if part is not None]
        return joined(replicates) if replicates else None

    def _parts(self, cell: Cell) -> Sequence[Cell]:
        if isinstance(cell, str) and ";" in cell and not self._is_a_word(cell):
            return [part.strip() for part in cell.split(";")]
        return [cell]

    def _is_a_word(self, text: str) -> bool:
        return meaning_of(text, self._name, self._meanings) is not None

    def _one(self, cell: Cell) -> Result | None:
        try:
            return self._notation.read(cell)
        except NotANumberError:
            text = str(cell)
        if (meant := meaning_of(text, self._name, self._meanings)) is not None:
            return None if meant is UNMEASURED else meant.told
        if says_failed(text):
            return math.nan
        try:
            return parse_reading(self._in_points(typed(text))).told
        except NotANumberError:
            raise ValueError(f"{shown(text)} is not a number. {_remedy(text)}") from None

    def _in_points(self, text: str) -> str:
        """Write a bound, or a number with its error, with decimal points and no % sign."""
        number = self._notation.read
        if bound := _BOUND.fullmatch(text):
            return f"{bound[1]}{number(bound[2].strip())!r}"
        parts = [part.strip() for part in _PLUS_MINUS.split(text)]
        if len(parts) != 2:
            raise NotANumberError
        value, error = parts
        if is_percentage(error) != is_percentage(value) and self._notation.percent != "number":
            raise ValueError(
                f"{shown(text)} has a % sign on one side only. Write both in the study's unit"
            )
        return f"{number(value)!r} +- {number(error)!r}"


def _remedy(text: str) -> str:
    if re.search(r"\d", text) or text.startswith("#") or len(text) > 20:
        return (
            "Write a number, <0.01, 12.3 ± 0.4 or failed, or leave the cell empty until it is "
            "measured"
        )
    return (
        f'Say in the study what it means, as in meanings = {{ "{text}" = "<0.01" }}, or "failed", '
        'or "" for not measured'
    )
