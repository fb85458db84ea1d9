"""Parsing single fields of a program's output, and locating JSON in it."""

import json
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, TypeAlias

from skal._problem.readings import UNKNOWN, meaning_of, parse_reading
from skal._utils.types import Plain

#: A number, or a text that `tell` takes: a bound, a number with its error, a word with a meaning.
Value: TypeAlias = float | str

#: Fortran writes E, D or Q, in old programs with a blank for the plus sign. It drops the letter
#: to make room for a third digit, as in 4.724498-104.
EXPONENT = r"(?:[edq][+-]?\d+|(?<=[\d.])[edq] \d\d(?![\d.])|(?<=[\d.])[+-][1-9]\d{2,3}(?![\d.]))"
_NUMBER = re.compile(
    r"(?P<mantissa>[+-]?(?:\d+\.\d*|\.\d+|\d+(?![+-])|\d+,\d+(?=[edq][+-])))"
    rf"(?P<exponent>{EXPONENT})?",
    re.IGNORECASE | re.ASCII,
)
#: As C and Fortran libraries write them: -nan(ind), NaNQ, +Infinity, 1.#QNAN0, -1.#INF.
_NAN = re.compile(r"[+-]?(?:[qs]?nan[qs]?(?:\(\w*\))?|1\.#(?:[qs]nan|ind)\S*)", re.IGNORECASE)
_INFINITY = re.compile(r"[+-]?(?:inf(?:inity)?|1\.#inf\S*)", re.IGNORECASE | re.ASCII)
#: From Fortran's EX, and C's %a.
_HEXADECIMAL = re.compile(r"[+-]?0x[\da-f]\.?[\da-f]*p[+-]?\d{1,3}", re.IGNORECASE | re.ASCII)
#: In fixed columns, a minus sign may take the place of the space between two numbers.
_ADJOINING = re.compile(rf"(\.\d\d+{EXPONENT}?)(?=-\d*\.\d\d)", re.IGNORECASE | re.ASCII)
#: A repeat count, as list-directed output may have it: 3*0.5.
_REPEATED = re.compile(r"(?<!\S)([1-9]\d?)\*([+-]?\d*\.\d\S*)")
#: A field, which may hold the blank of an exponent.
_FIELD = re.compile(r"[+-]?\d*\.\d+[EDQ] \d\d(?!\S)|\S+")
_PLUS_OR_MINUS = re.compile(r" ?(\+-|\+/-|±) ?")
#: NOMAD's mark for a value that is not defined.
UNDEFINED = "-"


def read_value(text: str, meanings: Plain) -> Value | None:
    """Parse one field. Return None if it is not a value."""
    if (number := _read_number(text)) is not None:
        return number
    if text == UNDEFINED:
        return math.nan
    # Which output it is may not be known yet. Recording the run checks the word against that.
    for name in meanings:
        if (meant := meaning_of(text, name, meanings)) is not None:
            return math.nan if meant is UNKNOWN else text
    if ";" not in text:  # To `tell` these are replicates; in a log they are a table's row.
        with suppress(ValueError):
            return parse_reading(text).stored
    return None


def split_fields(line: str) -> list[str]:
    """Split a line into its numbers or words, but keep a number together with its error."""
    line = _PLUS_OR_MINUS.sub(r"\1", " ".join(line.split()))
    line = _REPEATED.sub(lambda found: f"{found[2]} " * int(found[1]), line)
    return _FIELD.findall(_ADJOINING.sub(r"\1 ", line))


def find_json(output: str) -> dict[str, Any] | list[Any] | None:
    """Return the JSON that ends `output`, or else its only JSON object. It must begin a line."""
    output = output.rstrip()
    opening = r"\[" if output.endswith("]") else r"\{"
    lines = list(re.finditer(rf"^([ \t]*){opening}", output, re.MULTILINE))
    margin = min((len(line[1]) for line in lines), default=0)
    starts = [line.end(1) for line in lines if len(line[1]) == margin]
    try:
        found, end = json.JSONDecoder(parse_int=float).raw_decode(output, starts[-1])
        if end < len(output) and (len(starts) > 1 or isinstance(found, list)):
            return None  # These may be reports of progress, from a run that then went wrong.
        return found if isinstance(found, list) else dict(_flatten(found, ""))
    except (IndexError, ValueError, RecursionError):
        return None


def read_json_value(item: Any, meanings: Plain) -> Value | None:
    """Parse one item of JSON. Return None if it is not a value."""
    if item is None:
        return math.nan
    if isinstance(item, str):
        return read_value(item.strip(), meanings)
    return float(item) if isinstance(item, float | bool) else None


def _read_number(text: str) -> float | None:
    if number := _NUMBER.fullmatch(text):
        exponent = (number["exponent"] or "0").lstrip("eEdDqQ ")
        return float(f"{number['mantissa'].replace(',', '.')}e{exponent}")
    if _NAN.fullmatch(text):
        return math.nan
    if _INFINITY.fullmatch(text):
        return -math.inf if text.startswith("-") else math.inf
    return float.fromhex(text) if _HEXADECIMAL.fullmatch(text) else None


def _flatten(table: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, item in table.items():
        if isinstance(item, dict):
            yield from _flatten(item, f"{prefix}{key}.")
        else:
            yield prefix + key, item
