"""From what a program printed to its results.

NOMAD 4 reads the first line (src/Eval/Evaluator.cpp), while a solver with a log puts its results
last. Both are read here. Where they disagree, the user has to say which is meant.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import takewhile
from typing import Any, TypeAlias

from skal._running.fields import (
    UNDEFINED,
    Value,
    find_json,
    read_json_value,
    read_value,
    split_fields,
)
from skal._running.notices import listed, warn_once
from skal._utils.types import Plain
from skal._utils.values import shown

Results: TypeAlias = list[Value] | dict[str, Value]
#: What stands in one place: a value for each field, or a JSON object. Empty if neither does.
_Found: TypeAlias = list[Value] | dict[str, Any]

IGNORED = (None, "_")
FIRST, LAST = "first", "last"
#: What NOMAD's wrappers add to the point file's name if BB_REDIRECTION is off.
BESIDE_POINT = ".output"
#: The wrapper in NOMAD's user guide, which many copy, prints this for every output when it fails.
_NOMAD_FAILURE = 1e20
#: Besides 0 and 1, what NOMAD takes in its column CNT_EVAL.
_FLAGS = ("true", "false", "yes", "no")
_PLACES = {
    FIRST: "on its first line",
    LAST: "at the end of its output",
    BESIDE_POINT: f"in <input>{BESIDE_POINT}",
}


class NoResultError(Exception):
    """A run gave no results. The message goes on from "The program"; `marks` go to `Failure`."""

    def __init__(self, what: str, **marks: bool) -> None:
        super().__init__(what)
        self.marks = marks


@dataclass(frozen=True)
class Reader:
    """Reads the output of one program.

    Attributes
    ----------
    columns : sequence of str or None, or None
        The name of each printed field, if they are known.
    meanings : dict
        As the optimizer takes them.
    """

    columns: Sequence[str | None] | None
    meanings: Plain

    def read(self, output: str, beside_point: str | None, only: str | None) -> Results:
        """Return the results: by name if they are JSON, and else one for each column.

        `beside_point` is the text of the file <input>.output. `only` says which place to read.
        """
        places = {
            FIRST: self._first(output, is_sure=only == FIRST),
            LAST: self._last(output),
            BESIDE_POINT: self._in_output_file(beside_point or ""),
        }
        if only is not None:
            if not places[only]:
                raise NoResultError(f"gave no numbers {_PLACES[only]}")
            return self._agreed({only: places[only]})
        if not self._fits(places[FIRST]) or self._is_open_block(output):
            places[FIRST] = []
        if self._fits(places[BESIDE_POINT]) and not self._fits(places[LAST]):
            places[LAST] = []  # What was printed is only a log.
        if places[FIRST] and not places[LAST]:
            self._check_no_rival(output)
        if not any(places.values()):
            raise NoResultError(
                "did not begin or end its output with a line of numbers, like 0.5 -12 3e-4"
            )
        return self._agreed({place: found for place, found in places.items() if found})

    def read_file(self, text: str, name: str) -> Results:
        """Return the results at the end of the file `name`."""
        if not (found := self._last(text)):
            raise NoResultError(f"did not end {name} with JSON or a line of numbers")
        return self._agreed({name: found})

    def check_it_worked(self, results: Results) -> None:
        """Refuse results that are a way of giving up."""
        if isinstance(results, dict):
            values = [results[name] for name in self._names or results]
        elif self.columns and self._fits(results):
            values = [
                v for name, v in zip(self.columns, results, strict=True) if name not in IGNORED
            ]
        else:
            values = results
        if set(values) == {_NOMAD_FAILURE}:
            raise NoResultError("gave 1e20 for every output, which marks a failure")
        if not any(isinstance(value, str) or math.isfinite(value) for value in values):
            raise NoResultError("gave no finite number")

    @property
    def _names(self) -> list[str]:
        return [name for name in self.columns or () if name and name not in IGNORED]

    def _agreed(self, places: Mapping[str, _Found]) -> Results:
        *_, last = places.values()
        results = self._by_name(last) if isinstance(last, dict) else last
        self.check_it_worked(results)
        if len({repr(found) for found in places.values()}) > 1:  # By text, as NaN is not NaN.
            raise NoResultError(_describe_doubt(places), suspect=True, fatal=True)
        if not self._fits(results):
            raise NoResultError(_describe_count(len(results), self.columns or ()), suspect=True)
        return results

    def _fits(self, found: _Found) -> bool:
        if isinstance(found, dict) or self.columns is None:
            return bool(found)
        return len(found) == len(self.columns)

    def _first(self, output: str, *, is_sure: bool = False) -> list[Value]:
        lines = _lines(output)
        return self._row(lines[0], is_sure=is_sure or len(lines) == 1) if lines else []

    def _last(self, output: str) -> _Found:
        """Return the values on the last lines, back to one of text, or else the JSON."""
        lines = _lines(output)
        row = partial(self._row, is_sure=len(lines) == 1)
        rows = list(takewhile(bool, map(row, reversed(lines))))
        return [value for row in reversed(rows) for value in row] or self._json(output)

    def _in_output_file(self, text: str) -> _Found:
        first = self._first(text, is_sure=True)
        return first if self._fits(first) and not self._is_open_block(text) else self._last(text)

    def _check_no_rival(self, output: str) -> None:
        """The first line may only be the first row of a table of progress."""
        first, *later = map(self._row, _lines(output))
        if rivals := [row for row in later if len(row) == len(first) and repr(row) != repr(first)]:
            raise NoResultError(
                f"gave {shown(first)} {_PLACES[FIRST]}, which NOMAD would read, and later "
                f'{shown(rivals[-1])}. Set `read_from` to "first", or give `patterns`',
                suspect=True,
                fatal=True,
            )

    def _is_open_block(self, output: str) -> bool:
        """Whether there are only lines of numbers, and nothing says how many to expect."""
        lines = _lines(output)
        if self.columns is not None or len(lines) < 2 or not all(map(self._row, lines)):
            return False
        if len(self._row(lines[0])) > 1:
            warn_once(
                "The program gives several lines of numbers, and all are taken as outputs, where "
                'NOMAD would read only the first. Set `read_from` to "first" or "last".'
            )
        return True

    def _row(self, line: str, *, is_sure: bool = False) -> list[Value]:
        """Return the values on a line, or none if it is text.

        If it `is_sure` to be the line of results, an ignored column may hold anything.
        """
        fields = split_fields(line)
        names = self.columns if self.columns and len(self.columns) == len(fields) else None
        row = []
        for place, field in enumerate(fields):
            value = read_value(field, self.meanings)
            if value is None and names and names[place] in IGNORED:
                value = math.nan if is_sure or field.lower() in _FLAGS else None
            if value is None:
                return []
            row.append(value)
        return row if is_sure or set(fields) != {UNDEFINED} else []

    def _json(self, output: str) -> _Found:
        found = find_json(output) or []
        if isinstance(found, dict):
            return found
        read = (read_json_value(item, self.meanings) for item in found)
        values = [value for value in read if value is not None]
        return values if len(values) == len(found) else []

    def _by_name(self, found: dict[str, Any]) -> dict[str, Value]:
        values = {name: read_json_value(item, self.meanings) for name, item in found.items()}
        if missing := [name for name in self._names if values.get(name) is None]:
            raise NoResultError(f"gave JSON with no number for {listed(missing)}")
        return {name: value for name, value in values.items() if value is not None}


def _lines(output: str) -> list[str]:
    return [line for line in output.splitlines() if line.strip()]


def _describe_count(count: int, columns: Sequence[str | None]) -> str:
    names = ", ".join(name or "_" for name in columns)
    return (
        f"printed {count} number{'s' * (count != 1)}, not the {len(columns)} expected ({names}); "
        "`outputs` names the printed numbers, with _ for one to ignore"
    )


def _describe_doubt(places: Mapping[str, _Found]) -> str:
    found = " and ".join(f"{shown(values)} {_PLACES[place]}" for place, values in places.items())
    options = " or ".join(f'"{place}"' for place in places)
    return (
        f"gave {found}. Either could be the result, and NOMAD reads only one place, so set "
        f"`read_from` to {options}"
    )
