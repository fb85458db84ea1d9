"""From the rows of a table to reports, with all that was assumed or left out on the way."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, get_args

from skal._campaign.history import History, Status, Trial, runs_by_id
from skal._campaign.importing.assumptions import assumptions, check_replicates, left_out
from skal._campaign.importing.columns import YES, Headings, RunColumns
from skal._campaign.importing.faults import Fault, FaultError, Remedy, listed, rows_of
from skal._campaign.importing.header import DROPPED, find_header
from skal._campaign.importing.options import ImportOptions
from skal._campaign.importing.report import Report, Result, is_failure, results_of
from skal._campaign.importing.table import DataTable
from skal._campaign.importing.values import read_extra, read_result
from skal._problem.readings import FAILED
from skal._tables.cells import Cell, CellGrid, HiddenZero, Row, Struck, cell_at
from skal._tables.decoding import Names, fold, tidy
from skal._tables.numbers import numbers_in
from skal._utils.listing import briefly, name_many, quoted
from skal._utils.values import shown

_MARKS = {"": None} | dict.fromkeys(YES, True)
_MARKS |= dict.fromkeys(("no", "n", "false", "0"), False)


@dataclass
class Sheet:
    """A table as it was read.

    Attributes
    ----------
    table : DataTable
    reports : list of Report
        The rows that could be read. They lack the results and extras that were left empty.
    unusable : list of Fault
        What is wrong with the other rows that have results.
    omitted : dict of list of Report
        By cause, the hidden and struck rows that could be read. They are never told.
    assumed, left_out : list of str
        Sentences on what was assumed, and on content that no report holds.
    """

    table: DataTable
    reports: list[Report] = field(default_factory=list)
    unusable: list[Fault] = field(default_factory=list)
    omitted: dict[str, list[Report]] = field(default_factory=dict)
    assumed: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)


def read_sheet(grids: Sequence[CellGrid], history: History, options: ImportOptions) -> Sheet:
    """Find the runs among a file's grids, and read every row. A fault of the header is raised."""
    own = Headings(history)
    columns = RunColumns(own, history, options.columns)
    header = find_header(grids, columns, options.worksheet)
    rows = header.read_rows()
    filled = {place for _, cells in rows for place, cell in enumerate(cells) if cell != ""}
    header = header.located(columns, empty=set(range(len(header.cells))) - filled)

    outputs = columns.outputs_in(header.places)
    labels = [own.id, *own.computed]
    table = DataTable(
        header, rows, options, history.variables, [*labels, *outputs], history.retired, labels
    )
    reader = _RowReader(table, outputs, own, history)
    sheet = reader.read_all()
    check_replicates(table, sheet.reports, outputs, history.limits)
    sheet.assumed += assumptions(table, outputs, history)
    used = {i for name, places in header.places.items() if name != DROPPED for i in places}
    if ignored := sorted(filled - used - reader.extras.keys()):
        labels = [repr(h) if (h := header.heading(i)) else f"number {i + 1}" for i in ignored]
        sheet.left_out.append(f"Ignored the column{'s' * (len(labels) > 1)} {briefly(labels)}.")
    if others := [grid.worksheet for grid in grids if grid.worksheet != header.grid.worksheet]:
        sheet.left_out.append(f"Ignored the other worksheets: {quoted(others)}.")
    return sheet


