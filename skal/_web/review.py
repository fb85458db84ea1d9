"""A plan of import, laid out as the table that it came from, with each fault at its cell."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from skal._internal.tables import Fault, Headings, ImportPlan, PlannedRow, Remedy, is_failure
from skal._internal.wording import value_of
from skal._tables.cells import Row, cell_at
from skal._utils.listing import name_many
from skal._web.wording import for_the_page, result_as_read

_MOST_ROWS, _MOST_QUESTIONS, _ROWS_WITHOUT_HEADER = 300, 20, 8
_ACTIONS = {
    "new": "new",
    "corrected": "correction",
    "annotated": "extra columns",
    "known": "already stored",
    "waiting": "no result yet",
}


class ReviewCell(NamedTuple):
    """What a cell holds, how it was `read` if that looks different, and what is wrong with it."""

    text: str
    read: str = ""
    fault: str = ""


class ReviewRow(NamedTuple):
    """A row, with the `run` that it is or would be, and the `faults` that are of no one cell."""

    number: int
    cells: list[ReviewCell]
    action: str
    verdict: str
    run: int | None
    faults: list[str]


@dataclass
class Question:
    """A fault, the `rows` and `cells` ("ROW/COLUMN") that have it, and the choices to settle it."""

    text: str
    column: str | None
    remedies: list[Remedy]
    rows: list[int] = field(default_factory=list)
    cells: list[str] = field(default_factory=list)

    @property
    def place(self) -> str:
        """Where it is."""
        rows = [name_many("Row", self.rows)] if self.rows else []
        return ", ".join([*rows, *filter(None, [self.column])])


class Review:
    """What the page shows of a plan.

    Attributes
    ----------
    columns : list of (str, str)
        Each heading, and the study's name for it; that is empty if it has none.
    rows : list of ReviewRow
        In order. Of a long table, those with faults come before any other, and `n_hidden` are not
        shown.
    questions : list of Question
    skip : Remedy or None
        The choice of leaving out the rows that cannot be read.
    """

    def __init__(self, plan: ImportPlan) -> None:
        self._plan, self._planned = plan, {row.entry.row: row for row in plan.rows}
        self._id = Headings(plan.history).id
        self._faults: dict[int | None, list[Fault]] = {}
        for fault in plan.faults:
            self._faults.setdefault(fault.row, []).append(fault)
        self.counts = Counter(row.action for row in plan.rows)
        self.n_to_store = sum(self.counts[kind] for kind in ("new", "corrected", "annotated"))
        self.remarks = [for_the_page(remark) for remark in plan.remarks]
        remedies = (remedy for fault in plan.faults for remedy in fault.remedies)
        self.skip = next((one for one in remedies if one.option == "skip_unusable"), None)
        questions = self._questions()
        self.questions, self.n_unasked = (
            questions[:_MOST_QUESTIONS],
            len(questions[_MOST_QUESTIONS:]),
        )

        header, rows = plan.header, _rows_of(plan)
        self._names = {i: n for n, places in header.cols.items() for i in places} if header else {}
        shown = sorted(rows, key=lambda row: row[0] not in self._faults)[:_MOST_ROWS]
        width = max((len(cells) for _, cells in shown), default=0)
        self.columns = [
            (header.heading(i) if header else "", self._names.get(i, ""))
            for i in range(max(width, len(header.cells) if header else 0))
        ]
        self.rows = [self._row(row) for row in sorted(shown, key=lambda row: row[0])]
        self.n_hidden = len(rows) - len(shown)

    def _questions(self) -> list[Question]:
        by_cause: dict[tuple[str, str | None], Question] = {}
        for fault in self._plan.faults:
            remedies = [remedy for remedy in fault.remedies if remedy != self.skip]
            question = by_cause.setdefault(
                (fault.cause, fault.name), Question(_sentence(fault), fault.name, remedies)
            )
            question.rows += [fault.row] if fault.row else []
            if fault.name is not None and fault.column is not None:
                question.cells.append(f"{fault.row}/{fault.column}")
        return list(by_cause.values())

    def _row(self, row: Row) -> ReviewRow:
        planned, faults = self._planned.get(row[0]), self._faults.get(row[0], [])
        at_cells = {fault.column: _sentence(fault).split(". ")[0] for fault in faults}
        cells = []
        for place in range(len(self.columns)):
            text, read = str(cell_at(row, place)), self._as_read(planned, place)
            text = value_of(cell, 10) if type(cell := cell_at(row, place)) is float else text
            cells.append(ReviewCell(text, read * (read != text), at_cells.get(place, "")))
        action = "fault" if faults else planned.action if planned else "skipped"
        verdict = "to settle" if faults else _ACTIONS.get(action, "left out")
        if planned and action == "new" and any(map(is_failure, planned.entry.y.values())):
            verdict = "failed run"
        whole = [_sentence(fault) for fault in faults if fault.column is None]
        return ReviewRow(row[0], cells, action, verdict, planned and planned.entry.asked, whole)

    def _as_read(self, planned: PlannedRow | None, place: int) -> str:
        name, header = self._names.get(place), self._plan.header
        if not (planned and name and header) or place != header.cols[name][0]:
            return ""
        entry = planned.entry
        if name in entry.x:
            return value_of(entry.x[name], 10)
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
