"""Finding a table's header, and the columns that it names."""

import difflib
import re
from collections.abc import Container, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice, zip_longest
from typing import Any, Self, TypeAlias

from skal._campaign.importing.faults import Fault, FaultError, Remedy
from skal._campaign.importing.two_rows import combine, stack
from skal._campaign.importing.units import is_unit, unit_of, without_unit
from skal._problem.variables import Variable
from skal._tables.cells import Cell, CellGrid, Row, Struck, cell_at
from skal._tables.decoding import Names, fold_name
from skal._tables.numbers import numbers_in
from skal._tables.reading import SplitError
from skal._utils.listing import quoted, shell_word

MAX_TITLE_ROWS = 100
MAX_ROWS = 100_000
#: The name that a column is given so as to be left out.
DROPPED = ""
_ANY_HEADING = "HEADING"

#: The columns that have each name, counted from 0.
ColumnIndices: TypeAlias = dict[str, list[int]]


class Columns:
    """The columns of a table of `variables`. `renamed` gives the names of other headings."""

    def __init__(self, variables: Mapping[str, Variable], renamed: Mapping[str, str]) -> None:
        self.expected = list(variables)
        self.names = Names(self.expected)
        self.choices = Names(str(c) for v in variables.values() for c in getattr(v, "choices", ()))
        self._renamed, self._old_names = renamed, Names(renamed)

    def locate(self, cells: list[Cell], empty: Container[int] = ()) -> ColumnIndices:
        """Find the columns that a row would name if it were the header."""
        cols: ColumnIndices = {}
        for col, cell in enumerate(cells):
            new = DROPPED if isinstance(cell, Struck) else self.rename(cell)
            if name := self.names.match(new):
                cols.setdefault(name, []).append(col)
            elif new == DROPPED != cell:
                cols.setdefault(DROPPED, []).append(col)
        return cols

    def is_known_name(self, heading: str) -> bool:
        """Whether a heading names a column, or is one that the user leaves out."""
        return bool(self.names.match(heading) or self._old_names.match(heading))

    def rename(self, heading: Cell) -> Cell:
        """Give the name that the user has for a heading, or else the heading."""
        old = self._old_names.match(heading)
        return heading if old is None else self._renamed[old]

    def missing(self, cols: ColumnIndices) -> list[str]:
        """List the columns without which the table is of no use."""
        return [name for name in self.expected if name not in cols]

    def may_repeat(self, name: str) -> bool:
        """Whether several headings may stand for `name`."""
        return False


@dataclass(frozen=True)
class Header:
    """A table's header: its last row's number, its cells, and the indices of the known columns.

    If it has two rows, `stacked` has the upper and the lower text of each column.
    """

    grid: CellGrid
    number: int
    cells: list[Cell]
    cols: ColumnIndices
    stacked: Sequence[tuple[str, str]] = ()

    @classmethod
    def at(cls, grid: CellGrid, row: Row, columns: Columns, **more: Any) -> Self:
        """Take a row as the header."""
        return cls(grid, *row, {}, **more).located(columns)

    def located(self, columns: Columns, empty: Container[int] = ()) -> Self:
        """Find the `columns`. A hidden one counts only if no visible one has its name."""
        hidden, cols = self.grid.markup().hidden_columns, columns.locate(self.cells, empty)
        visible = {name: [i for i in at if i not in hidden] or at for name, at in cols.items()}
        return replace(self, cols=visible)

    def cell(self, row: Row, name: str) -> Cell:
        """Give a row's cell in the column `name`; empty if there is no such column."""
        return cell_at(row, self.cols[name][0]) if name in self.cols else ""

    def heading(self, col: int) -> str:
        """Give the text above a column."""
        return str(cell_at((self.number, self.cells), col))

    def in_full(self, col: int) -> str:
        """Give the text of all the header's rows above a column."""
        if col >= len(self.stacked):
            return self.heading(col)
        return " ".join(dict.fromkeys(filter(None, self.stacked[col])))

    def unknown(self) -> dict[int, str]:
        """Give the headings that name no known column, by index."""
        known = {col for cols in self.cols.values() for col in cols}
        return {i: str(cell) for i, cell in enumerate(self.cells) if i not in known and cell != ""}

    def read_rows(self) -> list[Row]:
        """Read the rows below the header, less those that repeat it."""
        below = (row for row in self.grid.rows() if row[0] > self.number and row[1] != self.cells)
        rows = list(islice(below, MAX_ROWS + 1))
        if len(rows) > MAX_ROWS:
            raise ValueError(f"the sheet has more than the limit of {MAX_ROWS:,} rows")
        return rows


def find_header(grids: Sequence[CellGrid], columns: Columns, worksheet: str | None) -> Header:
    """Find the one grid whose header has the `columns`."""
    if worksheet is not None:
        grids = [_worksheet_named(worksheet, grids)]
    likeliest = [header for grid in grids if (header := _likeliest_header(grid, columns))]
    if not likeliest:
        raise ValueError(
            f"no row at the top names the columns. Expected {quoted(columns.expected)}"
        )
    fitting = [header for header in likeliest if not columns.missing(header.cols)]
    fitting = [header for header in fitting if not header.grid.is_hidden] or fitting
    if len(fitting) > 1 and fitting[0].grid.worksheet:
        titles = [header.grid.worksheet for header in fitting]
        cause = f"the worksheets {quoted(titles)} all hold runs. Keep one"
        remedies = tuple(Remedy(f"Read {title!r}", "worksheet", title) for title in titles)
        raise FaultError(Fault(cause, ", or use --worksheet to pick it", remedies))
    header = max(fitting or likeliest, key=lambda header: len(header.cols))
    _check_complete(header, columns)
    _check_unique(header, columns)
    return header


