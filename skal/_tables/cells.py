"""Cells, rows and grids."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple, Self, TypeAlias

# Spreadsheets run CSV text that starts like this, so it is written with one more apostrophe.
_FORMULA_START = re.compile(r"'*[=+\-@\t\r]")


class Percentage(float):
    """A workbook's number that is shown as a hundred times its value."""

    def __repr__(self) -> str:
        return f"{Decimal(repr(float(self))).scaleb(2):f}%"


class ThreeDigitFloat(float):
    """A number in Excel's scientific format, which saves three digits of it to CSV."""


class WithUnit(float):
    """A workbook's number whose format shows a `unit` with it, like ``0.0 "mg"``."""

    unit: str


class HiddenZero(float):
    """A workbook's zero that is shown as an empty cell."""


class Unreadable(str):
    """The text of a workbook's cell that must not be taken for a value, and the `cause`."""

    cause: str

    @classmethod
    def because(cls, text: object, cause: str) -> Self:
        """Make the cell. `cause` goes on from its text, as in "is struck through"."""
        cell = cls(text)
        cell.cause = f"{str(text)!r} {cause}"
        return cell


class Struck(Unreadable):
    """A cell that is struck through."""


#: Text, with no space around it, or a workbook's number. An empty cell is "", and a date ISO text.
Cell: TypeAlias = str | int | float

#: A row's number as a spreadsheet shows it, and its cells.
Row: TypeAlias = tuple[int, list[Cell]]


class Merge(NamedTuple):
    """A range of merged cells, by its rows' numbers and its column indices."""

    top: int
    bottom: int
    columns: range


@dataclass
class Markup:
    """What a worksheet shows besides its cells' values. `merges` has those that cross each row."""

    merges: dict[int, list[Merge]] = field(default_factory=dict)
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)
    has_conditional_strikethrough: bool = False

    def merge_at(self, row: int, col: int) -> Merge | None:
        """Find the range that a cell is merged into."""
        return next((merge for merge in self.merges.get(row, ()) if col in merge.columns), None)


@dataclass(frozen=True)
class CellGrid:
    """A worksheet, or text split at one delimiter.

    `rows` iterates over the rows that are not empty. It is lazy, since most of a file's grids are
    dropped after a look at the top. Merged cells have their value in their first column, in each
    of their rows that has something else too.
    """

    rows: Callable[[], Iterator[Row]]
    markup: Callable[[], Markup] = Markup
    worksheet: str | None = None
    is_hidden: bool = False
    delimiter: str | None = None
    assumed_code_page: bool = False
    has_attachments: bool = False


class AmbiguityError(ValueError):
    """The input can be read in several ways, and the argument `parameter` would settle it.

    `interpretations` says what each value of that argument would give.
    """

    def __init__(self, message: str, parameter: str, interpretations: Mapping[str, str]) -> None:
        super().__init__(message)
        self.parameter, self.interpretations = parameter, interpretations


def cell_at(row: Row, col: int) -> Cell:
    """Give a cell, which is empty if the row ends before it."""
    return row[1][col] if col < len(row[1]) else ""


def escape(text: str) -> str:
    """Keep a spreadsheet from running `text` as a formula."""
    return f"'{text}" if _FORMULA_START.match(text) else text


def unescape(text: str) -> str:
    """Undo `escape`. The apostrophe stays when a spreadsheet saves our CSV, even as a workbook."""
    return text[1:] if text.startswith("'") and _FORMULA_START.match(text) else text
