"""What the macros of ``templates/parts.html`` lay out, for the report and for ``skal serve``."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from skal._internal.wording import value_of


class Banner(NamedTuple):
    """A box that says where the campaign stands. Empty `remarks` are left out."""

    heading: str
    remarks: Sequence[str] = ()
    kind: str = ""


class TableCell(NamedTuple):
    """A text with its CSS classes, and the id of the `run` that it names."""

    text: str
    classes: str = ""
    run: int | None = None


class TextTable(NamedTuple):
    """Rows under a header. Columns that are not in `text` hold numbers, and are set right."""

    header: Sequence[str]
    rows: Sequence[Sequence[TableCell]]
    text: Sequence[int] = ()


class VariableRanking(NamedTuple):
    """How good an output's model is, and each variable's name, share and direction."""

    output: str
    quality: str
    rows: list[tuple[str, str, str]]


class Picture(NamedTuple):
    """An image, whose `source` is a data URL."""

    title: str
    caption: str
    source: str


def cell(content: object, classes: str = "") -> TableCell:
    """Make a cell, which is empty for NaN. Numbers have six digits."""
    is_nan = isinstance(content, float) and math.isnan(content)
    return TableCell("" if is_nan else value_of(content), classes)
