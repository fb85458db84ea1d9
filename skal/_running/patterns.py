"""Searching a log, or a file that the run wrote, by regular expressions."""

import math
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple, TypeAlias

from skal._running.capture import TRUNCATED, unix_lines
from skal._running.folders import check_inside
from skal._running.output import NoResultError
from skal._running.parsing import EXPONENT, Value, read_value
from skal._utils.types import Plain
from skal._utils.values import shown

#: A regular expression, or a table with the keys of `Pattern`.
PatternSpec: TypeAlias = str | Mapping[str, str]

#: A number that is not part of a name or of another number, and its greatest length.
_WHOLE_NUMBER = re.compile(rf"(?<![\w.-])-?(?:\d+\.?\d*|\.\d+){EXPONENT}?(?!\.?\d)", re.I)
_LONGEST_NUMBER = 40
_REDUCTIONS: dict[str, Callable[[Iterable[float]], float]] = {
    "max": max,
    "min": min,
    "absmax": lambda values: max(map(abs, values)),
}
_TAKES = ("last", "first", *_REDUCTIONS)


class Pattern(NamedTuple):
    """What to search for, where (None for the program's output), and which match to take."""

    pattern: str
    file: str | None = None
    take: str = "last"

    @classmethod
    def of(cls, entry: PatternSpec) -> "Pattern":
        return cls(entry) if isinstance(entry, str) else cls(**entry)

    def matches(self, text: str) -> Iterator[re.Match[str]]:
        return re.finditer(self.pattern, unix_lines(text), re.MULTILINE)


def check_patterns(patterns: Any) -> dict[str, PatternSpec] | None:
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
    return {name: _check_value_pattern(name, entry) for name, entry in patterns.items()}


def check_markers(markers: Any, what: str) -> PatternSpec | list[PatternSpec] | None:
    """Check the argument `fail_on` or `retry_on`, and return it as plain data."""
    if markers is None:
        return None
    if isinstance(markers, list | tuple):
        return [_check_marker(marker, what) for marker in markers]
    return _check_marker(markers, what)


def as_markers(markers: PatternSpec | Sequence[PatternSpec] | None) -> list[Pattern]:
    """Return the patterns of a checked `fail_on` or `retry_on`, which mark a kind of failure."""
    entries = [markers] if isinstance(markers, str | Mapping) else markers or []
    return [Pattern.of(entry) for entry in entries]


def read_pattern(name: str, pattern: Pattern, texts: Sequence[str], meanings: Plain) -> Value:
    """Return the value of the output `name`, from the first of `texts` that has a match."""
    what = f"for {name!r} in {pattern.file or 'its output'}"
    for text in texts:
        values = [
            _parse_group(match, group, what, meanings)
            for match in _selected_matches(pattern, text)
            for group in range(1, match.re.groups + 1) or [0]
        ]
        if values and pattern.take in _REDUCTIONS:
            return _REDUCTIONS[pattern.take](_require_numbers(values, what))
        if values:
            return values[0]
    raise NoResultError(f"gave nothing that matches the pattern {what}")


def _selected_matches(pattern: Pattern, text: str) -> Iterable[re.Match[str]]:
    """Return the matches that `take` needs. Fail if they may lie in a log's truncated middle."""
    head, gap, _ = text.partition(TRUNCATED)
    if pattern.take == "last":
        return deque(pattern.matches(text.rpartition(TRUNCATED)[2]), maxlen=1)
    matches = pattern.matches(head[: head.rfind("\n") + 1] if gap else head)
    first = list(islice(matches, 1))
    if gap and not (first and pattern.take == "first"):
        raise NoResultError(
            f'printed too much to search all of it for take = "{pattern.take}". Have it write '
            "a file, and name that in `patterns`",
            suspect=True,
            fatal=True,
        )
    return first if pattern.take == "first" else chain(first, matches)


def _require_numbers(values: Iterable[Value], what: str) -> Iterator[float]:
    """Refuse a NaN or a text among the values, since `max` might skip a NaN."""
    for value in values:
        if isinstance(value, str) or math.isnan(value):
            raise NoResultError(f"gave {shown(value)} among the values {what}")
        yield value


def _parse_group(match: re.Match[str], group: int, what: str, meanings: Plain) -> Value:
    text = match[group] or ""
    if (value := read_value(text.strip(), meanings)) is None:
        raise NoResultError(f"gave {shown(text)} {what}, which is not a number")
    if (whole := _enclosing_number(match, group)) and read_value(whole, {}) not in (value, None):
        raise NoResultError(
            f"gave {whole} {what}, but the pattern takes only {shown(text)} of it. Let its group "
            r"take the whole number, as (\S+) does",
            suspect=True,
            fatal=True,
        )
    return value


def _enclosing_number(match: re.Match[str], group: int) -> str | None:
    r"""Return the number that the group lies in: ([\d.]+) takes 1.5 out of -1.5e-05."""
    start, end = match.span(group)
    if match.string[start - 1 : start].isspace() and match.string[end : end + 1].isspace():
        return None  # The usual case, and a table may have millions.
    near = max(start - _LONGEST_NUMBER, 0), end + _LONGEST_NUMBER
    numbers = _WHOLE_NUMBER.finditer(match.string, *near)
    return next(
        (found[0] for found in numbers if found.start() <= start < end <= found.end()), None
    )


def _check_value_pattern(name: str, entry: Any) -> PatternSpec:
    what = f"The pattern for {name!r}"
    pattern = Pattern.of(checked := _check_entry(entry, what, Pattern._fields))
    if pattern.take not in _TAKES:
        raise ValueError(f"{what} can take {', '.join(_TAKES)}; got {shown(pattern.take)}.")
    if (n_groups := re.compile(pattern.pattern).groups) > 1 and pattern.take not in _REDUCTIONS:
        raise ValueError(
            f"{what} has {n_groups} groups, and only one can be the value. "
            f"Write the others as (?:...): {shown(pattern.pattern)}."
        )
    return checked


def _check_marker(entry: Any, what: str) -> PatternSpec:
    checked = _check_entry(entry, what, ("pattern", "file"))
    if re.search(pattern := Pattern.of(checked).pattern, ""):
        raise ValueError(f"{what} matches even an empty output: {shown(pattern)}.")
    return checked


def _check_entry(entry: Any, what: str, keys: Sequence[str]) -> PatternSpec:
    if not isinstance(entry, Mapping):
        return _check_expression(entry, what)
    if "pattern" not in entry or entry.keys() - set(keys):
        raise ValueError(
            f"{what} must have the key pattern, and may have {' and '.join(keys[1:])}; "
            f"got {shown(list(entry))}."
        )
    checked = dict(entry, pattern=_check_expression(entry["pattern"], what))
    if "file" in entry:
        checked["file"] = check_inside(entry["file"], f"{what} has a file, which")
    return checked


def _check_expression(pattern: Any, what: str) -> str:
    if not isinstance(pattern, str) or not pattern:
        raise TypeError(f"{what} must be a regular expression, as text; got {shown(pattern)}.")
    try:
        re.compile(pattern, re.MULTILINE)
    except (re.error, OverflowError, RecursionError) as error:
        raise ValueError(
            f"{what} is not a regular expression ({error}): {shown(pattern)}."
        ) from None
    return pattern
