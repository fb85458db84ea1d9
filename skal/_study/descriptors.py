"""Reading a sheet of descriptors: a row for each choice, and numbers in the other columns."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

from skal._campaign.importing.faults import Fault, FaultError
from skal._campaign.importing.header import MAX_ROWS, MAX_TITLE_ROWS, Header
from skal._campaign.importing.options import ImportOptions
from skal._campaign.importing.table import DataTable
from skal._campaign.importing.values import ChoiceReader
from skal._problem import Categorical
from skal._tables.cells import CellGrid, Row, cell_at
from skal._tables.decoding import fold
from skal._tables.numbers import Notation
from skal._tables.reading import SplitError, read_grids
from skal._utils.listing import quoted

# Columns that name a choice or speak of it, and do not describe it.
_LABEL = re.compile(
    r"notes?|remarks?|comments?|name|cas( ?no\.?)?|smiles|inchi ?(key)?", re.IGNORECASE
)


def read_descriptors(
    path: Path, name: str, variable: Categorical, options: ImportOptions
) -> dict[Any, list[float]]:
    """Read the descriptors of each choice. The rows of other things are ignored."""
    choices = ChoiceReader(name, variable.choices, options.spellings_of(name))
    grids = read_grids(path, None, [name, *map(str, variable.choices)])
    found = [way for grid in grids for way in _ways_to_read(grid, name, choices)]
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
    grid: CellGrid, name: str, choices: ChoiceReader
) -> Iterator[tuple[Header, list[tuple[Any, Row]]]]:
    """Give the table's header and the choices' rows, if it has both."""
    try:
        rows = list(islice(grid.rows(), MAX_ROWS))
    except SplitError:
        return
    if header := _header(grid, rows[: MAX_TITLE_ROWS + 1], name, choices):
        own = []
        for row in (row for row in rows if row[0] > header.number):
            with suppress(ValueError):
                own.append((choices.read(header.cell(row, name), Notation()), row))
        if own:
            yield header, own


def _header(grid: CellGrid, top: list[Row], name: str, choices: ChoiceReader) -> Header | None:
    """Find the first row that is as full as any, but for its corner; a title is not."""
    filled = [len(cells) - cells.count("") for _, cells in top]
    for (number, cells), count in zip(top, filled, strict=True):
        named = [place for place, cell in enumerate(cells) if fold(str(cell)) == fold(name)]
        if max(filled) > 1 and count >= max(filled) - (not named and cells[0] == ""):
            first = min(_first_filled(row) for row in top if row[0] >= number)
            place = named[0] if named else first
            is_data = str(cell_at((number, cells), place)) in choices and not named
            return None if is_data else Header(grid, number, cells, {name: [place]})
        if named and count > 1:
            return Header(grid, number, cells, {name: named[:1]})
    return None


def _first_filled(row: Row) -> int:
    return next(place for place, cell in enumerate(row[1]) if cell != "")


def _read_numbers(header: Header, rows: list[tuple[Any, Row]]) -> dict[Any, list[float]]:
    # By place, since headings may repeat, and a table of numbers may have numbers for headings.
    headings = {
        str(place): heading
        for place, heading in header.unknown().items()
        if not _LABEL.fullmatch(heading) and any(cell_at(row, place) != "" for _, row in rows)
    }
    if not headings:
        raise ValueError("there are no columns of numbers")
    by_place = Header(header.grid, header.number, header.cells, {p: [int(p)] for p in headings})
    # Scales do not matter here, so a percentage needs no word from the user.
    options = ImportOptions(percent="fraction")
    table = DataTable(by_place, [row for _, row in rows], options, {}, headings)
    faults: list[Fault] = []
    descriptors: dict[Any, list[float]] = {}
    for choice, row in rows:
        values = []
        for place, heading in headings.items():
            try:
                values.append(table.notations[place].read(by_place.cell(row, place)))
            except ValueError as error:
                faults.append(Fault(f"for {choice!r}, {error}", row=row[0], name=heading))
        faults += table.shape_faults(row)
        if descriptors.setdefault(choice, values) != values:
            faults.append(Fault(f"describes {choice!r} again, with other numbers", row=row[0]))
    if faults:
        raise FaultError(*faults)
    return descriptors
