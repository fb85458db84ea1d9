"""A plan of import, laid out as the table that it came from, with each fault at its cell."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple

from skal._internal.tables import (
    Fault,
    Headings,
    ImportPlan,
    PlannedRow,
    Remedy,
    is_failure,
    runs_by_id,
)
from skal._internal.wording import value_of
from skal._tables.cells import Row, cell_at
from skal._tables.decoding import fold_name
from skal._tables.numbers import numbers_in
from skal._utils.listing import name_many
from skal._web.wording import cell_text, for_the_page, result_as_read

MOST_ROWS, _ROWS_WITHOUT_HEADER = 300, 8
#: The end of a warning about outliers, which speaks of results that are stored.
_AFTER_STORING = " All was taken as told."
_VERDICTS = {
    "new": "new",
    "corrected": "correction",
    "annotated": "extra columns",
    "known": "already stored",
    "waiting": "no result yet",
    "fault": "to settle",
    "skipped": "left out",
}


class ReviewColumn(NamedTuple):
    """A column, whether the study has it, and its name there if that is not its heading."""

    place: int
    heading: str
    is_used: bool
    alias: str


class ReviewCell(NamedTuple):
    """What a cell holds, how it was `read`, whether those look different, and what is wrong.

    An outlier is no `fault`: it can be stored.
    """

    text: str
    read: str
    is_changed: bool
    fault: str
    is_outlier: bool


class ReviewRow(NamedTuple):
    """A row, with the `run` that it is or would be, and a `fault` that is of no one cell."""

    number: int
    cells: list[ReviewCell]
    action: str
    verdict: str
    run: Any
    fault: str


@dataclass
class Question:
    """A fault, the `rows` and `cells` ("ROW/COLUMN") that have it, and the choices to settle it."""

    text: str
    column: str | None
    is_of_a_result: bool
    remedies: list[Remedy]
    rows: list[int] = field(default_factory=list)
    cells: list[str] = field(default_factory=list)


class Review:
    """What the page shows of a plan, and of the `warnings` that applying it would give.

    Attributes
    ----------
    columns : list of ReviewColumn
        Those that the study uses come first. skal's own forecasts are left out.
    rows : list of ReviewRow
        In order. Of a long table, those with faults come before any other, and `n_hidden` are not
        shown.
    counts : Counter
        The number of rows for each action.
    questions : list of Question
    skip : Remedy or None
        The choice of leaving out the rows that cannot be read.
    """

    def __init__(self, plan: ImportPlan, warnings: Sequence[str], *, from_entry_form: bool) -> None:
        self.warnings = [for_the_page(text.partition(_AFTER_STORING)[0]) for text in warnings]
        self._plan, self._own, self._header = plan, Headings(plan.history), plan.header
        self._planned = {row.entry.row: row for row in plan.rows}
        self._existing = runs_by_id(plan.history)
        self._faults: dict[int | None, list[Fault]] = {}
        for fault in plan.faults:
            self._faults.setdefault(fault.row, []).append(fault)
        self.counts = Counter(row.action for row in plan.rows)
        remedies = (remedy for fault in plan.faults for remedy in fault.remedies)
        self.skip = next((one for one in remedies if one.option == "skip_unusable"), None)
        self.questions = self._questions()

        rows = _rows_of(plan)
        shown = sorted(rows, key=lambda row: row[0] not in self._faults)[:MOST_ROWS]
        places = plan.header.cols.items() if plan.header else ()
        self._names = {place: name for name, found in places for place in found}
        # The entry form has no row numbers. Its rows go by the ids in its first column.
        self._ids = {
            number: cells[0] for number, cells in rows if from_entry_form and cells[0] != ""
        }
        self.remarks = [for_the_page(self._with_run_ids(remark)) for remark in plan.remarks]
        self.has_row_numbers = (
            len(self._ids) < len(rows) or "row " in " ".join(self.remarks).lower()
        )
        width = max((len(cells) for _, cells in shown), default=0)
        columns = (self._column(place) for place in range(from_entry_form, width))
        own = set(map(fold_name, self._own.forecasts))
        self.columns = sorted(
            (column for column in columns if fold_name(column.heading) not in own),
            key=lambda column: not column.is_used,
        )
        self.rows = [self._row(row) for row in sorted(shown, key=lambda row: row[0])]
        self.n_hidden = len(rows) - len(shown)

    def place_of(self, question: Question) -> str:
        """Say where a fault is."""
        if self.has_row_numbers:
            rows = name_many("Row", question.rows)
        else:
            rows = name_many("Run", (int(self._ids.get(row, 0)) for row in question.rows))
        return " · ".join(filter(None, [rows * bool(question.rows), question.column]))

    def _with_run_ids(self, text: str) -> str:
        def named(match: re.Match[str]) -> str:
            run = self._ids.get(int(match[2]))
            return f"{match[1]}un {run}" if run else match[0]

        return re.sub(r"\b([Rr])ow ([0-9]+)\b", named, text)

    def _column(self, place: int) -> ReviewColumn:
        heading = self._header.heading(place) if self._header else ""
        name = self._names.get(place, "")
        return ReviewColumn(
            place, heading, bool(name), name * (fold_name(name) != fold_name(heading))
        )

    def _questions(self) -> list[Question]:
        by_cause: dict[tuple[str, str | None], Question] = {}
        for fault in self._plan.faults:
            remedies = [remedy for remedy in fault.remedies if remedy != self.skip]
            new = Question(_sentence(fault), fault.name, fault.name in self._own.outputs, remedies)
            question = by_cause.setdefault((fault.cause, fault.name), new)
            question.rows += [fault.row] if fault.row else []
            if fault.name is not None and fault.column is not None:
                question.cells.append(f"{fault.row}/{fault.column}")
        return list(by_cause.values())

    def _row(self, row: Row) -> ReviewRow:
        planned, faults = self._planned.get(row[0]), self._faults.get(row[0], [])
        at_cells = {fault.column: _sentence(fault).split(". ")[0] for fault in faults}
        cells = [self._cell(row, c.place, at_cells.get(c.place, "")) for c in self.columns]
        action = "fault" if faults else planned.action if planned else "skipped"
        verdict = _VERDICTS[action]
        if planned and action == "new" and any(map(is_failure, planned.entry.y.values())):
            verdict = "failed"
        run = planned.entry.asked if planned else self._ids.get(row[0])
        if self._plan.faults and run not in self._existing:
            run = None  # Its id depends on what becomes of the rows above it.
        return ReviewRow(row[0], cells, action, verdict, run, at_cells.get(None, ""))

    def _cell(self, row: Row, place: int, fault: str) -> ReviewCell:
        planned = self._planned.get(row[0])
        cell, read = cell_at(row, place), self._as_read(planned, place)
        text = value_of(cell, 10) if type(cell) is float else cell_text(cell)
        is_alike = numbers_in(read).get(".", read) in (
            *numbers_in(text.replace(",", ".")).values(),
            text.replace("+-", "±"),
        )
        named = planned and f"Run {planned.entry.asked} has {self._names.get(place)} = "
        is_outlier = any(named in warning for warning in self.warnings) if named else False
        return ReviewCell(text, read, bool(read and text) and not is_alike, fault, is_outlier)

    def _as_read(self, planned: PlannedRow | None, place: int) -> str:
        name, header = self._names.get(place), self._header
        if not (planned and name and header) or place != header.cols[name][0]:
            return ""
        entry = planned.entry
        if name in entry.x:
            return "" if entry.x[name] is None else value_of(entry.x[name], 10)
        return result_as_read(entry.y[name]) if name in entry.y else ""


def _rows_of(plan: ImportPlan) -> list[Row]:
    """Give the rows of data; or if no header was found, the top of the likeliest grid."""
    if plan.header:
        return plan.header.read_rows()
    tops: list[list[Row]] = [[]]
    for grid in plan.grids:
        with suppress(ValueError):
            tops.append(list(islice(grid.rows(), _ROWS_WITHOUT_HEADER)))
    return max(tops, key=lambda rows: sum(len(cells) for _, cells in rows))


def _sentence(fault: Fault) -> str:
    text = for_the_page(fault.cause)
    if fault.row and fault.name is None:
        return f"This row {text}"
    return text[:1].upper() + text[1:]
