"""From the rows of a table to entries, with all that was assumed or left out on the way."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, get_args

from skal._campaign.history import History, Status, Trial, runs_by_id
from skal._campaign.importing.assumptions import assumptions, check_replicates, left_out
from skal._campaign.importing.columns import YES, Headings, RunColumns
from skal._campaign.importing.entry import Result, RunEntry, is_failure, results_of
from skal._campaign.importing.faults import Fault, FaultError, Remedy, listed, rows_of
from skal._campaign.importing.header import DROPPED, find_header
from skal._campaign.importing.options import ImportOptions
from skal._campaign.importing.table import DataTable
from skal._campaign.importing.values import read_extra, read_result
from skal._problem import Space
from skal._problem.readings import FAILED
from skal._tables.cells import Cell, CellGrid, HiddenZero, Row, Struck, cell_at
from skal._tables.decoding import Names, clean_text, fold_name
from skal._tables.numbers import numbers_in
from skal._utils.listing import briefly, name_many, quoted
from skal._utils.values import shown

_YES_OR_NO = {"": None} | dict.fromkeys(YES, True)
_YES_OR_NO |= dict.fromkeys(("no", "n", "false", "0"), False)


@dataclass
class Sheet:
    """A table as it was read.

    Attributes
    ----------
    table : DataTable
    entries : list of RunEntry
        The rows that could be read. They lack the results and extras that were left empty.
    unusable : list of Fault
        What is wrong with the other rows that have results.
    omitted : dict of list of RunEntry
        By cause, the hidden and struck rows that could be read. They are never told.
    assumed, left_out : list of str
        Sentences on what was assumed, and on content that no entry holds.
    """

    table: DataTable
    entries: list[RunEntry] = field(default_factory=list)
    unusable: list[Fault] = field(default_factory=list)
    omitted: dict[str, list[RunEntry]] = field(default_factory=dict)
    assumed: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)


def read_sheet(grids: Sequence[CellGrid], history: History, options: ImportOptions) -> Sheet:
    """Find the runs among a file's grids, and read every row. A fault of the header is raised."""
    headings = Headings(history)
    columns = RunColumns(headings, history, options.columns)
    header = find_header(grids, columns, options.worksheet)
    rows = header.read_rows()
    filled = {col for _, cells in rows for col, cell in enumerate(cells) if cell != ""}
    header = header.located(columns, empty=set(range(len(header.cells))) - filled)

    outputs = columns.outputs_in(header.cols)
    labels = [headings.id, *headings.computed]
    table = DataTable(
        header, rows, options, history.variables, [*labels, *outputs], history.retired, labels
    )
    reader = _RowReader(table, outputs, headings, history)
    sheet = reader.read_all()
    check_replicates(table, sheet.entries, outputs, history.limits)
    sheet.assumed += assumptions(table, outputs, history)
    used = {i for name, cols in header.cols.items() if name != DROPPED for i in cols}
    if ignored := sorted(filled - used - reader.extras.keys()):
        labels = [repr(h) if (h := header.heading(i)) else f"number {i + 1}" for i in ignored]
        sheet.left_out.append(f"Ignored the column{'s' * (len(labels) > 1)} {briefly(labels)}.")
    if others := [grid.worksheet for grid in grids if grid.worksheet != header.grid.worksheet]:
        sheet.left_out.append(f"Ignored the other worksheets: {quoted(others)}.")
    return sheet


