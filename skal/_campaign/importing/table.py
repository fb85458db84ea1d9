"""A table's data rows, and each column's number notation as inferred from all of them."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

from skal._campaign.importing.faults import Fault, FaultError, faults_in
from skal._campaign.importing.header import Header
from skal._campaign.importing.options import ImportOptions
from skal._campaign.importing.units import contradicts, is_unit, percent_shown_by
from skal._campaign.importing.values import choice_readers, value_reader
from skal._problem.readings import FAILED
from skal._problem.variables import Variable
from skal._tables.cells import Cell, Row, Struck, Unreadable, WithUnit, cell_at
from skal._tables.numbers import Notation, evident_decimal_marks, marks_shown
from skal._tables.reading import DELIMITERS, looks_like_a_row

_SUMMARY = re.compile(
    r"(totals?|sum|mean|average|avg|median|min|max|sd|std|summe|gesamt|mittelwert|moyenne)[.:]?",
    re.IGNORECASE,
)
# Under these headings, Max and SD are people.
_PERSON = re.compile(r"operator|analyst|chemist|user|person|initials|\b(who|by)\b", re.IGNORECASE)


class DataTable:
    """The `rows` of data below a header, less the row of `units` if there is one.

    Its columns hold the `variables`, whose `retired` choices were removed from the bounds but may
    occur, and those that `numeric` names hold numbers. `values` has the function that reads each
    variable's cells. The rows that are hidden or struck through are not among the `rows`, but in
    `omitted`, under that cause. A row counts as struck through whether or not the columns in
    `labels` are.
    """

    def __init__(
        self,
        header: Header,
        rows: list[Row],
        options: ImportOptions,
        variables: Mapping[str, Variable],
        numeric: Collection[str] = (),
        retired: Mapping[str, tuple[Any, ...]] | None = None,
        labels: Collection[str] = (),
    ) -> None:
        self.header, self.options = header, options
        self.choices = choice_readers(variables, retired, options)
        numeric = [name for name in (*variables, *numeric) if name not in self.choices]
        self.units = rows[0] if rows and self._holds_units(rows[0], numeric) else None
        self._markup = header.grid.markup()
        self._named = {i: n for n in (*numeric, *self.choices) for i in header.cols.get(n, ())}
        self._essential = [i for i, name in self._named.items() if name not in labels]
        self.rows: list[Row] = []
        self.omitted: dict[str, list[Row]] = {}
        for row in rows[bool(self.units) :]:
            cause = self._cause_to_omit(row)
            (self.omitted.setdefault(cause, []) if cause else self.rows).append(row)
        self._check_merged_headings()
        self._format_units = {
            name: {
                c.unit for r in self.rows for c in self.cells(r, name) if isinstance(c, WithUnit)
            }
            for name in numeric
        }
        self._marks = {
            name: marks_shown(cell for row in self.rows for cell in self.cells(row, name))
            for name in numeric
        }
        self.notations = {name: self._notation(name) for name in [*numeric, *self.choices]}
        self.values = {
            name: value_reader(variable, self.choices.get(name), self.notations[name])
            for name, variable in variables.items()
        }

    def cells(self, row: Row, name: str) -> list[Cell]:
        """Give a row's filled cells in the columns called `name`."""
        cells = (cell_at(row, col) for col in self.header.cols.get(name, ()))
        return [cell for cell in cells if cell != ""]

    def attempt(self, row: Row, name: str, read: Callable[[], Any], faults: list[Fault]) -> Any:
        """Return what `read` makes of the column `name`, or add its fault and return None."""
        try:
            for col in self.header.cols.get(name, ()) if self.header.grid.worksheet else ():
                self._check_as_shown(row, col, name)
            return read()
        except ValueError as error:
            faults += faults_in(error, row=row[0], column=self.column_of(row, name), name=name)
            return None

    def has_own_value(self, row: Row, col: int) -> bool:
        """Whether a cell is filled, and not just by being merged with one above."""
        merge = self._markup.merge_at(row[0], col)
        return cell_at(row, col) != "" and not (merge and merge.top < row[0])

    def column_of(self, row: Row, name: str) -> int | None:
        """Give the column called `name`; of several, the first in which the row is filled."""
        cols = self.header.cols.get(name, ())
        return min(cols, key=lambda col: cell_at(row, col) == "", default=None)

    def shape_faults(self, row: Row) -> Iterator[Fault]:
        """Give a fault if the row's cells may not be in their columns."""
        (number, cells), width = row, len(self.header.cells)
        delimiter = self.header.grid.delimiter
        if 2 * (len(cells) - cells.count("")) <= width + 1 and any(
            looks_like_a_row(str(cells[0]), other, len(self.header.cols)) for other in DELIMITERS
        ):
            yield Fault("is not split into columns as the header is", row=number)
        elif delimiter and any(cell != "" for cell in cells[width:]):
            remedy = f'Put text or numbers that hold a {delimiter!r} in "quotes"'
            yield Fault(f"has {len(cells)} cells, and the header {width}. {remedy}", row=number)

    def summary_faults(self, row: Row) -> Iterator[Fault]:
        """Give a fault for a row of averages, which is all numbers and would pass for data."""
        for col, cell in enumerate(row[1]):
            if isinstance(cell, str) and _SUMMARY.fullmatch(cell):
                is_a_choice = any(col in self.header.cols.get(n, ()) for n in self.choices)
                if not (is_a_choice or _PERSON.search(self.header.heading(col))):
                    cause = f"says {cell!r}. Delete it, or reword it if it is a run"
                    yield Fault(cause, row=row[0], column=col)

    def _cause_to_omit(self, row: Row) -> str | None:
        if row[0] in self._markup.hidden_rows:
            return "hidden"
        if not any(isinstance(cell, Struck) for cell in row[1]):
            return None
        # A cell that is merged with other rows' is seldom struck with just one of them.
        merges = {col: self._markup.merge_at(row[0], col) for col in self._essential}
        own = (cell_at(row, i) for i, m in merges.items() if not m or m.top == m.bottom)
        struck = [isinstance(cell, Struck) for cell in own if cell != ""]
        return "struck through" if struck and all(struck) else None

    def _check_merged_headings(self) -> None:
        """Refuse a heading that is merged over several columns of values."""
        for col, name in self._named.items():
            merge = self._markup.merge_at(self.header.number, col)
            others = slice(col + 1, merge.columns.stop if merge else 0)
            if merge and any(cell != "" for _, cells in self.rows for cell in cells[others]):
                cause = f"has {name!r} merged over several columns. Give each its own heading"
                raise FaultError(Fault(cause, row=self.header.number, column=col))

    def _check_as_shown(self, row: Row, col: int, name: str) -> None:
        """Refuse a workbook's cell whose value is not plainly what its user sees."""
        if isinstance(cell := cell_at(row, col), Unreadable):
            raise ValueError(cell.cause)
        if isinstance(cell, WithUnit) and name not in self.choices:
            others = sorted(self._format_units.get(name, set()) - {cell.unit})
            if others or any(contradicts(cell.unit, h) for h in (name, self.header.in_full(col))):
                whose = f"other cells show {others[0]!r}" if others else "the column has another"
                raise ValueError(
                    f"its format shows the unit {cell.unit!r}, and {whose}. "
                    "Write it in the study's unit, and format it as General"
                )
        merge = self._markup.merge_at(row[0], col)
        if not merge or str(value := cell_at(row, merge.columns.start)).casefold() in ("", FAILED):
            return
        names = {other for i, other in self._named.items() if i in merge.columns}
        if len(names) > 1 or self._named.get(merge.columns.start, name * (cell != "")) != name:
            raise ValueError(f"{value!r} is merged over several columns. Unmerge it")

    def _holds_units(self, row: Row, numeric: Collection[str]) -> bool:
        # A heading may be merged down into this row.
        row = row[0], ["" if c == self.header.heading(i) else c for i, c in enumerate(row[1])]
        units = [str(cell) for name in numeric for cell in self.cells(row, name)]
        chosen = [(name, str(cell)) for name in self.choices for cell in self.cells(row, name)]
        if any(text in self.choices[name] for name, text in chosen):
            return False
        units = units or [text for _, text in chosen]
        return bool(units) and all(map(is_unit, units))

    def _notation(self, name: str) -> Notation:
        marks = evident_decimal_marks(
            self._marks.get(name, set()),
            set().union(*self._marks.values()),
            comma_is_likely=self.header.grid.delimiter in (";", "\t"),
        )
        headings = map(self.header.in_full, self.header.cols.get(name, ()))
        units = map(str, self.cells(self.units, name) if self.units else ())
        from_heading = percent_shown_by(" ".join([name, *headings, *units]))
        # A `percent` option for the whole sheet applies only where the heading does not say.
        from_options = self.options.percent_of(name)
        percent = (
            (from_heading or from_options)
            if isinstance(self.options.percent, str)
            else (from_options or from_heading)
        )
        return Notation(self.options.decimal, marks, percent)
