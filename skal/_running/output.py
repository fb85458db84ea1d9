"""Parsing a program's output as a line of numbers or as JSON.

NOMAD 4 reads the first line (src/Eval/Evaluator.cpp), while a solver with a log puts its results
last. Both are read here. Where they disagree, the user has to say which is meant.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import takewhile
from typing import Any, TypeAlias

from skal._running.parsing import (
    UNDEFINED,
    Value,
    find_json,
    read_json_value,
    read_value,
    split_fields,
)
from skal._utils.types import Plain
from skal._utils.values import listed, shown
from skal._utils.warnings import warn_once

Results: TypeAlias = list[Value] | dict[str, Value]
#: The content of one location (first line, last lines, sidecar file):
#: a value for each field, or a JSON object. Empty if it has neither.
_Parsed: TypeAlias = list[Value] | dict[str, Any]

IGNORED = (None, "_")
FIRST, LAST = "first", "last"
#: What NOMAD's wrappers add to the point file's name if BB_REDIRECTION is off.
SIDECAR = ".output"
#: The wrapper in NOMAD's user guide, which many copy, prints this for every output when it fails.
_NOMAD_FAILURE = 1e20
#: Besides 0 and 1, what NOMAD takes in its column CNT_EVAL.
_BOOLEAN_WORDS = ("true", "false", "yes", "no")
_LOCATIONS = {
    FIRST: "on its first line",
    LAST: "at the end of its output",
    SIDECAR: f"in <input>{SIDECAR}",
}


class NoResultError(Exception):
    """A run gave no results. The message continues "The program"; `flags` go to `Failure`."""

    def __init__(self, what: str, **flags: bool) -> None:
        super().__init__(what)
        self.flags = flags


@dataclass(frozen=True)
class OutputReader:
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

    def read(self, output: str, sidecar: str | None, only: str | None) -> Results:
        """Return the results: by name if they are JSON, and else one for each column.

        `sidecar` is the text of the file <input>.output. `only` says which location to read.
        """
        locations = {
            FIRST: self._parse_first_line(output, is_result_line=only == FIRST),
            LAST: self._parse_last_lines(output),
            SIDECAR: self._parse_sidecar(sidecar or ""),
        }
        if only is not None:
            if not locations[only]:
                raise NoResultError(f"gave no numbers {_LOCATIONS[only]}")
            return self._single_result({only: locations[only]})
        if not self._matches_columns(locations[FIRST]) or self._is_block_of_unknown_size(output):
            locations[FIRST] = []
        if self._matches_columns(locations[SIDECAR]) and not self._matches_columns(locations[LAST]):
            locations[LAST] = []  # What was printed is only a log.
        if locations[FIRST] and not locations[LAST]:
            self._check_no_similar_row(output)
        if not any(locations.values()):
            raise NoResultError(
                "did not begin or end its output with a line of numbers, like 0.5 -12 3e-4"
            )
        return self._single_result(
            {location: found for location, found in locations.items() if found}
        )

    def read_file(self, text: str, name: str) -> Results:
        """Return the results at the end of the file `name`."""
        if not (found := self._parse_last_lines(text)):
            raise NoResultError(f"did not end {name} with JSON or a line of numbers")
        return self._single_result({name: found})

    def check_not_failed(self, results: Results) -> None:
        """Refuse results that signal a failure: all 1e20, or none finite."""
        if isinstance(results, dict):
            values = [results[name] for name in self._names or results]
        elif self.columns and self._matches_columns(results):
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

    def _single_result(self, locations: Mapping[str, _Parsed]) -> Results:
        *_, last = locations.values()
        results = self._by_name(last) if isinstance(last, dict) else last
        self.check_not_failed(results)
        if len({repr(found) for found in locations.values()}) > 1:  # By text, as NaN is not NaN.
            raise NoResultError(_describe_ambiguity(locations), suspect=True, fatal=True)
        if not self._matches_columns(results):
            raise NoResultError(_describe_count(len(results), self.columns or ()), suspect=True)
        return results

    def _matches_columns(self, found: _Parsed) -> bool:
        if isinstance(found, dict) or self.columns is None:
            return bool(found)
        return len(found) == len(self.columns)

    def _parse_first_line(self, output: str, *, is_result_line: bool = False) -> list[Value]:
        lines = _lines(output)
        return (
            self._parse_row(lines[0], is_result_line=is_result_line or len(lines) == 1)
            if lines
            else []
        )

    def _parse_last_lines(self, output: str) -> _Parsed:
        """Return the values on the last lines, back to one of text, or else the JSON."""
        lines = _lines(output)
        row = partial(self._parse_row, is_result_line=len(lines) == 1)
        rows = list(takewhile(bool, map(row, reversed(lines))))
        return [value for row in reversed(rows) for value in row] or self._parse_json(output)

    def _parse_sidecar(self, text: str) -> _Parsed:
        first = self._parse_first_line(text, is_result_line=True)
        return (
            first
            if self._matches_columns(first) and not self._is_block_of_unknown_size(text)
            else self._parse_last_lines(text)
        )

    def _check_no_similar_row(self, output: str) -> None:
        """Refuse the first line if similar rows follow, as in a table of iterations."""
        first, *later = map(self._parse_row, _lines(output))
        if similar := [row for row in later if len(row) == len(first) and repr(row) != repr(first)]:
            raise NoResultError(
                f"gave {shown(first)} {_LOCATIONS[FIRST]}, which NOMAD would read, and later "
                f'{shown(similar[-1])}. Set `read_from` to "first", or give `patterns`',
                suspect=True,
                fatal=True,
            )

    def _is_block_of_unknown_size(self, output: str) -> bool:
        """Whether there are only lines of numbers, and nothing says how many to expect."""
        lines = _lines(output)
        if self.columns is not None or len(lines) < 2 or not all(map(self._parse_row, lines)):
            return False
        if len(self._parse_row(lines[0])) > 1:
            warn_once(
                "The program gives several lines of numbers, and all are taken as outputs, where "
                'NOMAD would read only the first. Set `read_from` to "first" or "last".'
            )
        return True

    def _parse_row(self, line: str, *, is_result_line: bool = False) -> list[Value]:
        """Return the values on a line, or none if it is text.

        If it `is_result_line` for certain, an ignored column may hold anything.
        """
        fields = split_fields(line)
        names = self.columns if self.columns and len(self.columns) == len(fields) else None
        row = []
        for index, field in enumerate(fields):
            value = read_value(field, self.meanings)
            if value is None and names and names[index] in IGNORED:
                value = math.nan if is_result_line or field.lower() in _BOOLEAN_WORDS else None
            if value is None:
                return []
            row.append(value)
        return row if is_result_line or set(fields) != {UNDEFINED} else []

    def _parse_json(self, output: str) -> _Parsed:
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


def _describe_ambiguity(locations: Mapping[str, _Parsed]) -> str:
    found = " and ".join(
        f"{shown(values)} {_LOCATIONS[location]}" for location, values in locations.items()
    )
    options = " or ".join(f'"{location}"' for location in locations)
    return (
        f"gave {found}. Either could be the result, and NOMAD reads only one place, so set "
        f"`read_from` to {options}"
    )
