"""Reading a sheet of descriptors: a row for each choice, and numbers in the other columns."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

from skal._problem import Categorical
from skal._tables.cells import Row, Table, cell_at
from skal._tables.choices import Choices
from skal._tables.decoding import fold
from skal._tables.dialect import Dialect
from skal._tables.faults import Faults, quoted
from skal._tables.formats import read_tables
from skal._tables.grid import Grid
from skal._tables.header import MAX_ROWS, MAX_TITLE_ROWS, Header
from skal._tables.numbers import Notation
from skal._tables.text import SplitError

# Columns that name a choice or speak of it, and do not describe it.
_LABEL = re.compile(
    r"notes?|remarks?|comments?|name|cas( ?no\.?)?|smiles|inchi ?(key)?", re.IGNORECASE
)


def read_descriptors(
    path: Path, name: str, variable: Categorical, dialect: Dialect
) -> dict[Any, list[float]]:
    """Read the descriptors of each choice. The rows of other things are ignored."""
    choices = Choices(variable.choices, dialect.spellings_of(name))
    tables = read_tables(path, None, [name, *map(str, variable.choices)])
    found = [way for table in tables for way in _ways_to_read(table, name, choices)]
    if not found:
        raise ValueError(
            f"there must be a header, and below it the choices of {name!r} in the first column, "
            "with numbers beside them"
        )
    header, rows = max(found, key=lambda way: len({choice for choice, _ in way[1]}))
    if missing := [c for c in variable.choices if c not in {choice for choice, _ in rows}]:
        raise ValueError(f"there is no row for {quoted(missing)}")
    return _read_numbers(header, rows)


def _ways_to_read(
    table: Table, name: str, choices: Choices
) -> Iterator[tuple[Header, list[tuple[Any, Row]]]]:
    """Give the table's header and the choices' rows, if it has both."""
    try:
        rows = list(islice(table.rows, MAX_ROWS))
    except SplitError:
        return
    if header := _header(table, rows[: MAX_TITLE_ROWS + 1], name, choices):
        own = []
        for row in (row for row in rows if row[0] > header.number):
            with suppress(ValueError):
                own.append((choices.read(header.cell(row, name), Notation()), row))
        if own:
            yield header, own


def _header(table: Table, top: list[Row], name: str, choices: Choices) -> Header | None:
    """Find the first row that is as full as any, but for its corner; a title is not."""
    filled = [len(cells) - cells.count("") for _, cells in top]
    for (number, cells), count in zip(top, filled, strict=True):
        named = [place for place, cell in enumerate(cells) if fold(str(cell)) == fold(name)]
        if max(filled) > 1 and count >= max(filled) - (not named and cells[0] == ""):
            first = min(_first_filled(row) for row in top if row[0] >= number)
            place = named[0] if named else first
            is_data = str(cell_at((number, cells), place)) in choices and not named
            return None if is_data else Header(table, number, cells, {name: [place]})
        if named and count > 1:
            return Header(table, number, cells, {name: named[:1]})
    return None


def _first_filled(row: Row) -> int:
    return next(place for place, cell in enumerate(row[1]) if cell != "")


def _read_numbers(header: Header, rows: list[tuple[Any, Row]]) -> dict[Any, list[float]]:
    # By place, since headings may repeat, and a table of numbers may have numbers for headings.
    headings = {
        str(place): heading
        for place, heading in header.strangers().items()
        if not _LABEL.fullmatch(heading) and any(cell_at(row, place) != "" for _, row in rows)
    }
    if not headings:
        raise ValueError("there are no columns of numbers")
    by_place = Header(header.table, header.number, header.cells, {p: [int(p)] for p in headings})
    # Scales do not matter here, so a percentage needs no word from the user.
    grid = Grid(by_place, [row for _, row in rows], Dialect(percent="fraction"), headings, {})
    faults = Faults()
    table: dict[Any, list[float]] = {}
    for choice, row in rows:
        values = []
        for place, heading in headings.items():
            try:
                values.append(grid.notations[place].read(by_place.cell(row, place)))
            except ValueError as error:
                faults.add(row[0], f"for {choice!r}, {error}", heading)
        if grid.is_in_shape(row, faults) and table.setdefault(choice, values) != values:
            faults.add(row[0], f"describes {choice!r} again, with other numbers")
    faults.raise_any()
    return table
