"""Finding a table's header, and the columns that it names."""

import difflib
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import TypeAlias

from skal._campaign.importing.faults import Fault, FaultError, Remedy
from skal._tables.cells import Cell, CellGrid, Row, cell_at
from skal._tables.decoding import Names, fold
from skal._tables.reading import SplitError
from skal._utils.listing import quoted

MAX_TITLE_ROWS = 100
MAX_ROWS = 100_000
#: The name that a column is given so as to be left out.
DROPPED = ""

#: The columns that have each name, counted from 0.
Places: TypeAlias = dict[str, list[int]]


class Columns:
    """The columns that a table should have. `renamed` gives the names of other headings."""

    def __init__(self, expected: Iterable[str], renamed: Mapping[str, str]) -> None:
        self.expected = list(expected)
        self.names = Names(self.expected)
        self._renamed, self._old_names = renamed, Names(renamed)

    def locate(self, cells: list[Cell]) -> Places:
        """Find the columns that a row would name if it were the header."""
        places: Places = {}
        for place, cell in enumerate(cells):
            new = self.rename(cell)
            if name := self.names.match(new):
                places.setdefault(name, []).append(place)
            elif new == DROPPED != cell:
                places.setdefault(DROPPED, []).append(place)
        return places

    def rename(self, heading: Cell) -> Cell:
        """Give the name that the user has for a heading, or else the heading."""
        old = self._old_names.match(heading)
        return heading if old is None else self._renamed[old]

    def missing(self, places: Places) -> list[str]:
        """List the columns without which the table is of no use."""
        return [name for name in self.expected if name not in places]

    def may_repeat(self, name: str) -> bool:
        """Whether several headings may stand for `name`."""
        return False


@dataclass(frozen=True)
class Header:
    """A table's header: its row's number, its cells, and the places of the known columns."""

    grid: CellGrid
    number: int
    cells: list[Cell]
    places: Places

    def cell(self, row: Row, name: str) -> Cell:
        """Give a row's cell in the column `name`; empty if there is no such column."""
        return cell_at(row, self.places[name][0]) if name in self.places else ""

    def heading(self, place: int) -> str:
        """Give the text above a column."""
        return str(cell_at((self.number, self.cells), place))

    def unknown(self) -> dict[int, str]:
        """Give the headings that name no known column, by place."""
        known = {place for places in self.places.values() for place in places}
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
    fitting = [header for header in likeliest if not columns.missing(header.places)]
    if len(fitting) > 1 and fitting[0].grid.worksheet:
        titles = [header.grid.worksheet for header in fitting]
        cause = f"the worksheets {quoted(titles)} all hold runs. Keep one"
        remedies = tuple(Remedy(f"Read {title!r}", "worksheet", title) for title in titles)
        raise FaultError(Fault(cause, ", or use --worksheet to pick it", remedies))
    header = max(fitting or likeliest, key=lambda header: len(header.places))
    _check_complete(header, columns)
    _check_unique(header, columns)
    return header


def _worksheet_named(title: str, grids: Sequence[CellGrid]) -> CellGrid:
    by_title = {grid.worksheet: grid for grid in grids if grid.worksheet}
    if name := Names(by_title).match(title):
        return by_title[name]
    raise ValueError(f"there is no worksheet {title!r}. The file has {quoted(by_title) or 'none'}")


def _likeliest_header(grid: CellGrid, columns: Columns) -> Header | None:
    candidates = []
    with suppress(SplitError):
        for number, cells in islice(grid.rows(), MAX_TITLE_ROWS + 1):
            header = Header(grid, number, cells, columns.locate(cells))
            if not columns.missing(header.places):
                return header
            if header.places:
                candidates.append(header)
    return max(candidates, key=lambda header: len(header.places), default=None)


def _check_complete(header: Header, columns: Columns) -> None:
    unknown = _by_bare_name(header.unknown().values())
    similar = {
        name: unknown[close[0]]
        for name in columns.expected
        if name not in header.places
        and (close := difflib.get_close_matches(fold(name), unknown, n=1, cutoff=0.75))
    }
    missing = dict.fromkeys([*columns.missing(header.places), *similar])
    if faults := [_missing_column(name, similar.get(name), header) for name in missing]:
        raise FaultError(*faults)


def _missing_column(name: str, similar: str | None, header: Header) -> Fault:
    headings = dict.fromkeys(filter(None, [similar, *header.unknown().values()]))
    which = repr(similar) if similar else "another heading"
    flag = f"{similar or 'HEADING'}={name}"
    return Fault(
        f"is the header, and has no column {name!r}. If {which} is that column, rename it",
        f", or use --column {flag!r}",
        tuple(Remedy(f"{old!r} is {name!r}", "columns", {old: name}) for old in headings),
        header.number,
    )


def _by_bare_name(headings: Iterable[str]) -> dict[str, str]:
    """Index headings by their folded text, with and without a unit."""
    return {
        fold(form): heading
        for heading in headings
        for form in (re.sub(r"(?<=.)[(\[/%].*", "", heading), heading)
    }


def _check_unique(header: Header, columns: Columns) -> None:
    for name, places in header.places.items():
        headings = {fold(header.heading(place)) for place in places}
        allowed = len(headings) if columns.may_repeat(name) else 1
        if name != DROPPED and len(places) > allowed:
            cause = f"has the column {name!r} twice"
            raise FaultError(Fault(cause, row=header.number, column=places[-1]))
