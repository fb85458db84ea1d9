"""From a file to the tables that it may hold, whatever its format."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from skal._tables.cells import Cell, Row, Table
from skal._tables.decoding import UnknownEncodingError, decode, read_limited
from skal._tables.text import DELIMITERS, split
from skal._tables.workbook import Workbook
from skal._utils.files import IN_USE

MAX_MEGABYTES = 50
MAX_COLUMNS = 1_000
_LAST_EXCEL_ROW = 1_048_576
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "this is an old .xls workbook, or has a password. Save it as xlsx or CSV",
    b"<?xml": "this is an XML file. Save the table as xlsx or CSV",
    b"%PDF": "this is a PDF file. Save the table as xlsx or CSV",
    b"SQLite format": "this is a campaign file, and no sheet",
}


def read_tables(path: Path, encoding: str | None, expected: Iterable[str]) -> list[Table]:
    """List the tables that a file may hold, going by its content and not by its suffix.

    `expected` lists names that the file should hold, which may show its code page.
    """
    data = _read(path)
    if data.startswith(b"PK\x03\x04"):
        book = Workbook(data)
        return [
            Table(_filled(book.rows(title)), worksheet=title, has_attachments=book.has_attachments)
            for title in book.titles
        ]
    for start, message in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise ValueError(message)
    try:
        text, assumed = decode(data, encoding, expected)
    except UnknownEncodingError as error:
        raise ValueError(f"{error}, or use --encoding to name it, like cp1251") from None
    if not text.strip():
        raise ValueError("the file is empty")
    return [
        Table(_filled(split(text, delimiter)), delimiter=delimiter, assumed_code_page=assumed)
        for delimiter in DELIMITERS
    ]


def _read(path: Path) -> bytes:
    if path.name.startswith(("~$", ".~lock.")):
        raise ValueError("this file only marks a sheet as open. Name the sheet itself")
    try:
        return read_limited(path, MAX_MEGABYTES)
    except PermissionError as error:
        raise PermissionError(error.errno, f"{error.strerror}. {IN_USE}", str(path)) from error


def _filled(rows: Iterable[list[Cell]]) -> Iterator[Row]:
    """Number the rows, leave out the empty ones, and hold the rest to the limits."""
    for number, cells in enumerate(rows, start=1):
        if number > _LAST_EXCEL_ROW:
            raise ValueError(f"the sheet goes on below row {_LAST_EXCEL_ROW:,}, a workbook's last")
        if any(cell != "" for cell in cells[MAX_COLUMNS:]):
            raise ValueError(f"row {number} has more than the limit of {MAX_COLUMNS:,} columns")
        if cells.count("") < len(cells):
            yield number, cells[: MAX_COLUMNS + 1]
