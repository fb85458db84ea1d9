"""Spreadsheet coercions: text like 1:2 and 3-4 that a spreadsheet turns into a time or a date.

The typed text and the saved cell are both reduced to *coercion keys*, which depend neither on the
spreadsheet's locale nor on the order of day and month. A shared key means that one may have become
the other.
"""

import re
from collections.abc import Hashable

_TIME = re.compile(
    r"(\d{1,4}):(\d{1,4})(?::(\d{1,2}))?([.,]\d+)?(?:\s?([ap])\.?m\.?)?", re.IGNORECASE | re.ASCII
)
_PART = r"(\d{1,4}|[^\W\d_]{3,4})"
_GAP = r"(?:[-/.]|\.? |(?<=\D)(?=\d)|(?<=\d)(?=\D))"
_DATE = re.compile(rf"{_PART}{_GAP}{_PART}(?:{_GAP}(\d{{1,4}}))?\.?")
# In English, German, French, Spanish and Italian, as far as their first letters differ.
_MONTHS = (
    "jan jän ene gen", "feb fév", "mar mär mrz", "apr avr abr", "may mai mag", "jun juin giu",
    "jul juil lug", "aug aoû ago", "sep set", "oct okt ott", "nov", "dec dez déc dic",
)  # fmt: skip
_DAY = 24 * 60 * 60


def keys_of_typed(text: str) -> set[Hashable]:
    """Give the keys of what `text` may be coerced to; none if spreadsheets leave it alone."""
    if (seconds := _seconds(text)) is not None:
        # Excel saves 1:100, whose minutes overflow, as a share of a day.
        return {seconds, f"{seconds / _DAY:.6g}"}
    parts = _date_parts(text)
    return {_unordered(*parts)} if parts and not re.fullmatch(r"[\d ]+|\d+\.\d+", text) else set()


def keys_of_saved(text: str) -> set[Hashable]:
    """Give the keys of a cell that a spreadsheet has saved."""
    if (seconds := _seconds(text)) is not None:
        return {seconds}
    if re.fullmatch(r"\d+[.,]\d{6,}", text, re.ASCII):
        return {f"{float(text.replace(',', '.')):.6g}"}
    parts = _date_parts(text)
    if len(parts) < 3:
        # No spreadsheet saves a date as 4-3: someone typed that, and it is not 3-4.
        return {_unordered(*parts)} if parts and re.search(r"[^\W\d]", text) else set()
    year = parts.pop(0 if parts[0] > 99 else -1)
    # It fills in this year for 3-4, and the first of the month for 5-50.
    firsts = {_unordered(max(parts), year)} if min(parts) == 1 else set()
    return {_unordered(*parts, year), _unordered(*parts), *firsts}


def is_date_or_time(text: str) -> bool:
    """Whether `text` is a date or a time, as a spreadsheet saves them."""
    return any(not isinstance(key, str) for key in keys_of_saved(text))


def without_midnight(text: str) -> str:
    """Take from a date the time that a workbook adds to it."""
    return re.sub(r"(?<=\d) 0?0:00(:00)?$", "", text)


def _seconds(text: str) -> float | None:
    if not (match := _TIME.fullmatch(text.replace("\u202f", " "))):
        return None
    first, second, third, decimals, half = match.groups()
    if third or not decimals:
        hours, minutes, seconds = int(first), int(second), int(third or 0)
    else:
        hours, minutes, seconds = 0, int(first), int(second)
    if half:
        hours = hours % 12 + 12 * (half.lower() == "p")
    return 3600 * hours + 60 * minutes + seconds + float(f"0.{(decimals or '.')[1:]}")


def _date_parts(text: str) -> list[int]:
    match = _DATE.fullmatch(without_midnight(text))
    parts = [_number(part) for part in match.groups() if part] if match else []
    return parts if -1 not in parts and any(1 <= part <= 12 for part in parts) else []


def _number(part: str) -> int:
    if part.isdecimal():
        return int(part)
    starts = (part.lower().startswith(tuple(names.split())) for names in _MONTHS)
    return next((month for month, is_it in enumerate(starts, start=1) if is_it), -1)


def _unordered(*parts: int) -> tuple[int, ...]:
    return tuple(sorted(part % 100 if 1900 <= part < 2100 else part for part in parts))
