"""From rows of values to a CSV or xlsx file that a spreadsheet leaves readable."""

import codecs
import io
import os
import re
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TextIO, TypeAlias

from skal._tables.cells import Percentage, escape, unescape
from skal._tables.decoding import clean_text
from skal._tables.numbers import number_text
from skal._tables.workbook import LISTS_WORKSHEET
from skal._utils.files import IN_USE, office_lock_file, write_atomically
from skal._utils.imports import require

SUFFIXES = (".csv", ".tsv", ".xlsx")
#: A header, and rows of texts and numbers.
Rows: TypeAlias = list[list[Any]]
Target: TypeAlias = str | os.PathLike[str] | TextIO

_SPARE_ROWS = 1_000
# LibreOffice splits at all three delimiters unless it is told otherwise.
_NEEDS_QUOTES = re.compile(r'[,;\t"\r\n]')


class NumericText(str):
    """Text whose numbers take the sheet's decimal mark, like "12.3 ± 0.4"."""


class ChoiceText(str):
    """A categorical value, whose cell should stay text when it is typed over."""


class ProtectedText(ChoiceText):
    """A choice to escape, as a spreadsheet would coerce it and another to the same value."""


def write(rows: Rows, file: Target, decimal: str, choices: Mapping[str, Sequence[Any]]) -> None:
    """Write to a stream as CSV; or to a file in the format of its name, whole or not at all.

    In a workbook, the columns whose headings are in `choices` offer them in drop-downs.
    """
    if not isinstance(file, str | os.PathLike):
        _print(_as_text(rows, decimal), file)
    elif (suffix := Path(file).suffix.lower()) == ".xlsx":
        write_atomically(Path(file), _as_workbook(rows, choices))
    else:
        # Without the byte-order mark, Excel takes UTF-8 for the system's code page.
        text = _as_text(rows, decimal, "\t" if suffix == ".tsv" else None)
        write_atomically(Path(file), text.encode("utf-8-sig"))


def check_writable(path: Path) -> None:
    """Raise now what `write` would raise later, as far as that can be foreseen."""
    if path.suffix.lower() not in SUFFIXES:
        raise ValueError(f"{path}: a sheet's name must end in one of {', '.join(SUFFIXES)}")
    if path.suffix.lower() == ".xlsx":
        require("openpyxl", "excel")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"{path}: there is no folder {path.parent}")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise PermissionError(f"{path}: there is no permission to write it")
    if not path.exists():
        return
    if mark := office_lock_file(path):
        raise PermissionError(
            f"{path} is still open in Excel or LibreOffice, and may hold results that are not "
            f"saved. Close it, or choose another name. If it is not open, delete {mark.name}"
        )
    try:
        path.open("r+b").close()
    except PermissionError as error:
        raise PermissionError(error.errno, f"{error.strerror}. {IN_USE}", str(path)) from error


def _print(text: str, stream: TextIO) -> None:
    """Write UTF-8 to redirected standard output, which on Windows has a code page."""
    is_redirected = stream is sys.stdout and hasattr(stream, "buffer") and not stream.isatty()
    if text.isascii() or not is_redirected or codecs.lookup(stream.encoding).name == "utf-8":
        stream.write(text)
        return
    stream.flush()
    # A file will be opened by Excel, which needs the mark. A program that reads a pipe does not.
    starts_a_file = stream.seekable() and stream.buffer.tell() == 0
    stream.buffer.write(text.encode("utf-8-sig" if starts_a_file else "utf-8"))
    stream.buffer.flush()


def _as_text(rows: Rows, decimal: str, delimiter: str | None = None) -> str:
    delimiter = delimiter or (";" if decimal == "," else ",")
    return "".join(delimiter.join(_field(value, decimal) for value in row) + "\n" for row in rows)


def _field(value: Any, decimal: str) -> str:
    if not isinstance(value, str):
        return number_text(value, decimal)
    text = escape(
        (value.replace(".", decimal) if isinstance(value, NumericText) else value).strip()
    )
    if isinstance(value, ProtectedText) and not text.startswith("'"):
        text = f"'{text}"
    return '"{}"'.format(text.replace('"', '""')) if _NEEDS_QUOTES.search(text) else text


def _as_workbook(rows: Rows, choices: Mapping[str, Sequence[Any]]) -> bytes:
    openpyxl = require("openpyxl", "excel")
    workbook = openpyxl.Workbook()
    sheet = workbook.active
    sheet.title, sheet.freeze_panes = "runs", "A2"
    for row, values in enumerate(rows, start=1):
        for column, value in enumerate(values, start=1):
            if value != "":
                _put(sheet.cell(row, column), value)
    for cell, top in zip(sheet[1], zip(*rows[:100], strict=True), strict=True):
        cell.font = openpyxl.styles.Font(bold=True)
        longest = max(len(value) for value in top if isinstance(value, str))
        sheet.column_dimensions[cell.column_letter].width = min(max(14, longest + 3), 60)
    _add_drop_downs(workbook, {i: choices[h] for i, h in enumerate(rows[0], 1) if h in choices})
    data = io.BytesIO()
    workbook.save(data)
    return data.getvalue()


def _add_drop_downs(workbook: Any, choices: Mapping[int, Sequence[Any]]) -> None:
    """List the choices on a hidden worksheet: within a rule, they could hold no comma."""
    if not choices:
        return
    from openpyxl.worksheet.datavalidation import DataValidation

    sheet, lists = workbook.active, workbook.create_sheet(LISTS_WORKSHEET)
    lists.sheet_state = "hidden"
    for column, values in choices.items():
        for row, value in enumerate(values, start=1):
            _put(lists.cell(row, column), value)
        letter = lists.cell(1, column).column_letter
        source = f"'{LISTS_WORKSHEET}'!${letter}$1:${letter}${len(values)}"
        # Only a warning, since a run may have been made with something that is not on the list.
        rule = DataValidation(
            type="list", formula1=source, showErrorMessage=True, errorStyle="warning"
        )
        rule.add(f"{letter}2:{letter}{sheet.max_row + _SPARE_ROWS}")
        sheet.add_data_validation(rule)
        if any(isinstance(value, str) for value in values):
            sheet.column_dimensions[letter].number_format = "@"  # For the rows that are added.


def _put(cell: Any, value: Any) -> None:
    if not isinstance(value, str):
        cell.value = float(value) if isinstance(value, Percentage) else value
        cell.number_format = "0%" if isinstance(value, Percentage) else "General"
        return
    text = clean_text(value)
    cell.value = text if unescape(text) == text else escape(text)
    cell.data_type = "s"  # openpyxl takes "=A1" for a formula, and "#N/A" for an error.
    cell.quotePrefix = escape(text) != text
    if isinstance(value, ChoiceText):
        cell.number_format = "@"
