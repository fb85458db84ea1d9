"""Extracting results from a log, or from a file that the run wrote, by regular expressions."""

import re
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

from skal._running.folders import check_inside
from skal._running.output import NoResultError
from skal._running.parsing import Value, read_value
from skal._running.process import TRUNCATED
from skal._utils.types import Plain
from skal._utils.values import shown

#: By output: a pattern, or a table of a "file" and its "pattern".
Patterns: TypeAlias = Mapping[str, str | Mapping[str, str]]

#: A log is searched this far back from its end.
SEARCHED_BYTES = 64 * 2**20
#: A number that is not part of a name or of another number, and its greatest length.
_WHOLE_NUMBER = re.compile(r"(?<![\w.-])-?(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][+-]?\d+)?(?!\.?\d)", re.I)
_LONGEST_NUMBER = 40


def check_patterns(patterns: Any) -> dict[str, str | Mapping[str, str]] | None:
    """Check the argument `patterns`, and return it as plain data."""
    if patterns is None:
        return None
    if (
        not isinstance(patterns, Mapping)
        or not patterns
        or not all(isinstance(name, str) and name for name in patterns)
    ):
        raise TypeError(
            f"patterns must give a regular expression for each output; got {shown(patterns)}."
        )
    return {
        name: _check_entry(entry, f"The pattern for {name!r}") for name, entry in patterns.items()
    }


def files_of(patterns: Patterns) -> list[str]:
    """Return the files that the patterns read."""
    return [entry["file"] for entry in patterns.values() if not isinstance(entry, str)]


def read_patterns(
    patterns: Patterns, printed: Sequence[str], read_file: Callable[[str], str], meanings: Plain
) -> dict[str, Value]:
    """Return each pattern's last match: in its file, or in the first of `printed` that has one."""
    files = {file: read_file(file) for file in dict.fromkeys(files_of(patterns))}
    results = {}
    for name, entry in patterns.items():
        if isinstance(entry, str):
            match, where = _last_match(entry, printed), "its output"
        else:
            match, where = _last_match(entry["pattern"], [files[entry["file"]]]), entry["file"]
        results[name] = _value(match, f"for {name!r} in {where}", meanings)
    return results


def _value(match: re.Match[str] | None, what: str, meanings: Plain) -> Value:
    if match is None:
        raise NoResultError(f"gave nothing that matches the pattern {what}")
    text = match[match.re.groups] or ""
    if (value := read_value(text.strip(), meanings)) is None:
        raise NoResultError(f"gave {shown(text)} {what}, which is not a number")
    if (whole := _enclosing_number(match)) and read_value(whole, meanings) != value:
        raise NoResultError(
            f"gave {whole} {what}, but the pattern takes only {shown(text)} of it. Let its group "
            r"take the whole number, as (\S+) does",
            suspect=True,
            fatal=True,
        )
    return value


def _enclosing_number(match: re.Match[str]) -> str | None:
    r"""Return the number that the group lies in: ([\d.]+) takes 1.5 out of -1.5e-05."""
    start, end = match.span(match.re.groups)
    near = max(start - _LONGEST_NUMBER, 0), end + _LONGEST_NUMBER
    numbers = _WHOLE_NUMBER.finditer(match.string, *near)
    return next(
        (found[0] for found in numbers if found.start() <= start < end <= found.end()), None
    )


def _last_match(pattern: str, texts: Sequence[str]) -> re.Match[str] | None:
    for text in texts:
        # A match before the gap in a long log need not be the last.
        end = re.sub("\r\n?", "\n", text.rpartition(TRUNCATED)[2])
        for match in deque(re.finditer(pattern, end, re.MULTILINE), maxlen=1):
            return match
    return None


def _check_entry(entry: Any, what: str) -> str | dict[str, str]:
    if not isinstance(entry, Mapping):
        return _check_expression(entry, what)
    if entry.keys() != {"file", "pattern"}:
        raise ValueError(f"{what} must have the keys file and pattern; got {shown(list(entry))}.")
    return {
        "file": check_inside(entry["file"], f"{what} has a file, which"),
        "pattern": _check_expression(entry["pattern"], what),
    }


def _check_expression(pattern: Any, what: str) -> str:
    if not isinstance(pattern, str) or not pattern:
        raise TypeError(f"{what} must be a regular expression, as text; got {shown(pattern)}.")
    try:
        n_groups = re.compile(pattern, re.MULTILINE).groups
    except (re.error, OverflowError, RecursionError) as error:
        raise ValueError(
            f"{what} is not a regular expression ({error}): {shown(pattern)}."
        ) from None
    if n_groups > 1:
        raise ValueError(
            f"{what} has {n_groups} groups, and only one can be the value. "
            f"Write the others as (?:...): {shown(pattern)}."
        )
    return pattern
