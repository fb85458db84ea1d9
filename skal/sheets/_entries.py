"""From a sheet's rows to the runs that they state."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from skal._campaign.history import History, Trial
from skal._problem import Categorical, Integer
from skal._utils.decoding import fold, tidy
from skal._utils.types import Plain
from skal.sheets._columns import Header, Layout, find_header, match_name
from skal.sheets._numbers import is_copy, marks_shown, read_number, readings, trusted_marks
from skal.sheets._table import Cell, Percentage, Row, looks_like_a_row, read_tables

FAILED = "failed"
_SUMMARY = re.compile(
    r"(totals?|sum|mean|average|avg|median|min|max|sd|std|summe|gesamt|mittelwert|moyenne)[.:]?",
    re.IGNORECASE,
)
_T = TypeVar("_T")


@dataclass(frozen=True)
class Options:
    """What the user says about a sheet. `skal.sheets.tell` explains each."""

    correct: bool = False
    as_run: bool = False
    ignore_ids: bool = False
    decimal: str | None = None
    encoding: str | None = None
    worksheet: str | None = None


@dataclass(frozen=True)
class Entry:
    """What one row states: `outputs` has NaN for a failure, and lacks what was left empty."""

    row: int
    trial: Trial | None
    setting: Plain
    outputs: dict[str, float]
    note: str


@dataclass
class Sheet:
    """A sheet's entries, what was assumed in reading it, and what of its content was left out.

    `trimmings` are left out too, but hold no runs: they matter only if the file is to be replaced.
    """

    entries: list[Entry] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    trimmings: list[str] = field(default_factory=list)


def read_sheet(path: Path, history: History, options: Options) -> Sheet:
    """Read every row of a sheet, or raise an error that names the row and the column."""
    layout = Layout(history)
    kinds = history.variables.values()
    choices = [str(c) for kind in kinds if isinstance(kind, Categorical) for c in kind.choices]
    tables = read_tables(path, options.encoding, [*layout.names, *choices])
    header = find_header(tables, layout, options.worksheet)
    rows = [row for row in header.table.rows if row[1] != header.cells]
    reader = _RowReader(header, rows, layout, history, options)
    sheet = Sheet(assumed=_assumptions(header, rows, layout), trimmings=_trimmings(header))
    for row in rows:
        reader.check_cell_count(row)
        try:
            sheet.entries.append(reader.entry(row))
        except ValueError:
            if reader.has_results(row):
                raise
            sheet.left_out.append(f"Skipped row {row[0]}, which is no run and has no results.")
    filled = {place for _, cells in rows for place, cell in enumerate(cells) if cell != ""}
    if unknown := sorted(filled - set(header.places.values())):
        labels = ", ".join(map(header.label, unknown))
        sheet.left_out.append(f"Ignored the columns that the study does not name: {labels}.")
    if others := [table.worksheet for table in tables if table.worksheet != header.table.worksheet]:
        sheet.left_out.append(f"Ignored the other worksheets: {', '.join(map(repr, others))}.")
    return sheet


def read_value(cell: Cell, variable: Any, number: Callable[[Cell], float]) -> Any:
    """Read a cell as a value of `variable`, with `number` to read what should be one."""
    if cell == "":
        raise ValueError("the cell is empty. Write the setting that was run")
    if isinstance(variable, Categorical):
        return _read_choice(cell, list(variable.choices), number)
    value = number(cell)
    if not isinstance(variable, Integer):
        if variable.log and value <= 0:
            raise ValueError(f"expected a positive number on a log scale, got {cell!r}")
        return value
    if not value.is_integer():
        raise ValueError(f"expected a whole number, got {cell!r}")
    return int(value)


def _read_choice(cell: Cell, choices: list[Any], number: Callable[[Cell], float]) -> Any:
    by_text = {str(choice): choice for choice in choices}
    if name := match_name(cell, by_text):
        return by_text[name]
    if readings(str(cell)):
        # A spreadsheet turns the choice "0.50" into 0.5, or into 0,5.
        value = number(cell)
        alike = [c for text, c in by_text.items() if readings(text).get(".") == value]
        if len(alike) == 1:
            return alike[0]
    raise ValueError(f"expected one of {', '.join(by_text)}; got {cell!r}")


def _assumptions(header: Header, rows: list[Row], layout: Layout) -> list[str]:
    remarks = []
    if header.table.assumed_code_page:
        remarks.append(
            "The file is not UTF-8, and was read as Western European (cp1252). "
            "If that garbles the notes, tell it again with --encoding and --correct."
        )
    if layout.variables[0] not in header.places:
        remarks.append("The sheet has no settings, so the runs are taken to be made as asked.")
    for name in [*layout.variables, *header.outputs]:
        cells = (_cell(header, row, name) for row in rows)
        if shown := next((cell for cell in cells if isinstance(cell, Percentage)), None):
            remarks.append(f"Column {name!r} has percentages: {shown * 100:g}% is {shown:g}.")
    return remarks


def _trimmings(header: Header) -> list[str]:
    found = {
        "It has rows above the header.": header.number > 1,
        "It has comments, charts or pictures.": header.table.has_attachments,
    }
    return [remark for remark, is_there in found.items() if is_there]


def _cell(header: Header, row: Row, name: str) -> Cell:
    place, cells = header.places.get(name), row[1]
    return cells[place] if place is not None and place < len(cells) else ""


def _says_failed(cell: Cell) -> bool:
    return isinstance(cell, str) and fold(cell) == FAILED


class _RowReader:
    """Reads rows under one header, with what the whole sheet shows about its decimal marks."""

    def __init__(
        self, header: Header, rows: list[Row], layout: Layout, history: History, options: Options
    ) -> None:
        self.header, self.layout, self.options = header, layout, options
        self.variables = history.variables
        self.trials = {t.id: t for t in (*history, *history.pending, *history.withdrawn)}
        self.categorical = [n for n, v in self.variables.items() if isinstance(v, Categorical)]
        numeric = [name for name in self.variables if name not in self.categorical]
        self.shown = {
            name: marks_shown(_cell(header, row, name) for row in rows)
            for name in [*numeric, *layout.computed, *header.outputs]
        }
        self.shown_anywhere = set().union(*self.shown.values())

    def has_results(self, row: Row) -> bool:
        return self._marked_failed(row) or any(
            _cell(self.header, row, name) != "" for name in self.header.outputs
        )

    def entry(self, row: Row) -> Entry:
        self._check_not_a_summary(row)
        trial = None if self.options.ignore_ids else self._read(row, self.layout.id, self._trial)
        note = tidy(str(_cell(self.header, row, self.layout.notes)))
        return Entry(row[0], trial, self._setting(row, trial), self._outputs(row), note)

    def check_cell_count(self, row: Row) -> None:
        """Refuse a line of text whose cells may have slipped out of their columns."""
        (number, cells), width = row, len(self.header.cells)
        delimiter = self.header.table.delimiter
        if not self.has_results(row) and any(
            looks_like_a_row(str(cells[0]), other, len(self.header.places)) for other in ",;\t"
        ):
            raise ValueError(f"row {number} is not split into columns as the header is")
        if delimiter and any(cell != "" for cell in cells[width:]):
            raise ValueError(
                f"row {number} has {len(cells)} cells, and the header {width}. "
                f'Put text or numbers that hold a {delimiter!r} in "quotes"'
            )
        places = self.header.places
        follows_results = places.get(self.layout.notes, 0) - 1 in map(
            places.get, self.header.outputs
        )
        note = str(_cell(self.header, row, self.layout.notes))
        spills = len(cells) > width or (follows_results and note.isdigit())
        if delimiter == "," and spills and self.options.decimal != ".":
            self._check_no_split_number(row)

    def _check_not_a_summary(self, row: Row) -> None:
        """Refuse a row of averages, which is all numbers and would pass for a run."""
        if readings(str(_cell(self.header, row, self.layout.id))):
            return
        choices = {self.header.places.get(name) for name in self.categorical}
        for place, cell in enumerate(row[1]):
            if place not in choices and _SUMMARY.fullmatch(str(cell)):
                raise ValueError(
                    f"row {row[0]} says {cell!r}. Delete it, or reword it if it is a run"
                )

    def _check_no_split_number(self, row: Row) -> None:
        for name in self.header.outputs:
            place = self.header.places[name]
            pair = ",".join(map(str, row[1][place : place + 2]))
            if re.fullmatch(r"-?\d+,\d+", pair):
                raise ValueError(
                    f"row {row[0]}, column {name!r}: {pair} may be one number that its comma has "
                    "split in two. If so, write it with a point; if not, use --decimal point"
                )

    def _read(self, row: Row, name: str, read: Callable[[Cell, str], _T]) -> _T:
        try:
            return read(_cell(self.header, row, name), name)
        except ValueError as error:
            raise ValueError(f"row {row[0]}, column {name!r}: {error}") from None

    def _number(self, cell: Cell, name: str) -> float:
        trusted = trusted_marks(
            self.shown.get(name, set()),
            self.shown_anywhere,
            comma_is_likely=self.header.table.delimiter in (";", "\t"),
        )
        return read_number(cell, self.options.decimal, trusted)

    def _trial(self, cell: Cell, _: str) -> Trial | None:
        if cell == "":
            return None
        for value in readings(str(cell)).values():
            if value.is_integer() and int(value) in self.trials:
                return self.trials[int(value)]
        raise ValueError(
            f"this campaign has no run {cell!r}. To take the rows as earlier data, use --ignore-ids"
        )

    def _setting(self, row: Row, trial: Trial | None) -> Plain:
        def value(cell: Cell, name: str) -> Any:
            stored = trial.setting[name] if trial else None
            if trial and (name not in self.header.places or _restates(cell, stored)):
                return stored  # With all its digits, which a mixture needs to sum to one.
            return read_value(cell, self.variables[name], lambda cell: self._number(cell, name))

        return {name: self._read(row, name, value) for name in self.variables}

    def _outputs(self, row: Row) -> dict[str, float]:
        filled = [name for name in self.header.outputs if _cell(self.header, row, name) != ""]
        outputs = {name: self._read(row, name, self._result) for name in filled}
        if not self._marked_failed(row) or any(map(math.isnan, outputs.values())):
            return outputs
        if not outputs:
            return dict.fromkeys(self.header.outputs, math.nan)
        raise ValueError(
            f"row {row[0]} is marked as failed, and has results. "
            "Take the mark away, or write failed in a result's cell"
        )

    def _marked_failed(self, row: Row) -> bool:
        return any(
            _says_failed(_cell(self.header, row, name))
            for name in (self.layout.status, self.layout.notes)
        )

    def _result(self, cell: Cell, name: str) -> float:
        if _says_failed(cell):
            return math.nan
        try:
            return self._number(cell, name)
        except ValueError as error:
            if readings(str(cell)):
                raise
            raise ValueError(
                f"{error} Write a number, or failed, or leave the cell empty until it is measured"
            ) from None


def _restates(cell: Cell, stored: Any) -> bool:
    if not isinstance(stored, float):
        return cell == str(stored)  # Even a choice that the study no longer offers.
    values = readings(cell).values() if isinstance(cell, str) else [float(cell)]
    return any(is_copy(value, stored) for value in values)
