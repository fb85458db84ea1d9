"""Reading a CSV or xlsx file, its bytes, or rows of values into grids of cells."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

from skal._tables.cells import Cell, CellGrid, Row, unescape
from skal._tables.decoding import decode, read_up_to
from skal._tables.workbook import Workbook
from skal._utils.files import IN_USE

#: A file; its content, as uploaded or pasted; rows of texts and numbers, as typed; or one grid.
Source: TypeAlias = Path | bytes | Sequence[Sequence[Cell]] | CellGrid

DELIMITERS = ",;\t"
MAX_MEGABYTES = 50
MAX_COLUMNS = 1_000
_LAST_EXCEL_ROW = 1_048_576
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "this is an old .xls workbook, or has a password. Save it as xlsx or CSV",
    b"<?xml": "this is an XML file. Save the table as xlsx or CSV",
    b"%PDF": "this is a PDF file. Save the table as xlsx or CSV",
    b"SQLite format": "this is a campaign file, and no sheet",
}


class SplitError(ValueError):
    """The text is not well formed at this delimiter, which may be the wrong one."""


def read_grids(
    source: Source, encoding: str | None = None, expected: Iterable[str] = ()
) -> list[CellGrid]:
    """List the grids that a source may hold, going by its content and not by its suffix.

    `expected` lists names that the text should hold, which may show its code page.
    """
    if isinstance(source, CellGrid):
        return [source]
    if not isinstance(source, Path | bytes):
        return [_grid(lambda: ([_stripped(cell) for cell in row] for row in source))]
    data = _read(source) if isinstance(source, Path) else source
    if len(data) > MAX_MEGABYTES * 1_000_000:
        raise ValueError(f"the file is larger than the limit of {MAX_MEGABYTES} MB")
    if data.startswith(b"PK\x03\x04"):
        book = Workbook(data)
        return [
            _grid(
                partial(book.rows, title),
                markup=partial(book.markup, title),
                worksheet=title,
                is_hidden=title in book.hidden,
                has_attachments=book.has_attachments,
            )
            for title in book.titles
        ]
    for start, message in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise ValueError(message)
    text, assumed = decode(data, encoding, expected)
    if not text.strip():
        raise ValueError("the file is empty")
    return [
        _grid(partial(_split, text, delimiter), delimiter=delimiter, assumed_code_page=assumed)
        for delimiter in DELIMITERS
    ]


def looks_like_a_row(text: str, delimiter: str, width: int) -> bool:
    """Whether `text` splits into about `width` cells, with numbers among them."""
    cells = text.split(delimiter)
    numbers = (re.fullmatch(r"[-+]?\d[-+.,eE\d]*", cell.strip(' "')) for cell in cells)
    return len(cells) >= max(width - 1, 2) and sum(map(bool, numbers)) >= 2


def _read(path: Path) -> bytes:
    if path.name.startswith(("~$", ".~lock.")):
        raise ValueError("this file only marks a sheet as open. Name the sheet itself")
    try:
        return read_up_to(path, MAX_MEGABYTES)
    except PermissionError as error:
        raise PermissionError(error.errno, f"{error.strerror}. {IN_USE}", str(path)) from error


def _grid(rows: Callable[[], Iterable[list[Cell]]], **attributes: Any) -> CellGrid:
    return CellGrid(lambda: _filled(rows()), **attributes)


def _filled(rows: Iterable[list[Cell]]) -> Iterator[Row]:
    """Number the rows, leave out the empty ones, and enforce the limits on rows and columns."""
    for number, cells in enumerate(rows, start=1):
        if number > _LAST_EXCEL_ROW:
            raise ValueError(f"the sheet goes on below row {_LAST_EXCEL_ROW:,}, a workbook's last")
        if any(cell != "" for cell in cells[MAX_COLUMNS:]):
            raise ValueError(f"row {number} has more than the limit of {MAX_COLUMNS:,} columns")
        if cells.count("") < len(cells):
            yield number, cells[: MAX_COLUMNS + 1]


def _stripped(cell: Cell) -> Cell:
    return unescape(cell.strip()) if isinstance(cell, str) else cell


def _split(text: str, delimiter: str) -> Iterator[list[Cell]]:
    """Split text into rows and cells."""
    lines = io.StringIO(text.replace("\0", ""), newline=None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = 0
    try:
        for number, cells in enumerate(reader, start=1):
            if any(
                _has_unclosed_quote(cell, delimiter, len(cells)) for cell in cells if "\n" in cell
            ):
                raise SplitError(f'row {number} opens a quotation mark (") and does not close it')
            yield [_stripped(cell) for cell in cells]
    except csv.Error as error:
        raise SplitError(f"row {number + 1} cannot be read as CSV: {error}") from None


def _has_unclosed_quote(cell: str, delimiter: str, width: int) -> bool:
    """Tell a note of several lines from an open quote that has taken in the rows below."""
    return any(looks_like_a_row(line, delimiter, width) for line in cell.split("\n")[1:])
