"""Cells, rows and grids."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import TypeAlias

# Spreadsheets run CSV text that starts like this, so it is written with one more apostrophe.
_FORMULA_START = re.compile(r"'*[=+\-@\t\r]")


class Percentage(float):
    """A workbook's number that is shown as a hundred times its value."""

    def __repr__(self) -> str:
        return f"{Decimal(repr(float(self))).scaleb(2):f}%"


class Shortened(float):
    """A number in Excel's scientific format, which saves three digits of it to CSV."""


class UncalculatedFormula(str):
    """A workbook's formula that was saved without its value."""


#: Text, with no space around it, or a workbook's number. An empty cell is "", and a date ISO text.
Cell: TypeAlias = str | int | float

#: A row's number as a spreadsheet shows it, and its cells.
Row: TypeAlias = tuple[int, list[Cell]]


@dataclass(frozen=True)
class CellGrid:
    """A worksheet, or text split at one delimiter.

    `rows` iterates over the rows that are not empty. It is lazy, since most of a file's grids are
    dropped after a look at the top.
    """

    rows: Callable[[], Iterator[Row]]
    worksheet: str | None = None
    delimiter: str | None = None
    assumed_code_page: bool = False
    has_attachments: bool = False


class AmbiguityError(ValueError):
    """The input can be read in several ways, and the argument `parameter` would settle it.

    `readings` says what each value of that argument would give.
    """

    def __init__(self, message: str, parameter: str, readings: Mapping[str, str]) -> None:
        super().__init__(message)
        self.parameter, self.readings = parameter, readings


def cell_at(row: Row, place: int) -> Cell:
    """Give a cell, which is empty if the row ends before it."""
    return row[1][place] if place < len(row[1]) else ""


def escape(text: str) -> str:
    """Keep a spreadsheet from running `text` as a formula."""
    return f"'{text}" if _FORMULA_START.match(text) else text


def unescape(text: str) -> str:
    """Undo `escape`. The apostrophe stays when a spreadsheet saves our CSV, even as a workbook."""
    return text[1:] if text.startswith("'") and _FORMULA_START.match(text) else text