class _RowReader:
    """Reads the rows of a table that has columns for the `outputs`."""

    def __init__(
        self, table: DataTable, outputs: list[str], own: Headings, history: History
    ) -> None:
        self._table, self._header, self._outputs, self._own = table, table.header, outputs, own
        self._earlier, self._meanings = history.earlier, history.meanings
        self._runs = runs_by_id(history)
        self.extras = _extra_columns(table, own)

    def read_all(self) -> Sheet:
        table, no_runs = self._table, list[int]()
        sheet = Sheet(table)
        for row in table.rows:
            if faults := list(table.shape_faults(row)):
                sheet.unusable += faults
            elif report := self._read(row, faults):
                sheet.reports.append(report)
            elif self._has_results(row):
                sheet.unusable += faults
            else:
                no_runs.append(row[0])
        for cause, rows in table.omitted.items():
            plain = ((n, [str(c) if isinstance(c, Struck) else c for c in cs]) for n, cs in rows)
            sheet.omitted[cause] = [report for row in plain if (report := self._read(row, []))]
            sheet.left_out.append(left_out(cause, rows))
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

    def _has_results(self, row: Row) -> bool:
        places = (place for name in self._outputs for place in self._header.places[name])
        return self._marked_failed(row) or any(self._table.is_own(row, i) for i in places)

    def _read(self, row: Row, faults: list[Fault]) -> Report | None:
        """Read a row, or add to `faults` all that is wrong with it."""
        table, own = self._table, self._own

        def attempt(read: Callable[..., Any], name: str, *more: Any) -> Any:
            return table.attempt(row, name, partial(read, row, name, *more), faults)

        for name in self._outputs if self._header.grid.delimiter == "," else ():
            attempt(self._check_not_split, name)
        if not numbers_in(str(self._header.cell(row, own.id))):
            faults += table.summary_faults(row)
        if faults:
            return None
        run = None if table.options.ignore_ids else attempt(self._run, own.id)
        if faults and not self._header.places.keys() & table.values:
            return None
        setting = {name: attempt(self._value, name, run) for name in table.values}
        results = {name: attempt(self._result, name, run) for name in self._outputs}
        results = {name: result for name, result in results.items() if result is not None}
        excluded = attempt(self._mark, own.excluded)
        if self._marked_failed(row):
            results = self._as_failed(row, results, faults)
        if faults:
            return None
        cells = {key: cell_at(row, place) for place, key in self.extras.items()}
        extras = {key: read_extra(cell) for key, cell in cells.items() if cell != ""}
        note = tidy(str(self._header.cell(row, own.notes)))
        return Report(setting, results, run and run.id, note, extras, excluded, row[0])

    def _check_not_split(self, row: Row, name: str) -> None:
        """Refuse a result whose decimal comma may have pushed its end into the next column."""
        if self._table.options.decimal == ".":
            return
        spills = len(row[1]) > len(self._header.cells)
        for place in self._header.places[name]:
            if not (spills or [place + 1] == self._header.places.get(self._own.notes)):
                continue
            if re.fullmatch(r"[<>=≤≥ -]*\d+,\d+", pair := ",".join(map(str, row[1][place:][:2]))):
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
        if name not in self._header.places:
            if run or name in self._earlier:
                return run.setting[name] if run else self._earlier[name]
        elif run and self._restates(cell, name, run.setting[name]):
            return run.setting[name]  # With all its digits, which a mixture needs to sum to one.
        return self._table.values[name](cell)

    def _result(self, row: Row, name: str, run: Trial | None) -> Result | None:
        cells = self._table.cells(row, name)
        if not all(
            self._table.is_own(row, i) for i in self._header.places[name] if cell_at(row, i) != ""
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
            if len(cells) == 1 and stored is not None and self._restates(cells[0], name, stored):
                return stored
            raise

    def _restates(self, cell: Cell, name: str, stored: Any) -> bool:
        if isinstance(stored, float) and name not in self._table.choices:
            return self._table.notations[name].restates(cell, stored)
        return cell == str(stored)

    def _mark(self, row: Row, name: str) -> bool | None:
        cell = self._header.cell(row, name)
        if (mark := str(cell).casefold()) not in _MARKS:
            raise ValueError(f"expected yes, no or nothing, got {shown(cell)}")
        return _MARKS[mark]

    def _marked_failed(self, row: Row) -> bool:
        cells = (str(self._header.cell(row, name)) for name in (self._own.status, self._own.notes))
        return any(text[:1].isalpha() and fold(text) == FAILED for text in cells)

    def _as_failed(
        self, row: Row, results: Mapping[str, Result], faults: list[Fault]
    ) -> dict[str, Result]:
        if results and not any(map(is_failure, results.values())):
            remedy = "Take the mark away, or write failed in a result's cell"
            faults.append(Fault(f"is marked as failed, and has results. {remedy}", row=row[0]))
        return dict(results) or dict.fromkeys(self._outputs, math.nan)


def _extra_columns(table: DataTable, own: Headings) -> dict[int, str]:
    """Give the key under which each extra column is kept, by place."""
    keys = {column: key for key, column in own.extras.items()}
    renamed = table.options.columns
    known, old_names = Names(keys), Names(renamed)
    found: dict[str, int] = {}
    for place, heading in (table.header.unknown() | _users_status_columns(table, own)).items():
        name = " ".join(tidy(renamed.get(old_names.match(heading) or "", heading)).split())
        for number in range(1, place + 2) if name else ():
            column = name if number == 1 else f"{name} ({number})"
            if found.setdefault(keys.get(known.match(column) or "", column), place) == place:
                break
    return {place: key for key, place in found.items()}


def _users_status_columns(table: DataTable, own: Headings) -> dict[int, str]:
    """Find columns that have an export's heading `status` or `valid`, and other words."""
    statuses = {own.status: get_args(Status), own.valid: ("yes", "no", "true", "false")}
    return {
        place: table.header.heading(place)
        for name, words in statuses.items()
        for place in table.header.places.get(name, ())
        if any(str(cell_at(row, place)).casefold() not in ("", *words) for row in table.rows)
    }
