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

# Fortran writes exponents with D, and C libraries write NaN as "-nan(ind)" and the like.
_NUMBER = re.compile(
    r"([+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][+-]?\d+)?|inf(?:inity)?|nan))(?:(?<=nan)\(\w*\))?",
    re.IGNORECASE | re.ASCII,
)
_PLUS_OR_MINUS = re.compile(r" ?(\+-|\+/-|±) ?")
#: NOMAD's mark for a value that is not defined.
UNDEFINED = "-"


def read_value(text: str, meanings: Plain) -> Value | None:
    """Parse one field. Return None if it is not a value."""
    if number := _NUMBER.fullmatch(text):
        return float(number[1].lower().replace("d", "e"))
    if text == UNDEFINED:
        return math.nan
    # Which output it is may not be known yet. Recording the run checks the word against that.
    for name in meanings:
        if (meant := meaning_of(text, name, meanings)) is not None:
            return math.nan if meant is UNKNOWN else text
    if ";" not in text:  # To `tell` these are replicates; in a log they are a table's row.
        with suppress(ValueError):
            return parse_reading(text).told
    return None


def split_fields(line: str) -> list[str]:
    """Split at spaces, but keep a number together with its error."""
    return _PLUS_OR_MINUS.sub(r"\1", " ".join(line.split())).split()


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


def _flatten(table: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, item in table.items():
        if isinstance(item, dict):
            yield from _flatten(item, f"{prefix}{key}.")
        else:
            yield prefix + key, item
