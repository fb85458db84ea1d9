"""Reading a sheet of descriptors: numeric features of a categorical variable, a row a choice."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from skal._campaign.importing.faults import Fault, FaultError
from skal._campaign.importing.header import MAX_ROWS, MAX_TITLE_ROWS, Header
from skal._campaign.importing.options import ImportOptions
from skal._campaign.importing.table import DataTable
from skal._campaign.importing.two_rows import stack
from skal._campaign.importing.values import ChoiceReader
from skal._problem import Categorical
from skal._tables.cells import CellGrid, Row, Struck, cell_at
from skal._tables.coercions import is_date_or_time
from skal._tables.decoding import fold_name
from skal._tables.numbers import Notation
from skal._tables.reading import SplitError, read_grids
from skal._utils.listing import quoted
from skal._utils.warnings import warn

# Columns of names, identifiers or comments, which are no descriptors.
_LABEL = re.compile(
    r"""notes?|remarks?|comments?|name|smiles|inchi\ ?(key)?|unnamed:\ \d+|(lfd\.?\ ?)?nr\.?
      | ( (cas|cat|catalog(ue)?|art|article|order|item|product|part|sku|lot|batch|ref
          |reference|entry|row|index|serial|sample|compound|bottle
          |pubchem|cid|chembl|ec|mdl|id)\.?[\ _-]* )?
        (no\.?|nr\.?|n[°º]|num(ber)?|\#|c?id|code|rn)?
      | .+[\ _-]id
    """,
    re.IGNORECASE | re.VERBOSE,
)
# A number, be it with a unit or a bound, or what a spreadsheet has made of one.
_NUMBER_LIKE = re.compile(r"[<>≤≥~≈(\s]*[-+−]?[.,]?\d[\d.,\s]*([eE][-+]?\d+)?\D{0,8}|[#=].*")


def read_descriptors(
    path: Path, name: str, variable: Categorical, options: ImportOptions
) -> dict[Any, list[float]]:
    """Read the descriptors of each choice. The rows of other things are ignored."""
    choices = ChoiceReader(name, variable.choices, options.spellings_of(name))
    grids = read_grids(path, None, [name, *map(str, variable.choices)])
    found = [table for grid in grids for table in _candidate_tables(grid, name, choices)]
    if not found:
        raise ValueError(
            f"there must be a header, and below it the choices of {name!r} in the first column, "
            "with numbers beside them"
        )
    header, rows = max(found, key=lambda table: len({choice for choice, _ in table[1]}))
    if missing := [c for c in variable.choices if c not in {choice for choice, _ in rows}]:
        raise ValueError(f"there is no row for {quoted(missing)}")
    return _read_numbers(header, rows, _descriptor_columns(header, rows, path.name))


def _candidate_tables(
    grid: CellGrid, name: str, choices: ChoiceReader
) -> Iterator[tuple[Header, list[tuple[Any, Row]]]]:
    """Give the table's header and the choices' rows, if it has both."""
    try:
        rows = list(islice(grid.rows(), MAX_ROWS))
    except SplitError:
        return
    if header := _header(grid, rows[: MAX_TITLE_ROWS + 1], name, choices):
        matched = []
        hidden = grid.markup().hidden_rows
        for row in (row for row in rows if row[0] > header.number):
            if not isinstance(cell := header.cell(row, name), Struck):
                with suppress(ValueError):
                    matched.append((choices.read(cell, Notation()), row))
        # A table may be left filtered. A hidden row counts if its choice has no visible one.
        visible = {choice for choice, row in matched if row[0] not in hidden}
        matched = [(c, row) for c, row in matched if row[0] not in hidden or c not in visible]
        if matched:
            yield _with_subheadings(header, rows, name), matched


def _header(grid: CellGrid, top: list[Row], name: str, choices: ChoiceReader) -> Header | None:
    """Find the header: the first row with the most filled cells. Its first cell may be empty."""
    filled = [len(cells) - cells.count("") for _, cells in top]
    for (number, cells), count in zip(top, filled, strict=True):
        named = [col for col, cell in enumerate(cells) if fold_name(str(cell)) == fold_name(name)]
        if max(filled) > 1 and count >= max(filled) - (not named and cells[0] == ""):
            first = min(_first_filled(row) for row in top if row[0] >= number)
            col = named[0] if named else first
            is_data = str(cell_at((number, cells), col)) in choices and not named
            return None if is_data else Header(grid, number, cells, {name: [col]})
        if named and count > 1:
            return Header(grid, number, cells, {name: named[:1]})
    return None


def _with_subheadings(header: Header, rows: list[Row], name: str) -> Header:
    """Add the row below the header to it, if that holds further headings or units."""
    below = next(row for row in rows if row[0] > header.number)
    pairs = stack((header.number, header.cells), below, header.grid.markup())
    if not pairs or str(header.cell(below, name)) not in (
        "",
        str(header.cells[header.cols[name][0]]),
    ):
        return header
    # A group like "Identity" must not hide that a column is a "Cat. no.", nor a unit either.
    cells = [next(filter(_LABEL.fullmatch, filter(None, p)), " ".join(p).strip()) for p in pairs]
    return replace(header, number=below[0], cells=[*cells])


def _first_filled(row: Row) -> int:
    return next(col for col, cell in enumerate(row[1]) if cell != "")


def _descriptor_columns(header: Header, rows: list[tuple[Any, Row]], file: str) -> dict[str, str]:
    """Give the headings of the columns that describe the choices, by index: they may repeat."""
    headings, ((key,),) = {}, header.cols.values()
    for col in range(max(len(cells) for _, (_, cells) in rows)):
        heading, texts = header.heading(col), [str(cell_at(row, col)) for _, row in rows]
        is_struck = isinstance(cell_at((0, header.cells), col), Struck)
        is_hidden = col in header.grid.markup().hidden_columns
        if col == key or is_struck or (heading and _LABEL.fullmatch(heading)):
            continue
        if not any(_NUMBER_LIKE.fullmatch(text) or is_date_or_time(text) for text in texts):
            continue
        if is_hidden or not heading:
            if col > key or is_hidden:  # pandas puts its index on the left, with no heading.
                cause = "is hidden" if is_hidden else "has no heading"
                warn(f"{file}: column {col + 1} {cause}, and is not used as a descriptor.")
            continue
        offsets = {
            int(t) - row[0] if t.isdecimal() else None
            for t, (_, row) in zip(texts, rows, strict=True)
        }
        if len(rows) > 2 and offsets in ({-header.number}, {-header.number - 1}):
            warn(
                f"{file}: {heading!r} counts the rows, and is used as a descriptor. "
                'If it is a running number, head it "No.".'
            )
        headings[str(col)] = heading
    if not headings:
        raise ValueError("there are no columns of numbers")
    return headings


def _read_numbers(
    header: Header, rows: list[tuple[Any, Row]], headings: dict[str, str]
) -> dict[Any, list[float]]:
    by_index = Header(header.grid, header.number, header.cells, {p: [int(p)] for p in headings})
    # Scales do not matter here, so the user need not say how a percentage is scaled.
    options = ImportOptions(percent="fraction")
    table = DataTable(by_index, [row for _, row in rows], options, {}, headings)
    faults: list[Fault] = []
    descriptors: dict[Any, list[float]] = {}
    for choice, row in rows:
        found: list[Fault] = []
        values = [
            table.attempt(row, p, partial(table.notations[p].read, by_index.cell(row, p)), found)
            for p in headings
        ]
        faults += (
            f._replace(cause=f"for {choice!r}, {f.cause}", name=headings[str(f.name)])
            for f in found
        )
        faults += table.shape_faults(row)
        if descriptors.setdefault(choice, values) != values:
            faults.append(Fault(f"describes {choice!r} again, with other numbers", row=row[0]))
    if faults:
        raise FaultError(*faults)
    return descriptors