class _RowReader:
    """Reads the rows of a table that has columns for the `outputs`."""

    def __init__(
        self, table: DataTable, outputs: list[str], headings: Headings, history: History
    ) -> None:
        self._table, self._header = table, table.header
        self._outputs, self._headings = outputs, headings
        self._earlier, self._meanings = history.earlier, history.meanings
        self._runs, self._space = runs_by_id(history), Space(history.variables)
        self.extras = _extra_columns(table, headings)

    def read_all(self) -> Sheet:
        table, no_runs = self._table, list[int]()
        sheet = Sheet(table)
        for row in table.rows:
            if faults := list(table.shape_faults(row)):
                sheet.unusable += faults
            elif entry := self._read(row, faults):
                sheet.entries.append(entry)
            elif self._has_results(row):
                sheet.unusable += faults
            else:
                no_runs.append(row[0])
        for cause, rows in table.omitted.items():
            plain = ((n, [str(c) if isinstance(c, Struck) else c for c in cs]) for n, cs in rows)
            sheet.omitted[cause] = [entry for row in plain if (entry := self._read(row, []))]
            sheet.left_out.append(left_out(cause, rows))
        sheet.left_out += self._ignored_values(sheet.entries)
        if table.units:
            units = quoted(cell for cell in table.units[1] if cell != "")
            sheet.left_out.append(f"Skipped row {table.units[0]}, which holds units: {units}.")
        if no_runs:
            what = "is no run and has" if len(no_runs) == 1 else "are no runs and have"
            sheet.left_out.append(f"Skipped {name_many('row', no_runs)}, which {what} no results.")
        if table.options.skip_unusable and (numbers := rows_of(sheet.unusable)):
            causes = listed(sheet.unusable)
            sheet.left_out.append(f"Left out {name_many('row', numbers)}, as unusable:{causes}")
        return sheet

    def _ignored_values(self, entries: Sequence[RunEntry]) -> Iterator[str]:
        """Name the rows that have something in the cell of an inactive variable."""
        rows = dict(self._table.rows)
        for name in self._space.conditional:
            inactive = (entry.row for entry in entries if entry.x[name] is None)
            if filled := [n for n in inactive if self._table.cells((n, rows[n]), name)]:
                yield (
                    f"Ignored {name} in {name_many('row', filled)}, as it applies only when "
                    f"{self._space.variables[name].when}."
                )

    def _has_results(self, row: Row) -> bool:
        cols = (col for name in self._outputs for col in self._header.cols[name])
        return self._marked_failed(row) or any(self._table.has_own_value(row, i) for i in cols)

    def _read(self, row: Row, faults: list[Fault]) -> RunEntry | None:
        """Read a row, or add to `faults` all that is wrong with it."""
        table, headings = self._table, self._headings

        def attempt(read: Callable[..., Any], name: str, *more: Any) -> Any:
            return table.attempt(row, name, partial(read, row, name, *more), faults)

        for name in self._outputs if self._header.grid.delimiter == "," else ():
            attempt(self._check_not_split, name)
        if not numbers_in(str(self._header.cell(row, headings.id))):
            faults += table.summary_faults(row)
        if faults:
            return None
        run = None if table.options.ignore_ids else attempt(self._run, headings.id)
        if faults and not self._header.cols.keys() & table.values:
            return None
        setting = self._space.read_active(lambda name: attempt(self._value, name, run))
        results = {name: attempt(self._result, name, run) for name in self._outputs}
        results = {name: result for name, result in results.items() if result is not None}
        excluded = attempt(self._yes_or_no, headings.excluded)
        if self._marked_failed(row):
            results = self._as_failed(row, results, faults)
        if faults:
            return None
        cells = {key: cell_at(row, col) for col, key in self.extras.items()}
        extras = {key: read_extra(cell) for key, cell in cells.items() if cell != ""}
        note = clean_text(str(self._header.cell(row, headings.notes)))
        return RunEntry(setting, results, run and run.id, note, extras, excluded, row[0])

    def _check_not_split(self, row: Row, name: str) -> None:
        """Refuse a result whose decimal comma may have pushed its end into the next column."""
        if self._table.options.decimal == ".":
            return
        spills = len(row[1]) > len(self._header.cells)
        for col in self._header.cols[name]:
            if not (spills or [col + 1] == self._header.cols.get(self._headings.notes)):
                continue
            if re.fullmatch(r"[<>=≤≥ -]*\d+,\d+", pair := ",".join(map(str, row[1][col:][:2]))):
                cause = (
                    f"{pair} may be one number that its comma has split in two. "
                    "If so, write it with a point"
                )
                remedy = Remedy("They are two cells", "decimal", ".")
                raise FaultError(Fault(cause, "; if not, use --decimal point", (remedy,)))

    def _run(self, row: Row, name: str) -> Trial | None:
        if (cell := self._header.cell(row, name)) == "":
            return None
        for value in numbers_in(str(cell)).values():
            if value.is_integer() and int(value) in self._runs:
                return self._runs[int(value)]
        hint = ". To take the rows as earlier data, use --ignore-ids"
        remedy = Remedy("Take the rows as earlier data, whatever their ids", "ignore_ids", True)
        raise FaultError(Fault(f"this campaign has no run {shown(cell)}", hint, (remedy,)))

    def _value(self, row: Row, name: str, run: Trial | None) -> Any:
        cell = self._header.cell(row, name)
        if name not in self._header.cols:
            if run or name in self._earlier:
                return run.setting[name] if run else self._earlier[name]
        elif run and self._matches_stored(cell, name, run.setting[name]):
            return run.setting[name]  # With all its digits, which a mixture needs to sum to one.
        return self._table.values[name](cell)

    def _result(self, row: Row, name: str, run: Trial | None) -> Result | None:
        cells = self._table.cells(row, name)
        if not all(
            self._table.has_own_value(row, i)
            for i in self._header.cols[name]
            if cell_at(row, i) != ""
        ):
            raise ValueError(
                "it is merged with the cell above, and one measurement cannot stand for several "
                "runs. Unmerge it, and write it in each row where it was measured"
            )
        if any(isinstance(cell, HiddenZero) for cell in cells):
            raise ValueError(
                "it looks empty, and holds a 0 that is not shown. Delete it, or let zeros be shown"
            )
        try:
            return read_result(cells, name, self._table.notations[name], self._meanings)
        except ValueError:
            # An option may have settled it when it was first told.
            stored = results_of(run).get(name) if run else None
            if (
                len(cells) == 1
                and stored is not None
                and self._matches_stored(cells[0], name, stored)
            ):
                return stored
            raise

    def _matches_stored(self, cell: Cell, name: str, stored: Any) -> bool:
        if isinstance(stored, float) and name not in self._table.choices:
            return self._table.notations[name].matches_stored(cell, stored)
        return cell == str(stored)

    def _yes_or_no(self, row: Row, name: str) -> bool | None:
        cell = self._header.cell(row, name)
        if (mark := str(cell).casefold()) not in _YES_OR_NO:
            raise ValueError(f"expected yes, no or nothing, got {shown(cell)}")
        return _YES_OR_NO[mark]

    def _marked_failed(self, row: Row) -> bool:
        cells = (
            str(self._header.cell(row, name))
            for name in (self._headings.status, self._headings.notes)
        )
        return any(text[:1].isalpha() and fold_name(text) == FAILED for text in cells)

    def _as_failed(
        self, row: Row, results: Mapping[str, Result], faults: list[Fault]
    ) -> dict[str, Result]:
        if results and not any(map(is_failure, results.values())):
            remedy = "Take the mark away, or write failed in a result's cell"
            faults.append(Fault(f"is marked as failed, and has results. {remedy}", row=row[0]))
        return dict(results) or dict.fromkeys(self._outputs, math.nan)


def _extra_columns(table: DataTable, headings: Headings) -> dict[int, str]:
    """Give the key under which each extra column is kept, by index."""
    keys = {column: key for key, column in headings.extras.items()}
    renamed = table.options.columns
    known, old_names = Names(keys), Names(renamed)
    found: dict[str, int] = {}
    for col, heading in (table.header.unknown() | _users_status_columns(table, headings)).items():
        name = " ".join(clean_text(renamed.get(old_names.match(heading) or "", heading)).split())
        for number in range(1, col + 2) if name else ():
            column = name if number == 1 else f"{name} ({number})"
            if found.setdefault(keys.get(known.match(column) or "", column), col) == col:
                break
    return {col: key for key, col in found.items()}


def _users_status_columns(table: DataTable, headings: Headings) -> dict[int, str]:
    """Find columns that have an export's heading `status` or `valid`, and other words."""
    statuses = {headings.status: get_args(Status), headings.valid: ("yes", "no", "true", "false")}
    return {
        col: table.header.heading(col)
        for name, words in statuses.items()
        for col in table.header.cols.get(name, ())
        if any(str(cell_at(row, col)).casefold() not in ("", *words) for row in table.rows)
    }
