"""From one row of a sheet to the run that it states."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from skal._campaign.history import History, Trial
from skal._study.settings import value_reader
from skal._tables.cells import Cell, Row, cell_at
from skal._tables.decoding import tidy
from skal._tables.faults import Faults
from skal._tables.grid import Grid
from skal._tables.numbers import numbers_in
from skal._tables.words import YES
from skal._utils.types import Plain
from skal._utils.values import shown
from skal.sheets._columns import Layout
from skal.sheets._extras import extra_columns, read_extra
from skal.sheets._results import Result, ResultReader, is_failure, results_of, says_failed

_MARKS = {"": None} | dict.fromkeys(YES, True)
_MARKS |= dict.fromkeys(("no", "n", "false", "0"), False)


@dataclass(frozen=True)
class Entry:
    """What one row states. It lacks the results and the extras that were left empty."""

    row: int
    trial: Trial | None
    setting: Plain
    results: dict[str, Result]
    note: str
    extras: Plain
    excluded: bool | None


class RowReader:
    """Reads the rows of a grid, which has columns for the `outputs`."""

    def __init__(
        self, grid: Grid, outputs: list[str], layout: Layout, history: History, *, ignore_ids: bool
    ) -> None:
        self._grid, self._header, self._layout = grid, grid.header, layout
        self._ignore_ids, self._earlier = ignore_ids, history.earlier
        self._trials = {run.id: run for run in (*history, *history.pending, *history.withdrawn)}
        self._values = {
            name: value_reader(variable, grid.choices.get(name), grid.notations[name])
            for name, variable in history.variables.items()
        }
        self._results = {
            name: ResultReader(name, grid.notations[name], history.meanings) for name in outputs
        }
        self.extras = extra_columns(grid, layout)

    def has_results(self, row: Row) -> bool:
        """Whether a row says anything of how a run came out."""
        return self._marked_failed(row) or any(self._grid.cells(row, n) for n in self._results)

    def read(self, row: Row, faults: Faults) -> Entry | None:
        """Read a row, or add to `faults` all that is wrong with it."""
        n_faults = len(faults)

        def attempt(read: Callable[[Row], Any], column: str | None = None) -> Any:
            try:
                return read(row)
            except ValueError as error:
                return faults.add(row[0], error, column)

        for name in self._results:
            attempt(partial(self._check_not_split, name), name)
        if not numbers_in(str(self._header.cell(row, self._layout.id))):
            self._grid.check_not_a_summary(row, faults)
        if len(faults) > n_faults:
            return None
        trial = None if self._ignore_ids else attempt(self._trial, self._layout.id)
        if len(faults) > n_faults and not self._header.places.keys() & self._values:
            return None
        setting = {n: attempt(partial(self._value, n, trial), n) for n in self._values}
        results = {n: attempt(partial(self._result, n, trial), n) for n in self._results}
        results = {name: result for name, result in results.items() if result is not None}
        excluded = attempt(self._excluded, self._layout.excluded)
        if self._marked_failed(row):
            results = attempt(lambda _: self._as_failed(results))
        if len(faults) > n_faults:
            return None
        cells = {key: cell_at(row, place) for place, key in self.extras.items()}
        extras = {key: read_extra(cell) for key, cell in cells.items() if cell != ""}
        note = tidy(str(self._header.cell(row, self._layout.notes)))
        return Entry(row[0], trial, setting, results, note, extras, excluded)

    def _check_not_split(self, name: str, row: Row) -> None:
        """Refuse a result whose decimal comma may have pushed its end into the next column."""
        if self._header.table.delimiter != "," or self._grid.dialect.decimal == ".":
            return
        spills = len(row[1]) > len(self._header.cells)
        for place in self._header.places[name]:
            if not (spills or [place + 1] == self._header.places.get(self._layout.notes)):
                continue
            if re.fullmatch(r"[<>=≤≥ -]*\d+,\d+", pair := ",".join(map(str, row[1][place:][:2]))):
                raise ValueError(
                    f"{pair} may be one number that its comma has split in two. "
                    "If so, write it with a point; if not, use --decimal point"
                )

    def _trial(self, row: Row) -> Trial | None:
        if (cell := self._header.cell(row, self._layout.id)) == "":
            return None
        for value in numbers_in(str(cell)).values():
            if value.is_integer() and int(value) in self._trials:
                return self._trials[int(value)]
        raise ValueError(
            f"this campaign has no run {shown(cell)}. To take the rows as earlier data, "
            "use --ignore-ids"
        )

    def _value(self, name: str, trial: Trial | None, row: Row) -> Any:
        cell = self._header.cell(row, name)
        if name not in self._header.places:
            if trial or name in self._earlier:
                return trial.setting[name] if trial else self._earlier[name]
        elif trial and self._restates(cell, name, trial.setting[name]):
            return trial.setting[name]  # With all its digits, which a mixture needs to sum to one.
        return self._values[name](cell)

    def _result(self, name: str, trial: Trial | None, row: Row) -> Result | None:
        cells = self._grid.cells(row, name)
        try:
            return self._results[name].read(cells)
        except ValueError:
            # An option may have settled it when it was first told.
            stored = results_of(trial).get(name) if trial else None
            if len(cells) == 1 and stored is not None and self._restates(cells[0], name, stored):
                return stored
            raise

    def _restates(self, cell: Cell, name: str, stored: Any) -> bool:
        if isinstance(stored, float) and name not in self._grid.choices:
            return self._grid.notations[name].restates(cell, stored)
        return cell == str(stored)

    def _excluded(self, row: Row) -> bool | None:
        cell = self._header.cell(row, self._layout.excluded)
        if (mark := str(cell).casefold()) not in _MARKS:
            raise ValueError(f"expected yes, no or nothing, got {shown(cell)}")
        return _MARKS[mark]

    def _marked_failed(self, row: Row) -> bool:
        names = (self._layout.status, self._layout.notes)
        return any(says_failed(self._header.cell(row, name)) for name in names)

    def _as_failed(self, results: dict[str, Result]) -> dict[str, Result]:
        if results and not any(map(is_failure, results.values())):
            raise ValueError(
                "is marked as failed, and has results. "
                "Take the mark away, or write failed in a result's cell"
            )
        return results or dict.fromkeys(self._results, math.nan)