def _worksheet_named(title: str, grids: Sequence[CellGrid]) -> CellGrid:
    by_title = {grid.worksheet: grid for grid in grids if grid.worksheet}
    if name := Names(by_title).match(title):
        return by_title[name]
    raise ValueError(f"there is no worksheet {title!r}. The file has {quoted(by_title) or 'none'}")


def _likeliest_header(grid: CellGrid, columns: Columns) -> Header | None:
    """Find the first row, or pair of rows, that has the columns; or else the one with the most."""
    top: list[Row] = []
    with suppress(SplitError):
        top.extend(islice(grid.rows(), MAX_TITLE_ROWS + 2))
    singles, candidates = [Header.at(grid, row, columns) for row in top], []
    for upper, lower in zip_longest(singles[: MAX_TITLE_ROWS + 1], singles[1:]):
        pair = _two_rows(upper, lower, columns) if lower else None
        if any(not columns.missing(h.cols) for h in ((pair, upper, lower) if pair else (upper,))):
            return pair or upper
        candidates += [header for header in (upper, pair) if header and header.cols]
    return max(candidates, key=lambda header: len(header.cols), default=None)


def _two_rows(upper: Header, lower: Header, columns: Columns) -> Header | None:
    """Take two rows as one header, if they say more than either does alone."""
    # A row like "Temperature, 60" above the header is metadata, and heads no column.
    is_metadata = columns.missing(upper.cols) and any(numbers_in(str(c)) for c in upper.cells)
    if is_metadata or not (upper.cols or lower.cols):
        return None
    pairs = stack((upper.number, upper.cells), (lower.number, lower.cells), upper.grid.markup())
    if not pairs or any(
        columns.choices.match(low) and not columns.is_known_name(low) for _, low in pairs
    ):
        return None
    headings, is_qualified = combine(pairs, columns.is_known_name)
    header = Header.at(upper.grid, (lower.number, [*headings]), columns, stacked=pairs)
    alone = lower if columns.missing(upper.cols) and lower.cols else upper
    adds_columns = header.cols.keys() - alone.cols.keys()
    return header if adds_columns or is_qualified else None


def _check_complete(header: Header, columns: Columns) -> None:
    """Refuse a header that lacks a needed column, or seems to have one under another heading."""
    needed, faults = columns.missing(header.cols), []
    for name in (
        name for name in dict.fromkeys([*needed, *columns.expected]) if name not in header.cols
    ):
        below = [
            heading
            for col, heading in header.unknown().items()
            if header.stacked
            and name in map(columns.names.match, map(columns.rename, header.stacked[col]))
        ]
        similar = below or _similar(name, header.unknown().values())
        if similar or name in needed:
            faults.append(_missing_column(name, similar, header))
    if faults:
        raise FaultError(*faults)


def _missing_column(name: str, similar: list[str], header: Header) -> Fault:
    which = " or ".join(map(repr, similar)) or "another heading"
    is_safe = len(similar) == 1 and _is_same_quantity(similar[0], name)
    headings = dict.fromkeys([*similar, *header.unknown().values()])
    return Fault(
        f"is the header, and has no column {name!r}. If {which} is that column, rename it",
        f", or use --column {shell_word(f'{similar[0] if is_safe else _ANY_HEADING}={name}')}",
        tuple(Remedy(f"{old!r} is {name!r}", "columns", {old: name}) for old in headings),
        header.number,
    )


def _similar(name: str, headings: Iterable[str]) -> list[str]:
    """Find the heading that is nearest to `name`, with or without its unit."""
    forms = {fold_name(form): text for text in headings for form in (without_unit(text), text)}
    return [
        forms[form] for form in difflib.get_close_matches(fold_name(name), forms, n=1, cutoff=0.75)
    ]


def _is_same_quantity(heading: str, name: str) -> bool:
    """Whether a heading is `name` but for swapped letters and a unit, and so safe to suggest.

    "Impurity", "Purity (SD)" and "Purity 2" are all close to "purity", and none of them is it.
    """
    letters = [sorted(fold_name(without_unit(text))) for text in (heading, name)]
    digits = [re.findall(r"\d+", text) for text in (heading, name)]
    units = {fold_name(unit_of(text)) for text in (heading, name)} - {""}
    is_alike = letters[0] == letters[1] and digits[0] == digits[1]
    return is_alike and len(units) < 2 and all(map(is_unit, units))


def _check_unique(header: Header, columns: Columns) -> None:
    for name, cols in header.cols.items():
        headings = {fold_name(header.heading(col)) for col in cols}
        allowed = len(headings) if columns.may_repeat(name) else 1
        if name != DROPPED and len(cols) > allowed:
            cause = f"has the column {name!r} twice"
            raise FaultError(Fault(cause, row=header.number, column=cols[-1]))
