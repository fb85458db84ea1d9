"""The data told for one run, and helpers for its results and their replicates."""

import math
from collections.abc import Sequence
from enum import Enum, auto
from typing import Any, NamedTuple, TypeAlias

from skal._campaign.history import Trial
from skal._problem.readings import parse_reading

#: A number; NaN for a failure; or as text a bound, a number with its error, or replicates.
Result: TypeAlias = float | str


class Unmatched(Enum):
    """A value of `RunEntry.asked` that names no run."""

    #: The row has been matched already, and is to be a new run.
    NEW_RUN = auto()


class RunEntry(NamedTuple):
    """What is told of one run: the arguments of `tell`, or a row of a table.

    Once it is checked, `x` is a setting by name, `y` has the results by name or is None for a
    failure, `asked` is a run's id or setting, and `extras` has the user's own columns, as JSON
    data. `excluded` is None if the row does not say. `row` is its number in a spreadsheet, or 0.
    """

    x: Any
    y: Any
    asked: Any = None
    note: str = ""
    extras: Any = None
    excluded: bool | None = None
    row: int = 0


def results_of(run: Trial) -> dict[str, Result]:
    """Give a run's results as they were told."""
    return {**run.outputs, **run.readings}


def is_failure(result: Result) -> bool:
    """Whether a result stands for a failed run."""
    return isinstance(result, float) and not math.isfinite(result)


def replicates_of(result: Result) -> list[Result]:
    """Split a result into its replicates. Most have one."""
    if isinstance(result, str):
        return [parse_reading(part).stored for part in result.split(";")]
    return [result]


def joined(replicates: Sequence[Result]) -> Result:
    """Undo `replicates_of`."""
    if len(replicates) == 1:
        return replicates[0]
    return parse_reading("; ".join(map(str, replicates))).stored
