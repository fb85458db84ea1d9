"""From CSV text to rows of cells."""

import csv
import io
import re
from collections.abc import Iterator

from skal._tables.cells import Cell, unescape

DELIMITERS = ",;\t"


class SplitError(ValueError):
    """The text is not well formed at this delimiter, which may be the wrong one."""


def split(text: str, delimiter: str) -> Iterator[list[Cell]]:
    """Split text into rows and cells."""
    lines = io.StringIO(text.replace("\0", ""), newline=None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = 0
    try:
        for number, cells in enumerate(reader, start=1):
            if any(_swallows_rows(cell, delimiter, len(cells)) for cell in cells if "\n" in cell):
                raise SplitError(f'row {number} opens a quotation mark (") and does not close it')
            yield [unescape(cell.strip()) for cell in cells]
    except csv.Error as error:
        raise SplitError(f"row {number + 1} cannot be read as CSV: {error}") from None


def _swallows_rows(cell: str, delimiter: str, width: int) -> bool:
    """Tell a note of several lines from an open quote that has taken in the rows below."""
    return any(looks_like_a_row(line, delimiter, width) for line in cell.split("\n")[1:])


def looks_like_a_row(text: str, delimiter: str, width: int) -> bool:
    """Whether `text` splits into about `width` cells, with numbers among them."""
    cells = text.split(delimiter)
    numbers = (re.fullmatch(r"[-+]?\d[-+.,eE\d]*", cell.strip(' "')) for cell in cells)
    return len(cells) >= max(width - 1, 2) and sum(map(bool, numbers)) >= 2
