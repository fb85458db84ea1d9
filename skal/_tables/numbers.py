"""Parsing numbers with either decimal mark, and refusing those that are ambiguous."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence, Set
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache

from skal._tables.cells import AmbiguityError, Cell, Percentage, ThreeDigitFloat
from skal._tables.coercions import is_date_or_time
from skal._utils.values import shown

#: The power of ten that a percentage is scaled by: 9% is the number 9, or the fraction 0.09.
PERCENT_SCALES = {"number": 0, "fraction": -2}
_OTHER_MARK = {".": ",", ",": "."}


def _pattern(mark: str) -> re.Pattern[str]:
    decimal, group = re.escape(mark), f"[{_OTHER_MARK[mark]} ']"
    grouped = rf"[1-9]\d{{0,2}}(?P<group>{group})\d{{3}}(?:(?P=group)\d{{3}})*(?:{decimal}\d*)?"
    plain = rf"(?:\d+(?:{decimal}\d*)?|{decimal}\d+)(?:[eE][-+]?\d+)?"
    return re.compile(rf"[-+]?(?:{grouped}|{plain})", re.ASCII)


_PATTERNS = {mark: _pattern(mark) for mark in _OTHER_MARK}
_TO_PYTHON = {mark: str.maketrans(mark, ".", f"{_OTHER_MARK[mark]} '") for mark in _OTHER_MARK}
_SCIENTIFIC = re.compile(r"-?\d[.,]\d\dE[-+]\d\d+")
# Only the full-width forms are unified: doing so for all would turn 10² into 102.
_TYPOGRAPHY = str.maketrans("−–’\xa0\u202f\u2009", "--'   ", "\u200b\u200e\u200f\ufeff") | {
    wide: ord(unicodedata.normalize("NFKC", chr(wide))) for wide in range(ord("！"), ord("～") + 1)
}
# What stands between the numbers of "<0,01", "12,3 ± 0,4" and "61,5%; 63%".
_BETWEEN = re.compile(r"[<>=≤≥±%;]|\+/?-")


def plain_typography(text: str) -> str:
    """Replace typographic minus signs, spaces and full-width forms by their ASCII forms."""
    return text if text.isascii() else text.translate(_TYPOGRAPHY)


@lru_cache(maxsize=1024)
def numbers_in(text: str) -> dict[str, float]:
    """Read `text` with each decimal mark that makes a finite number of it."""
    text = plain_typography(text).strip()
    kind = ThreeDigitFloat if _SCIENTIFIC.fullmatch(text) else float
    values = {
        mark: kind(text.translate(_TO_PYTHON[mark]))
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(text)
    }
    return {mark: value for mark, value in values.items() if math.isfinite(value)}


def marks_shown(cells: Iterable[Cell]) -> set[str]:
    """Find the decimal marks that cells like ``0,81`` and ``<12.5`` show unambiguously."""
    texts = {cell for cell in cells if isinstance(cell, str)}
    found = (numbers_in(part) for text in texts for part in _BETWEEN.split(text))
    return {mark for values in found if len(values) == 1 for mark in values}


def evident_decimal_marks(
    in_column: set[str], in_sheet: set[str], *, comma_is_likely: bool
) -> set[str]:
    """Decide which of ``1.234`` and ``1,234`` may be read as a decimal in a column.

    Neither is ever read as a thousand on such evidence: skal writes the settings and a person
    types the results, so one sheet may well use both decimal marks.
    """
    marks = in_column or in_sheet
    if not marks:
        return set() if comma_is_likely else {"."}
    return marks if len(marks) == 1 else set()


def is_percentage(cell: Cell) -> bool:
    """Whether a cell shows a per cent sign at its end."""
    return isinstance(cell, Percentage) or (isinstance(cell, str) and cell.endswith(("%", "％")))


class NotANumberError(ValueError):
    """A cell is no number, however it is read."""


@dataclass(frozen=True)
class Notation:
    """How a column's numbers are written.

    `decimal` is the mark if the user gave one, and `evident_marks` those that other cells show.
    `percent` is a key of `PERCENT_SCALES`, if it is known.
    """

    decimal: str | None = None
    evident_marks: Set[str] = frozenset(".")
    percent: str | None = None

    def read(self, cell: Cell) -> float:
        """Return a cell's number; raise, with a remedy, if it is ambiguous or no number."""
        if not (values := _by_mark(cell)):
            raise _not_a_number(cell)
        value = self._disambiguate(values, cell)
        if not is_percentage(cell):
            return value
        if self.percent is None:
            numbers = {meaning: f"{_scaled(value, meaning):g}" for meaning in PERCENT_SCALES}
            raise AmbiguityError(
                f"'{cell}' is not a plain number, and may be {' or '.join(numbers.values())}. "
                "Write it in the study's unit with no % sign",
                "percent",
                numbers,
            )
        return _scaled(value, self.percent)

    def read_together(self, texts: Sequence[str]) -> list[float]:
        """Read numbers of one unit, like a value and its standard error."""
        if len(set(map(is_percentage, texts))) > 1 and self.percent != "number":
            raise ValueError(
                f"{shown(' ± '.join(texts))} has a % sign on one side only. "
                "Write both in the study's unit"
            )
        return [self.read(text) for text in texts]

    def matches_stored(self, cell: Cell, stored: float) -> bool:
        """Whether some interpretation of `cell` equals `stored`, to within rounding."""
        values = list(_by_mark(cell).values())
        if is_percentage(cell):
            meanings = [self.percent] if self.percent else list(PERCENT_SCALES)
            values = [_scaled(value, meaning) for value in values for meaning in meanings]
        return any(equal_within_rounding(value, stored) for value in values)

    def _disambiguate(self, values: dict[str, float], cell: Cell) -> float:
        if len(set(values.values())) == 1:
            return next(iter(values.values()))
        if self.decimal:
            return values[self.decimal]
        mark = min(values, key=lambda mark: abs(values[mark]))
        if mark in self.evident_marks:
            return values[mark]
        other = _OTHER_MARK[mark]
        interpretations = {mark: f"{values[mark]:.4f}", other: f"{values[other]:g}"}
        message = f"{cell!r} is ambiguous. Write {' or '.join(interpretations.values())}"
        raise AmbiguityError(message, "decimal", interpretations)


