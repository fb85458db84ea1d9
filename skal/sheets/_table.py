"""From a CSV or xlsx file to rows of cells. Nothing here knows what the cells mean."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from skal._utils.decoding import UnknownEncodingError, decode, read_limited
from skal._utils.extras import require

MAX_MEGABYTES = 50
MAX_UNPACKED_MEGABYTES = 200
MAX_ROWS = 100_000
MAX_COLUMNS = 1_000
_LAST_EXCEL_ROW = 1_048_576
_DELIMITERS = ",;\t"
_ATTACHMENTS = ("xl/comments", "xl/charts/", "xl/media/", "xl/embeddings/")

#: Spreadsheets run CSV text that starts like this, so it is written with one more apostrophe.
FORMULA_START = re.compile(r"'*[=+\-@\t\r]")


class Percentage(float):
    """A workbook's number that is shown as a hundred times its value."""


class UncalculatedFormula(str):
    """A workbook's formula that was saved without its value."""


#: Text, with no space around it, or a workbook's number. An empty cell is "".
Cell: TypeAlias = str | int | float

#: A row's number as a spreadsheet shows it, and its cells.
Row: TypeAlias = tuple[int, list[Cell]]


@dataclass(frozen=True)
class Table:
    """One way to see a file: a worksheet, or text split at one delimiter.

    `rows` can be walked once. It is lazy, since most ways are dropped after a look at the top.
    """

    rows: Iterator[Row]
    worksheet: str | None = None
    delimiter: str | None = None
    assumed_code_page: bool = False
    has_attachments: bool = False


def read_tables(path: Path, encoding: str | None, expected: Iterable[str]) -> list[Table]:
    """List the tables that a file may hold, going by its content and not by its suffix."""
    data = read_limited(path, MAX_MEGABYTES)
    if data.startswith(b"PK\x03\x04"):
        return _worksheets(data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("this is an old .xls workbook, or has a password. Save it as xlsx or CSV")
    try:
        text, assumed = decode(data, encoding, expected)
    except UnknownEncodingError as error:
        raise ValueError(f"{error}, or name the code page, as in --encoding cp1251") from None
    if not text.strip():
        raise ValueError("the file is empty")
    return [
        Table(_filled(_split(text, delimiter)), delimiter=delimiter, assumed_code_page=assumed)
        for delimiter in _DELIMITERS
    ]


def _filled(rows: Iterable[list[Cell]]) -> Iterator[Row]:
    """Number the rows, leave out the empty ones, and hold the rest to the limits."""
    count = 0
    for number, cells in enumerate(rows, start=1):
        filled = any(cell != "" for cell in cells)
        count += filled
        if count > MAX_ROWS or number > _LAST_EXCEL_ROW:
            raise ValueError(f"the sheet has more than the limit of {MAX_ROWS:,} rows")
        if any(cell != "" for cell in cells[MAX_COLUMNS:]):
            raise ValueError(f"row {number} has more than the limit of {MAX_COLUMNS:,} columns")
        if filled:
            yield number, cells


def _split(text: str, delimiter: str) -> Iterator[list[Cell]]:
    lines = io.StringIO(text.replace("\0", ""), newline=None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = 0
    try:
        for number, cells in enumerate(reader, start=1):
            if any(_swallows_rows(cell, delimiter, len(cells)) for cell in cells):
                raise ValueError(f'row {number} opens a quotation mark (") and does not close it')
            yield [_unescape(cell.strip()) for cell in cells]
    except csv.Error as error:
        raise ValueError(f"row {number + 1} cannot be read as CSV: {error}") from None


def _swallows_rows(cell: str, delimiter: str, width: int) -> bool:
    """Tell a note of several lines from an open quote that has taken in the rows below."""
    return any(looks_like_a_row(line, delimiter, width) for line in cell.split("\n")[1:])


def looks_like_a_row(text: str, delimiter: str, width: int) -> bool:
    """Whether `text` splits into about `width` cells, with numbers among them."""
    cells = text.split(delimiter)
    numbers = sum(bool(re.fullmatch(r"[-+]?\d[-+.,eE\d]*", cell.strip(' "'))) for cell in cells)
    return len(cells) >= width - 1 and numbers >= 2


def _unescape(text: str) -> str:
    return text[1:] if text.startswith("'") and FORMULA_START.match(text) else text


def _worksheets(data: bytes) -> list[Table]:
    values, formulas = _open_workbook(data, data_only=True), _open_workbook(data, data_only=False)
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        attached = any(name.startswith(_ATTACHMENTS) for name in archive.namelist())
    return [
        Table(
            _filled(_worksheet_rows(sheet, formulas[sheet.title])),
            worksheet=sheet.title,
            has_attachments=attached,
        )
        for sheet in values.worksheets
    ]


def _open_workbook(data: bytes, *, data_only: bool) -> Any:
    openpyxl = require("openpyxl", "excel")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size <= MAX_UNPACKED_MEGABYTES * 1_000_000:
            with warnings.catch_warnings():
                # They are about styles and extensions that saving would drop; we never save.
                warnings.filterwarnings("ignore", module="openpyxl")
                return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)
    except Exception as error:  # openpyxl passes on whatever its parsers raise.
        raise _damaged(error) from error
    raise ValueError(f"the workbook unpacks to more than the limit of {MAX_UNPACKED_MEGABYTES} MB")


def _worksheet_rows(values: Any, formulas: Any) -> Iterator[list[Cell]]:
    # Some programs state a wrong size for the sheet, which would cut rows off.
    values.reset_dimensions()
    formulas.reset_dimensions()
    try:
        for cells, sources in zip(values.rows, formulas.rows, strict=True):
            yield [_workbook_cell(*pair) for pair in zip(cells, sources, strict=True)]
    except Exception as error:
        raise _damaged(error) from error


def _workbook_cell(cell: Any, source: Any) -> Cell:
    value = cell.value
    if value is None:
        # A formula that came to "" has the type "str": it was calculated, and is empty.
        uncalculated = source.data_type == "f" and cell.data_type != "str"
        return UncalculatedFormula(source.value) if uncalculated else ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value).strip()
    shown_as_percentage = "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format)
    return Percentage(value) if shown_as_percentage else value


def _damaged(error: Exception) -> ValueError:
    return ValueError(f"the file is damaged, or is not an xlsx workbook ({error})")