def _by_mark(cell: Cell) -> dict[str, float]:
    """Give the number that a cell shows, before any per cent sign, under each decimal mark."""
    if isinstance(cell, str):
        return numbers_in(cell[:-1] if is_percentage(cell) else cell)
    if isinstance(cell, ThreeDigitFloat):
        return {".": cell}
    value = float(str(cell).removesuffix("%"))
    return {".": value} if math.isfinite(value) else {}


def _scaled(percentage: float, meaning: str) -> float:
    return float(Decimal(repr(percentage)).scaleb(PERCENT_SCALES[meaning]))


def _not_a_number(cell: Cell) -> ValueError:
    if is_date_or_time(str(cell)):
        return ValueError(
            f"{cell!r} is not a number, but a date or a time. If the spreadsheet made it so, "
            "format the column as numbers and type it again"
        )
    return NotANumberError(f"{shown(cell)} is not a number")


def number_text(number: float, decimal: str) -> str:
    """Write a number with all its digits, in a form that survives a spreadsheet."""
    text = repr(number)
    # Excel shows and saves a number that came with an exponent to three digits.
    if "e" in text and 1e-30 < abs(number) < 1e30:
        text = f"{Decimal(text):f}"
    text = text.removesuffix(".0")
    # With one more digit, 1.125 cannot be taken for a thousand and more.
    padding = "0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) else ""
    return text.replace(".", decimal) + padding


def rounding_error(written: float) -> float:
    """Give how far a spreadsheet's rounding may have moved a number that is finite and not 0."""
    number = Decimal(repr(written)).normalize()
    fewest = 3 if isinstance(written, ThreeDigitFloat) else 6
    digits = min(max(len(number.as_tuple().digits), fewest), 15)
    return 0.5 * 10.0 ** (number.adjusted() - digits + 1) + 2 * math.ulp(written)


def equal_within_rounding(written: float, stored: float) -> bool:
    """Whether `written` is `stored`, but for a spreadsheet's rounding."""
    if written == stored or (math.isnan(written) and not math.isfinite(stored)):
        return True
    return (
        bool(written)
        and math.isfinite(written)
        and abs(written - stored) <= rounding_error(written)
    )
